"""Threads, processes and a Dask cluster give one answer, or a clear error."""

import multiprocessing
import os
import pickle
import threading
import time
import types
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest
import threadpoolctl
from distributed import Client, LocalCluster

from bayesglm import bic, datasets, glm, loglin, mi, priors
from bayesglm._core.sampling import blas
from bayesglm._core.sampling import tasks as shipping
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.workers import Workers
from common.calibration import slow


@pytest.fixture(scope="module")
def processes():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        yield pool


@pytest.mark.parametrize(
    ("function", "options"),
    [
        slow(glm, {"family": "binomial", "prior": priors.hyper_g(), "temperatures": (1, 2)}),
        slow(glm, {"method": "mcmc", "prior": priors.zellner_siow()}),
        (glm, {}),
        (bic, {"family": "binomial", "method": "mcmc"}),
        (bic, {"family": "binomial"}),
    ],
)
@pytest.mark.filterwarnings("ignore::bayesglm.FitWarning")
def test_a_seed_fixes_the_result_on_any_workers(births, processes, function, options):
    def run(seed, executor=None):
        return function("low ~ .", births, draws=1500, seed=seed, executor=executor, **options)

    expected = run(3).draws
    with ThreadPoolExecutor(1) as thread:
        pd.testing.assert_frame_equal(run(3, thread).draws, expected, check_exact=True)
    remote = pickle.loads(pickle.dumps(run(3, processes)))
    pd.testing.assert_frame_equal(remote.draws, expected, check_exact=True)
    assert not run(4).draws.equals(expected)
    assert run(np.random.default_rng(0)).draws.equals(run(np.random.default_rng(0)).draws)


class OverBuffers(ThreadPoolExecutor):
    """Sends arrays as clusters do: out of band, in buffers that are read-only and misaligned."""

    def submit(self, task):
        buffers = []
        message = pickle.dumps(task, 5, buffer_callback=buffers.append)
        received = [memoryview(b" " + buffer.raw().tobytes())[1:] for buffer in buffers]
        return super().submit(pickle.loads(message, buffers=received))


@pytest.mark.parametrize("function", [bic, glm])
def test_tasks_survive_a_clusters_buffers(births, function):
    options = {"family": "binomial", "method": "mcmc", "draws": 1000, "seed": 0}
    with OverBuffers(1) as executor:
        fit = function("low ~ .", births, executor=executor, **options)
    pd.testing.assert_series_equal(
        fit.acceptance, function("low ~ .", births, **options).acceptance
    )


@pytest.fixture(scope="module")
def cluster():
    settings = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as own, Client(own) as client:
        yield client.get_executor()


def many_rows(rows=20_000, terms=5):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(rows, terms))).add_prefix("x")
    return data.assign(y=rng.logistic(data.x0 + data.x1 / 25) > 0)


def chains(executor):
    return glm("y ~ .", many_rows(), family="binomial", seed=0, executor=executor).draws


def slices(executor):
    return bic("y ~ .", many_rows(terms=9), family="binomial", executor=executor).models


def table(executor):
    counts = datasets.load("hypertension")
    return loglin("count ~ .^2", counts, draws=1000, seed=0, executor=executor).draws


def groups(executor):
    data = many_rows(4000).assign(g=np.arange(4000) % 40)
    return pd.concat(mi.synthesize(data, ["x0", "y"], m=2, by="g", seed=0, executor=executor))


def imputations(executor):
    return pd.concat(mi.impute(datasets.load("nhanes"), m=3, seed=0, executor=executor))


@pytest.mark.parametrize("job", [chains, slices, slow(table), groups, slow(imputations)])
def test_threads_processes_and_dask_agree(processes, cluster, job):
    expected = job(None)
    for executor in (processes, cluster):
        pd.testing.assert_frame_equal(job(executor), expected, check_exact=True)


class Watching:
    """Records the size of each message, and lets the nth task kill its worker once."""

    def __init__(self, executor, fatal=None, mark=None):
        self.executor, self.fatal, self.mark, self.sizes = executor, fatal, mark, []

    def submit(self, task):
        self.sizes.append(len(pickle.dumps(task)))
        fatal = len(self.sizes) == self.fatal
        return self.executor.submit(partial(die_once, self.mark, task) if fatal else task)


def die_once(mark, task):
    if not mark.exists():
        mark.touch()
        os._exit(1)
    return task()


def test_the_data_go_to_a_worker_once():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        chains(watching := Watching(pool))
    sizes = np.array(watching.sizes)
    assert len(sizes) > 20
    assert (sizes > many_rows().memory_usage().sum() / 2).sum() == 1


def test_a_dead_process_is_a_clear_error(tmp_path):
    with (
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
        pytest.raises(BrokenExecutor, match="A worker died"),
    ):
        chains(Watching(pool, 15, tmp_path / "died"))


def test_dask_replaces_a_dead_worker(cluster, tmp_path):
    found = chains(Watching(cluster, 15, tmp_path / "died"))
    assert (tmp_path / "died").exists()
    pd.testing.assert_frame_equal(found, chains(None), check_exact=True)


def test_a_worker_drops_idle_data(monkeypatch):
    monkeypatch.setattr(shipping, "_IDLE_SECONDS", 0.05)
    common = [1, 2]
    bare, loaded = (
        pickle.loads(
            pickle.dumps(shipping.ShippedTask(partial(sum, common), common, "token", load))
        )
        for load in (False, True)
    )
    assert isinstance(bare(), shipping.CommonDataWanted)
    assert loaded() == 3
    for _ in range(1000):
        if "token" in shipping._held:
            time.sleep(0.01)
    assert isinstance(bare(), shipping.CommonDataWanted)


def blas_threads():
    return {
        pool["num_threads"]
        for pool in threadpoolctl.threadpool_info()
        if pool["user_api"] == "blas"
    }


def test_blas_has_one_thread_in_tasks_and_gets_its_own_back(processes):
    with threadpoolctl.threadpool_limits(2, "blas"):
        before, seen = blas_threads(), []
        for executor in (None, processes):
            with Workers(Options.read(*[None] * 6, executor), "tasks") as workers:
                workers.in_order([blas_threads], seen.append)
        assert seen == [{1}, {1}] or not before
        assert blas_threads() == before


class Library:
    """A BLAS of four threads, whose limit is kept in `store`."""

    def __init__(self, store):
        self.store = store

    def get_num_threads(self):
        return getattr(self.store, "threads", 4)

    def set_num_threads(self, threads):
        self.store.threads = threads


@pytest.mark.parametrize("store", [threading.local, types.SimpleNamespace])
def test_the_limit_on_blas_may_belong_to_the_thread_or_to_the_process(store, monkeypatch):
    library, seen = Library(store()), []
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    with ThreadPoolExecutor(1) as threads:
        for executor in (None, threads):
            with Workers(Options.read(*[None] * 6, executor), "tasks") as workers:
                workers.in_order([library.get_num_threads] * 3, seen.append)
                seen.append(library.get_num_threads())
        assert seen == [1] * 8
        assert library.get_num_threads() == threads.submit(library.get_num_threads).result() == 4
        # The first thread to enter leaves while another is still inside.
        with blas.ONE_THREAD:
            threads.submit(blas.ONE_THREAD.__enter__).result()
        assert threads.submit(library.get_num_threads).result() == 1
        threads.submit(blas.ONE_THREAD.__exit__).result()
        assert library.get_num_threads() == threads.submit(library.get_num_threads).result() == 4
