"""Finding a formula's terms from the names that a user gives them."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from typing import Any

from bayesglm import _limits
from bayesglm._core.formula.parser import Formula, Term, parse_formula
from bayesglm._errors import FormulaError, listing, suggestion


class TermLookup:
    """Terms by position in the formula, named in any spelling and any order of their variables."""

    most_terms = _limits.TERMS

    def __init__(self, formula: Formula) -> None:
        self.formula = formula

    @cached_property
    def by_key(self) -> dict[frozenset[Any], int]:
        return {term.key: position for position, term in enumerate(self.formula.terms)}

    @cached_property
    def by_label(self) -> dict[str, int]:
        return {term.label: position for position, term in enumerate(self.formula.terms)}

    @cached_property
    def names(self) -> set[str]:
        variables = filter(None, [self.formula.response, *self.formula.right_side])
        return {name for variable in variables for name in variable.names()}

    def find(self, terms: Any, argument: str) -> list[int]:
        """The terms of a right side, a whole formula, or a list of either."""
        if not isinstance(terms, str):
            if not isinstance(terms, Iterable) or isinstance(terms, bytes):
                raise FormulaError(f"{argument} takes terms as text, such as 'a + b': {terms!r}.")
            return sorted({found for item in terms for found in self.find(item, argument)})
        if terms in self.by_label:
            return [self.by_label[terms]]
        if not terms.strip():
            return []
        dot = [variable.column for variable in self.formula.predictors if variable.column]
        parsed = parse_formula(terms, self.names, dot, self.most_terms, self.formula.second)
        return self.positions(parsed, terms, argument)

    def positions(self, parsed: Formula, terms: str, argument: str) -> list[int]:
        """Those of the terms of `parsed`, which is what the text `terms` says."""
        own = self.formula
        changed = any(
            new.intercept < old.intercept or not set(new.offsets) <= set(old.offsets)
            for new, old in zip(parsed.parts, own.parts, strict=True)
        )
        if changed or parsed.random or parsed.response not in (None, own.response):
            raise FormulaError(
                f"{argument}: {terms!r} differs from the formula in more than its terms. All "
                "models share its response, its offsets and its intercept."
            )
        named = self.meant_by(parsed.terms)
        for term in named:
            if term.key not in self.by_key:
                raise FormulaError(
                    f"{argument} names {term.label!r}, which is not a term of the formula."
                    f"{suggestion(term.label, self.by_label)} "
                    f"Its terms are {listing(self.by_label, 12) or 'none'}."
                )
        return sorted(self.by_key[term.key] for term in named)

    def meant_by(self, written: Sequence[Term]) -> Sequence[Term]:
        """The formula's terms that written ones stand for."""
        return written

    def by_term(self, setting: Any, argument: str, default: float | None) -> list[float]:
        """A number for every term, from one number or a mapping with an optional "default"."""
        if not isinstance(setting, Mapping):
            return [setting] * len(self.by_key)
        values = [setting.get("default", default)] * len(self.by_key)
        for name, value in setting.items():
            for position in self.find(name, argument) if name != "default" else []:
                values[position] = value
        if unset := [t.label for t, v in zip(self.formula.terms, values, strict=True) if v is None]:
            raise FormulaError(f"{argument} has no value for {listing(unset)}. Add a 'default'.")
        return values
