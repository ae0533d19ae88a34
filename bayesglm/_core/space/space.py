"""The models between `keep` and the formula, and what they are called."""

import itertools
import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayesglm import priors
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula, Term
from bayesglm._core.space.graphs import Graphs, graphs_of
from bayesglm._core.space.layout import Layout
from bayesglm._core.space.prior import against_uniform, tabulate, tabulate_edges
from bayesglm._errors import (
    DataError,
    DataWarning,
    FormulaError,
    Notes,
    PriorWarning,
    check_flag,
    listing,
)


@dataclass(frozen=True)
class Selection:
    """What the user asked for. Terms are positions in the formula.

    `contained[t]` are the terms that must come with term t. In a `hierarchical` space a term
    implies them, and main effects are kept. If its `space` is "graphical" or "decomposable", the
    terms are in order of size, and each also comes whenever all its pairs do.
    """

    lookup: TermLookup
    contained: list[list[int]]
    kept: list[int]
    models: Sequence[Any] | None
    hierarchical: bool
    space: str = "hierarchical"

    @classmethod
    def read(
        cls, formula: Formula, keep: Any, select: Any, models: Any, hierarchical: bool = False
    ) -> "Selection":
        lookup = TermLookup(formula)
        contained = [_contained(term, lookup) for term in formula.terms]
        return cls.among(lookup, contained, keep, select, models, hierarchical)

    @classmethod
    def among(
        cls,
        lookup: TermLookup,
        contained: list[list[int]],
        keep: Any,
        select: Any,
        models: Any,
        hierarchical: bool,
    ) -> "Selection":
        check_flag("select", select)
        named = [] if keep is None else lookup.find(keep, "keep")
        if hierarchical:
            named += [term for term, inner in enumerate(contained) if not inner]
        kept = {inner for term in named for inner in [term, *contained[term]]}
        if models is not None:
            if not select:
                raise FormulaError("select=False fits one model, so it cannot go with `models`.")
            many = isinstance(models, Iterable) and not isinstance(models, str)
            models = list(models) if many else [models]
            if not models:
                raise FormulaError("`models` is empty. List right sides, such as ['a', 'a + b'].")
        always = sorted(kept if select else range(len(contained)))
        return cls(lookup, contained, always, models, hierarchical)

    @property
    def by_edges(self) -> bool:
        return self.space != "hierarchical"

    def within(self, space: str) -> "Selection":
        chosen = replace(self, space=space)
        return (
            replace(chosen, kept=sorted(chosen.with_cliques(set(self.kept))))
            if chosen.by_edges
            else self
        )

    def with_cliques(self, terms: set[int]) -> set[int]:
        """These, and where models are graphs every term that they complete."""
        sizes = [len(term.variables) for term in self.lookup.formula.terms] if self.by_edges else []
        large = (term for term, size in enumerate(sizes) if size > 2)
        return terms | {
            t for t in large if all(p in terms for p in self.contained[t] if sizes[p] == 2)
        }

    def resolve(self, model: Any, argument: str) -> set[int]:
        """A named model's terms, with the kept ones."""
        terms = {*self.lookup.find(model, argument), *self.kept}
        if self.hierarchical:
            return self.with_cliques(terms.union(*(self.contained[term] for term in terms)))
        labels = [term.label for term in self.lookup.formula.terms]
        for term in terms:
            if lacking := [labels[inner] for inner in self.contained[term] if inner not in terms]:
                raise FormulaError(
                    f"{argument}: {model!r} has {labels[term]} without {listing(lacking)}. "
                    "A term comes only with the terms that it contains; write it with '*'."
                )
        return terms


def _fault(graphs: Graphs) -> str:
    faults = ["every cycle of four or more factors needs a chord"] * graphs.chordal
    faults += ["no clique may be larger than the largest term"] * bool(len(graphs.excluded))
    return ", and ".join(faults)


def _contained(term: Term, lookup: TermLookup) -> list[int]:
    sizes = range(1, len(term.variables))
    part: Any = (term.predictor,) if term.predictor else ()
    inner = (own for size in sizes for own in itertools.combinations(term.variables, size))
    subsets = (frozenset(own + part) for own in inner)
    return sorted(lookup.by_key[key] for key in subsets if key in lookup.by_key)


class ModelSpace:
    """The allowed models and their prior. A model is a row of flags over the `free` terms.

    `widths` has each term's number of columns. The `live` terms are those that have some, and the
    `free` ones are live and not kept. `base` counts the columns that belong to no term. The last
    `random` terms are random effects, whose columns are no part of the layout. A regression gives
    its number of `observations`. `prior_reason` says why the default prior is not the uniform one.
    """

    def __init__(
        self,
        selection: Selection,
        widths: Sequence[int],
        base: int,
        max_columns: int,
        prior: Any,
        notes: Notes,
        random: int = 0,
        observations: float = math.inf,
    ) -> None:
        self.selection = selection
        kept = set(selection.kept)
        self.live = [term for term, width in enumerate(widths) if width]
        self.free = [term for term in self.live if term not in kept]
        self.is_free = np.array([term not in kept for term in self.live], bool)
        place = {term: position for position, term in enumerate(self.free)}
        parents = [[place[p] for p in selection.contained[t] if p in place] for t in self.free]
        widths = [*widths[: len(widths) - random], *[0] * random]
        fixed = base + sum(widths[term] for term in kept)
        start = np.cumsum([fixed, *(widths[term] for term in self.free)], dtype=np.intc)
        listed, graphs = None, self._graphs()
        if selection.models is not None:
            rows = [self.flags(model, "models") for model in selection.models]
            listed = np.array(list({row.tobytes(): row for row in rows}.values()))
        objection = "" if graphs else against_uniform(len(self.free), int(start[-1]), observations)
        self.prior_reason = objection if prior is None and listed is None else ""
        if prior is None:
            prior = priors.beta_binomial(1, 1) if self.prior_reason else priors.uniform()
        self.prior = prior
        if graphs:
            by_edges, by_term = tabulate_edges(prior, selection.lookup, self.free, graphs.edges)
            graphs, by_size = replace(graphs, edge_prior=by_edges), np.zeros(len(self.free) + 1)
        else:
            by_size, by_term = tabulate(prior, selection.lookup, self.free)
        most = min(max_columns, int(start[-1]))
        self.layout = Layout(start, parents, by_size, by_term, most, listed, graphs)
        for model in [] if listed is None else listed:
            self.check_graph(model, "models")
        self._check(bool(objection), notes)

    @property
    def formula(self) -> Formula:
        return self.selection.lookup.formula

    def _graphs(self) -> Graphs | None:
        if not self.selection.by_edges:
            return None
        keys, space = [term.key for term in self.formula.terms], self.selection.space
        graphs = graphs_of(keys, self.free, self.live, space == "decomposable")
        if graphs.smallest is None:
            raise FormulaError(
                f"No {space} model within the formula has all the kept terms: {_fault(graphs)}. "
                "Keep fewer terms, or add to the formula, or choose another `space`."
            )
        return graphs

    def check_graph(self, model: np.ndarray, argument: str) -> None:
        graphs = self.layout.graphs
        if graphs and not graphs.allows(model[: graphs.edges]):
            raise FormulaError(
                f"{argument}: {self.label(model)} is not among the {self.selection.space} models: "
                f"{_fault(graphs)}."
            )

    def _check(self, unsuited_to_uniform: bool, notes: Notes) -> None:
        layout = self.layout
        widest = layout.start[0] if layout.listed is None else layout.widths(layout.listed).max()
        if widest > layout.max_columns:
            raise DataError(
                f"A required model has {widest} coefficients, but these data can support at most "
                f"{layout.max_columns}. Require fewer terms."
            )
        if layout.listed is not None or layout.graphs:
            return
        if layout.columns > layout.max_columns:
            notes.warn(
                DataWarning,
                f"The formula has {layout.columns:,} coefficients, more than these data can "
                f"support. Models with more than {layout.max_columns:,} are excluded.",
            )
        if isinstance(self.prior, priors.uniform) and (unsuited_to_uniform or layout.terms > 30):
            size = f"about half of them ({layout.terms // 2})"
            if any(layout.parents):
                size = "most main effects and up to half of the interactions"
            notes.warn(
                PriorWarning,
                f"With {layout.terms:,} selectable terms, the uniform model prior expects models "
                f"with {size}. For smaller ones, pass model_prior=priors.beta_binomial(1, 1).",
            )

    def check_width(self, model: np.ndarray) -> None:
        if self.layout.widths(model) > self.layout.max_columns:
            raise DataError(f"{self.label(model)} has more coefficients than data support.")

    def check_coding(self, factors: set[Variable], notes: Notes) -> None:
        """Warn if leaving out a term would make another depend on a factor's reference level."""
        terms, present = self.formula.terms, set(self.selection.lookup.by_key)
        present |= self.formula.empty_keys
        for term in self.live:
            for margin in {terms[term].key - {f} for f in terms[term].key & factors} - present:
                spanning = (t for t in range(term) if margin < terms[t].key <= margin | factors)
                first = next(spanning, None)
                if first in self.free and first not in self.selection.contained[term]:
                    lower = ":".join(v.source for v in terms[term].variables if v in margin)
                    notes.warn(
                        DataWarning,
                        f"{terms[term].label} has no column for its reference level, since "
                        f"{terms[first].label} supplies it. Models with only the former depend on "
                        f"the coding. Add {lower or 'an intercept'}, or `keep` the latter.",
                    )
                    return

    @cached_property
    def labels(self) -> list[str]:
        return [self.formula.terms[term].label for term in self.live]

    def flags(self, model: Any, argument: str) -> np.ndarray:
        terms = self.selection.resolve(model, argument)
        return np.array([term in terms for term in self.free], bool)

    def with_kept(self, values: np.ndarray, kept: float) -> np.ndarray:
        """Spread values for the free terms, along the last axis, over all the live ones."""
        full = np.full((*values.shape[:-1], len(self.live)), kept, values.dtype)
        full[..., self.is_free] = values
        return full

    def label(self, model: np.ndarray) -> str:
        present = itertools.compress(self.labels, self.with_kept(model, True))
        return " + ".join(present) or ("1" if self.formula.intercept else "0")

    def as_formula(self, model: np.ndarray) -> str:
        present = set(itertools.compress(self.live, self.with_kept(model, True)))
        if self.selection.hierarchical:  # A factor with one level still classifies the table.
            present |= {term for term in self.selection.kept if not self.selection.contained[term]}
        return self.formula.with_terms(self.formula.terms[term] for term in sorted(present))

    def median(self, inclusion: np.ndarray) -> np.ndarray:
        """The terms that are more likely in than out, and the terms that they contain."""
        if graphs := self.layout.graphs:
            return graphs.models(graphs.median(inclusion[: graphs.edges]))
        model = inclusion > 0.5
        for term in np.flatnonzero(model):
            model[self.layout.parents[term]] = True
        return model
