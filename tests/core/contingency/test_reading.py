"""The factors, counts and response indicators of a table, as people pass them."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FormulaError, datasets, loglin
from core.contingency.examples import six_cells
from oracles.loglinear import table


@pytest.fixture
def cells():
    return six_cells()


@pytest.mark.parametrize("name", ["count", "people"])
def test_a_forgotten_count_warns(cells, name):
    with pytest.warns(DataWarning, match=f"write '{name} ~"):
        loglin("~ A*B", cells.rename(columns={"count": name}), method="bic")


@pytest.mark.parametrize("dtype", ["Int64", "float64", "category", "string", "int64[pyarrow]"])
def test_codes_of_any_dtype(dtype):
    data = table([5, 8, 3, 9, 4, 7], A=3, B=[False, True])
    fit = loglin("count ~ A*B", data.astype({"A": dtype}).set_axis([0] * 6), method="bic")
    assert list(fit.params.index[1:4]) == ["A[S.0]", "A[S.1]", "B[S.False]"]
    assert fit.proportion(A=[0, 2]).mean == pytest.approx(24 / 36)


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


def test_levels_of_dropped_rows_go_with_them(cells):
    expected = loglin("count ~ A*B", cells, method="bic").models
    cells.loc[6] = ["s", None, 3]
    with pytest.warns(DataWarning, match="blank levels of 'B'."):
        fit = loglin("count ~ A*B", cells, missing="drop", method="bic")
    pd.testing.assert_frame_equal(fit.models, expected)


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
