"""`update` is the same call with changes, on every model average."""

import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, FormulaError, bic, ggm, glm, glmer, loglin, priors
from bayesglm._core.formula.parser import parse_formula
from bayesglm._core.formula.revision import revised
from common.calls import BRIEF, EXAMPLES, cells, having, people

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("earlier", "change", "expected"),
    [
        ("y ~ a*b", ". ~ . + z", "y ~ a + b + z + a:b"),
        ("y ~ a*b", "~ . - a:b", "y ~ a + b"),
        ("y ~ a*b", ".~.-b:a", "y ~ a + b"),
        ("y ~ a + b", ". ~ .*z", "y ~ a + b + z + a:z + b:z"),
        ("y ~ a + b", ". ~ (.)^2", "y ~ a + b + a:b"),
        ("y ~ a", "log(.) ~ .", "log(y) ~ a"),
        ("y ~ a", "I(. + 0.5) ~ .", "I(y + 0.5) ~ a"),
        ("y ~ a", "w ~ . + M.F", "w ~ a + M.F"),
        ("y ~ a", ". ~ b*z", "y ~ b*z"),
        ("y ~ a", ". ~ . - a", "y ~ 1"),
        ("y ~ 1", ". ~ . + a", "y ~ a"),
        ("y ~ a", ". ~ . - 1", "y ~ 0 + a"),
        ("y ~ 0 + a", ". ~ . + b", "y ~ 0 + a + b"),
        ("y ~ 0 + a", ". ~ . + 1", "y ~ a"),
        ("y ~ . - b", ". ~ . + I(a^2)", "y ~ a + z + I(a^2)"),
        ("y ~ a + offset(z)", ". ~ .*b", "y ~ a + b + a:b + offset(z)"),
        ("y ~ a + offset(z)", ". ~ . - offset(z)", "y ~ a"),
        ("`a y` ~ (a > 0)", "log(.) ~ . + `b.~`", "log(`a y`) ~ (a > 0) + `b.~`"),
        ("y ~ a + (a | g)", ". ~ .*b", "y ~ a + b + a:b + (1 + a | g)"),
        ("y ~ a + (a | g)", ". ~ . - (1 + a | g) + (a || g)", "y ~ a + (1 + a || g)"),
        ("y ~ a + (1 | g)", ". ~ . + (1 | g) + (1 | h)", "y ~ a + (1 | g) + (1 | h)"),
        ("~ (a + b + z)^2", "~ . - a:z", "~ a + b + z + a:b + b:z"),
    ],
)
def test_a_dot_is_the_same_side_of_the_earlier_formula(earlier, change, expected):
    known = {"y", "a", "b", "z", "M.F"}
    assert revised(parse_formula(earlier, known, ["a", "b", "z"]), change, known) == expected


@pytest.mark.parametrize("call", having("update"))
def test_no_change_gives_the_same_fit_and_a_change_gives_that_of_the_changed_call(call):
    example = EXAMPLES[call]
    fit = example.run(seed=np.random.default_rng(1))
    for again in (fit.update(), fit.update(), pickle.loads(pickle.dumps(fit)).update()):
        pd.testing.assert_frame_equal(again.draws, fit.draws)
        assert again.formula == fit.formula
    change = {"seed": 5, "model_prior": priors.bernoulli(0.2)}
    pd.testing.assert_frame_equal(fit.update(**change).draws, example.run(**change).draws)


@pytest.mark.parametrize(
    ("function", "formula", "change", "direct", "data"),
    [
        (glm, "y ~ x*f", ". ~ . + k", "y ~ x*f + k", people),
        (glmer, "y ~ x + (1 | g)", ". ~ . + f", "y ~ x + f + (1 | g)", people),
        (loglin, "k ~ f + b", ". ~ .^2", "k ~ f*b", cells),
        (ggm, "~ (x + k + y)^2", "~ . - x:k", "~ (x + k + y)^2 - x:k", people),
    ],
)
def test_a_changed_formula_gives_the_fit_of_that_formula(function, formula, change, direct, data):
    fit = function(formula, data(), **BRIEF)
    pd.testing.assert_frame_equal(fit.update(change).draws, function(direct, data(), **BRIEF).draws)
    assert fit.formula == formula


def test_the_data_and_variables_are_those_of_the_first_call():
    def first():
        power, weights, data = 2, np.arange(1.0, 73), people()  # noqa: F841
        fit = bic("y ~ I(x^power)", data, weights=weights, models=iter(["I(x^power)", "1"]))
        data.loc[:, ["y", "k"]], weights[:] = 0, 1
        return fit

    power, extra = 3, np.sin(np.arange(72))  # noqa: F841
    found = first().update(". ~ . + k + extra", models=None)
    direct = bic("y ~ I(x^2) + k + extra", people(), weights=np.arange(1.0, 73))
    np.testing.assert_allclose(found.params, direct.params)
    assert len(first().update().models) == 2
    assert bic("y ~ x + k", people(), keep=iter(["k"])).update().inclusion["k"] == 1


def test_other_data_and_a_closed_executor():
    with ThreadPoolExecutor(1) as thread:
        fit = bic("y ~ x", people(), executor=thread)
    rows = people().head(40).rename(columns={"k": "M.F"})
    found = fit.update(". ~ . + M.F", data=rows)
    pd.testing.assert_series_equal(found.params, bic("y ~ x + M.F", rows).params)


def test_a_pickle_leaves_out_the_columns_that_were_not_read():
    data = people().assign(secret="confidential", odd=[lambda: 0] * 72)
    fit = bic("y ~ . - secret - odd - g", data)
    stored = pickle.dumps(fit)
    assert b"confidential" not in stored
    pd.testing.assert_series_equal(pickle.loads(stored).update().params, fit.params)
    with pytest.raises(FormulaError, match=r"'g' is not a column.*pass `data`"):
        pickle.loads(stored).update(". ~ . + g")


def test_bad_changes_are_named():
    fit = glmer("y ~ x + (x | g)", people(), **BRIEF)
    with pytest.raises(DataError, match=r"glmer\(\) has no argument 'famly'.*'family'"):
        fit.update(famly="poisson")
    with pytest.raises(FormulaError, match=r"Cannot subtract \(1 \| g\).*1 \+ x \| g"):
        fit.update(". ~ . - (1 | g)")
    with pytest.raises(FormulaError, match=r"update\(data="):
        fit.update(people())
    for change in (". ~ (. + z", ". ~ . ~ z", ". ~ . +"):
        with pytest.raises(FormulaError, match="Cannot read"):
            fit.update(change)
