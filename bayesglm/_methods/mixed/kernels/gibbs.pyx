"""The sampler of a mixed model whose log-likelihood is quadratic (Kinney 2007, section 4.3)."""

from libc.math cimport exp, log, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.rng cimport (
    accept, chi_square, exponential, normal, shrink_slice, uniform)
from bayesglm._core.kernels.walk cimport UnscoredWalk, Walk
from bayesglm._methods.mixed.kernels.grouping cimport Grouping, pair
from bayesglm._methods.mixed.kernels.level cimport Level
from bayesglm._methods.mixed.kernels.nest cimport FLIP, SPREAD, Move


cdef struct Coordinate:
    void* replica
    void* nest
    void* level
    double* value
    bint is_sd


cdef inline double log_prior(Grouping grouping, bint is_sd, double x) noexcept nogil:
    if is_sd:
        return grouping.log_sd_prior(exp(x))
    return -0.5 * x * x / (grouping.correlation_sd * grouping.correlation_sd)


cdef inline void changed(Level level) noexcept nogil:
    level.grouping.load()
    level.current = False


cdef double coordinate_density(void* context, double x) noexcept nogil:
    """Of one log sd or one entry of Γ. It leaves the state at x."""
    cdef Coordinate* at = <Coordinate*>context
    at.value[0] = exp(x) if at.is_sd else x
    changed(<Level>at.level)
    (<GibbsReplica>at.replica).height = (<GibbsReplica>at.replica).marginal(<Nest>at.nest)
    return (<GibbsReplica>at.replica).height + log_prior((<Level>at.level).grouping, at.is_sd, x)


cdef bint slide(GibbsReplica replica, bitgen_t* rng, Nest nest, Level level, Move* move,
                double reach) noexcept nogil:
    """A slice update of one coordinate, if it is in the model."""
    cdef Coordinate at
    cdef double x, width, lower
    if level.grouping.sd[move.first] == 0 or level.grouping.sd[move.last] == 0:
        return False
    at.replica, at.nest, at.level = <void*>replica, <void*>nest, <void*>level
    at.is_sd = move.kind == SPREAD
    at.value = (level.grouping.sd + move.first if at.is_sd
                else level.grouping.gamma + pair(move.first, move.last))
    x = log(at.value[0]) if at.is_sd else at.value[0]
    width = reach * replica.widths[at.value - replica.state] * (6 if uniform(rng) < 0.1 else 1)
    lower = x - width * uniform(rng)
    cdef double floor = replica.height + log_prior(level.grouping, at.is_sd, x) - exponential(rng)
    if shrink_slice(rng, coordinate_density, &at, x, floor, lower, lower + width) == x:
        coordinate_density(&at, x)
    return True


cdef bint flip(GibbsReplica replica, bitgen_t* rng, Nest nest, Level level,
               Move* move) noexcept nogil:
    """The birth or death of one random term."""
    cdef int q = level.q, entries = q * (q - 1) // 2, size = replica.random_terms(), term
    cdef unsigned char* model = replica.walk.model
    cdef int sign = -1 if model[move.term] else 1
    cdef double log_ratio, height
    for term in range(replica.n_fixed):
        size += model[term]
    memcpy(replica.before, level.grouping.sd, q * sizeof(double))
    memcpy(replica.before + q, level.grouping.gamma, entries * sizeof(double))
    log_ratio = (level.grouping.flip(rng, move.first, move.last + 1)
                 + sign * replica.walk.space.term_prior[move.term]
                 + replica.walk.space.size_prior[size + sign] - replica.walk.space.size_prior[size])
    level.current = False
    height = replica.marginal(nest)
    if replica.counted(RANDOM_TERM, accept(rng, log_ratio + height - replica.height)):
        replica.height, model[move.term] = height, sign > 0
        return True
    memcpy(level.grouping.sd, replica.before, q * sizeof(double))
    memcpy(level.grouping.gamma, replica.before + q, entries * sizeof(double))
    changed(level)
    return False


cdef class GibbsReplica(Replica):
    """The rows' log-likelihood is Σ linear·η − weight·η²/2, over σ² if it is `gaussian`.

    Each nest in turn is updated given the groupings that cross it: its covariances and random
    terms given β, with its effects and σ integrated out; then σ; then the fixed terms and β, with
    its effects still integrated out; and last its effects.

    `state` begins with the dispersion, and the other kernels hold views of the rest. `widths` has,
    in the same places, the width of a slice update. σ² has the density (σ²)^(−count/2 − 1)
    exp(−squares/2σ²) beside the rows' squares: `variance_terms` is that count and those squares.
    """

    def __init__(self, Walk walk, int sweeps, FixedEffects fixed, nests, state, widths, weight,
                 linear, variance_terms=None):
        Replica.__init__(self, walk, 1, sweeps)
        self.fixed, self.nests, self.n_nests = fixed, list(nests), len(nests)
        self.nest_at = <void**>self.doubles(self.n_nests)
        for at, nest in enumerate(self.nests):
            self.nest_at[<int>at] = <void*>nest
        self.n_fixed, self.n, self.n_values = fixed.walk.space.terms, len(weight), len(state)
        self.state, self.widths = self.view(state), self.view(widths)
        self.weight, self.linear = self.view(weight), self.view(linear)
        self.others, self.score = self.doubles(self.n), self.doubles(self.n)
        self.before = self.doubles(len(widths))
        self.probabilities = <float*>self.doubles(self.n_fixed)
        self.gaussian = variance_terms is not None
        if self.gaussian:
            self.base_count, self.base_squares = variance_terms
            self.response = self.view(linear / np.where(weight > 0, weight, 1))

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef float* conditional = (<UnscoredWalk>self.walk).conditional
        cdef int term, _
        memset(conditional, 0, self.walk.space.terms * sizeof(float))
        self.n_updates = 0
        for _ in range(self.steps):
            self.sweep(rng)
            self.fixed.update_g(rng)
        for term in range(self.walk.space.terms):
            conditional[term] /= self.n_updates

    cdef void record(self, double* values) noexcept nogil:
        memcpy(values, self.state, self.n_values * sizeof(double))

    cdef void sweep(self, bitgen_t* rng) noexcept nogil:
        cdef int at
        for at in range(self.n_nests):
            self.gibbs(rng, <Nest>self.nest_at[at])

    cdef void enter(self, Nest nest) noexcept nogil:
        """Bring the nest's sums over rows up to date, and `others`, the rest's part of η."""
        cdef Py_ssize_t i
        cdef double* others = self.others
        cdef double* score = self.score
        cdef double total = 0
        if not nest.weighed:
            nest.weigh(self.weight)
        if nest.aimed and not nest.n_others:
            return
        memset(others, 0, self.n * sizeof(double))
        nest.add_others(others)
        for i in range(self.n):
            score[i] = self.linear[i] - self.weight[i] * others[i]
        nest.aim(score)
        for i in range(self.n if self.gaussian else 0):
            total += score[i] * (self.response[i] - others[i])
        self.total = total

    cdef void gibbs(self, bitgen_t* rng, Nest nest) noexcept nogil:
        cdef double variance = 1
        cdef int a
        self.enter(nest)
        self.condition(nest)
        nest.shuffle(rng)
        self.try_moves(rng, nest, 0, nest.n_moves, 1)
        nest.marginalise(self.fixed.system)
        if self.gaussian:
            variance = self.state[0] = self.residual(nest) / chi_square(rng, self.count)
        self.fixed.prepare(variance, self.random_terms())
        self.fixed.walk.run(rng, 2 * self.n_fixed + (uniform(rng) < 0.5), 1)
        self.note_inclusion(True)
        self.fixed.factorise()
        for a in range(self.fixed.p):
            self.fixed.noise[a] = normal(rng)
        self.fixed.transport()
        nest.condition(self.fixed.beta)
        nest.leaf.draw_noise(rng, True)
        nest.leaf.transport(sqrt(variance))

    cdef void condition(self, Nest nest) noexcept nogil:
        """Set `height` at the current β, and the `count` and `squares` that bear on σ²."""
        cdef int at
        nest.condition(self.fixed.beta)
        if self.gaussian:
            self.count = self.base_count + (self.fixed.intercept_precision > 0)
            self.squares = (self.base_squares + self.total - nest.fixed_fit(self.fixed.beta)
                            + self.fixed.intercept_squares())
            if self.fixed.scaled:
                self.count += self.fixed.k - self.fixed.flat
                self.squares += self.fixed.slope_squares() * exp(-self.fixed.log_g[0])
            for at in range(nest.n_others):
                self.count += (<Grouping>nest.others[at]).k * (<Grouping>nest.others[at]).groups
                self.squares += (<Grouping>nest.others[at]).squares()
        self.height = self.marginal(nest)

    cdef double residual(self, Nest nest) noexcept nogil:
        return max(self.squares - nest.leaf.explained, 1e-14 * self.squares)

    cdef double marginal(self, Nest nest) noexcept nogil:
        """The log-likelihood of the nest's covariances."""
        nest.leaf.refresh()
        if self.gaussian:
            return -0.5 * (nest.leaf.log_det + self.count * log(self.residual(nest)))
        return 0.5 * (nest.leaf.explained - nest.leaf.log_det)

    cdef bint try_moves(self, bitgen_t* rng, Nest nest, int first, int last,
                        double reach) noexcept nogil:
        """Each move is reversible and their order is random, so the whole is reversible too."""
        cdef bint moved = False
        cdef Move* move
        cdef int at
        for at in range(first, last):
            move = nest.moves + at
            if move.kind == FLIP:
                moved |= flip(self, rng, nest, <Level>nest.levels[move.level], move)
            else:
                moved |= slide(self, rng, nest, <Level>nest.levels[move.level], move, reach)
        return moved

    cdef int random_terms(self) noexcept nogil:
        cdef int count = 0, term
        for term in range(self.n_fixed, self.walk.space.terms):
            count += self.walk.model[term]
        return count

    cdef void note_inclusion(self, bint exact) noexcept nogil:
        """Where the walk's evidence is `exact`, it gives the fixed terms' probabilities."""
        cdef float* conditional = (<UnscoredWalk>self.walk).conditional
        cdef int term
        if exact:
            self.fixed.walk.conditional_inclusion(self.probabilities)
        for term in range(self.walk.space.terms):
            conditional[term] += (self.probabilities[term] if exact and term < self.n_fixed
                                  else self.walk.model[term])
        self.n_updates += 1
