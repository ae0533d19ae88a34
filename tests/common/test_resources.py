"""No method is loaded before its use, outlives Ctrl-C, or allocates more than its limits allow."""

import subprocess
import sys

import pytest

from common import interrupts
from common.calls import PUBLIC, takes
from common.paths import ROOT


def test_families_load_on_first_use():
    script = (
        "import sys, bayesglm; assert 'scipy' not in sys.modules; bayesglm.glm; "
        "slow = {'matplotlib', 'networkx', 'statsmodels', 'bayesglm.mi', "
        "'bayesglm._methods.loglinear'}; "
        "assert not slow & set(sys.modules); from bayesglm import *; mi.pool, priors.normal"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize("name", [name for name in PUBLIC if takes(PUBLIC[name], "progress")])
def test_every_long_run_has_a_case_to_interrupt(name):
    assert name in [case.split()[0] for case in interrupts.CASES], (
        f"Add a very long run of {name}() to CASES in tests/common/interrupts.py, under its name."
    )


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
