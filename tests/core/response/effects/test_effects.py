"""Averaged over models, effects and means are the differences of predictions."""

import numpy as np
import pandas as pd
import pytest
from scipy import special

import bayesglm
from bayesglm import DataWarning, bic, glm, mi
from core.response.effects.by_prediction import BRIEF, change, mean_at, slope

pytestmark = [
    pytest.mark.filterwarnings("ignore::bayesglm.FitWarning"),
    pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning"),
]
COLUMNS = ["mean", "sd", "lower", "upper", "prob_positive", "prob_negative"]


@pytest.fixture(scope="module")
def fit(counts):
    return bic("y ~ log(x)*f + z*flag", counts, family="poisson", exposure="time", **BRIEF)


@pytest.mark.parametrize(
    ("function", "response", "options"),
    [
        (bic, "y", {}),
        (glm, "y", {}),
        (bic, "event", {"family": "binomial", "link": "cloglog"}),
        (glm, "event", {"family": "binomial"}),
        (bic, "wide", {"family": "negative_binomial"}),
        (glm, "size", {"family": "gamma"}),
        (bic, "hits", {"family": "ordinal"}),
    ],
)
def test_they_are_differences_of_predictions(frame, function, response, options):
    data = frame.assign(hits=frame.hits.clip(0, 2))
    fit = function(f"{response} ~ x1*h + poly(x2, 2) + offset(x1/9)", data, **options, **BRIEF)
    found = fit.effects()["mean"]
    np.testing.assert_allclose(found["x1"], slope(fit, data, "x1"), atol=1e-8)
    np.testing.assert_allclose(found["x2"], slope(fit, data, "x2"), atol=1e-8)
    np.testing.assert_allclose(found["h"], change(fit, data, "h", "v", "u"), atol=1e-12)
    expected = np.ravel([mean_at(fit, data, {"h": own}) for own in "uv"])
    np.testing.assert_allclose(fit.means("h")["mean"], expected)


def test_intervals_and_ratios_are_of_the_draws(births):
    fit = glm("low ~ age*smoke", births, family="binomial", keep="age", **BRIEF)
    one, age, smoke, both = fit.draws[["Intercept", "age", "smoke", "age:smoke"]].to_numpy().T
    x = births[["age"]].to_numpy()
    off, on = (special.expit(one + age * x + s * (smoke + both * x)).mean(axis=0) for s in (0, 1))
    for scale, draws, null in [("difference", on - off, 0), ("ratio", on / off, 1)]:
        expected = [draws.mean(), draws.std(), *np.quantile(draws, [0.05, 0.95])]
        expected += [np.mean(draws > null), np.mean(draws < null)]
        found = fit.effects("smoke", scale=scale, alpha=0.1)
        np.testing.assert_allclose(found.iloc[0], expected, atol=1e-12)


@pytest.mark.parametrize("scale", ["difference", "ratio"])
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_a_model_without_the_variable_has_exactly_no_effect(counts, family, scale):
    data = counts.assign(age=counts.age + 1e6)
    fit = glm("y ~ x + age*flag + site", data, family=family, keep="x", **BRIEF)
    found = fit.effects(["age", "flag", "site"], scale=scale)
    inside = (fit.draws[["age", "flag[T.True]", "site[T.south]"]] != 0).mean()
    assert 0 < inside.min() < inside.max() < 1
    np.testing.assert_allclose(found.prob_positive + found.prob_negative, inside)
    pair = fit.means(["flag", "site"], pairs=True).loc["True, north - False, north"]
    assert pair.prob_positive + pair.prob_negative == pytest.approx(inside.iloc[1])


def test_the_frames_have_only_the_levels_that_they_need(fit):
    found = fit.effects(at={"z": 0})
    assert (list(found), found.index.names) == (COLUMNS, ["variable", "contrast"])
    labels = [("x", "slope"), ("f", "b - a"), ("f", "c - a"), ("z", "slope")]
    assert list(found.index) == [*labels, ("flag", "True - False")]
    found = fit.effects("f", by=["site", "flag"], at={"z": [1, 0], "x": 2}, scale="ratio")
    assert found.index.names == ["variable", "contrast", "site", "flag", "z"]
    assert found.index[1] == ("f", "b / a", "north", False, 0)
    assert list(fit.means("f")) == COLUMNS[:4]
    assert fit.means("f").index.name == "f"
    assert fit.means("f", at={"z": [0]}, pairs=True).index.names == ["contrast", "z"]


def test_subgroups_and_held_values(fit, counts):
    found = fit.effects(["x", "f"], by="site", at={"z": [-1, 2], "flag": True})["mean"]
    rows = counts[counts.site == "south"].assign(z=2, flag=True)
    assert found["x", "slope", "south", 2] == pytest.approx(slope(fit, rows, "x"))
    assert found["f", "b - a", "south", 2] == pytest.approx(change(fit, rows, "f", "b", "a"))
    found = fit.effects("x", at={"x": [0.5, 99]})["mean"]
    assert list(found) == pytest.approx([slope(fit, counts.assign(x=x), "x") for x in (0.5, 99)])
    found = fit.means(["x", "f"], at={"x": [1, 4], "time": 1})["mean"]
    assert found[4, "c"] == pytest.approx(mean_at(fit, counts, {"x": 4, "f": "c", "time": 1}))


def test_rows_that_the_fit_dropped_are_left_out_and_blanks_make_a_subgroup(counts):
    data = counts.set_index(counts.k)
    data = data.assign(y=data.y.mask(data.z > 1), site=data.site.mask(data.z < -1))
    with pytest.warns(DataWarning, match="Dropped"):
        fit = bic("y ~ x + z", data, family="poisson", **BRIEF)
    found, used = fit.effects("x", by="site")["mean"], data[data.z <= 1]
    parts = used[used.site == "north"], used[used.site == "south"], used[used.site.isna()]
    assert list(found) == pytest.approx([slope(fit, own, "x") for own in parts])


def test_a_ratio_under_a_log_link_is_the_exponential_of_the_coefficient(counts):
    fit = glm("y ~ x + flag", counts, family="poisson", exposure=counts.time.to_numpy(), **BRIEF)
    found = fit.effects(scale="ratio")
    assert list(found.index) == [("x", "+1"), ("flag", "True / False")]
    np.testing.assert_allclose(found["mean"], np.exp(fit.draws[["x", "flag[T.True]"]]).mean())
    rate = fit.means("flag", at={"exposure": 1})["mean"][True]
    assert rate == pytest.approx(mean_at(fit, counts, {"flag": True}, exposure=1))


def test_rows_count_by_their_observations(births):
    options, formula = {"family": "binomial", **BRIEF}, " ~ race*smoke + ptd"
    cells = births.groupby(["race", "smoke", "ptd"], observed=True).low.agg(["sum", "size"])
    repeats = births.value_counts(["race", "smoke", "ptd", "low"]).reset_index()
    unused = pd.concat([repeats, repeats.head(3).assign(count=0)])
    fits = [
        bic("cbind(sum, size - sum)" + formula, cells.reset_index(), **options),
        bic("low" + formula, unused, freq_weights="count", **options),
    ]
    expected = bic("low" + formula, births, **options).effects(by="ptd")["mean"]
    for fit in fits:
        pd.testing.assert_series_equal(fit.effects(by="ptd")["mean"], expected, atol=1e-7)


def test_precisions_do_not_weigh_the_rows(frame):
    fit = bic("y ~ x1*h", frame, weights="w", select=False, **BRIEF)
    assert fit.effects("h")["mean"].item() == pytest.approx(change(fit, frame, "h", "v", "u"))


def test_synthetic_copies_are_averaged_over_the_first(frame):
    sets = mi.synthesize(frame[["x1", "x2", "y"]], "x2", m=3, seed=0)
    fit = mi.select("y ~ x1 + x2", sets, select=False, **BRIEF)
    assert fit.means("x1", at={"x1": 1})["mean"][1] == pytest.approx(
        mean_at(fit, sets[0], {"x1": 1})
    )


def test_a_loaded_fit_has_the_same_effects(fit, tmp_path):
    fit.save(tmp_path / "fit")
    pd.testing.assert_frame_equal(bayesglm.load(tmp_path / "fit").effects(), fit.effects())


def test_only_what_rests_on_an_empty_cell_warns(counts):
    data = counts[(counts.f != "c") | ~counts.flag]
    with pytest.warns(DataWarning, match="cannot be estimated"):
        fit = bic("y ~ f*flag + x", data, family="poisson", select=False, **BRIEF)
    fit.effects("x")
    fit.means("f", at={"flag": False})
    with pytest.warns(DataWarning, match=r"for 'f, c - a' rest on .* empty cell"):
        fit.effects("f")


def test_doubtful_results_warn(counts):
    with pytest.warns(DataWarning, match="zero or negative"):
        bic("z ~ flag", counts, **BRIEF).effects(scale="ratio")
    for response, family in [("y", "poisson"), ("flag", "binomial")]:
        with pytest.warns(DataWarning):
            fit = bic(f"I({response}*(f != 'c')) ~ f", counts, family=family, **BRIEF)
        with pytest.warns(DataWarning, match="for 'f, c - a' rest on extreme draws"):
            fit.effects()
