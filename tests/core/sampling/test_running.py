"""Tempering, instruction sets, imports, progress and interrupts."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayesglm import ConvergenceWarning, bic, glm, priors
from bayesglm._core.kernels import vector
from common import interrupts
from common.paths import ROOT


@pytest.mark.calibration
@pytest.mark.parametrize("function", [bic, glm])
def test_tempering_crosses_between_modes(function):
    """Two disjoint sets of five columns have the same sum, and no part of either is of much use."""
    rng = np.random.default_rng(0)
    cause, parts = rng.normal(size=(60, 1)), rng.normal(size=(2, 60, 5))
    x = np.hstack(parts - parts.mean(axis=2, keepdims=True) + cause / 5)
    x += 0.01 * rng.normal(size=x.shape)
    y = cause[:, 0] + 0.3 * rng.normal(size=60)
    data = pd.DataFrame(x).add_prefix("x").assign(y=y)
    if function is bic:
        options = {"model_prior": priors.bernoulli(1e-5)}
    else:
        data["y"] = rng.poisson(4 * np.exp(0.6 * cause[:, 0]))
        options = {"family": "poisson", "prior": priors.unit_information(1e6)}
    modes = [" + ".join(data.columns[first : first + 5]) for first in (0, 5)]
    odds = function("y ~ .", data, models=modes, seed=0, **options).bayes_factor(*modes)
    assert 0.1 < odds < 10
    options |= {"method": "mcmc", "seed": 0, "chains": 8}
    with pytest.warns(ConvergenceWarning, match="temperatures"):
        function("y ~ .", data, draws=2000, **options)
    fit = function("y ~ .", data, temperatures=(1, 2, 4, 8, 16), draws=10_000, **options)
    # Neither of these terms is in any likely model but its own mode.
    found, errors = fit.inclusion[["x0", "x5"]], fit.inclusion_mcse[["x0", "x5"]]
    assert found.sum() > 0.5
    assert abs(found @ [1, -odds]) <= 4 * (errors @ [1, odds])


@pytest.mark.parametrize("family", ["binomial", "poisson", "negative_binomial"])
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_instruction_sets_agree(frame, family):
    formula = "event ~ x1 + f" if family == "binomial" else "wide ~ x1 + f"
    wide = bic(formula, frame, family=family)
    vector.allow_wide(False)
    try:
        baseline = bic(formula, frame, family=family)
    finally:
        vector.allow_wide(True)
    pd.testing.assert_frame_equal(baseline.models, wide.models, rtol=1e-8)
    assert np.float64(1e-320) * 2 > 0


def test_every_loop_agrees_across_instruction_sets():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(1503, 7))).add_prefix("x")
    data["y"] = rng.logistic(data.x0 / 2) > 0

    def results():
        fits = [glm("y ~ .", data), bic("y ~ .", data, family="binomial")]
        fits.append(glm("y ~ .", data, family="binomial", draws=600, seed=0))
        return np.concatenate([np.r_[fit.inclusion, fit.params, fit.bse] for fit in fits])

    wide = results()
    assert not vector.allow_wide(False)
    try:
        baseline = results()
    finally:
        vector.allow_wide(True)
    np.testing.assert_allclose(baseline, wide, rtol=1e-7, atol=1e-12)


def test_families_load_on_first_use():
    script = (
        "import sys, bayesglm; assert 'scipy' not in sys.modules; bayesglm.glm; "
        "slow = {'matplotlib', 'networkx', 'statsmodels', 'bayesglm.mi', "
        "'bayesglm._methods.loglinear'}; "
        "assert not slow & set(sys.modules); from bayesglm import *; mi.pool, priors.normal"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_progress(births, capsys):
    glm("low ~ .", births, family="binomial", draws=1000, warmup=500, seed=0, progress=True)
    assert "6000/6000" in capsys.readouterr().err
    bic("low ~ .", births, progress=True)
    assert "256/256" in capsys.readouterr().err
    bic("low ~ .", births)
    assert not capsys.readouterr().err


_LONG_RUN = """
import signal, numpy as np, pandas as pd, bayesglm
signal.signal(signal.SIGINT, signal.default_int_handler)
data = pd.DataFrame(np.random.default_rng(0).normal(size=(50_000, 23))).add_prefix("x")
bayesglm.{call}
"""


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one process")
@pytest.mark.parametrize(
    "call",
    [
        "glm('x0 > 0 ~ .', data, family='binomial', link='probit', draws=10**6, progress=True)",
        "bic('x0 > 0 ~ .', data, family='binomial', method='enumeration', progress=True)",
    ],
)
def test_ctrl_c_ends_a_run_that_would_take_hours(call):
    command = [sys.executable, "-c", _LONG_RUN.format(call=call)]
    with subprocess.Popen(command, stderr=subprocess.PIPE) as child:
        try:
            assert b"%" in child.stderr.read(8)
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=30)[1]
        finally:
            child.kill()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send SIGINT to one thread")
@pytest.mark.parametrize("name", interrupts.CASES)
def test_ctrl_c_stops_every_sampler_and_its_threads(name):
    assert interrupts.interrupt(name, 0.3)


@pytest.mark.skipif(sys.platform != "linux", reason="The cap on memory is Linux's")
def test_every_limit_refuses_before_it_allocates():
    script = ROOT / "tests" / "common" / "refusals.py"
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "allocate" not in done.stdout
