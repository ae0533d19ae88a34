"""`impute(by=)`."""

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, mi


def arms(rng, rows=400):
    """Slopes of 1 and −1, with blanks in the predictor and the response."""
    data = pd.DataFrame({"arm": rng.choice(["a", "b"], rows), "x": rng.normal(size=rows)})
    data["y"] = np.where(data.arm == "a", data.x, -data.x) + rng.normal(size=rows)
    which = rng.random(rows)
    return data.assign(x=data.x.mask(which < 0.2), y=data.y.mask(which > 0.7))


@pytest.mark.parametrize("method", [None, "pmm", "cart"])
def test_groups_keep_their_own_slopes(method):
    data = arms(np.random.default_rng(0))
    sets = mi.impute(data, by="arm", methods=method, m=3, iterations=4, seed=0)
    assert mi.pool(sets, "y ~ x*arm").params.iloc[-1] == pytest.approx(-2, abs=0.4)
    assert set(sets.models.by) == {"arm"} and sets[0].where(data.notna()).equals(data)


def test_a_small_group_borrows_from_the_one_around_it():
    rng = np.random.default_rng(0)
    data = arms(rng).assign(site=np.repeat([0, 1], [370, 30]), x=rng.normal(size=400))
    sign = np.where(data.arm == "a", 1, -1)
    data["y"] = (sign * data.x + rng.normal(0, 0.1, 400)).mask(data.site == 1)
    with pytest.warns(DataWarning, match="no observed 'y'"):
        sets = mi.impute(data, by=["arm", "site"], m=10, seed=0)
    mean = np.mean([own.y for own in sets], axis=0)
    assert np.corrcoef(mean[370:], (sign * data.x)[370:])[0, 1] > 0.9


def test_groups_go_with_rules_relations_and_stages(firms):
    rng = np.random.default_rng(0)
    data = firms.assign(span=firms["last"] - firms["first"])
    names = ["first", "last", "span", "kind", "x"]
    data[names] = data[names].mask(rng.random((len(data), 5)) < 0.1)
    rules = ["pay blank if staff == 0", "-3.5 < x < 3.5"]
    sets = mi.impute(data, by="sector", rules=rules, second="x", m=1, n=1, iterations=3, seed=0)
    assert sets[0].drop(columns="pay").notna().all(axis=None)
    np.testing.assert_allclose(sets[0].span, sets[0]["last"] - sets[0]["first"])


def test_blanks_in_by_are_refused_or_are_a_group():
    data = arms(np.random.default_rng(0))
    data["arm"] = data.arm.mask(data.index < 50)
    with pytest.raises(DataError, match="both imputed and in `by`"):
        mi.impute(data, by="arm")
    [filled] = mi.impute(data, by="arm", methods={"arm": ""}, m=1, iterations=2, seed=0)
    assert filled.isna().sum().tolist() == [50, 0, 0]


@pytest.mark.calibration
def test_intervals_cover():
    truth, hits = np.array([0, 1, 0, -2]), []
    for seed in range(200):
        sets = mi.impute(arms(np.random.default_rng(seed)), by="arm", iterations=5, seed=seed)
        limits = mi.pool(sets, "y ~ x*arm").conf_int()
        hits.append((limits[0] < truth) & (truth < limits[1]))
    print(np.mean(hits, axis=0))
    assert np.mean(hits, axis=0).min() > 0.95 - 3 * (0.95 * 0.05 / len(hits)) ** 0.5
