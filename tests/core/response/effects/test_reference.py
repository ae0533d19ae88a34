"""With one model, effects are statsmodels' and means are emmeans'."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bayesglm import bic, datasets
from common.paths import ROOT

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
IN_R = pd.read_csv(ROOT / "tests/data/means_in_r/figures.csv", index_col=["case", "level"])
BIRTHS = datasets.load("birthweight")
BREAKS = datasets.load("warpbreaks").drop([0, 1, 2, 3, 29, 51])


@pytest.mark.parametrize(
    ("model", "response", "options"),
    [
        (smf.logit, "low", {"family": "binomial"}),
        pytest.param(
            smf.probit,
            "low",
            {"family": "binomial", "link": "probit"},
            marks=pytest.mark.calibration,
        ),
        (smf.poisson, "age", {"family": "poisson"}),
    ],
)
def test_effects_match_get_margeff(model, response, options):
    # With more rows the link is straighter across the posterior, as the delta method takes it.
    formula, data = f"{response} ~ lwt + smoke + ptd + ht", pd.concat([BIRTHS] * 10)
    theirs = model(formula, data).fit(disp=False, tol=1e-12).get_margeff(dummy=True)
    ours = bic(formula, data, select=False, draws=2500, **options).effects()
    np.testing.assert_allclose(ours["mean"], theirs.margeff, rtol=1e-6)
    # An sd from 10,000 draws has a relative error of 0.007.
    np.testing.assert_allclose(ours["sd"], theirs.margeff_se, rtol=0.03)


@pytest.mark.parametrize(
    ("case", "formula", "data", "family", "variable"),
    [
        ("crossed", "breaks ~ wool*tension", BREAKS, "gaussian", "tension"),
        ("covariate", "lwt ~ race*ftv + race*age + smoke", BIRTHS, "gaussian", "race"),
        ("counts", "breaks ~ wool*tension", BREAKS, "poisson", "tension"),
        ("factors", "low ~ race*smoke + ftv", BIRTHS, "binomial", "race"),
        ("counterfactual", "low ~ race*age + log(lwt) + ptd", BIRTHS, "binomial", "race"),
    ],
)
def test_means_match_emmeans(case, formula, data, family, variable):
    ours = bic(formula, data, family=family, select=False, draws=2500).means(variable)
    theirs = IN_R.loc[case].loc[ours.index]
    np.testing.assert_allclose(ours["mean"], theirs["mean"], rtol=1e-6)
    # With few events the link bends, which R's delta method leaves out.
    np.testing.assert_allclose(ours["sd"], theirs["sd"], rtol=0.1 if family == "binomial" else 0.04)


def test_pairs_match_emmeans():
    data = BREAKS.astype({"tension": str})
    ours = bic("breaks ~ wool*tension", data, select=False).means("tension", pairs=True)
    assert list(ours.index) == list(IN_R.loc["pairs"].index)
    np.testing.assert_allclose(ours["mean"], IN_R.loc["pairs", "mean"])
    np.testing.assert_allclose(ours["sd"], IN_R.loc["pairs", "sd"], rtol=0.04)
