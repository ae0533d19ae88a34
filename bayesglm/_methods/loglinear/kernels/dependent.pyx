"""The sampler of a table, whose prior may tie neighbouring levels (Overstall and King 2014)."""

from libc.math cimport exp
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

import numpy as np

from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower
from bayesglm._methods.loglinear.kernels.landmarks cimport LandmarkReplica
from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.rng cimport accept, normal, uniform
from bayesglm._methods.loglinear.kernels.refit cimport TAU


cdef class LevelPrecision(Kernel):
    """C'D(τ)⁻¹C, for one factor's orthonormal contrasts C: equation 6.

    D⁻¹ is I − τG for neighbours G. For distances d, D is exp(−d²/2τ²).
    """

    cdef bint by_distance
    cdef int levels
    cdef double lower, upper
    cdef double* matrix
    cdef double* contrasts
    cdef double* factor
    cdef double* whitened

    def __init__(self, structure, contrasts):
        self.by_distance, self.levels = structure.by_distance, len(contrasts)
        self.lower, self.upper = structure.lower, structure.upper
        matrix = structure.matrix if self.by_distance else contrasts.T @ structure.matrix @ contrasts
        self.matrix, self.contrasts = self.view(matrix), self.view(contrasts.T.copy())
        self.factor, self.whitened = self.doubles(matrix.size), self.doubles(matrix.size)

    cdef void write(self, double tau, double* out) noexcept nogil:
        cdef int n = self.levels, k = n - 1, a, b
        if not self.by_distance:
            for a in range(k):
                for b in range(k):
                    out[a * k + b] = (a == b) - tau * self.matrix[a * k + b]
            return
        for a in range(n):
            for b in range(a + 1):
                self.factor[a * n + b] = exp(-0.5 * (self.matrix[a * n + b] / tau) ** 2)
        factorise(self.factor, n, n)
        memcpy(self.whitened, self.contrasts, k * n * sizeof(double))
        for a in range(k):
            solve_lower(self.factor, n, n, self.whitened + a * n)
            for b in range(a + 1):
                out[a * k + b] = out[b * k + a] = short_dot(
                    self.whitened + a * n, self.whitened + b * n, n)


cdef class DependentReplica(LandmarkReplica):
    """Adds each dependent factor's τ, uniform over its range, to the end of the values.

    A term's precision is a Kronecker product over its factors (equation 8). `entries` is a
    `DependentEntries`, which says where τ changes `precision`. `arguments` are a `JumpReplica`'s.
    """

    cdef int n_factors, first_tau
    cdef Py_ssize_t n_entries
    cdef void** factors
    cdef double* tau
    cdef double* precision
    cdef double* blocks
    cdef double* base
    cdef double* mean
    cdef int* block_start
    cdef int* places
    cdef int* sources

    def __init__(self, arguments, *, tuning, refit_start, landmarks, entries, precision):
        cdef int f
        self.n_factors, self.n_entries = len(entries.structures), len(entries.places)
        self.factors = <void**>self.doubles(self.n_factors)
        for f in range(self.n_factors):
            self.owned.append(LevelPrecision(entries.structures[f], entries.contrasts[f]))
            self.factors[f] = <void*>self.owned[-1]
        self.first_tau = len(arguments["values"]) - self.n_factors
        self.tau = self.view(np.full(self.n_factors + 1, np.nan))
        self.precision = self.view(precision)
        self.base = self.view(precision.diagonal()[entries.places // len(precision)])
        if precision[-1].any():
            self.mean = self.view(precision[-1] / np.where(precision[-1], precision.diagonal(), 1))
        self.blocks = self.view(np.ones(entries.block_start[-1] + 1))
        self.block_start = self.view_ints(entries.block_start)
        self.places, self.sources = self.view_ints(entries.places), self.view_ints(entries.sources)
        LandmarkReplica.__init__(self, arguments, tuning, refit_start, landmarks)
        self.n_values += self.n_factors

    cdef void set_tau(self, int f, double tau) noexcept nogil:
        cdef Py_ssize_t entry, last = self.walk.space.columns
        cdef double value
        self.tau[f] = tau
        (<LevelPrecision>self.factors[f]).write(tau, self.blocks + self.block_start[f])
        for entry in range(self.n_entries):
            value = self.base[entry]
            for f in range(self.n_factors):
                value *= self.blocks[self.sources[entry * self.n_factors + f]]
            self.precision[self.places[entry]] = value
        for entry in range(last if self.mean else 0):
            value = short_dot(self.precision + entry * (last + 1), self.mean, last)
            self.precision[entry * (last + 1) + last] = value
            self.precision[last * (last + 1) + entry] = value
        self.walk.refresh()

    cdef void load(self, const double* values) noexcept nogil:
        cdef int f
        for f in range(self.n_factors):
            if values[self.first_tau + f] != self.tau[f]:
                self.set_tau(f, values[self.first_tau + f])
        LandmarkReplica.load(self, values)

    cdef void record(self, double* values) noexcept nogil:
        LandmarkReplica.record(self, values)
        memcpy(values + self.first_tau, self.tau, self.n_factors * sizeof(double))

    cdef void move_tau(self, bitgen_t* rng, int f) noexcept nogil:
        """Change τ and keep the standardised coefficients, so that they do not hold τ back."""
        cdef double lower = (<LevelPrecision>self.factors[f]).lower, old = self.tau[f]
        cdef double span = (<LevelPrecision>self.factors[f]).upper - lower
        cdef double tau = lower + span * uniform(rng), log_ratio
        if uniform(rng) < 0.5:
            tau = old + 0.4 * span * exp(-3 * uniform(rng)) * normal(rng)
        if not lower < tau < lower + span:
            return
        self.shared_first(&self.now, &self.now)
        self.standardise(&self.now)
        log_ratio = -self.walk.current_evidence() - self.surplus(&self.now)
        self.set_tau(f, tau)
        self.take_columns(&self.trial)
        self.place(&self.trial)
        log_ratio += self.walk.evidence + self.surplus(&self.trial)
        if self.counted(TAU, accept(rng, log_ratio)):
            self.now, self.trial = self.trial, self.now
        else:
            self.set_tau(f, old)

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int f
        LandmarkReplica.advance(self, rng)
        for f in range(self.n_factors):
            self.move_tau(rng, f)

    def log_joint(self, states):
        cdef LevelPrecision factor
        allowed, result = np.ones(len(states), bool), np.full(len(states), -np.inf)
        for f in range(self.n_factors):
            tau, factor = states[:, self.first_tau + f], <LevelPrecision>self.factors[f]
            allowed &= (factor.lower < tau) & (tau < factor.upper)
        result[allowed] = LandmarkReplica.log_joint(self, states[allowed])
        return result
