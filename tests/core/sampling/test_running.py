"""Tempering, progress and interrupts."""

import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

from bayesglm import ConvergenceWarning, bic, glm, priors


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
