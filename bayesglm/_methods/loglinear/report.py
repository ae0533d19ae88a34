"""What the summary of a table's analysis says."""

import math
from typing import TYPE_CHECKING

import numpy as np

from bayesglm._core.contingency.absences import joined_labels
from bayesglm._core.contingency.factors import Derived, Factors
from bayesglm._core.results.quantity import figure_text, intervals
from bayesglm._core.results.report import (
    MOST_TERMS,
    best_model_tables,
    coefficient_table,
    limit_labels,
)
from bayesglm._core.results.summary import Table, number
from bayesglm._errors import check_number, listing
from bayesglm._methods.loglinear.design.preparation import Setup
from bayesglm._methods.loglinear.design.reading import list_places
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN, ZERO
from bayesglm._methods.loglinear.mechanisms import MECHANISMS, model_mechanisms
from bayesglm._methods.loglinear.warnings import share_text

if TYPE_CHECKING:
    from bayesglm._methods.loglinear.result import TableAverage

_MOST_ROWS = 40


def facts(fit: "TableAverage") -> dict[str, str]:
    setup, table = fit._setup, fit._setup.table
    factors = table.factors
    kinds = {UNSEEN: "unseen", CENSORED: "censored", ZERO: "structurally zero"}
    special = [f"{(table.status == s).sum():,} {name}" for s, name in kinds.items() if table.has(s)]
    shape, people = " x ".join(map(str, factors.sizes)), f"{fit.nobs:,}"
    if table.dropped:
        people += f" ({table.dropped:,.0f} with blanks dropped)"
    elif table.incomplete.any():
        people += f", of whom {table.pools.count.sum():,.0f} have blanks"
    lines = {
        "Table": " x ".join(factors.labels),
        "Cells": ", ".join([f"{len(table.status):,} ({shape})", *special]),
        "People recorded": people,
    }
    if factors.derived:
        lines["Derived"] = "; ".join(_derived_text(own, factors) for own in factors.derived)
    if table.remarks:
        lines["Read as"] = " ".join(table.remarks)
    if aliasing := _aliasing_text(setup):
        lines["Aliasing"] = aliasing
    ignored = [p for p in np.flatnonzero(table.incomplete) if p not in factors.indicator_of]
    if names := ", ".join(factors.labels[place] for place in ignored):
        how = "at random" if table.missing == "mar" else "completely at random, with no indicator"
        lines["Blanks"] = f"{names}: missing {how}, which is ignorable"
    lines["R-squared"] = f"{fit.rsquared:.3f}"
    lines["Coefficient prior"] = fit._prior_text
    if setup.structures:
        lines["Dependent levels"] = "; ".join(
            f"{factors.labels[s.place]} by {'distance' if s.by_distance else 'neighbours (CAR)'}, "
            f"tau uniform from {s.lower:.4g} to {s.upper:.4g}"
            for s in setup.structures
        )
    return lines


def _derived_text(own: Derived, factors: Factors) -> str:
    kind = "a score" if own.scores is not None else f"a factor of {len(own.coding.levels)} levels"
    sources = [factors.dimensions[place].variable for place in own.places]
    return f"{own.label}, {kind} from {joined_labels(sources)}"


def _aliasing_text(setup: Setup) -> str:
    if not setup.table.factors.derived:
        return ""
    shown, terms = {column for column, _ in setup.reported}, setup.space.formula.terms
    short = [t.label for t, block in zip(terms, setup.blocks, strict=True) if set(block) - shown]
    parts = [f"Coefficients of {listing(short)} that repeat others are left out."] * bool(short)
    if setup.is_aliased:
        parts.append(
            "Some terms together repeat another. A model with all of them is judged by its rank, "
            "and its coefficients are one solution among many."
        )
    return " ".join(parts)


def tables(fit: "TableAverage", alpha: float) -> list[Table]:
    check_number("alpha", alpha, below=1)
    setup, table, parts = fit._setup, fit._setup.table, []
    if table.has(UNSEEN) or table.has(CENSORED):
        parts.append(_totals(fit, alpha))
    if table.incomplete.any():
        parts.append(_proportions(fit, alpha))
    modelled = bool(table.factors.indicator_of) and table.incomplete.any()
    if modelled:
        parts.append(_mechanisms(fit))
    if setup.space.free:
        parts.append(_interactions(fit))

    def label(model: np.ndarray) -> str:
        mechanism = f" ({list(MECHANISMS)[model_mechanisms(setup, model)]})" * bool(modelled)
        return setup.generators(model) + mechanism

    note = "A model has the kept terms, the terms shown, and all terms that those contain."
    parts += best_model_tables(fit, label, note)
    if setup.structures:
        parts.append(_dependence(fit, alpha))
    inclusion = fit.inclusion.to_numpy()
    order = np.argsort(-inclusion, kind="stable")
    fits = np.bincount(fit._owners + 1)[1:][order].cumsum() <= MOST_TERMS
    return [*parts, coefficient_table(fit, alpha, int((fits & (inclusion[order] > 0.1)).sum()))]


def _totals(fit: "TableAverage", alpha: float) -> Table:
    factors, lists = fit._setup.table.factors, list_places(fit._setup.table)
    others = [p for p, d in enumerate(factors.dimensions) if p not in lists and not d.about]
    others += [
        place
        for place, own in enumerate(factors.derived, len(factors.dimensions))
        if own.scores is None and set(own.places) <= set(others)
    ]
    rows: list[list[str]] = []
    for places in [[], *([place] for place in others)]:
        chosen = [factors.variables[place] for place in places]
        names = [f"{own.label} = {level}" for own in chosen for level in own.coding.levels]
        if len(rows) + len(names) > _MOST_ROWS:
            continue
        draws, _, recorded = fit._estimates.totals(places)
        draws = draws.reshape(-1, len(recorded))
        recorded = recorded if places else np.array([fit.nobs])
        figures = np.column_stack([np.median(draws, axis=0), intervals(draws, alpha), recorded])
        for name, values in zip(names or ["Total"], figures.round(), strict=True):
            rows.append([name, *map(figure_text, values)])
    title = "Population size" + f": {fit._caveat} (see the warnings)" * bool(fit._caveat)
    return Table(title, ["", "median", *limit_labels(alpha), "recorded"], rows, _total_note(fit))


def _total_note(fit: "TableAverage") -> str:
    """A term for unequal catchability moves the total long before the data can show it."""
    setup, lists = fit._setup, set(list_places(fit._setup.table))
    doubtful = [
        label
        for term, (label, share) in zip(setup.space.live, fit.inclusion.items(), strict=True)
        if share < 0.95 and not setup.crossed[term] and len(lists & set(setup.places[term])) > 1
    ]
    note = (
        f"The data leave {listing(doubtful)} in doubt, and the total leans towards the models that "
        "do without. For an interval that holds even if the effect is weak, name it in `keep`."
    )
    return note * bool(doubtful)


def _proportions(fit: "TableAverage", alpha: float) -> Table:
    table, estimates = fit._setup.table, fit._estimates
    levels = [
        (f"{table.factors.labels[place]} = {level}", table.factors.grid[:, place] == position)
        for place in np.flatnonzero(table.incomplete)
        for position, level in enumerate(table.factors.dimensions[place].coding.levels)
    ][:_MOST_ROWS]
    draws, means = estimates.proportions(np.array([chosen for _, chosen in levels]))
    limits = intervals(draws.reshape(-1, len(levels)), alpha)
    rows = [
        [name, *(f"{value:.3f}" for value in (mean, *limit, *estimates.bounds(chosen)))]
        for (name, chosen), mean, limit in zip(levels, means, limits, strict=True)
    ]
    header = [
        "",
        "estimate" if fit._is_bic else "mean",
        *limit_labels(alpha),
        "pessimistic",
        "optimistic",
    ]
    return Table("Proportions", header, rows)


def _mechanisms(fit: "TableAverage") -> Table:
    setup, (models, weights) = fit._setup, fit._over_models.mixture
    shares = np.bincount(model_mechanisms(setup, models), weights, len(MECHANISMS))
    present = zip(MECHANISMS, shares, strict=True)
    rows = [[name, f"{share:.3f}"] for name, share in present if share or setup.space.free]
    meanings = " ".join(f"{name.capitalize()}: {MECHANISMS[name]}." for name, _ in rows)
    counts, widths = len(setup.table.counted), setup.space.layout.widths(models)
    saturated = weights @ (widths >= counts)
    if model_mechanisms(setup, np.ones(models.shape[1], bool)) == 0:
        note = (
            "Every model here is ignorable. That is an assumption, which the data cannot confirm."
        )
    elif setup.space.free and saturated > 0.01:
        note = (
            f"The data are {counts:,} counts. Models with at least that many coefficients hold "
            f"{share_text(saturated)} of the probability. They can fit alike and yet impute "
            "differently, so the data cannot tell these mechanisms apart, and the prior decides."
        )
    else:
        note = (
            "Some missing-at-random model fits the observed counts at least as well, so the data "
            "cannot tell it apart from these mechanisms. The formula and the prior decide."
        )
    return Table("Why answers are missing", ["", "probability"], rows, f"{meanings} {note}")


def _interactions(fit: "TableAverage") -> Table:
    inclusion = fit.inclusion[fit._space.is_free].sort_values(ascending=False, kind="stable")
    rows = [[term, f"{value:.3f}"] for term, value in inclusion.iloc[:_MOST_ROWS].items()]
    hidden = len(inclusion) - len(rows)
    note = f"Less likely terms ({hidden:,}) are not shown; see inclusion." * bool(hidden)
    return Table("Interactions", ["", "P(in)"], rows, note)


def _dependence(fit: "TableAverage", alpha: float) -> Table:
    rows = []
    for which, (name, draws) in enumerate(fit._other_parameters().items()):
        figures = draws.mean(), draws.std(), *intervals(draws.reshape(-1, 1), alpha)[0]
        test = ["", ""]
        if not fit._setup.structures[which].by_distance:
            above, _, factor = fit._tau_odds(which)
            test = [f"{above:.3f}", f"{factor:.3g}" if factor < math.inf else "very large"]
        rows.append([name, *map(number, figures), *test])
    header = ["", "mean", "sd", *limit_labels(alpha), "P(> 0)", "Bayes factor"]
    return Table("Dependence between levels", header, rows)
