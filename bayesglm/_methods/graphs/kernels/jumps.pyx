"""Reversible jump among conditional Gaussian models, with Hamiltonian moves within them."""

from libc.math cimport INFINITY, exp, log, pow
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t

import numpy as np

from bayesglm._methods.graphs.kernels.density cimport Density, Point
from bayesglm._methods.graphs.kernels.metric cimport Margin, Metric
from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.cholesky cimport short_dot, solve_lower, solve_upper
from bayesglm._core.kernels.rng cimport accept, normal, source_of, uniform
from bayesglm._core.kernels.walk cimport HAMILTONIAN, UnscoredWalk


cdef class InteractionReplica(Replica):
    """Targets the model prior times `Density`. A block is present when all the terms it needs are.

    A jump draws the new blocks about a Newton step, and moves the other coefficients by their
    regression on them. It then takes the dying blocks to zero in the same way. The metric is fixed,
    so both maps are shears and the Jacobian is 1.

    Below a heat of 1, the target is also multiplied by an approximation to the model's posterior
    probability, to the power heat − 1. The values are the log likelihood, the log prior, and every
    coefficient of the largest model.
    """

    cdef Density density
    cdef Metric metric
    cdef Margin born, dying
    cdef Point current, trial
    cdef double step
    cdef int n_flipped
    cdef int* need_start
    cdef int* needs
    cdef int* use_start
    cdef int* uses
    cdef int* flipped
    cdef int* places
    cdef unsigned char* present
    cdef double* attention
    cdef double* score
    cdef double* momentum
    cdef double* work

    def __init__(self, UnscoredWalk walk, double heat, int steps, problem, tuning, values):
        cdef int room = problem.room, at, block
        Replica.__init__(self, walk, heat, steps)
        self.n_values, self.conditional = len(values), False
        self.density = Density(problem)
        self.metric = Metric(self.density, room, tuning.products, tuning.expected, tuning.ridge)
        self.born, self.dying = Margin(self.metric), Margin(self.metric)
        self.current, self.trial = Point(self.density, room), Point(self.density, room)
        self.need_start, self.needs = self.view_ints(problem.needs[0]), self.view_ints(problem.needs[1])
        self.use_start, self.uses = self.view_ints(problem.uses[0]), self.view_ints(problem.uses[1])
        self.flipped, self.present = self.ints(len(problem.spread)), self.flags(len(problem.spread))
        self.places, self.momentum, self.work = self.ints(room), self.doubles(room), self.doubles(room)
        self.attention, self.score = self.view(tuning.attention), self.view(tuning.score)
        self.step = tuning.step
        for block in range(len(problem.spread)):
            self.present[block] = self.is_wanted(block)
            if self.present[block]:
                self.density.append(block)
        cdef double* coef = self.view(np.array(values[2:]))
        with nogil:
            for at in range(self.density.size):
                self.current.coef[at] = coef[self.density.columns[at]]
            self.metric.extend(0)
            self.density.evaluate(self.current, self.present)

    def climb(self, bint jump, bit_generator):
        """Head for good models and their modes, with no regard for balance. Returns the values."""
        cdef bitgen_t* rng = source_of(bit_generator)
        values = np.zeros(self.n_values)
        cdef double* out = self.view(values)
        cdef int _
        with nogil:
            for _ in range(self.steps * jump):
                self.jump(rng, pow(uniform(rng), 0.7))
            self.newton()
            self.record(out)
        return values

    cdef inline bint is_wanted(self, int block) noexcept nogil:
        cdef int at
        for at in range(self.need_start[block], self.need_start[block + 1]):
            if not self.walk.model[self.needs[at]]:
                return False
        return True

    cdef inline double gain(self) noexcept nogil:
        return (self.trial.log_likelihood - self.current.log_likelihood
                + self.trial.log_prior - self.current.log_prior)

    cdef inline void take_trial(self) noexcept nogil:
        cdef Py_ssize_t size = self.density.size * sizeof(double)
        memcpy(self.current.coef, self.trial.coef, size)
        memcpy(self.current.gradient, self.trial.gradient, size)
        self.current.residual, self.trial.residual = self.trial.residual, self.current.residual
        self.current.log_likelihood = self.trial.log_likelihood
        self.current.log_prior, self.current.level = self.trial.log_prior, self.trial.level

    cdef void newton(self) noexcept nogil:
        cdef int size = self.density.size, at, halvings
        memcpy(self.work, self.current.gradient, size * sizeof(double))
        solve_lower(self.metric.factor, self.metric.room, size, self.work)
        solve_upper(self.metric.factor, self.metric.room, size, self.work)
        for halvings in range(20):
            for at in range(size):
                self.trial.coef[at] = self.current.coef[at] + self.work[at] / (1 << halvings)
            # The level is a barrier: an empty cell's mode can lie where its variance is infinite.
            if self.density.evaluate(self.trial, self.present) and (
                    self.gain() + log(self.trial.level / self.current.level) > 0):
                self.take_trial()
                return

    cdef void kick(self, const double* gradient, double step) noexcept nogil:
        cdef int size = self.density.size, at
        memcpy(self.work, gradient, size * sizeof(double))
        solve_lower(self.metric.factor, self.metric.room, size, self.work)
        for at in range(size):
            self.momentum[at] += step * self.work[at]

    cdef bint hamiltonian(self, bitgen_t* rng) noexcept nogil:
        cdef int size = self.density.size, at, leap
        cdef double* coef = self.trial.coef
        # Short steps now and then get through where the curvature is far above the metric's.
        cdef double step = self.step * exp(-2 * uniform(rng) ** 3) / pow(size, 0.25), energy
        cdef int leaps = min(1 + <int>((0.8 + 1.2 * uniform(rng)) / step), 40)
        for at in range(size):
            self.momentum[at] = normal(rng)
        energy = short_dot(self.momentum, self.momentum, size) / 2
        memcpy(self.trial.coef, self.current.coef, size * sizeof(double))
        self.kick(self.current.gradient, step / 2)
        for leap in range(leaps):
            memcpy(self.work, self.momentum, size * sizeof(double))
            solve_upper(self.metric.factor, self.metric.room, size, self.work)
            for at in range(size):
                coef[at] += step * self.work[at]
            if not self.density.evaluate(self.trial, self.present):
                return False
            self.kick(self.trial.gradient, step if leap + 1 < leaps else step / 2)
        if not accept(rng, self.gain() + energy - short_dot(self.momentum, self.momentum, size) / 2):
            return False
        self.take_trial()
        return True

    cdef int flip_blocks(self) noexcept nogil:
        """Make `present` that of the proposed model, and count the columns that it adds."""
        cdef int added = 0, i, at, block, term
        self.n_flipped = 0
        self.walk.toggle()
        for i in range(self.walk.n_changed):
            term = self.walk.changed[i]
            for at in range(self.use_start[term], self.use_start[term + 1]):
                block = self.uses[at]
                if self.present[block] != self.is_wanted(block):
                    self.present[block] ^= 1
                    self.flipped[self.n_flipped] = block
                    self.n_flipped += 1
                    if self.present[block]:
                        added += self.density.block_start[block + 1] - self.density.block_start[block]
        self.walk.toggle()
        return added

    cdef void list_union(self) noexcept nogil:
        """List the new blocks after the current ones, and prepare both margins."""
        cdef int size = self.density.size, at = 0, i, block, _
        self.born.count = self.dying.count = 0
        for i in range(self.density.n_blocks):
            block = self.density.blocks[i]
            for _ in range(self.density.block_start[block], self.density.block_start[block + 1]):
                if not self.present[block]:
                    self.dying.places[self.dying.count] = at
                    self.dying.count += 1
                at += 1
        for i in range(self.n_flipped):
            if self.present[self.flipped[i]]:
                self.density.append(self.flipped[i])
        for at in range(size, self.density.size):
            self.current.coef[at] = self.current.gradient[at] = 0
            self.born.places[self.born.count] = at
            self.born.count += 1
        self.density.differentiate(self.current, size)
        self.metric.extend(size)
        self.born.prepare()
        self.dying.prepare()

    cdef double attempt(self, bitgen_t* rng, double reach) noexcept nogil:
        """Make the trial point, and return its log ratio but for the model's prior and proposal."""
        cdef double log_ratio = 0
        cdef int at
        if self.heat < 1:
            self.gather_score()
            log_ratio = (self.heat - 1) * (self.born.log_evidence(self.work)
                                           - self.dying.log_evidence(self.work))
        memcpy(self.trial.coef, self.current.coef, self.density.size * sizeof(double))
        if self.born.count:
            self.born.aim(self.current.gradient)
            self.born.draw(rng, reach)
            log_ratio -= self.born.log_proposal()
            self.born.shift(self.trial.coef, 1)
        for at in range(self.dying.count):
            self.dying.coef[at] = self.trial.coef[self.dying.places[at]]
        self.dying.shift(self.trial.coef, -1)
        if not self.density.evaluate(self.trial, self.present):
            return -INFINITY
        if self.dying.count:
            self.dying.aim(self.trial.gradient)
            log_ratio += self.dying.log_proposal()
        return log_ratio + self.gain()

    cdef void unlist_dead(self) noexcept nogil:
        cdef int count = self.density.n_blocks, at = 0, i, block, size, _
        self.density.n_blocks = self.density.size = 0
        for i in range(count):
            block, size = self.density.blocks[i], self.density.size
            for _ in range(self.density.block_start[block], self.density.block_start[block + 1]):
                if self.present[block]:
                    self.places[size] = at
                    self.current.coef[size] = self.current.coef[at]
                    self.current.gradient[size] = self.current.gradient[at]
                    size += 1
                at += 1
            if self.present[block]:
                self.density.append(block)
        self.metric.keep(self.places, self.density.size)

    cdef void jump(self, bitgen_t* rng, double reach) noexcept nogil:
        cdef int blocks = self.density.n_blocks, size = self.density.size, kind, i
        cdef double attention = 0, log_ratio
        if self.walk.space.n_listed or not self.walk.space.terms:
            return
        kind = self.walk.propose(rng)
        for i in range(self.walk.n_changed):
            attention = max(attention, self.attention[self.walk.changed[i]])
        if uniform(rng) >= attention:
            return
        log_ratio = self.heat * self.walk.prior_change() + self.walk.log_proposal_ratio
        if log_ratio == -INFINITY:
            return
        if size + self.flip_blocks() <= self.metric.room:
            self.list_union()
            if self.counted(kind, accept(rng, log_ratio + self.attempt(rng, reach))):
                self.take_trial()
                self.unlist_dead()
                self.walk.commit()
                return
        self.density.n_blocks, self.density.size = blocks, size
        for i in range(self.n_flipped):
            self.present[self.flipped[i]] ^= 1

    cdef void gather_score(self) noexcept nogil:
        cdef int at
        for at in range(self.density.size):
            self.work[at] = self.score[self.density.columns[at]]

    cdef double tempered(self, double heat) noexcept nogil:
        cdef double total = self.walk.log_prior()
        cdef int at
        self.gather_score()
        solve_lower(self.metric.factor, self.metric.room, self.density.size, self.work)
        for at in range(self.density.size):
            total += (self.work[at] ** 2 + log(self.metric.ridge[self.density.columns[at]])) / 2
            total -= log(self.metric.factor[at * (self.metric.room + 1)])
        return heat * total

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int _, __
        for _ in range(2):
            for __ in range(self.steps // 2):
                self.jump(rng, 1)
            self.counted(HAMILTONIAN, self.hamiltonian(rng))

    cdef void record(self, double* values) noexcept nogil:
        cdef int at
        memset(values, 0, self.n_values * sizeof(double))
        values[0], values[1] = self.current.log_likelihood, self.current.log_prior
        for at in range(self.density.size):
            values[2 + self.density.columns[at]] = self.current.coef[at]
