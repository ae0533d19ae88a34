"""Every model average rests on the one protocol for a posterior, whose state is plain data."""

import dataclasses

import numpy as np
import pytest

from bayesglm._core.posterior.protocol import ModelPosterior
from common.calls import EXAMPLES, having

PLAIN = int | float | str | np.number | np.ndarray | np.random.BitGenerator | None
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def leaves(value):
    if dataclasses.is_dataclass(value):
        value = [getattr(value, field.name) for field in dataclasses.fields(value)]
    if isinstance(value, tuple | list):
        return [leaf for part in value for leaf in leaves(part)]
    return [value]


@pytest.mark.parametrize("call", having("inclusion"))
def test_a_posterior_is_plain_data_and_extending_it_leaves_it_alone(call):
    fit = EXAMPLES[call].run()
    summary, longer = str(fit.summary()), fit.extend(10)
    assert isinstance(longer._posterior, ModelPosterior)
    assert [leaf for leaf in leaves(longer._posterior) if not isinstance(leaf, PLAIN)] == []
    assert len(longer.draws) == len(fit.draws) + 10 * fit._options.chains
    assert str(fit.summary()) == summary
