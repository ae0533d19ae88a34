"""A formula with changes, in which `.` stands for a side of the earlier one, as in R's update."""

import re
from collections.abc import Container, Iterator
from dataclasses import replace

from bayesglm import _limits
from bayesglm._core.formula.expressions import hide_quoted, show
from bayesglm._core.formula.parser import Formula, RandomEffects, parse_formula, split_sides
from bayesglm._core.formula.parts import split_parts
from bayesglm._core.formula.syntax import WORD
from bayesglm._core.formula.tokens import Token, tokenize
from bayesglm._errors import FormulaError, listing

_DOT = re.compile(rf"(?<!{WORD})\.(?!{WORD})")


def revised(earlier: Formula, change: str, known: Container[str]) -> str:
    """The new formula's text, term by term. `known` has the names of the data."""
    if not isinstance(change, str):
        raise FormulaError(
            f"A change of formula is text such as '. ~ . + z', not a {type(change).__name__}. "
            "Give other changes by name, as in update(data=...)."
        )
    try:
        left, right = split_sides(hide_quoted(change))
        sides = split_parts(right, earlier.second, ".") if earlier.second else (right,)
        first, *second = (list(_summands(tokenize(side))) for side in sides)
        starts = split_parts(right, earlier.second) if earlier.second else sides
        dotted = any(token.text == "." for side in starts for token in tokenize(side))
    except SyntaxError as error:
        raise FormulaError(f"Cannot read the formula {change!r}. {error}") from None
    response = hide_quoted(earlier.response.source) if earlier.response else ""
    left = show(_DOT.sub(lambda _: response, left.strip() or "."))
    if not dotted:
        return f"{left} ~ {show(right).strip()}".strip()
    formula = _revised_part(earlier.parts[0], first, known)
    if earlier.second:
        formula = formula.joined(earlier.second, _revised_part(earlier.parts[1], second[0], known))
    return f"{left} {spelt_out(formula)}".strip()


def _revised_part(
    earlier: Formula, summands: list[tuple[str, list[str]]], known: Container[str]
) -> Formula:
    if not any("." in words for _, words in summands):
        earlier = Formula((), True, (), (), (), ())
    terms = f"({' + '.join(term.source for term in earlier.terms) or 'NULL'})"
    fixed, random, offsets = [str(int(earlier.intercept))], [*earlier.random], [*earlier.offsets]
    for sign, words in summands:
        text = " ".join(terms if word == "." else show(word) for word in words)
        own = parse_formula(text, known, None, _limits.GRAPH_TERMS)
        if own.random:
            random = _with_random(random, own.random[0], sign)
        elif own.offsets and sign == "-":
            offsets = [offset for offset in offsets if offset not in own.offsets]
        else:
            fixed.append(f"{sign} {text}")
    parsed = parse_formula(" ".join(fixed), known, None, _limits.GRAPH_TERMS)
    kept = tuple(dict.fromkeys([*offsets, *parsed.offsets]))
    return replace(parsed, offsets=kept, random=tuple(random))


def spelt_out(formula: Formula) -> str:
    """With each term written, and no `.` or subtraction."""
    return " + ".join([formula.with_terms(formula.terms), *map(_random_text, formula.random)])


def _random_text(part: RandomEffects) -> str:
    effects = " + ".join(
        [str(int(part.effects.intercept)), *(term.source for term in part.effects.terms)]
    )
    groups = " + ".join(term.source for term in part.groups)
    return f"({effects} {'|' if part.correlated else '||'} {groups})"


def _with_random(parts: list[RandomEffects], part: RandomEffects, sign: str) -> list[RandomEffects]:
    others = [own for own in parts if _random_text(own) != _random_text(part)]
    if sign == "+":
        return parts if others != parts else [*parts, part]
    if others == parts:
        raise FormulaError(
            f"Cannot subtract {_random_text(part)}: a bracket goes whole, and the formula has "
            f"{listing(map(_random_text, parts)) or 'none'}. Subtract one, and add what remains."
        )
    return others


def _summands(tokens: list[Token]) -> Iterator[tuple[str, list[str]]]:
    """What lies between the signs that are in no bracket, each with its sign."""
    sign, words, depth = "+", [], 0
    for token in tokens:
        depth += (token.symbol == "(") - (token.symbol == ")")
        if depth or token.symbol not in ("+", "-"):
            words.append(token.brackets[:1] + token.text + token.brackets[1:])
        elif words:
            yield sign, words
            sign, words = token.symbol, []
        else:
            sign = "+" if sign == token.symbol else "-"
    yield sign, words
