"""A task on its way to a worker. The data that tasks have in common travel to each worker once.

An executor cannot address one worker, so a task first goes without them. A worker that lacks
them says so, and the task goes again with them. Nothing depends on which worker runs it.
"""

import os
import socket
import threading
import time
import uuid
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from bayesglm._core.kernels.stopping import Switch
from bayesglm._core.sampling.blas import ONE_THREAD

# A worker cannot be told that a run is over, so it drops data that no task has used for this long.
_IDLE_SECONDS = 10.0
_held: dict[str, tuple[Any, float]] = {}


class CommonDataWanted(NamedTuple):
    """A worker's answer when it does not hold the common data."""

    worker: tuple[str, int]


@dataclass(frozen=True)
class ShippedTask:
    """`common` is one of the task's arguments, or None. It is left out unless `loaded`."""

    task: Callable[[], Any]
    common: Any
    token: str
    loaded: bool = False
    switch: Switch = field(default_factory=Switch)
    # Dask takes equal tasks for one, and would answer a second try from the first.
    serial: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __call__(self) -> Any:
        with ONE_THREAD:
            return self.switch.run(self.task)

    def __reduce__(self) -> tuple[Any, ...]:
        task = self.task
        if self.common is None or not isinstance(task, partial):
            return _arrive, (task, self.serial)
        place = next(at for at, argument in enumerate(task.args) if argument is self.common)
        others = task.args[:place], task.args[place + 1 :]
        load = self.common if self.loaded else None
        resumed = partial(_resume, task.func, *others, self.token, load)
        return _arrive, (resumed, self.serial)


def _arrive(task: Callable[[], Any], serial: str) -> ShippedTask:
    return ShippedTask(task, None, "", serial=serial)


def _resume(
    function: Callable[..., Any], before: tuple[Any], after: tuple[Any], token: str, load: Any
) -> Any:
    common, _ = held = _held.get(token, (load, None))
    if common is None:
        return CommonDataWanted((socket.gethostname(), os.getpid()))
    _held[token] = common, float("inf")
    if held[1] is None:
        threading.Thread(target=_drop_when_idle, args=[token], daemon=True).start()
    try:
        return function(*before, common, *after)
    finally:
        if token in _held:
            _held[token] = common, time.monotonic()


def _drop_when_idle(token: str) -> None:
    while _held.get(token, (None, -float("inf")))[1] + _IDLE_SECONDS > time.monotonic():
        time.sleep(_IDLE_SECONDS / 4)
    _held.pop(token, None)
