"""ggm(missing="impute") against integration over the blanks, and known truths."""

import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bayesglm import DataError, DataWarning, PriorWarning, cgm, datasets, ggm, priors
from bayesglm._core.sampling.chains import sample
from bayesglm._core.sampling.options import Options
from bayesglm._methods.graphs.imputation import ImputingSampler
from bayesglm._methods.graphs.kernels.blanks import Blanks
from bayesglm._methods.graphs.observations import CodedRows
from bayesglm._methods.graphs.patterns import Patterns
from oracles import graphs as oracles
from oracles.graphs import quietly, ring

LONG = pytest.mark.calibration
BRIEF = {"draws": 30, "warmup": 15, "chains": 1, "seed": 0}
MARKS = datasets.load("marks")
PAIRS = list(itertools.combinations(range(3), 2))


def blanked(data, share, seed=0):
    return data.mask(np.random.default_rng(seed).random(data.shape) < share)


def in_turn(data, columns):
    """Each row lacks the next of these columns, so that none is complete."""
    return data.mask(np.resize(columns, len(data))[:, None] == np.arange(data.shape[1]))


SMALL = ring(15, 3, 3, (0.3, 0.45))
TINY = {
    "no complete row": in_turn(SMALL, [0, 1, 2]),
    "a pair never seen": in_turn(SMALL, [0, 2]),
    "at random": SMALL.assign(x1=SMALL.x1.where(SMALL.x0 < 0.5), x2=SMALL.x2.where(SMALL.x0 < 0.2)),
}
HOLES = blanked(MARKS, 0.15)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("no complete row", {}),
        pytest.param("at random", {"df": 3}, marks=LONG),
        pytest.param("at random", {}, marks=LONG),
        pytest.param("a pair never seen", {}, marks=LONG),
        pytest.param("a pair never seen", {"df": 3}, marks=LONG),
        pytest.param("no complete row", {"a": 3}, marks=LONG),
    ],
    ids=str,
)
def test_against_integration_over_the_blanks(name, prior, request):
    data, count = TINY[name], 200_000 if request.node.get_closest_marker("calibration") else 15_000
    log_evidence, errors, mean = oracles.incomplete_posterior(data, count, **prior)
    expected, error = oracles.by_term(PAIRS, oracles.subsets(PAIRS), log_evidence, errors)
    prior = (priors.g_wishart if "df" in prior else priors.partial_correlation)(**prior)
    fit = quietly(ggm, data=data, missing="impute", prior=prior, seed=0)
    gap = np.abs(fit.inclusion - expected)
    print(f"{name}, {prior}: {gap.max():.4f}, with a standard error of {error.max():.4f}")
    assert (gap < 4 * np.hypot(error, fit.inclusion_mcse)).all()
    assert np.allclose(fit.mean, mean, atol=0.04)
    assert fit.nobs == len(data)
    shorter = quietly(fit.update, draws=600)
    found = np.log(quietly(shorter.bayes_factor, "x0*x1*x2", "x0:x1"))
    assert abs(found - (log_evidence[-1] - log_evidence[1])) < 4 * np.hypot(errors[-1], 0.04)


def test_condensed_rows_have_the_moments_of_the_rows_themselves():
    """Patterns with no rows to spare, with fewer than their blanks, and with many."""
    rng = np.random.default_rng(0)
    known = (
        np.repeat([[1, 0, 0, 0], [1, 0, 1, 0], [0, 1, 1, 1], [1, 1, 1, 1]], [4, 20, 2, 3], 0) > 0
    )
    values, mean = np.where(known, rng.normal(size=known.shape), np.nan), np.arange(4) / 2
    covariance, count = np.eye(4) + 0.7, 4_000
    rows = np.tile(values, (count, 1, 1))
    for at, seen in enumerate(known[:-3]):
        slopes = np.linalg.solve(covariance[seen][:, seen], covariance[seen][:, ~seen])
        rest = covariance[~seen][:, ~seen] - covariance[~seen][:, seen] @ slopes
        centre = mean[~seen] + (values[at, seen] - mean[seen]) @ slopes
        rows[:, at, ~seen] = rng.multivariate_normal(centre, rest, count)
    rows = np.dstack([np.ones(rows.shape[:2]), rows])
    cases = CodedRows(pd.RangeIndex(len(values)), np.zeros((len(values), 0), int), values)
    kernel, precision = Blanks(Patterns.of(cases), mean), np.linalg.inv(covariance)
    found = np.array([kernel.completed(precision, rng.bit_generator) for _ in range(count)])
    first, second = (own[1:] for own in np.triu_indices(5))
    expected = (rows.swapaxes(1, 2) @ rows)[:, first, second]
    assert stats.ks_2samp(found[:, first, second], expected).pvalue.min() > 1e-4


def test_without_a_blank_it_is_the_plain_call():
    formula = "~ (log(algebra) + scale(vectors) + analysis)^2"
    plain, fit = (ggm(formula, MARKS, missing=own, seed=1) for own in ("drop", "impute"))
    assert fit.draws.equals(plain.draws)
    assert str(fit.summary()) == str(plain.summary())
    assert fit.fmi.equals(pd.Series(0.0, plain.params.index))


def test_blanks_that_depend_on_another_variable_bias_nothing():
    whole = ring(3_000, 4, strength=(0.35, 0.4))
    data = whole.assign(x1=whole.x1.where(whole.x0 < 0), x3=whole.x3.where(whole.x0 > -1))
    fit = ggm(data=data, missing="impute", seed=0)
    assert abs(data.x1.mean() - whole.x1.mean()) > 0.4
    assert np.allclose(fit.mean, whole.mean(), atol=0.1)
    assert np.allclose(fit.sample(20_000).mean(), whole.mean(), atol=0.1)
    assert np.allclose(fit.covariance, whole.cov(), atol=0.15)
    assert list(fit.inclusion > 0.5) == [True, False, True, True, False, True]


def test_fmi_of_a_correlation_is_about_the_share_of_rows_that_lack_it():
    data = ring(1_000, 3, strength=(0, 0))
    data.loc[400:, "x2"] = np.nan
    fit = ggm(data=data, missing="impute", select=False, draws=500, seed=0)
    assert fit.fmi.index.equals(fit.params.index)
    assert fit.fmi.to_numpy() == pytest.approx([0, 0.6, 0.6], abs=0.07)


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_a_pair_that_no_row_has():
    data = in_turn(ring(60, 3), [0, 2])
    with pytest.warns(PriorWarning, match="No row has both variables of 'x0:x2'"):
        fit = ggm(data=data, missing="impute", draws=200, warmup=45, chains=2, seed=0)
    assert fit.fmi["x0:x2"] > 0.8
    assert 0.25 < fit.inclusion["x0:x2"] < 0.75


@pytest.mark.parametrize(
    "options",
    [
        {"space": "decomposable"},
        pytest.param(
            {"models": ["algebra*vectors", "algebra*vectors + mechanics:statistics"], "draws": 100},
            marks=LONG,
        ),
        {"formula": "~ (log(algebra) + vectors + analysis)^2", "keep": "vectors:analysis"},
        {"data": HOLES.astype("Int64").reindex(range(90))},
    ],
    ids=lambda options: next(iter(options)),
)
def test_the_usual_members(options):
    fit = quietly(ggm, **BRIEF | {"data": HOLES, "missing": "impute"} | options)
    assert "blanks imputed" in str(fit.summary())
    assert fit.fittedvalues.notna().all(axis=None)
    assert fit.resid.vectors.isna().equals(HOLES.vectors.isna()[fit.resid.index])
    assert fit.logpdf().notna().all()
    assert 0 <= fit.ppc().pvalue <= 1
    assert np.isfinite(fit.ppc(lambda rows: rows.to_numpy().sum()).pvalue)
    assert len(quietly(fit.extend, 5).draws) == len(fit.draws) + 5
    assert fit.fmi.between(0, 1).all()


TOTAL = MARKS.assign(t=MARKS.algebra + MARKS.vectors)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (HOLES.assign(k=np.nan), "'k' is blank in every row"),
        (HOLES.assign(k=pd.Series([1.0, 2.0])), "'k' has a value in only 2"),
        (HOLES.assign(k=pd.Series([1.0] * 9)), "'k' is constant"),
        (HOLES.assign(k=["a", None, "b", "a"] * 22), "'k' is not numeric"),
        (blanked(MARKS.assign(k=2 * MARKS.algebra), 0.5), "'algebra', 'k' are collinear"),
        (blanked(TOTAL, 0.2), "'vectors', 'algebra', 't' are collinear"),
        (in_turn(TOTAL, [0, 3, 4]), "'vectors', 'algebra', 't' are collinear"),
    ],
)
def test_refusals(data, message):
    with pytest.raises(DataError, match=message):
        ggm(data=data, missing="impute", **BRIEF)


@pytest.mark.filterwarnings("ignore::bayesglm.ConvergenceWarning")
def test_only_ggm_imputes():
    with pytest.warns(DataWarning, match=r"Dropped.*missing='impute'"):
        ggm(data=HOLES, **BRIEF)
    with pytest.raises(DataError, match=r"No row is complete.*missing='impute'"):
        ggm(data=TINY["no complete row"])
    with pytest.warns(DataWarning, match=r"Dropped(?!.*impute)"):
        cgm(data=HOLES, **BRIEF)
    with pytest.raises(DataError, match="cgm cannot impute"):
        cgm(data=HOLES, missing="impute")


@LONG
def test_intervals_cover_under_blanks_at_random():
    covered, precision = [], np.eye(5) - 0.35 * (np.eye(5, k=1) + np.eye(5, k=-1))
    truth = -precision[np.triu_indices(5, 1)]
    for seed in range(400):
        rng = np.random.default_rng(seed)
        values = rng.multivariate_normal(np.zeros(5), np.linalg.inv(precision), 200)
        values[:, 1:][rng.logistic(size=(200, 4)) < values[:, :1] - 1] = np.nan
        data = pd.DataFrame(values).add_prefix("x")
        limits = quietly(
            ggm, data=data, missing="impute", **BRIEF | {"draws": 1_000, "warmup": 45}
        ).conf_int()
        covered.append(((limits[0] <= truth) & (truth <= limits[1]))[truth > 0])
    print(f"Coverage of the true edges' partial correlations: {np.mean(covered):.3f}")
    assert np.mean(covered) > 0.92


@LONG
def test_simulation_based_calibration():
    """The rows are not standardised, so that the prior is the one that made them."""
    plain = ggm(data=ring(20, 4), prior=priors.g_wishart(5), seed=0)._posterior.sampler
    options = Options.read(6_000, 100, 1, None, 0, False, None)
    truths = sample(replace(plain, df=0, scatter=np.zeros((4, 4))), options)
    rng, ranks = np.random.default_rng(0), []
    for seed, truth in enumerate(truths.values[0, ::15]):
        values = rng.multivariate_normal(
            np.zeros(4), np.linalg.inv(plain.precisions(truth[None])[0]), 20
        )
        values[values[:, 0] > np.median(values[:, 0]), 1] = np.nan
        values[::2, 2] = values[1::2, 3] = np.nan
        cases = CodedRows(pd.RangeIndex(20), np.zeros((20, 0), int), values)
        sampler = ImputingSampler.like(plain, Patterns.of(cases))
        drawn = sample(sampler, Options.read(990, 100, 1, None, seed, False, None)).values[
            0, ::10, 1:
        ]
        truth = np.r_[truth[1:], np.zeros(4)]
        below, ties = (drawn < truth).sum(axis=0), (drawn == truth).sum(axis=0)
        ranks.append((below + rng.random(len(truth)) * (ties + 1)) / 100)
    assert stats.kstest(np.array(ranks), "uniform").pvalue.min() > 0.001


@LONG
def test_fmi_over_seeds():
    fits = [ggm(data=HOLES, missing="impute", seed=seed) for seed in range(8)]
    spread = pd.DataFrame([fit.fmi for fit in fits]).std()
    print(f"The sd of fmi over seeds is {spread.mean():.3f}, and at most {spread.max():.3f}")
    assert spread.max() < 0.06
