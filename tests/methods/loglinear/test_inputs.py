"""Tables as people pass them, and the warnings that doubtful ones get."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FormulaError, datasets, loglin, priors
from oracles.loglinear import table

TINY = {"draws": 4, "warmup": 0, "chains": 1, "seed": 0}
short = pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")


@pytest.fixture
def cells():
    return table([5, 8, 3, 9, 4, 7], A=["p", "q", "r"], B=["no", "yes"])


def first(value):
    return [value, 8, 3, 9, 4, 7]


@pytest.mark.parametrize(
    ("change", "arguments", "message"),
    [
        ({"count": first(-1)}, {}, "negative in row 0"),
        ({"count": first(0.5)}, {}, "not a whole number in row 0"),
        ({"count": first(np.inf)}, {}, "infinite"),
        ({"count": first("1,5")}, {}, "must be numeric"),
        ({"count": 0}, {}, "no one in it"),
        ({"count": np.nan}, {}, "no one in it"),
        ({"A": list("ppqq") + ["Total"] * 2}, {}, "'Total', which looks like a margin"),
        ({"B": ["no", "All"] * 3}, {}, "'All', which looks like a margin"),
        ({"A": [None, *"pqqrr"]}, {}, "missing='drop'.*missing='mar'.*missing=True"),
        ({"A": [" ", *"pqqrr"]}, {"missing": "raise"}, "blank in row 0"),
        ({"A": None}, {"missing": True}, "blank in every row"),
        (
            {"A": [None, *"pqqrr"], "count": first(np.nan)},
            {"missing": "mar"},
            "needs all its levels",
        ),
        (
            {"A": [None, *"pqqrr"]},
            {"missing": "mar", "censored": np.arange(6) == 3},
            "cannot go with blank",
        ),
        (
            {"A": [None, *"pqqrr"], "count": [5, 8, 0, 9, 0, 7]},
            {"missing": "mar", "zeros": {"B": "no"}},
            "could only be in",
        ),
        ({"A": list("ppppqq"), "count": first(np.nan)}, {}, "unseen in some of its rows"),
        ({"A": list("ppppqq")}, {"censored": np.arange(6) == 0}, "censored in some of its rows"),
        ({"count": first(np.nan)}, {"censored": np.arange(6) == 0}, "needs a count"),
        ({}, {"zeros": {"A": "p"}}, r"\(A=p, B=no\).* is a structural zero, but"),
        ({}, {"unseen": {"A": "p", "B": "no"}}, "is unseen, but"),
        ({}, {"unseen": {"A": "z"}}, "no level 'z'"),
        ({}, {"unseen": {"a": "p"}}, "Did you mean 'A'"),
        ({}, {"unseen": {}}, "names no level"),
        ({}, {"censored": "B"}, "True or False"),
        ({}, {"censored": "nowhere"}, "not a column"),
        ({}, {"censored": [True, False]}, "2 values"),
        ({}, {"missing": "ignore"}, "missing must be"),
        ({}, {"coding": "poly"}, "coding must be"),
        ({}, {"method": "enumeration"}, "method must be"),
        ({}, {"method": "bic", "prior": priors.normal(1)}, "takes no `prior`"),
        ({}, {"prior": priors.raftery()}, "prior must be"),
        ({"count": first(np.nan)}, {"prior": priors.dirichlet(1)}, "unseen and censored"),
        ({}, {"levels": priors.car({})}, "must be a dict"),
        ({}, {"levels": {"A": np.eye(3)}}, "must be priors.car"),
    ],
)
def test_bad_tables(cells, change, arguments, message):
    with pytest.raises(DataError, match=message):
        loglin("count ~ A*B", cells.assign(**change), **arguments)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("count ~ 1", "names no factor"),
        ("count ~ 0 + A", "has an intercept"),
        ("count ~ A + offset(count)", "no offset"),
        ("count ~ A + (1 | B)", "random effect"),
        ("count ~ A*R(B)", "needs missing=True"),
        ("count ~ A*b", "Did you mean 'B'"),
    ],
)
def test_bad_formulas(cells, formula, message):
    with pytest.raises(FormulaError, match=message):
        loglin(formula, cells)


def test_limits():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.integers(2, size=(50, 40))).add_prefix("x")
    with pytest.raises(DataError, match="1,099,511,627,776 cells"):
        loglin("~ .", wide)
    with pytest.raises(FormulaError, match="limit on their product"):
        loglin("~ .^3", wide.iloc[:, :20])
    with pytest.raises(DataError, match="like a measurement"):
        loglin("~ x0 + age", wide.assign(age=rng.normal(size=50)))


@pytest.mark.parametrize("name", ["count", "people"])
def test_a_forgotten_count_warns(cells, name):
    with pytest.warns(DataWarning, match=f"write '{name} ~"):
        loglin("~ A*B", cells.rename(columns={"count": name}), method="bic")


def test_dropped_people_are_counted(cells):
    cells.loc[6] = [None, "no", 11]
    before = cells.copy()
    with pytest.warns(DataWarning, match="Dropped 11 of 47 people"):
        fit = loglin("count ~ A*B", cells, missing="drop", method="bic")
    assert fit.nobs == 36
    assert "11 with blanks dropped" in str(fit.summary())
    pd.testing.assert_frame_equal(cells, before)


@pytest.mark.parametrize("dtype", ["Int64", "float64", "category", "string", "int64[pyarrow]"])
def test_codes_of_any_dtype(dtype):
    data = table([5, 8, 3, 9, 4, 7], A=3, B=[False, True])
    fit = loglin("count ~ A*B", data.astype({"A": dtype}).set_axis([0] * 6), method="bic")
    assert list(fit.params.index[1:4]) == ["A[S.0]", "A[S.1]", "B[S.False]"]
    assert fit.proportion(A=[0, 2]).mean == pytest.approx(24 / 36)


def test_terms_imply_their_margins():
    data = datasets.load("hypertension")
    fit = loglin(
        "count ~ alc:obe:hyp", data, keep="hyp:obe", models=["1", "alc:obe:hyp"], method="bic"
    )
    assert list(fit.models["size"]) == [4, 7]
    assert fit.best_model == "count ~ alc + obe + hyp + obe:hyp"


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_own_indicators_are_checked():
    poll = datasets.load("plebiscite")
    arguments = {"missing": True, "method": "bic"}
    expected = loglin("count ~ Y1*Y2 + R(Y1)*Y2", poll, **arguments)
    poll["R1"] = poll.Y1.notna().astype(int)
    fit = loglin("count ~ Y1*Y2 + R1*Y2", poll, **arguments)
    assert list(fit.inclusion.index) == ["Y1", "Y2", "R1", "Y1:Y2", "Y2:R1"]
    np.testing.assert_allclose(fit.params, expected.params)
    assert (
        fit.proportion(R1=0).mean == fit.proportion(R1="missing").mean == pytest.approx(327 / 2074)
    )
    poll.loc[4, "R1"] = 0
    with pytest.raises(DataError, match="does not match the blanks of 'Y1' in row 4"):
        loglin("count ~ Y1*Y2 + R1", poll, **arguments)
    with pytest.raises(FormulaError, match="two ways"):
        loglin("count ~ Y2 + R2 + R(Y2)", poll, **arguments)


def lists(counts, **more):
    return table(
        counts, **{f"S{i + 1}": 2 for i in range(int(np.log2(len(counts))) - len(more))}, **more
    )


@short
@pytest.mark.parametrize("method", ["mcmc", "bic"])
@pytest.mark.parametrize(
    ("formula", "data", "message"),
    [
        ("S1*S2", lists([np.nan, 20, 30, 9]), "interaction of all the lists"),
        ("S1 + S2", lists([np.nan, 20, 30, 0]), "S1 and S2 never overlap"),
        (".^2", lists([np.nan, 20, 30, 9, 25, 7, 0, 0]), "S1 and S2 never overlap"),
        ("(S1 + S2)*G", lists([np.nan, np.nan, 20, 3, 30, 2, 9, 0], G=2), r"people of \(G=1\)"),
    ],
)
def test_an_unidentified_total_warns(formula, data, message, method):
    with pytest.warns(DataWarning) as caught:
        fit = loglin(f"count ~ {formula}", data, method=method, **TINY)
    assert caught.pop(DataWarning).message.args[0].startswith("The total is not identified")
    assert pd.Series([" ".join(str(fit.summary()).split())]).str.contains(message).all()
    assert "not identified" in repr(fit.total())


@short
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_identified_totals_do_not_warn():
    data = lists([np.nan, 20, 30, 9, 25, 7, 0, 0])
    assert "not identified" not in repr(loglin("count ~ S1 + S2*S3", data, **TINY).total())
    with pytest.warns(DataWarning, match="never overlap, so the seen cells do not identify their"):
        loglin("count ~ S1*S2 + S3", data, **TINY)


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_cells_that_should_have_been_unseen(cells):
    data = datasets.load("spina_bifida").drop(8)
    with pytest.warns(DataWarning, match="afro-american.* counts as 0 and not as unseen"):
        loglin("count ~ .", data, method="bic")
    with pytest.warns(DataWarning, match="just the people counted"):
        assert loglin("count ~ A*B", cells, method="bic").total().interval() == (36, 36)


def frame(values, labels="pqr"):
    return pd.DataFrame(values, list(labels), list(labels))


LINE = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@short
def test_adjacency_in_any_form(cells):
    forms = [
        frame(LINE),
        frame(LINE).astype(bool).loc[["q", "r", "p"], ["r", "p", "q"]],
        frame(LINE).to_dict(),
        {"r": "q", "q": {"p"}, "p": None},
        nx.to_dict_of_dicts(nx.path_graph("pqr")),
        nx.Graph([("r", "q", {"weight": 5}), ("p", "q")]),
    ]
    fits = [loglin("count ~ A*B", cells, levels={"A": priors.car(f)}, **TINY) for f in forms]
    for fit in fits[1:]:
        pd.testing.assert_frame_equal(fit.draws, fits[0].draws)
    with pytest.warns(DataWarning, match="'s', which the data lack"):
        loglin("count ~ A*B", cells, levels={"A": priors.car(nx.path_graph("pqrs"))}, **TINY)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (priors.car(np.array(LINE)), "matched to the levels by label"),
        (priors.car(frame(LINE, "pqs")), "lacks the level 'r'"),
        (priors.car({"p": ["q"]}), "lacks the level 'r'"),
        (priors.car(frame(np.triu(LINE))), "not symmetric between 'p' and 'q'"),
        (priors.car(frame(np.ones((3, 3)))), "not zero between 'p' and 'p'"),
        (priors.car({"p": [], "q": [], "r": []}), "zero for every pair"),
        (priors.distance(-frame(LINE)), "negative"),
        (priors.distance(frame(LINE).replace(1, np.nan)), "blank"),
        (priors.distance(frame(LINE)), "same place"),
        (priors.distance(frame(1 - np.eye(3)), upper=1e4), "Lower `upper`"),
    ],
)
def test_bad_dependence(cells, prior, message):
    with pytest.raises(DataError, match=message):
        loglin("count ~ A*B", cells, levels={"A": prior})


@short
def test_distances_have_no_units(cells):
    apart = frame([[0, 1, 3], [1, 0, 2], [3, 2, 0]])
    a, b = (
        loglin("count ~ A*B", cells, levels={"A": priors.distance(apart * k)}, **TINY)
        for k in (1, 1000)
    )
    np.testing.assert_allclose(1000 * a.draws["tau[A]"], b.draws["tau[A]"])
    assert "tau uniform from 0 to 3" in " ".join(str(a.summary()).split())


def rows(values, names):
    return pd.DataFrame(values, columns=names.split())


@pytest.mark.parametrize("more", [[], [(0, 0, None, None)]])
def test_a_row_marks_its_cell_whether_or_not_people_answered(more):
    sizes = {(0, 1): 30, (1, 0): 30, (1, 1): 10}
    seen = [(*on, g, n * (1 if g else 2)) for on, n in sizes.items() for g in ("m", "f", None)]
    data = rows([*seen, (0, 0, "m", None), (0, 0, "f", None), *more], "S1 S2 g n")
    fit = loglin("n ~ S1 + S2 + g + R(g)", data, missing=True, method="bic")
    assert fit.total().mean == pytest.approx(160 * 160 / 40)
    known = [("m", "no", 50, 0), ("m", "yes", 0, 1), ("f", "no", 30, 0), ("f", "yes", 20, 0)]
    data = rows([*known, ("m", None, 50, 0), ("f", None, 50, 0)], "sex Y1 n z")
    fit = loglin("n ~ sex + Y1 + R1", data, zeros="z", missing=True, method="bic")
    assert fit.proportion(Y1="yes").mean == pytest.approx(0.2)
    assert fit.bounds(sex="m", Y1="yes") == (0, 0)


def test_levels_of_dropped_rows_go_with_them(cells):
    expected = loglin("count ~ A*B", cells, method="bic").models
    cells.loc[6] = ["s", None, 3]
    with pytest.warns(DataWarning, match="blank levels of 'B'."):
        fit = loglin("count ~ A*B", cells, missing="drop", method="bic")
    pd.testing.assert_frame_equal(fit.models, expected)


@pytest.mark.parametrize(("formula", "missing"), [("X*Y1", "mar"), ("X*Y1 + X*R1", True)])
def test_a_group_that_never_answers(formula, missing):
    data = rows([(0, "a", 30), (0, "b", 70), (0, None, 20), (1, None, 100)], "X Y1 n")
    with pytest.warns(DataWarning) as caught:
        fit = loglin(f"n ~ {formula}", data, missing=missing, method="bic")
    assert "for X:Y1, no one like" in str(caught[0].message)
    assert list(fit.models.identified) == list(~fit.models.model.str.contains("X:Y1"))


def test_a_censored_cell_that_nothing_determines():
    data = lists([np.nan, 60, 80, 20])
    with pytest.warns(DataWarning, match="censored cells are not identified"):
        fit = loglin("count ~ S1 + S2", data, censored=data.index == 1, method="bic")
    assert fit.total().interval()[1] < 100 + 60 * 10


@pytest.mark.parametrize(("formula", "label"), [("A", "Total"), ("A*B", "all")])
def test_margins_that_add_up_are_refused(cells, formula, label):
    margin = cells.groupby("A", as_index=False)["count"].sum().assign(B=label)
    with pytest.raises(DataError, match="looks like a margin"):
        loglin(f"count ~ {formula}", pd.concat([cells, margin]))


def test_a_balanced_list_of_people_is_no_table():
    people = pd.DataFrame({"arm": ["t", "c"] * 20, "sex": list("mf") * 10 + list("fm") * 10})
    assert loglin("~ arm*sex", people.assign(age=np.arange(40) * 7 % 50), method="bic").nobs == 40
    with pytest.warns(DataWarning, match="'people' looks like"):
        loglin(
            "~ A + B",
            table([5, 9, 2, 7, 4, 4, 8, 3], A=2, B=2, C=2)[1:].rename(columns={"count": "people"}),
            method="bic",
        )


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_an_indicator_under_another_name_warns():
    poll = datasets.load("plebiscite").assign(told=lambda d: d.Y1.notna())
    with pytest.warns(DataWarning, match=r"Write R\(Y1\) in its place"):
        loglin("count ~ Y1 + told", poll, missing=True, method="bic")


def test_a_factor_with_one_level_stays_in_the_formula(cells):
    with pytest.warns(DataWarning, match="only the level"):
        fit = loglin("count ~ A + B*year", cells.assign(year=2020), method="bic")
    assert fit.best_model == "count ~ A + B + year"
