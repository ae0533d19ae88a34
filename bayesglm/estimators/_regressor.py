"""The estimator for a numeric response."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import RegressorMixin

from bayesglm._core.response.families.categorical import CategoricalFamily
from bayesglm._core.response.families.family import Family
from bayesglm._errors import DataError
from bayesglm.estimators._base import ModelAverageEstimator


class ModelAverageRegressor(RegressorMixin, ModelAverageEstimator):
    """An average of generalised linear models, as a regressor and as a selector of features.

    Parameters
    ----------
    terms : str, optional
        The right side of the largest model, such as ``".^2"``; by default every feature. It may
        name the features and the formula language's functions, but none of the caller's variables.
    engine : {"glm", "bic"}
        The function that fits. ``"bic"`` takes no `prior`.
    family : str or statsmodels family
        Any of `glm`'s whose response is a number. The default is ``"gaussian"``.
    link, dispersion, prior, model_prior, keep, select, models : optional
        As in `glm`.
    weights, offset, exposure : str, optional
        As in `glm`, but each names a column of X, which ``.`` then leaves out.
    method, draws, warmup, chains, temperatures, progress, seed : optional
        As in `glm`.
    random_state : int, RandomState or Generator, optional
        scikit-learn's name for the seed. It is used if `seed` is None.

    Attributes
    ----------
    result_ : result
        What the engine returned, with `summary()`, `plot()` and `predict_interval()`.
    inclusion_ : ndarray of shape (n_features_in_,)
        For each feature, the probability that some term of the model uses it.
    coef_ : ndarray
        The averaged slopes, on the link's scale. They are by feature, with 0 for one that is not
        used, unless a feature makes several columns or shares one. Then they are the slopes of
        ``result_.params``, in its order.
    intercept_ : float
        The averaged intercept.
    n_features_in_ : int
        The number of columns of X.
    feature_names_in_ : ndarray of str
        Their names, if X was a frame whose names are text.

    Examples
    --------
    >>> from bayesglm import datasets
    >>> from bayesglm.estimators import ModelAverageRegressor
    >>> crime = datasets.load("crime")
    >>> model = ModelAverageRegressor().fit(crime[["Ed", "Po1", "Pop", "Ineq"]], crime["y"])
    >>> model.get_feature_names_out().tolist()
    ['Ed', 'Po1', 'Ineq']
    """

    def _response(self, y: pd.Series, family: Family, counted: np.ndarray) -> Any:
        if isinstance(family, CategoricalFamily):
            raise DataError(
                f"The {family.name} family predicts classes. Use ModelAverageClassifier."
            )
        return y.array

    def predict(self, X: Any) -> np.ndarray:
        """The mean response, averaged over models.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix
            With the features of the fit.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        return self._expected(X).to_numpy(copy=True)
