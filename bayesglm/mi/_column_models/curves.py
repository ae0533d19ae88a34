"""A curved term in a numeric predictor."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayesglm._core.formula.expressions import quote
from bayesglm.mi._coding import without_codes
from bayesglm.mi._column_models.scales import IDENTITY, Transform


@dataclass(frozen=True)
class Curve:
    """What a natural cubic spline adds to a straight line; with two `knots`, what a parabola adds.

    Both are straight beyond the outer knots. `mixing` makes the columns uncorrelated, with sd 1.
    """

    name: str
    transform: Transform
    codes: np.ndarray
    knots: np.ndarray
    mixing: np.ndarray

    @classmethod
    def of(
        cls, name: str, transform: Transform, codes: np.ndarray, real: np.ndarray, width: int
    ) -> Self:
        """With at most `width` columns, and knots at the quantiles of the `real` amounts."""
        t = transform.forward(real)
        knots = np.unique(np.quantile(t, np.linspace(0, 1, width + 2 if width > 1 else 2)))
        root = np.linalg.qr(_basis(t, knots), mode="r") / len(real) ** 0.5
        return cls(name, transform, codes, knots, mixing=np.linalg.pinv(root, 1e-9)[:, 2:])

    @property
    def width(self) -> int:
        return self.mixing.shape[1]

    @property
    def label(self) -> str:
        inner = quote(self.name) if self.transform == IDENTITY else f"log({quote(self.name)})"
        return f"I({inner}^2)" if len(self.knots) == 2 else f"ns({inner}, {self.width + 1})"

    def columns(self, values: np.ndarray) -> np.ndarray:
        """Zeros for a blank or a special code."""
        t = self.transform.forward(without_codes(values, self.codes))
        found = _basis(t, self.knots) @ self.mixing
        found[np.isnan(t)] = 0
        return found


def _basis(t: np.ndarray, knots: np.ndarray) -> np.ndarray:
    low, span = knots[0], knots[-1] - knots[0]
    at, knots = (t - low) / span, (knots[:-1, None] - low) / span
    inside = at.clip(0, 1)
    if len(knots) == 1:
        return np.array([np.ones(len(at)), at, inside * (2 * at - inside)]).T
    past = np.maximum(inside - knots, 0)
    cubics = past * past * (past + 3 * (at - inside)) / (1 - knots)
    return np.vstack([np.ones(len(at)), at, cubics[:-1] - cubics[-1]]).T
