"""Moves for coefficients in which the likelihood levels off, so that no quadratic fits it."""

from libc.math cimport exp, log, sqrt
from numpy.random cimport bitgen_t

from bayesglm._core.kernels.jump cimport JumpReplica, Point
from bayesglm._core.kernels.rng cimport accept, below, normal, uniform

# The sd of an intercept's longest steps.
cdef double LONGEST = 6


cdef class PlateauReplica(JumpReplica):
    """Adds `rounds` of moves to a draw, on average. The target is unchanged.

    They change only the `loose` columns, and take their sizes from the prior, which is all that
    limits a coefficient on a plateau. Each has a random scale, since the peak may be narrow.
    """

    cdef unsigned char* loose
    cdef double rounds

    def __init__(self, arguments, loose, double rounds):
        JumpReplica.__init__(self, **arguments)
        self.loose, self.rounds = self.view_flags(loose), rounds

    cdef double prior_sd(self, int column) noexcept nogil:
        cdef double own = self.walk.main.second[column * (self.walk.main.width + 1)]
        return 1 / sqrt(own * self.walk.main.second_scale) if column >= self.flat else LONGEST

    cdef double prior_mean(self, int column) noexcept nogil:
        cdef Py_ssize_t width = self.walk.main.width
        cdef const double* row = self.walk.main.second + column * width
        return row[width - 1] / row[column] if row[width - 1] else 0

    cdef double log_constant(self) noexcept nogil:
        """Of the prior in the walk's model, but for its scale."""
        cdef double residual = self.walk.prior.diagonal[self.walk.space.columns]
        return 0.5 * (self.walk.prior.log_det + self.walk.main.second_scale * residual)

    cdef void copy_now(self) noexcept nogil:
        cdef int j
        self.trial.k = self.now.k
        for j in range(self.now.k):
            self.trial.columns[j], self.trial.coef[j] = self.now.columns[j], self.now.coef[j]

    cdef bint settle(self, bitgen_t* rng, double log_ratio) noexcept nogil:
        self.evaluate(&self.trial)
        if not accept(rng, log_ratio + self.log_posterior(&self.trial)
                      - self.log_posterior(&self.now)):
            return False
        self.now, self.trial = self.trial, self.now
        return True

    cdef void nudge(self, bitgen_t* rng, int among) noexcept nogil:
        """One of the loose coefficients among the first few."""
        cdef int count = 0, j
        for j in range(among):
            self.ordered[count] = j
            count += self.loose[self.now.columns[j]]
        if count:
            j = self.ordered[below(rng, count)]
            self.copy_now()
            self.trial.coef[j] += (
                normal(rng) * exp(-2 * uniform(rng)) * self.prior_sd(self.now.columns[j]))
            self.settle(rng, 0)

    cdef void stretch(self, bitgen_t* rng) noexcept nogil:
        """All of them together, which sharpens or blurs the edge between the rows that they sort."""
        cdef double log_stretch = normal(rng) * exp(-1.5 * uniform(rng))
        cdef int count = 0, j
        self.copy_now()
        for j in range(self.now.k):
            if self.loose[self.now.columns[j]]:
                self.trial.coef[j] *= exp(log_stretch)
                count += 1
        self.settle(rng, count * log_stretch)

    cdef double unshared(self, Point* point, int shared, double scale) noexcept nogil:
        """The log of the prior's constant in the later columns, over their proposal's density."""
        cdef double total = 0, sd, z
        cdef int j
        for j in range(shared, point.k):
            sd = scale * self.prior_sd(point.columns[j])
            z = (point.coef[j] - self.prior_mean(point.columns[j])) / sd
            total += 0.5 * z ** 2 + log(sd * sqrt(self.walk.main.second_scale))
            total += self.rebate(self.heat)
        return total

    cdef void exchange(self, bitgen_t* rng) noexcept nogil:
        """One step between models, in which the coefficients that both have stay as they are."""
        cdef double scale = exp(-1.5 * uniform(rng)), log_ratio
        cdef bint allowed = True
        cdef int shared, j
        self.walk.current_evidence()
        log_ratio = -self.log_constant()
        if not self.wander(rng, 1, 0):
            return
        self.take_columns(&self.trial)
        shared = self.shared_first(&self.now, &self.trial)
        self.shared_first(&self.trial, &self.now)
        for j in range(shared):
            self.trial.coef[j] = self.now.coef[j]
        for j in range(shared, self.now.k):
            allowed &= self.loose[self.now.columns[j]] != 0
        for j in range(shared, self.trial.k):
            allowed &= self.loose[self.trial.columns[j]] != 0
            self.trial.coef[j] = normal(rng) * scale * self.prior_sd(self.trial.columns[j])
            self.trial.coef[j] += self.prior_mean(self.trial.columns[j])
        log_ratio += (self.log_constant() + self.unshared(&self.trial, shared, scale)
                      - self.unshared(&self.now, shared, scale)
                      + self.log_g_density(self.log_g, self.trial.k == self.flat)
                      - self.log_g_density(self.log_g, self.now.k == self.flat))
        if not (allowed and self.settle(rng, log_ratio)):
            self.walk.move_to(self.saved_model)

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int _, __
        JumpReplica.advance(self, rng)
        for _ in range(<int>(self.rounds + uniform(rng))):
            self.nudge(rng, self.flat)
            self.stretch(rng)
            self.nudge(rng, self.now.k)
            for __ in range(4 if self.walk.space.terms else 0):
                self.exchange(rng)
