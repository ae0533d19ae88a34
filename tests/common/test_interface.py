"""An argument or a member of the same name means the same in every public function."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError
from common.calls import EXAMPLES, PUBLIC, figures, having, taking

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def random_part(result):
    return result.draws.to_numpy() if hasattr(result, "draws") else figures(result)


@pytest.mark.parametrize("name", PUBLIC)
def test_every_public_function_has_an_example_call(name):
    assert PUBLIC[name] in [example.function for example in EXAMPLES.values()], (
        f"The common checks cannot call {name}(). Add an entry to EXAMPLES in "
        f'tests/common/calls.py, such as "{name}": Example({name}, "{{y}} ~ {{x}}", **BRIEF).'
    )


@pytest.mark.parametrize("call", EXAMPLES)
def test_a_result_has_the_members_that_its_declared_type_has(call):
    """The checks of members go by the declared type, so a vague one would escape them."""
    result = EXAMPLES[call].run()
    for member in ("plot", "summary", "to_arviz", "extend"):
        assert hasattr(result, member) == (call in having(member)), member


@pytest.mark.parametrize("call", taking("seed"))
def test_a_seed_or_a_generator_fixes_the_result(call):
    for seed in (lambda: 3, lambda: np.random.default_rng(3)):
        first, second = (random_part(EXAMPLES[call].run(seed=seed())) for _ in range(2))
        np.testing.assert_array_equal(first, second)


@pytest.mark.parametrize("call", taking("seed"))
@pytest.mark.parametrize("seed", [-1, 1.5, "one"])
def test_a_bad_seed_is_refused(call, seed):
    with pytest.raises(DataError, match="seed"):
        EXAMPLES[call].run(seed=seed)


@pytest.mark.parametrize("call", taking("executor"))
def test_an_executor_changes_nothing(call):
    with ThreadPoolExecutor(1) as thread:
        found = random_part(EXAMPLES[call].run(seed=3, executor=thread))
    np.testing.assert_array_equal(found, random_part(EXAMPLES[call].run(seed=3)))


@pytest.mark.parametrize("call", taking("executor"))
def test_a_number_is_no_executor(call):
    with pytest.raises(DataError, match="executor"):
        EXAMPLES[call].run(executor=2)


@pytest.mark.parametrize("call", taking("family"))
def test_an_unknown_family_is_refused_with_the_known_ones(call):
    with pytest.raises(DataError, match=r"family.*poisson"):
        EXAMPLES[call].run(family="tweedie")


@pytest.mark.parametrize("call", having("extend"))
def test_an_extension_keeps_the_draws_and_leaves_the_first_result_alone(call):
    fit = EXAMPLES[call].run()
    before, (chains, draws) = fit.draws.copy(), fit.draws.index.levshape
    longer = fit.extend(10).draws
    assert longer.index.levshape == (chains, draws + 10)
    np.testing.assert_array_equal(longer.loc[before.index], before)
    pd.testing.assert_frame_equal(fit.draws, before)
