"""scikit-learn's own checks, and its tools."""

import inspect
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import sklearn
from sklearn.base import clone, is_classifier
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LinearRegression
from sklearn.metrics import r2_score
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

from bayesglm import DataError, DataWarning, glm, priors
from bayesglm.estimators import ModelAverageClassifier, ModelAverageRegressor

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
SHORT = {"draws": 20, "warmup": 10, "chains": 1}
NUMBERS = ["x1", "x2", "x3"]


def slow(estimator):
    return pytest.param(estimator, marks=pytest.mark.calibration)


@pytest.mark.filterwarnings("ignore::UserWarning")  # The checks' data are tiny, wide or separated.
@pytest.mark.parametrize(
    "estimator",
    [
        ModelAverageClassifier(engine="bic", **SHORT),
        slow(ModelAverageRegressor()),
        slow(ModelAverageRegressor(engine="bic")),
        slow(ModelAverageClassifier()),
        slow(ModelAverageClassifier(engine="bic")),
    ],
    ids=repr,
)
def test_scikit_learns_checks(estimator):
    faulty = {}
    if sklearn.__version__.startswith("1.6.") and is_classifier(estimator):
        why = "Before 1.7, the check gives a binary classifier other labels in each of its fits."
        faulty = {f"check_sample_weight_equivalence_on_{k}_data": why for k in ("dense", "sparse")}
    estimator_checks.check_estimator(estimator, expected_failed_checks=faulty)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "check",
    [
        "check_dataframe_column_names_consistency",
        "check_transformer_get_feature_names_out_pandas",
        "check_set_output_transform_pandas",
        "check_global_output_transform_pandas",
        "check_set_output_transform_polars",
    ],
)
def test_its_further_checks_of_frames(check):
    getattr(estimator_checks, check)("ModelAverageRegressor", ModelAverageRegressor())


def test_every_option_of_glm_is_a_parameter_with_its_default():
    options = inspect.signature(glm).parameters
    own = ModelAverageRegressor().get_params()
    assert set(options) - set(own) == {"formula", "data", "freq_weights", "missing", "executor"}
    assert all(own[name] == options[name].default for name in own.keys() & options.keys())
    assert ModelAverageClassifier().get_params() == own | {"family": "binomial"}


def test_a_search_scores_what_the_direct_call_predicts(frame):
    X, y, folds = frame[["x1", "x2", "f"]], frame.y + 3 * frame.x1 * frame.x2, KFold(2)
    grid = [{"terms": [".", ".^2"], "prior": [None, priors.hyper_g()]}, {"engine": ["bic"]}]
    search = GridSearchCV(ModelAverageRegressor(), grid, cv=folds, error_score="raise").fit(X, y)
    assert search.best_params_["terms"] == ".^2"
    data, prior = X.assign(y=y), search.best_params_["prior"]
    scores = [
        r2_score(y[test], glm("y ~ .^2", data.iloc[train], prior=prior).predict(X.iloc[test]))
        for train, test in folds.split(X)
    ]
    assert search.best_score_ == pytest.approx(np.mean(scores))


@pytest.mark.calibration
def test_other_processes_give_the_same_scores(frame):
    model = make_pipeline(StandardScaler(), ModelAverageClassifier(random_state=1))
    one, two = (
        cross_val_score(model, frame[NUMBERS], frame.event, scoring="neg_log_loss", n_jobs=jobs)
        for jobs in (1, 2)
    )
    assert np.isfinite(one).all() and (one == two).all()


def test_pickling_keeps_the_fit_and_cloning_forgets_it(frame):
    X = frame[["x1", "x2", "f"]]
    model = ModelAverageRegressor(terms="poly(x1, 2) + f", prior=priors.hyper_g()).fit(X, frame.y)
    assert (pickle.loads(pickle.dumps(model)).predict(X) == model.predict(X)).all()
    assert clone(model).get_params() == model.get_params()
    with pytest.raises(NotFittedError):
        clone(model).predict(X)


def test_a_failed_fit_does_not_leave_the_last_one(frame):
    model = ModelAverageRegressor().fit(frame[NUMBERS], frame.y)
    with pytest.raises(DataError, match="constant"):
        model.fit(frame[NUMBERS[::-1]], np.ones(60))
    with pytest.raises(NotFittedError):
        model.predict(frame[NUMBERS[::-1]])


@pytest.fixture
def signal(frame):
    """Of five features, x1 and f matter."""
    X = frame[["x3", "x1", "f"]].assign(f=frame.f.astype("category"), b=frame.h == "u", k=frame.k)
    return X, frame.x2 + 3 * frame.x1 + 3 * (frame.f == "b")


@pytest.mark.parametrize("terms", [None, "(x1 + f + x3)^2"])
def test_it_selects_features(signal, terms):
    (X, y), model = signal, ModelAverageRegressor(terms=terms)
    assert model.fit(X, y).get_feature_names_out().tolist() == ["x1", "f"]
    assert model.transform(X).tolist() == X[["x1", "f"]].to_numpy().tolist()
    pd.testing.assert_frame_equal(model.set_output(transform="pandas").transform(X), X[["x1", "f"]])
    outer = SelectFromModel(model, importance_getter="inclusion_", threshold=0.5).fit(X, y)
    assert outer.get_support().tolist() == model.get_support().tolist()


@pytest.mark.parametrize("output", ["default", "pandas", "polars"])
def test_a_later_step_gets_the_selected_features(signal, output):
    X, y = signal
    steps = ModelAverageRegressor(), ModelAverageRegressor(engine="bic", select=False)
    found = make_pipeline(*steps).set_output(transform=output).fit(X, y).predict(X)
    coded = pd.get_dummies(X[["x1", "f"]], drop_first=True)
    np.testing.assert_allclose(found, LinearRegression().fit(coded, y).predict(coded))


def test_it_takes_an_encoders_sparse_output(signal):
    X, y = signal
    model = ModelAverageRegressor(engine="bic", select=False)
    found = make_pipeline(OneHotEncoder(drop="first"), model).fit(X[["f"]], y).predict(X[["f"]])
    np.testing.assert_allclose(found, y.groupby(X.f, observed=True).transform("mean"))


@pytest.mark.parametrize("output", ["default", "pandas"])
def test_selecting_nothing_warns_and_the_remedies_work(signal, output):
    X, y = signal[0][["x3", "k"]], signal[1]
    model = ModelAverageRegressor().set_output(transform=output)
    with pytest.warns(DataWarning, match="No features were selected.*`keep`"):
        assert model.fit_transform(X, y).shape == (60, 0)
    likeliest = SelectFromModel(
        model, importance_getter="inclusion_", threshold=0, max_features=1
    ).fit(X, y)
    assert likeliest.get_support(indices=True) == [model.inclusion_.argmax()]
    assert model.set_params(keep="k").fit_transform(X, y).shape == (60, 1)


def test_without_scikit_learn_the_error_names_the_extra():
    code = "import sys; sys.modules['sklearn'] = None; import bayesglm.estimators"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "ImportError: bayesglm.estimators needs" in run.stderr
    assert "bayesglm[sklearn]" in run.stderr
