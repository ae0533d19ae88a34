"""The results of ggm and cgm: predictions, densities, samples, tables and plots."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import integrate, stats

from bayesglm import ConvergenceWarning, DataError, DataWarning, cgm, datasets, ggm, priors
from oracles.graphs import mixed, quietly, ring

MARKS = datasets.load("marks")
MIXED = mixed(400)[["A", "C", "y", "z"]]


@pytest.fixture(scope="module")
def gaussian():
    return ggm(data=MARKS, draws=1_000, seed=0)


@pytest.fixture(scope="module")
def conditional():
    return cgm(data=MIXED, draws=600, seed=0)


@pytest.fixture(params=["gaussian", "conditional"])
def fit(request):
    return request.getfixturevalue(request.param)


def test_the_saturated_predictive_density_is_a_t():
    data = MARKS.head(15)
    fit = ggm(data=data, prior=priors.g_wishart(3), select=False, seed=0)
    df = 3 + 14
    shape = (np.diag(data.var()) + 14 * data.cov()) * (1 + 1 / 15) / df
    for names in list(MARKS), ["algebra", "mechanics"]:
        law = stats.multivariate_t(data.mean()[names], shape.loc[names, names], df)
        assert np.allclose(fit.logpdf(data[names]), law.logpdf(data[names]), atol=0.08)
    limits = fit.predict_interval({"algebra": [None]}, target="vectors", kind="prediction")
    law = stats.t(df, data.vectors.mean(), np.sqrt(shape.vectors.vectors))
    assert limits.iloc[0].to_numpy() == pytest.approx(law.ppf([0.5, 0.025, 0.975]), abs=0.25)


@pytest.mark.parametrize("function", [ggm, cgm])
def test_predictions_from_some_columns_approach_least_squares(function):
    data = ring(20_000, 4) * [1, 10, 100, 0.01] + 5
    fit, new = function(data=data, select=False, draws=600, seed=0), data[["x1", "x3"]].head()
    expected = smf.ols("x2 ~ x1 + x3", data).fit().get_prediction(new).summary_frame()
    for kind, name in ("credible", "mean"), ("prediction", "obs"):
        columns = ["mean", f"{name}_ci_lower", f"{name}_ci_upper"]
        found = fit.predict_interval(new, target="x2", kind=kind)
        assert np.allclose(found, expected[columns], atol=0.4)
    assert np.allclose(fit.covariance, data.cov(), rtol=0.01)
    assert np.allclose(fit.precision, np.linalg.inv(data.cov()), rtol=0.2)


def test_each_row_uses_what_it_has(conditional):
    new = MIXED.head(3).astype({"C": object}).set_axis(["r", "s", "s"])
    new.iloc[1, 3], new.iloc[2, 1] = np.nan, None
    found = conditional.predict(new, target="y")
    assert found.index.equals(new.index)
    for at, names in enumerate([["A", "C", "z"], ["C", "A"], ["z", "A"]]):
        alone = conditional.predict(new[names].iloc[[at]], target="y")
        assert found.iloc[at] == pytest.approx(alone.item())


def test_densities_integrate_to_one_and_give_the_predictions(conditional):
    grid = pd.DataFrame({"y": np.linspace(-12, 12, 241), "z": 1.0})
    density = np.exp(conditional.logpdf(grid, target="y"))
    assert integrate.trapezoid(density, grid.y) == pytest.approx(1, abs=1e-4)
    limits = conditional.predict_interval({"z": 1.0}, target="y", kind="prediction").iloc[0]
    assert integrate.trapezoid(density * grid.y, grid.y) == pytest.approx(limits["mean"], abs=1e-3)
    cdf = integrate.cumulative_simpson(density, x=grid.y, initial=0)
    assert np.interp(limits[1:], grid.y, cdf) == pytest.approx([0.025, 0.975], abs=1e-3)
    levels = pd.DataFrame({"C": [0, 1, 2], "y": 2.0})
    probabilities = conditional.predict(levels, target="C")
    assert np.allclose(np.exp(conditional.logpdf(levels, target="C")), probabilities.iloc[0])
    cells = conditional.cell_probabilities
    assert np.allclose(np.exp(conditional.logpdf(cells.index.to_frame())), cells)


def test_samples_follow_the_model(conditional):
    rows = conditional.sample(100_000)
    assert list(rows) == list(MIXED)
    groups = rows.groupby(["A", "C"], observed=True)
    assert np.allclose(groups.size() / len(rows), conditional.cell_probabilities, atol=0.005)
    assert np.allclose(groups.mean(), conditional.mean, atol=0.07)
    assert np.allclose(groups.cov(), conditional.covariance, rtol=0.08, atol=0.02)
    assert conditional.sample(3).equals(conditional.sample(3))
    assert not conditional.sample(3, seed=1).equals(conditional.sample(3, seed=2))


def test_coefficients_are_those_of_the_log_density():
    data = mixed(20_000)[["C", "y", "z"]].eval("y = 10 * y + 3")
    fit = cgm(data=data, select=False, draws=600, seed=0)
    params, centre = fit.params, data[["y", "z"]].mean()

    def by_formula(y, z):
        terms = {"y": y, "z": z, "y:z": y * z, "I(y^2)": y**2, "I(z^2)": z**2}
        return params["C[S.1]"] + sum(
            (params[name] + params[f"C[S.1]:{name}"]) * value for name, value in terms.items()
        )

    new = pd.DataFrame({"C": 1, "y": [3, -4], "z": [-1, 0.5]})
    found = fit.logpdf(new.assign(y=new.y + centre.y, z=new.z + centre.z))
    assert np.diff(found) == pytest.approx(np.diff(by_formula(new.y, new.z)), abs=0.01)


def test_transformed_variables():
    data = MIXED.assign(k=MIXED.C.astype(int), e=np.exp(MIXED.y))
    fit = quietly(cgm, "~ factor(k)*log(e)", data, draws=50, warmup=30, seed=0)
    assert np.allclose(fit.predict(data[["e"]], target="k"), fit.predict(target="factor(k)"))
    assert np.isfinite(fit.logpdf(fit.sample(5))).all()


def test_new_data_that_cannot_be_used(gaussian, conditional):
    with pytest.raises(DataError, match="Did you mean 'algebra'"):
        gaussian.predict(MARKS, target="algebr")
    with pytest.raises(DataError, match="none of the graph's variables"):
        gaussian.predict({"a": [1]}, target="algebra")
    with pytest.warns(DataWarning, match="'Vectors' but not 'vectors'"):
        gaussian.predict({"Vectors": 1, "analysis": 1}, target="algebra")
    with pytest.raises(DataError, match="must be numeric"):
        gaussian.predict({"vectors": "1,5"}, target="algebra")
    with pytest.raises(DataError, match="infinite"):
        gaussian.predict({"vectors": np.inf}, target="algebra")
    with pytest.raises(DataError, match="no values of the target"):
        gaussian.logpdf({"vectors": 1}, target="algebra")
    with pytest.raises(DataError, match="unseen level 'maybe'"):
        conditional.predict({"A": "maybe"}, target="y")
    with pytest.raises(DataError, match="is discrete"):
        conditional.predict_interval(MIXED, target="C")
    assert conditional.predict({"A": "maybe", "y": 0}, target="A").shape == (1, 2)
    assert gaussian.predict(MARKS.head(0), target="algebra").empty


def test_a_fit_to_a_matrix_has_no_rows_or_means():
    fit = ggm(cov=MARKS.cov(), nobs=88, draws=500, seed=0)
    with pytest.raises(DataError, match="no rows"):
        fit.predict(target="algebra")
    with pytest.warns(DataWarning, match="deviations"):
        assert fit.predict({"vectors": 0}, target="algebra").item() == pytest.approx(0, abs=0.05)
    assert 0.05 < fit.ppc().pvalue < 0.95


def test_the_best_and_the_median_model_refit(gaussian):
    alone = ggm(gaussian.best_model, MARKS, select=False, draws=1_000, seed=0)
    assert set(alone.inclusion.index) == set(gaussian.models.model[0].split(" + "))
    best = gaussian.predict(MARKS, target="mechanics", model="best")
    assert np.allclose(best, alone.predict(MARKS, target="mechanics"), atol=0.5)
    assert np.allclose(best, gaussian.predict(target="mechanics", model="median"))


@pytest.mark.parametrize(("function", "data"), [(ggm, MARKS), (cgm, MIXED)])
def test_a_check_sees_a_missing_edge(function, data):
    wrong = function("~ .", data, select=False, draws=300, seed=0)
    assert wrong.ppc().pvalue < 0.01


def test_checks_of_a_good_fit():
    small = quietly(cgm, data=MIXED, draws=200, chains=1, seed=0)
    for discrepancy in "chisq", "deviance", "freeman_tukey":
        assert 0.02 < small.ppc(discrepancy).pvalue < 0.98
    assert small.ppc(lambda rows: rows.y.max()).observed == pytest.approx(MIXED.y.max())


def test_the_members_agree(fit):
    graph = fit.graph(0)
    assert {f"{a}:{b}": p for a, b, p in graph.edges(data="probability")} == fit.inclusion.to_dict()
    assert list(fit.params.index) == list(fit.conf_int().index) == list(fit.cov_params())
    assert np.allclose(np.diag(fit.cov_params()), fit.bse**2)
    assert np.allclose(fit.draws[fit.params.index].mean(), fit.params)
    assert fit.diagnostics.r_hat.max() < 1.05 and fit.method == "mcmc"
    data = MARKS if "algebra" in graph else MIXED[["y", "z"]]
    assert np.allclose(fit.fittedvalues + fit.resid, data) and fit.nobs == len(data)
    summary = fit.summary()
    assert fit.inclusion.index[0] in summary.as_html() and "tabular" in summary.as_latex()
    assert pickle.loads(pickle.dumps(fit)).sample(2).equals(fit.sample(2))
    longer = fit.extend(10).draws
    assert longer.loc[fit.draws.index].equals(fit.draws) and len(longer) == len(fit.draws) + 40


def test_partial_correlations(gaussian):
    assert gaussian.partial_corr.algebra.analysis == pytest.approx(
        gaussian.params["algebra:analysis"]
    )
    assert gaussian.params["algebra:analysis"] == pytest.approx(0.45, abs=0.03)
    assert gaussian.mean.equals(MARKS.mean().rename("mean"))


def test_listed_graphs_with_many_cycles_are_doubted():
    across = " + ".join(f"x{a}:x{b}" for a in range(10) for b in range(10, 20))
    with pytest.warns(ConvergenceWarning, match="log evidence of a listed model"):
        ggm(data=ring(200, 20), models=[across, "x0:x1"], draws=300, warmup=30, seed=0)


def test_a_listed_average_extends():
    fit = quietly(cgm, data=MIXED, models=["C*y + y*z", "C*y*z"], draws=200, warmup=60, seed=0)
    longer = fit.extend(100)
    assert list(longer.models.model) == ["C:y + y:z", "C:y + C:z + y:z"]
    assert len(longer.draws) == 1_200


@pytest.mark.parametrize(("function", "data"), [(ggm, ring(40, 8)), (cgm, MIXED)])
def test_a_seed_fixes_a_graph_on_any_workers(function, data):
    options = {"data": data, "draws": 30, "warmup": 30, "seed": 3}
    with ThreadPoolExecutor(1) as one:
        found = quietly(function, executor=one, **options)
    assert found.draws.equals(quietly(function, **options).draws)


def test_plots(fit):
    for kind in "inclusion", "models", "coef", "size", "trace", "residuals", "graph":
        _, ax = plt.subplots()
        assert fit.plot(kind, ax).axes == [ax] and ax.has_data()
    widths = {line.get_linewidth() for line in ax.lines if len(line.get_xdata()) == 2}
    assert sorted(widths) == pytest.approx(
        sorted({0.5 + 4 * p for p in fit.inclusion if p >= 0.05})
    )
    plt.close("all")
