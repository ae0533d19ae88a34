"""A model average whose models are sets of columns in a linear predictor."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from bayesglm._core.posterior.coefficients import JointPosterior
from bayesglm._core.posterior.surrogate import g_prior_of
from bayesglm._core.results.average import ModelAverage
from bayesglm._core.space.space import ModelSpace
from bayesglm._errors import Notes, check_choice

_MOST_EXACT = 1_024


class CoefficientAverage(ModelAverage):
    """Reported coefficients are `transform` times the kernels', plus `shift`. BIC has no prior."""

    def __init__(
        self,
        space: ModelSpace,
        prior: Any,
        posterior: JointPosterior,
        transform: sparse.csr_array,
        shift: np.ndarray,
        names: list[str],
        owners: list[int],
        notes: Notes,
    ) -> None:
        self._prior, self._posterior = prior, posterior
        self._transform, self._shift = transform, shift
        self._singles: dict[bytes, JointPosterior] = {}
        super().__init__(space, posterior.found, posterior.options, names, owners, notes)

    @abstractmethod
    def _other_parameters(self) -> dict[str, np.ndarray]:
        """Draws of all but the coefficients and g."""

    @property
    def _is_bic(self) -> bool:
        return self._prior is None

    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        moments = self._posterior.moments
        cov = self._transform @ (self._transform @ moments.cov).T
        return self._transform @ moments.mean + self._shift, (cov + cov.T) / 2

    def _exact_quantiles(self, levels: np.ndarray) -> np.ndarray | None:
        mixture = self._posterior.exact_mixture(_MOST_EXACT)
        if mixture is None:
            return None
        return mixture.quantiles(self._transform.toarray(), levels) + self._shift[:, None]

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        samples, others = self._posterior.samples, self._other_parameters()
        flat = samples.coefs.reshape(samples.g.size, -1)
        coefs = (self._transform @ flat.T).T + self._shift
        if g_prior_of(self._prior, 1).random:
            others["g"] = samples.g
        return samples.models, coefs.reshape(*samples.g.shape, -1), others

    def _log_evidence(self, model: np.ndarray) -> tuple[float, float]:
        return self._alone(model).log_evidence()

    def _alone(self, model: np.ndarray) -> JointPosterior:
        self._space.check_width(model)
        if not self._space.layout.terms:
            return self._posterior
        if model.tobytes() not in self._singles:
            self._singles[model.tobytes()] = self._posterior.alone(model)
        return self._singles[model.tobytes()]

    def _posterior_of(self, model: str) -> JointPosterior:
        check_choice("model", model, ("average", "best", "median"))
        if model == "average":
            return self._posterior
        return self._alone(self._best if model == "best" else self._median)
