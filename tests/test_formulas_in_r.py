"""Formulas against R's lm(), whose figures `formulas_in_r/figures.R` has written down."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bayesglm import FormulaError, bic

FOLDER = Path(__file__).parent / "formulas_in_r"
FITTED = 60


def read_rows():
    rows = pd.read_csv(FOLDER / "rows.csv", parse_dates=["day"])
    rows = rows.astype({"code": str}).astype(dict.fromkeys(["f", "code", "dose"], "category"))
    return rows.assign(grade=pd.Categorical(rows.grade, ["low", "mid", "high"], ordered=True))


def read_cases():
    """Each formula, whether it is under a heading that says it cannot predict, and R's figures."""
    figures, heading = iter(pd.read_csv(FOLDER / "figures.csv").to_numpy()), ""
    for line in (FOLDER / "formulas.txt").read_text("utf-8").splitlines():
        if line.startswith("#"):
            heading = line
        else:
            formula = line.split(" => ")[0]
            yield pytest.param(formula, "cannot predict" not in heading, next(figures), id=formula)
    assert next(figures, None) is None


ROWS = read_rows()
# As a file gives them, with no categories and no dates.
NEW_ROWS = pd.read_csv(FOLDER / "rows.csv")[FITTED:]


@pytest.mark.filterwarnings("ignore::bayesglm.DataWarning", "ignore::bayesglm.FitWarning")
@pytest.mark.parametrize(("formula", "predicts", "figures"), list(read_cases()))
def test_fits_and_predictions_are_those_of_r(formula, predicts, figures):
    fit = bic(formula, ROWS[:FITTED], select=False)
    fitted = fit.fittedvalues.dropna()
    sums = fitted.to_numpy() @ np.cos(np.outer(fitted.index + 1, [1, 2, 3]))
    np.testing.assert_allclose([len(fitted), *sums], figures[:4], rtol=1e-6, atol=1e-6)

    if predicts:
        np.testing.assert_allclose(fit.predict(NEW_ROWS), figures[4:], rtol=1e-6, atol=1e-6)
    else:
        with pytest.raises(FormulaError, match="depends on the other rows"):
            fit.predict(NEW_ROWS)
