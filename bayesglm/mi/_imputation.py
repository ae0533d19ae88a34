"""Multiple imputation by chained equations, in one stage or two."""

import itertools
import operator
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from bayesglm._errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    Notes,
    check_count,
    listing,
    rows_text,
)
from bayesglm._formula.columns import blanks
from bayesglm._formula.sources import caller_variables
from bayesglm._sampling.options import IMPUTATION, Options
from bayesglm._sampling.workers import Workers
from bayesglm.mi._combining import check_design
from bayesglm.mi._model import Report
from bayesglm.mi._planning import Planner, report_crowding, unmet
from bayesglm.mi._rules import Rules
from bayesglm.mi._sets import Imputations, as_list, check_memory
from bayesglm.mi._steps import PARALLEL_ROWS, Step
from bayesglm.mi._table import Table, Values

_CHOOSING_SWEEPS = 4
_EXTRA_SWEEPS = 50
_WATCHED = 50


class Chain(NamedTuple):
    """`values` has the imputed columns, and `drift` how correlations moved in the later sweeps."""

    values: Values
    reports: dict[str, Report]
    drift: np.ndarray


def impute(
    data: Any,
    *,
    m: int = 5,
    second: str | Sequence[str] | None = None,
    n: int | None = None,
    columns: str | Sequence[str] | None = None,
    methods: str | Mapping[str, str] | None = None,
    predictors: Any = None,
    rules: Any = None,
    iterations: int = 20,
    population: bool = False,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Imputations:
    """Fill in missing values, several times over, taking them to be missing at random.

    Parameters
    ----------
    data : DataFrame
    m : int
        The number of sets, or with `second` of nests.
    second : str or list of str, optional
        Columns to impute in a second stage, `n` times for each imputation of the others.
    n : int, optional
        By default 3.
    columns : str or list of str, optional
        Those to fill in. By default, all that have blanks.
    methods, predictors, rules
        As for `synthesize`. By default every other column is a predictor. A blank that a rule such
        as ``"pay blank if staff == 0"`` explains is left.
    iterations : int
        Sweeps through the columns, for each set.
    population : bool
        Whether the rows are a whole population, with no sampling error.
    seed, progress, executor
        As for `bayesglm.glm`.

    Returns
    -------
    sets : Imputations
        With the dtypes, the index and the observed values of `data`.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> mi.impute(datasets.load("nhanes"), m=4, second="chl", n=2, seed=1)
    <4 nests of 2 sets of 25 rows, design 'nested'>
    """
    if isinstance(data, Imputations):
        raise DataError("`impute` takes one frame. For two stages, name columns in `second`.")
    table, notes, m = Table(data, caller_variables()), Notes(), check_count("m", m, 1)
    options = Options.read(None, None, None, None, seed, progress, executor)
    iterations = check_count("iterations", iterations, 1)
    later = table.known(as_list(second), "second")
    if n is not None and not later:
        raise DataError("`n` counts imputations in a second stage. Name its columns in `second`.")
    n = check_count("n", 3 if n is None else n, 1) if later else 1
    design = "nested" if later else "missing"
    check_design(design, population)
    check_memory(table.frame, m * n)
    steps, cells = _plan(table, columns, (methods, predictors, rules), notes)
    _check_stages(steps, later)
    if not steps:
        notes.warn(DataWarning, "No value is missing, so every set is the data themselves.")
    real = table.values(set().union(*(step.inputs for step in steps)))
    nests: list[list[Chain]] = []
    run = partial(_draw_nest, steps, real, cells, later, n, iterations, table.frame.index)
    with Workers(options, "sets", m * n, len(table) >= PARALLEL_ROWS, run) as workers:

        def receive(nest: list[Chain]) -> None:
            nests.append(nest)
            workers.done += n

        workers.in_order(
            (partial(operator.call, run, options.stream(IMPUTATION, 0, i)) for i in range(m)),
            receive,
        )
    reports = [Report()] * len(steps)
    for chain in (chain for nest in nests for chain in nest):
        reports = [old | chain.reports[step.name] for step, old in zip(steps, reports, strict=True)]
    report_crowding(steps, reports, notes)
    _check_drift(np.array([nest[0].drift for nest in nests]), len(table), iterations, notes)
    records = (
        step.record("second" if step.name in later else "missing", report, [], int(count))
        for step, report, count in zip(steps, reports, map(np.sum, cells.values()), strict=True)
    )
    frames = [[table.filled(chain.values, cells) for chain in nest] for nest in nests]
    sets = Imputations._made(frames, design, population, records)
    sets._cells = cells
    return sets


def _plan(
    table: Table, columns: Any, settings: tuple[Any, Any, Any], notes: Notes
) -> tuple[list[Step], Values]:
    """The steps, from the fullest column to the emptiest, and the cells that each fills."""
    methods, predictors, rules = settings
    named = table.names if columns is None else table.known(as_list(columns), "columns")
    gaps = {name: int(blanks(table.sources.column(name)).sum()) for name in named}
    targets = sorted((name for name in named if gaps[name]), key=gaps.__getitem__)
    rules = Rules.read(rules, table, named)
    methods, predictors = (
        {key: own for key, own in setting.items() if gaps.get(str(key), 1)}
        if isinstance(setting, Mapping)
        else setting
        for setting in (methods, predictors)
    )
    available = {name: [other for other in table.names if other != name] for name in targets}
    steps = Planner(table, targets, methods, predictors, rules, notes).steps(available)
    cells = {s.name: np.isnan(table[s.name]) & ~s.skipped(table.values(s.inputs)) for s in steps}
    steps = [step for step in steps if cells[step.name].any()]
    cells = {step.name: cells[step.name] for step in steps}
    for step in steps:
        if open_ := [name for skip in step.skips for name in skip.inputs if name in cells]:
            raise DataError(
                f"Whether {step.name!r} is blank depends on {listing(open_)}, which is itself "
                "imputed. In `impute`, such a rule must rest on observed values."
            )
        if np.nanmin(table[step.name]) == np.nanmax(table[step.name]):
            notes.warn(DataWarning, f"{step.name!r} has one value, which fills all its blanks.")
    seen = {step.name: ~np.isnan(table[step.name]) for step in steps}
    if apart := [
        pair
        for pair in itertools.combinations(seen, 2)
        if not (seen[pair[0]] & seen[pair[1]]).any()
    ]:
        notes.warn(
            DataWarning,
            f"{listing(apart[0])} are never observed in the same row, so the data cannot tell how "
            "they are related, and the imputations' answer is arbitrary.",
        )
    return steps, cells


def _check_stages(steps: list[Step], later: list[str]) -> None:
    names = [step.name for step in steps]
    if full := [name for name in later if name not in names]:
        raise DataError(f"`second` names {listing(full)}, which has no value to impute.")
    if later and len(later) == len(names):
        raise DataError("`second` names every incomplete column, which leaves no first stage.")


def _draw_nest(
    steps: list[Step],
    real: Values,
    cells: Values,
    later: list[str],
    n: int,
    iterations: int,
    index: Any,
    stream: np.random.PCG64,
) -> list[Chain]:
    """A second stage starts afresh, with the first stage's values taken as observed."""
    rng = np.random.Generator(stream)
    first = _run_chain(steps, real, cells, iterations, index, rng)
    if not later:
        return [first]
    given = real | {name: own for name, own in first.values.items() if name not in later}
    again = [step for step in steps if step.name in later]
    seconds = (_run_chain(again, given, cells, iterations, index, rng) for _ in range(n))
    return [
        Chain(first.values | own.values, first.reports | own.reports, first.drift)
        for own in seconds
    ]


def _run_chain(
    steps: list[Step],
    given: Values,
    cells: Values,
    iterations: int,
    index: Any,
    rng: np.random.Generator,
) -> Chain:
    values = given | {step.name: given[step.name].copy() for step in steps}
    known = {s.name: ~np.isnan(given[s.name]) & ~s.skipped(given) for s in steps}
    sweeps, reports, halfway = iterations if len(steps) > 1 else 1, {}, np.zeros(0)
    for sweep in range(sweeps + _EXTRA_SWEEPS):
        unfilled = []
        for at, step in enumerate(steps):
            # A first sweep regresses on filled columns only, which starts near the right spread.
            ahead = steps[at + 1 :] if sweep == 0 and sweeps > 1 else []
            hidden = {other.name: np.full(len(index), np.nan) for other in ahead}
            model = step.fit(values | hidden, known[step.name])
            # A row with no allowed value keeps the one that it had.
            failed = step.fill(model.draw(rng), values, np.flatnonzero(cells[step.name]))
            reports[step.name] = model.report
            if len(failed := failed[np.isnan(values[step.name][failed])]):
                unfilled.append((step, failed))
        if sweep == _CHOOSING_SWEEPS - 1:
            steps = [step.on_scale_of(reports[step.name]) for step in steps]
        if sweep == (sweeps - 1) // 2:
            halfway = _correlations(values, steps)
        if sweep >= sweeps - 1 and not unfilled:
            drawn = {step.name: values[step.name] for step in steps}
            return Chain(drawn, reports, _correlations(values, steps) - halfway)
    raise unmet(unfilled[0][0], rows_text(index[unfilled[0][1]]))


def _correlations(values: Values, steps: list[Step]) -> np.ndarray:
    """On Fisher's scale, among the emptiest columns and their predictors."""
    names = [*(step.name for step in steps[::-1]), *sorted(values)]
    columns = np.array([values[name] for name in list(dict.fromkeys(names))[:_WATCHED]], ndmin=2)
    if not columns.size:
        return np.zeros(0)
    blank = np.isnan(columns)
    columns[blank] = 0
    columns -= columns.sum(axis=1, keepdims=True) / np.maximum((~blank).sum(axis=1), 1)[:, None]
    columns[blank] = 0
    products = columns @ columns.T
    scale = np.sqrt(products.diagonal()) + 1e-150
    return np.arctanh((products / scale / scale[:, None]).clip(-0.9999, 0.9999)).ravel()


def _check_drift(drift: np.ndarray, rows: int, iterations: int, notes: Notes) -> None:
    """Chains that all moved one way, by more than sampling error, had not settled."""
    if len(drift) < 2 or not drift.size:
        return
    noise = 5 * drift.std(axis=0, ddof=1) / np.sqrt(len(drift))
    if (np.abs(drift.mean(axis=0)) > noise + 3 / np.sqrt(rows)).any():
        notes.warn(
            ConvergenceWarning,
            f"Correlations were still changing in the last half of {iterations} sweeps, so the "
            "imputations may understate associations. Raise `iterations`.",
        )
