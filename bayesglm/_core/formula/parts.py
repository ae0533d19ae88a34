"""A formula's second part, whose terms make a linear predictor of their own.

They follow a bar, as in `y ~ a | c`, or stand within the part's name, as in `y ~ a + zero(c)`.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from bayesglm._core.formula.expressions import Variable, hide_quoted
from bayesglm._core.formula.syntax import WORD
from bayesglm._errors import FormulaError


@dataclass(frozen=True)
class Part:
    """Only one that stands `after_bar` may be written so."""

    name: str
    after_bar: bool
    intercept: bool = True
    offsets: tuple[Variable, ...] = ()

    def is_named_in(self, text: str) -> bool:
        return bool(re.search(rf"(?<!{WORD}){self.name}\s*\(", text))


ZERO, DISPERSION = Part("zero", after_bar=True), Part("dispersion", after_bar=False)


def within(part: str, text: str) -> str:
    """The label of a term or a column in a part. The first part has no name."""
    return f"{part}({text})" if part else text


def split_parts(right: str, part: Part, unbarred: str = "1") -> tuple[str, str]:
    """Each part's terms, from a right side whose quoted pieces are hidden and whose brackets match.

    With no bar, the second part starts from the terms `unbarred`.
    """
    outline, bars = _outline(right), bars_in(right) * part.after_bar
    if len(bars) > 1:
        raise SyntaxError("It has more than one '|'. If one means 'or', write I(a | b).")
    second, end = (right[bars[0] + 1 :], bars[0]) if bars else (unbarred, len(right))
    named = rf"(?P<sign>^|[+-])\s*{part.name}\s*(?P<terms>\(_*\))\s*(?=$|[+-])"
    first, at = "", 0
    for match in re.finditer(named, outline[:end]):
        first, at = first + right[at : match.start()], match.end()
        second += f" {match['sign'] or '+'} {right[slice(*match.span('terms'))]}"
    first += right[at:end]
    if part.is_named_in(first + " " + second):
        raise SyntaxError(f"{part.name}() is added on its own, as in x + {part.name}(a*b).")
    return first if first.strip() or not at else "1", second


def bars_in(text: str) -> list[int]:
    """The places of those that are in no bracket."""
    return [match.start() for match in re.finditer(r"(?<!\|)\|(?!\|)", _outline(text))]


def _outline(text: str) -> str:
    """With all that lies within brackets blanked out."""
    depth, kept = 0, []
    for letter in text:
        depth -= letter in ")]}"
        kept.append("_" if depth else letter)
        depth += letter in "([{"
    return "".join(kept)


def names_dispersion(formula: Any, scope: Mapping[str, Any]) -> bool:
    """Whether a formula has a dispersion part, and not a function of the caller's of that name."""
    named = isinstance(formula, str) and DISPERSION.is_named_in(hide_quoted(formula))
    return named and not callable(scope.get(DISPERSION.name))


def with_dispersion(formula: Any, dispersion: Any) -> Any:
    """The formula that also has the terms of the argument `dispersion`."""
    if dispersion is None or not isinstance(formula, str):
        return formula
    if not (
        isinstance(dispersion, str) and (terms := dispersion.strip().removeprefix("~").strip())
    ):
        raise FormulaError(
            f"`dispersion` takes terms as text, such as 'z + f', not {dispersion!r}."
        )
    return f"{formula} + {within(DISPERSION.name, terms)}"
