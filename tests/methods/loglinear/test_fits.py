"""Maximum likelihood against statsmodels and closed forms, and what must not change a fit."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy import optimize, special, stats

from bayesglm import DataWarning, datasets, loglin, priors
from oracles.loglinear import table

ONE = {"method": "bic", "select": False}
SHORT = {"draws": 500, "warmup": 150, "seed": 0}


def poisson(formula, data):
    return smf.glm(formula, data, family=sm.families.Poisson()).fit(tol=1e-12)


@pytest.mark.parametrize("coding", ["sum", "treatment", "helmert"])
@pytest.mark.parametrize("right", ["alc + obe + hyp", "alc*obe + obe*hyp", "alc*obe*hyp"])
@pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:divide by zero")
def test_one_model_is_statsmodels(coding, right):
    data, theirs = datasets.load("hypertension"), right
    for name in ("alc", "obe", "hyp"):
        theirs = theirs.replace(name, f"C({name}, {coding.capitalize()})")
    fit, peer = (
        loglin(f"count ~ {right}", data, coding=coding, **ONE),
        poisson(f"count ~ {theirs}", data),
    )
    names = peer.params.index.str.replace(r"C\((\w+), \w+\)", r"\1", regex=True)
    assert sorted(names) == sorted(fit.params.index)
    np.testing.assert_allclose(fit.params[names], peer.params, atol=1e-8)
    np.testing.assert_allclose(fit.cov_params().loc[names, names], peer.cov_params(), atol=1e-8)
    np.testing.assert_allclose(fit.conf_int().loc[names], peer.conf_int(), atol=1e-7)
    np.testing.assert_allclose(fit.fittedvalues, peer.fittedvalues, rtol=1e-8)
    np.testing.assert_allclose(fit.resid, peer.resid_response, atol=1e-7)
    assert fit.models.bic[0] == pytest.approx(-2 * peer.llf + len(names) * np.log(491))


@pytest.mark.filterwarnings("ignore:Perfect separation", "ignore:divide by zero")
def test_bic_weights_and_unseen_cells():
    data = (
        datasets.load("spina_bifida")
        .groupby(["S1", "S2", "S3"], as_index=False)["count"]
        .sum(min_count=1)
    )
    fit = loglin("count ~ .^2", data, method="bic")
    peers = [poisson(f"count ~ {model}", data.dropna()) for model in fit.models.model]
    weights = special.softmax([p.llf - len(p.params) * np.log(621) / 2 for p in peers])
    np.testing.assert_allclose(fit.models.probability, weights, atol=1e-8)
    unseen = [peer.predict(data).iloc[-1] for peer in peers]
    assert fit.total().mean == pytest.approx(621 + weights @ unseen)


def test_two_lists_give_lincoln_and_petersen():
    people = table([0, 60, 90, 30], S1=2, S2=2)
    people = people.loc[people.index.repeat(people["count"]), ["S1", "S2"]]
    fit = loglin("~ S1 + S2", people, unseen={"S1": 0, "S2": 0}, method="bic")
    assert fit.total().mean == pytest.approx(120 * 90 / 30)
    assert fit.proportion(S1=1).mean == pytest.approx(30 / 90)


@pytest.mark.parametrize("scale", [1, 1000])
def test_censored_maximum(scale):
    data = table(scale * np.array([30, 12, 20, 5, 9, 8]), A=3, B=2).assign(
        capped=np.arange(6) % 4 == 1
    )
    x = np.array([[1, a == 1, a == 2, b] for a, b in zip(data.A, data.B, strict=True)], float)

    def deviance(coefs):
        mean, y = scale * np.exp(x @ coefs), data["count"]
        return (
            -2
            * np.where(
                data.capped, stats.poisson.logcdf(y, mean), stats.poisson.logpmf(y, mean)
            ).sum()
        )

    best = optimize.minimize(deviance, [3, 0, -1, -1.3], method="Nelder-Mead", tol=1e-10)
    fit = loglin("count ~ A + B", data, censored="capped", coding="treatment", **ONE)
    np.testing.assert_allclose(fit.params - [np.log(scale), 0, 0, 0], best.x, atol=1e-5)
    assert fit.models.bic[0] == pytest.approx(best.fun + 4 * np.log(84 * scale))
    steps = np.eye(4) * 1e-3 / scale**0.5
    bend = [
        [
            sum(i * j * deviance(best.x + i * a + j * b) for i in (1, -1) for j in (1, -1))
            for a in steps
        ]
        for b in steps
    ]
    np.testing.assert_allclose(
        np.linalg.inv(fit.cov_params()), np.array(bend) * scale / 8e-6, 1e-3, 1e-3 * scale
    )


def test_quasi_independence():
    data = table([0, 8, 3, 5, 0, 9, 12, 4, 0], A=3, B=3)
    off = data.A != data.B
    fit = loglin("count ~ A + B", data, zeros=~off, coding="treatment", **ONE)
    peer = poisson("count ~ C(A) + C(B)", data[off])
    np.testing.assert_allclose(fit.params, peer.params, atol=1e-8)
    assert (fit.cells[~off.to_numpy()] == 0).all().all()
    with pytest.warns(DataWarning, match="Structural zeros leave 'A:B'"):
        fit = loglin("count ~ A*B", data, zeros=[{"A": i, "B": i} for i in range(3)], method="bic")
    assert abs(np.diff(fit.models.bic)[0]) == pytest.approx(abs(peer.deviance - np.log(41)))


def test_monotone_blanks_have_a_closed_form():
    data = pd.concat([table([20, 10, 5, 15], A=2, B=2), table([30, 70], A=2)])
    fit = loglin("count ~ A*B", data, missing="mar", **ONE)
    assert fit.proportion(A=0, B=0).mean == pytest.approx(60 / 150 * 20 / 30)
    assert list(fit.cells["mean"]) == pytest.approx([40, 20, 22.5, 67.5])
    # Only the complete rows bear on the odds ratio.
    assert 4 * fit.bse.iloc[-1] == pytest.approx(np.sqrt(1 / 20 + 1 / 10 + 1 / 5 + 1 / 15), 1e-6)
    modelled = loglin("count ~ A*B + A*R(B)", data, missing=True, **ONE)
    assert modelled.proportion(A=0, B=0).mean == pytest.approx(60 / 150 * 20 / 30)
    assert list(modelled.models.mechanism) == ["ignorable"]


def test_boundary_and_unidentified_mechanisms_are_flagged():
    """No share of each answer going missing gives the blanks' 1 to 30, so one share is zero."""
    data = pd.concat([table([20, 10, 10, 20], A=2, B=2), table([1, 30], A=2)])
    with pytest.warns(DataWarning) as caught:
        fit = loglin("count ~ A*B*R(B)", data, keep="A*B", missing=True, method="bic")
    assert ["not identified" in str(w.message) for w in caught] == [True, False]
    assert "boundary" in str(caught[1].message)
    found = fit.models.set_index(fit.models.model.str.replace("A + B + R(B) + A:B", ""))
    flags = found[["mechanism", "identified", "boundary"]]
    assert list(flags.loc[" + B:R(B)"]) == ["not ignorable", True, True]
    assert list(flags.loc[" + A:R(B)"]) == ["ignorable", True, False]
    assert not found.identified[" + A:R(B) + B:R(B)"]


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_an_omitted_indicator_is_missing_completely_at_random():
    poll = datasets.load("plebiscite")
    omitted = loglin("count ~ Y1*Y2 + Y2*R2", poll, missing=True, **ONE)
    present = loglin("count ~ Y1*Y2 + Y2*R2 + R1", poll, missing=True, **ONE)
    shared = omitted.params.index[1:]
    np.testing.assert_allclose(omitted.params[shared], present.params[shared], atol=1e-5)
    np.testing.assert_allclose(omitted.fittedvalues, present.fittedvalues, rtol=1e-4)


def test_codings_report_one_posterior():
    data = datasets.load("hypertension")
    fits = {c: loglin("count ~ .^2", data, coding=c, **SHORT) for c in ("sum", "treatment")}
    pd.testing.assert_series_equal(fits["sum"].inclusion, fits["treatment"].inclusion)
    for coding, fit in fits.items():
        terms = " + ".join(f"C({name}, {coding.capitalize()})" for name in ("alc", "obe", "hyp"))
        model = smf.ols(f"count ~ ({terms})**2", data)
        means = np.exp(fit.draws.iloc[:, :-1].to_numpy() @ model.exog.T).mean(axis=0)
        np.testing.assert_allclose(means, fit.fittedvalues)


def test_rows_people_and_repeats_are_one_table():
    data = datasets.load("hypertension").assign(count=lambda d: d["count"].mask(d.index == 3, 0))
    people = data.loc[data.index.repeat(data["count"]), ["alc", "obe", "hyp"]].sample(
        frac=1, random_state=0
    )
    halves = pd.concat(
        [data.assign(count=data["count"] // 2), data.assign(count=-(-data["count"] // 2))]
    )
    expected = loglin("count ~ .^2", data, **SHORT).cells
    for formula, rows in (
        ("~ .^2", people),
        ("count ~ .^2", halves),
        ("count ~ .^2", data.drop(3)),
    ):
        pd.testing.assert_frame_equal(loglin(formula, rows, **SHORT).cells, expected)


@pytest.mark.parametrize(
    "prior", [None, pytest.param(priors.normal(0.2), marks=pytest.mark.calibration)]
)
@pytest.mark.filterwarnings("ignore:The prior conflicts")
def test_the_order_of_levels_and_factors_changes_nothing(prior):
    data, neighbours = datasets.load("hypertension"), {"0": ["1-2"], "3-5": ["1-2", "6+"]}
    arguments = {"prior": prior, "levels": {"alc": priors.car(neighbours)}, "seed": 0}
    a = loglin("count ~ hyp*(alc + obe)", data, **arguments)
    data["alc"] = pd.Categorical(data.alc, ["3-5", "0", "6+", "1-2"])
    b = loglin("count ~ hyp*(obe + alc)", data, **arguments)
    assert (
        abs(a.inclusion - b.inclusion) <= 4 * (a.inclusion_mcse**2 + b.inclusion_mcse**2) ** 0.5
    ).all()
    assert a.draws["tau[alc]"].mean() == pytest.approx(b.draws["tau[alc]"].mean(), abs=0.025)
