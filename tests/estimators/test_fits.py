"""The estimators give the answers of `glm` and `bic`, on data as scikit-learn's users hold them."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from sklearn.exceptions import DataConversionWarning
from sklearn.metrics import log_loss

from bayesglm import DataError, DataWarning, FormulaError, bic, glm, priors
from bayesglm.estimators import ModelAverageClassifier, ModelAverageRegressor

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesglm.FitWarning"),
    pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning"),
]
SHORT = {"draws": 100, "warmup": 50, "chains": 1}


@pytest.fixture
def X(frame):
    return frame[["x1", "x2", "x3"]]


@pytest.fixture
def mixed(frame):
    return frame[["x1", "f"]].assign(b=frame.h == "u", k=frame.k.astype("category"))


@pytest.fixture
def grades(frame):
    return pd.qcut(frame.y, 3, ["low", "middle", "high"])


@pytest.mark.parametrize(
    ("engine", "response", "options"),
    [
        (glm, "y", {"prior": priors.hyper_g(), "keep": "k", "model_prior": priors.bernoulli(0.2)}),
        (glm, "n", {"family": "poisson", "seed": 3, **SHORT}),
        (bic, "size", {"family": "gamma", "models": ["x1", "x1 + f"]}),
    ],
)
def test_the_regressor_predicts_as_its_engine(frame, mixed, engine, response, options):
    model = ModelAverageRegressor(engine=engine.__name__, **options).fit(mixed, frame[response])
    direct = engine(f"{response} ~ x1 + f + b + k", frame.assign(**mixed), **options)
    assert type(model.predict(mixed)) is np.ndarray
    assert_allclose(model.predict(mixed.tail(1)), direct.predict(mixed.tail(1)), rtol=1e-12)
    assert_allclose(model.inclusion_, direct.inclusion, rtol=1e-12)


@pytest.mark.parametrize("labels", [("no", "yes"), (False, True), (-1, 1), (1.0, 2.0)])
def test_the_classifier_takes_any_two_labels(frame, X, labels):
    y = np.array(labels)[frame.event]
    model = ModelAverageClassifier(link="cloglog", random_state=1, **SHORT).fit(X, y)
    direct = glm("event ~ x1 + x2 + x3", frame, family="binomial", link="cloglog", seed=1, **SHORT)
    chance = direct.predict().to_numpy()
    assert model.classes_.tolist() == list(labels)
    assert_allclose(model.predict_proba(X), np.c_[1 - chance, chance])
    assert_allclose(model.predict_log_proba(X)[:, 1], np.log(chance))
    assert model.predict(X).tolist() == [labels[int(own > 0.5)] for own in chance]
    assert_allclose(X @ model.coef_ + model.intercept_, direct.predict(which="linear"))


def test_ordered_classes_keep_their_order_and_are_scored_rightly(X, grades):
    model = ModelAverageClassifier(family="ordinal", engine="bic").fit(X, grades)
    direct = bic("y ~ .", X.assign(y=grades), family="ordinal")
    chances = direct.predict(X)
    assert model.predict(X).tolist() == chances.idxmax(axis=1).tolist()
    seen = chances.to_numpy()[np.arange(60), grades.cat.codes]
    assert log_loss(grades, model.predict_proba(X)) == pytest.approx(-np.log(seen).mean())
    assert_allclose(X @ model.coef_ + model.intercept_, direct.predict(which="linear"))
    with pytest.warns(DataWarning, match="never takes the level 'middle'"):
        model.fit(X, grades, sample_weight=grades != "middle")
    assert (model.predict_proba(X) == 0).all(axis=0).tolist() == [False, False, True]


def test_a_family_with_several_predictors_needs_nothing_more(frame, X):
    model = ModelAverageClassifier(family="multinomial", engine="bic", select=False).fit(X, frame.f)
    peer = sm.MNLogit(frame.f, sm.add_constant(X)).fit(disp=False)
    assert_allclose(model.predict_proba(X), peer.predict(), atol=0.02)
    linear = model.result_.predict(which="linear")
    assert_allclose(X @ model.coef_.T + model.intercept_, linear)


def test_seeds(frame, X):
    def fit(**seeds):
        return ModelAverageClassifier(**SHORT, **seeds).fit(X, frame.event).coef_.tolist()

    assert fit(seed=1) == fit(seed=1, random_state=2) != fit(random_state=2)
    assert fit(random_state=np.random.RandomState(0)) == fit(random_state=np.random.RandomState(0))


def test_coefficients_line_up_with_the_features(frame, X):
    X = X.assign(x2=1.0, b=frame.h == "u")
    with pytest.warns(DataWarning, match="Dropped 'x2'") as caught:
        model = ModelAverageRegressor(terms="b + x2 + x1").fit(X, frame.y)
    assert caught[0].filename == __file__
    assert (model.coef_ == 0).tolist() == (model.inclusion_ == 0).tolist() == [0, 1, 1, 0]
    assert_allclose(X.astype(float) @ model.coef_ + model.intercept_, model.predict(X))
    assert ModelAverageRegressor(terms="0 + x1").fit(X, frame.y).intercept_ == 0


def test_with_more_columns_than_features_inclusion_is_still_by_feature(frame, X):
    model = ModelAverageRegressor(terms="x1*x2 + x3 + I(x3^2)").fit(X, frame.y)
    fit = model.result_
    assert_allclose(model.coef_, fit.params.drop("Intercept"))
    shares = [fit.models.probability @ fit.models.model.str.contains(name) for name in X]
    assert_allclose(model.inclusion_, shares)
    assert model.inclusion_[2] > fit.inclusion[["x3", "I(x3^2)"]].max() + 0.01


@pytest.mark.parametrize("options", [{"exposure": "w"}, {"terms": "x1 + offset(log(w))"}])
def test_an_exposure_is_a_column_that_every_model_uses(frame, options):
    X = frame[["w", "x1"]]
    model = ModelAverageRegressor(family="poisson", engine="bic", **options).fit(X, frame.n)
    direct = bic("n ~ x1", frame, family="poisson", exposure="w")
    assert_allclose(model.predict(X), direct.predict())
    assert model.coef_[0] == 0 and model.inclusion_[0] == 1 and model.get_support()[0]


@pytest.mark.parametrize(("times", "terms"), [(1, "ns(x1, df=3) + x2"), (10**5, "x1 + x2")])
def test_whole_weights_repeat_rows(frame, X, times, terms):
    counts = frame.k - 1
    model = ModelAverageRegressor(terms=terms).fit(X, frame.y, sample_weight=times * counts)
    rows = frame.loc[frame.index.repeat(counts)]
    direct = glm(f"y ~ {terms}", rows, freq_weights=times)
    assert model.result_.nobs == times * counts.sum()
    assert_allclose(model.predict(X), direct.predict(X))


@pytest.mark.parametrize("scale", [1e-12, 1 / 60, 1000])
def test_fractional_weights_are_relative(frame, X, scale):
    model = ModelAverageClassifier(engine="bic", select=False)
    model.fit(X, frame.event, sample_weight=scale * frame.w)
    weights = frame.w / frame.w.mean()
    peer = sm.GLM(frame.event, sm.add_constant(X), sm.families.Binomial(), var_weights=weights)
    assert model.result_.nobs == pytest.approx(60)
    assert_allclose(model.coef_, peer.fit().params[1:], rtol=1e-5)
    assert_allclose(model.result_.bse, peer.fit().bse, rtol=1e-4)


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X.set_axis(["y", "y_", "my col", "a:b"], axis=1),
        lambda X: X.set_axis([7, 0, 1, 2], axis=1),
        lambda X: X.set_axis(np.arange(60)[::-1] // 2),
        lambda X: X.convert_dtypes(),
        lambda X: pl.from_pandas(X.astype({"k": str}).assign(k=lambda X: "k" + X.k)),
        lambda X: X.assign(k="k" + X.k.astype(str)).to_numpy(),
        lambda X: X.assign(k="k" + X.k.astype(str)).to_numpy().tolist(),
    ],
    ids=["names", "integer names", "index", "nullable", "polars", "objects", "lists"],
)
def test_the_form_of_the_features_changes_nothing(frame, mixed, change):
    found = ModelAverageRegressor().fit(change(mixed), frame.y).predict(change(mixed))
    assert_allclose(found, glm("y ~ .", mixed.assign(y=frame.y)).predict())


def test_an_arrays_features_are_numbered_and_one_column_serves_as_y(frame, X):
    with pytest.warns(DataConversionWarning) as caught:
        model = ModelAverageRegressor(terms="x0*x2").fit(X.to_numpy(), frame[["y"]])
    assert caught[0].filename == __file__
    assert_allclose(model.predict(X.to_numpy()), glm("y ~ x1*x3", frame).predict())


@pytest.mark.parametrize("name", ["y", "frame", "data", "weights", "self", "X", "sample_weight"])
def test_terms_name_only_features(frame, X, name):
    with pytest.raises(FormulaError, match=f"'{name}' is not a column of `X`"):
        ModelAverageRegressor(terms=f"x1 + I({name} * 2)").fit(X, frame.y, frame.k)


def test_blanks_are_refused_where_they_would_be_used(frame, mixed):
    holed = mixed.assign(f=mixed.f.where(mixed.index != 4))
    model = ModelAverageRegressor().fit(mixed, frame.y)
    for use in (model.predict, model.transform, lambda X: model.fit(X, frame.y)):
        with pytest.raises(DataError, match=r"blanks .* in 'f': row 4"):
            use(holed)
    assert model.set_params(terms=". - f").fit(holed, frame.y).result_.nobs == 60
    with pytest.raises(DataError, match=r"y has blanks .* in row 1"):
        ModelAverageClassifier().fit(mixed, ["a", np.nan, *["a", "b"] * 29])
    with pytest.raises(DataError, match=r"Values are missing.*or drop those rows"):
        model.set_params(terms="cut(x1, c(-1, 0, 1))").fit(mixed, frame.y)
    model.set_params(terms="cut(x1, c(-9, 0, 9))").fit(mixed, frame.y)
    with pytest.warns(DataWarning), pytest.raises(DataError, match="no prediction"):
        model.predict(mixed.assign(x1=10 * mixed.x1))


@pytest.mark.parametrize(
    ("model", "y", "weight", "words"),
    [
        (ModelAverageRegressor(engine="bic", prior=priors.hyper_g()), "y", None, "no `prior`"),
        (ModelAverageRegressor(engine="lm"), "y", None, "engine must be one of"),
        (ModelAverageRegressor(terms="x1 ~ x2"), "y", None, "right side"),
        (ModelAverageRegressor(terms=["x1"]), "y", None, "terms must be text"),
        (ModelAverageRegressor(offset=np.ones(60)), "y", None, "must name a column"),
        (ModelAverageRegressor(random_state="a"), "y", None, "random_state must be"),
        (ModelAverageRegressor(family="ordinal"), "k", None, "Use ModelAverageClassifier"),
        (ModelAverageRegressor(weights="x1"), "y", "w", "must be whole numbers"),
        (ModelAverageRegressor(), "y", "x1", "at least zero"),
        (ModelAverageClassifier(family="poisson"), "event", None, "Use ModelAverageRegressor"),
        (ModelAverageClassifier(), "f", None, "Only binary classification.*ordinal"),
        (ModelAverageClassifier(), "event", "event", "one class with a weight above zero"),
        (ModelAverageClassifier(family="ordinal"), "f", None, "no stated order"),
        (ModelAverageClassifier(family="ordinal"), "k", "w", "sample_weight must be whole"),
    ],
)
def test_refusals(frame, X, model, y, weight, words):
    with pytest.raises((DataError, FormulaError), match=words):
        model.fit(X, frame[y], weight and frame[weight])
