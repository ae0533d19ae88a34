import re

import matplotlib
import numpy as np
import pandas as pd
import pytest

from bayesglm import datasets

matplotlib.use("Agg")

# Slow tests and cases, whose code quicker ones also cover. They run with `-m calibration`.
SLOW_CASES = [
    r"every_family_and_prior\[(?!(gaussian|logit)-(unit|normal)|probit-hyper|cloglog-zell|"
    r"poisson-inverse|negative_binomial-unit|gamma-normal)",
    r"poor_surrogates\[(.*normal|separation(, probit|, cloglog| in)|one |correlated, logit)",
    r"tempering_leaves_the_posterior_alone\[(gaussian|gamma)",
    r"test_bayes_factors\[(gaussian-[uz]|probit-[un]|negative|gamma-[zn])",
    r"test_ranks_are_uniform\[(probit|cloglog|negative|poisson|gamma)",
    r"errors_match_the_spread_over_seeds\[(glm-gaussian|bic)",
    r"without_a_likelihood_the_prior_returns\[prior[02].*temperatures1",
    r"more_columns_than_rows\[(poisson|logit)",
    r"estimates_their_total\[3000",
    r"tempering_crosses_between_modes\[glm",
    r"test_sensitivity\[close",
    r"test_distances\[unit",
    r"order_of_levels_and_factors_changes_nothing\[prior",
    r"each_prior_with_a_structural_zero\[(zellner|unit)",
    r"test_one_mechanism\[.*(\+ Y1\*R1 \+ Y1|\+ Y2\*R1 \+ Y2|R2 \+ Y1\*R1-)",
    r"test_random_tables\[(2 x 2 x 2-[35]|.*-5)-(0|7.5)|test_random_tables\[.*-0\]",
    r"intervals_cover_the_truth\[",
    r"single_cells_cannot_connect\[10",
    r"test_ranks_of_mixed_models_are_uniform\[(ordinal|binomial_probit|poisson)",
    r"true_model_comes_first.*bic_redrawn|rates_under_the_null\[(nested|.*True)",
    r"test_random_tables\[.*-[23]-7.5|test_distances\[|test_barningham",
    r"other_families.*\[(ordinal_logit-slope|poisson_log-(crossed|diamond)|binomial_logit-slopes)",
    r"dense_algebra\[(crossed-hyper|diamond|factor)|processes_and_dask_agree\[(table|imput)",
    r"errors_match_the_spread_over_seeds\[glm-binomial",
    r"a_seed_fixes_the_result_on_any_workers\[glm-options1|tempering_crosses_between_modes\[bic",
    r"listed_graphs_and_bayes_factors_agree_with_the_chain\[(partial|g_wishart)",
    r"test_separate_modes\[False|test_three_questions|test_ranks_of_cgm",
    r"without_a_likelihood_the_prior_returns\[prior1.*temperatures1",
    r"test_two_dependent_factors|test_models_that_want_different_g",
    r"a_seed_fixes_the_result_on_any_workers\[glm-options0",
    r"every_family_with_every_option\[(gamma|poisson|negative)",
    r"test_reference\[crime.*(hyper|raftery,|beta_binomial).*mcmc",
    r"test_complete_and_unseen\[hypertension.*information\([24]",
    r"other_families.*\[(ordinal_probit-crossed|binomial_logit-factor|binomial_probit-slope)",
]


def pytest_itemcollected(item):
    if re.search("|".join(SLOW_CASES), item.name):
        item.add_marker(pytest.mark.calibration)


@pytest.fixture
def births():
    return datasets.load("birthweight")


@pytest.fixture
def frame():
    """Sixty rows with a response for every family."""
    rng = np.random.default_rng(0)
    n = 60
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["x1", "x2", "x3"])
    data["f"] = rng.choice(["a", "b", "c"], n)
    data["h"] = rng.choice(["u", "v"], n)
    data["k"] = rng.integers(1, 6, n)
    data["w"] = rng.uniform(0.5, 2, n)
    eta = 0.5 * data.x1 + 0.25 * data.x2 + 0.5 * (data.f == "b")
    data["y"] = eta + rng.normal(size=n)
    data["event"] = rng.binomial(1, 1 / (1 + np.exp(-1.5 * eta)))
    data["hits"] = rng.binomial(data.k, 1 / (1 + np.exp(-eta)))
    data["n"] = rng.poisson(np.exp(0.5 + eta))
    data["wide"] = rng.poisson(rng.gamma(2, np.exp(1 + eta) / 2))
    data["size"] = rng.gamma(3, np.exp(eta) / 3)
    return data


@pytest.fixture
def grouped():
    """Twenty groups of eight rows, within five sites and crossed with eight items."""
    rng, row = np.random.default_rng(0), np.arange(160)
    data = pd.DataFrame(rng.normal(size=(160, 3)), columns=["x", "u", "noise"])
    data = data.assign(row=row, g=[f"g{at}" for at in row // 8], site=row // 32, item=row % 8)
    data["f"] = np.array(list("abc"))[row % 3]
    data["y"] = rng.normal(0.7 * data.x + rng.normal(size=20)[row // 8])
    data["event"] = data.y > 0
    data["grade"] = pd.qcut(data.y, 3, ["low", "middle", "high"])
    return data
