"""`table`, the options of `summary`, and `contrast`."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bayesglm import ConvergenceWarning, DataError, FormulaError, bic, datasets, glm
from common.calls import EXAMPLES, having, people

FIGURES = ["mean", "sd", "median", "lower", "upper"]
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def described(draws):
    return [draws.mean(), draws.std(ddof=0), *draws.quantile([0.5, 0.025, 0.975])]


@quiet
@pytest.mark.parametrize("call", [own for own in having("contrast") if own in having("update")])
def test_the_table_has_the_results_own_figures(call):
    fit = EXAMPLES[call].run()
    table = fit.table(alpha=0.2)
    assert list(table) == ["term", "inclusion", *FIGURES]
    np.testing.assert_array_equal(table[["mean", "sd"]], np.c_[fit.params, fit.bse])
    np.testing.assert_allclose(table[["lower", "upper"]], fit.conf_int(0.2))
    np.testing.assert_array_equal(table.inclusion[1:], fit.inclusion[table.term[1:]])
    ratios = fit.table(exponentiate=True, alpha=0.2)
    np.testing.assert_allclose(ratios["mean"], np.exp(fit.draws[table.index]).mean())
    np.testing.assert_allclose(ratios[FIGURES[2:]], np.exp(table[FIGURES[2:]]))
    text = str(fit.summary(conditional=True, exponentiate=True))
    assert "Exponentiated coefficients, each averaged over the models with its term" in text
    name = table.index[1]
    np.testing.assert_allclose(fit.contrast(f"2*{name} - 1").draws, 2 * fit.draws[name] - 1)


def test_odds_ratios_of_one_model_are_those_of_statsmodels():
    births, formula = datasets.load("birthweight"), "low ~ lwt + smoke + ht"
    peer = smf.logit(formula, births).fit(disp=0)
    table = bic(formula, births, family="binomial", select=False).table(exponentiate=True)
    expected = np.exp(np.c_[peer.params, peer.conf_int()])
    np.testing.assert_allclose(table[FIGURES[2:]], expected, rtol=1e-5)
    np.testing.assert_allclose(table["mean"], np.exp(peer.params + peer.bse**2 / 2), rtol=0.03)


def test_conditional_figures_of_chains_are_those_of_the_draws_with_the_term():
    fit = glm("low ~ lwt + race + smoke", datasets.load("birthweight"), family="binomial", seed=1)
    for exponentiate, scale in ((False, np.positive), (True, np.exp)):
        table = fit.table(conditional=True, exponentiate=exponentiate)
        for name, draws in fit.draws[table.index].items():
            expected = described(scale(draws[draws != 0]))
            np.testing.assert_allclose(table.loc[name, FIGURES].astype(float), expected, rtol=1e-3)


@pytest.mark.parametrize("method", ["enumeration", "mcmc"])
def test_conditional_figures_are_those_of_a_fit_that_keeps_the_term(method):
    """The draws have `z` seldom, and `f` and its interaction never."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(20_000, 3)), columns=["x", "z", "w"])
    data["f"], data["z"] = rng.choice(list("abcdefghij"), len(data)), data.z + data.x
    data["y"] = data.x + 0.022 * data.w + rng.normal(size=len(data))
    fit = bic("y ~ x*f + z + w", data, method=method, seed=1)
    assert fit.inclusion["f"] < 1e-12 < fit.inclusion["z"] < 0.05
    table = fit.table(conditional=True)
    for term in ("z", "w", "f", "x:f"):
        rows = table.index[table.term == term]
        exact = fit.update(keep=term, method="enumeration").table().loc[rows]
        errors = (table.loc[rows, FIGURES] - exact[FIGURES]).div(exact.sd, axis=0).abs()
        # From 2,000 draws, a 95% limit has a standard error of 0.06 sd.
        assert errors.max(axis=None) < 4 * 0.06
        if method == "enumeration" and term in "zw":
            assert errors[["mean", "sd"]].max(axis=None) < 1e-6


def test_a_term_that_the_chains_never_had_is_blank_and_named():
    rng = np.random.default_rng(0)
    data = {"y": rng.poisson(3, 5000), "f": rng.choice(list("abcdefghijkl"), 5000)}
    fit = glm("y ~ f", data, family="poisson", seed=1)
    with pytest.warns(ConvergenceWarning, match=r"update\(keep='f'\)"):
        table = fit.table(conditional=True)
    assert table[FIGURES].isna().all(axis=1).tolist() == [False] + [True] * 11
    with pytest.warns(ConvergenceWarning):
        assert "nan" not in str(fit.summary(conditional=True))


def test_a_huge_coefficient_overflows_quietly_and_a_scale_is_left_alone():
    fit = bic("I(1e4 + y) ~ x", people())
    assert fit.table(exponentiate=True).loc["Intercept", FIGURES].tolist() == [np.inf] * 5
    assert "sigma is not exponentiated" in str(fit.summary(exponentiate=True))
    with pytest.raises(DataError, match="conditional must be True or False"):
        fit.table(conditional="yes")


@pytest.fixture(scope="module")
def awkward():
    data = people().rename(columns={"k": "x - 2"})
    formula = "y ~ x*f + `x - 2` + poly(`x - 2`*x, 2)"
    return bic(formula, data, select=False)


@pytest.mark.parametrize(
    ("text", "weights", "constant"),
    [
        ("x", {"x": 1}, 0),
        ("x+x:f[T.mid]", {"x": 1, "x:f[T.mid]": 1}, 0),
        ("-(f[T.mid] + f[T.top])/2 + 1e-1*x", {"f[T.mid]": -0.5, "f[T.top]": -0.5, "x": 0.1}, 0),
        ("f[T.mid] = f[T.top]*3 + 1", {"f[T.mid]": 1, "f[T.top]": -3}, -1),
        ("`x` - 2", {"x": 1}, -2),
        ("x - 2", {"x - 2": 1}, 0),
        ("poly(`x - 2`*x,2)[1]", {"poly(`x - 2` * x, 2)[1]": 1}, 0),
    ],
)
def test_a_contrast_is_read_whatever_the_names_hold(awkward, text, weights, constant):
    vector = pd.Series(weights).reindex(awkward.params.index, fill_value=0)
    found = awkward.contrast(text)
    assert found.mean == pytest.approx(vector @ awkward.params + constant)
    assert found.sd == pytest.approx(np.sqrt(vector @ awkward.cov_params() @ vector))
    for other in (weights, vector, vector.tolist()):
        np.testing.assert_allclose(
            awkward.contrast(other).draws, found.draws - constant, atol=1e-12
        )


@pytest.mark.parametrize(
    ("given", "error", "message"),
    [
        ("x - f[T.mod]", FormulaError, r"'f\[T.mod\]' is not a coefficient.*mean 'f\[T.mid\]'"),
        ("x2", FormulaError, "'x2' is not a coefficient"),
        ({"f": 1}, FormulaError, "'f' is not a coefficient"),
        *(
            (text, FormulaError, "linear")
            for text in ("x*x", "1/x", "x^2", "x**2", "", "2 x", "()")
        ),
        ("x/0", FormulaError, "not finite"),
        ([1, -1], DataError, "weight for each"),
        ({"x": np.nan}, DataError, "finite weight"),
    ],
)
def test_a_bad_contrast_is_refused(awkward, given, error, message):
    with pytest.raises(error, match=message):
        awkward.contrast(given)
