"""Formulas in two parts, and data that leave a part nothing to fit."""

import pickle

import numpy as np
import pytest

from bayesglm import DataError, DataWarning, FormulaError, bic, glm
from methods.regression.parts.simulated import fitted, simulated

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
DATA = simulated(150)
HURDLE = {"family": "hurdle_poisson", "draws": 4}


@pytest.mark.parametrize(
    ("formula", "terms"),
    [
        ("n ~ x", "x"),
        ("n ~ x | 1", "x"),
        ("n ~ 1 | x*z", "zero(x) zero(z) zero(x:z)"),
        ("n ~ x + zero(z + f) - zero(z)", "x zero(f)"),
        ("n ~ zero(z) + x | f", "x zero(f) zero(z)"),
        ("n ~ . - y - t | . - y - t - f - x", "x z f zero(z)"),
        ("n ~ I(x > 1 | z > 1) | t > 1", "I(x>1|z>1) zero(t>1)"),
    ],
)
def test_each_part_has_its_own_terms(formula, terms):
    fit = bic(formula, DATA, **HURDLE)
    assert [own.replace(" ", "") for own in fit.inclusion.index] == terms.split()
    assert bic(fit.best_model, DATA, select=False, **HURDLE).models.bic[0] == pytest.approx(
        fit.models.bic[0]
    )


def test_each_part_has_its_own_coding_and_hierarchy():
    fit = bic("n ~ x*f | 0 + f + x:z", DATA, keep="zero(f)", **HURDLE)
    assert fit.params.index[[0, 2, 6]].tolist() == ["Intercept", "f[T.b]", "zero(f[a])"]
    assert len(fit.models) == 5 * 2
    listed = fit.update(models=["x | z:x", "x + zero(x:z)", "1"])
    assert sorted(listed.models.model) == ["x + zero(f) + zero(x:z)", "zero(f)"]


@pytest.mark.parametrize(
    ("change", "formula"),
    [
        (". ~ . + f", "n ~ x + f | z + offset(t)"),
        (". ~ . | . + f", "n ~ x | z + f + offset(t)"),
        (". ~ f | .", "n ~ f | z + offset(t)"),
        (". ~ . | f", "n ~ x | f"),
        (". ~ . - zero(z) + zero(x)", "n ~ x | x + offset(t)"),
        ("n ~ f", "n ~ f"),
    ],
)
def test_update_changes_either_part(change, formula):
    assert bic("n ~ x | z + offset(t)", DATA, **HURDLE).update(change).formula == formula


def test_update_can_bring_a_part_and_take_it_away():
    def terms(fit):
        return " ".join(fit.inclusion.index)

    counts = bic("n ~ x", DATA, family="poisson").update(". ~ . | z", **HURDLE)
    assert terms(counts) == "x zero(z)"
    stored = pickle.loads(pickle.dumps(bic("y ~ x", DATA, dispersion="z + f")))
    assert terms(stored.update("y ~ 1")) == "dispersion(z) dispersion(f)"
    fewer = stored.update(". ~ . - dispersion(z)")
    assert terms(fewer) == "x dispersion(f)"
    assert terms(fewer.update(dispersion="x")) == "x dispersion(x)"
    assert "sigma" in fewer.update(dispersion=None).draws


def test_a_function_of_the_callers_keeps_its_meaning():
    def dispersion(values):
        return values**2

    fit = bic("y ~ dispersion(x)", DATA, select=False)
    assert fit.params.iloc[1] == pytest.approx(np.polyfit(dispersion(DATA.x), DATA.y, 1)[0])


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("n ~ x | z", {"family": "poisson"}, FormulaError, "zero part needs a family"),
        ("n ~ x + zero(z)", {"family": "poisson"}, FormulaError, "zero-inflated or hurdle"),
        ("n ~ x | z | f", HURDLE, FormulaError, "more than one"),
        ("n ~ x |", HURDLE, FormulaError, "write 1 for none"),
        ("n ~ x*zero(z)", HURDLE, FormulaError, "added on its own"),
        ("n ~ x | (1 | f)", HURDLE, FormulaError, "no random effects"),
        ("n ~ x | n", HURDLE, FormulaError, "on both sides"),
        ("n + 1 ~ x", HURDLE, DataError, "has no zeros.*family='poisson'"),
        ("n > 0 ~ x", HURDLE, DataError, "never above 1"),
        ("0 * n ~ x", HURDLE, DataError, "all zero"),
        ("n / 2 ~ x", HURDLE, DataError, "must be a count"),
        ("n ~ x", {"family": "poisson", "dispersion": "z"}, DataError, "the family 'gaussian'"),
        ("y ~ x", {"dispersion": ["z"]}, FormulaError, "takes terms as text"),
        ("y ~ x", {"dispersion": "q"}, FormulaError, "'q' is not a column"),
        ("2 * x ~ x", {"dispersion": "z"}, DataError, "fits rows 0, 1.* exactly"),
        ("y * (f != 'a') ~ f", {"dispersion": "f"}, DataError, "fits rows 0, 3, 6.* exactly"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, options, error, message):
    for function in (bic, glm):
        with pytest.raises(error, match=message):
            function(formula, DATA, **options)


def test_with_no_extra_zeros_the_answer_is_the_poissons():
    """The zero part runs away, and its draws must stay there."""
    data = DATA.assign(n=np.random.default_rng(0).binomial(4, 0.3, 150))
    with pytest.warns(DataWarning, match="the zero part runs away"):
        inflated = fitted(bic, "zero_inflated_poisson", data, "x", "1")
    plain = bic("n ~ x", data, family="poisson")
    np.testing.assert_allclose(inflated.inclusion, plain.inclusion, atol=1e-6)
    limits = (own.predict_interval(data.head(2)) for own in (inflated, plain))
    np.testing.assert_allclose(*limits, atol=0.02)
    with pytest.warns(DataWarning, match="Only the prior limits"):
        sampled = fitted(glm, "zero_inflated_poisson", data, "x", "1", seed=0)
    assert sampled.predict(which="zero").max() < 0.05


@pytest.mark.parametrize("kind", ["zero_inflated", "hurdle"])
def test_with_no_overdispersion_the_negative_binomial_is_the_poisson(kind):
    data = DATA.assign(n=(DATA.n > 0) * np.random.default_rng(0).binomial(8, 0.6, 150))
    wide, plain = (fitted(bic, f"{kind}_{own}", data) for own in ("negative_binomial", "poisson"))
    np.testing.assert_allclose(wide.inclusion, plain.inclusion, atol=1e-5)
    np.testing.assert_allclose(wide.bse, plain.bse, rtol=1e-3)
    assert wide.draws["alpha"].quantile(0.975) < 0.05


def test_spreads_from_few_rows_warn():
    with pytest.warns(DataWarning, match="fitted spreads follow the noise"):
        fitted(bic, "gaussian", DATA[:30], select=False)


def test_a_level_with_only_zeros_says_nothing_of_a_hurdles_counts():
    data = DATA.assign(n=DATA.n * (DATA.f != "c"))
    with pytest.warns(DataWarning) as caught:
        fitted(bic, "hurdle_poisson", data, "f", "f")
    assert "'f[T.c]' cannot be estimated" in str(caught[0].message)
    assert "a part runs away" in str(caught[1].message)
