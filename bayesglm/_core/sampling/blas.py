"""Holds BLAS to one thread while tasks run.

Its threads would compete with ours, and its rounding depends on their number. The limit belongs to
the process in some builds, and to the calling thread in those that use OpenMP.
"""

import os
import threading
from functools import cache

from threadpoolctl import LibController, ThreadpoolController

Limits = list[tuple[LibController, int]]


@cache
def _libraries() -> list[LibController]:
    import scipy.linalg  # noqa: F401  (SciPy has a BLAS of its own, which must be loaded to be found.)

    return ThreadpoolController().select(user_api="blas").lib_controllers


@cache
def _is_process_wide(library: LibController) -> bool:
    """Whether another thread's limit of 1 shows in this one, whose own limit must be higher."""
    own = library.get_num_threads()
    other = threading.Thread(target=library.set_num_threads, args=[1])
    other.start()
    other.join()
    return bool(library.get_num_threads() != own)


class _OneThread:
    """Each thread sets the limit and restores its own. The last one out restores the process's."""

    def __init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        self.lock, self.local, self.users = threading.Lock(), threading.local(), 0
        self.shared: Limits = []

    def __enter__(self) -> None:
        with self.lock:
            found = [(library, library.get_num_threads()) for library in _libraries()]
            unlimited = [pair for pair in found if pair[1] != 1]
            shared = [pair for pair in unlimited if _is_process_wide(pair[0])]
            self.shared = self.shared + shared
            own = [pair for pair in unlimited if pair not in shared]
            vars(self.local).setdefault("entries", []).append(own)
            # Even if it reads 1: an old threadpoolctl reads the process's limit, not the thread's.
            for library, _ in found:
                library.set_num_threads(1)
            self.users += 1

    def __exit__(self, *_: object) -> None:
        with self.lock:
            self.users -= 1
            restored: Limits = self.local.entries.pop()
            if not self.users:
                restored, self.shared = restored + self.shared, []
            for library, threads in restored:
                library.set_num_threads(threads)


ONE_THREAD = _OneThread()
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=ONE_THREAD.reset)
