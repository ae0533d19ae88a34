"""`mi.select` on sets of every design, by one pooled likelihood."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, bic, glm, mi, priors
from methods.regression.blanks.test_members import DATA, WHOLE
from methods.regression.blanks.test_posterior import trial

pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:So few sets")


def jittered(count):
    rng = np.random.default_rng(0)
    return [WHOLE.assign(x=WHOLE.x + 0.4 * rng.normal(size=len(WHOLE))) for _ in range(count)]


def sets_of(design):
    frames = jittered(12)
    nested = design in ("nested", "missing+synthetic")
    return mi.Imputations([frames[at::4] for at in range(4)] if nested else frames, design)


@pytest.mark.filterwarnings("ignore:The (two-stage|fully synthetic) variance")
@pytest.mark.parametrize("design", ["missing", "nested", "missing+synthetic", "fully_synthetic"])
@pytest.mark.parametrize(
    ("left", "family"), [("y", "gaussian"), ("b", "binomial"), ("Surv(t)", "cox")]
)
def test_the_largest_model_has_the_pooled_estimates_and_errors(design, left, family):
    sets, formula = sets_of(design), f"{left} ~ x + z"
    fit = mi.select(formula, sets, family=family, method="bic", select=False)
    pooled = mi.pool(sets, formula, family=family)
    assert (abs(fit.params - pooled.params) < 0.1 * pooled.bse).all()
    slopes = ["x", "z"]
    np.testing.assert_allclose(fit.bse[slopes], pooled.bse[slopes], rtol=0.03)
    np.testing.assert_allclose(
        fit.fmi[slopes], (1 - 1 / (1 + pooled.riv[slopes])).clip(0), atol=0.02
    )


@pytest.mark.filterwarnings("ignore:Columns are aliased")
@pytest.mark.parametrize("formula", ["y ~ x*z + f", "b ~ x + z + f", "y ~ x + z + I(x + z) + t"])
def test_sets_that_agree_give_the_plain_answer(formula):
    family = "binomial" if formula[0] == "b" else "gaussian"
    sets = mi.Imputations([WHOLE] * 3)
    pairs = [
        (mi.select(formula, sets, family=family, method="bic"), bic(formula, WHOLE, family=family))
    ]
    if family == "gaussian":
        pairs.append((mi.select(formula, sets), glm(formula, WHOLE)))
    for ours, plain in pairs:
        np.testing.assert_allclose(ours.inclusion, plain.inclusion, atol=0.005)
        np.testing.assert_allclose(ours.predict(WHOLE), plain.predict(), atol=0.02)


@pytest.mark.parametrize(("left", "family"), [("y", "gaussian"), ("b", "binomial")])
@pytest.mark.filterwarnings("ignore:The prior conflicts")
@pytest.mark.parametrize("prior", [None, priors.unit_information(), priors.normal(0.3)])
def test_larger_synthetic_sets_hold_no_more_evidence_than_the_real_data(left, family, prior):
    """Sets that repeat the real rows have its estimates, and by their rule its variances."""
    formula, frames = f"{left} ~ x + z + f", [pd.concat([WHOLE] * 6, ignore_index=True)] * 2
    sets = mi.Imputations(frames, "fully_synthetic", size_ratio=6, proper=False)
    given = {"family": family, "seed": 0} | ({"prior": prior, "draws": 1000} if prior else {})
    ours = mi.select(formula, sets, method="augment" if prior else "bic", **given)
    plain = (glm if prior else bic)(formula, WHOLE, **given)
    np.testing.assert_allclose(ours.inclusion, plain.inclusion, atol=0.05)
    assert (abs(ours.params - plain.params) < 0.2 * plain.bse).all()


def test_synthetic_copies_may_have_aliased_columns():
    sets = mi.synthesize(
        WHOLE[["y", "x", "z"]].assign(twice=2 * WHOLE.x), "y", predictors="x + z", seed=0
    )
    with pytest.warns(DataWarning) as caught:
        fit = mi.select("y ~ x + twice + z", sets)
    assert "aliased" in str(caught[0].message)
    assert fit.inclusion["x"] == pytest.approx(2 / 3, abs=0.01)


def test_an_interaction_that_the_imputations_lack_is_named():
    sets = mi.impute(DATA[["y", "b", "t", "x", "z"]], iterations=2, seed=0)
    with pytest.warns(DataWarning, match="model lacked 'x:z', so"):
        mi.select("Surv(t, b) ~ x*z", sets, family="cox", method="bic")


def test_redrawing_is_for_synthetic_copies():
    with pytest.raises(DataError, match="for partially synthetic sets"):
        mi.select("y ~ x", sets_of("missing"), method="bic_redrawn")


@pytest.mark.calibration
def test_imputed_sets_keep_most_of_the_evidence_and_add_none():
    found = []
    for seed in range(100):
        whole, data = trial(seed)
        fits = glm("y ~ .", whole), mi.select("y ~ .", mi.impute(data, iterations=5, seed=seed))
        found.append([own.inclusion.to_numpy().reshape(2, 3).mean(axis=1) for own in fits])
    whole, selected = np.mean(found, axis=0)
    print(whole, selected)
    assert selected[0] > 0.88
    assert selected[1] < whole[1] + 0.04
