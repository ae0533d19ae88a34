"""From a formula to candidate edges and interactions, and the rules that tie them together."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayesglm import _limits
from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.expressions import Variable, hide_quoted, parse_variable
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula, Term
from bayesglm._core.formula.sources import Sources
from bayesglm._core.space.space import ModelSpace, Selection
from bayesglm._errors import DataWarning, FormulaError, Notes, listing


class Interaction(NamedTuple):
    """Its variables' positions, in order. A continuous one that occurs twice is squared."""

    discrete: tuple[int, ...]
    continuous: tuple[int, ...]

    @property
    def variables(self) -> list[int]:
        return sorted({*self.discrete, *self.continuous})

    @property
    def is_square(self) -> bool:
        return len(self.continuous) > len(set(self.continuous))

    @property
    def is_edge(self) -> bool:
        return len(self.variables) == 2 and not self.is_square

    @property
    def rank(self) -> tuple[Any, ...]:
        """Sorts each interaction after those that it implies."""
        return len(self.variables), self.is_square, self.variables

    def implied(self) -> Iterator["Interaction"]:
        """Itself and all that must come with it: the four rules of O'Donnell (2004, 4.3)."""
        parts = {(), self.continuous, *((j,) for j in self.continuous)}
        parts |= {(j, j) for j in self.continuous if len(self.continuous) == 2}
        for size in range(len(self.discrete) + 1):
            for discrete in itertools.combinations(self.discrete, size):
                yield from (Interaction(discrete, part) for part in parts if discrete or part)


def square_of(variable: Variable) -> Variable:
    return parse_variable(hide_quoted(f"I({variable.source}^2)"), variable.names())


def read_graph_formula(
    text: str, sources: Sources, extras: Mapping[str, Any], notes: Notes
) -> Formula:
    if not isinstance(text, str):
        kind = type(text).__name__
        raise FormulaError(f"The formula comes first, as in ('~ .^2', data), not a {kind}.")
    formula = read_formula(text, sources, extras, most_terms=_limits.GRAPH_TERMS)
    if formula.response or formula.offsets or formula.random or not formula.intercept:
        raise FormulaError(
            "A graph treats all its variables alike, so its formula has only variables and their "
            "pairs, as in '~ (a + b + c)^2'. Choose a response in predict(target=...)."
        )
    if len(formula.predictors) > _limits.GRAPH_VARIABLES:
        raise FormulaError(f"A graph may have at most {_limits.GRAPH_VARIABLES} variables.")
    alone = {term.variables[0] for term in formula.terms if len(term.variables) == 1}
    if alone and (gone := [v for v in formula.predictors if v not in alone and formula.from_dot]):
        notes.warn(
            DataWarning,
            f"{listing(v.label for v in gone)} is still in the graph, through its pairs. To leave "
            f"it out, write '~ (. - {gone[0].source})^2'.",
        )
    return formula


def vertices_of(formula: Formula, with_squares: bool) -> Formula:
    """The formula of the vertices alone. In a hierarchical model, a vertex's square is not one."""
    squares = {square_of(variable) for variable in formula.predictors} if with_squares else set()
    order = formula.predictors if formula.from_dot else dict.fromkeys(formula.written)
    terms = (Term((v,)) for v in order if v in formula.predictors and v not in squares)
    return replace(formula, terms=tuple(terms))


class _CliqueLookup(TermLookup):
    """In a graph, `a:b:c` stands for its three edges."""

    most_terms = _limits.GRAPH_TERMS

    def meant_by(self, written: Sequence[Term]) -> Sequence[Term]:
        pairs = (itertools.combinations(t.variables, min(2, len(t.variables))) for t in written)
        return list({term.key: term for group in pairs for term in map(Term, group)}.values())


@dataclass(frozen=True)
class GraphTerms:
    """The edges and interactions that a formula allows. A continuous variable has 0 `levels`."""

    formula: Formula
    variables: list[Variable]
    levels: list[int]
    _: KW_ONLY
    hierarchical: bool = False
    homogeneous: bool = False
    select: bool = True

    @cached_property
    def _squares(self) -> list[Variable]:
        return [square_of(variable) for variable in self.variables]

    @cached_property
    def _written(self) -> list[list[int]]:
        """Each term's variables, without those that the data have ruled out."""
        places = {variable: [at] for at, variable in enumerate(self.variables)}
        if self.hierarchical:
            places |= {v: [at, at] for at, v in enumerate(self._squares) if not self.levels[at]}
        return [
            sorted(at for variable in term.variables for at in places.get(variable, []))
            for term in self.formula.terms
        ]

    @cached_property
    def candidates(self) -> np.ndarray:
        joined = np.zeros((len(self.variables),) * 2, bool)
        pairs = [pair for term in self._written for pair in itertools.permutations(term, 2)]
        joined[tuple(np.array(pairs, int).reshape(-1, 2).T)] = True
        np.fill_diagonal(joined, False)
        return joined

    def _split(self, places: Sequence[int]) -> Interaction:
        discrete = tuple(at for at in places if self.levels[at])
        return Interaction(discrete, tuple(at for at in places if not self.levels[at]))

    @cached_property
    def interactions(self) -> list[Interaction]:
        """Those of the largest model, main effects included."""
        squared = any(len(term) > len(set(term)) for term in self._written)
        listed = self.hierarchical and (squared or not self.select)
        found: set[Interaction] = set()
        columns = 0
        for interaction in self._listed() if listed else self._on_cliques():
            mixed_quadratic = interaction.discrete and len(interaction.continuous) == 2
            if interaction not in found and not (self.homogeneous and mixed_quadratic):
                found.add(interaction)
                columns += self.width(interaction)
            if columns > _limits.MIXED_VALUES:
                raise FormulaError(
                    f"The largest model has more than {_limits.MIXED_VALUES:,} coefficients. "
                    "Forbid edges, as in '~ .^2 - a:b', drop variables, or pass homogeneous=True."
                )
        return sorted(found, key=lambda interaction: interaction.rank)

    def _listed(self) -> Iterator[Interaction]:
        yield from (Interaction((), (at, at)) for at, size in enumerate(self.levels) if not size)
        for discrete, continuous in map(self._split, self._written):
            for part in itertools.combinations(continuous, min(2, len(continuous))):
                yield from Interaction(discrete, part).implied()

    def _on_cliques(self) -> Iterator[Interaction]:
        growing: list[tuple[int, ...]] = [()]
        while growing:
            clique = growing.pop()
            neighbours = np.flatnonzero(self.candidates[clique,].all(0))
            discrete, continuous = self._split(neighbours.tolist())
            growing += [(*clique, at) for at in discrete if not clique or at > clique[-1]]
            pairs = itertools.combinations_with_replacement(continuous, 2)
            yield from [Interaction(clique, ())] if clique else []
            yield from (Interaction(clique, (at,)) for at in continuous)
            yield from (Interaction(clique, p) for p in pairs if p[0] == p[1] or self.candidates[p])

    def width(self, interaction: Interaction) -> int:
        return int(np.prod([self.levels[at] - 1 for at in interaction.discrete]))

    def term(self, interaction: Interaction) -> Term:
        squared = interaction.continuous if interaction.is_square else ()
        places = interaction.variables
        return Term(tuple((self._squares if p in squared else self.variables)[p] for p in places))

    @cached_property
    def named(self) -> list[Interaction]:
        """The terms that name a model: main effects, then edges or all other interactions."""
        mains = [self._split([at]) for at in range(len(self.variables))]
        if self.hierarchical:
            return mains + [found for found in self.interactions if len(found.variables) > 1]
        return mains + list(map(self._split, np.argwhere(np.triu(self.candidates)).tolist()))

    def space(self, keep: Any, models: Any, model_prior: Any, notes: Notes) -> ModelSpace:
        """Main effects are in every model, so they are not among its live terms."""
        if self.select is True and not self.candidates.any():
            names = " + ".join(variable.source for variable in self.variables[:4])
            notes.warn(
                DataWarning,
                "The formula has no pair, so the graph has no edge to choose. For all edges, write "
                f"'~ ({names}{' + …' * (len(self.variables) > 4)})^2', or '~ .^2'.",
            )
        place = {term: position for position, term in enumerate(self.named)}
        contained = [
            sorted(place[inner] for inner in term.implied() if inner != term and inner in place)
            for term in self.named
        ]
        formula = replace(self.formula, terms=tuple(map(self.term, self.named)))
        lookup = (TermLookup if self.hierarchical else _CliqueLookup)(formula)
        selection = Selection.among(lookup, contained, keep, self.select, models, hierarchical=True)
        widths = [self.width(term) * (len(term.variables) > 1) for term in self.named]
        return ModelSpace(
            selection, widths, base=0, max_columns=sum(widths), prior=model_prior, notes=notes
        )
