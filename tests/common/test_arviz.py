"""ArviZ reads our draws, and its diagnostics agree with ours."""

import sys

import arviz
import matplotlib.pyplot as plt
import numpy as np
import pytest

from bayesglm import DataError, datasets, glm, glmer, loglin
from common.calls import EXAMPLES, having
from core.results.test_loo import no_refits  # noqa: F401

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize("call", having("to_arviz"))
def test_the_posterior_holds_the_draws(call):
    fit = EXAMPLES[call].run()
    posterior = fit.to_arviz().posterior
    assert (posterior.sizes["chain"], posterior.sizes["draw"]) == fit.draws.index.levshape
    found = np.column_stack([own.values.ravel() for own in posterior.data_vars.values()])
    np.testing.assert_array_equal(found, fit.draws)
    assert call == "disclosure" or list(posterior.data_vars) == list(fit.draws)


@pytest.mark.filterwarnings("ignore:Passing a dict or None as alias_mapping")
def test_arviz_summarises_and_plots(births):
    fit = glm("low ~ lwt + race + ptd", births, family="binomial", seed=0)
    data = fit.to_arviz()
    table = arviz.summary(data, round_to=8)
    np.testing.assert_allclose(table["mean"], fit.params, rtol=1e-4)
    np.testing.assert_allclose(table.r_hat, fit.diagnostics.r_hat, atol=0.003)
    ess = arviz.ess(data, method="mean")
    np.testing.assert_allclose([float(ess[n]) for n in fit.draws], fit.diagnostics.ess, rtol=0.15)
    included = data.sample_stats["included"].mean(["chain", "draw"]).to_series()
    np.testing.assert_allclose(included[fit.inclusion.index], fit.inclusion)
    arviz.plot_trace(data, var_names=["ptd"])
    assert plt.gcf().axes[0].has_data()
    plt.close("all")


def test_awkward_names(grouped):
    data = grouped.rename(columns={"x": "chain", "u": "draw"})
    fit = glmer("grade ~ chain + draw + (1 | g)", data, family="ordinal", draws=50, seed=0)
    names = list(fit.to_arviz().posterior.data_vars)
    assert names[:2] == ["chain_", "draw_"]
    assert len(names) == fit.draws.shape[1]


def test_a_single_quantity():
    share = loglin("count ~ obe*hyp", datasets.load("hypertension"), seed=0).proportion(hyp="yes")
    [draws] = share.to_arviz().posterior.data_vars.values()
    np.testing.assert_array_equal(draws.values.ravel(), share.draws)


def test_without_arviz(monkeypatch, frame):
    monkeypatch.setitem(sys.modules, "arviz", None)
    with pytest.raises(ImportError, match=r"bayesglm\[arviz\]"):
        glm("y ~ x1", frame).to_arviz()


@pytest.mark.parametrize("call", having("loo"))
def test_arviz_takes_the_log_likelihood(call, no_refits):  # noqa: F811
    fit = EXAMPLES[call].run(draws=250)
    data, ours = fit.to_arviz(log_likelihood=True), fit.loo()
    assert data.log_likelihood.sizes["observation"] == ours.nobs
    theirs = arviz.loo(data)
    # In a mixed model ours has integrals, and so less error.
    elpd = theirs.elpd_loo if hasattr(theirs, "elpd_loo") else theirs.elpd
    assert (elpd, theirs.se) == pytest.approx((ours.elpd, ours.se), abs=0.3)


@pytest.mark.filterwarnings("ignore:The inplace keyword")
def test_arviz_compares_fits_with_frequencies(frame):
    options = {"freq_weights": "k", "draws": 250, "seed": 0}
    fits = {x: glm(f"n ~ {x}", frame, family="poisson", **options) for x in ("x3", "x1")}
    table = arviz.compare({x: fit.to_arviz(log_likelihood=True) for x, fit in fits.items()})
    assert table.index.tolist() == ["x1", "x3"]
    np.testing.assert_allclose(
        table.iloc[0].filter(regex="^elpd(_loo)?$").item(), fits["x1"].loo().elpd, atol=0.05
    )


def test_a_log_likelihood_that_cannot_be_given_is_refused(frame):
    with pytest.raises(DataError, match="logpdf"):
        EXAMPLES["ggm"].run().to_arviz(log_likelihood=True)
    with pytest.raises(DataError, match=r"limit is 2 GB. Use loo\(\)"):
        glm("y ~ x1", frame, freq_weights=frame.k * 10**7).to_arviz(log_likelihood=True)
