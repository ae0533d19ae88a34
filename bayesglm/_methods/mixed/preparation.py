"""From a call's arguments to checked data, a model space and a sampler."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import _limits, priors
from bayesglm._core.formula.design import Design, build_design
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.families.ordinal import Categories
from bayesglm._core.response.merging import merge_rows, null_fit
from bayesglm._core.response.reading import Response, read_response
from bayesglm._core.response.specification import (
    PER_ROW,
    Given,
    Specification,
    read_with_response,
    specify,
)
from bayesglm._core.space.layout import Layout
from bayesglm._errors import DataError, FormulaError, Notes
from bayesglm._methods.mixed import warnings
from bayesglm._methods.mixed.groups import Groups, find_nests, read_groups
from bayesglm._methods.mixed.problem import Effects, MixedProblem
from bayesglm._methods.mixed.terms import MixedFormula, read_selection
from bayesglm._prior_forms import form_of


@dataclass(frozen=True)
class MixedSetup(Specification):
    """An ordinal response's `y` numbers its `categories` from 0."""

    groups: list[Groups]
    categories: Categories | None
    prior: Any
    re_prior: priors.half_cauchy


def prepare(
    formula: str,
    sources: Sources,
    family: Family,
    *,
    choice: tuple[Any, Any, Any],
    chosen_priors: tuple[Any, priors.half_cauchy, Any],
    extras: tuple[Any, Any, Any, Any],
    missing: str,
    notes: Notes,
) -> tuple[MixedSetup, MixedProblem]:
    """`choice` is keep, select and models; the priors are of β, the effects and the models."""
    prior, re_prior, model_prior = chosen_priors
    per_row = dict(zip(PER_ROW, extras, strict=True))
    parsed = read_with_response(formula, sources, per_row)
    design = build_design(parsed, sources, per_row, missing, notes)
    whole = MixedFormula.of(parsed, (v for v, coding in design.encoder.codings.items() if coding))
    selection = read_selection(whole, *choice)
    categories, response = _read_outcome(design, family, notes)
    groups = read_groups(whole, design.rows, response.count, notes)
    warnings.check_groups(groups, design.rows, response, family, notes)

    weight = np.where(response.count > 0, response.weight * response.frequency, 0)
    level, thresholds, information = _null_fit(response, family, categories, parsed.intercept)
    widths = Counter(column.term for own in groups for column in own.columns)
    random_widths = [widths[term] for term in range(len(parsed.terms), len(whole.terms))]
    given = Given(design, family, response, per_row, selection, model_prior, prior, random_widths)
    # A stretch of all parameters must take in the whole intercept, but σ needs a centred response.
    shift = level if family.name == "gaussian" else 0
    raw, working = design.rows.matrix.values.T, np.maximum(weight * information, 1e-100)
    shared, columns = specify(given, raw, working, shift, notes)
    if not len(columns) and not groups:
        raise FormulaError(f"{formula!r} leaves no coefficient to estimate.")
    setup = MixedSetup(
        **vars(shared), groups=groups, categories=categories, prior=prior, re_prior=re_prior
    )
    effects = _effects(setup)
    nests = find_nests([own.codes for own in effects])
    _check_size(effects, nests, len(columns))
    form = form_of(prior, setup.observations)
    problem = MixedProblem(
        setup.space.layout,
        _fixed_layout(setup),
        family.link if family.name == "ordinal" else family.kernel,
        columns,
        response.y,
        weight,
        response.offset + shift,
        level - shift,
        thresholds,
        setup.observations,
        setup.flat,
        setup.products,
        setup.precision(form),
        form.g,
        family.name == "gaussian" and form.conjugate,
        effects,
        nests,
        re_prior,
    )
    return setup, problem


def _read_outcome(
    design: Design, family: Family, notes: Notes
) -> tuple[Categories | None, Response]:
    if family.name != "ordinal":
        return None, read_response(design, family, notes)
    formula, size = design.encoder.formula, len(design.rows.offset)
    if "weights" in design.rows.extras:
        raise DataError("An ordinal response takes no `weights`. For counts, use `freq_weights`.")
    if not formula.intercept:
        raise FormulaError("An ordinal model's thresholds are its intercepts, so they must stay.")
    assert formula.response
    # Which categories occur depends on the rows' frequencies, so those are read first.
    response = read_response(replace(design, response=pd.Series(np.ones(size))), family, notes)
    name = f"The response {formula.response.label!r}"
    categories, codes = Categories.read(design.response, name, family, response.count, notes)
    return categories, replace(response, y=codes.astype(float))


def _null_fit(
    response: Response, family: Family, categories: Categories | None, intercept: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """The intercept, the thresholds about their mean, and W₀ at a weight of one."""
    if categories:
        thresholds, information = categories.null_fit(response)
        return -thresholds.mean(), thresholds - thresholds.mean(), information
    rows = merge_rows(np.zeros((len(response.y), 0)), response, family)
    level, _ = null_fit(rows, family, intercept)
    return level, np.zeros(0), family.working_weights(response.offset + level, 1)


def _fixed_layout(setup: MixedSetup) -> Layout:
    space, whole = setup.space, setup.space.layout
    count = sum(term < len(setup.design.encoder.formula.terms) for term in space.free)
    start = whole.start[: count + 1]
    prior = whole.size_prior[: count + 1], whole.term_prior[:count]
    return Layout(start, whole.parents[:count], *prior, whole.max_columns, None)


def _effects(setup: MixedSetup) -> list[Effects]:
    """The kernels want one grouping at least, so a model with none gets one with no columns."""
    place = {term: position for position, term in enumerate(setup.space.free)}
    found = [
        Effects(
            own.design(setup.design.rows),
            own.codes,
            np.array([column.block for column in own.columns], np.intc),
            np.array([place.get(column.term, -1) for column in own.columns], np.intc),
        )
        for own in setup.groups
    ]
    size, nothing = len(setup.response.y), np.zeros(0, np.intc)
    return found or [Effects(np.zeros((0, size)), np.zeros(size, np.intc), nothing, nothing)]


def _check_size(effects: list[Effects], nests: list[list[int]], fixed: int) -> None:
    widths = [sum(effects[at].q for at in nest) for nest in nests]
    sums = sum(
        effects[nest[0]].groups * width * (2 * width + 2 * fixed + 8)
        for nest, width in zip(nests, widths, strict=True)
    )
    if sums > _limits.GROUP_SUMS:
        raise DataError(
            f"These groups and columns need {sums:,} sums, and the limit is {_limits.GROUP_SUMS:,}."
            " Use fewer fixed or random coefficients."
        )
