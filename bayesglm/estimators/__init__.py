"""Model averages as scikit-learn estimators."""

try:
    from sklearn.utils import Tags  # noqa: F401  It came with version 1.6.
except ImportError as error:
    raise ImportError(
        "bayesglm.estimators needs scikit-learn 1.6 or later: pip install 'bayesglm[sklearn]'."
    ) from error

from bayesglm.estimators._classifier import ModelAverageClassifier
from bayesglm.estimators._regressor import ModelAverageRegressor

__all__ = ["ModelAverageClassifier", "ModelAverageRegressor"]
