"""A saturated table under a Dirichlet prior, by data augmentation (Gill 2007, section 4.2.1.1)."""

from libc.math cimport exp, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial, random_standard_gamma

import numpy as np

from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.rng cimport exponential
from bayesglm._core.kernels.vector cimport dot
from bayesglm._methods.loglinear.kernels.likelihood cimport TableLikelihood


cdef class DirichletReplica(Replica):
    """Shares each pool's people among its cells, then draws the cells' probabilities.

    The total has a flat prior on its logarithm. The values are those of a `JumpReplica`, so the
    design's columns must be orthogonal, of mean square one, and as many as the cells.
    """

    cdef TableLikelihood likelihood
    cdef double people
    cdef int cells
    cdef double* alpha
    cdef double* coef
    cdef double* known
    cdef double* count
    cdef double* log_mean
    cdef binomial_t binomial

    def __init__(self, walk, TableLikelihood likelihood, alpha, known, double people, values):
        Replica.__init__(self, walk, 1, 2)
        self.likelihood, self.alpha, self.people = likelihood, self.view(alpha), people
        self.cells = len(known)
        self.n_values, self.conditional = len(values), False
        self.coef, self.known = self.view(np.array(values[3:])), self.view(known)
        self.count, self.log_mean = self.doubles(self.cells), self.doubles(self.cells)

    cdef void impute(self, bitgen_t* rng) noexcept nogil:
        cdef const int* members = self.likelihood.members
        cdef const double* mean = self.likelihood.mean
        cdef int64_t left, taken
        cdef double mass
        cdef int pool, i
        memcpy(self.count, self.known, self.cells * sizeof(double))
        for pool in range(self.likelihood.n_pools):
            left, mass = <int64_t>self.likelihood.pool_count[pool], self.likelihood.pool_mean[pool]
            for i in range(self.likelihood.pool_start[pool], self.likelihood.pool_start[pool + 1]):
                taken = left
                if mean[members[i]] < mass and i + 1 < self.likelihood.pool_start[pool + 1]:
                    taken = random_binomial(rng, mean[members[i]] / mass, left, &self.binomial)
                self.count[members[i]] += taken
                left, mass = left - taken, mass - mean[members[i]]

    cdef double log_likelihood(self) noexcept nogil:
        return self.likelihood.value(self.likelihood.counting, self.coef, self.cells, 0)

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef double shape, total, shift
        cdef Py_ssize_t i
        cdef int _
        for _ in range(self.steps):
            self.log_likelihood()
            self.impute(rng)
            total = 0
            for i in range(self.cells):
                # A gamma variable of small shape would underflow before its logarithm was taken.
                shape = self.alpha[i] + self.count[i]
                self.log_mean[i] = log(random_standard_gamma(rng, shape + 1))
                self.log_mean[i] -= exponential(rng) / shape
                total += exp(self.log_mean[i])
            shift = log(random_standard_gamma(rng, self.people) / total) - self.likelihood.offset[0]
            for i in range(self.cells):
                self.coef[i] = dot(self.likelihood.design + i * self.cells, self.log_mean,
                                   self.cells) / self.cells
            self.coef[0] += shift

    cdef void record(self, double* values) noexcept nogil:
        values[0] = self.log_likelihood()
        memcpy(values + 3, self.coef, self.cells * sizeof(double))
