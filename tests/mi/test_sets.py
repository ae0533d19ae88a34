"""`Imputations.release`."""

import pickle

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataWarning, mi


def test_release_unlinks_the_copies_and_keeps_the_inference(firms):
    data = firms.assign(firm_id=np.arange(400) // 2)
    sets = mi.synthesize(data, "x", seed=0)
    with pytest.warns(DataWarning, match="'firm_id' may identify"):
        sets.release()
    released = sets.release(keys="firm_id", seed=0)
    assert not released[0]["first"].equals(released[1]["first"])
    for own, before in zip(released, sets, strict=True):
        assert own.index.equals(pd.RangeIndex(400))
        joined = own.merge(before, on="x")
        assert len(joined) == 400 and (joined.staff_x == joined.staff_y).all()
        assert (joined.groupby("firm_id_x").firm_id_y.nunique() == 1).all()
        assert abs(joined.firm_id_x.corr(joined.firm_id_y)) < 0.3
    np.testing.assert_allclose(*(mi.pool(own, "x ~ staff").bse for own in (sets, released)))
    assert released.models.equals(sets.models)
    assert data.x.to_numpy()[:1].tobytes() not in pickle.dumps(released)
