"""The checks of fit for families with several linear predictors."""

import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from bayesglm import FitWarning, bic, glm
from bayesglm._core.response.checks.joint import joint_checks
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.families.multinomial import Multinomial
from bayesglm._core.response.links import Logit
from bayesglm._methods.regression.maximum_likelihood import LikelihoodFits
from common.calibration import slow


def choices(size, bend=0.0):
    rng = np.random.default_rng(0)
    x, z = rng.normal(size=(2, size))
    y = rng.gumbel(np.c_[0 * x, z - x, x + bend * (x**2 - 1)]).argmax(axis=1)
    return pd.DataFrame({"y": y, "x": x, "z": z})


def checks_of(fit):
    """At the exact maximum. A fit's own checks may borrow its search's rougher curvature."""
    setup = fit._setup
    fits, columns = LikelihoodFits(setup), setup.fitted_columns().T
    return joint_checks(setup, fits.largest, np.arange(columns.shape[1]), columns, fits.without_row)


def test_curvature_in_one_category_is_found_and_mended():
    data = choices(600, bend=0.7)
    with pytest.warns(FitWarning, match="misses curvature in 'x'"):
        fit = glm("y ~ z + x", data, family="multinomial", seed=1)
    assert fit.checks.passed.to_dict() == {"influence": True, "curvature": False}
    assert bic("y ~ z + poly(x, 2)", data, family="multinomial").checks.passed.all()


def test_statistics_agree_with_statsmodels():
    data = choices(150, bend=0.3)
    influence, curvature = checks_of(bic("y ~ x", data, family="multinomial"))
    design = np.vander(data.x, 4, increasing=True)
    fit, cubic = sm.MNLogit(data.y, design[:, :2]).fit(disp=0), sm.MNLogit(data.y, design)
    at = np.vstack([fit.params, np.zeros((2, 2))]).ravel("F")
    inflation = allowance(fit, data)
    rao = cubic.score(at) @ np.linalg.solve(-cubic.hessian(at), cubic.score(at)) / inflation
    # Each fitted value is linear in x here, and is tested in its own predictor alone.
    pvalues = [stats.chi2.sf(rao, 4)]
    for own in ([0, 1, 2, 3, 4, 5], [0, 1, 4, 5, 6, 7]):
        score, hessian = cubic.score(at)[own], cubic.hessian(at)[np.ix_(own, own)]
        pvalues.append(stats.chi2.sf(score @ np.linalg.solve(-hessian, score) / inflation, 2))
    assert curvature.statistic == pytest.approx(stats.norm.isf(min(pvalues) / 2), rel=1e-3)
    coef, distances = np.ravel(fit.params, "F"), []
    for row in data.index:
        rest = sm.MNLogit(data.y.drop(row).to_numpy(), np.delete(design[:, :2], row, axis=0))
        step = np.linalg.solve(rest.hessian(coef), rest.score(coef))
        distances.append(-step @ fit.model.hessian(coef) @ step / 4 / inflation)
    assert influence.statistic == pytest.approx(max(distances), rel=1e-3)


def allowance(fit, data):
    chance = fit.predict()[:, 1:]
    ratios = ((np.eye(3)[data.y, 1:] - chance) ** 2).sum(0) / (chance * (1 - chance)).sum(0)
    return max(*ratios, 1) * len(data) / (len(data) - 4)


def test_differences_give_the_multinomials_own_derivatives():
    family, rng = Multinomial(link=Logit()), np.random.default_rng(0)
    arguments = np.c_[:4.0], rng.normal(size=(3, 4, 1)), np.zeros((0, 1)), np.c_[1:5.0]
    exact, rough = family.row_derivatives(*arguments), Family.row_derivatives(family, *arguments)
    for own, other in zip(exact, rough, strict=True):
        np.testing.assert_allclose(own, other, atol=1e-6)


def test_two_categories_are_checked_too():
    with pytest.warns(FitWarning, match="misses curvature in 'x'"):
        bic("I(y == 2) ~ x", choices(600, bend=0.7), family="multinomial")


def test_frequencies_are_repeated_rows():
    data = choices(120, bend=0.2).assign(k=lambda own: own.index % 3)
    counted = bic("y ~ x + z", data, family="multinomial", freq_weights="k")
    repeated = bic("y ~ x + z", data.loc[data.index.repeat(data.k)], family="multinomial")
    pd.testing.assert_frame_equal(counted.checks, repeated.checks, rtol=1e-3)


def test_a_row_that_alone_makes_a_term_enter():
    """One choice says too little to do so, so counts stand in."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        {"x": rng.normal(size=60), "z": rng.normal(size=60), "y": rng.poisson(4, 60)}
    )
    data.loc[3, ["z", "y"]] = 9, 60
    with pytest.warns(FitWarning):
        fit = bic("y ~ x + z", data, family="poisson")
    assert "'z' rests on row 3" in checks_of(fit)[0].advice


def test_the_only_row_of_a_category_can_be_left_out():
    data = choices(100)
    data.loc[data.x.abs().idxmin(), "y"] = 3
    fits = LikelihoodFits(bic("y ~ x", data, family="multinomial")._setup)
    without = fits.without_row(fits.largest, data.y.idxmax())[0]
    assert without.coef[2] < -5
    np.testing.assert_allclose(without.coef[3:5], fits.largest.coef[3:5], atol=0.05)


def test_a_refit_leaves_out_one_observation():
    data = choices(80).assign(k=2)
    fit = bic("y ~ x", data, family="multinomial", freq_weights="k", select=False)
    fits = LikelihoodFits(fit._setup)
    fewer, fall = 2 - (data.index == 5), fits.without_row(fits.largest, 5)[1]
    chances = (
        own.predict().to_numpy()[data.index, data.y]
        for own in (fit, fit.update(freq_weights=fewer))
    )
    assert fall == pytest.approx(2 * np.diff(np.log(list(chances)) @ fewer)[0], abs=3e-4)
    assert fall > 0.005


@pytest.mark.parametrize(
    "family", [*map(slow, ["ordinal", "multinomial", "beta_binomial"]), "student_t"]
)
def test_many_columns_raise_no_false_alarm(family):
    alarms = 0
    for seed in range(8):
        rng = np.random.default_rng(seed)
        data = pd.DataFrame(rng.normal(size=(70, 22))).add_prefix("x")
        formula, trials = f"y ~ {' + '.join(data)}", None
        data["y"] = rng.standard_t(3, 70) if family == "student_t" else rng.integers(3, size=70)
        if family == "beta_binomial":
            data["y"], trials = rng.binomial(20, rng.beta(2, 2, 70)) / 20, np.full(70, 20)
        with warnings.catch_warnings(action="ignore"):
            fit = bic(formula, data, family=family, weights=trials, models=[formula])
        alarms += not fit.checks.passed[["influence", "curvature"]].all()
    assert not alarms
