"""Multiple imputation by chained equations, in one stage or two."""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from bayesglm._core.formula.expressions import quote
from bayesglm._core.formula.sources import caller_variables
from bayesglm._core.sampling.options import IMPUTATION, Options
from bayesglm._core.sampling.workers import Workers, interruptibly
from bayesglm._errors import DataError, DataWarning, Notes, check_count, listing, rows_text
from bayesglm.mi._coding import CodedFrame, Values
from bayesglm.mi._column_models.model import FitReport
from bayesglm.mi._column_models.steps import PARALLEL_ROWS
from bayesglm.mi._combining import check_design
from bayesglm.mi._generating.chains import Chain, ChainResult, ImputationPlan
from bayesglm.mi._generating.grouping import Group
from bayesglm.mi._generating.imputation_plan import plan_imputation
from bayesglm.mi._generating.pilot import settled
from bayesglm.mi._generating.planning import report_crowding
from bayesglm.mi._generating.plausibility import check_drift, check_remote
from bayesglm.mi._sets import Imputations, Provenance, Record, as_list, check_memory, make_sets


def impute(
    data: Any,
    *,
    m: int = 5,
    second: str | Sequence[str] | None = None,
    n: int | None = None,
    columns: str | Sequence[str] | None = None,
    by: str | Sequence[str] | None = None,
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

    Columns that others determine, such as BMI or a total, are found from the observed rows and stay
    true. The models follow curves, plain bounds and special codes, as ``sets.models`` shows.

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
    by : str or list of str, optional
        Each group gets its own models. A small one borrows from the group that is left when the
        last of these columns is dropped, and in the end from all rows.
    methods, predictors, rules
        As for `synthesize`. By default every other column is a predictor. A blank that a rule such
        as ``"pay blank if staff == 0"`` explains is left. ``"pmm"`` is predictive mean matching,
        which the default uses where it is safer, and ``"cart"`` takes donors from a tree's leaves.
        ``methods={"note": ""}`` leaves a column alone.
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
    table, notes, m = CodedFrame(data, caller_variables()), Notes(), check_count("m", m, 1)
    options = Options.read(None, None, None, None, seed, progress, executor)
    iterations = check_count("iterations", iterations, 1)
    later = table.known(as_list(second), "second")
    if n is not None and not later:
        raise DataError("`n` counts imputations in a second stage. Name its columns in `second`.")
    n = check_count("n", 3 if n is None else n, 1) if later else 1
    design = "nested" if later else "missing"
    check_design(design, population)
    check_memory(table.frame, m * n)
    by = table.known(as_list(by), "by")
    plan, cells, default_model = plan_imputation(
        table, columns, methods, predictors, rules, by, notes
    )
    _check_stages(list(cells), later)
    if not cells:
        notes.warn(DataWarning, "No value is missing, so every set is the data themselves.")
    [plan] = interruptibly(options, [partial(settled, plan, default_model)])
    if by:
        grouping = Group.read(table, by, np.arange(len(table)))
        _check_groups(table, grouping, by, cells, notes)
        plan = replace(plan, grouping=grouping, given=plan.given | grouping.numbers())
    later += plan.relations.after(later).derived
    nests: list[list[ChainResult]] = []
    with Workers(options, "sets", m * n, len(table) >= PARALLEL_ROWS, plan) as workers:

        def receive(nest: list[ChainResult]) -> None:
            nests.append(nest)
            workers.done += n

        streams = (options.stream(IMPUTATION, 0, i) for i in range(m))
        tasks = (partial(_draw_nest, plan, later, n, iterations, own) for own in streams)
        workers.in_order(tasks, receive)
    chains = [chain for nest in nests for chain in nest]
    reports = [sum((c.reports[v.key] for c in chains), FitReport()) for v in plan.visits]
    report_crowding([visit.step for visit in plan.visits], reports, notes)
    check_drift(np.array([nest[0].drift for nest in nests]), len(table), iterations, notes)
    for visit in (visit for visit in plan.visits if visit.step.name in cells):
        check_remote(visit.step, [chain.remote[visit.key] for chain in chains], notes)
    _check_relations(plan, chains, notes)
    frames = [[table.filled(chain.values, cells) for chain in nest] for nest in nests]
    made = Provenance(tuple(_records(plan, reports, cells, later, by)), cells)
    return make_sets(frames, design, population, made)


def _check_stages(names: list[str], later: list[str]) -> None:
    if full := [name for name in later if name not in names]:
        raise DataError(f"`second` names {listing(full)}, which has no value to impute.")
    if later and len(later) == len(names):
        raise DataError("`second` names every incomplete column, which leaves no first stage.")


def _check_groups(
    table: CodedFrame, grouping: Group, by: list[str], cells: Values, notes: Notes
) -> None:
    for name, blank in cells.items():
        groups = (group.rows for group in grouping.finest())
        empty = [rows[blank[rows]] for rows in groups if np.isnan(table[name][rows]).all()]
        if rows := sorted(row for own in empty for row in own):
            notes.warn(
                DataWarning,
                f"In {rows_text(table.frame.index[rows])}, the group by {listing(by)} has no "
                f"observed {name!r}, so the imputations there rest on other groups alone.",
            )


def _draw_nest(
    plan: ImputationPlan, later: list[str], n: int, iterations: int, stream: np.random.PCG64
) -> list[ChainResult]:
    rng = np.random.Generator(stream)
    first = Chain(plan, rng).run(iterations)
    if not later:
        return [first]
    again = plan.second_stage(first.values, later)
    return [first.followed_by(Chain(again, rng).run(iterations)) for _ in range(n)]


def _check_relations(plan: ImputationPlan, chains: list[ChainResult], notes: Notes) -> None:
    for relation in plan.relations:
        if (broken := np.any([chain.broken[relation.column] for chain in chains], axis=0)).any():
            notes.warn(
                DataWarning,
                f"The observed rows have {relation.text}. In {rows_text(plan.index[broken])}, "
                "no imputation was found that keeps it true. Look there for an error in the data, "
                "or a conflict with `rules`.",
            )


def _records(
    plan: ImputationPlan, reports: list[FitReport], cells: Values, later: list[str], by: list[str]
) -> list[Record]:
    """Each drawn column's fullest model, and then the relations."""
    found: dict[str, Record] = {}
    for name in cells:
        own = [(t, r) for t, r in zip(plan.visits, reports, strict=True) if t.step.name == name]
        visit, report = next((pair for pair in own if pair[1].methods), own[0])
        report = replace(report, methods=frozenset().union(*(other.methods for _, other in own)))
        stage = "second" if name in later else "missing"
        record = visit.step.record(stage, report, by, int(cells[name].sum()))
        if outcomes := [step.name for step in visit.outcomes if report.methods]:
            tied = next(group for group in plan.relations.groups() if name in group.columns)
            record = replace(
                record,
                method=f"{record.method}, weighted by {' and '.join(map(quote, outcomes))}",
                terms=(*record.terms, frozenset([*outcomes, *tied.columns])),
            )
        found[name] = record
    for relation in plan.relations:
        name = relation.column
        record = found.pop(name, Record(name, "missing"))
        # It keeps any association that its inputs' models keep.
        inherited = (term for n in relation.inputs if n in found for term in found[n].terms)
        found[name] = replace(
            record,
            method="derived" + f", or else {record.method}" * bool(record.method),
            formula=relation.text,
            terms=(frozenset(relation.inputs), *inherited),
        )
    return list(found.values())
