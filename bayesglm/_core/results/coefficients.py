"""A model average whose models are sets of columns in a linear predictor."""

from abc import abstractmethod
from typing import Any

import numpy as np
from scipy import sparse

from bayesglm._core.posterior.coefficients import CoefficientPosterior
from bayesglm._core.results.tabulation import TabulatedAverage
from bayesglm._prior_forms import CoefficientPrior, form_of

_MOST_EXACT = 1_024


class CoefficientAverage(TabulatedAverage):
    """Reported coefficients are `transform` times the kernels', plus `shift`. BIC has no prior."""

    _posterior: CoefficientPosterior[Any]

    def __init__(self, *, transform: sparse.csr_array, shift: np.ndarray, **shared: Any) -> None:
        self._transform, self._shift = transform, shift
        super().__init__(**shared)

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

    @property
    def _inclusion_in_moments(self) -> np.ndarray:
        return self._posterior.inclusion_in_moments

    def _draws_with(self, term: int, count: int) -> np.ndarray | None:
        coefs = self._posterior.draws_with(term, count)
        return None if coefs is None else (self._transform @ coefs.T).T + self._shift

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        samples, others = self._posterior.samples, self._other_parameters()
        flat = samples.coefs.reshape(samples.g.size, -1)
        coefs = (self._transform @ flat.T).T + self._shift
        if isinstance(self._prior, CoefficientPrior) and form_of(self._prior).g.random:
            others["g"] = samples.g
        return samples.models, coefs.reshape(*samples.g.shape, -1), others
