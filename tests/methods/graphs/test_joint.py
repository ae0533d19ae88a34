"""Joint and conditional predictions against closed forms, and against filtered samples."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesglm import ConvergenceWarning, DataError, cgm, datasets, ggm, priors
from oracles.graphs import mixed, quietly

FEW = datasets.load("marks").iloc[::11, :3]
FAR = {"mechanics": FEW.mechanics.mean() + 3 * FEW.mechanics.std()}
REST = ["vectors", "algebra"]
MIXED = mixed(60)[["A", "B", "w", "x"]]


@pytest.fixture(scope="module")
def saturated():
    return ggm(data=FEW, prior=priors.g_wishart(3), select=False, draws=5_000, seed=0)


@pytest.fixture(scope="module")
def law():
    """The predictive distribution is a multivariate t, and so is its conditional."""
    n, df = len(FEW), 3 + len(FEW) - 1
    shape = (np.diag(FEW.var()) + (n - 1) * FEW.cov()).to_numpy() * (1 + 1 / n) / df
    gap, slopes = FAR["mechanics"] - FEW.mechanics.mean(), shape[0, 1:] / shape[0, 0]
    rest = (shape[1:, 1:] - np.outer(slopes, shape[0, 1:])) * (df + gap**2 / shape[0, 0]) / (df + 1)
    return stats.multivariate_t(FEW[REST].mean() + gap * slopes, rest, df + 1)


@pytest.fixture(scope="module")
def conditional():
    return quietly(cgm, data=MIXED, draws=200, warmup=150, chains=2, seed=0)


@pytest.fixture(autouse=True)
def closed_figures():
    yield
    plt.close("all")


def test_against_the_conditional_of_a_multivariate_t(saturated, law):
    sd = np.sqrt(law.shape.diagonal() * law.df / (law.df - 2))
    rows = saturated.sample(40_000, given=FAR)
    assert (rows.mechanics == FAR["mechanics"]).all()
    assert np.allclose(rows[REST].mean() / sd, law.loc / sd, atol=0.04)
    assert np.allclose(rows[REST].cov(), law.shape * law.df / (law.df - 2), atol=0.06 * sd.prod())
    assert np.allclose(saturated.predict(FAR, REST) / sd, law.loc / sd, atol=0.06)
    new = rows.head(20)
    assert np.allclose(saturated.logpdf(new, REST), law.logpdf(new[REST]), atol=0.2)
    x, y = saturated.plot("density", terms="vectors", given=FAR).axes[0].lines[0].get_data()
    expected = stats.t.pdf(x, law.df, law.loc[0], np.sqrt(law.shape[0, 0]))
    assert np.allclose(y, expected, atol=0.02 * y.max())


def test_given_values_reweigh_the_graphs():
    """The conditional is the joint density along a line, normalised. Equal weights miss it."""
    fit = ggm(data=FEW, draws=1_000, seed=0)
    given = {
        "mechanics": FEW.mechanics.mean(),
        "vectors": FEW.vectors.mean() + 3 * FEW.vectors.std(),
    }
    line = pd.DataFrame(given | {"algebra": np.linspace(-100, 250, 300)})
    joint = np.exp(fit.logpdf(line))
    mean = joint @ line.algebra / joint.sum()
    sd = np.sqrt(joint @ (line.algebra - mean) ** 2 / joint.sum())
    assert abs(fit.predict(given, "algebra").item() - mean) > 0.1 * sd
    assert abs(fit.predict(given, ["algebra"]).algebra.item() - mean) < 0.01 * sd
    assert abs(fit.sample(40_000, given=given).algebra.mean() - mean) < 0.02 * sd


def test_part_of_an_expression_cannot_be_given():
    fit = quietly(ggm, "~ I(vectors + algebra)*mechanics", FEW, draws=20, seed=0)
    with pytest.raises(DataError, match="does not fix any variable"):
        fit.sample(given={"algebra": 50})


def test_given_values_are_as_if_rows_were_filtered(conditional):
    rows = conditional.sample(600_000).query("B == True and abs(x - 2) < 0.15")
    given = {"B": True, "x": 2}
    drawn = conditional.sample(40_000, given=given)
    assert drawn.dtypes.equals(rows.dtypes)
    assert (drawn.B.astype(bool) & (drawn.x == 2)).all()
    assert stats.ks_2samp(drawn.w, rows.w).pvalue > 0.001
    found = conditional.predict(given, ["A", "w"])
    assert list(found) == ["w", "A[no]", "A[yes]"]
    for some in rows, drawn:
        own = np.column_stack([some.w, some.A == "no", some.A == "yes"])
        assert (np.abs(found - own.mean(axis=0)) < 4 * stats.sem(own)).all(axis=None)


def test_discrete_targets_have_a_joint_table(conditional):
    table = conditional.predict({"w": [np.nan, 1.0]}, ["B", "A"])
    assert table.columns.names == ["B", "A"]
    expected = conditional.cell_probabilities.swaplevel()[table.columns]
    assert np.allclose(table.iloc[0], expected)
    margin = conditional.predict({"w": [np.nan, 1.0]}, ["A"])
    assert np.allclose(table.T.groupby("A").sum().T, margin)
    scored = conditional.logpdf({"w": 1.0, "A": "no", "B": True}, ["A", "B"])
    assert np.exp(scored.item()) == pytest.approx(table.loc[1, (True, "no")])


def test_targets_do_not_predict_each_other(conditional):
    new = MIXED.head(3).set_axis(["r", "s", "s"])
    found = conditional.predict(new, ["x", "w"])
    assert found.index.equals(new.index)
    pd.testing.assert_frame_equal(found, conditional.predict(new[["A", "B"]], ("x", "w")))
    assert np.allclose(found, conditional.predict(None, ["x", "w"]).head(3))
    assert conditional.predict(new.head(0), ["x", "A"]).shape == (0, 3)


def test_nothing_or_everything_may_be_given(conditional):
    for nothing in {}, {"x": np.nan}:
        assert conditional.sample(3, given=nothing).equals(conditional.sample(3))
    for row in MIXED.iloc[0], MIXED.head(1):
        assert (conditional.sample(2, given=row).astype(object) == MIXED.iloc[0]).all(axis=None)


def test_the_density_plot(conditional):
    lines = conditional.plot("density", terms=["w", "A"]).axes[0].lines
    assert [line.get_label() for line in lines] == ["no", "yes"]
    for line, mean in zip(lines, conditional.predict({"A": ["no", "yes"]}, ["w"]).w, strict=True):
        x, y = line.get_data()
        assert y.sum() * (x[1] - x[0]) == pytest.approx(1, abs=0.002)
        assert x @ y / y.sum() == pytest.approx(mean, abs=0.01)
    bars = conditional.plot("density", terms="A", given={"w": 2}).axes[0].patches
    assert np.allclose([bar.get_width() for bar in bars], conditional.predict({"w": 2}, ["A"]))
    assert [ax.get_xlabel() for ax in conditional.plot("density").axes] == ["w", "x"]


def test_values_far_from_the_data_warn(conditional):
    with pytest.warns(ConvergenceWarning, match="unlike the data"):
        assert np.isfinite(conditional.sample(5, given={"x": 1e4}).w).all()
    with pytest.warns(ConvergenceWarning, match="in row 1 are"):
        conditional.predict({"x": [0, 50]}, ["w", "A"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.predict(MIXED, []), "at least one"),
        (lambda fit: fit.predict(MIXED, ["x", "x"]), "only once"),
        (lambda fit: fit.predict(MIXED, ["x", "q"]), "must name one of"),
        (lambda fit: fit.predict_interval(MIXED, ["x", "w"]), "one target"),
        (lambda fit: fit.logpdf(MIXED[["A"]], ["x", "w"]), "no values"),
        (lambda fit: fit.sample(given={"x": 1, "ww": 2}), "'ww', which is not"),
        (lambda fit: fit.sample(given={"x": [1, 2]}), "one value"),
        (lambda fit: fit.sample(given={"A": "maybe"}), "unseen level"),
        (lambda fit: fit.sample(given={"x": np.inf}), "infinite"),
        (lambda fit: fit.sample(given="x"), "`given` must be"),
        (lambda fit: fit.plot("density", terms="q"), "terms must name"),
        (lambda fit: fit.plot("density", terms="x", given={"x": 1}), "no density"),
        (lambda fit: fit.plot("graph", given={"x": 1}), "Only the 'density'"),
    ],
)
def test_refusals(conditional, call, message):
    with pytest.raises(DataError, match=message):
        call(conditional)
