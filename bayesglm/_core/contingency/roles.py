"""Which of a formula's variables are the factors of its table, and which only describe cells."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from bayesglm._core.contingency.absences import Absences, DeterminedColumn, Remark
from bayesglm._core.contingency.determination import UNLIKELY, joined_labels
from bayesglm._core.contingency.factors import Levels
from bayesglm._core.contingency.variables import FEW_LEVELS, Data
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula


@dataclass
class Roles:
    """The table crosses its `factors`. Other variables are expressions of them, or `lookups`.

    A column's `carrier` is the variable that has a level for each of its values, as `factor(a)` has
    for `a`. An expression reads only columns that have one. Some factors are `linked`, so that only
    the combinations of their codes that are listed can occur. `remarks` say how absent rows were
    read.
    """

    data: Data
    factors: list[Variable]
    carriers: dict[str, Variable]
    lookups: dict[Variable, DeterminedColumn] = field(default_factory=dict)
    linked: list[tuple[list[Variable], np.ndarray]] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)

    def determiners(self, variable: Variable) -> list[Variable]:
        """The factors that a variable depends on."""
        if variable in self.factors:
            return [variable]
        if variable in self.lookups:
            direct = self.lookups[variable].determiners
        else:
            direct = [self.carriers[name] for name in self.data.inputs(variable)]
        return sorted({f for v in direct for f in self.determiners(v)}, key=self.factors.index)


def assign_roles(
    formula: Formula, data: Data, patterns: Sequence[Levels] = (), all_possible: bool = False
) -> Roles:
    """`patterns` are the cells that arguments such as `zeros` name by their levels.

    With `all_possible`, every row that is absent is a sampling zero.
    """
    about = data.indicators
    written = [variable for variable in formula.predictors if variable not in about]
    carriers = {indicator.label: indicator for indicator in about if indicator.label in data.raw}
    roles = Roles(data, list(formula.predictors), _find_carriers(data, written) | carriers)
    hidden = _hidden_columns(roles, written, {name for pattern in patterns for name in pattern})
    roles.factors += hidden
    roles.carriers |= {variable.label: variable for variable in hidden}
    roles.factors = [v for v in roles.factors if not (v in written and _is_expression(roles, v))]
    candidates = [v for v in roles.factors if v not in about]
    if len(candidates) > 1 and not all_possible:
        absences = Absences(formula, data, data.listing(candidates), patterns, roles.carriers)
        _find_lookups(roles, absences, candidates, hidden)
    if bare := [variable for variable in hidden if variable in roles.factors]:
        reading = (
            f"The table is classified by {joined_labels(bare)}, which the formula has only inside "
            "expressions. For a main effect, write it as a term."
        )
        roles.remarks.append(Remark(frozenset(bare), reading))
    _link_shared_columns(roles, [v for v in roles.factors if v in written])
    return roles


def _find_carriers(data: Data, written: list[Variable]) -> dict[str, Variable]:
    """Beside `factor(a)`, a numeric `a` is a score, as in R. Beside `I(a)`, it is the factor."""

    def rank(variable: Variable) -> tuple[bool, bool]:
        return data.values(variable).is_numeric, variable.column is None

    def carries(variable: Variable, name: str) -> bool:
        if data.inputs(variable) != [name] or data.values(variable).is_matrix:
            return False
        return len(data.values(variable).levels) == len(data.column(name).levels)

    faithful = {name: [v for v in written if carries(v, name)] for name in data.inputs(*written)}
    return {name: min(own, key=rank) for name, own in faithful.items() if own}


def _is_expression(roles: Roles, variable: Variable) -> bool:
    inputs = roles.data.inputs(variable)
    carried = all(name in roles.carriers for name in inputs)
    return bool(inputs) and carried and variable not in roles.carriers.values()


def _sharing(data: Data, variables: list[Variable]) -> list[list[Variable]]:
    """The variables in groups, no two of which read the same column."""
    groups: list[list[Variable]] = []
    for variable in variables:
        names = set(data.inputs(variable))
        joined = [group for group in groups if names.intersection(data.inputs(*group))]
        groups = [g for g in groups if g not in joined]
        groups.append([*(v for group in joined for v in group), variable])
    return groups


def _some_impossible(data: Data, group: list[Variable]) -> np.ndarray | None:
    """The combinations that these variables can have, if there are some that they cannot."""
    found = data.attainable(group) if len(group) > 1 else None
    whole = math.prod(len(data.values(variable).levels) for variable in group)
    return found if found is not None and found.shape[1] < whole else None


def _hidden_columns(roles: Roles, written: list[Variable], named: set[str]) -> list[Variable]:
    """Columns that classify the rows, though the formula has them only inside expressions.

    Such are `a` and `b` in `pmin(a, b) + pmax(a, b)`, whose own values cannot be crossed.
    """
    data, counted = roles.data, roles.data.response is not None
    hidden: list[Variable] = []

    def classifies(name: str) -> bool:
        own = data.column(name)
        few = len(own.levels) <= FEW_LEVELS or (counted and not own.is_fractional)
        return not own.is_matrix and (few or not own.is_numeric)

    def scores_a_factor(name: str) -> bool:
        column, read = Variable.named(name), [v for v in roles.carriers.values() if v in written]
        listing = data.listing([column, *read])
        determiners = (v for v in read if listing.determine([v], column))
        return any(listing.chance([v], column) < UNLIKELY for v in determiners)

    for group in _sharing(data, [v for v in written if not _is_expression(roles, v)]):
        names = data.inputs(*group)
        loose = [name for name in names if name not in roles.carriers]
        if not loose or not all(map(classifies, loose)):
            continue
        if any(data.values(variable).is_matrix for variable in group) or (
            len(names) > 1
            and (
                named.intersection(loose)
                or all(map(scores_a_factor, loose))
                or _some_impossible(data, group) is not None
            )
        ):
            hidden += map(Variable.named, loose)
    return hidden


def _find_lookups(
    roles: Roles, absences: Absences, candidates: list[Variable], hidden: list[Variable]
) -> None:
    """Where several variables determine one another, the table keeps those with fewest levels."""
    listing, data = absences.listing, roles.data

    def priority(variable: Variable) -> tuple[int, bool, bool, int]:
        numeric, place = data.values(variable).is_numeric, candidates.index(variable)
        return listing.sizes[variable], variable in hidden, numeric, place

    order = sorted(candidates, key=priority, reverse=True)
    found: dict[Variable, DeterminedColumn] = {}
    remarks: dict[Variable, Remark] = {}
    determined = [v for v in order if listing.determine([o for o in order if o != v], v)]
    core = absences.without_derived(order) if determined else order
    for variable in determined:
        others = [v for v in order if v != variable and v not in found]
        if variable not in core and listing.determine(core, variable):
            others = core
        if not (given := listing.determiners(variable, others)):
            continue
        given.sort(key=candidates.index)
        lookup, remark = absences.read(variable, given, others, variable in hidden)
        if lookup:
            found[variable] = lookup
        if remark:
            remarks[variable] = remark
    crossed = [own for own in remarks.values() if own.variables.isdisjoint(found)]
    roles.remarks += [remarks[variable] for variable in found]
    # In a sparse table most factors are determined by the rest, and one remark serves for all.
    roles.remarks += sorted(crossed, key=lambda own: (not own.doubtful, len(own.variables)))[:1]
    for variable, lookup in found.items():
        given = lookup.determiners
        partial = listing.known([variable]) & ~listing.known(given) & (listing.people > 0)
        informative = partial.any() and len(given) == 1 and not lookup.is_score
        if informative or set(data.indicators.values()).intersection(data.inputs(variable)):
            # It stays a factor, as only a factor can be known or blank when the others are not.
            rows = listing.known([*given, variable])
            codes = np.unique([listing.codes[v][rows] for v in [*given, variable]], axis=1)
            roles.linked.append(([*given, variable], codes))
            continue
        if partial.any():
            either = joined_labels(given, "or")
            reading = f"{variable.label} is ignored in rows where {either} is blank."
            roles.remarks.append(Remark(frozenset([variable]), reading, doubtful=True))
        roles.lookups[variable] = lookup
        roles.factors.remove(variable)


def _link_shared_columns(roles: Roles, factors: list[Variable]) -> None:
    """Factors made from one measurement, such as two thresholds, exclude some combinations."""
    for group in _sharing(roles.data, factors):
        if (codes := _some_impossible(roles.data, group)) is not None:
            roles.linked.append((group, codes))
            reading = (
                f"{joined_labels(group)} read the same column. Combinations of them that none of "
                "its values gives are structural zeros."
            )
            roles.remarks.append(Remark(frozenset(group), reading))
