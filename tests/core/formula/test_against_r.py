"""Formulas against R's lm(), whose figures `formulas_in_r/figures.R` has written down."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, FormulaError, bic
from common.paths import DATA

FOLDER = DATA / "formulas_in_r"
FITTED = 60
pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesglm.DataWarning", "ignore::bayesglm.FitWarning"
)


def read_rows():
    rows = pd.read_csv(FOLDER / "rows.csv", parse_dates=["day"])
    rows = rows.astype({"code": str}).astype(dict.fromkeys(["f", "code", "dose"], "category"))
    return rows.assign(grade=pd.Categorical(rows.grade, ["low", "mid", "high"], ordered=True))


def read_cases():
    """Each formula with R's figures, by what its heading says of it."""
    figures = iter(pd.read_csv(FOLDER / "figures.csv").to_numpy())
    cases = {"cannot predict": [], "refused": [], "": []}
    for line in (FOLDER / "formulas.txt").read_text("utf-8").splitlines():
        if line.startswith("#"):
            kind = next(kind for kind in cases if kind in line)
        else:
            formula = line.split(" => ")[0]
            cases[kind].append(pytest.param(formula, next(figures), id=formula))
    assert next(figures, None) is None
    return cases


CASES = read_cases()
ROWS = read_rows()
# As a file gives them, with no categories and no dates.
NEW_ROWS = pd.read_csv(FOLDER / "rows.csv")[FITTED:]


def fit_as_r(formula, figures):
    fit = bic(formula, ROWS[:FITTED], select=False)
    fitted = fit.fittedvalues.dropna()
    sums = fitted.to_numpy() @ np.cos(np.outer(fitted.index + 1, [1, 2, 3]))
    np.testing.assert_allclose([len(fitted), *sums], figures[:4], rtol=1e-6, atol=1e-6)
    return fit


@pytest.mark.parametrize(("formula", "figures"), CASES[""])
def test_fits_and_predictions_are_those_of_r(formula, figures):
    fit = fit_as_r(formula, figures)
    np.testing.assert_allclose(fit.predict(NEW_ROWS), figures[4:], rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(("formula", "figures"), CASES["cannot predict"])
def test_what_rests_on_the_order_of_rows_fits_and_does_not_predict(formula, figures):
    fit = fit_as_r(formula, figures)
    with pytest.raises(FormulaError, match="depends on the other rows"):
        fit.predict(NEW_ROWS)


@pytest.mark.parametrize(("formula", "figures"), CASES["refused"])
def test_a_refusal_offers_another_way(formula, figures):
    with pytest.raises((FormulaError, DataError), match=r"[Ww]rite |Turn it|Use "):
        bic(formula, ROWS)
