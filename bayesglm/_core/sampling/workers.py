"""Short picklable tasks on threads or an executor, with a progress bar and prompt interrupts."""

import itertools
import os
import sys
import time
import uuid
import warnings
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, Future, ThreadPoolExecutor
from queue import Empty, SimpleQueue
from typing import Any, TypeVar

from bayesglm._core.kernels.stopping import Switch
from bayesglm._core.sampling.blas import ONE_THREAD
from bayesglm._core.sampling.options import Options
from bayesglm._core.sampling.tasks import CommonDataWanted, ShippedTask

Result = TypeVar("Result")
Task = Callable[[], Result]

# Tasks are cut by estimated cost, never by the clock, so that a seed fixes the result.
TASK_SECONDS = 0.1
_IN_FLIGHT = 64
_QUIET_SECONDS = 2


class Workers:
    """A context in which tasks run. The calling thread only waits, so Ctrl-C reaches it at once."""

    def __init__(
        self,
        options: Options,
        unit: str | None,
        total: int = 0,
        parallel: bool = True,
        common: Any = None,
    ) -> None:
        """Work with no `unit` to count it in is done on local threads, with no bar.

        Work that is mostly Python is not `parallel`: local threads would only contend for the GIL.
        Tasks are partials with `common` among their arguments, if it is given.
        """
        self.common, self.token, self.switch = common, uuid.uuid4().hex, Switch()
        self.borrowed = options.executor if unit else None
        self.executor: Executor = self.borrowed or ThreadPoolExecutor(_cores() if parallel else 1)
        self.unit, self.total, self.done = unit, total, 0
        self.bar: Any = None
        wanted = _interactive() if options.progress is None else options.progress
        delay = 0 if options.progress else _QUIET_SECONDS
        self.show_from = time.monotonic() + delay if wanted and unit else float("inf")

    def __enter__(self) -> "Workers":
        ONE_THREAD.__enter__()
        return self

    def __exit__(self, *_: object) -> None:
        self.switch.stop()
        ONE_THREAD.__exit__()
        if self.borrowed is None:
            self.executor.shutdown(wait=False, cancel_futures=True)
        if self.bar is not None:
            self.bar.close()

    def run(
        self, tasks: Iterable[Task[Result]], receive: Callable[[int, Result], Task[Result] | None]
    ) -> None:
        """Hand each task's number and result to `receive`, which may return a task to follow it."""
        waiting = enumerate(tasks)
        # A task's number, the task, and the worker for whose sake it carries the common data.
        pending: dict[Future[Any], tuple[int, Task[Result], CommonDataWanted | None]] = {}
        parked: dict[CommonDataWanted, list[tuple[int, Task[Result]]]] = {}
        # Not futures.wait: Ctrl-C can leave it holding locks that the workers then wait on forever.
        finished: SimpleQueue[Future[Any]] = SimpleQueue()

        def send(number: int, task: Task[Result], lacking: CommonDataWanted | None = None) -> None:
            future = self._submit(task, lacking is not None)
            pending[future] = number, task, lacking
            future.add_done_callback(finished.put)

        try:
            while True:
                room = _IN_FLIGHT - len(pending) - sum(map(len, parked.values()))
                for numbered in itertools.islice(waiting, room):
                    send(*numbered)
                self._show()
                if not pending:
                    return
                try:
                    future = finished.get(timeout=0.1)
                except Empty:
                    continue
                (number, task, supplied), result = pending.pop(future), future.result()
                for numbered in parked.pop(supplied) if supplied else []:
                    send(*numbered)
                if not isinstance(result, CommonDataWanted):
                    if following := receive(number, result):
                        send(number, following)
                elif result in parked:
                    parked[result].append((number, task))
                else:
                    parked[result] = []
                    send(number, task, result)
        except BrokenExecutor as error:
            pending.clear()  # The executor is failing them, which a cancellation would disturb.
            error.add_note(
                "A worker died, perhaps for lack of memory, so there is no result. "
                "Call again with a new executor."
            )
            raise
        finally:
            for future in pending:
                future.cancel()

    def in_order(self, tasks: Iterable[Task[Result]], receive: Callable[[Result], None]) -> None:
        """Hand over results in the tasks' order, whichever finishes first."""
        early: dict[int, Result] = {}
        turn = 0

        def queue(number: int, result: Result) -> None:
            nonlocal turn
            early[number] = result
            while turn in early:
                receive(early.pop(turn))
                turn += 1

        self.run(tasks, queue)

    def _submit(self, task: Task[Any], loaded: bool) -> Future[Any]:
        shipped = ShippedTask(task, self.common, self.token, loaded, self.switch)
        if not loaded:
            return self.executor.submit(shipped)
        with warnings.catch_warnings():
            # Dask advises sending large data once, which is what this does.
            warnings.filterwarnings("ignore", "Sending large graph")
            return self.executor.submit(shipped)

    def _show(self) -> None:
        if self.bar is None and time.monotonic() >= self.show_from:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # tqdm complains of a notebook without widgets.
                from tqdm.auto import tqdm
            self.bar = tqdm(total=self.total, initial=self.done, unit=f" {self.unit}")
        if self.bar is not None:
            self.bar.total = max(self.total, self.done)
            self.bar.update(self.done - self.bar.n)


def interruptibly(options: Options, tasks: Iterable[Task[Result]]) -> list[Result]:
    """The results of tasks that are too small to send away, yet may take a while."""
    results: list[Result] = []
    with Workers(options, None) as workers:
        workers.in_order(tasks, results.append)
    return results


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _interactive() -> bool:
    return "ipykernel" in sys.modules or bool(getattr(sys.stderr, "isatty", bool)())
