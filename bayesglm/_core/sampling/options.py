"""The arguments that every sampling function takes."""

import itertools
from collections.abc import Iterable
from concurrent.futures import Executor
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from bayesglm import _limits
from bayesglm._errors import DataError, check_count, check_number


@dataclass(frozen=True)
class Options:
    """`draws` is None where the run may lengthen itself, from `first_draws` on.

    `entropy` fixes every random number.
    """

    draws: int | None
    warmup: int
    chains: int
    temperatures: tuple[float, ...]
    entropy: tuple[int, ...]
    seeded: bool
    progress: bool | None
    executor: Executor | None = field(default=None, repr=False)
    first_draws: int = 2_500

    @classmethod
    def read(
        cls,
        draws: Any,
        warmup: Any,
        chains: Any,
        temperatures: Any,
        seed: Any,
        progress: Any,
        executor: Any,
    ) -> "Options":
        chains = 4 if chains is None else check_count("chains", chains, 1)
        if chains > _limits.CHAINS:
            raise DataError(f"chains may be at most {_limits.CHAINS:,}.")
        if executor is not None and not hasattr(executor, "submit"):
            raise DataError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
        return cls(
            None if draws is None else check_count("draws", draws, 4),
            600 if warmup is None else check_count("warmup", warmup, 0),
            chains,
            _read_temperatures(temperatures),
            read_seed(seed),
            seed is not None,
            None if progress is None else bool(progress),
            executor,
        )

    def stream(self, *purpose: int) -> np.random.PCG64:
        """A generator of its own for each purpose, so that nothing depends on the order of use."""
        return np.random.PCG64(np.random.SeedSequence(self.entropy, spawn_key=purpose))

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "executor": None}


# The first number of a stream's purpose.
CHAIN, COEFFICIENTS, MODELS, PREDICTION, CHECK, EVIDENCE, IMPUTATION, GIVEN_TERM = range(8)


def read_seed(seed: Any) -> tuple[int, ...]:
    if seed is None:
        seed = np.random.default_rng()
    if isinstance(seed, np.random.Generator):
        return tuple(seed.integers(2**32, size=4).tolist())
    if isinstance(seed, bool) or not isinstance(seed, int | np.integer) or seed < 0:
        raise DataError(f"seed must be a non-negative int or a numpy Generator, not {seed!r}.")
    return (int(seed),)


def _read_temperatures(temperatures: Any) -> tuple[float, ...]:
    if temperatures is None:
        return (1.0,)
    if isinstance(temperatures, Iterable) and not isinstance(temperatures, str):
        given = itertools.islice(temperatures, _limits.CHAINS + 1)
        ladder = tuple(check_number("A temperature", value) for value in given)
        if len(ladder) > _limits.CHAINS:
            raise DataError(f"There may be at most {_limits.CHAINS:,} temperatures.")
        if ladder[:1] == (1,) and (np.diff(ladder) > 0).all():
            return ladder
    raise DataError(f"temperatures must rise from 1, as in (1, 2, 4, 8), not {temperatures!r}.")


def check_memory(chains: int, draws: int, bytes_per_draw: int) -> None:
    needed = chains * draws * bytes_per_draw
    if needed > _limits.DRAW_BYTES:
        runs = f"{chains} chains of " * (chains > 1)
        raise DataError(
            f"{runs}{draws:,} draws would take {needed / 1e9:,.1f} GB of memory, "
            f"and the limit is {_limits.DRAW_BYTES / 1e9:g} GB. Ask for fewer draws."
        )
