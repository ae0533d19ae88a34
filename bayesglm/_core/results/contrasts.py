"""Reading a linear function of named coefficients."""

import ast
import math
import numbers
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesglm._errors import DataError, FormulaError, listing, suggestion

_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?"
_NOT_LINEAR = "It must be linear, as in 'a - 2*b' or '(a + b)/2 - c'."


class LinearFunction(NamedTuple):
    name: str
    weights: np.ndarray
    constant: float = 0


def read_contrast(given: Any, names: list[str]) -> LinearFunction:
    if isinstance(given, str):
        *weights, constant = _parsed(given, names)
        return LinearFunction(given.strip(), np.array(weights), constant)
    if isinstance(given, Mapping | pd.Series):
        given = dict(given.items())
        for name in given.keys() - set(names):
            raise _unknown(str(name), names)
        given = [given.get(name, 0) for name in names]
    values = np.ravel(np.array(given, object))
    if len(values) != len(names) or not all(
        isinstance(own, numbers.Real) and math.isfinite(own) for own in values
    ):
        wanted = f"text such as 'a - 2*b', or a finite weight for each of {listing(names)}"
        raise DataError(f"A contrast is {wanted}.")
    parts = (f"{own:+g}*{name}" for own, name in zip(values, names, strict=True) if own)
    text = re.sub(r"(^| )([+-])(1\*)?", r" \2 ", " ".join(parts)).removeprefix(" + ").strip()
    return LinearFunction(text or "0", values.astype(float))


def _unknown(name: str, names: list[str]) -> FormulaError:
    return FormulaError(
        f"{name!r} is not a coefficient.{suggestion(name, names)} They are {listing(names, 12)}."
    )


def _parsed(text: str, names: list[str]) -> np.ndarray:
    """The weights, and then the constant. Names hold operators, so they are picked out first."""
    order = sorted(range(len(names)), key=lambda at: -len(names[at]))
    rest, tokens = text.strip(), []
    while rest:
        spelt = ((at, _after(names[at], rest)) for at in order)
        at, after = next(((at, after) for at, after in spelt if after is not None), (0, None))
        if after is not None:
            tokens.append(f"b{at}")
        elif match := re.match(rf"{_NUMBER}(?![\w.])|==?|[-+*/()]", rest):
            tokens.append(match[0] if match[0] != "=" else "==")
            after = rest[match.end() :]
        elif rest[0] in "^<>,":
            raise FormulaError(f"Cannot read the contrast {text!r}. {_NOT_LINEAR}")
        else:
            raise _unknown(re.split(r"\s[-+*/=]|$", rest)[0].strip("` "), names)
        rest = after.lstrip()
    try:
        with np.errstate(all="ignore"):
            found = _weights(ast.parse(" ".join(tokens), mode="eval").body, len(names))
    except (SyntaxError, RecursionError, OverflowError):
        raise FormulaError(f"Cannot read the contrast {text!r}. {_NOT_LINEAR}") from None
    if not np.isfinite(found).all():
        raise FormulaError(f"The contrast {text!r} has a weight that is not finite.")
    return found


def _after(name: str, text: str) -> str | None:
    """What follows the name, if the text begins with it, in backticks or with other spacing."""
    if text.removeprefix("`")[:1] != name.strip()[:1]:
        return None
    spelling = r"\s*".join(map(re.escape, re.findall(r"\w+|\S", name)))
    match = re.match(rf"`{spelling}`|{spelling}(?![\w.:\[(])", text)
    return text[match.end() :] if match else None


def _weights(node: ast.expr, count: int) -> np.ndarray:
    match node:
        case ast.Name(name):
            return np.eye(1, count + 1, int(name[1:]))[0]
        case ast.Constant(value):
            return np.eye(1, count + 1, count)[0] * float(str(value))
        case ast.UnaryOp(op, operand):
            return _weights(operand, count) * (-1 if isinstance(op, ast.USub) else 1)
        case ast.Compare(left, [_], [right]) | ast.BinOp(left, ast.Sub(), right):
            return _weights(left, count) - _weights(right, count)
        case ast.BinOp(left, op, right):
            a, b = _weights(left, count), _weights(right, count)
            if isinstance(op, ast.Add):
                return a + b
            if not b[:-1].any():
                return a / b[-1] if isinstance(op, ast.Div) else a * b[-1]
            if isinstance(op, ast.Mult) and not a[:-1].any():
                return a[-1] * b
    raise SyntaxError
