"""Frames as they come, and the results' common members, for every public function."""

import io
import pickle
import warnings

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pytest

from bayesglm import DataError, DataWarning, FormulaError
from common.calls import CALLS, EXAMPLES, ON_CELLS, data_for, figures, having

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
every_call = pytest.mark.parametrize("call", CALLS)
WITH_NUMBERS = [call for call in CALLS if call not in ON_CELLS and "people" not in call]
WITH_FACTORS = [call for call in CALLS if call != "ggm"]
# These read every column, and the others those of a formula.
WHOLE_FRAME = ["synthesize", "impute", "utility", "risk"]

FORMS = {
    "nullable": lambda data: data.convert_dtypes(),
    "arrow": lambda data: data.convert_dtypes(dtype_backend="pyarrow"),
    "object": lambda data: data.astype(object),
    "unused category": lambda data: data.assign(
        f=pd.Categorical(data.f, ["absent", "low", "mid", "top"])
    ),
    "narrow integers": lambda data: data.astype({"k": np.uint8}),
    "dict": lambda data: {name: data[name].to_numpy() for name in data},
    "polars": pl.from_pandas,
    "repeated index": lambda data: data.set_axis(np.arange(len(data)) % 2),
    "multi-index": lambda data: data.set_axis(pd.MultiIndex.from_arrays([data.k, data.f])),
}
ODD_NAMES = {"x": "âge (yrs)", "k": "M.F 数", "f": "1/0", "b": "a$b$<i>", "g": "class", "y": "x:y"}


@every_call
def test_every_form_of_a_frame_gives_the_same_result_and_is_left_alone(call):
    expected = figures(CALLS[call](data_for(call)))
    for form, change in FORMS.items():
        if (call, form) == ("disclosure", "unused category"):
            continue  # Margins can hold people of a level that no figure names.
        data, untouched = change(data_for(call)), change(data_for(call))
        np.testing.assert_allclose(figures(CALLS[call](data)), expected, 1e-7, 1e-9, err_msg=form)
        assert pd.DataFrame(data).equals(pd.DataFrame(untouched)), form


@pytest.mark.parametrize("call", EXAMPLES)
def test_odd_names_and_levels_print_plot_and_pickle(call):
    data = data_for(call)
    expected = figures(EXAMPLES[call](data))
    data = data.replace({"f": {"mid": "m$i^^d$ <b>&_%"}}).rename(columns=ODD_NAMES)
    result = pickle.loads(pickle.dumps(EXAMPLES[call](data, ODD_NAMES.get)))
    np.testing.assert_allclose(figures(result), expected, 1e-7, 1e-9)
    assert "object at 0x" not in repr(result)
    if call in having("summary"):
        shown = result._repr_html_()
        assert "<table" in shown
        assert "<i>" not in shown
        assert "<b>&_" not in shown
        assert "^^" not in result.summary().as_latex()
    if call in having("plot"):
        result.plot().canvas.draw()
        figure, ax = plt.subplots()
        assert result.plot(ax=ax) is figure
        assert ax.has_data()
        plt.close("all")


@pytest.mark.parametrize("call", [call for call in CALLS if call != "impute"])
@pytest.mark.parametrize(
    ("text", "hint"),
    [
        (lambda data: data.to_csv(sep=";", index=False), "wrong separator"),
        (lambda data: "Survey" + "," * 5 + "\n" + data.to_csv(index=False), "title row"),
    ],
)
def test_a_misread_file_is_named(call, text, hint):
    data = pd.read_csv(io.StringIO(text(data_for(call))))
    with pytest.raises((DataError, FormulaError), match=hint):
        CALLS[call](data)


@pytest.mark.parametrize("call", [call for call in CALLS if call != "impute"])
def test_a_misspelt_column_gets_a_suggestion(call):
    data = data_for(call).add_prefix("column_")
    with pytest.raises((DataError, FormulaError), match="Did you mean 'column_"):
        CALLS[call](data, "colum_{}".format)


@pytest.mark.parametrize("call", WITH_NUMBERS)
@pytest.mark.parametrize(
    ("change", "phrase"),
    [
        (lambda x: x.astype(str).str.replace(".", ","), "numbers as text"),
        (lambda x: x.astype(str).mask(x.index == 3, "."), "numbers as text"),
        (lambda x: x.mask(x.index == 3, np.inf), "infinite"),
        (lambda x: x * 1e200, "too large to square"),
    ],
)
def test_unusable_numbers_are_refused_by_name(call, change, phrase):
    data = data_for(call)
    with warnings.catch_warnings(), pytest.raises((DataError, DataWarning), match=phrase) as caught:
        if call in WHOLE_FRAME:  # They only warn of a column that they leave as it is.
            warnings.simplefilter("error", DataWarning)
        CALLS[call](data.assign(x=change(data.x)))
    assert "x" in str(caught.value).replace("'", " ").split()


@pytest.mark.parametrize("call", WITH_NUMBERS)
@pytest.mark.parametrize("unit", [1e9, 1e-9])
def test_extreme_units_change_only_their_own_coefficients(call, unit):
    data = data_for(call)
    plain, scaled = CALLS[call](data), CALLS[call](data.assign(x=data.x * unit))
    if hasattr(plain, "inclusion"):
        np.testing.assert_allclose(scaled.inclusion, plain.inclusion, atol=1e-6)
    elif hasattr(plain, "tvalues"):
        np.testing.assert_allclose(scaled.tvalues, plain.tvalues, 1e-6)
    else:
        np.testing.assert_allclose(figures(scaled), figures(plain), 1e-5, 1e-8)


@pytest.mark.parametrize("call", WITH_FACTORS)
def test_levels_that_differ_by_case_or_spaces_warn(call):
    data = data_for(call).replace({"f": {"mid": "Low "}})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        CALLS[call](data)
    assert any("differ only by case" in str(warning.message) for warning in caught)


@every_call
def test_no_rows_and_no_frame_are_refused(call):
    with pytest.raises(DataError, match="no rows"):
        CALLS[call](data_for(call)[:0])
    with pytest.raises(DataError, match="frame"):
        CALLS[call]("survey.csv")


@every_call
def test_a_repeated_column_is_refused(call):
    data = data_for(call)
    with pytest.raises(DataError, match="more than one column"):
        CALLS[call](pd.concat([data, data[["k", "f"]]], axis=1))


@pytest.mark.parametrize("call", ON_CELLS)
@pytest.mark.parametrize("count", [-5, 2.5, np.inf, "1 200"])
def test_impossible_counts_are_refused(call, count):
    with pytest.raises(DataError, match=r"\bk\b"):
        CALLS[call](data_for(call).assign(k=[count, 5, 20, 15, 5, 25]))


@pytest.mark.parametrize("call", ["loglin", "crosstab", "smooth"])
def test_tables_as_people_keep_them(call):
    data = data_for(call).assign(k=[10, 0, 20, 15, 5, 25])
    expected = figures(CALLS[call](data))
    repeated = pd.concat([data.assign(k=data.k - data.k // 2), data.assign(k=data.k // 2)])
    coded = data.assign(f=data.f.map({"low": 1, "mid": 2, "top": 3}))
    for form in (repeated, data[data.k > 0], coded):
        np.testing.assert_allclose(figures(CALLS[call](form)), expected, 1e-7, 1e-9)
    assert np.isfinite(figures(CALLS[call](data.assign(k=data.k * 10**8)))).all()
    totals = data.groupby("b", as_index=False).k.sum().assign(f="Total")
    with pytest.raises(DataError, match="Total"):
        CALLS[call](pd.concat([data, totals]))
