"""The Bayes factor, priors by cell, and smoothing under a given prior."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, special, stats

from bayesglm import (
    DataError,
    DataWarning,
    PriorWarning,
    crosstab,
    datasets,
    loglin,
    priors,
    smooth,
)

COUNTS = pd.DataFrame(
    [[6, 13, 0], [16, 61, 4]], pd.Index(["u", "v"], name="a"), pd.Index([1, 2, 3], name="b")
)
ALPHA = pd.DataFrame([[3.0, 1, 2], [1.5, 8, 4]], COUNTS.index, COUNTS.columns)
ROWS = COUNTS.stack().rename("n").reset_index()


def log_chance(counts, alpha):
    """Of the people one after another, from Pólya's urn."""
    urn, total = np.zeros(np.size(counts)) + np.ravel(alpha), 0
    for cell in np.repeat(np.arange(len(urn)), np.ravel(counts)):
        total += math.log(urn[cell] / urn.sum())
        urn[cell] += 1
    return total


@pytest.mark.parametrize(
    ("alpha", "rows", "columns"),
    [(0.5, 0.5, 0.5), (1, 1, 1), (2, 4, 3), (ALPHA, [4, 11.5], [3.5, 8, 5])],
)
def test_bayes_factor_by_urns(alpha, rows, columns):
    apart = log_chance(COUNTS.sum(axis=1), rows) + log_chance(COUNTS.sum(), columns)
    found = crosstab(COUNTS, prior=priors.dirichlet(alpha)).bayes_factor
    assert math.log(found) == pytest.approx(log_chance(COUNTS, alpha) - apart)


def test_bayes_factor_by_group_and_past_overflow():
    grouped = crosstab("count ~ gender + admit", datasets.load("berkeley"), by="dept")
    assert grouped.bayes_factor["A"] == grouped["A"].bayes_factor > 100
    assert (grouped.bayes_factor.drop("A") < 1).all()
    huge = crosstab([[10**9, 5], [5, 10**9]], draws=10)
    assert huge.bayes_factor == math.inf and "10^602," in huge.summary().as_text()


@pytest.mark.parametrize(
    "alpha",
    [
        ALPHA.iloc[::-1, ::-1],
        ALPHA.T,
        ALPHA.rename_axis(index=None, columns=None),
        ALPHA.T.stack(),
        ALPHA.stack().rename("weight").reset_index().iloc[::-1],
        ALPHA.stack().to_dict(),
        ALPHA.to_numpy(),
    ],
)
def test_each_form_of_a_prior_by_cell(alpha):
    prior, exact = priors.dirichlet(alpha), (COUNTS + ALPHA) / 119.5
    for fit in (crosstab(COUNTS, prior=prior), crosstab("n ~ a + factor(b)", ROWS, prior=prior)):
        assert fit.predict().to_numpy() == pytest.approx(exact.to_numpy())
        assert (fit.alpha.to_numpy() == ALPHA.to_numpy()).all()
    assert prior == priors.dirichlet(alpha) != priors.dirichlet(1)


def test_a_prior_by_cell_acts_as_added_counts():
    data = datasets.load("berkeley")
    added = np.arange(len(data)) * 3 + 1
    prior, formula = priors.dirichlet(data.assign(count=added)), "count ~ gender + admit + dept"
    more, faint = data.assign(count=data["count"] + added), priors.dirichlet(1e-9)
    found, exact = crosstab(formula, data, prior=prior), crosstab(formula, more, prior=faint)
    pd.testing.assert_frame_equal(found.directions().tests, exact.directions().tests)
    pd.testing.assert_frame_equal(found.directions().associations, exact.directions().associations)
    options = {"formula": "count ~ gender + admit", "by": "dept"}
    found, exact = (
        crosstab(data=data, prior=prior, **options),
        crosstab(data=more, prior=faint, **options),
    )
    assert found["C"].b2 == pytest.approx(exact.b2["C"])
    shared = crosstab(data=data, prior=priors.dirichlet([[1, 2], [3, 4]]), **options)
    assert shared["E"].alpha.to_numpy().tolist() == [[1, 2], [3, 4]]


@pytest.mark.filterwarnings("ignore:Structural zeros leave")
def test_loglin_with_blanks_and_a_structural_zero():
    """With only b ever blank, the posteriors of a and of b given a are independent Dirichlets."""
    data = pd.concat(
        [ROWS.astype({"b": object}), pd.DataFrame({"a": ["u"], "b": [None], "n": [30]})]
    )
    prior = priors.dirichlet(ALPHA.stack().drop(("u", 3)).iloc[::-1])
    fit = loglin("n ~ b*a", data, missing="mar", zeros={"a": "u", "b": 3}, prior=prior, seed=0)
    of_a = 53 / (53 + 94.5)
    assert fit.proportion(a="u", b=1).mean == pytest.approx(of_a * 9 / 23, abs=0.003)
    assert fit.proportion(a="v", b=3).mean == pytest.approx((1 - of_a) * 8 / 94.5, abs=0.001)


@pytest.mark.parametrize(
    ("alpha", "text"),
    [
        (ALPHA.iloc[:, :2], r"lacks \(a=u, b=3\) and 1 more"),
        (ALPHA - 1, "positive count"),
        (-ALPHA, "positive numbers"),
        (ALPHA.rename(index={"u": "w"}), "no level 'w'"),
        (ALPHA.rename_axis("c"), "labelled by"),
        (ALPHA.sum(), "labelled by"),
        (pd.concat([ALPHA, ALPHA]), "more than once"),
        (ALPHA.to_numpy().T, "shape"),
        (ROWS.assign(other=1), "one column of counts"),
    ],
)
def test_bad_priors_by_cell(alpha, text):
    with pytest.raises(DataError, match=text):
        crosstab("n ~ a + b", ROWS, prior=priors.dirichlet(alpha))


def test_one_histogram_has_the_mode_and_curvature_of_its_posterior():
    counts, mean = np.array([3, 9, 0, 7, 1]), np.array([0, 1, 1, 0.5, -1])
    cov = 0.7 ** abs(np.arange(5) - np.arange(5)[:, None])
    prior = stats.multivariate_normal(mean, cov)
    mode = optimize.minimize(lambda g: -counts @ special.log_softmax(g) - prior.logpdf(g), mean).x
    labels, order = np.array(list("abcde")), [3, 0, 4, 1, 2]
    given = {
        "mean": pd.Series(mean, labels).iloc[order],
        "cov": pd.DataFrame(cov, labels, labels).iloc[order, ::-1],
    }
    fits = [
        smooth(counts, mean=mean, cov=cov),
        smooth(pd.Series(counts, labels), **given),
        smooth("n ~ grade", {"grade": labels, "n": counts}, **given),
    ]
    for fit in fits:
        assert fit.predict().iloc[0].to_numpy() == pytest.approx(special.softmax(mode), abs=1e-5)
    shares = special.softmax(prior.rvs(200_000, random_state=0), axis=1)
    weights = special.softmax(np.log(shares) @ counts)
    limits = fit.predict_interval()
    inside = (shares > limits.lower.to_numpy()) & (shares < limits.upper.to_numpy())
    assert weights @ inside == pytest.approx(0.95, abs=0.015)
    assert "given prior" in fit.summary().as_text()
    with pytest.raises(DataError, match="groups differ"):
        fit.test()


def test_passing_the_estimated_prior_back_gives_the_same_probabilities():
    data = datasets.load("schools")
    fit = smooth("count ~ grade | school", data)
    again = smooth("count ~ grade | school", data, mean=np.log(fit.common), cov=fit.cov)
    pd.testing.assert_frame_equal(again.predict(), fit.predict(), atol=1e-5)
    assert again.overdispersion == fit.overdispersion


def test_the_papers_prior_gives_its_smoothed_percentages():
    """Equations 4.1, 4.3 and 4.4, less a repeated variance and a lost sign, and Table 18.2."""
    upper = [
        0.79,
        0.57,
        -0.07,
        -0.38,
        -0.57,
        0.79,
        0.29,
        -0.14,
        -0.31,
        0.61,
        0.21,
        -0.01,
        0.68,
        0.62,
        0.83,
    ]
    half, sd = np.eye(6) / 2, np.sqrt([1.08, 0.39, 0.25, 0.26, 0.46, 0.92])
    half[np.triu_indices(6, 1)] = upper
    mean, cov = [-0.51, 0.41, 0.56, 0.59, -0.82, -0.24], (half + half.T) * np.outer(sd, sd)
    fit = smooth([[3, 8, 11, 13, 3, 7], [0, 8, 9, 7, 5, 8]], mean=mean, cov=cov)
    printed = [[6.6, 18.8, 24.2, 28.2, 7.2, 15.0], [3.8, 16.9, 22.2, 26.2, 9.9, 20.9]]
    assert 100 * fit.predict().to_numpy() == pytest.approx(np.array(printed), abs=0.2)


def test_bad_priors_for_smoothing():
    for given, text in [
        ({"mean": 0}, "both"),
        ({"mean": [0, 1], "cov": 1}, "each of the 3"),
        ({"mean": [0, 1, -np.inf], "cov": 1}, "positive probabilities"),
        ({"mean": 0, "cov": -1}, "negative"),
        ({"mean": 0, "cov": np.tri(3)}, "symmetric"),
        ({"mean": 0, "cov": 2 - np.eye(3)}, "not a covariance"),
        ({"mean": {0: 1, 1: 0}, "cov": 1}, "name each"),
        ({"mean": 0, "cov": 1, "method": "dirichlet"}, "logit_normal"),
        ({}, "give the prior"),
    ]:
        with pytest.raises(DataError, match=text):
            smooth([3, 9, 0], **given)
    with pytest.warns(DataWarning, match="far from normal"):
        smooth([3, 9, 0], mean=0, cov=25)
    with pytest.warns(PriorWarning, match="logits"):
        smooth([3, 9, 0], mean=[0.2, 0.5, 0.3], cov=1)


def test_one_histogram_is_drawn_with_its_smoothed_probabilities():
    fit = smooth([3, 9, 0, 7, 1], mean=0, cov=1)
    [panel] = fit.plot().axes
    bars, points = panel.containers
    np.testing.assert_allclose(bars.datavalues, fit.raw.iloc[0])
    np.testing.assert_allclose(points.lines[0].get_ydata().astype(float), fit.predict().iloc[0])
