"""Random effects as terms of the model space: their labels, look-up and formulas."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from bayesglm._core.formula.expressions import Variable, hide_quoted, show
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula, Term, parse_formula
from bayesglm._core.space.space import Selection
from bayesglm._errors import FormulaError, listing, suggestion

_INTERCEPT = Term(())


@dataclass(frozen=True)
class RandomTerm(Term):
    """One effect of the formula's random `part`, by one group. An intercept has no variables."""

    group: Term
    part: int

    @cached_property
    def key(self) -> frozenset[Any]:
        return frozenset([(frozenset(self.variables), self.group.key)])

    @cached_property
    def label(self) -> str:
        return f"{Term(self.variables).label or '1'} | {self.group.label}"


def _random_terms(formula: Formula) -> Iterator[RandomTerm]:
    for number, part in enumerate(formula.random):
        effects = [_INTERCEPT] * part.effects.intercept + list(part.effects.terms)
        for group, effect in itertools.product(part.groups, effects):
            yield RandomTerm(effect.variables, group, number)


@dataclass(frozen=True)
class MixedFormula(Formula):
    """Its terms are the fixed ones and then the random ones. `factors` have levels."""

    factors: frozenset[Variable] = frozenset()

    @classmethod
    def of(cls, formula: Formula, factors: Iterable[Variable]) -> "MixedFormula":
        random: dict[Any, RandomTerm] = {}
        for term in _random_terms(formula):
            if random.setdefault(term.key, term) is not term:
                hint = "Every bracket has an intercept, unless it begins with 0, as in (0 + x | g)."
                raise FormulaError(
                    f"The formula has {term.label!r} twice." + f" {hint}" * (not term.variables)
                )
        shared = {own.name: getattr(formula, own.name) for own in fields(Formula)}
        shared["terms"] = (*formula.terms, *random.values())
        return cls(**shared, factors=frozenset(factors))

    @cached_property
    def fixed(self) -> Formula:
        terms = tuple(term for term in self.terms if not isinstance(term, RandomTerm))
        return Formula(terms, self.intercept, self.offsets, (), (), (), self.response)

    def with_terms(self, terms: Iterable[Term]) -> str:
        terms = list(terms)
        parts = [self.fixed.with_terms(t for t in terms if not isinstance(t, RandomTerm))]
        random = (term for term in terms if isinstance(term, RandomTerm))
        for (number, group), members in itertools.groupby(random, lambda t: (t.part, t.group)):
            part, chosen = self.random[number], [Term(term.variables) for term in members]
            effects = [
                self._source(term, part.effects, chosen) for term in chosen if term.variables
            ]
            left = " + ".join(["1" if _INTERCEPT in chosen else "0", *effects])
            parts.append(f"({left} {'|' if part.correlated else '||'} {group.source})")
        return " + ".join(parts)

    def _source(self, term: Term, largest: Formula, chosen: Sequence[Term]) -> str:
        """A factor that would gain its reference level in the smaller formula gets dummy()."""
        whole = [_INTERCEPT] * largest.intercept + list(largest.terms)

        def is_reduced(variable: Variable, among: Sequence[Term]) -> bool:
            margin = term.key - {variable}
            earlier = among[: among.index(term)]
            spanned = not margin and any(len(t.key) == 1 and t.key <= self.factors for t in earlier)
            return spanned or any(other.key == margin for other in earlier)

        return ":".join(
            f"dummy({v.source})"
            if v in self.factors and is_reduced(v, whole) and not is_reduced(v, chosen)
            else v.source
            for v in term.variables
        )


class MixedLookup(TermLookup):
    """`x | g` names that effect alone, as labels do. `(x | g)` has an intercept too, as in lme4."""

    formula: MixedFormula

    @cached_property
    def fixed(self) -> TermLookup:
        fixed = TermLookup(self.formula.fixed)
        fixed.names = self.names
        return fixed

    def find(self, terms: Any, argument: str) -> list[int]:
        if not isinstance(terms, str) or terms in self.by_label or not terms.strip():
            return super().find(terms, argument)
        dot = [variable.column for variable in self.formula.fixed.predictors if variable.column]
        parsed = parse_formula(text := _in_brackets(terms), self.names, dot)
        found = self.fixed.positions(replace(parsed, random=()), terms, argument)
        for term in _random_terms(parsed):
            if (key := self._without_dummies(term).key) not in self.by_key:
                labels = [t.label for t in self.formula.terms if isinstance(t, RandomTerm)]
                raise FormulaError(
                    f"{argument} names {term.label!r}, which is not a random effect of the formula."
                    f"{suggestion(term.label, labels)} Those are {listing(labels, 12) or 'none'}."
                )
            found.append(self.by_key[key])
        if argument in ("models", "bayes_factor") and text == show(hide_quoted(terms)):
            self._check_correlations(parsed, terms, argument)
        return sorted(set(found))

    def _check_correlations(self, parsed: Formula, text: str, argument: str) -> None:
        """Brackets say which effects are correlated, and no model differs in that."""
        written = [self._without_dummies(term) for term in _random_terms(parsed)]
        own: Any = [self.formula.terms[self.by_key[term.key]] for term in written]
        for i, j in itertools.combinations_with_replacement(range(len(own)), 2):
            several = i < j or bool(self.formula.factors & set(own[i].variables))
            if several and own[i].group.key == own[j].group.key:
                theirs, ours = (
                    terms[i].part == terms[j].part and formula.random[terms[i].part].correlated
                    for terms, formula in ((written, parsed), (own, self.formula))
                )
                if theirs != ours and (i < j or not theirs):
                    raise FormulaError(
                        f"{argument}: {text!r} differs from the formula in whether "
                        f"{listing(dict.fromkeys([own[i].label, own[j].label]))} are correlated. "
                        "Models differ only in their terms, so use the formula's brackets and bars."
                    )

    def _without_dummies(self, term: RandomTerm) -> RandomTerm:
        plain = {f"dummy({variable.source})": variable for variable in self.formula.factors}
        if term.key in self.by_key:
            return term
        return replace(term, variables=tuple(plain.get(v.source, v) for v in term.variables))


def _in_brackets(text: str) -> str:
    """Turn labels into the syntax of a formula: `a + x | g` into `a + (0 + x | g)`."""
    text = hide_quoted(text)
    pieces: list[str] = []
    bars, depth, begin = [], 0, 0
    for match in re.finditer(r"[][()+~|]|$", text):
        depth += (match[0] in ("(", "[")) - (match[0] in (")", "]"))
        if depth == 0 and match[0] == "|":
            bars.append(len(pieces))
        elif not match[0] or (depth == 0 and match[0] in "+~"):
            pieces += [text[begin : match.start()], match[0]]
            begin = match.end()
    if bars and pieces[0].strip() in ("0", "1") and set(bars) == {len(pieces) - 2}:
        return show(f"({text})")
    return show("".join(f"(0 + {p})" if at in bars else p for at, p in enumerate(pieces)))


def read_selection(formula: MixedFormula, keep: Any, select: Any, models: Any) -> Selection:
    """Marginality binds the fixed terms only."""
    contained = Selection.read(formula.fixed, None, True, None).contained
    contained += [[] for _ in formula.terms[len(contained) :]]
    return Selection.among(MixedLookup(formula), contained, keep, select, models, False)
