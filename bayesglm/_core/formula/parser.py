"""From a formula's text to its terms, by formulaic's parser with R's operators."""

import itertools
import re
from collections.abc import Container, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field, replace
from functools import cached_property, partial, reduce
from operator import mul
from typing import Any

from formulaic.errors import FormulaicError
from formulaic.parser import DefaultFormulaParser, DefaultOperatorResolver
from formulaic.parser.types import Operator, OrderedSet

from bayesglm import _limits
from bayesglm._core.formula.expressions import Variable, hide_quoted, parse_variable, show
from bayesglm._core.formula.parts import Part, split_parts, within
from bayesglm._core.formula.tokens import Token, TokenType, tokenize
from bayesglm._errors import FormulaError

# formulaic calls the operators, so their limit cannot be an argument.
_MOST_TERMS = ContextVar("most_terms", default=_limits.TERMS)
# It holds the place of a 0 or a 1 while the terms are expanded.
_NO_VARIABLE = "none"


@dataclass(frozen=True)
class Term:
    """A variable, or an interaction of several. One of a second part names that `predictor`."""

    variables: tuple[Variable, ...]
    predictor: str = field(default="", kw_only=True)

    @cached_property
    def key(self) -> frozenset[Any]:
        """Its variables and any part, so that a term contains only terms of its own part."""
        return frozenset((*self.variables, self.predictor) if self.predictor else self.variables)

    @cached_property
    def label(self) -> str:
        return within(self.predictor, ":".join(variable.label for variable in self.variables))

    @property
    def source(self) -> str:
        return ":".join(variable.source for variable in self.variables)


@dataclass(frozen=True)
class RandomEffects:
    """`(effects | groups)`, or with `||` uncorrelated."""

    effects: "Formula"
    groups: tuple[Term, ...]
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """Terms come by degree and then as written, so each follows those that it contains.

    Those of any `second` part come last.
    """

    terms: tuple[Term, ...]
    intercept: bool
    offsets: tuple[Variable, ...]
    random: tuple[RandomEffects, ...]
    written: tuple[Variable, ...]  # The variables that the right side names, even to subtract them.
    from_dot: tuple[str, ...]  # The columns that `.` stands for.
    response: Variable | None = None
    second: Part | None = field(default=None, kw_only=True)

    @property
    def parts(self) -> list["Formula"]:
        """Each as a formula of its own."""
        if not (part := self.second):
            return [self]
        first = tuple(term for term in self.terms if not term.predictor)
        others = tuple(Term(term.variables) for term in self.terms if term.predictor)
        second = Formula(others, part.intercept, part.offsets, (), self.written, self.from_dot)
        return [replace(self, terms=first, second=None), second]

    @property
    def part_names(self) -> list[str]:
        return ["", self.second.name] if self.second else [""]

    @property
    def empty_keys(self) -> set[frozenset[Any]]:
        """Those that its intercepts would have as terms."""
        parts = zip(self.part_names, self.parts, strict=True)
        return {Term((), predictor=name).key for name, own in parts if own.intercept}

    def joined(self, part: Part, second: "Formula") -> "Formula":
        """With a `second` formula as this part."""
        if second.random:
            raise FormulaError(f"The {part.name} part can have no random effects.")
        return replace(
            self,
            terms=(
                *self.terms,
                *(Term(term.variables, predictor=part.name) for term in second.terms),
            ),
            written=self.written + second.written,
            from_dot=self.from_dot or second.from_dot,
            second=replace(part, intercept=second.intercept, offsets=second.offsets),
        )

    @cached_property
    def predictors(self) -> tuple[Variable, ...]:
        return tuple(dict.fromkeys(v for term in self.terms for v in term.variables))

    @cached_property
    def coded(self) -> tuple[Variable, ...]:
        """The variables that make columns, whether of fixed or of random effects."""
        random = (v for part in self.random for v in part.effects.predictors)
        return tuple(dict.fromkeys([*self.predictors, *random]))

    @cached_property
    def groupers(self) -> tuple[Variable, ...]:
        terms = (term for part in self.random for term in part.groups)
        return tuple(dict.fromkeys(v for term in terms for v in term.variables))

    @property
    def is_timed(self) -> bool:
        """Whether the response is a time to an event."""
        return bool(self.response and self.response.is_surv)

    @cached_property
    def strata(self) -> tuple[Variable, ...]:
        """Factors with a baseline hazard for each level. They make columns only in interactions."""
        return tuple(v for v in self.predictors if v.is_strata) if self.is_timed else ()

    def is_stratifying(self, term: Term) -> bool:
        return bool(self.strata) and set(term.variables) <= set(self.strata)

    @property
    def right_side(self) -> list[Variable]:
        offsets = (offset for part in self.parts for offset in part.offsets)
        return list(dict.fromkeys([*self.coded, *offsets, *self.groupers]))

    def hierarchical(self, more: Iterable[Term] = ()) -> "Formula":
        """With `more` terms, and with every term that some term contains."""
        named = [*map(Variable.named, self.from_dot), *self.written]
        terms = {frozenset([v]): Term((v,)) for v in named if v in self.predictors}
        terms |= {term.key: term for term in self.terms}
        for term in [*self.terms, *more]:
            for size in range(1, len(term.variables) + 1):
                for variables in itertools.combinations(term.variables, size):
                    terms.setdefault(frozenset(variables), Term(variables))
            _check_size(len(terms))
        return replace(self, terms=tuple(sorted(terms.values(), key=lambda t: len(t.variables))))

    def with_terms(self, terms: Iterable[Term]) -> str:
        """The text of the formula that has these terms in place of its own, and its strata."""
        terms = list(terms)
        terms += [Term((v,)) for v in self.strata if all(v not in own.key for own in terms)]
        right, *others = (own._right_text() for own in replace(self, terms=tuple(terms)).parts)
        # An intercept alone is written only where it says something.
        part, has_terms = self.second, any(term.predictor for term in self.terms)
        if part and (others != ["1"] or part.after_bar == has_terms):
            right += f" | {others[0]}" if part.after_bar else f" + {within(part.name, others[0])}"
        return f"{self.response.source} ~ {right}" if self.response else f"~ {right}"

    def _right_text(self) -> str:
        terms = [*([] if self.intercept else ["0"]), *(term.source for term in self.terms)] or ["1"]
        return " + ".join([*terms, *(offset.source for offset in self.offsets)])


def parse_formula(
    text: str,
    known: Container[str],
    dot: Sequence[str] | None,
    most_terms: int = _limits.TERMS,
    second: Part | None = None,
) -> Formula:
    """Parse a formula or a right side. `known` has the data's names, and `dot` those for `.`."""
    if not isinstance(text, str):
        raise FormulaError(f"A formula is text such as 'y ~ x', not a {type(text).__name__}.")
    earlier = _MOST_TERMS.set(most_terms)
    try:
        left, right = split_sides(hide_quoted(text))
        response = parse_variable(left, known) if left.strip() else None
        if response and dot is not None:
            in_response = response.names()
            dot = [name for name in dot if name not in in_response]
        right, rest = split_parts(right, second) if second else (right, "")
        formula = _parse_right(tokenize(right), known, dot)
        if second:
            formula = formula.joined(second, _parse_right(tokenize(rest), known, dot))
        elif formula.from_dot and (strata := replace(formula, response=response).strata):
            taken = {name for variable in strata for name in variable.names()}
            dot = [name for name in formula.from_dot if name not in taken]
            formula = _parse_right(tokenize(right), known, dot)
    except (FormulaicError, SyntaxError, UnicodeError, RecursionError) as error:
        reason = re.sub(r"`v\d+`", "a variable", show(str(error).split("\n")[0]))
        raise FormulaError(f"Cannot read the formula {text!r}. {reason}") from None
    finally:
        _MOST_TERMS.reset(earlier)
    if response in (*formula.coded, *formula.groupers):
        raise FormulaError(f"The response is on both sides of {text!r}.")
    return replace(formula, response=response)


def split_sides(text: str) -> tuple[str, str]:
    depth, tildes = 0, []
    for match in re.finditer(r"[][(){}~]", text):
        depth += (match[0] in "([{") - (match[0] in ")]}")
        if depth > _limits.NESTING:
            raise FormulaError(f"The formula's brackets nest more than {_limits.NESTING} deep.")
        if depth < 0:
            break
        if match[0] == "~" and depth == 0:
            tildes.append(match.start())
    if depth:
        raise SyntaxError("Its brackets do not match.")
    if len(tildes) > 1:
        raise SyntaxError("It has more than one '~'.")
    return (text[: tildes[0]], text[tildes[0] + 1 :]) if tildes else ("", text)


def _parse_right(tokens: list[Token], known: Container[str], dot: Sequence[str] | None) -> Formula:
    if not tokens:
        raise SyntaxError("Nothing stands where terms should; write 1 for none.")
    tokens, random, dot = _take_random_effects(tokens, known, dot)
    numbers: dict[Variable, int] = {}
    written, pieces, intercept = [], [""], True
    from_dot: tuple[str, ...] = ()
    # For each open bracket, whether its terms are added; and then whether the next term is.
    added = [True, True]

    def number(variable: Variable) -> str:
        return f"v{numbers.setdefault(variable, len(numbers))}"

    # formulaic sees only numbered variables, so that no name can confuse it.
    for token, following in itertools.pairwise([*tokens, *tokens[-1:]]):
        piece = token.text
        if piece == "NULL" and piece not in known:
            piece = _NO_VARIABLE
        elif token.kind is TokenType.VARIABLE:
            written.append(_variable(token, known))
            piece = number(written[-1])
        elif piece == ".":
            if dot is None:
                message = "'.' stands for the other columns of `data`, so it needs `data`."
                raise FormulaError(message)
            _check_size(len(dot))
            from_dot = tuple(dot)
            expanded = [number(Variable.named(name)) for name in dot]
            piece = f"({' + '.join(expanded)})" if expanded else _NO_VARIABLE
        elif token.kind is TokenType.NUMBER and pieces[-1] not in ("^", "**"):
            if piece not in ("0", "1") or following.text == "/":
                remedy = "put arithmetic inside I(), or quote a name"
                raise SyntaxError(f"{piece} is no term; {remedy}.")
            intercept, piece = (piece == "1") == added[-1], _NO_VARIABLE
        elif "|" in piece:
            raise SyntaxError(
                "A random effect goes in brackets, as in (1 | group). A zero part needs a family "
                "that has one, such as 'zero_inflated_poisson' or 'hurdle_poisson'."
            )
        elif piece in ("+", "-"):
            added[-1] = added[-1 if pieces[-1] in ("+", "-") else -2] == (piece == "+")
        elif piece in ("(", ")"):
            added = [*added, added[-1]] if piece == "(" else added[:-1]
        pieces.append(piece)
    _check_size(len(numbers))
    variables = list(numbers)
    expanded_terms = _PARSER.get_terms(" ".join(pieces)).root
    named = ([f.expr for f in term.factors if f.expr != _NO_VARIABLE] for term in expanded_terms)
    indices = (sorted(int(name[1:]) for name in names) for names in named)
    by_degree = sorted(dict.fromkeys(map(tuple, filter(None, indices))), key=len)
    terms = tuple(Term(tuple(variables[i] for i in members)) for members in by_degree)
    # As in R, an offset is added whatever sign stands before it.
    offsets = tuple(variable for variable in variables if variable.is_offset)
    if mixed := [t.label for t in terms if len(t.variables) > 1 and t.key.intersection(offsets)]:
        raise FormulaError(
            f"An offset cannot be part of an interaction, as in {mixed[0]}. Write it on its "
            "own, as in x + offset(z)."
        )
    terms = tuple(term for term in terms if term.variables[0] not in offsets)
    _check_size(len(terms))
    if terms and len(terms[-1].variables) > _limits.FACTORS_IN_A_TERM:
        raise FormulaError(f"A term may join at most {_limits.FACTORS_IN_A_TERM} variables.")
    return Formula(
        terms, intercept, offsets=offsets, random=random, written=tuple(written), from_dot=from_dot
    )


def _variable(token: Token, known: Container[str]) -> Variable:
    variable = parse_variable(token.text, known)
    if not token.brackets or variable.column is not None:
        return variable
    return replace(variable, source=token.brackets[0] + variable.source + token.brackets[1])


def _take_random_effects(
    tokens: list[Token], known: Container[str], dot: Sequence[str] | None
) -> tuple[list[Token], tuple[RandomEffects, ...], Sequence[str] | None]:
    """The other tokens, the random effects, and `dot` without the grouping factors."""
    rest: list[Token] = []
    opened: list[int] = []
    found = []
    for at, token in enumerate(tokens):
        if token.text == "(":
            opened.append(len(rest))
        rest.append(token)
        if token.text != ")":
            continue
        first = opened.pop()
        bar = next((i for i in range(first, len(rest)) if rest[i].text in ("|", "||")), None)
        if bar is None:
            continue
        before = rest[first - 1].text if first else "+"
        after = tokens[at + 1].text if at + 1 < len(tokens) else "+"
        if opened or before != "+" or after not in ("+", "-"):
            raise SyntaxError("A random effect is added on its own, as in x + (1 | group).")
        groups = _parse_right(rest[bar + 1 : -1], known, None)
        if groups.offsets or not groups.terms:
            raise SyntaxError("A grouping factor follows the bar, as in (1 | group).")
        found.append((rest[first + 1 : bar], groups, rest[bar].text == "|"))
        del rest[max(first - 1, 0) :]
    if dot is not None:
        taken = {name for _, groups, _ in found for v in groups.predictors for name in v.names()}
        dot = [name for name in dot if name not in taken]
    random = tuple(
        RandomEffects(_parse_right(effects, known, dot), groups.terms, correlated)
        for effects, groups, correlated in found
    )
    if any(part.effects.offsets for part in random):
        raise SyntaxError("An offset cannot be a random effect.")
    if any(not (part.effects.terms or part.effects.intercept) for part in random):
        raise SyntaxError("A bracket with a bar names no effect; an intercept is (1 | group).")
    return rest, random, dot


def _check_size(terms: int) -> None:
    if terms > _MOST_TERMS.get():
        raise FormulaError(f"The formula expands to more than {_MOST_TERMS.get():,} terms.")


def _interact(left: OrderedSet, right: OrderedSet) -> OrderedSet:
    terms: dict[Any, None] = {}
    for term in left:
        terms.update((term * other, None) for other in right)
        _check_size(len(terms))
    return OrderedSet(terms)


def _cross(left: OrderedSet, right: OrderedSet) -> OrderedSet:
    return left | right | _interact(left, right)


def _within(inner: OrderedSet, outer: OrderedSet) -> OrderedSet:
    return _interact(inner, OrderedSet([reduce(mul, outer)])) if outer else inner


def _nest(outer: OrderedSet, inner: OrderedSet) -> OrderedSet:
    return outer | _within(inner, outer)


def _power(terms: OrderedSet, exponent: OrderedSet) -> OrderedSet:
    text = " + ".join(map(str, exponent))
    if not (text.isdigit() and int(text) > 0):
        raise SyntaxError("'^' needs a whole number after it; put arithmetic inside I().")
    result = newest = terms
    for _ in range(int(text) - 1):
        newest = _interact(newest, terms) - result
        result = result | newest
        _check_size(len(result))
        if not newest:
            break
    return result


class _ROperators(DefaultOperatorResolver):
    """R's `%in%`, and expansions that stop at the limit on terms."""

    @property
    def operators(self) -> list[Operator]:
        products = {"*": (200, _cross), "/": (200, _nest), "in": (250, _within)}
        products |= {":": (300, _interact), "^": (500, _power), "**": (500, _power)}
        binary = partial(Operator, arity=2, associativity="left")
        found = [operator for operator in super().operators if operator.symbol in "+-"]
        for symbol, (rank, expand) in products.items():
            found.append(binary(symbol, precedence=rank, to_terms=expand))
        return found


_PARSER = DefaultFormulaParser(operator_resolver=_ROperators(), include_intercept=False)
