"""What the results of `ggm` and of `cgm` do not share."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.posterior.model_probabilities import ModelPrior
from bayesglm._core.results.report import CoefficientView
from bayesglm._core.results.summary import Table
from bayesglm._core.sampling.options import IMPUTATION
from bayesglm._methods.graphs import report
from bayesglm._methods.graphs.average import GraphAverage
from bayesglm._methods.graphs.conditional_gaussian import ConditionalGaussianSampler
from bayesglm._methods.graphs.gaussian import GaussianSampler
from bayesglm._methods.graphs.imputation import ImputingSampler
from bayesglm._methods.graphs.problem import Interactions


class GaussianAverage(GraphAverage):
    """An average of Gaussian graphical models, as returned by `ggm`."""

    _posterior: ChainPosterior[GaussianSampler]
    _tempers = False

    def _facts(self) -> dict[str, str]:
        method = self._posterior.sampler.constants_by.value
        graphs = "decomposable " * self._posterior.sampler.chordal + "Gaussian graphs"
        return self._graph_facts(graphs) | ({"Its constants": method} if method else {})

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        run, data = self._posterior.run, self._data
        sds = data.scale / np.sqrt(run.values[..., 1 : 1 + len(data.scale)])
        others = {f"partial_sd[{label}]": sds[..., at] for at, label in enumerate(data.labels)}
        return run.models, self._posterior.sampler.correlations(run.values), others

    def _tables(self, view: CoefficientView) -> list[Table]:
        if self.inclusion.empty:
            return []
        edges = report.partial_correlations(self.inclusion, self._drawn[1], view.alpha)
        return [edges, *self._best_model_tables()]

    def _frame(self, matrices: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(matrices[0], self._data.labels, self._data.labels)

    @cached_property
    def _prior_over_models(self) -> ModelPrior:
        layout, sampler = self._space.layout, self._posterior.sampler
        if not sampler.chordal or layout.listed is not None or not layout.terms:
            return super()._prior_over_models
        quiet = replace(self._options, progress=False, executor=None, draws=None)
        return ModelPrior.of(ChainPosterior.find(sampler.without_data(), quiet).over_models)

    @property
    def mean(self) -> pd.Series:
        """The variables' posterior means, which are 0 after a fit to `cov` alone."""
        data, means = self._data, self._posterior.sampler.means(self._posterior.run.values)
        shift = data.scale * means.mean(axis=(0, 1)) if data.blanks else 0
        return pd.Series(data.centre + shift, data.labels, name="mean")

    @cached_property
    def _missing_information(self) -> np.ndarray:
        sampler = self._posterior.sampler
        if not isinstance(sampler, ImputingSampler) or not self._names:
            return np.zeros(len(self._names))
        return sampler.missing_information(self._posterior.run, self._options.stream(IMPUTATION, 1))

    @property
    def fmi(self) -> pd.Series:
        """The fraction of missing information for each of `params`, or 0 if nothing was imputed.

        It is the share of the posterior variance that knowing the blanks would remove, on average.
        The first call takes some further sampling.
        """
        return pd.Series(self._missing_information, self._names, name="fmi", copy=True)


class ConditionalGaussianAverage(GraphAverage):
    """An average of conditional Gaussian models, as returned by `cgm`."""

    _posterior: ChainPosterior[ConditionalGaussianSampler]

    def __init__(self, interactions: Interactions, **shared: Any) -> None:
        self._interactions = interactions
        self._transform, names, owners = interactions.reported()
        data, terms, space = interactions.data, interactions.terms, interactions.space
        super().__init__(data, terms, space=space, names=names, owners=owners, **shared)

    def _facts(self) -> dict[str, str]:
        space = "hierarchical" if self._terms.hierarchical else "graphical"
        shared, apart = "one covariance matrix for all cells", "covariances may differ by cell"
        covariances = shared if self._terms.homogeneous else apart
        return self._graph_facts(f"{space} conditional Gaussian, {covariances}")

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        run = self._posterior.run
        coefs = self._transform @ run.values[..., 2:].reshape(-1, len(self._names)).T
        return run.models, coefs.T.reshape(*run.models.shape[:2], -1), {}

    def _tables(self, view: CoefficientView) -> list[Table]:
        tables = report.edges(self.inclusion)
        if self._terms.hierarchical:
            tables += report.higher_interactions(self.interactions.drop(self.inclusion.index))
        if self._data.codings:
            counts = self._data.products[:, 0, 0]
            tables.append(report.cells(counts, self.cell_probabilities, self.mean))
        return [*tables, *self._best_model_tables()]

    def _frame(self, matrices: np.ndarray) -> pd.DataFrame:
        cells, labels = self._data.cell_index().to_frame(index=False), self._data.labels
        rows = cells.loc[cells.index.repeat(len(labels))]
        keys = [*(rows[name] for name in rows), labels * len(cells)]
        index = pd.MultiIndex.from_arrays(keys, names=[*cells.columns, None])
        return pd.DataFrame(matrices.reshape(len(index), len(labels)), index, labels)

    @property
    def interactions(self) -> pd.Series:
        """The probability of each interaction: discrete (`A:B`), linear (`A:x`) or quadratic
        (`x:y`, `A:x:y`, and `A:I(x^2)` for a partial variance that differs by `A`)."""
        problem, (models, weights) = self._posterior.sampler.problem, self._over_models.mixture
        parts = np.array_split(np.arange(len(models)), 1 + len(models) // 500)
        by_block: Any = sum(weights[part] @ problem.blocks_in(models[part]) for part in parts)
        found = {
            self._terms.term(own).label: min(by_block[block], 1.0)
            for own, block in zip(self._interactions.all, self._interactions.block_of, strict=True)
            if len(own.variables) > 1
        }
        return pd.Series(found, dtype=float, name="interactions").rename_axis("term")

    @property
    def cell_probabilities(self) -> pd.Series:
        """The averaged probability of each combination of levels."""
        probability = np.exp(self._distributions().log_probability).mean(axis=0)
        return pd.Series(probability, self._data.cell_index(), name="probability")

    @property
    def mean(self) -> pd.DataFrame:
        """The continuous variables' averaged means, with a row for each cell."""
        means = self._data.centre + self._data.scale * self._distributions().mean.mean(axis=0)
        return pd.DataFrame(means, self._data.cell_index(), self._data.labels)
