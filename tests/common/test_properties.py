"""Any formula and any frame give finite numbers or one of our own errors."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesglm import DataError, FormulaError, bic, cgm, crosstab, ggm, glmer, loglin, mi, smooth
from common.calls import BRIEF, CALLS, ON_CELLS, figures, people

SIZES = [1, pytest.param(25, marks=pytest.mark.calibration)]


def for_all(strategy, examples, check):
    @settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )
    @given(strategy)
    def run(value):
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=UserWarning)
            try:
                result = check(value)
                found = figures(result)
                str(result.summary())
            except (DataError, FormulaError):
                return
        assert np.isfinite(found).all()
        if hasattr(result, "inclusion"):
            assert result.inclusion.between(0, 1 + 1e-9).all()

    run()


@st.composite
def frames(draw, counts):
    """Ordinary data, cut to some rows, with a few of the things that can go wrong with a column."""
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    data = people().sample(draw(st.sampled_from([72, 20, 8, 5, 3, 2, 1])), random_state=rng)
    if counts:
        data = data.drop_duplicates(["f", "b"]).assign(k=lambda rows: rows.k // 8 * 5)
    some = rng.random(len(data)) < draw(st.sampled_from([0.1, 0.5, 0.95]))
    numbers = [
        lambda v: v * 1e9,
        lambda v: v * 1e-9,
        lambda v: v + 1e9,
        lambda v: v.mask(some, 0),
        lambda v: v.mask(some, 10**12),
        lambda v: np.sign(v),
        lambda v: data.x,
        lambda v: data.b * 1.0,
    ]
    anything = [
        lambda v: v.mask(some),
        lambda v: v.iloc[0],
        lambda v: v.astype(str),
        lambda v: v.astype("category"),
        lambda v: np.arange(len(v)),
        lambda v: pd.date_range("2020-01-01", periods=len(v)),
    ]
    changes = {}
    for name in draw(st.lists(st.sampled_from("xkyfbg"), max_size=3, unique=True)):
        changes[name] = draw(st.sampled_from(numbers * (name in "xky") + anything))(data[name])
    return data.assign(**changes)


ATOMS = ["x", "k", "f", "b", "g", ".", "1", "0", "log(k)", "log(x)", "I(x^2)", "factor(k > 9)"]
ATOMS += ["poly(x, 2)", "scale(k)", "bs(x, df=4)", "offset(x)", "C(f, Sum)", "(1 | g)", "(x | g)"]
OPERATORS = [" + ", " + ", " + ", "*", ":", " - ", "/", " %in% "]
RIGHT_SIDES = st.recursive(
    st.sampled_from(ATOMS),
    lambda side: st.one_of(
        st.tuples(side, st.sampled_from(OPERATORS), side).map("".join),
        side.map("({})^2".format),
    ),
    max_leaves=4,
)
PIECES = [*ATOMS, *"~+-*:/^|(),`'\"[]{}%=!&$\\ ", "y", "2", "-1", "1e9", "cbind(", "R(", "np."]
GARBLED = st.lists(st.sampled_from(PIECES), max_size=7).map("".join)
BY_FORMULA = {
    "bic": lambda right, data: bic(f"y ~ {right}", data, **BRIEF),
    "glmer": lambda right, data: glmer(f"y ~ {right} + (1 | f)", data, **BRIEF),
    "ggm": lambda right, data: ggm(f"~ {right} + x*y", data[["x", "k", "y"]], **BRIEF),
    "cgm": lambda right, data: cgm(f"~ {right} + b*y", data[["x", "b", "f", "y"]], **BRIEF),
    "loglin": lambda right, data: loglin(f"~ {right}", data[["f", "b", "g"]], **BRIEF),
    "crosstab": lambda right, data: crosstab(f"k ~ {right} + b", data),
    "smooth": lambda right, data: smooth(f"k ~ {right} | g", data),
    "pool": lambda right, data: mi.pool(mi.Imputations([data, data[::-1]]), f"y ~ {right}"),
}


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("call", CALLS)
def test_any_frame(call, size):
    for_all(frames(call in ON_CELLS), 12 * size, CALLS[call])


@pytest.mark.parametrize("size", SIZES)
@pytest.mark.parametrize("call", BY_FORMULA)
def test_any_formula(call, size):
    data = people()
    for_all(RIGHT_SIDES | GARBLED, 25 * size, lambda right: BY_FORMULA[call](right, data))
