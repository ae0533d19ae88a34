"""The estimator for a response of labels."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.multiclass import check_classification_targets

from bayesglm._core.response.families.catalogue import read_family
from bayesglm._core.response.families.categorical import CategoricalFamily
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.links import ProbabilityLink
from bayesglm._errors import DataError, listing
from bayesglm.estimators._base import ModelAverageEstimator


@dataclass(kw_only=True, eq=False, repr=False)
class ModelAverageClassifier(ClassifierMixin, ModelAverageEstimator):
    """An average of models for classes, as a classifier and as a selector of features.

    Parameters
    ----------
    family : str or statsmodels family
        ``"binomial"`` for any two labels, ``"multinomial"`` for more, or ``"ordinal"`` for classes
        that are whole numbers or an ordered categorical.

    The other parameters are those of `ModelAverageRegressor`.

    Attributes
    ----------
    classes_ : ndarray
        The labels, sorted as scikit-learn's scores expect, even if they have an order of their
        own. Of two, the binomial's event is the second.
    intercept_ : float
        The averaged intercept. An ordinal model's is 0, and ``result_.params`` has its thresholds.

    The other attributes are those of `ModelAverageRegressor`.

    Examples
    --------
    >>> from bayesglm import datasets
    >>> from bayesglm.estimators import ModelAverageClassifier
    >>> births = datasets.load("birthweight")
    >>> X, y = births.drop(columns="low"), births["low"]
    >>> model = ModelAverageClassifier(engine="bic").fit(X, y)
    >>> model.predict_proba(X.head(1)).round(1).tolist()
    [[0.8, 0.2]]
    """

    family: Any = "binomial"

    def _response(self, y: pd.Series, family: Family, counted: np.ndarray) -> Any:
        takes_many = isinstance(family, CategoricalFamily)
        if not (takes_many or isinstance(family.link, ProbabilityLink)):
            raise DataError(
                f"The {family.name} family predicts numbers. Use ModelAverageRegressor."
            )
        labels = np.asarray(y)
        if labels.dtype == object and len({isinstance(label, str) for label in labels}) > 1:
            raise DataError("y mixes text with other labels. Give them all one type.")
        check_classification_targets(labels)
        self.classes_ = np.unique(labels)
        if len(seen := np.unique(labels[counted])) < 2:
            among = "" if counted.all() else " with a weight above zero"
            raise DataError(f"y has only one class{among}, {listing(seen)}. A fit needs two.")
        if takes_many:
            return y.array
        if len(self.classes_) > 2:
            raise DataError(
                f"Only binary classification is supported. The {family.name} family takes two "
                f"classes, but y has {listing(self.classes_)}. If they are ordered, use "
                "family='ordinal'; otherwise family='multinomial'."
            )
        return pd.Categorical(labels, self.classes_)

    def predict_proba(self, X: Any) -> np.ndarray:
        """Each class's probability, averaged over models.

        Parameters
        ----------
        X : DataFrame, array or sparse matrix
            With the features of the fit.

        Returns
        -------
        ndarray of shape (n_samples, n_classes)
            Its columns are in the order of `classes_`.
        """
        expected = self._expected(X)
        if isinstance(expected, pd.Series):
            return np.column_stack([1 - expected, expected])
        # A class whose rows all had a weight of zero is no category of the fit.
        return expected.reindex(columns=self.classes_, fill_value=0.0).to_numpy(copy=True)

    def predict_log_proba(self, X: Any) -> np.ndarray:
        """The logarithm of `predict_proba`."""
        with np.errstate(divide="ignore"):
            return np.log(self.predict_proba(X))

    def predict(self, X: Any) -> np.ndarray:
        """The most probable class of each row, by `predict_proba`."""
        likeliest = self.predict_proba(X).argmax(axis=1)
        return self.classes_[likeliest]

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        try:
            family = read_family(self.family, self.link)
        except DataError:  # `fit` reports it.
            return tags
        tags.classifier_tags.multi_class = isinstance(family, CategoricalFamily)
        return tags
