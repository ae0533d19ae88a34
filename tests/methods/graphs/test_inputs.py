"""What ggm and cgm make of formulas, options and awkward data."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FormulaError, PriorWarning, cgm, datasets, ggm, priors
from oracles.graphs import mixed, quietly, ring

MARKS, IRIS, MIXED = datasets.load("marks"), datasets.load("iris"), mixed(80)
COV = MARKS.cov()
CYCLE = "x0:x1 + x1:x2 + x2:x3 + x0:x3"


def brief(function, *arguments, **options):
    return quietly(
        function, *arguments, **{"draws": 20, "warmup": 15, "chains": 1, "seed": 0} | options
    )


def changed(frame, row, column, value):
    frame = frame.copy()
    frame.iloc[row, column] = value
    return frame


REFUSED = [
    (ggm, {"cov": changed(COV, 0, 1, 100), "nobs": 88}, "not symmetric.*'mechanics' and 'vectors'"),
    (ggm, {"cov": changed(COV, 0, 1, np.nan), "nobs": 88}, "missing values in 'vectors'"),
    (ggm, {"cov": changed(COV, 0, 0, 10), "nobs": 88}, "not positive definite"),
    (ggm, {"cov": changed(COV, 0, 0, 0), "nobs": 88}, "'mechanics' is not"),
    (ggm, {"cov": changed(COV, 0, 0, np.inf), "nobs": 88}, "infinite"),
    (ggm, {"cov": MARKS.assign(t=MARKS.sum(axis=1)).cov(), "nobs": 88}, "singular.*'t'"),
    (ggm, {"cov": COV}, "needs nobs"),
    (ggm, {"cov": COV, "nobs": 8.5}, "nobs must be a whole number"),
    (ggm, {"cov": COV.to_numpy(), "nobs": 88}, "labelled"),
    (ggm, {"cov": MARKS, "nobs": 88}, "square"),
    (ggm, {"cov": COV.rename(index={"algebra": "z"}), "nobs": 88}, "same names.*'z'"),
    (ggm, {"cov": COV.astype(str), "nobs": 88}, "numeric"),
    (ggm, {"cov": COV, "nobs": 88, "data": MARKS}, "not both"),
    (ggm, {"cov": COV, "nobs": 88, "formula": "~ log(algebra)*vectors"}, "computed from cov"),
    (ggm, {"data": MARKS, "nobs": 88}, "goes with `cov`"),
    (ggm, {"data": MARKS.assign(k=0.1)}, "'k' is constant"),
    (ggm, {"data": MARKS.assign(k=1 - 2 * MARKS.algebra)}, "'algebra' and 'k'.*duplicates"),
    (ggm, {"data": MARKS.head(4).assign(k=MARKS.algebra)}, "duplicates"),
    (ggm, {"data": MARKS.assign(t=MARKS.algebra + MARKS.vectors)}, "'vectors', 'algebra', 't' are"),
    (ggm, {"data": MARKS.head(2)}, "at least 3"),
    (ggm, {"data": changed(MARKS * 1.0, 0, 0, np.inf)}, "infinite"),
    (ggm, {"data": changed(MARKS * 1.0, 0, 0, np.nan), "missing": "raise"}, "missing in mechanics"),
    (ggm, {"formula": MARKS}, "formula comes first"),
    (ggm, {"data": IRIS}, "'species' is not numeric. Use cgm"),
    (ggm, {"data": MARKS[["algebra"]]}, "two variables"),
    (ggm, {"data": MARKS, "formula": "algebra ~ .^2"}, "target="),
    (ggm, {"data": MARKS, "formula": "~ poly(algebra, 2)*vectors"}, "several columns"),
    (ggm, {"data": MARKS, "formula": "~ algebr*vectors"}, "Did you mean 'algebra'"),
    (ggm, {"data": ring(50, 40), "formula": "~ .^10"}, "more than 20,100 terms"),
    (ggm, {"data": ring(5, 201), "formula": "~ . + x0:x1"}, "at most 200 variables"),
    (ggm, {"data": MARKS, "space": "graphical"}, "'all', 'decomposable'"),
    (ggm, {"data": MARKS, "prior": priors.hyper_g()}, "g_wishart"),
    (ggm, {"data": ring(20, 7), "prior": priors.partial_correlation(2)}, "at most 6"),
    (ggm, {"data": MARKS, "prior": priors.partial_correlation(0.01)}, "at least 0.1"),
    (ggm, {"data": ring(20, 4), "formula": "~ .^2 - x0:x1", "keep": "x1:x0"}, "not a term"),
    (ggm, {"data": ring(20, 4), "models": [CYCLE], "space": "decomposable"}, "no chord"),
    (
        ggm,
        {"data": ring(20, 4), "formula": CYCLE, "select": False, "space": "decomposable"},
        "no chord",
    ),
    (
        ggm,
        {
            "data": ring(20, 5),
            "formula": f"{CYCLE} + x0:x4",
            "keep": CYCLE,
            "space": "decomposable",
        },
        "Neither",
    ),
    (cgm, {"data": IRIS, "prior": priors.g_wishart()}, "student_t"),
    (cgm, {"data": IRIS, "homogeneous": "yes"}, "True or False"),
    (cgm, {"data": IRIS.assign(k=1.0)}, "'k' is constant"),
    (cgm, {"data": IRIS.assign(k=IRIS.petal_width)}, "duplicates"),
    (cgm, {"data": IRIS.assign(k=pd.factorize(IRIS.species)[0])}, "Within the cells.*'k'"),
    (cgm, {"data": MIXED.assign(w=MIXED.w * MIXED.B)}, "'w' is constant.*B = False.*homogeneous"),
    (cgm, {"data": (ring(60, 13) > 0)}, "8,192 cells"),
    (cgm, {"data": (ring(60, 12) > 0).join(MIXED[["w", "x", "y"]])}, "25,000 coefficients"),
    (cgm, {"data": ring(200, 90)}, "too many for cgm"),
]


@pytest.mark.parametrize(("function", "options", "message"), REFUSED, ids=[r[2] for r in REFUSED])
def test_refusals(function, options, message):
    with pytest.raises((DataError, FormulaError), match=message):
        brief(function, **options)


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
@pytest.mark.parametrize(
    ("function", "formula", "data", "message"),
    [
        (ggm, "~ algebra + vectors", MARKS, r"\(algebra \+ vectors\)\^2"),
        (cgm, "~ .", IRIS, r"no pair.*\^2"),
        (ggm, "~ .^2 - algebra", MARKS, r"still in the graph.*\(. - algebra\)\^2"),
        (ggm, "~ .^2", MARKS.head(4), "only 4 rows for 5"),
        (ggm, "~ .^2", changed(MARKS * 1.0, 0, 0, np.nan), "Dropped 1 of 88"),
        (cgm, "~ .^2", changed(IRIS, 0, 4, " "), "Dropped 1 of 150"),
        (cgm, "~ .^2", IRIS.head(50), "only the level 'setosa'"),
        (cgm, "~ w*k", MIXED.assign(k=1 * MIXED.B), r"factor\(k\)"),
    ],
)
def test_warnings(function, formula, data, message):
    with pytest.warns(DataWarning, match=message) as caught:
        fit = function(formula, data, draws=20, warmup=15, chains=1, seed=0)
    assert str(caught[0].message)[:25] in str(fit.summary())
    assert np.isfinite(fit.precision).all(axis=None) and len(fit.conf_int()) == len(fit.params)


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_groups_far_in_the_priors_tail_warn():
    with pytest.warns(PriorWarning, match="means of 'w' lie .* sds apart"):
        cgm("~ B*w*x", MIXED.assign(w=MIXED.w + 100 * MIXED.B), draws=20, warmup=15, seed=0)


def test_data_and_their_matrices_give_one_answer():
    expected = brief(ggm, data=MARKS)
    for matrix in COV, MARKS.corr(), COV.iloc[::-1], COV.reset_index(drop=True):
        fit = brief(ggm, cov=matrix, nobs=88)
        assert fit.inclusion.to_numpy() == pytest.approx(expected.inclusion.to_numpy(), abs=1e-5)
    assert fit.covariance.to_numpy() == pytest.approx(expected.covariance.to_numpy())
    assert list(brief(ggm, "~ algebra*vectors", cov=COV, nobs=88).precision) == [
        "algebra",
        "vectors",
    ]


@pytest.mark.parametrize(("function", "data"), [(ggm, MARKS), (cgm, MIXED[["C", "y", "z"]])])
def test_units_and_the_order_of_rows_change_nothing(function, data):
    last, before = data.columns[-1], data.copy()
    expected = brief(function, data=data)
    for unit in 1e-9, 1e9:
        fit = brief(function, data=data.assign(**{last: (data[last] + 1000) * unit}).iloc[::-1])
        assert fit.inclusion.to_numpy() == pytest.approx(expected.inclusion.to_numpy(), abs=1e-4)
        assert np.allclose(fit.mean[last] / unit - 1000, expected.mean[last], atol=1e-3)
    pd.testing.assert_frame_equal(data, before)


def test_the_order_of_columns_and_levels_changes_nothing():
    data = MIXED[["B", "C", "x", "z"]].head(40)
    other = data.iloc[:, ::-1].assign(C=data.C.cat.reorder_categories([2, 0, 1]), z=-data.z)
    first, second = (cgm(data=d, draws=1_500, seed=0) for d in (data, other))
    flipped = [":".join(name.split(":")[::-1]) for name in first.inclusion.index]
    error = np.hypot(first.inclusion_mcse.to_numpy(), second.inclusion_mcse[flipped].to_numpy())
    assert (np.abs(first.inclusion.to_numpy() - second.inclusion[flipped]) < 4 * error).all()


@pytest.mark.parametrize("function", [ggm, cgm])
def test_forced_and_forbidden_edges(function):
    fit = brief(function, "~ .^2 - algebra:analysis", MARKS, keep="statistics:mechanics")
    assert len(fit.inclusion) == 9 and fit.inclusion["mechanics:statistics"] == 1
    assert fit.partial_corr.iloc[2, 3] == 0
    assert (fit.draws["mechanics:statistics"] != 0).all()


def test_a_clique_stands_for_its_edges():
    fit = brief(ggm, "~ x0:x1:x2 + x2*x3", ring(30, 4), keep="x0*x1*x2")
    assert fit.inclusion.eq(1).to_dict() == {
        "x2:x3": False,
        "x0:x1": True,
        "x0:x2": True,
        "x1:x2": True,
    }


def test_decomposable_graphs_around_a_kept_cycle():
    fit = brief(ggm, data=ring(30, 4), keep=CYCLE, space="decomposable", draws=200)
    assert set(fit.models["size"]) == {5, 6}


def test_names_and_the_callers_variables():
    data = MIXED[["A", "w", "x"]].set_axis(["größe $", "a b", "M.F"], axis=1)
    fit = brief(cgm, data=data, space="hierarchical")
    assert "größe $:I(`a b`^2)" in fit.interactions.index
    assert brief(cgm, fit.best_model, data, space="hierarchical", select=False).nobs == 80
    u, v = MARKS.algebra, MARKS.analysis.to_numpy()  # noqa: F841
    assert ggm("~ u*log(v)", seed=0).inclusion["u:log(v)"] > 0.99


def test_a_hierarchical_formula_can_list_its_interactions():
    fit = brief(cgm, "~ A:w:x + B", MIXED, space="hierarchical", select=False)
    assert set(fit.interactions.index) == {"A:w", "A:x", "w:x", "A:I(w^2)", "A:I(x^2)", "A:w:x"}
    fit = brief(cgm, "~ A*w*x", MIXED, space="hierarchical", keep="A:I(w^2)")
    assert fit.interactions[["A:w", "A:I(w^2)"]].to_numpy() == pytest.approx(1)
    assert list(fit.inclusion.index) == ["A:w", "A:x", "w:x"]


@pytest.mark.parametrize("space", ["graphical", "hierarchical"])
def test_homogeneous_cells_share_their_covariance(space):
    fit = brief(cgm, data=MIXED.assign(w=MIXED.w * MIXED.B), space=space, homogeneous=True)
    assert np.ptp(fit.covariance.to_numpy().reshape(12, -1), axis=0).max() < 1e-10


def test_empty_and_tiny_cells():
    data = MIXED[["A", "C", "y", "z"]].query("not (A == 'no' and C == 1)")
    data = data.drop(data.query("A == 'yes' and C == 0").index[1:])
    fit = cgm(data=data, draws=1_000, seed=0)
    assert 0 < fit.cell_probabilities["no", 1] < 0.03
    assert fit.cell_probabilities.sum() == pytest.approx(1)
    assert np.isfinite(fit.covariance).all(axis=None) and fit.mean.abs().max(axis=None) < 5
    assert np.isfinite(fit.logpdf({"A": "no", "C": 1, "y": 0, "z": 0})).all()


def test_discrete_variables_alone():
    fit = brief(cgm, data=mixed(2_000)[["A", "B", "C"]], draws=200)
    assert list(fit.graph().edges) == [("A", "B")]
    assert fit.predict({"A": "yes"}, target="B")[True].item() == pytest.approx(0.7, abs=0.04)
    assert list(fit.sample(2)) == ["A", "B", "C"] and "P(cell)" in str(fit.summary())
