"""A valid frame or formula must be accepted, and must equal a second way of writing it."""

import itertools
import operator
import warnings

import numpy as np
import pandas as pd
import polars as pl
import statsmodels.formula.api as smf
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from bayesglm import DataWarning, FitWarning, bic, mi
from bayesglm._core.formula.evaluation import Captured, Evaluator
from bayesglm._core.formula.expressions import parse_variable
from bayesglm._core.formula.parser import parse_formula


def examples(count):
    return settings(
        max_examples=count,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


def make_rows():
    rng = np.random.default_rng(0)
    cells = itertools.product(["high", "low", "mid"], ["1", "2"], [True, False], range(6))
    rows = pd.DataFrame(cells, columns=["f", "code", "flag", "k"])
    rows = rows.assign(x=rng.uniform(1, 3, 72), z=rng.normal(size=72), y=rng.normal(size=72))
    return rows.assign(k=rng.integers(1, 101, 72), code=rows.code.astype("category"))


ROWS = make_rows()


def one(formula, data):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FitWarning)
        return bic(formula, data, select=False)


# An expression is its text with as few brackets as R allows, how tightly that binds, and its value.
OR, AND, NOT, RELATION, SUM, PRODUCT, SPECIAL, SIGN, POWER, ATOM = range(10)
OPERATORS = {
    "+": (SUM, operator.add),
    "-": (SUM, operator.sub),
    "*": (PRODUCT, operator.mul),
    "<": (RELATION, operator.lt),
    "==": (RELATION, operator.eq),
    ">=": (RELATION, operator.ge),
    "&": (AND, np.logical_and),
    "|": (OR, np.logical_or),
}
BY_A_CONSTANT = {
    "/": (PRODUCT, operator.truediv),
    "%%": (SPECIAL, operator.mod),
    "%/%": (SPECIAL, operator.floordiv),
    "%in%": (SPECIAL, operator.eq),
    "^": (POWER, operator.pow),
}
PREFIXES = {"-": (SIGN, operator.neg), "!": (NOT, np.logical_not)}
FUNCTIONS = {"abs": np.abs, "atan": np.arctan, "sign": np.sign, "as.numeric": np.asarray}
LEAVES = [(name, ATOM, ROWS[name].to_numpy(float)) for name in ("x", "z", "k", "flag")]
LEAVES += [
    (text, ATOM, np.full(72, value)) for text, value in [("2", 2.0), ("3L", 3.0), (".5", 0.5)]
]
LEAVES += [("code == 2", RELATION, (ROWS.code == "2").to_numpy(float))]


def at_least(rank, expression):
    return expression[0] if expression[1] >= rank else f"({expression[0]})"


def infix(left, symbol, right):
    rank, function = (OPERATORS | BY_A_CONSTANT)[symbol]
    first = at_least(rank + (rank in (RELATION, POWER)), left)
    return f"{first} {symbol} {at_least(rank + 1, right)}", rank, function(left[2], right[2]) * 1.0


def prefix(symbol, operand):
    rank, function = PREFIXES[symbol]
    return symbol + at_least(rank, operand), rank, function(operand[2]) * 1.0


def call(name, argument):
    return f"{name}({argument[0]})", ATOM, FUNCTIONS[name](argument[2])


def choice(test, yes, no):
    return f"ifelse({test[0]}, {yes[0]}, {no[0]})", ATOM, np.where(test[2], yes[2], no[2])


EXPRESSIONS = st.recursive(
    st.sampled_from(LEAVES),
    lambda part: st.one_of(
        st.builds(infix, part, st.sampled_from(list(OPERATORS)), part),
        st.builds(infix, part, st.sampled_from(list(BY_A_CONSTANT)), st.sampled_from(LEAVES[4:6])),
        st.builds(prefix, st.sampled_from(list(PREFIXES)), part),
        st.builds(call, st.sampled_from(list(FUNCTIONS)), part),
        st.builds(choice, part, part, part),
    ),
    max_leaves=7,
)


@examples(100)
@given(EXPRESSIONS)
def test_an_expression_equals_its_column(expression):
    # With x*pi added it is never constant, and the bounded atan() suits values of any size.
    written = one(f"y ~ 0 + I(atan({expression[0]}) + x*pi)", ROWS)
    column = np.arctan(expression[2]) + ROWS.x * np.pi
    np.testing.assert_allclose(written.fittedvalues, written.params.iloc[0] * column, rtol=1e-9)


def test_every_pair_of_operators_binds_as_in_r():
    """Drawn expressions seldom put just the two together whose order matters."""
    k, z, two, three = LEAVES[2], LEAVES[1], LEAVES[4], LEAVES[5]
    pairs = []
    for outer, inner in itertools.product(OPERATORS | BY_A_CONSTANT, repeat=2):
        pairs += [infix(infix(k, inner, three), outer, two)]
        pairs += [infix(z, outer, infix(k, inner, two))] if outer in OPERATORS else []
    for sign, symbol in itertools.product(PREFIXES, OPERATORS | BY_A_CONSTANT):
        pairs += [prefix(sign, infix(k, symbol, two)), infix(prefix(sign, k), symbol, two)]
    for text, _, values in pairs:
        found = Evaluator(parse_variable(text, ROWS), Captured())(ROWS, ROWS.index)
        np.testing.assert_allclose(found * 1.0, values, err_msg=text)


# A right side is its text, and its terms as sets of variables.
def crossed(left, right):
    return {a | b for a in left for b in right}


JOINS = {
    "+": operator.or_,
    ":": crossed,
    "*": lambda left, right: left | right | crossed(left, right),
    "/": lambda left, right: left | crossed({frozenset().union(*left)}, right),
    "%in%": lambda left, right: crossed(left, {frozenset().union(*right)}),
}
VARIABLES = ["x", "z", "f", "flag", "(k > 50)"]
SUMS = [names for size in (2, 1) for names in itertools.combinations(VARIABLES, size)]
RIGHT_SIDES = st.recursive(
    st.sampled_from([(f"({' + '.join(own)})", {frozenset([v]) for v in own}) for own in SUMS]),
    lambda side: st.one_of(
        st.builds(
            lambda a, symbol, b: (f"({a[0]} {symbol} {b[0]})", JOINS[symbol](a[1], b[1])),
            side,
            st.sampled_from(list(JOINS)),
            side,
        ),
        side.map(lambda a: (f"({a[0]}^2)", a[1] | crossed(a[1], a[1]))),
    ),
    max_leaves=5,
)


@examples(60)
@given(RIGHT_SIDES, RIGHT_SIDES)
def test_operators_expand_to_their_sets_of_terms(added, removed):
    formula = parse_formula(f"y ~ {added[0]} - {removed[0]}", set(ROWS), None)
    found = {frozenset(variable.source for variable in term.variables) for term in formula.terms}
    assert found == added[1] - removed[1]


@examples(20)
@given(RIGHT_SIDES)
def test_a_formula_fits_as_its_terms_do_in_statsmodels(side):
    terms = " + ".join(":".join(sorted(term)) for term in sorted(side[1], key=sorted))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # A cell may be empty.
        ours = one(f"y ~ {side[0]}", ROWS)
    theirs = smf.ols(f"y ~ {terms}".replace("(k > 50)", "I(k > 50)"), ROWS)
    fitted = theirs.exog @ np.linalg.lstsq(theirs.exog, ROWS.y, rcond=1e-10)[0]
    np.testing.assert_allclose(ours.fittedvalues, fitted, atol=1e-7)


STORAGE = {
    "k": ["int8", "uint8", "uint64", "float32", "Int16", "int32[pyarrow]", object],
    "x": ["float64", "Float64", "double[pyarrow]", object],
    "flag": [bool, "boolean", "bool[pyarrow]", object],
    "f": [object, "string", "string[pyarrow]", "category"],
}
FORMULA = "y ~ I(k*k - 100*k) + np.square(k - 90):x + I(flag + (f == 'mid')) + f + I(code == 2)"
CONTAINERS = [
    lambda rows: rows,
    lambda rows: rows.set_axis(["same"] * len(rows)),
    lambda rows: {name: column.array for name, column in rows.items()},
    lambda rows: pl.from_pandas(rows.infer_objects()),
]
FRAMES = st.builds(
    lambda dtypes, order, container: (order, container(ROWS.astype(dtypes).iloc[order, ::-1])),
    st.fixed_dictionaries({name: st.sampled_from(own) for name, own in STORAGE.items()}),
    st.integers(0, 99).map(lambda seed: np.random.default_rng(seed).permutation(72)),
    st.sampled_from(CONTAINERS),
)


@examples(20)
@given(FRAMES, FRAMES)
def test_how_rows_are_stored_changes_no_fit_and_no_prediction(fitted, new):
    fit, plain = one(FORMULA, fitted[1]), one(FORMULA, ROWS)
    np.testing.assert_allclose(fit.params, plain.params, rtol=1e-7)
    np.testing.assert_allclose(fit.predict(new[1]), plain.fittedvalues.iloc[new[0]], atol=1e-8)


@examples(15)
@given(EXPRESSIONS)
def test_rows_picked_by_text_are_those_picked_by_an_array(expression):
    picked = (expression[2] > 0.7) | (ROWS.z > 0).to_numpy()
    text = f"{at_least(SUM, expression)} > 0.7 | z > 0"
    [copy] = mi.synthesize(ROWS, "y", rows=text, predictors=["x"], methods="normal", m=1, seed=0)
    assert ((copy.y != ROWS.y) == picked).all()
