"""Many rows, many terms, two threads, and the wait before a first result."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any
from unittest import mock

import numpy as np
import statsmodels.api as sm
from harness import peak_bytes, seconds, timed
from mixed import fitter, subjects
from regression import WORKLOADS, simulate

from bayesglm import bic, datasets, glm, loglin, priors


def million_rows() -> str:
    small, data = simulate("binomial", 10**5, 30), simulate("binomial", 10**6, 30)
    design, start = sm.add_constant(data.drop(columns="y")), time.perf_counter()
    sm.Logit(data.y, design).fit(disp=False)
    peer = time.perf_counter() - start
    line = f"statsmodels' Logit {peer:.1f} s"
    for function in (glm, bic):
        run = partial(function, "y ~ .", family="binomial")
        tenth, whole = (seconds(partial(run, rows)) for rows in (small, data))
        memory = peak_bytes(partial(run, data)) / data.memory_usage().sum()
        line += f"; {function.__name__} {whole:.1f} s, {whole / peer:.1f} times that"
        line += f", {whole / tenth:.1f} times a tenth of the rows, {memory:.1f} times the data"
    return line


def many_terms() -> str:
    sparse = priors.beta_binomial(1, 1)
    taken, fit = timed(
        partial(glm, "y ~ .", simulate("gaussian", 500, 2000), model_prior=sparse), 0
    )
    return f"{taken:.1f} s, largest error of inclusion {fit.inclusion_mcse.max():.4f}"


def two_threads() -> str:
    jobs = {
        "sampling": partial(
            glm, "y ~ .", simulate("binomial", 5000, 40), family="binomial", draws=10_000
        ),
        "enumeration": partial(glm, "y ~ .", simulate("gaussian", 1000, 26)),
    }
    gains = {
        name: np.median([seconds(job, 1) / seconds(job, 2) for _ in range(5)])
        for name, job in jobs.items()
    }
    return ", ".join(f"{name} {gain:.2f} times one thread" for name, gain in gains.items())


def first_result() -> str:
    script = "import time, pandas, formulaic; t = time.time(); {}; print(time.time() - t)"
    line = ""
    for statement in ("import bayesglm", "from bayesglm import glm"):
        command = [sys.executable, "-c", script.format(statement)]
        taken = min(float(subprocess.check_output(command)) for _ in range(3))
        line += f"`{statement}` {taken:.3f} s, "
    births, crime = datasets.load("birthweight"), datasets.load("crime")
    fits = [partial(f, "low ~ .", births, family="binomial") for f in (glm, bic)]
    fits.append(partial(glm, "log(y) ~ .", crime))
    return f"{line}the slowest of three small fits {max(timed(fit, 0)[0] for fit in fits):.2f} s"


def cost_of_checks() -> str:
    """The share of a call that goes on checking the prior and the fit."""
    jobs = {
        "crime": partial(glm, "log(y) ~ .", datasets.load("crime")),
        "5,000 linear rows": partial(glm, "y ~ .", simulate("gaussian", 5000, 10)),
        "a million linear rows": partial(glm, "y ~ .", simulate("gaussian", 10**6, 10)),
        "linear_20": WORKLOADS["linear_20"].ours,
        "logistic_13": WORKLOADS["logistic_13"].ours,
        "million_rows": partial(bic, "y ~ .", simulate("binomial", 10**6, 30), family="binomial"),
        "mixed_200": fitter(subjects(200), None),
        "heart": partial(loglin, "count ~ .^2", datasets.load("heart")),
    }
    shares = {}
    for name, job in jobs.items():
        module, spent = sys.modules[job.func.__module__], []
        with mock.patch.object(module, "assess", partial(_clocked, module.assess, spent)):
            whole = [seconds(job) for _ in range(3)]
        shares[name] = f"{1000 * min(spent):,.1f} ms, {min(spent) / min(whole):.0%}"
    return "; ".join(f"{name} {share}" for name, share in shares.items())


def _clocked(function: Callable[..., Any], spent: list[float], *arguments: Any) -> Any:
    start, result = time.perf_counter(), function(*arguments)
    spent.append(time.perf_counter() - start)
    return result


def all_models() -> str:
    return f"{seconds(partial(glm, 'y ~ .', simulate('gaussian', 1000, 25))):.1f} s"


TARGETS = {job.__name__: job for job in (million_rows, many_terms, two_threads, first_result)}
OTHERS = {"linear_25": all_models, "cost_of_checks": cost_of_checks}
