"""The exact sampler of a mixed model with a dispersion, where the response is not Gaussian."""

from libc.math cimport INFINITY, M_PI, cos, exp, fabs, log, sin, sqrt

from numpy.random cimport bitgen_t

import numpy as np

from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.rng cimport accept, below, normal, slice_step
from bayesglm._methods.mixed.kernels.corrected cimport CorrectedReplica
from bayesglm._methods.mixed.kernels.gibbs cimport COVARIANCE
from bayesglm._methods.mixed.kernels.grouping cimport Grouping
from bayesglm._methods.mixed.kernels.level cimport Level
from bayesglm._methods.mixed.kernels.nest cimport Nest

cdef struct Place:
    int nest, level, column


cpdef double dispersion_terms(Likelihood rest, double log_dispersion) noexcept nogil:
    """The log prior of a log dispersion, and the log-likelihood's terms that have no η."""
    if not rest.lowest_dispersion < log_dispersion < rest.highest_dispersion:
        return -INFINITY
    return rest.revalue(log_dispersion) + rest.dispersion_prior(log_dispersion)


cdef double given_rows(void* replica, double x) noexcept nogil:
    return (<DispersedReplica>replica).try_dispersion(x)


cdef class DispersedReplica(CorrectedReplica):
    """The dispersion φ is first in the state. Each site is divided by its `floor` plus φ, so that
    it stays near its row's log-likelihood wherever φ goes. `rest` is a likelihood with no rows.

    φ is drawn given η, and is also traded against an sd of the `rivals`, whose paces come last.
    """

    cdef Likelihood rest
    cdef int n_rivals
    cdef Place* rivals
    cdef double* shares
    cdef double* rival_paces
    cdef double* floor
    cdef double* whole_weight
    cdef double* whole_linear

    def __init__(self, *, Likelihood rest, rivals, tuning, **shared):
        CorrectedReplica.__init__(self, tuning=tuning, **shared)
        self.rest, self.floor, self.n_rivals = rest, self.view(tuning.sites.floor), len(rivals)
        self.rivals = <Place*>self.view_ints(np.array([own[:3] for own in rivals], np.intc))
        self.shares = self.view(np.array([own.share for own in rivals], float))
        self.rival_paces = self.paces + <int>len(tuning.paces) - self.n_rivals
        self.whole_weight, self.whole_linear = self.site_weight, self.site_linear
        self.site_weight, self.site_linear = self.doubles(self.n), self.doubles(self.n)
        self.divisors = self.doubles(self.n)
        with nogil:
            self.follow_dispersion()

    cdef void follow_dispersion(self) noexcept nogil:
        """Bring the likelihood and the sites up to date with the state."""
        cdef Py_ssize_t i
        cdef double dispersion = self.state[0]
        self.likelihood.set_dispersion(dispersion)
        for i in range(self.n):
            self.divisors[i] = self.floor[i] + dispersion
            self.site_weight[i] = self.whole_weight[i] / self.divisors[i]
            self.site_linear[i] = self.whole_linear[i] / self.divisors[i]
        self.use_sites()

    cdef void sweep(self, bitgen_t* rng) noexcept nogil:
        cdef int _
        CorrectedReplica.sweep(self, rng)
        self.draw_dispersion(rng)
        for _ in range(0 if self.settling else min(self.n_rivals, 2)):
            self.trade(rng, below(rng, self.n_rivals))

    cdef double log_density(self, const double* values) noexcept nogil:
        """Of log φ and β, given the rows' `values`."""
        cdef Py_ssize_t i
        cdef double total = self.location_prior()
        for i in range(self.n):
            total += values[i]
        total -= 0.5 * (self.fixed.k - self.fixed.flat) * log(self.fixed.prior_scale())
        return total + dispersion_terms(self.rest, log(self.state[0]))

    cdef double try_dispersion(self, double log_dispersion) noexcept nogil:
        self.state[0] = exp(log_dispersion)
        self.likelihood.set_dispersion(self.state[0])
        self.likelihood.values(self.eta, self.values)
        return self.log_density(self.values)

    cdef void draw_dispersion(self, bitgen_t* rng) noexcept nogil:
        cdef double x = slice_step(rng, given_rows, <void*>self, log(self.state[0]),
                                   self.log_density(self.values), self.widths[0])
        if self.state[0] != exp(x):
            self.try_dispersion(x)
        self.follow_dispersion()

    cdef double traded_density(self, Nest nest, Grouping grouping, int column,
                               const double* values) noexcept nogil:
        """Of √φ, this column's sd, β and the noise of the nest's effects."""
        cdef double sd = grouping.sd[column], squares = nest.leaf.log_det
        cdef int at
        for at in range(nest.depth):
            squares += (<Level>nest.levels[at]).grouping.squares()
        return (self.log_density(values) + grouping.log_sd_prior(sd)
                - log(sd * sqrt(self.state[0])) - squares / 2)

    cdef void trade(self, bitgen_t* rng, int rival) noexcept nogil:
        cdef Place place = self.rivals[rival]
        cdef void* nest = self.nest_at[place.nest]
        cdef void* grouping = <void*>(<Level>(<Nest>nest).levels[place.level]).grouping
        if (<Grouping>grouping).sd[place.column] > 0:
            self.rotate(rng, <Nest>nest, <Grouping>grouping, place.column, self.shares[rival],
                        self.rival_paces + rival)

    cdef void rotate(self, bitgen_t* rng, Nest nest, Grouping grouping, int column, double share,
                     double* pace) noexcept nogil:
        """Turn (sd, √(share·φ)), which keeps the variance between groups. The effects follow their
        noise, and the intercept keeps the mean under a log link.
        """
        cdef double angle = M_PI / 2 * pace[0] * normal(rng), log_ratio
        cdef double sd = grouping.sd[column], root = sqrt(share * self.state[0])
        cdef double* intercept = self.fixed.beta
        cdef bint accepted
        self.enter(nest)
        self.condition(nest)
        nest.leaf.standardise()
        log_ratio = -self.traded_density(nest, grouping, column, self.values)
        self.save()
        grouping.sd[column] = fabs(cos(angle) * sd - sin(angle) * root)
        root = sin(angle) * sd + cos(angle) * root
        self.state[0] = root * root / share
        if self.fixed.flat:
            intercept[0] += (sd * sd - grouping.sd[column] * grouping.sd[column]) / 2
        grouping.load()
        self.follow_dispersion()
        self.enter(nest)
        self.condition(nest)
        nest.leaf.transport(1)
        self.try_rows(nest)
        log_ratio += self.traded_density(nest, grouping, column, self.trial_values)
        accepted = self.counted(COVARIANCE, accept(rng, log_ratio))
        self.adapt(pace, accepted, 0.4)
        if accepted:
            self.keep_rows()
        else:
            self.restore()
            grouping.load()
            self.follow_dispersion()
