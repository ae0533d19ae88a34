"""Totals, mechanisms and censored counts that the data do not identify."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataWarning, loglin
from core.contingency.examples import TINY, short
from oracles.loglinear import table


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


@pytest.mark.parametrize(("formula", "missing"), [("X*Y1", "mar"), ("X*Y1 + X*R1", True)])
def test_a_group_that_never_answers(formula, missing):
    data = pd.DataFrame(
        [(0, "a", 30), (0, "b", 70), (0, None, 20), (1, None, 100)], columns=["X", "Y1", "n"]
    )
    with pytest.warns(DataWarning) as caught:
        fit = loglin(f"n ~ {formula}", data, missing=missing, method="bic")
    assert "for X:Y1, no one like" in str(caught[0].message)
    assert list(fit.models.identified) == list(~fit.models.model.str.contains("X:Y1"))


def test_a_censored_cell_that_nothing_determines():
    data = lists([np.nan, 60, 80, 20])
    with pytest.warns(DataWarning, match="censored cells are not identified"):
        fit = loglin("count ~ S1 + S2", data, censored=data.index == 1, method="bic")
    assert fit.total().interval()[1] < 100 + 60 * 10
