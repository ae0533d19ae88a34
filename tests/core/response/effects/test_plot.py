"""The effect plot shows the means, and stays legible."""

import itertools

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, bic
from common.test_legibility import visible_boxes
from core.response.effects.by_prediction import BRIEF, mean_at

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def fit(counts):
    return bic("y ~ age*flag + f", counts, family="poisson", select=False, **BRIEF)


def test_a_number_has_a_curve_and_a_band_for_each_level(fit, counts):
    figure, ax = plt.subplots()
    assert fit.plot("effect", ax, terms="age:flag") is figure
    assert [own.get_text() for own in ax.get_legend().texts] == ["False", "True"]
    x, y = ax.lines[1].get_data()
    assert (x[0], x[-1]) == (counts.age.min(), counts.age.max())
    assert y[7] == pytest.approx(mean_at(fit, counts, {"age": x[7], "flag": True}))
    band, means = (
        ax.collections[1].get_paths()[0].vertices,
        fit.means("age", at={"age": x, "flag": True}),
    )
    assert np.ptp(band[:, 1]) == pytest.approx(means.upper.max() - means.lower.min())


def test_a_factor_has_points_and_intervals(fit):
    [ax], means = fit.plot("effect", terms="f").axes, fit.means("f")
    np.testing.assert_allclose(ax.lines[0].get_ydata(), means["mean"])
    segments = np.array(ax.collections[0].get_segments())
    np.testing.assert_allclose(segments[..., 1], means[["lower", "upper"]])


def test_with_no_terms_each_variable_has_a_panel(fit):
    assert [ax.get_xlabel() for ax in fit.plot("effect").axes] == ["age", "flag", "f"]
    with pytest.raises(DataError, match="one variable or two"):
        fit.plot("effect", terms=["age", "flag", "f"])


def test_an_ordinal_response_is_shown_by_category(counts):
    fit = bic("k ~ f + flag", counts, family="ordinal", select=False, **BRIEF)
    axes = fit.plot("effect", terms=["f", "flag"]).axes
    expected = mean_at(fit, counts, {"f": "c", "flag": True})
    np.testing.assert_allclose([ax.lines[1].get_ydata()[2] for ax in axes], expected)


@pytest.mark.parametrize(
    "order",
    [
        pytest.param((0, 1), marks=pytest.mark.calibration),
        (1, 2),
        pytest.param((), marks=pytest.mark.calibration),
    ],
)
def test_long_names_and_many_levels_are_legible(order):
    rng = np.random.default_rng(0)
    names = [f"household_income_in_$_wave_{at}_before_taxes_and_$_transfers" for at in range(3)]
    levels = [f"agrees with $ number {at} of the $ statements" for at in range(30)]
    columns = rng.normal(size=300), rng.choice(levels, 300), rng.choice(["_a", "$b$"], 300)
    data = pd.DataFrame(dict(zip(names, columns, strict=True))).assign(y=rng.normal(size=300))
    fit = bic("y ~ .", data, select=False, **BRIEF)
    figure = fit.plot("effect", terms=[names[at] for at in order] or None)
    boxes = visible_boxes(figure)
    assert not [t for t, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    assert not [(a, b) for (a, p), (b, q) in itertools.combinations(boxes, 2) if p.overlaps(q)]
