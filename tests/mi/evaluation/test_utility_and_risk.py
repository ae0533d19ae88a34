"""`utility` and `risk`."""

import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bayesglm import DataError, mi


def test_utility_by_hand():
    real = pd.DataFrame({"x": [1.0, 2, 3, 4, 5], "y": [1.0, 3, 2, 5, 4], "f": list("aabbb")})
    sets = mi.Imputations(
        [real.assign(y=real.y + 2, f="b"), real.assign(y=real.y[::-1].values)], "synthetic"
    )
    found = mi.utility(sets, real, "y ~ x")
    np.testing.assert_allclose(found.marginals.distance[["y", "f"]], [0.2, 0.2])
    assert found.marginals.loc["y", "mean"] == 4
    assert found.correlations.loc["x", "y"] == pytest.approx(-0.8)
    own = smf.ols("y ~ x", real).fit().conf_int().loc["x"]
    other = mi.pool(sets, "y ~ x").conf_int().loc["x"]
    common = min(own[1], other[1]) - max(own[0], other[0])
    assert found.overlap["x"] == pytest.approx(common / 2 * (1 / np.ptp(own) + 1 / np.ptp(other)))


def test_risk_by_hand():
    real = pd.DataFrame({"pay": [10.0, 100, 1000, 20], "f": list("aaab")})
    copies = [
        real.assign(pay=[5, 100, 2000, 40], f=list("abab")),
        real.assign(pay=[15, 150, 1050, 40], f=list("abba")),
    ]
    found = mi.risk(mi.Imputations(copies, "synthetic"), real)
    shares = found.table[["exact", "single", "combined", "baseline"]]
    np.testing.assert_allclose(shares, [[1 / 8, 2 / 8, 1 / 4, 0], [0.5, 0.5, 0.5, 0.75]])
    np.testing.assert_allclose(found.errors, [[0, 0], [0.25, 1], [0.525, 0.5], [1, 0.5]])
    wider = mi.risk(mi.Imputations(copies, "synthetic"), real, tolerance={"pay": 25})
    assert wider.table.combined["pay"] == 0.75


def test_summaries_and_plots(firms):
    data = firms.rename(columns={"x": "$x_$"})
    sets = mi.synthesize(data, ["staff", "kind", "$x_$"], seed=0)
    kinds = {"intervals": 2, "marginals": 3, "correlations": 2}, {"shares": 1, "distances": 2}
    results = mi.utility(sets, data, "`$x_$` ~ staff"), mi.risk(sets, data)
    for result, panels in zip(results, kinds, strict=True):
        assert "staff" in pickle.loads(pickle.dumps(result)).summary().as_html()
        for kind, count in panels.items():
            figure = result.plot(kind)
            figure.canvas.draw()
            assert len(figure.axes) == count
            ax = plt.subplots()[1]
            assert result.plot(kind, ax=ax) is ax.figure
        plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mi.risk(mi.impute(d), d), "replaces nothing"),
        (lambda d: mi.risk(mi.synthesize(d, "x").release(), d), "before release"),
        (lambda d: mi.risk(mi.synthesize(d, "x"), d[::-1].set_axis(d.index)), "do not match"),
        (lambda d: mi.utility(mi.synthesize(d, "x"), d).overlap, "need a model"),
    ],
)
def test_refusals(firms, call, message):
    with pytest.raises(DataError, match=message):
        call(firms)
