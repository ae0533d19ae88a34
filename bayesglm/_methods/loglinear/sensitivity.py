"""How a proportion moves as non-response is allowed to matter (Gill 2007, section 4.4)."""

import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import priors
from bayesglm._core.contingency.factors import Levels
from bayesglm._core.formula.parser import Term, parse_formula
from bayesglm._core.posterior.model_probabilities import Sampled
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._core.space.space import Selection
from bayesglm._errors import DataError, FormulaError, Notes, QuietNotes, check_number, listing
from bayesglm._methods.loglinear.design.derived_terms import select_terms
from bayesglm._methods.loglinear.design.preparation import TableModels, prepare
from bayesglm._methods.loglinear.estimates import TableEstimates
from bayesglm._methods.loglinear.samplers import build_sampler

# Stands for an sd of zero, which has no precision.
_TINY = 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Summarised):
    """A proportion under each of several priors on how far non-response is from ignorable."""

    _name: str
    _terms: list[str]
    _table: pd.DataFrame
    _bounds: tuple[float, float]
    _notes: list[str]

    @property
    def table(self) -> pd.DataFrame:
        """For each `sd`: the `mean`, the 95% limits `lower` and `upper`, and `log_odds_ratio_sd`.

        The last is the prior sd of the log odds ratio between an answer and whether it is given,
        with the other factors held fixed.
        """
        return self._table.copy()

    def summary(self) -> Summary:
        """The table, with the terms and any warnings."""
        facts = {
            "Quantity": self._name,
            "Added terms": f"{' + '.join(self._terms)}, each N(0, sd²)",
            "Bounds": "{:.4f} (pessimistic) to {:.4f} (optimistic)".format(*self._bounds),
        }
        rows = [[f"{sd:g}", *map(number, rest)] for sd, *rest in self._table.to_numpy()]
        header = ["sd", "mean", "2.5%", "97.5%", "sd of log odds ratio"]
        footnote = "The log odds ratio is between an answer and whether it is given."
        by_prior = Table("By prior", header, rows, footnote)
        return Summary("Sensitivity", facts, [by_prior], self._notes)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """The mean and interval against the sd, between the bounds."""
        from bayesglm._methods.loglinear.plots import plot_sensitivity

        return plot_sensitivity(self._name, self._table, self._bounds, ax)

    def __repr__(self) -> str:
        return self.summary().as_text()


def vary(estimates: TableEstimates, terms: Any, sd: Any, of: Levels) -> Sensitivity:
    setup, space, options = estimates.setup, estimates.setup.space, estimates.posterior.options
    if setup.table.missing is not True or setup.prior_sds is None:
        raise DataError("sensitivity() needs a fit with missing=True and a priors.normal(sd).")
    if space.selection.by_edges and space.free:
        raise DataError(
            f"sensitivity() adds single terms, which would take models out of the "
            f"{space.selection.space} space. Use space='hierarchical', or fit one model."
        )
    bounds = estimates.bounds(estimates.chosen(of, "`of`"))
    values = [sd] if np.ndim(sd) == 0 else list(sd)
    values = [0.0 if v is not False and v == 0 else check_number("sd", v) for v in values]
    if not values:
        raise DataError("sensitivity() needs at least one sd.")
    selection, added = _enlarged(setup, _read_terms(setup, terms))
    by_label = dict(zip((t.label for t in space.formula.terms), setup.prior_sds, strict=True))
    renewed = {term.key for term in added}
    blocks = zip(space.formula.terms, setup.blocks, strict=True)
    held = [column for term, block in blocks if term.key not in renewed for column in block]
    mean = {setup.names[c]: setup.reported_means[c] for c in held if setup.reported_means[c]}
    rows, notes = [], Notes()
    for value in values:
        prior = priors.normal(by_label | {term.label: max(value, _TINY) for term in added}, mean)
        refit = prepare(setup.table, selection, space.prior, prior, setup.structures, QuietNotes())
        posterior = build_sampler(refit, options).find_posterior(options)
        if isinstance(posterior.over_models, Sampled):
            labels = [refit.space.formula.terms[term].label for term in refit.space.free]
            posterior.over_models.check(labels, notes)
        share = TableEstimates(refit, posterior).proportion(of, "`of`")
        rows.append([value, share.mean, *share.interval(), value * _odds_scale(setup, added)])
    table = pd.DataFrame(rows, columns=["sd", "mean", "lower", "upper", "log_odds_ratio_sd"])
    return Sensitivity(str(share.draws.name), [t.label for t in added], table, bounds, list(notes))


def _read_terms(setup: TableModels, terms: Any) -> list[Term]:
    formula = setup.space.formula
    found: list[Term] = []
    for text in terms if isinstance(terms, list | tuple | set) else [terms]:
        found += parse_formula(text, setup.space.selection.lookup.names, None).terms
    if not found:
        raise FormulaError("sensitivity() needs terms to add, such as 'Y1:R1'.")
    if unknown := [v.label for t in found for v in t.variables if v not in formula.predictors]:
        raise FormulaError(
            f"sensitivity: {unknown[0]!r} is not a factor of the formula. "
            f"Its factors are {listing(setup.table.factors.labels, 12)}."
        )
    return [Term(tuple(v for v in formula.predictors if v in term.key)) for term in found]


def _enlarged(setup: TableModels, named: list[Term]) -> tuple[Selection, list[Term]]:
    """The models with these terms kept, and the terms that get the new prior.

    Those are the named ones, and any that they contain and the formula lacks.
    """
    old = setup.space.selection
    formula = setup.space.formula.hierarchical(named)
    keys = {term.key for term in named}
    added = [t for t in formula.terms if t.key in keys or t.key not in old.lookup.by_key]
    keep = [t.label for t in [*(setup.space.formula.terms[term] for term in old.kept), *added]]
    return select_terms(formula, setup.table, keep, True, old.models), added


def _odds_scale(setup: TableModels, added: list[Term]) -> float:
    """The largest sd of a conditional log odds ratio that the terms give, for each unit of theirs.

    Among orthogonal contrasts of mean square one, a level has squared length l − 1, and the
    difference between two levels 2l. A derived term has no such form, and gives NaN.
    """
    dimensions = {dimension.variable: dimension for dimension in setup.table.factors.dimensions}
    if any(term.key - dimensions.keys() for term in added):
        return math.nan
    size = {variable: len(dimension.coding.levels) for variable, dimension in dimensions.items()}
    variance: dict[frozenset[Any], float] = {}
    for term in added:
        for pair in map(frozenset, itertools.combinations(term.variables, 2)):
            part = math.prod(2 * size[v] if v in pair else size[v] - 1 for v in term.variables)
            variance[pair] = variance.get(pair, 0) + part
    mixed = [v for pair, v in variance.items() if sum(bool(dimensions[f].about) for f in pair) == 1]
    return math.sqrt(max(mixed or variance.values(), default=0))
