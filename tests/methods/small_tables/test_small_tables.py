"""`crosstab` and `smooth`, against published figures, closed forms and simulation."""

import json
import pickle

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

from bayesglm import (
    DataError,
    DataWarning,
    FormulaError,
    Posterior,
    PriorWarning,
    crosstab,
    datasets,
    loglin,
    priors,
    smooth,
)
from common.paths import DATA
from oracles.small_tables import plain_em

# From four million draws, and from 10,000 rounds of EM.
_, _, GENES, APPRENTICES, BERKELEY, SCHOOLS = json.loads(
    (DATA / "small_tables.json").read_text()
).values()
GENE_COUNTS = [[6, 13], [16, 61]]


@pytest.fixture
def berkeley():
    return datasets.load("berkeley")


@pytest.fixture
def schools():
    return datasets.load("schools")


def long_form(table):
    cells = np.indices(np.shape(table)).reshape(np.ndim(table), -1)
    return pd.DataFrame(dict(zip("abc", cells, strict=False)) | {"count": np.ravel(table)})


@pytest.mark.parametrize("name", ["genes", "apprentices"])
def test_reference(name):
    data = long_form(GENE_COUNTS) if name == "genes" else datasets.load(name)
    table, expected = crosstab("count ~ .", data), GENES if name == "genes" else APPRENTICES
    found = table.interactions.loc[pd.MultiIndex.from_frame(data.iloc[:, :2])]
    np.testing.assert_allclose(
        found.prob_negative, np.ravel(expected["prob_negative"]), atol=0.0015
    )
    normal = np.ravel(expected["normal approximation"])
    np.testing.assert_allclose(found.prob_negative_normal, normal, atol=0.0005)
    assert table.b2 == pytest.approx(expected["B2"], abs=0.0005)
    assert table.pvalue == pytest.approx(stats.chi2.sf(table.b2, 1 if name == "genes" else 9))


def test_groups(berkeley):
    table = crosstab("count ~ gender + admit", berkeley, by="dept")
    z = table.interactions.z.xs(("Male", "Admitted"), level=["gender", "admit"])
    np.testing.assert_allclose(z, pd.Series(BERKELEY), atol=0.005)
    alone = crosstab("count ~ gender * admit", berkeley[berkeley.dept == "C"])
    pd.testing.assert_frame_equal(table["C"].interactions, alone.interactions)
    pd.testing.assert_frame_equal(table.predict().loc["C"], alone.predict())
    assert table.b2["C"] == alone.b2
    assert table.odds_ratio()["C"].mean == alone.odds_ratio().mean
    halves = berkeley.assign(half=berkeley.dept < "D")
    assert len(crosstab("count ~ .", halves, by=["half", "dept"]).b2) == 6


@pytest.mark.parametrize(
    "counts", [GENE_COUNTS, [[0, 9], [6, 97]], [[0, 0], [0, 3]], [[900, 40], [700, 45]]]
)
def test_althams_probability_is_a_hypergeometric_tail(counts):
    (a, b), (c, d) = np.array(counts) + 1
    exact = stats.hypergeom.sf(a - 1, a + b + c + d - 2, a + c - 1, a + b - 1)
    table = crosstab(counts, prior=priors.dirichlet(1))
    assert table.odds_ratio().prob_negative == pytest.approx(exact, abs=1e-7)
    assert table.interactions.prob_negative.iloc[0] == pytest.approx(exact, abs=1e-7)


@pytest.mark.parametrize(("alpha", "scale"), [(0.5, 1), (0.01, 1), (0.5, 10**12)])
def test_a_contrast_of_two_cells_is_a_beta_probability(alpha, scale):
    counts = np.array([[3 * scale, 3 * scale + int(scale**0.5)], [0, 0]])
    table = crosstab(counts, prior=priors.dirichlet(alpha))
    found = table.contrast({(0, 0): 1, (0, 1): -1})
    exact = special.betainc(*counts[0] + alpha, 0.5) if scale == 1 else stats.norm.cdf(6**-0.5)
    assert found.prob_negative == pytest.approx(exact, abs=1e-6)
    empty = table.contrast([[0, 0], [1, -1]])
    assert empty.prob_negative == pytest.approx(0.5) and np.isfinite(empty.draws).all()


def test_a_sparse_tables_interactions_and_contrasts_match_draws():
    counts, rng = np.array([[0, 1, 7], [2, 0, 300], [5, 0, 0], [1, 9, 4]]), np.random.default_rng(0)
    logs = np.log(rng.dirichlet(counts.ravel() + 0.5, 400_000)).reshape(-1, 4, 3)
    effects = logs - logs.mean(axis=1, keepdims=True)
    effects -= effects.mean(axis=2, keepdims=True)
    table = crosstab(counts)
    np.testing.assert_allclose(
        table.interactions.prob_negative, (effects < 0).mean(axis=0).ravel(), atol=0.0032
    )
    np.testing.assert_allclose(table.predict(), np.exp(logs).mean(axis=0), atol=2e-4)
    found = table.contrast(pd.DataFrame({2: [2, -1], 0: [-1, 0]}, [3, 0]))
    drawn = 2 * logs[:, 3, 2] - logs[:, 0, 2] - logs[:, 3, 0]
    expected = [drawn.mean(), drawn.std(), *np.quantile(drawn, [0.025, 0.975])]
    np.testing.assert_allclose([found.mean, found.sd, *found.interval()], expected, atol=0.06)
    lindley = 2 * np.log(4.5) - np.log(7.5 * 1.5), np.sqrt(4 / 4.5 + 1 / 7.5 + 1 / 1.5)
    np.testing.assert_allclose(found.normal, lindley)
    assert isinstance(found, Posterior)
    assert table.odds_ratio([0, 1], [2, 1]).sd == np.inf


def test_an_odds_ratios_moments():
    ratio = crosstab(GENE_COUNTS).odds_ratio()
    first, second = stats.betaprime(6.5, 13.5), stats.betaprime(61.5, 16.5)
    assert ratio.mean == pytest.approx(first.mean() * second.mean())
    assert ratio.sd**2 + ratio.mean**2 == pytest.approx(first.moment(2) * second.moment(2))
    below = integrate.quad(lambda x: first.cdf(ratio.median / x) * second.pdf(x), 0, np.inf)[0]
    assert below == pytest.approx(0.5, abs=4 * 0.5 / 100_000**0.5)
    swapped = crosstab(GENE_COUNTS).odds_ratio(rows=[1, 0])
    assert swapped.prob_negative == pytest.approx(1 - ratio.prob_negative)


def test_the_estimated_prior_maximises_the_evidence():
    counts = np.array([[0, 3, 12], [5, 1, 30]])
    table = crosstab(counts, prior=priors.dirichlet("auto"))

    def evidence(alpha):
        return stats.dirichlet_multinomial.logpmf(counts.ravel(), [alpha] * 6, 51)

    assert evidence(table.alpha) > max(evidence(0.999 * table.alpha), evidence(1.001 * table.alpha))
    np.testing.assert_allclose(table.predict(), (counts + table.alpha) / (51 + 6 * table.alpha))
    with pytest.warns(PriorWarning, match="held at that of the data"):
        assert crosstab([[9, 10], [10, 11]], prior=priors.dirichlet("auto")).alpha == pytest.approx(
            10
        )
    with pytest.raises(DataError, match="is for crosstab"):
        loglin("count ~ a*b", long_form(counts), select=False, prior=priors.dirichlet("auto"))


def test_the_forms_of_a_table_agree(berkeley):
    expected = crosstab("count ~ dept + gender", berkeley).interactions
    people = berkeley.loc[berkeley.index.repeat(berkeley["count"])].drop(columns="count")
    wide = pd.crosstab(
        people.dept.to_numpy(), people.gender.to_numpy(), rownames=["dept"], colnames=["gender"]
    )
    for other in (
        crosstab("~ dept + gender", people),
        crosstab(wide),
        crosstab(wide.iloc[::-1, ::-1]),
    ):
        pd.testing.assert_frame_equal(
            other.interactions.sort_index(), expected, check_index_type=False
        )
    blank = berkeley.assign(gender=berkeley.gender.mask(berkeley.index == 0))
    with pytest.warns(DataWarning, match="Dropped 512 of 4,526"):
        assert (
            crosstab("count ~ dept + gender", blank, missing="drop").counts.loc["A", "Male"] == 313
        )


@pytest.mark.parametrize(
    ("name", "factors"),
    [
        ("berkeley", ["admit", "gender", "dept"]),
        ("death_penalty", ["defendant", "death", "victim"]),
    ],
)
def test_simpsons_paradox(name, factors):
    data = datasets.load(name)
    directions = crosstab("count ~ .", data).directions()
    [found] = directions.simpson.itertuples()
    assert [found.first, found.second, found.given] == factors
    cells = data.groupby([factors[2], *factors[:2]])["count"].sum().to_numpy().reshape(-1, 4)
    ratios, weights = np.log(cells + 0.5) @ [1, -1, -1, 1], 1 / (1 / (cells + 0.5)).sum(axis=1)
    assert found.pooled == pytest.approx(np.average(ratios, weights=weights))
    assert found.pooled_z == pytest.approx(found.pooled * weights.sum() ** 0.5)
    assert found.marginal == pytest.approx(np.log(cells.sum(axis=0) + 0.5) @ [1, -1, -1, 1])
    assert directions.tests.b2[factors[2]] == pytest.approx(crosstab(cells).b2)
    assert 0.5 < found.probability < 0.9
    shuffled = crosstab(f"count ~ {' + '.join(factors[::-1])}", data[::-1]).directions().simpson
    assert shuffled.pooled_z.item() == pytest.approx(found.pooled_z)


def test_reversals_in_larger_tables_and_none_where_there_is_none():
    stratum = np.array([[10, 20, 70], [20, 30, 50], [40, 30, 30]])
    assert crosstab("count ~ .", long_form([stratum, 3 * stratum])).directions().simpson.empty
    assert crosstab("count ~ .", long_form(np.full((2, 3, 2), 9))).directions().simpson.empty
    trend = np.array([1, 8, 64])
    strata = [stratum * np.outer(own, own) for own in (trend, trend[::-1])]
    [found] = crosstab("count ~ .", long_form(strata)).directions().simpson.itertuples()
    assert (found.given, found.probability) == ("a", 1)
    # A stratum in which b takes one level carries no association.
    cells = [[[30, 10], [10, 30]], [[0, 0], [900, 3]]]
    found = crosstab("count ~ .", long_form(cells)).directions().associations.iloc[0]
    assert found.pooled == pytest.approx(2 * np.log(30.5 / 10.5))


def test_the_schools(schools):
    found = smooth("count ~ grade | school", schools)
    np.testing.assert_allclose(found.common, SCHOOLS["common"], atol=0.001)
    for school, percents in SCHOOLS["smoothed percent"].items():
        np.testing.assert_allclose(100 * found.predict().loc[int(school)], percents, atol=0.2)
    assert found.cov.loc[1, 2] > 0 > found.cov.loc[1, 6]
    np.testing.assert_allclose(
        smooth(found.counts.iloc[::-1, ::-1]).predict().iloc[::-1, ::-1], found.predict(), atol=1e-4
    )


@pytest.mark.parametrize(("groups", "categories", "sd"), [(30, 2, 0.5), (12, 4, 0.2), (6, 8, 0.5)])
def test_the_fixed_point_is_that_of_plain_em(groups, categories, sd):
    rng = np.random.default_rng(0)
    counts = rng.multinomial(60, special.softmax(rng.normal(0, sd, (groups, categories)), axis=1))
    np.testing.assert_allclose(smooth(counts).predict(), plain_em(counts, 3000)[1], atol=0.001)


def test_the_dirichlet_multinomial_is_the_maximum_likelihood_one(schools):
    found = smooth("count ~ grade | school", schools, method="dirichlet")
    counts, sizes = found.counts.to_numpy(), found.groups.n.to_numpy()

    def deviance(logs):
        return -stats.dirichlet_multinomial.logpmf(counts, np.exp(logs), sizes).sum()

    shapes = np.exp(optimize.minimize(deviance, np.zeros(6)).x)
    np.testing.assert_allclose(found.alpha * found.common, shapes, 1e-4)
    np.testing.assert_allclose(
        found.predict(), (counts + shapes) / (sizes + shapes.sum())[:, None], 1e-4
    )
    assert found.overdispersion == pytest.approx((sizes.mean() + found.alpha) / (1 + found.alpha))
    own = found.groups.loc[19]
    pearson = stats.chisquare(counts[18], 27 * found.common).statistic
    assert own.statistic == pytest.approx(pearson * (1 + found.alpha) / (27 + found.alpha))
    logs = np.log(np.random.default_rng(0).dirichlet(shapes, 200_000))
    np.testing.assert_allclose(found.cov, np.cov((logs - logs.mean(axis=1)[:, None]).T), atol=0.01)


def test_the_corrected_test_holds_its_level():
    rng, shares, runs = np.random.default_rng(0), np.array([0.5, 0.3, 0.2]), 300
    tables = (
        rng.multinomial(rng.integers(5, 60, 50), rng.dirichlet(8 * shares, 50)) for _ in range(runs)
    )
    tests = [smooth(own, method="dirichlet").test(shares) for own in tables]
    assert np.mean([own.pvalue < 0.05 for own in tests]) == pytest.approx(
        0.05, abs=3 * (0.0475 / runs) ** 0.5
    )
    assert np.mean([stats.chi2.sf(own.pearson, 2) < 0.05 for own in tests]) > 0.4


@pytest.mark.parametrize("method", ["logit_normal", "dirichlet"])
def test_intervals_cover_and_smoothing_helps(method):
    rng, covered, errors = np.random.default_rng(0), [], []
    for _ in range(15):
        shares = special.softmax(rng.normal([0, 0.5, 1, 0], 0.5, (40, 4)), axis=1)
        found = smooth(rng.multinomial(30, shares), method=method)
        limits = found.predict_interval()
        covered.append((limits.lower < shares.ravel()) & (shares.ravel() < limits.upper))
        errors.append(
            [np.mean((own.to_numpy() - shares) ** 2) for own in (found.predict(), found.raw)]
        )
    assert np.mean(covered) == pytest.approx(0.95, abs=0.02)
    assert np.divide(*np.mean(errors, axis=0)) < 0.85


@pytest.mark.parametrize("method", ["logit_normal", "dirichlet"])
def test_groups_that_are_alike_or_empty(method):
    with pytest.warns(DataWarning, match="No one is in 2"):
        found = smooth([[6, 18, 0]] * 6 + [[0, 0, 0]], method=method)
    np.testing.assert_allclose(found.predict(), [[0.25, 0.75, 0]] * 7, atol=1e-6)
    np.testing.assert_allclose(found.cov, 0, atol=1e-5)
    assert (found.alpha, found.overdispersion) == (np.inf, 1)
    limits = found.predict_interval().xs(0, level="category")
    assert (limits.lower < 0.2).all() and (limits.upper > 0.3).all()
    with pytest.warns(DataWarning, match="empty|one category"):
        smooth([[5, 0], [0, 5]] * 4, method=method)
    with pytest.warns(DataWarning, match="With 2 groups"):
        smooth(GENE_COUNTS, method=method)


def test_groups_with_nothing_in_common():
    data = pd.DataFrame({"g": list("abcabc"), "k": range(6), "n": 10**9})
    with pytest.raises(DataError, match="method='dirichlet'"):
        smooth("n ~ k | g", data)


def test_formulas_of_smooth(berkeley):
    data = berkeley.rename(columns={"dept": "a|b"})
    found = smooth("count ~ admit | `a|b` + gender", data)
    assert found.counts.loc[("A", "Male"), "Admitted"] == 512
    assert smooth("count ~ . | `a|b`", data).counts.loc["A", ("Admitted", "Male")] == 512


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: crosstab("count ~ dept", d), "takes two factors"),
        (
            lambda d: crosstab("count ~ dept + admit + gender", d.assign(g=1), by="g"),
            "without `by`",
        ),
        (lambda d: crosstab("count ~ dept + admit", d, by="dept"), "cannot both"),
        (lambda d: crosstab("count ~ dept + admit", d, by="sex"), "'sex' is not a column"),
        (lambda d: crosstab("count ~ dept + admit", d).directions(), "three factors"),
        (lambda d: crosstab("count ~ .", d).interactions, r"Use directions\(\)"),
        (lambda d: crosstab("count ~ dept + admit", d).odds_ratio(), "two levels of dept"),
        (lambda d: crosstab("count ~ dept + admit", d.replace("F", "Total")), "margin"),
        (lambda d: crosstab("count ~ dept + admit", d.replace("F", None)), "blank in rows 20"),
        (lambda d: crosstab("count ~ dept + admit", d.replace(512, np.nan)), "blank in row 0"),
        (lambda d: crosstab("count ~ dept + admit", d, prior=0.5), "priors.dirichlet"),
        (lambda d: crosstab(d), "give a formula first"),
        (
            lambda d: crosstab(pd.crosstab(d.dept, d.admit, margins=True)),
            "'All' looks like a margin",
        ),
        (lambda d: crosstab([[1, 2.5], [3, 4]]), "not a whole number"),
        (lambda d: crosstab([[1, 2], [3]]), "equal lengths"),
        (lambda d: crosstab([[1, 2]]), "'row' has one level"),
        (lambda d: crosstab([[0, 0], [0, 0]]), "no one"),
        (lambda d: crosstab(GENE_COUNTS).contrast([[1, 0], [0, 1]]), "add up to 2"),
        (lambda d: crosstab(GENE_COUNTS).contrast([1, -1]), r"shape \(2, 2\)"),
        (lambda d: crosstab(GENE_COUNTS).contrast({(0, 5): 1}), "no level 5"),
        (lambda d: smooth("count ~ admit + dept", d), r"category \| group"),
        (lambda d: smooth([[3, 4], [0, 0]]), "at least two groups"),
        (lambda d: smooth(np.eye(6)), "No group has two people"),
        (lambda d: smooth(np.ones((5, 101))), "Use method='dirichlet'"),
        (lambda d: smooth("count ~ admit | dept", d).test([0.5, 0.2]), "add up to 1"),
    ],
)
def test_refusals(berkeley, call, message):
    with pytest.raises((DataError, FormulaError), match=message):
        call(berkeley)


def test_summaries_plots_and_pickles(berkeley):
    data = berkeley.replace("A", "$<A_$")
    results = [
        (crosstab("count ~ dept + admit", data), 2),
        (crosstab("count ~ gender + admit", data, by="dept"), 7),
        (crosstab("count ~ .", data), 3),
        (smooth("count ~ admit | dept", data), 2),
    ]
    for result, panels in results:
        result = pickle.loads(pickle.dumps(result))
        assert "<A_" not in result.summary().as_html() and "dept" in repr(result)
        figure, ax = result.plot(), plt.subplots()[1]
        figure.canvas.draw()
        assert len(figure.axes) == panels and result.plot(ax=ax) is ax.figure
    shades = results[0][0].plot().axes[0].images[0].get_array()
    np.testing.assert_allclose(
        1 - shades.ravel(), results[0][0].interactions.prob_negative, atol=1e-12
    )
    plt.close("all")
