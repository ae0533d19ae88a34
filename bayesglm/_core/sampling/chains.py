"""Markov chains as a relay of short tasks, each of which returns its chain's state."""

import copy
import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Protocol

import numpy as np

from bayesglm import _limits
from bayesglm._core.kernels.chain import Replica, run_chain
from bayesglm._core.kernels.walk import move_names
from bayesglm._core.sampling.diagnostics import Diagnostics, diagnose
from bayesglm._core.sampling.options import CHAIN, Options, check_memory
from bayesglm._core.sampling.workers import TASK_SECONDS, Task, Workers

MOST_DRAWS = 25_000
TARGET_MCSE = 0.004
TARGET_ESS = 2_500
# Past this estimated work, a run settles for errors this many times the target.
_PATIENT_SECONDS = 15
_RELAXED = 2
_WARMUP_STAGES = 3


@dataclass
class ChainState:
    """One chain. `models` and `values` have a row for each temperature, coldest first.

    `counts` has the tries and the acceptances of each of the `moves`. The last `bulky` values are
    too many to keep at every draw, and are kept at every `stride`-th.
    """

    bit_generator: np.random.BitGenerator
    heats: list[float]
    models: np.ndarray
    values: np.ndarray
    tuning: Any
    moves: tuple[str, ...] = move_names()
    counts: np.ndarray = field(default_factory=lambda: np.zeros((len(move_names()), 2)))
    position: int = 0
    recent: list[np.ndarray] = field(default_factory=list)
    bulky: int = 0
    stride: int = 1

    def acceptance(self, move: str) -> float:
        tried, accepted = self.counts[self.moves.index(move)]
        return float(accepted / max(tried, 1))

    def failures(self, move: str) -> float:
        """Their share, which is taken to be one until some tries say otherwise."""
        tried, accepted = self.counts[self.moves.index(move)]
        return float((tried - accepted + 1) / (tried + 1))


class Sampler(Protocol):
    """What a method supplies to be sampled. It must pickle, and is shared between threads."""

    # A task makes a multiple of this many draws.
    batch: ClassVar[int] = 1

    @property
    def parallel(self) -> bool:
        """Whether it spends enough of its time in kernels, free of the GIL, for threads to pay."""
        return True

    def start(
        self, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
    ) -> ChainState:
        """The first state of the chain with this number. A heat is one over a temperature."""

    def replicas(self, state: ChainState) -> Sequence[Replica]:
        """Kernels that go on from the state, and count their moves in it."""

    def advance(self, state: ChainState, count: int) -> tuple[np.ndarray, np.ndarray, Any]:
        """Move the state on. Returns each draw's model, values and any conditional inclusion."""
        models, values, conditional, state.models, state.values = run_chain(
            self.replicas(state), count, state.bit_generator
        )
        return models, values, conditional

    def adapt(self, state: ChainState, values: np.ndarray, final: bool) -> None:
        """Change `state.tuning` after a stage of the warm-up, whose values are given."""

    def seconds_per_draw(self, state: ChainState) -> float:
        """A rough cost at one temperature."""

    def bytes_per_draw(self) -> int:
        """The memory that a kept draw takes, so that a run can be refused before it starts."""

    def watched(self, values: np.ndarray) -> np.ndarray:
        """The continuous quantities among the values that must mix."""


Block = tuple[np.ndarray, np.ndarray, np.ndarray | None, np.ndarray]


@dataclass(frozen=True)
class Run:
    """Draws shaped (chain, draw, ...). `lengths` are the draws that each call added.

    `bulk` has the states' bulky values, for the draws `[:, ::stride]`.
    """

    sampler: Sampler
    states: list[ChainState]
    models: np.ndarray
    values: np.ndarray
    conditional: np.ndarray | None
    bulk: np.ndarray
    lengths: tuple[int, ...]

    @property
    def stride(self) -> int:
        return self.states[0].stride

    @cached_property
    def inclusion(self) -> Diagnostics:
        """Rao-Blackwellised where the sampler knows the conditional probabilities."""
        return diagnose(self.models if self.conditional is None else self.conditional)

    @cached_property
    def mixing(self) -> Diagnostics:
        return diagnose(self.sampler.watched(self.values))

    @property
    def acceptance(self) -> dict[str, float]:
        counts = np.sum([state.counts for state in self.states], axis=0)
        by_move = zip(self.states[0].moves, counts, strict=True)
        return {move: accepted / tried for move, (tried, accepted) in by_move if tried}

    def draws_wanted(self, ess: float) -> float:
        """The length of chain that would reach the default accuracy."""
        by_error = (self.inclusion.mcse.max(initial=0) / TARGET_MCSE) ** 2
        by_size = ess / max(self.mixing.ess.min(initial=math.inf), 1)
        wanted = sum(self.lengths) * max(by_error, by_size)
        cost = sum(self.sampler.seconds_per_draw(s) * len(s.heats) for s in self.states)
        return max(min(wanted, _PATIENT_SECONDS / cost), wanted / _RELAXED**2)


def sample(sampler: Sampler, options: Options, ess: float = TARGET_ESS) -> Run:
    """Warm up and draw. Without `draws`, go on to the default accuracy or the most draws."""
    most = min(MOST_DRAWS, _limits.DRAW_BYTES // 2 // (options.chains * sampler.bytes_per_draw()))
    draws = options.draws or max(4, min(options.first_draws, most))
    check_memory(options.chains, draws, sampler.bytes_per_draw())
    with Workers(
        options, "draws", options.chains * options.warmup, sampler.parallel, sampler
    ) as workers:
        run = _lengthen(sampler, None, draws, options, workers)
        while options.draws is None and draws < most and (wanted := run.draws_wanted(ess)) > draws:
            more = min(500 * math.ceil((1.1 * wanted - draws) / 500), 3 * draws, most - draws)
            run, draws = _lengthen(sampler, run, more, options, workers), draws + more
    return replace(run, lengths=(draws,))


def extend(run: Run, draws: int, options: Options) -> Run:
    check_memory(options.chains, sum(run.lengths) + draws, run.sampler.bytes_per_draw())
    with Workers(options, "draws", 0, run.sampler.parallel, run.sampler) as workers:
        return _lengthen(run.sampler, run, draws, options, workers)


def evenly(count: int, most: int) -> np.ndarray:
    """The positions of at most this many draws, spread over all."""
    return np.linspace(0, count - 1, max(1, min(count, most))).astype(int)


def _lengthen(
    sampler: Sampler, run: Run | None, draws: int, options: Options, workers: Workers
) -> Run:
    blocks: list[list[Block]] = [[] for _ in range(options.chains)]
    states: list[Any] = [None] * options.chains
    lengths = (*(run.lengths if run else ()), draws)
    workers.total += options.chains * draws
    step = partial(_advance, sampler, options.warmup, options.warmup + sum(lengths))
    if run is None:
        heats = [1 / temperature for temperature in options.temperatures]
        streams = [options.stream(CHAIN, chain) for chain in range(options.chains)]
        tasks = [partial(_begin, sampler, *numbered, heats) for numbered in enumerate(streams)]
    else:
        tasks = [partial(step, copy.deepcopy(state)) for state in run.states]
        for chain, earlier in enumerate(blocks):
            conditional = None if run.conditional is None else run.conditional[chain]
            earlier.append((run.models[chain], run.values[chain], conditional, run.bulk[chain]))

    def receive(chain: int, result: tuple[ChainState, int, Block | None]) -> Task[Any] | None:
        states[chain], made, block = result
        workers.done += made
        if block is not None:
            blocks[chain].append(block)
        finished = states[chain].position == options.warmup + sum(lengths)
        return None if finished else partial(step, states[chain])

    workers.run(tasks, receive)

    def joined(part: int) -> Any:
        pieces: list[Any] = [block[part] for chain in blocks for block in chain]
        if pieces[0] is None:
            return None
        whole = np.concatenate(pieces)
        return whole.reshape(options.chains, len(whole) // options.chains, whole.shape[1])

    return Run(sampler, states, joined(0), joined(1), joined(2), joined(3), lengths)


def _begin(
    sampler: Sampler, chain: int, bit_generator: np.random.BitGenerator, heats: list[float]
) -> tuple[ChainState, int, Block | None]:
    state = sampler.start(chain, bit_generator, heats)
    state.counts[:] = 0
    return state, 0, None


def _advance(
    sampler: Sampler, warmup: int, end: int, state: ChainState
) -> tuple[ChainState, int, Block | None]:
    """Go on for about TASK_SECONDS, or to the end of a stage of the warm-up."""
    # Kernels write to these, and an executor may have sent them in read-only buffers.
    state.models, state.counts = state.models.copy(), state.counts.copy()
    stops = [warmup * stage // _WARMUP_STAGES for stage in range(1, _WARMUP_STAGES + 1)]
    stop = next(stop for stop in [*stops, end] if stop > state.position)
    affordable = TASK_SECONDS / (sampler.seconds_per_draw(state) * len(state.heats))
    count = min(stop - state.position, sampler.batch * max(1, int(affordable / sampler.batch)))
    models, values, conditional = sampler.advance(state, count)
    values, bulk = np.hsplit(values, [values.shape[1] - state.bulky])
    values, bulk = np.ascontiguousarray(values), bulk[(warmup - state.position) % state.stride :]
    state.position += count
    if state.position > warmup:
        return state, count, (models, values, conditional, bulk[:: state.stride].copy())
    state.recent = [*state.recent[-50:], values]
    if state.position == stop:
        sampler.adapt(state, np.concatenate(state.recent), final=stop == warmup)
        state.recent, state.counts = [], np.zeros_like(state.counts)
    return state, count, None
