"""Published tables, at default settings.

`loglinear.json` comes from importance sampling of every model, and is good to 0.005 in
probabilities and 3 in totals. `nonresponse.json` comes from sequential Monte Carlo of
every model, and is good to 0.003 in proportions and 0.02 in inclusion.
"""

import json
import re

import pytest

from bayesglm import DataWarning, PriorWarning, datasets, loglin, priors
from common.paths import DATA

# The published analyses include models that do not fit, and tight priors.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts")
TABLES, BLANKS = (
    json.loads((DATA / f"{name}.json").read_text()) for name in ("loglinear", "nonresponse")
)
LONG = pytest.mark.calibration
SEEDS = [0, *(pytest.param(seed, marks=LONG) for seed in range(1, 5))]
YES = {"Y1": "yes", "Y2": "yes"}
CLOSE = "count ~ Y1*Y2 + R1*R2 + Y1*R2 + Y2*R1"
CLOSE_3 = (
    "count ~ Y1*Y2*Y3 + R1*R2*R3 + Y1*R2*R3 + R1*Y2*R3 + R1*R2*Y3 + R1*Y2*Y3 + Y1*R2*Y3 + Y1*Y2*R3"
)


SLOW_TABLES = [("hypertension: count ~ alc*obe*hyp", f"unit_information({k})") for k in (2, 4)]
SLOW_MECHANISMS = [
    f"Y1*Y2 + R1*R2 + {terms}" for terms in ("Y1*R1", "Y1*R1 + Y1*R2", "Y2*R1 + Y2*R2")
]


def assert_inclusion(fit, expected, tolerance):
    found = {frozenset(term.split(":")): value for term, value in fit.inclusion.items()}
    for term, value in expected.items():
        assert found[frozenset(term.split(":"))] == pytest.approx(value, abs=tolerance)


def assert_proportion(mean, lower, upper, expected):
    assert mean == pytest.approx(expected["mean"], abs=0.006)
    assert [lower, upper] == pytest.approx([expected["0.025"], expected["0.975"]], abs=0.012)


def assert_yes(fit, expected):
    share = fit.proportion(**YES)
    assert_proportion(share.mean, *share.interval(), expected)


@pytest.mark.parametrize(
    ("case", "prior"),
    [pytest.param(c, p, marks=[LONG] * ((c, p) in SLOW_TABLES)) for c in TABLES for p in TABLES[c]],
)
def test_complete_and_unseen(case, prior):
    (name, formula), expected = case.split(": "), TABLES[case][prior]
    chain = {"alc": priors.car({"0": ["1-2"], "1-2": ["3-5"], "3-5": ["6+"]})}
    arguments = {"prior": eval(prior.split(")")[0] + ")", vars(priors).copy())}
    arguments["draws"] = 600 if name == "bimodal" else None  # Twenty long runs follow.
    arguments["levels"] = chain if "CAR" in prior else None
    fit = loglin(formula, datasets.load(name), seed=0, **arguments)
    assert_inclusion(fit, expected["inclusion"], 0.02)
    assert fit.models.probability[0] == pytest.approx(max(expected["top"].values()), abs=0.02)
    if "total" in expected:
        total = fit.total()
        assert total.median == pytest.approx(expected["total"]["0.5"], abs=3)
        limits = [expected["total"]["0.025"], expected["total"]["0.975"]]
        assert total.interval() == pytest.approx(limits, abs=6)
    if "tau_mean" in expected:
        tau = fit.draws["tau[alc]"]
        assert tau.mean() == pytest.approx(expected["tau_mean"], abs=0.03)
        assert [tau.min(), tau.max()] == pytest.approx(expected["tau_range"], abs=0.01)


def test_drug_users():
    """Four chains of R's conting give means from 23,000 to 24,300."""
    formula, data = "count ~ .^2", datasets.load("drug_users")
    fit = loglin(formula, data, censored="censored", seed=0, draws=2500)
    assert 22_000 < fit.total().median < 25_000


@LONG
@pytest.mark.parametrize("seed", range(20))
def test_every_seed_finds_the_hidden_model(seed):
    data, prior = datasets.load("bimodal"), priors.unit_information(2)
    fit = loglin("count ~ .^3", data, prior=prior, seed=seed)
    assert fit.best_model.endswith("A:C + A:D + B:C + B:D + C:D + A:C:D + B:C:D")
    assert fit.models.probability[0] > 0.99


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "model",
    [
        pytest.param(model, marks=[LONG] * (model in SLOW_MECHANISMS))
        for model in BLANKS["one model, normal(sqrt(3))"]
    ],
)
def test_one_mechanism(model, seed):
    fit = loglin(
        f"count ~ {model}", datasets.load("plebiscite"), missing=True, select=False, seed=seed
    )
    assert_yes(fit, BLANKS["one model, normal(sqrt(3))"][model])


@LONG
@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("series", [key for key in BLANKS if key.startswith("close")])
def test_sensitivity(series, seed):
    fit = loglin(CLOSE, datasets.load("plebiscite"), missing=True, select=False, seed=seed)
    terms, sds = re.findall(r"'(.*?)'", series), [float(sd) for sd in BLANKS[series]]
    table = fit.sensitivity(terms, sd=sds, of=YES).table
    assert list(table.sd) == sds
    assert list(table.log_odds_ratio_sd) == pytest.approx([4 * 3**0.5 * sd for sd in sds])
    for row, expected in zip(table.itertuples(), BLANKS[series].values(), strict=True):
        assert_proportion(row.mean, row.lower, row.upper, expected)


@pytest.mark.parametrize(
    ("seed", "draws"), [(0, 5000), *(pytest.param(seed, None, marks=LONG) for seed in range(5))]
)
def test_all_mechanisms(seed, draws):
    expected = BLANKS["~ Y1*Y2*R1*R2, keep Y1*Y2 + R1*R2, normal(sqrt(3))"]
    arguments = {"keep": "Y1*Y2 + R1*R2", "missing": True, "seed": seed, "draws": draws}
    with pytest.warns(PriorWarning, match="not identified"):
        fit = loglin("count ~ Y1*Y2*R1*R2", datasets.load("plebiscite"), **arguments)
    assert_yes(fit, expected["yes_yes"])
    assert_inclusion(fit, expected["inclusion"], 0.05)
    assert "cannot tell these mechanisms apart" in " ".join(str(fit.summary()).split())


@LONG
@pytest.mark.parametrize(("seed", "draws"), [(0, 500), *((seed, None) for seed in range(5))])
def test_three_questions(seed, draws):
    arguments = {"missing": True, "select": False, "seed": seed, "draws": draws}
    fit = loglin(CLOSE_3, datasets.load("plebiscite"), **arguments)
    assert_yes(fit, BLANKS["three questions, close to ignorable, normal(sqrt(3))"])


@LONG
def test_three_questions_averaged_agree_across_seeds():
    keep, data = "Y1*Y2*Y3 + R1*R2*R3", datasets.load("plebiscite")
    formula = f"count ~ {keep} + (Y1 + Y2 + Y3):(R1 + R2 + R3)"
    a, b = (loglin(formula, data, keep=keep, missing=True, seed=seed) for seed in (0, 1))
    errors = (a.inclusion_mcse**2 + b.inclusion_mcse**2) ** 0.5
    assert (abs(a.inclusion - b.inclusion) <= 4 * errors).all()
    assert errors.max() < 0.015
    assert a.proportion(**YES).mean == pytest.approx(b.proportion(**YES).mean, abs=0.003)


@pytest.mark.parametrize("alpha", [None, 0.5, 0.25])
def test_missing_at_random(alpha):
    prior = alpha and priors.dirichlet(alpha)
    arguments = {"missing": "mar", "select": False, "prior": prior, "seed": 0}
    share = loglin("count ~ Y1*Y2", datasets.load("plebiscite"), **arguments).proportion(**YES)
    expected = BLANKS["missing at random"][f"dirichlet({alpha or 1})"]
    assert share.mean == pytest.approx(expected["mean"], abs=0.0004)
    assert share.sd == pytest.approx(expected["sd"], abs=0.0003)


def test_maximum_likelihood_and_bounds():
    """As in Gill (2007), sections 4.1, 4.2 and 4.5."""

    def fit(formula, missing):
        data = datasets.load("plebiscite")
        return loglin(formula, data, missing=missing, select=False, method="bic")

    assert round(fit("count ~ Y1*Y2", "mar").proportion(**YES).mean, 3) == 0.892
    assert round(fit(CLOSE, True).proportion(**YES).mean, 3) == 0.867
    with pytest.warns(DataWarning, match="boundary"):
        assert round(fit("count ~ Y1*Y2*Y3", "mar").proportion(**YES).mean, 3) == 0.883
    with pytest.warns(DataWarning, match="boundary"):
        assert round(fit(CLOSE_3, True).proportion(**YES).mean, 4) == 0.8543
    assert fit(CLOSE, True).bounds(**YES) == pytest.approx((1439 / 2074, 1878 / 2074))


def test_the_signature_call():
    poll = datasets.load("plebiscite")
    people = poll.loc[poll.index.repeat(poll["count"]), ["Y1", "Y2"]]
    Y1, Y2 = people.Y1.tolist(), people.Y2.to_numpy()  # noqa: F841
    for data in (None, people):
        fit = loglin("~ Y1*Y2 + R1*R2", data, missing=True, seed=0)
        assert fit.proportion(**YES).mean == pytest.approx(0.892, abs=0.001)
