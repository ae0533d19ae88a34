"""The ways in which other columns may determine a column: an equation, bands, or a look-up."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from bayesglm._core.formula.expressions import quote
from bayesglm.mi._coding import Values, rounded, without_codes


@dataclass(frozen=True)
class Relation:
    column: str  # The derived one.
    inputs: tuple[str, ...]
    codes: Values  # The special codes of the column and of its inputs.

    def amounts(self, values: Values, name: str) -> np.ndarray:
        return without_codes(values[name], self.codes[name])

    def compute(self, values: Values) -> np.ndarray:
        """The column as it would be stored, or NaN where the inputs do not settle it."""
        raise NotImplementedError

    def holds(self, values: Values) -> np.ndarray:
        """By row, whether the column has the computed value, or the inputs do not settle it."""
        computed = self.compute(values)
        return np.isnan(computed) | (computed == values[self.column])

    def contradicts(self, values: Values) -> np.ndarray:
        """Where it fails by more than the observed rows leave open."""
        return ~self.holds(values)

    @property
    def linear(self) -> bool:
        """Whether a regression on the inputs already holds all that the column could add."""
        return False

    @property
    def text(self) -> str:
        """For `Imputations.models`. It has no real value in it, beyond its constants."""
        return f"{quote(self.column)} = a recode of {quote(self.inputs[0])}"


class Relations(tuple[Relation, ...]):
    """At most one for each derived column, with those of its inputs before it."""

    def of(self, name: str) -> Relation | None:
        return next((relation for relation in self if relation.column == name), None)

    def after(self, names: Iterable[str]) -> "Relations":
        """Those that these columns enter, directly or through others."""
        moved, found = set(names), []
        for relation in self:
            if not moved.isdisjoint(relation.inputs):
                moved.add(relation.column)
                found.append(relation)
        return Relations(found)

    def groups(self) -> list["Relations"]:
        """Split into sets that share no column. Seeded draws depend on the order within each."""
        found: list[Relations] = []
        for relation in self:
            joined = [own for g in found if not g.columns.isdisjoint(relation.codes) for own in g]
            found = [group for group in found if group.columns.isdisjoint(relation.codes)]
            found.append(Relations([*joined, relation]))
        return found

    @property
    def derived(self) -> list[str]:
        return [relation.column for relation in self]

    @property
    def columns(self) -> set[str]:
        return {name for relation in self for name in (relation.column, *relation.inputs)}


@dataclass(frozen=True)
class Bands(Relation):
    """The column has the value `outputs[i]` from `edges[i - 1]` up to just below `edges[i]`.

    `gaps` has the observed values on each side of an edge, between which the true one lies.
    """

    edges: np.ndarray
    gaps: np.ndarray
    outputs: np.ndarray

    def compute(self, values: Values) -> np.ndarray:
        x = self.amounts(values, self.inputs[0])
        return np.where(np.isnan(x), np.nan, self.outputs[np.searchsorted(self.edges, x, "right")])

    def contradicts(self, values: Values) -> np.ndarray:
        x = values[self.inputs[0]][:, None]
        return ~self.holds(values) & ~((self.gaps[0] < x) & (x < self.gaps[1])).any(axis=1)


@dataclass(frozen=True)
class Recode(Relation):
    """The column has one of the `outputs` for each of the sorted `keys`."""

    keys: np.ndarray
    outputs: np.ndarray

    def compute(self, values: Values) -> np.ndarray:
        x = self.amounts(values, self.inputs[0])
        at = np.searchsorted(self.keys, x).clip(max=len(self.keys) - 1)
        return np.where(self.keys[at] == x, self.outputs[at], np.nan)


class Power(NamedTuple):
    """A power of the sum of some columns; or with a `shift`, the logarithm of their sum plus it."""

    names: tuple[str, ...]
    exponent: float = 1
    shift: float | None = None

    def of(self, values: Values) -> np.ndarray:
        total = sum((values[name] for name in self.names[1:]), values[self.names[0]])
        return total**self.exponent if self.shift is None else np.log(total + self.shift)

    @property
    def text(self) -> str:
        """Without the exponent's sign."""
        inner = " + ".join(map(quote, self.names))
        if self.shift is not None:
            return f"log({inner} + {self.shift:g})" if self.shift else f"log({inner})"
        inner = f"({inner})" if len(self.names) > 1 else inner
        return inner if abs(self.exponent) == 1 else f"{inner}^{abs(self.exponent):g}"


class Extreme(NamedTuple):
    """The largest or the least of some columns, and of a `limit` if there is one."""

    names: tuple[str, ...]
    is_largest: bool
    limit: float | None
    exponent: float = 1

    def of(self, values: Values) -> np.ndarray:
        choose = np.maximum if self.is_largest else np.minimum
        found = functools.reduce(choose, (values[name] for name in self.names))
        return found if self.limit is None else choose(found, self.limit)

    @property
    def text(self) -> str:
        parts = [*map(quote, self.names), *([] if self.limit is None else [f"{self.limit:g}"])]
        return f"{'pmax' if self.is_largest else 'pmin'}({', '.join(parts)})"


Product = tuple[Power | Extreme, ...]


def multiply(product: Product, values: Values) -> np.ndarray:
    """NaN where it is undefined."""
    with np.errstate(all="ignore"):
        found = functools.reduce(np.multiply, (power.of(values) for power in product))
    return np.where(np.isfinite(found), found, np.nan)


@dataclass(frozen=True)
class Equation(Relation):
    """A constant plus multiples of products, rounded to the `unit`."""

    constant: float
    terms: tuple[tuple[float, Product], ...]
    unit: float
    tolerance: float = 0  # Real rows meet it within this.
    blur: float = 0  # How far the result may be from the stored value, if that was rounded.

    def exact(self, values: Values) -> np.ndarray:
        own = {name: self.amounts(values, name) for name in self.inputs}
        parts = [coef * multiply(product, own) for coef, product in self.terms]
        return sum(parts[1:], parts[0]) + self.constant

    def compute(self, values: Values) -> np.ndarray:
        exact = self.exact(values)
        stored = rounded(exact, self.unit)
        is_near = np.abs(stored - exact) <= self.tolerance
        return stored if self.blur else np.where(is_near, stored, exact)

    def holds(self, values: Values) -> np.ndarray:
        stored = values[self.column]
        # Rounding down has no ties: 28.80 never gives 28.79.
        if self._is_directed and self.tolerance < 1.01 * self.blur:
            return np.abs(self.compute(values) - stored) < self.blur
        return np.abs(self.exact(values) - stored) <= self.tolerance + 1e-12 * np.abs(stored)

    @property
    def _is_directed(self) -> bool:
        """Rounding down, or up, shows as a constant of half a unit."""
        return bool(self.blur) and abs(abs(self.constant) / self.unit - 0.5) < 0.1

    @property
    def linear(self) -> bool:
        return all(product == (Power(product[0].names[:1]),) for _, product in self.terms)

    @property
    def text(self) -> str:
        directed = self._is_directed
        terms = [*self.terms, *[(self.constant, ())] * bool(self.constant and not directed)]
        terms.sort(key=lambda term: term[0] < 0)
        right = " ".join(_term_text(coef, product) for coef, product in terms).removeprefix("+ ")
        way = ("down " if self.constant < 0 else "up ") if directed else ""
        rounding = f", rounded {way}to {self.unit:g}" if self.blur else ""
        return f"{quote(self.column)} = {right}{rounding}"


def _term_text(coef: float, product: Product) -> str:
    above = [power.text for power in product if power.exponent > 0]
    below = [power.text for power in product if power.exponent < 0]
    share = Fraction(abs(coef)).limit_denominator(1000)
    if product and share.numerator == 1 and float(share) == abs(coef):
        below += [str(share.denominator)] * (share != 1)
    else:
        above.insert(0, f"{abs(coef):.6g}")
    return ("+ " if coef > 0 else "- ") + "/".join(["*".join(above) or "1", *below])
