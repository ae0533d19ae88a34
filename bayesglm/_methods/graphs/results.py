"""What the results of `ggm` and of `cgm` do not share."""

from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.posterior.model_probabilities import ModelPrior, model_prior
from bayesglm._core.results.summary import Table
from bayesglm._methods.graphs import report
from bayesglm._methods.graphs.average import GraphAverage
from bayesglm._methods.graphs.conditional_gaussian import ConditionalGaussianSampler
from bayesglm._methods.graphs.gaussian import GaussianSampler
from bayesglm._methods.graphs.problem import Interactions

_CONSTANTS = {"table": "tabulated for every graph", "shadow": "estimated from draws of the prior"}


class GaussianAverage(GraphAverage):
    """An average of Gaussian graphical models, as returned by `ggm`."""

    _tempers = False

    @property
    def _sampler(self) -> GaussianSampler:
        assert isinstance(self._posterior.sampler, GaussianSampler)
        return self._posterior.sampler

    @property
    def _graphs_text(self) -> str:
        return "decomposable Gaussian graphs" if self._sampler.chordal else "Gaussian graphs"

    def _facts(self) -> dict[str, str]:
        method = _CONSTANTS.get(self._sampler.constants_by)
        return super()._facts() | ({"Its constants": method} if method else {})

    def _coefficients(self) -> tuple[list[str], list[int]]:
        return self._space.labels, list(range(len(self._space.live)))

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        run, data = self._posterior.run, self._data
        sds = data.scale / np.sqrt(run.values[..., 1 : 1 + len(data.scale)])
        others = {f"partial_sd[{label}]": sds[..., at] for at, label in enumerate(data.labels)}
        return run.models, run.values[..., 1 + len(data.scale) :], others

    def _tables(self, alpha: float) -> list[Table]:
        return report.gaussian_tables(self, alpha)

    def _frame(self, matrices: np.ndarray) -> pd.DataFrame:
        return pd.DataFrame(matrices[0], self._data.labels, self._data.labels)

    @cached_property
    def _prior_over_models(self) -> ModelPrior:
        layout = self._space.layout
        if not self._sampler.chordal or layout.listed is not None or not layout.terms:
            return model_prior(layout, self._options)
        quiet = replace(self._options, progress=False, executor=None, draws=None)
        return ModelPrior.of(ChainPosterior.find(self._sampler.without_data(), quiet).over_models)

    @property
    def mean(self) -> pd.Series:
        """The variables' means, which are 0 after a fit to `cov`."""
        return pd.Series(self._data.centre, self._data.labels, name="mean", copy=True)


class ConditionalGaussianAverage(GraphAverage):
    """An average of conditional Gaussian models, as returned by `cgm`."""

    @cached_property
    def _interactions(self) -> Interactions:
        return Interactions(self._structure, self._data, self._space)

    @property
    def _graphs_text(self) -> str:
        space = "hierarchical" if self._structure.hierarchical else "graphical"
        shared = "one covariance matrix for all cells" if self._structure.homogeneous else ""
        return f"{space} conditional Gaussian, {shared or 'covariances may differ by cell'}"

    def _coefficients(self) -> tuple[list[str], list[int]]:
        return self._interactions.reported[1:]

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        run = self._posterior.run
        coefs = self._interactions.reported[0] @ run.values[..., 2:].reshape(-1, len(self._names)).T
        return run.models, coefs.T.reshape(*run.models.shape[:2], -1), {}

    def _tables(self, alpha: float) -> list[Table]:
        return report.mixed_tables(self)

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
        assert isinstance(self._posterior.sampler, ConditionalGaussianSampler)
        problem, (models, weights) = self._posterior.sampler.problem, self._over_models.mixture
        parts = np.array_split(np.arange(len(models)), 1 + len(models) // 500)
        by_block = sum(weights[part] @ problem.blocks_in(models[part]) for part in parts)
        found = {
            self._structure.term(interaction).label: min(probability, 1.0)
            for interaction, probability in zip(
                self._interactions.all, np.take(by_block, self._interactions.block_of), strict=True
            )
            if len(interaction.variables) > 1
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
