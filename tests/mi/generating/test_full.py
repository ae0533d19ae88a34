"""Fully synthetic rows, plugged-in parameters, and their combining rules."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayesglm
from bayesglm import DataError, DataWarning, mi

FULL = "fully_synthetic"


def linear(rng, rows=300):
    data = pd.DataFrame({"x": rng.normal(size=rows), "g": rng.integers(2, size=rows)})
    return data.assign(y=1 + data.x + data.g + rng.normal(size=rows), idle=rng.normal(size=rows))


def mean_of(name):
    return lambda rows: (rows[name].mean(), rows[name].var() / len(rows))


@pytest.mark.parametrize(
    ("u", "options", "variance", "real"),
    [
        (1, {}, 4 / 3 * 9 - 1, 1),
        (1, {"size_ratio": 4}, 4 / 3 * 9 - 1, 4),
        (6, {}, 6 + 9 / 3, 6),  # Positive, but under the floor.
        (20, {"size_ratio": 0.5}, 10 + 9 / 3, 10),  # Negative.
        (1, {"size_ratio": 2, "proper": False}, 2 + 9 / 3, 2),
    ],
)
def test_the_rule_by_hand(u, options, variance, real):
    pooled = mi.combine([0.0, 3, 6], [u] * 3, design=FULL, **options)
    assert pooled.bse.item() ** 2 == pytest.approx(variance)
    assert pooled.cov_params().iloc[0, 0] == pytest.approx(variance)
    assert pooled.df.item() == pytest.approx(2 * (variance / (variance - real)) ** 2)
    assert pooled.wald("estimate").statistic == pytest.approx(9 / variance)
    assert pooled.wald("estimate").pvalue == pytest.approx(pooled.pvalues.item())


def test_a_negative_variance_warns_if_the_size_is_unknown():
    with pytest.warns(DataWarning, match="size_ratio"):
        assert mi.combine([0.0, 3, 6], [20] * 3, design=FULL).bse.item() ** 2 == pytest.approx(23)


@pytest.mark.parametrize("options", [{}, {"methods": "cart", "by": "sector"}])
def test_new_rows_have_the_types_the_blanks_and_the_rules(firms, options):
    data = firms.assign(x=firms.x.mask(firms.kind == "sole"), year=2001, empty=np.nan)
    rules = ["first <= last <= 2001", "pay blank if staff == 0"]
    sets = mi.synthesize(data, "kind", full=True, size=700, rules=rules, m=2, seed=0, **options)
    drawn = sets[0]
    assert sets.design == FULL and drawn.index.equals(pd.RangeIndex(700))
    assert drawn.dtypes.equals(data.dtypes) and sets.models.index[0] == "kind"
    assert (drawn["first"] <= drawn["last"]).all() and drawn.pay.isna().equals(drawn.staff == 0)
    assert (drawn.x.isna() == (drawn.kind == "sole")).mean() > 0.95
    assert (drawn.year == 2001).all() and not drawn.x.dropna().isin(data.x).any()
    assert (drawn.sector != drawn.sector.shift()).mean() > 0.5
    assert mi.utility(sets, data).pmse_ratio < 3


def test_groups_keep_their_own_slopes_and_vary_in_size():
    data = linear(np.random.default_rng(0), 600)
    data["y"] -= 2 * data.x * data.g
    sets = mi.synthesize(data, full=True, by="g", seed=0)
    assert mi.pool(sets, "y ~ x*g").params["x:g"] == pytest.approx(-2, abs=0.3)
    assert len({own.g.sum() for own in sets}) > 1
    with ThreadPoolExecutor(2) as executor:
        assert mi.synthesize(data, full=True, by="g", seed=0, executor=executor)[4].equals(sets[4])


def test_the_rule_survives_release_and_saving(tmp_path):
    data = linear(np.random.default_rng(0))
    sets = mi.synthesize(data, full=True, size=900, proper=False, seed=0)
    sets.release().save(tmp_path / "sets")
    pooled = mi.pool(mi.Imputations(bayesglm.load(tmp_path / "sets"), FULL), "y ~ x")
    pooled.save(tmp_path / "pooled")
    parts = bayesglm.load(tmp_path / "pooled").variances
    np.testing.assert_allclose(parts.total, 3 * parts.complete + parts.between / 5)
    wald = mi.pool(sets, "y ~ x + g").wald("x", 0.85)
    ratio = mi.lr_test(sets, "y ~ x + g", "y ~ offset(0.85*x) + g")
    assert ratio.statistic == pytest.approx(wald.statistic, rel=0.05)


@pytest.mark.filterwarnings("ignore:Matching releases")
@pytest.mark.parametrize(
    "method", ["normal", "kde", "two_part", "pmm", "cart", "logistic", "dirichlet"]
)
def test_plugged_in_parameters_add_no_variance(method):
    """Copies of many rows from few real ones differ by little but their parameters."""
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=80) if method in ("logistic", "dirichlet") else rng.gamma(5, size=80)
    data = pd.DataFrame({"y": y * (rng.random(80) > 0.2 * (method == "two_part"))})

    def spread(proper):
        sets = mi.synthesize(
            data, full=True, size=1600, m=12, methods=method, proper=proper, seed=0
        )
        parts = mi.pool(sets, mean_of("y")).variances
        return (parts.between / parts.complete).item()

    assert spread(False) < 3 and spread(True) > 5


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda d: mi.synthesize(d), "full=True"),
        (lambda d: mi.synthesize(d, "y", size=9), "goes with full"),
        (lambda d: mi.synthesize(d, full=True, size=0), "size"),
        (lambda d: mi.synthesize(d, full=True, size=10**12), "too many"),
        (lambda d: mi.synthesize(d, full=True, rows="x > 0"), "no `rows`"),
        (lambda d: mi.synthesize(d, full=True, methods={"x": ""}), "left alone"),
        (lambda d: mi.synthesize(d, full=True, population=True), "no combining rule"),
        (lambda d: mi.synthesize(mi.Imputations([d, d]), full=True), "no combining rule"),
        (lambda d: mi.synthesize(d, full=True, rules=["g > 2"]), "of the new rows"),
        (lambda d: mi.risk(mi.Imputations([d, d], FULL), d), "replace none"),
        (lambda d: mi.Imputations([d, d], "synthetic", size_ratio=2), "goes with the design"),
        (lambda d: mi.Imputations([d, d], proper=False), "no combining rule"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(DataError, match=message):
        call(linear(np.random.default_rng(0), 60))


def error_rates(runs, **options):
    """The least coverage, the width over the real data's, and the sizes of two tests."""
    hits, widths, rejections = [], [], []
    for seed in range(runs):
        data = linear(np.random.default_rng(seed))
        sets = mi.synthesize(data, seed=seed, **options)
        pooled = mi.pool(sets, "y ~ x + g + idle")
        limits, truth = pooled.conf_int(), np.array([1, 1, 1, 0])
        hits.append((limits[0] < truth) & (truth < limits[1]))
        widths.append((limits[1] - limits[0])["x"] / (2 * 1.96 / len(data) ** 0.5))
        ratio = mi.lr_test(sets, "I(y - x) ~ x + g + idle", "I(y - x) ~ g")
        rejections.append([pooled.wald(["x", "idle"], [1, 0]).pvalue < 0.05, ratio.pvalue < 0.05])
    return np.mean(hits, axis=0).min(), np.mean(widths), *np.mean(rejections, axis=0)


@pytest.mark.calibration
@pytest.mark.filterwarnings("ignore:The likelihood ratios imply")
@pytest.mark.parametrize(
    "options",
    [
        *({"full": True, "size": k, "proper": p} for k in (100, 300, 1500) for p in (True, False)),
        {"full": True, "methods": "cart"},
        {"columns": ["x", "y"], "proper": False},
    ],
)
def test_intervals_cover(options):
    coverage, width, wald, ratio = found = error_rates(runs := 300, **options)
    print(options, np.round(found, 3))
    allowed = 0.05 + 3 * (0.95 * 0.05 / runs) ** 0.5
    assert max(1 - coverage, wald, ratio) < allowed and width < 2.5
