"""Tables as people pass them, and the warnings that doubtful ones get."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FormulaError, datasets, loglin, priors
from core.contingency.examples import six_cells


@pytest.fixture
def cells():
    return six_cells()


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


def test_dropped_people_are_counted(cells):
    cells.loc[6] = [None, "no", 11]
    before = cells.copy()
    with pytest.warns(DataWarning, match="Dropped 11 of 47 people"):
        fit = loglin("count ~ A*B", cells, missing="drop", method="bic")
    assert fit.nobs == 36
    assert "11 with blanks dropped" in str(fit.summary())
    pd.testing.assert_frame_equal(cells, before)


def test_terms_imply_their_margins():
    data = datasets.load("hypertension")
    fit = loglin(
        "count ~ alc:obe:hyp", data, keep="hyp:obe", models=["1", "alc:obe:hyp"], method="bic"
    )
    assert list(fit.models["size"]) == [4, 7]
    assert fit.best_model == "count ~ alc + obe + hyp + obe:hyp"


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_cells_that_should_have_been_unseen(cells):
    data = datasets.load("spina_bifida").drop(8)
    with pytest.warns(DataWarning, match="afro-american.* counts as 0 and not as unseen"):
        loglin("count ~ .", data, method="bic")
    with pytest.warns(DataWarning, match="just the people counted"):
        assert loglin("count ~ A*B", cells, method="bic").total().interval() == (36, 36)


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


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_an_indicator_under_another_name_warns():
    poll = datasets.load("plebiscite").assign(told=lambda d: d.Y1.notna())
    with pytest.warns(DataWarning, match=r"Write R\(Y1\) in its place"):
        loglin("count ~ Y1 + told", poll, missing=True, method="bic")


def test_a_factor_with_one_level_stays_in_the_formula(cells):
    with pytest.warns(DataWarning, match="only the level"):
        fit = loglin("count ~ A + B*year", cells.assign(year=2020), method="bic")
    assert fit.best_model == "count ~ A + B + year"
