"""From a call's arguments to checked data, a model space and a sampler."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesglm import _limits, priors
from bayesglm._core.formula.design import build_design
from bayesglm._core.response.families.family import CheckedFamily, NullFit
from bayesglm._core.response.merging import MergedRows
from bayesglm._core.response.reading import ResponseColumn
from bayesglm._core.response.specification import RegressionCall, Specification, specify
from bayesglm._core.space.layout import Layout
from bayesglm._errors import DataError, FormulaError
from bayesglm._methods.mixed import warnings
from bayesglm._methods.mixed.dispersion import DispersedProblem
from bayesglm._methods.mixed.groups import Groups, find_nests, read_groups
from bayesglm._methods.mixed.problem import Effects, MixedProblem
from bayesglm._methods.mixed.terms import MixedFormula, read_selection
from bayesglm._prior_forms import form_of


@dataclass(frozen=True, kw_only=True)
class MixedSetup(Specification):
    """The kernels keep any thresholds apart, so the coefficients include no further parameter."""

    family: CheckedFamily
    groups: list[Groups]
    prior: Any
    re_prior: priors.half_cauchy


def prepare(call: RegressionCall, re_prior: priors.half_cauchy) -> tuple[MixedSetup, MixedProblem]:
    parsed, notes = call.parsed(), call.notes
    design = build_design(parsed, call.sources, call.per_row, call.missing, notes)
    whole = MixedFormula.of(parsed, (v for v, coding in design.encoder.codings.items() if coding))
    selection = read_selection(whole, call.keep, call.select, call.models)
    family, response = call.family.read(ResponseColumn(design, call.family.link, notes))
    groups = read_groups(whole, design.rows, response.count, notes)
    warnings.check_groups(groups, design.rows, response, family, notes)

    weight = np.where(response.count > 0, response.weight * response.frequency, 0)
    rows = family.rows(np.zeros((len(weight), 0)), response)
    null = family.null_fit(rows, parsed.intercept)
    level, parameters = null.levels[0], null.parameters(family)
    information = family.working_weights(response.offset + level, parameters)
    thresholds = parameters if family.absorbs_intercept else np.zeros(0)
    if len(thresholds):
        level, thresholds = level - thresholds.mean(), thresholds - thresholds.mean()
    # A stretch of all parameters must take in the whole intercept, but σ needs a centred response.
    shift = level if family.quadratic else 0
    widths = Counter(column.term for own in groups for column in own.columns)
    shared, columns = specify(
        replace(call, family=family),
        design=design,
        response=response,
        selection=selection,
        raw=design.rows.matrix.values.T,
        weight=np.maximum(weight * information, 1e-100),
        null=NullFit(np.array([shift])),
        random_widths=[widths[term] for term in range(len(parsed.terms), len(whole.terms))],
    )
    if not len(columns) and not groups:
        raise FormulaError(f"{call.formula!r} leaves no coefficient to estimate.")
    setup = MixedSetup(**vars(shared), groups=groups, prior=call.prior, re_prior=re_prior)
    effects, form = _effects(setup), form_of(call.prior, setup.observations)
    nests = find_nests([own.codes for own in effects])
    _check_size(effects, nests, len(columns))
    problem = MixedProblem(
        layout=setup.space.layout,
        fixed_layout=_fixed_layout(setup),
        family=setup.family,
        columns=columns,
        y=response.y,
        weight=weight,
        offset=response.offset + shift,
        level=level - shift,
        thresholds=thresholds,
        observations=setup.observations,
        flat=setup.flat,
        products=setup.products,
        precision=setup.precision(form),
        g_prior=form.g,
        scaled=family.has_scale and form.conjugate,
        effects=effects,
        nests=nests,
        re_prior=re_prior,
    )
    if isinstance(rows, MergedRows) and rows.free_dispersion and not family.quadratic:
        rest = replace(rows.subset(np.zeros(0, int)), within=0)
        start = float(np.exp(max(null.log_dispersion, family.least_start(rows))))
        problem = DispersedProblem(**vars(problem), rest=rest, start=start)
    return setup, problem


def _fixed_layout(setup: MixedSetup) -> Layout:
    space, whole = setup.space, setup.space.layout
    count = sum(term < len(setup.design.encoder.formula.terms) for term in space.free)
    start = whole.start[: count + 1]
    by_size, by_term = whole.size_prior[: count + 1], whole.term_prior[:count]
    return Layout(start, whole.parents[:count], by_size, by_term, whole.max_columns, None)


def _effects(setup: MixedSetup) -> list[Effects]:
    """The kernels want one grouping at least, so a model with none gets one with no columns."""
    place = {term: position for position, term in enumerate(setup.space.free)}
    found = [
        Effects(
            design=own.design(setup.design.rows),
            codes=own.codes,
            block=np.array([column.block for column in own.columns], np.intc),
            terms=np.array([place.get(column.term, -1) for column in own.columns], np.intc),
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
