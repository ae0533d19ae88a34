"""Designs and results that are refused, or that warn."""

import itertools

import numpy as np

from bayesglm._core.formula.design import Rows
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.reading import Response
from bayesglm._errors import DataError, DataWarning, Notes, PriorWarning, listing
from bayesglm._methods.mixed.groups import Groups, lies_within
from bayesglm._methods.mixed.problem import MixedProblem

# With so few groups, the posterior of a variance has no finite variance of its own.
_FEW_GROUPS = 3
_FAR_FROM_ZERO = 5
# In residual standard deviations, and on the scale of a link.
_HUGE_RELATIVE_SD, _HUGE_SD = 1e5, 30


def check_groups(
    groups: list[Groups], rows: Rows, response: Response, family: Family, notes: Notes
) -> None:
    used = response.count > 0
    for own in groups:
        _check_grouping(own, own.design(rows)[:, used], response, family, notes)
    for first, second in itertools.combinations(groups, 2):
        shared = {c.name for c in first.columns} & {c.name for c in second.columns}
        if (
            shared
            and len(first.known) == len(second.known)
            and lies_within(first.codes, second.codes)
        ):
            notes.warn(
                DataWarning,
                f"{first.term.label!r} and {second.term.label!r} make the same groups, so the data "
                "cannot tell their effects apart.",
            )


def _check_grouping(
    own: Groups, design: np.ndarray, response: Response, family: Family, notes: Notes
) -> None:
    used = response.count > 0
    label, codes, count = own.term.label, own.codes[used], response.count[used]
    sizes = np.bincount(codes, count)
    if (seen := np.count_nonzero(sizes)) < 2:
        raise DataError(
            f"{label!r} has only one group, so nothing can vary by it. Drop its random effects."
        )
    intercept = np.array([(column == 1).all() for column in design])
    if intercept.any() and not family.takes_row_effects:
        _check_replication(label, codes, response.subset(used), family)
    if seen <= _FEW_GROUPS:
        notes.warn(
            PriorWarning,
            f"{label!r} has only {seen} groups, so the prior largely decides their variance, whose "
            f"mean is unstable. Consider the fixed term factor({label}).",
        )
    elif family.dispersion_name and count.sum() <= seen * len(design):
        notes.warn(
            DataWarning,
            f"{label!r} has {seen * len(design):,} random coefficients for {count.sum():,.0f} "
            "observations, so the data can hardly tell their variances from the residual one.",
        )
    slopes = [
        (c.name, z) for c, z, flat in zip(own.columns, design, intercept, strict=True) if not flat
    ]
    if steady := [name for name, values in slopes if lies_within(codes, values)]:
        notes.warn(
            DataWarning,
            f"{listing(steady)} is constant within each group of {label!r}, so no group has a "
            "slope of its own. That effect only lets the variance between groups depend on it.",
        )
    if far := [name for name, z in slopes if abs(count @ z) > _FAR_FROM_ZERO * count.sum()]:
        notes.warn(
            PriorWarning,
            f"{listing(far)} is far from zero, where the random intercept of {label!r} is "
            "measured. The prior then counts against a random slope. Centre it, as with scale(x).",
        )


def _check_replication(label: str, codes: np.ndarray, response: Response, family: Family) -> None:
    """A random intercept is told from the noise only by differences within groups."""
    if np.bincount(codes, response.count).max() <= 1:
        raise DataError(
            f"{label!r} has one observation in each group, so its random intercept cannot be told "
            "from the observations' own noise. Drop it, or group by something coarser."
        )
    y = family.link.linear(response.y) - response.offset if family.has_scale else response.y
    # A proportion between 0 and 1 varies among its own trials.
    if lies_within(codes, y) and (family.has_scale or not ((y > 0) & (y < 1)).any()):
        raise DataError(
            f"The response never varies within a group of {label!r}, so the groups' variance has "
            "no proper posterior. Use one row for each group, and no random effect of it."
        )
    family.check_groups(label, codes, y)


def check_spreads(
    groups: list[Groups], problem: MixedProblem, values: np.ndarray, notes: Notes
) -> None:
    limit = _HUGE_RELATIVE_SD if problem.gaussian else _HUGE_SD
    huge = [
        f"{column.short_name} | {own.term.label}"
        for own, place in zip(groups, problem.places.sd, strict=False)
        for column, sd in zip(own.columns, values[:, place].T, strict=True)
        if np.quantile(sd, 0.75) > limit
    ]
    if huge:
        notes.warn(
            DataWarning,
            f"The sd of {listing(huge)} is enormous: the groups' own effects fit the response "
            "perfectly, or nearly. The prior's tail then decides the result, which is unreliable.",
        )
