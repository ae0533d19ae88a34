"""The pMSE and its ratio."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf

from bayesglm import datasets, mi


def correlated(rng, rows=400):
    values = rng.normal(size=(rows, 4)) + rng.normal(size=(rows, 1))
    return pd.DataFrame(values, columns=list("abcd"))


@pytest.mark.parametrize(
    ("design", "size", "terms"), [("fully_synthetic", 250, 5), ("synthetic", 400, 3)]
)
def test_against_statsmodels_and_the_published_null(design, size, terms):
    rng = np.random.default_rng(0)
    real, copy = correlated(rng)[["a", "b"]], correlated(rng, size)[["a", "b"]]
    copy = copy.assign(a=real.a) if design == "synthetic" else copy
    both = pd.concat([real.assign(t=0), copy.assign(t=1)])
    scores = smf.logit("t ~ a*b + I(a**2) + I(b**2)", both).fit(disp=0).predict()
    found, c = mi.utility(mi.Imputations([copy], design), real), both.t.mean()
    assert found.pmse == pytest.approx(np.mean((scores - c) ** 2), rel=2e-3)
    assert found.pmse / found.pmse_ratio == pytest.approx(terms * (1 - c) ** 2 * c / len(both))


@pytest.mark.parametrize("proper", [True, False])
@pytest.mark.parametrize("options", [{"full": True, "size": 800}, {"columns": ["c", "d"]}])
def test_a_correct_synthesis_has_a_ratio_near_one(options, proper):
    data = correlated(np.random.default_rng(0))
    sets = mi.synthesize(data, m=20, proper=proper, seed=0, **options)
    # It is about a χ² on 180 degrees of freedom or more, over those.
    assert mi.utility(sets, data).pmse_ratio == pytest.approx(1, abs=0.3)


def test_a_column_may_be_both_imputed_and_synthesised():
    data = correlated(np.random.default_rng(0))
    imputed = mi.impute(data.assign(d=data.d.mask(data.index < 40)), m=2, seed=0)
    assert mi.utility(mi.synthesize(imputed, "d", m=2, seed=0), data).pmse_ratio < 3


@pytest.mark.parametrize("name", ["iris", "marks", "articles"])
def test_trees_pass_and_shuffled_columns_fail(name):
    data, rng = datasets.load(name), np.random.default_rng(0)
    trees = mi.synthesize(data, full=True, methods="cart", m=3, seed=0)
    copies = [pd.DataFrame({n: rng.permutation(data[n]) for n in data}) for _ in range(3)]
    shuffled = mi.Imputations(copies, "fully_synthetic")
    good, bad = (mi.utility(sets, data).pmse_ratio for sets in (trees, shuffled))
    assert good < 3 < bad and bad > 5 * good
