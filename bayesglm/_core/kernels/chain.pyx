"""Chains over models, Metropolis-coupled across temperatures (Gill 2007, equation 3.27)."""

from libc.math cimport INFINITY
from libc.stdint cimport uint64_t
from libc.string cimport memcmp, memcpy

import numpy as np

from bayesglm._core.kernels.rng cimport accept, below, scramble, source_of
from bayesglm._core.kernels.scorers cimport Scorer
from bayesglm._core.kernels.stopping cimport stopped
from bayesglm._core.kernels.walk cimport EXCURSION, N_MOVES, TEMPERATURE

from bayesglm._core.kernels.stopping import check


cdef class Replica(Kernel):
    """One chain at one heat (inverse temperature), for a walk whose evidence is exact.

    Its target is the posterior over models to the power of the heat.
    """

    def __init__(self, Walk walk, double heat, int steps):
        self.walk, self.steps = walk, steps
        self.heat = walk.prior_power = heat
        self.saved_model = self.flags(walk.space.terms)
        self.n_values, self.conditional = 1, True

    cdef void set_heat(self, double heat) noexcept nogil:
        self.heat = self.walk.prior_power = heat

    cdef double tempered(self, double heat) noexcept nogil:
        """The state's log density at some heat, less what does not depend on the heat."""
        return heat * (self.walk.evidence + self.walk.log_prior())

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        self.wander(rng, self.steps, self.heat)

    cdef void record(self, double* values) noexcept nogil:
        """Write `n_values` numbers, which with the model make up the state."""
        values[0] = self.walk.evidence

    cdef bint wander(self, bitgen_t* rng, int steps, double power) noexcept nogil:
        """Save the model, walk, and say whether it has changed."""
        memcpy(self.saved_model, self.walk.model, self.walk.space.terms)
        # A fixed number of steps would be periodic between two models of equal weight.
        self.walk.run(rng, steps + (below(rng, 2) if steps > 1 else 0), power)
        return memcmp(self.saved_model, self.walk.model, self.walk.space.terms) != 0

    cdef bint counted(self, int move, bint accepted) noexcept nogil:
        cdef double* counts = self.walk.counts + 2 * move
        counts[0] += 1
        counts[1] += accepted
        return accepted


cdef class ScoredReplica(Replica):
    """Corrects a walk on approximate evidence by one exact score at its end.

    `known` is a table of (hash of a model, its score), which the caller keeps between runs.
    A model whose approximate log evidence is `hopeless` or more below the last is not scored.
    """

    cdef Scorer scorer
    cdef double exact, hopeless
    cdef uint64_t* hashes
    cdef double* scores
    cdef Py_ssize_t slots

    def __init__(self, Walk walk, double heat, int steps, Scorer scorer, known,
                 double hopeless=INFINITY):
        Replica.__init__(self, walk, heat, steps)
        self.scorer, self.conditional, self.hopeless = scorer, False, hopeless
        self.hashes = <uint64_t*>self.hold(known[0], np.uint64)
        self.scores, self.slots = self.view(known[1]), len(known[0])
        with nogil:
            self.exact = self.score()

    cdef double score(self) noexcept nogil:
        cdef uint64_t hashed = 1
        cdef Py_ssize_t slot
        cdef int term
        for term in range(self.walk.space.terms):
            if self.walk.model[term]:
                hashed = scramble(hashed + term)
        slot = hashed % self.slots
        if self.hashes[slot] != hashed:
            self.hashes[slot], self.scores[slot] = hashed, self.scorer.score(self.walk.model)
        return self.scores[slot]

    cdef double tempered(self, double heat) noexcept nogil:
        return heat * (self.exact + self.walk.log_prior())

    cdef void record(self, double* values) noexcept nogil:
        values[0] = self.exact

    cdef void excursion(self, bitgen_t* rng, int steps, double trust) noexcept nogil:
        cdef double before = self.walk.evidence, exact
        if self.wander(rng, steps, trust * self.heat):
            exact = -INFINITY if before - self.walk.evidence > self.hopeless else self.score()
            if self.counted(EXCURSION, accept(rng, self.heat * (
                    exact - self.exact - trust * (self.walk.evidence - before)))):
                self.exact = exact
            else:
                self.walk.move_to(self.saved_model)

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        self.excursion(rng, self.steps, 1)
        # Shorter walks that trust the surrogate less get through where it is poor.
        if below(rng, 2):
            self.excursion(rng, 1 + below(rng, self.steps // 4 + 1), 0.7)
        else:
            self.excursion(rng, 1, 0)


def run_chain(replicas, Py_ssize_t draws, bit_generator):
    """Advance replicas, given coldest first, and record the coldest after each round.

    Returns its models, its values and, where they are exact, its conditional inclusion
    probabilities; then every replica's last model and values, coldest first. Of the moves, only
    the coldest's and the exchanges are counted.
    """
    cdef Kernel scratch = Kernel()
    cdef Replica first = replicas[0]
    cdef Py_ssize_t terms = first.walk.space.terms, width = first.n_values, draw
    cdef int count = len(replicas), i
    cdef bint conditional = first.conditional
    models = np.zeros((draws + count, terms), np.bool_)
    values = np.zeros((draws + count, width))
    inclusion = np.zeros((draws, terms if conditional else 0), np.float32)
    cdef unsigned char* model = scratch.view_flags(models)
    cdef double* value = scratch.view(values)
    cdef float* probability = <float*>scratch.hold(inclusion, np.float32)
    cdef void** ladder = <void**>scratch.doubles(count)
    cdef bitgen_t* rng = source_of(bit_generator)
    cdef double* counts = first.walk.counts
    cdef double* ignored = scratch.doubles(2 * N_MOVES)
    for i in range(count):
        ladder[i] = <void*>replicas[i]
    with nogil:
        for draw in range(draws):
            if stopped():
                break
            for i in range(count):
                advance(<Replica>ladder[i], rng, ignored if i else counts)
            for i in range(count - 2, -1, -1):
                if exchange(<Replica>ladder[i], <Replica>ladder[i + 1], rng):
                    ladder[i], ladder[i + 1] = ladder[i + 1], ladder[i]
            keep(<Replica>ladder[0], model + draw * terms, value + draw * width)
            if conditional:
                (<Replica>ladder[0]).walk.conditional_inclusion(probability + draw * terms)
        for i in range(count):
            keep(<Replica>ladder[i], model + (draws + i) * terms, value + (draws + i) * width)
    check()
    return (models[:draws], values[:draws], inclusion if conditional else None,
            models[draws:].copy(), values[draws:].copy())


cdef void advance(Replica replica, bitgen_t* rng, double* counts) noexcept nogil:
    cdef double* own = replica.walk.counts
    replica.walk.counts = counts
    replica.advance(rng)
    replica.walk.counts = own


cdef bint exchange(Replica cold, Replica hot, bitgen_t* rng) noexcept nogil:
    cdef double heat = cold.heat
    cdef double log_ratio = (hot.tempered(heat) - hot.tempered(hot.heat)
                             + cold.tempered(hot.heat) - cold.tempered(heat))
    if not cold.counted(TEMPERATURE, accept(rng, log_ratio)):
        return False
    cold.set_heat(hot.heat)
    hot.set_heat(heat)
    return True


cdef void keep(Replica replica, unsigned char* model, double* values) noexcept nogil:
    memcpy(model, replica.walk.model, replica.walk.space.terms)
    replica.record(values)
