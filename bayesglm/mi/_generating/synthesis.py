"""Synthetic copies of confidential data (Kinney 2007, chapter 3)."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.expressions import quote
from bayesglm._core.formula.sources import as_rows, caller_variables, has_rows
from bayesglm._core.sampling.options import Options
from bayesglm._errors import (
    DataError,
    DataWarning,
    Notes,
    check_count,
    check_flag,
    listing,
    rows_text,
)
from bayesglm.mi._coding import CodedFrame, Values
from bayesglm.mi._column_models.model import FitReport
from bayesglm.mi._column_models.rules import EditRules, Expression
from bayesglm.mi._column_models.steps import Step
from bayesglm.mi._combining import FULL, check_design
from bayesglm.mi._generating.by_group import RealRows, SynthesisPlan, draw_copies
from bayesglm.mi._generating.full_synthesis import draw_new_rows, full_planner, real_table
from bayesglm.mi._generating.planning import Planner, left_alone, report_crowding, without_columns
from bayesglm.mi._sets import (
    Imputations,
    Provenance,
    as_list,
    check_memory,
    make_sets,
    provenance,
    replaced_categories,
)


def synthesize(
    data: Any,
    columns: str | Sequence[str] | None = None,
    *,
    m: int = 5,
    full: bool = False,
    size: int | None = None,
    proper: bool = True,
    by: str | Sequence[str] | None = None,
    methods: str | Mapping[str, str] | None = None,
    predictors: Any = None,
    rules: Any = None,
    rows: Any = None,
    population: bool = False,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Imputations:
    """Replace confidential columns, or whole rows, with draws from a model of the real data.

    This is no formal guarantee of privacy. Measure what is given away with `risk`.

    Parameters
    ----------
    data : DataFrame or Imputations
        The real data. Sets from `impute` are each synthesised, in a second stage.
    columns : str or list of str
        In the order in which they are drawn. With `full`, any others follow in the frame's order.
    m : int
        The number of copies, or of copies of each imputed set.
    full : bool
        Whether to draw new rows, with all their columns and blanks, which stand for no real unit.
        That is the design ``"fully_synthetic"``.
    size : int, optional
        With `full`, the number of rows in each copy. By default, that of `data`.
    proper : bool
        Whether each copy has its own posterior draw of the parameters. If not, their estimates are
        plugged in, which gives narrower intervals and copies that are closer to the real data.
    by : str or list of str, optional
        Each group gets its own models. A small one borrows from the group that is left when the
        last of these columns is dropped, and in the end from all rows.
    methods : str or dict by column, optional
        For numbers ``"normal"``, ``"log"``, ``"kde"``, ``"residual"``, ``"log_residual"``,
        ``"two_part"`` (zeros, codes and other spikes apart), ``"top_tail"`` (the top 5% too) or
        ``"pmm"`` (other rows' real values). For categories ``"logistic"``, ``"multinomial"`` or
        ``"dirichlet"``. For either ``"cart"``, which grows trees and so keeps interactions that
        nobody named. By default, ``"auto"``. In a dict, ``""`` leaves a column alone.
    predictors : list, str or dict by column, optional
        Columns, a right side such as ``"log(staff) + age*sector"``, or ``"bic"`` to choose in each
        group. By default, all columns that are untouched or are drawn earlier.
    rules : list of str, or dict by column, optional
        Such as ``["last >= first", "0 <= age <= 110", "pay blank if staff == 0"]``. In a dict,
        ``(lowest, highest)`` gives a column's bounds.
    rows : str, boolean array or dict by column, optional
        Replace only these rows, such as ``"pay > 1e5"``. Models are fitted to them alone.
    population : bool
        Whether the rows are a whole population, with no sampling error.
    seed, progress, executor
        As for `bayesglm.glm`. Groups are the executor's tasks. Keep a release's seed secret.

    Returns
    -------
    sets : Imputations
        With the dtypes, the index and the other columns of `data`. With `full`, the index is new.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> births = datasets.load("birthweight")
    >>> sets = mi.synthesize(births, ["age", "low"], rules=["14 <= age <= 50"], seed=1)
    >>> sets
    <5 sets of 189 rows, design 'synthetic'>
    >>> sets.models.loc["low", "method"]
    'logistic'
    >>> mi.synthesize(births, full=True, size=500, methods="cart", seed=1)
    <5 sets of 500 rows, design 'fully_synthetic'>
    """
    scope, notes, m = caller_variables(), Notes(), check_count("m", m, 1)
    options = Options.read(None, None, None, None, seed, progress, executor)
    check_flag("full", full)
    if full:
        check_design(FULL, population, None, proper)
        table = real_table(data, scope, methods, rows)
        size = len(table) if size is None else check_count("size", size, 1)
        planner = full_planner(table, columns, by, methods, predictors, rules, notes)
        return draw_new_rows(planner, m, size, proper, options)
    if size is not None:
        raise DataError("`size` goes with full=True. Other copies have the real data's rows.")
    staged = isinstance(data, Imputations)
    if staged and data.design != "missing":
        raise DataError(
            f"There is no combining rule for synthesis after the design {data.design!r}. Start "
            "from real data, or from sets imputed in one stage."
        )
    design = "missing+synthetic" if staged else "synthetic"
    population = population or (staged and data.population)
    check_design(design, population, None, proper)
    tables = [CodedFrame(frame, scope) for frame in (data if staged else [data])]
    alone = left_alone(methods, tables[0])
    methods = without_columns(methods, alone)
    targets = [name for name in tables[0].known(as_list(columns), "columns") if name not in alone]
    groups = tables[0].known(as_list(by), "by")
    if not targets:
        raise DataError("Name at least one column to synthesise, or pass full=True.")
    if both := [name for name in groups if name in targets]:
        raise DataError(f"{listing(both)} cannot be both synthesised and in `by`.")
    check_memory(tables[0].frame, m * len(tables))
    nests, reports = [], [FitReport()] * len(targets)
    replaced: Values = {}
    for number, table in enumerate(tables):
        edits = EditRules.read(rules, table, targets)
        planner = Planner(table, targets, methods, predictors, edits, notes, by=tuple(groups))
        plan = _plan(planner, rows, proper)
        found = draw_copies(plan, into := RealRows(plan, m), number, options)
        copies = into.copies
        for step in plan.steps:
            _check_change(step, table[step.name], copies, plan.cells[step.name], notes)
            replaced[step.name] = replaced.get(step.name, False) | plan.cells[step.name]
        reports = [earlier + own for earlier, own in zip(reports, found, strict=True)]
        nests.append([table.filled(copies.pop(0), plan.cells) for _ in range(m)])
    report_crowding(plan.steps, reports, notes)
    pairs = zip(plan.steps, reports, strict=True)
    records = [s.record("synthetic", r, groups, int(replaced[s.name].sum())) for s, r in pairs]
    nests = nests if staged else [[frame] for frame in nests[0]]
    earlier = provenance(data).records if staged else ()
    labels = [tables[0].sources.column(name).name for name in replaced]
    real, drawn = [table.frame for table in tables], [own for nest in nests for own in nest]
    gone = replaced_categories(labels, real, drawn)
    made = Provenance((*earlier, *records), replaced, replaced_categories=gone)
    return make_sets(nests, design, population, made, proper=proper)


def _plan(planner: Planner, rows: Any, proper: bool) -> SynthesisPlan:
    table, targets, notes = planner.table, planner.targets, planner.notes
    steps = planner.steps_in_turn()
    if isinstance(rows, Mapping):
        given = planner.by_target(rows, "rows", "synthesised")
        chosen = {name: _read_mask(own, table, [name], notes) for name, own in given.items()}
    else:
        chosen = dict.fromkeys(targets, _read_mask(rows, table, targets, notes))
    cells = {}
    for step in steps:
        real, name = table[step.name], step.name
        if np.nanmin(real) == np.nanmax(real):
            raise DataError(f"{name!r} has one value, so every draw of it would be the real one.")
        for other in (other for skip in step.skips for other in skip.inputs if other in targets):
            reason = f"Whether {name!r} is blank depends on {other!r}"
            if (chosen[other] & ~chosen[name]).any():
                raise DataError(f"{reason}, so its `rows` must include those of that column.")
        unexplained = np.isnan(real) & ~step.skipped(table.values(step.inputs)) & chosen[name]
        if unexplained.any():
            notes.warn(
                DataWarning,
                f"{name!r} has {unexplained.sum():,} blanks, which stay blank. Fill them first "
                f"with mi.impute, or explain them with a rule such as '{name} blank if ...'.",
            )
        cells[name] = chosen[name] & ~unexplained
        if not cells[name].any():
            raise DataError(f"`rows` picks no value of {name!r}.")
    return SynthesisPlan(table, steps, planner.by, cells, proper)


def _read_mask(rows: Any, table: CodedFrame, targets: list[str], notes: Notes) -> np.ndarray:
    if rows is None:
        return np.ones(len(table), bool)
    if isinstance(rows, str):
        condition = Expression.read(quote(rows) if rows in table.names else rows, table)
        holds, undecided = condition.decide(table.values(condition.inputs))
        exposed = undecided & np.any([~np.isnan(table[name]) for name in targets], axis=0)
        if exposed.any():
            notes.warn(
                DataWarning,
                f"A blank leaves {rows!r} undecided in {rows_text(table.frame.index[exposed])}, "
                "whose real values are kept. To replace them, add '| is.na(column)'.",
            )
        return holds
    rows = rows(table.frame.copy()) if callable(rows) else rows
    if has_rows(rows) and pd.api.types.infer_dtype(np.asarray(rows, object)) != "boolean":
        raise DataError(
            "`rows` must be true or false for each row, or text such as 'pay > 1e5'. For labels, "
            "use data.index.isin(labels)."
        )
    mask = as_rows(rows, "`rows`", table.frame.index)
    if not isinstance(mask, pd.Series) or mask.isna().any():
        raise DataError("`rows` must be true or false for each row, with no blank.")
    return mask.to_numpy(bool)


def _check_change(
    step: Step, real: np.ndarray, copies: list[Values], cells: np.ndarray, notes: Notes
) -> None:
    """Compare the draws' distance from the real values with that of two real values apart."""
    known = cells & ~np.isnan(real)
    drawn, values = np.array([copy[step.name][known] for copy in copies[:5]]), real[known]
    if np.isnan(drawn).all():
        return
    numeric = step.spec.support is None
    gaps = np.abs(drawn - values)[~np.isnan(drawn)]
    if numeric:
        spread = np.abs(values - np.median(values)).mean() or np.nanstd(real)
        share = gaps.mean() / spread
    else:
        frequencies = np.unique(values, return_counts=True)[1] / len(values)
        by_chance = 1 - frequencies @ frequencies
        # A rare category may by chance be drawn for none but its own rows.
        changed = (gaps > 0).sum()
        share = (changed + 1) / (by_chance * len(gaps) + 1) if by_chance else changed / len(gaps)
    remedy = "Synthesise those columns too, and first; or leave them out of its `predictors`."
    if numeric and share < 1e-7:
        problem = "would be the real one, since untouched columns or rules determine it"
        raise DataError(f"The synthetic {step.name!r} {problem}. {remedy}")
    if share < (0.01 if numeric else 0.05):
        problem = "is nearly the real one, which other columns predict almost perfectly"
        notes.warn(DataWarning, f"The synthetic {step.name!r} {problem}. {remedy}")
