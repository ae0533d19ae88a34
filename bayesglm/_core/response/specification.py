"""A response and a linear predictor: the model space, and the kernels' columns."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from bayesglm._core.formula.coding import Matrix
from bayesglm._core.formula.design import Design, read_formula
from bayesglm._core.formula.lookup import TermLookup
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.reading import Response
from bayesglm._core.space.basis import Basis, build_basis, dependent_columns, weighted_products
from bayesglm._core.space.space import ModelSpace, Selection
from bayesglm._errors import DataError, DataWarning, FormulaError, Notes, listing
from bayesglm._prior_forms import PriorForm, form_of

PER_ROW = ("weights", "freq_weights", "offset", "exposure")


class Given(NamedTuple):
    """What a call gave, once read. The selection's last terms are random, with `random_widths`."""

    design: Design
    family: Family
    response: Response
    per_row: dict[str, Any]
    selection: Selection
    model_prior: Any
    prior: Any
    random_widths: Sequence[int] = ()


@dataclass(frozen=True)
class Specification:
    """The linear predictor is the kernels' columns times their coefficients, plus the offset and
    `level`. `products` is X'W₀X for those columns, with an empty last row and column. `by_name` has
    the per-row arguments that were given: a column's name, or None for an array.
    """

    design: Design
    family: Family
    response: Response
    by_name: dict[str, str | None]
    space: ModelSpace
    basis: Basis
    products: np.ndarray
    level: float
    observations: float

    @property
    def flat(self) -> int:
        return int(self.space.formula.intercept)

    def fitted_columns(self) -> np.ndarray:
        """The kernels' columns, with a row for each complete row of the data."""
        return self.design.rows.matrix.values @ self.basis.transform

    def reported(self) -> tuple[list[int], list[str], list[int]]:
        """The design's columns that are reported, their names, and their live terms or −1."""
        matrix = self.design.rows.matrix
        blocks = [matrix.blocks[term] for term in self.space.live if term < len(matrix.blocks)]
        shown = [0] * self.flat + [column for block in blocks for column in block]
        owners = [-1] * self.flat + [term for term, block in enumerate(blocks) for _ in block]
        return shown, [matrix.names[column] for column in shown], owners

    def precision(self, prior: PriorForm) -> np.ndarray:
        """The prior's P, in the kernels' coordinates and the shape of `products`."""
        if prior.sd is None:
            precision = (
                np.diag(self.products.diagonal()) if prior.independent else self.products.copy()
            )
            precision[: self.flat, : self.flat] = 0
            return precision
        # Here the kernels' columns are the user's, centred and scaled, so P stays diagonal.
        matrix, source = self.design.rows.matrix, self.basis.source
        sd = np.full(len(matrix.names), math.inf)
        by_term = TermLookup(self.design.encoder.formula).by_term(prior.sd, "normal", None)
        for block, value in zip(matrix.blocks, by_term, strict=True):
            sd[block] = value
        unit = self.basis.transform[source].diagonal()
        return np.diag(np.r_[(unit / sd[source]) ** 2, 0])


def read_with_response(formula: str, sources: Sources, per_row: dict[str, Any]) -> Formula:
    parsed = read_formula(formula, sources, per_row)
    if parsed.response is None:
        raise FormulaError(f"{formula!r} has no response. Write it as in 'y ~ x1 + x2'.")
    return parsed


def specify(
    given: Given,
    raw: np.ndarray,
    weight: np.ndarray,
    level: float,
    notes: Notes,
    overwrite: bool = False,
) -> tuple[Specification, np.ndarray]:
    """Also the kernels' columns, for the rows of the transposed design `raw`, whose W₀ is given."""
    design, family, response, per_row, selection, model_prior, prior, random_widths = given
    # Priors on the coefficients themselves depend on the columns, and not only on their span.
    invariant = prior is None or not form_of(prior).independent
    # They support any number of columns, unless a perfect fit would leave σ² improper.
    any_width = not invariant and (form_of(prior).df > 0 or family.name != "gaussian")
    matrix, intercept = design.rows.matrix, design.encoder.formula.intercept
    padded = replace(matrix, blocks=matrix.blocks + [range(0)] * len(random_widths))
    basis, columns = build_basis(padded, raw, weight, selection, invariant, overwrite)
    observations = float(response.count.sum())
    if family.has_scale and observations < 2:
        raise DataError(f"One row cannot show the spread of a {family.name} response.")
    widths = [*basis.widths[: len(matrix.blocks)], *random_widths]
    most = max(1, int(observations) - family.has_scale)
    if any_width:
        most = intercept + sum(widths)
    space = ModelSpace(
        selection, widths, intercept, most, model_prior, notes, len(random_widths), observations
    )
    products = np.pad(weighted_products(columns, weight), (0, 1))
    if intercept:
        products[0, 1:] = products[1:, 0] = 0
    _report_aliases(matrix, basis, space, notes)
    space.check_coding({v for v, coding in design.encoder.codings.items() if coding}, notes)
    if len(columns) <= observations - family.has_scale:
        dependent = basis.source[dependent_columns(products[:-1, :-1], columns, weight)]
        if len(dependent):
            judged = " Each model is judged by its estimable coefficients." * invariant
            notes.warn(
                DataWarning,
                f"Columns are aliased: {listing(matrix.names[c] for c in dependent)} can be made "
                f"from others, so the data cannot tell their effects apart.{judged} "
                "If a column is far from zero, centre it before taking its powers.",
            )
    by_name = {k: v if isinstance(v, str) else None for k, v in per_row.items() if v is not None}
    parts = design, family, response, by_name, space, basis, products, level, observations
    return Specification(*parts), columns


def _report_aliases(matrix: Matrix, basis: Basis, space: ModelSpace, notes: Notes) -> None:
    void = [t for t, block in enumerate(matrix.blocks) if block and not basis.widths[t]]
    if void:
        notes.warn(
            DataWarning,
            f"Dropped {listing(space.formula.terms[term].label for term in void)}: constant, or "
            "aliased with terms that are in every model with it.",
        )
    dropped = {column for term in void for column in matrix.blocks[term]}
    if zeroed := [matrix.names[column] for column in basis.aliased if column not in dropped]:
        notes.warn(
            DataWarning,
            f"{listing(zeroed)} cannot be estimated, for an empty cell or an aliased column. "
            "Such coefficients are reported as 0 and are not counted.",
        )
