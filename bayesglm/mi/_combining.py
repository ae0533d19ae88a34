"""The combining rules of Kinney (2007), chapters 1 to 3.

Every design has the variance c_u·ū + c_b·b + c_w·w̄, where b is the variance between nests and w̄
that within them. The rules write it as U(1 + r_b + r_w), with r_w signed. U is the variance that
complete, real data would give, which is ū unless the sets have another number of rows.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayesglm._errors import DataError, check_choice, check_flag, check_number

FULL = "fully_synthetic"
ONE_STAGE = ("missing", "synthetic", FULL)
TWO_STAGES = ("missing+synthetic", "nested")


def check_design(design: Any, population: Any, size_ratio: Any = None, proper: Any = True) -> None:
    check_choice("design", design, (*ONE_STAGE, *TWO_STAGES))
    check_flag("population", population)
    check_flag("proper", proper)
    if size_ratio is not None:
        check_number("size_ratio", size_ratio)
        if design != FULL:
            raise DataError(f"`size_ratio` goes with the design {FULL!r}, not {design!r}.")
    if not proper and "synthetic" not in design:
        raise DataError(f"The design {design!r} has no combining rule for proper=False.")
    if population and design == FULL:
        raise DataError(
            "There is no combining rule for fully synthetic population data. Synthesise all the "
            "columns by name, or treat the data as a sample from a super-population."
        )
    if population and design in TWO_STAGES:
        raise DataError(
            f"There is no combining rule for population data with the two-stage design {design!r}. "
            "Use one stage, or treat the data as a sample from a super-population."
        )


class Weights(NamedTuple):
    """c_u, c_b and c_w: one of each, or one for each coefficient."""

    complete: Any
    between: Any
    within: Any


class VarianceRatios(NamedTuple):
    """r_b and r_w: one of each for a test, or one for each coefficient."""

    between: np.ndarray
    within: np.ndarray

    @property
    def total(self) -> np.ndarray:
        return self.between + self.within


@dataclass(frozen=True)
class Rule:
    """For m nests of n sets. With one stage, n is 1."""

    design: str
    population: bool
    m: int
    n: int
    size_ratio: float | None = None  # A set's rows over the real data's. If unknown, 1 is taken.
    proper: bool = True  # Whether each synthetic set had its own draw of the parameters.

    def __post_init__(self) -> None:
        check_design(self.design, self.population, self.size_ratio, self.proper)
        if self.m < 2:
            raise DataError(
                f"With m = {self.m}, the variance between sets cannot be estimated. Combining "
                f"needs at least two {'nests' if self.design in TWO_STAGES else 'sets'}."
            )
        if self.design in TWO_STAGES and self.n < 2:
            remedy = " With one, the design is 'missing'." * (self.design == "nested")
            raise DataError(
                f"The design {self.design!r} needs at least two sets in each nest, to estimate the "
                f"variance within nests.{remedy}"
            )

    @property
    def scale(self) -> float:
        """U/ū."""
        return self.size_ratio or 1.0

    @property
    def subtracts_complete(self) -> bool:
        """Whether U is estimated by b − ū (Raghunathan, Reiter and Rubin 2003)."""
        return self.design == FULL and self.proper

    @property
    def complete_weight(self) -> float:
        return -1.0 if self.subtracts_complete else self.scale * (not self.population)

    @property
    def between_weight(self) -> float:
        return 1 / self.m + (self.subtracts_complete or self.design not in ("synthetic", FULL))

    @property
    def within_weight(self) -> float:
        return (self.design == "nested") - (self.design in TWO_STAGES) / self.n

    def weights(self, between: Any, within: Any) -> tuple[Weights, np.ndarray]:
        """Those to use at these b/ū and w̄/ū; and where the design's own give no positive variance.

        A two-stage rule then loses its negative term, as Reiter (2008) proposes. A fully synthetic
        variance is never less than U + b/m, which holds for any sets that are drawn independently.
        """
        own = Weights(self.complete_weight, self.between_weight, self.within_weight)
        total = np.asarray(own.complete + own.between * between + own.within * within)
        negative = total <= 0
        if self.subtracts_complete:
            spare, unfit = Weights(self.scale, 1 / self.m, 0.0), between - 1 < self.scale
        else:
            spare, unfit = own._replace(within=0.0), negative
        return Weights(*(np.where(unfit, *pair) for pair in zip(spare, own, strict=True))), negative

    def ratios(self, between: Any, within: Any) -> tuple[VarianceRatios, np.ndarray]:
        """As `weights`, for sample data."""
        used, negative = self.weights(between, within)
        first = (used.complete - self.scale + used.between * between) / self.scale
        return VarianceRatios(np.asarray(first), np.asarray(used.within * within)), negative

    def _freedom(self, k: int) -> tuple[float, float]:
        return k * (self.m - 1), k * self.m * (self.n - 1) or math.inf

    def _satterthwaite(self, r: VarianceRatios, k: int) -> np.ndarray:
        between, within = self._freedom(k)
        with np.errstate(divide="ignore"):
            return (1 + r.total) ** 2 / (r.between**2 / between + r.within**2 / within)

    def scalar_df(self, r: VarianceRatios, complete: float) -> np.ndarray:
        return _with_few_rows(self._satterthwaite(r, 1), r, complete)

    def test_df(self, r: VarianceRatios, k: int, complete: float) -> float:
        """The denominator's, for a test of k components."""
        between, within = self._freedom(k)
        if not (r.between or r.within):
            return complete
        if min(between, within) <= 4:
            large = self._satterthwaite(r, k) * ((1 + 1 / k) / 2 if self.design == "missing" else 1)
            return float(_with_few_rows(large, r, complete))
        # The mean and variance of 1 + r_b + r_w, over the posterior of the true ratios.
        means = [part / (1 - 2 / df) for part, df in zip(r, (between, within), strict=True)]
        spread = means[0] ** 2 / (between - 4) + means[1] ** 2 / (within - 4)
        if self.design == "missing" and (small := _reiter_df(means[0], between, complete)):
            return small
        return float(_with_few_rows(4 + (1 + sum(means)) ** 2 / spread, r, complete))

    def fractions(self, r: VarianceRatios, df: Any) -> tuple[np.ndarray, np.ndarray]:
        """Of information lost in all, and in the first stage (sections 2.4 and 2.6.4)."""
        total = _fraction(r.total, df) * ((r.between != 0) | (r.within != 0))
        if self.design in ONE_STAGE:
            return total, total
        noise = self.between_weight * r.within / self.within_weight / self.n
        first = np.maximum(r.between - noise, 0)
        first_df = self._satterthwaite(VarianceRatios(first, 0 * first), 1)
        return total, np.minimum(_fraction(first, first_df), total)


def _fraction(ratio: np.ndarray, df: Any) -> np.ndarray:
    return np.clip((ratio + 2 / (df + 3)) / (1 + ratio), 0, 1)


def _with_few_rows(df: np.ndarray, r: VarianceRatios, complete: float) -> np.ndarray:
    """Barnard and Rubin (1999). Sets that agree get the complete data's degrees of freedom."""
    if complete == math.inf:
        return df
    observed = complete * (complete + 1) / (complete + 3) / (1 + np.maximum(r.total, 0))
    return np.where(np.isinf(df), complete, 1 / (1 / df + 1 / observed))


def _reiter_df(a: float, t: float, complete: float) -> float | None:
    """Reiter (2007), or None where it does not apply."""
    if complete == math.inf:
        return None
    star = complete * (complete + 1) / (complete + 3)
    u, w = star - 2 * (1 + a), star - 4 * (1 + a)
    if w <= 0:
        return None
    terms = u / ((1 + a) ** 2 * w) + 8 * u / ((1 + a) * w**2) + 4 / ((1 + a) * w)
    terms += 4 / (u * w) + 16 * u / w**3 + 8 / w**2
    return float(4 + 1 / (1 / w + a**2 / (t - 4) * terms))
