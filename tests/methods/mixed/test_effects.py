"""Effects and means in a mixed model treat the groups as `predict` does, and say so."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

from bayesglm import DataError, FormulaError, glmer
from common.calls import BRIEF
from core.response.effects.by_prediction import change, mean_at, slope

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("response", "family"), [("y", "gaussian"), ("event", "binomial"), ("grade", "ordinal")]
)
def test_they_are_differences_of_predictions(grouped, response, family):
    formula = f"{response} ~ x*f + (x + exp(u) | g) + (0 + f | item)"
    fit = glmer(formula, grouped, family=family, select=False, **BRIEF)
    for random, names in [(True, ["x", "f", "u"]), (False, ["x", "f"])]:
        found = fit.effects(random=random)["mean"]
        assert list(found.index.unique("variable")) == names
        for name in {*names} - {"f"}:
            expected = slope(fit, grouped, name, random=random)
            np.testing.assert_allclose(found[name], expected, atol=1e-8)
        expected = change(fit, grouped, "f", "c", "a", random=random)
        np.testing.assert_allclose(found["f", "c - a"], expected, atol=1e-12)
    expected = mean_at(fit, grouped, {"g": "g3", "x": 1})
    np.testing.assert_allclose(fit.means("g", at={"x": 1}).loc["g3", "mean"], expected)


def test_a_random_slope_that_is_out_has_exactly_no_effect(grouped):
    fit = glmer("event ~ x + (noise || g)", grouped, family="binomial", **BRIEF)
    found = fit.effects("noise").iloc[0]
    assert 0 < found.prob_positive + found.prob_negative < 1
    assert found.prob_positive + found.prob_negative == pytest.approx(
        fit.inclusion["noise | g"], abs=0.1
    )


def test_a_setting_that_makes_a_new_group_draws_it_from_the_population(grouped):
    data = grouped[(grouped.f != "c") | (grouped.site > 2)].assign(event=lambda d: d.y > 1)
    fit = glmer("event ~ f + (1 | g:f)", data, family="binomial", select=False, **BRIEF)
    assert fit.means("f")["mean"]["c"] == pytest.approx(mean_at(fit, data, {"f": "c"}))


def test_the_result_says_what_was_done_with_the_groups(grouped):
    fit = glmer("y ~ x + (1 | g)", grouped, **BRIEF)
    assert fit.effects().attrs["groups"].startswith("Observed groups: averaged over")
    assert str(fit.means("x", random=False)).startswith("Typical group")
    assert fit.effects(at={"g": "g1"}).attrs["groups"] == "Given groups: held at those of g"
    figure = fit.plot("effect", terms="x")
    plt.close(figure)
    assert "Observed groups" in figure.axes[0].get_title("left")
    with pytest.raises(FormulaError, match="random=False leaves"):
        fit.means("g", random=False)
    with pytest.raises(DataError, match="unseen level 'g99'"):
        fit.effects(at={"g": "g99"})
    with pytest.raises(DataError, match="True or False"):
        fit.effects(random="no")
