"""What the summary of a table's analysis says."""

import math
from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayesglm._core.contingency.determination import joined_labels
from bayesglm._core.contingency.factors import Derived, Factors
from bayesglm._core.results.quantity import intervals
from bayesglm._core.results.report import MOST_TERMS, limit_labels, summary_cells
from bayesglm._core.results.summary import Table, figure_text
from bayesglm._errors import listing
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN, ZERO
from bayesglm._methods.loglinear.estimates import TableEstimates
from bayesglm._methods.loglinear.mechanisms import MECHANISMS, model_mechanisms
from bayesglm._methods.loglinear.warnings import share_text

_MOST_ROWS = 40


def facts(setup: TableModels, rsquared: float, prior: str) -> dict[str, str]:
    table, factors = setup.table, setup.table.factors
    words = {UNSEEN: "unseen", CENSORED: "censored", ZERO: "structurally zero"}
    special = [f"{(table.status == s).sum():,} {name}" for s, name in words.items() if table.has(s)]
    shape, people = " x ".join(map(str, factors.sizes)), f"{int(table.observed):,}"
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
    lines["R-squared"] = f"{rsquared:.3f}"
    lines["Coefficient prior"] = prior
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


def _aliasing_text(setup: TableModels) -> str:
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


def terms_shown(inclusion: np.ndarray, owners: np.ndarray) -> int:
    """How many of the likeliest terms have their coefficients listed."""
    order = np.argsort(-inclusion, kind="stable")
    fits = np.bincount(owners + 1)[1:][order].cumsum() <= MOST_TERMS
    return int((fits & (inclusion[order] > 0.1)).sum())


def totals(estimates: TableEstimates, inclusion: pd.Series, caveat: str, alpha: float) -> Table:
    table = estimates.setup.table
    factors, lists = table.factors, table.lists
    others = [p for p, d in enumerate(factors.dimensions) if p not in lists and not d.about]
    derived = enumerate(factors.derived, len(factors.dimensions))
    others += [p for p, own in derived if own.scores is None and set(own.places) <= set(others)]
    rows: list[list[str]] = []
    for places in [[], *([place] for place in others)]:
        chosen = [factors.variables[place] for place in places]
        names = [f"{own.label} = {level}" for own in chosen for level in own.coding.levels]
        if len(rows) + len(names) > _MOST_ROWS:
            continue
        draws, _, recorded = estimates.totals(places)
        draws = draws.reshape(-1, len(recorded))
        recorded = recorded if places else np.array([int(table.observed)])
        figures = np.column_stack([np.median(draws, axis=0), intervals(draws, alpha), recorded])
        for name, values in zip(names or ["Total"], figures.round(), strict=True):
            rows.append([name, *map(figure_text, values)])
    title = "Population size" + f": {caveat} (see the warnings)" * bool(caveat)
    header = ["", "median", *limit_labels(alpha), "recorded"]
    return Table(title, header, rows, _total_note(estimates.setup, inclusion))


def _total_note(setup: TableModels, inclusion: pd.Series) -> str:
    """A term for unequal catchability moves the total long before the data can show it."""
    lists = set(setup.table.lists)
    doubtful = [
        label
        for term, (label, share) in zip(setup.space.live, inclusion.items(), strict=True)
        if share < 0.95 and not setup.crossed[term] and len(lists & set(setup.places[term])) > 1
    ]
    note = (
        f"The data leave {listing(doubtful)} in doubt, and the total leans towards the models that "
        "do without. For an interval that holds even if the effect is weak, name it in `keep`."
    )
    return note * bool(doubtful)


def proportions(estimates: TableEstimates, is_bic: bool, alpha: float) -> Table:
    table = estimates.setup.table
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
    centre = "estimate" if is_bic else "mean"
    header = ["", centre, *limit_labels(alpha), "pessimistic", "optimistic"]
    return Table("Proportions", header, rows)


def mechanisms(setup: TableModels, models: np.ndarray, weights: np.ndarray) -> Table:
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


def interactions(inclusion: pd.Series) -> Table:
    inclusion = inclusion.sort_values(ascending=False, kind="stable")
    rows = [[term, f"{value:.3f}"] for term, value in inclusion.iloc[:_MOST_ROWS].items()]
    hidden = len(inclusion) - len(rows)
    note = f"Less likely terms ({hidden:,}) are not shown; see inclusion." * bool(hidden)
    return Table("Interactions", ["", "P(in)"], rows, note)


def dependence(
    taus: Mapping[str, np.ndarray], tests: Mapping[str, tuple[float, float, float]], alpha: float
) -> Table:
    """For each τ that may be negative, `tests` has P(τ > 0), its error, and the Bayes factor."""
    rows = []
    for name, draws in taus.items():
        test = ["", ""]
        if name in tests:
            above, _, factor = tests[name]
            test = [f"{above:.3f}", f"{factor:.3g}" if factor < math.inf else "very large"]
        rows.append([name, *summary_cells(draws, alpha), *test])
    header = ["", "mean", "sd", *limit_labels(alpha), "P(> 0)", "Bayes factor"]
    return Table("Dependence between levels", header, rows)
