"""R's types in expressions: comparisons across types, new rows' types, and integers."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, FormulaError, bic, cgm, glm, glmer, loglin, mi

GRADES = ["low", "mid", "high"]


@pytest.fixture
def typed():
    rng, n = np.random.default_rng(0), 120
    k = rng.integers(1, 5, n)
    return pd.DataFrame(
        {
            "y": rng.normal(size=n),
            "x": rng.uniform(1, 9, n),
            "k": k,
            "code": pd.Categorical(k.astype(str)),
            "text": k.astype(str),
            "padded": [f"{own:02}" for own in k],
            "decimal": pd.Categorical((k * 1.0).astype(str)),
            "other": pd.Categorical(rng.integers(2, 7, n)),
            "grade": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
            "before": pd.Categorical(rng.choice(GRADES, n), GRADES, ordered=True),
            "size": pd.Categorical(np.where(k < 3, "small", "large"), ["small", "large"]),
            "flag": rng.random(n) < 0.5,
            "people": rng.integers(10**6, 9 * 10**6, n),
            "small": rng.integers(100, 250, n).astype(np.uint8),
            "day": pd.Timestamp("2020-01-01") + pd.to_timedelta(rng.integers(0, 700, n), "D"),
        }
    )


def assert_column(term, data, expected):
    """A term's one column is `expected`, in the fit and for a row on its own."""
    fit = bic(f"y ~ 0 + {term}", data, select=False)
    column = fit.fittedvalues / fit.params.iloc[0]
    np.testing.assert_allclose(column, np.asarray(expected, float), rtol=1e-9)
    return fit


CONDITIONS = [
    ("code == 2", lambda d: d.k == 2),
    ("2 != code", lambda d: d.k != 2),
    ("text == 2.0", lambda d: d.k == 2),
    ("text < 3", lambda d: d.k < 3),
    ("code %in% c(1, 3)", lambda d: d.k.isin([1, 3])),
    ("k %in% c('1', '3')", lambda d: d.k.isin([1, 3])),
    ("k == '2'", lambda d: d.k == 2),
    ("k * 100000 == '200000' | k * 100000 == '1e+05'", lambda d: d.k <= 2),
    ("factor(k) != 2", lambda d: d.k != 2),
    ("factor(k, labels=c('a', 'b', 'c', 'd')) == 'b'", lambda d: d.k == 2),
    ("factor(k, levels=c(4, 3, 2, 1), ordered=TRUE) > 3", lambda d: d.k < 3),
    ("code == other", lambda d: d.k == d.other.astype(int)),
    ("other == '3'", lambda d: d.other == 3),
    ("code == k & x > 5", lambda d: d.x > 5),
    ("flag == 'TRUE'", lambda d: d.flag),
    ("flag %in% 'FALSE'", lambda d: ~d.flag),
    ("grade >= 'mid'", lambda d: d.grade != "low"),
    ("'high' > grade", lambda d: d.grade != "high"),
    ("grade > before", lambda d: d.grade.cat.codes > d.before.cat.codes),
    ("as.numeric(size) == 1", lambda d: d.k < 3),
    ("day >= '2021-01-01'", lambda d: d.day.dt.year == 2021),
]


@pytest.mark.parametrize(("condition", "expected"), CONDITIONS)
def test_comparisons_across_types(typed, condition, expected):
    fit = assert_column(f"I(x * ({condition}))", typed, typed.x * expected(typed))
    for row in (0, 1, 2):
        assert fit.predict(typed[row : row + 1])[row] == pytest.approx(fit.fittedvalues[row])


@pytest.mark.filterwarnings("ignore:'text' holds numbers as text")
@pytest.mark.parametrize(("condition", "expected"), CONDITIONS)
def test_rows_and_rules_compare_as_formulas_do(typed, condition, expected):
    options = {"m": 1, "seed": 0, "predictors": ["x"]}
    [copy] = mi.synthesize(typed, "y", rows=condition, **options)
    assert ((copy.y != typed.y) == expected(typed)).all()
    data = typed.assign(y=typed.y.mask(expected(typed)))
    [copy] = mi.synthesize(data, "y", rules=f"y blank if {condition}", **options)
    assert (copy.y.isna() == expected(typed)).all()


MISSES = ["padded == 2", "decimal != 2", "decimal %in% c(1, 2)", "k == '02'", "k * 4 > '9'"]
MISSES += ["padded == k", "flag == 'true'", "grade == 'High'", "k == 'two'"]


@pytest.mark.parametrize("condition", MISSES)
def test_a_comparison_that_misses_what_it_seems_to_mean(typed, condition):
    with pytest.warns(DataWarning, match="as text|No row has"):
        bic(f"y ~ I(x + ({condition}))", typed)
    with pytest.raises(DataError, match=r"as text|No row has"):
        mi.synthesize(typed, "y", rows=f"{condition} | x > 5", predictors=["x"])
    with pytest.raises(DataError, match=r"as text|No row has"):
        mi.synthesize(typed, "y", rules=f"y blank if {condition}", predictors=["x"])


def test_rows_that_name_an_absent_level_warn(typed):
    with pytest.warns(DataWarning, match="No row has 7. The values are"):
        mi.synthesize(typed, "y", rows="code %in% c(2, 7)", predictors=["x"], m=1, seed=0)


def test_a_blank_does_not_hide_a_row_that_is_picked_anyway(typed):
    data = typed.assign(code=typed.code.mask(typed.index < 40))
    with pytest.warns(DataWarning, match="undecided in rows"):
        [copy] = mi.synthesize(data, "y", rows="code == 2 | x > 5", predictors=["x"], m=1, seed=0)
    assert ((copy.y != data.y) == ((data.code == "2") | (data.x > 5))).all()
    with pytest.warns(DataWarning, match="undecided in rows"):
        mi.synthesize(data, "y", rows="code %in% 2:3", predictors=["x"], m=1, seed=0)
    rows = "code == 2 | is.na(code)"
    [copy] = mi.synthesize(data, "y", rows=rows, predictors=["x"], m=1, seed=0)
    assert ((copy.y != data.y) == ((data.code == "2") | data.code.isna())).all()


def test_a_date_in_a_rule_is_a_bound(typed):
    rule = "day >= '2021-06-01'"
    [copy] = mi.synthesize(typed[["x", "day"]], "day", rules=rule, m=1, seed=0)
    assert copy.day.min() >= pd.Timestamp("2021-06-01")


@pytest.mark.parametrize(
    ("condition", "message"),
    [("code > 2", "no order"), ("grade > 'top'", "not among the levels"), ("code + 1", "numeric")],
)
def test_what_r_leaves_undefined_is_refused(typed, condition, message):
    with pytest.raises(DataError, match=message):
        bic(f"y ~ I({condition})", typed)


RETYPED = {
    "text": lambda d: d.astype(str),
    "numbers": lambda d: d.assign(code=d.k, padded=d.k, k=d.k * 1.0, flag=d.flag * 1),
    "categories": lambda d: d.astype(str).astype("category"),
    "another order": lambda d: d.assign(grade=d.grade.cat.reorder_categories(GRADES[::-1])),
}


@pytest.mark.parametrize("change", RETYPED)
@pytest.mark.parametrize("method", [bic, glm])
def test_new_rows_take_the_fitted_types(typed, method, change):
    terms = (
        "I(grade >= 'mid') + x:I(padded == '02') + code + flag + I(k * x) + I(day > '2021-01-01')"
    )
    fit = method(f"y ~ {terms} + grade.cat.codes:x", typed, select=False)
    new = RETYPED[change](typed[:4])
    np.testing.assert_allclose(fit.predict(new), fit.predict(typed[:4]))


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_every_kind_of_fit_gives_new_rows_its_types(typed):
    term, new = "I(grade >= 'mid')", RETYPED["text"](typed[:6])
    fits = [
        (glmer(f"y ~ {term} + (1 | k)", typed, draws=100, seed=0), {}),
        (cgm(f"~ {term}*y", typed, draws=100, seed=0), {"target": "y"}),
        (cgm("~ x*y + flag", typed, draws=100, seed=0), {"target": "y"}),
        (loglin(f"~ {term}*k", typed, method="bic"), {}),
    ]
    for fit, options in fits:
        np.testing.assert_allclose(fit.predict(new, **options), fit.predict(typed[:6], **options))


def test_a_level_outside_the_fitted_order_is_refused(typed):
    fit = bic("y ~ I(grade >= 'mid')", typed)
    with pytest.raises(DataError, match="'grade' has the unseen level 'top' in row 1"):
        fit.predict({"grade": ["low", "top"]})


def test_a_new_spelling_of_a_level_warns(typed):
    with pytest.warns(DataWarning, match="'Small' of 'size' differs from a fitted level"):
        bic("y ~ I(size == 'small')", typed).predict({"size": ["Small"]})


def cube(values):
    return values * values * values / 1e18


def size_class(values):
    return np.where(values**3 > 1.25e20, "large", "small")


def digits(values):
    return values.astype(str).str.len()


@pytest.mark.parametrize(
    ("term", "expected"),
    [
        ("np.power(people, 3)", lambda d: (1.0 * d.people) ** 3),
        ("np.power(k, -1)", lambda d: 1 / d.k),
        ("np.power(10, k + 17)", lambda d: 10.0 ** (d.k + 17)),
        ("I(x * np.power(10, 20))", lambda d: d.x * 1e20),
        ("np.square(np.square(people))", lambda d: (1.0 * d.people) ** 4),
        ("np.square(small)", lambda d: (1.0 * d.small) ** 2),
        ("np.square(small.astype('uint8'))", lambda d: (1.0 * d.small) ** 2),
        ("np.prod([people, people, people], axis=0)", lambda d: (1.0 * d.people) ** 3),
        ("people.pow(3)", lambda d: (1.0 * d.people) ** 3),
        ("np.cumsum(huge)", lambda d: (1.0 * d.huge).cumsum()),
        ("huge.cumsum()", lambda d: (1.0 * d.huge).cumsum()),
        ("I(huge + huge + huge)", lambda d: 3.0 * d.huge),
        ("I(-huge - huge - huge)", lambda d: -3.0 * d.huge),
        ("I(k - small)", lambda d: d.k - 1.0 * d.small),
        ("I(k.astype('uint8') - small.astype('uint8'))", lambda d: d.k - 1.0 * d.small),
        ("I(people << 50)", lambda d: d.people * 2.0**50),
        ("I((huge + k) %% 10)", lambda d: (d.huge + d.k) % 10),
        ("np.mod(huge, 10 + k)", lambda d: d.huge % (10 + d.k)),
        ("I(x * (size_class(people) == 'large'))", lambda d: d.x * (d.people > 5e6)),
        ("cube(people)", lambda d: (d.people / 1e6) ** 3),
        ("digits(people // (k + 7))", lambda d: digits(d.people // (d.k + 7))),
    ],
)
def test_integers_never_overflow(typed, term, expected):
    data = typed.assign(huge=typed.people * 5 * 10**11 + 1)
    assert_column(term, data, expected(data))


def test_integers_overflow_in_new_rows_no_more_than_in_old(typed):
    fit = bic("y ~ 0 + np.power(k, 3)", typed, select=False)
    assert fit.predict({"k": [10**7]})[0] == pytest.approx(1e21 * fit.params.iloc[0])


def test_whole_numbers_keep_their_labels(typed):
    assert bic("y ~ factor(k + 2^2)", typed).params.index[1] == "factor(k + 2^2)[T.6]"


@pytest.mark.parametrize(
    "constant",
    ["9^9^9", "9**9**9**9", "(1 << 9^19)", "int(9)^int(9)^9", "sum([1] * 10^12)", "'a' * 10^12"],
)
def test_a_huge_constant_is_refused(typed, constant):
    with pytest.raises((FormulaError, DataError), match=r"too large|at most|must be numeric"):
        bic(f"y ~ I(x + {constant})", typed)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("North", "North."),
        ("North", "Ｎｏｒｔｈ"),
        ("North", "\ufeffNor\u200bth"),
        ("Zürich", "Zu\u0308rich"),
        ("New York", "New\u00a0York"),
        ("Don't know", "Don’t know"),
        ("10-19", "10–19"),
        ("東京", "東京。"),
        ("カナ", "ｶﾅ"),
    ],
)
def test_two_spellings_of_a_level_warn(typed, first, second):
    data = typed.assign(f=np.resize([first, second, "South"], len(typed)))
    for call in (
        lambda: bic("y ~ f", data),
        lambda: loglin("~ f + flag", data, method="bic"),
        lambda: mi.synthesize(data[["y", "f"]], "y", m=1, seed=0),
    ):
        with pytest.warns(DataWarning, match="Levels of 'f' differ only by"):
            call()


def test_levels_that_differ_in_meaning_do_not_warn(typed):
    levels = ["A", "A+", "A-", "1.5 m", "15 m", "sí", "si", ".", ".."]
    bic("y ~ f", typed.assign(f=np.resize(levels, len(typed))))
