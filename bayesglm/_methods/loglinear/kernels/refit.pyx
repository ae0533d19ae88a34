"""Moves that follow the curved ridges of a likelihood that does not identify its coefficients."""

from libc.math cimport M_PI, exp, fmax, fmin, log, sqrt
from libc.string cimport memcpy

from bayesglm._core.kernels.sweep import DiagonalSweep

from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower, solve_upper
from bayesglm._core.kernels.jump cimport draw_t, normal_over_t
from bayesglm._core.kernels.rng cimport accept, below, normal, uniform

# A fit takes its last step once that would gain less than this in log posterior.
cdef double NEAR = 0.3
cdef double LONGEST_STEP = 6
cdef int EVALUATIONS = 20


cdef class RefitReplica(JumpReplica):
    """Adds `refits` moves to each draw, none of which uses the surrogate. The target is unchanged.

    A move splits the columns at random into *fitted* ones, which the information `reference` can
    determine together, and *held* ones. Given the held coefficients, Newton's method finds the
    fitted ones' mode c and curvature LL'. The move changes the held ones or the model, and keeps
    z = L'(β − c). So its Jacobian is the ratio of the determinants of L.

    That needs c and L to depend on the held coefficients alone, so every fit starts from `origin`.
    `start` is a `samplers.RefitStart`, which has that and `reference`. φ must be one.
    """

    def __init__(self, arguments, int refits, start):
        JumpReplica.__init__(self, **arguments)
        cdef Py_ssize_t width = self.walk.space.columns
        self.refits, self.diagonal = refits, isinstance(self.walk.prior, DiagonalSweep)
        self.origin, self.reference = self.view(start.origin), self.view(start.reference)
        self.lateness = self.view(start.lateness)
        self.key, self.step = self.doubles(width), self.doubles(width)
        self.best = self.doubles(width)

    cdef double prior_entry(self, int a, int b) noexcept nogil:
        cdef Py_ssize_t at = <Py_ssize_t>a * self.walk.main.width + b
        return (self.walk.main.second_scale * self.walk.main.second[at]
                + (self.walk.main.ridge[a] if a == b else 0))

    cdef double prior_sd(self, int column) noexcept nogil:
        return 1 / sqrt(self.prior_entry(column, column) + 0.01)

    cdef double log_normaliser(self, Point* point) noexcept nogil:
        """What `log_posterior` leaves out, for the walk's model."""
        cdef double residual = self.walk.prior.diagonal[self.walk.space.columns]
        if point.k == self.flat:
            return self.walk.criterion.empty_bonus
        return (0.5 * self.walk.prior.log_det
                + 0.5 * self.walk.main.second_scale * residual
                + (point.k - self.flat) * (self.walk.criterion.per_column - 0.5 * log(2 * M_PI)))

    cdef Split split(self, Point* point, Point* other, double least,
                     double latest) noexcept nogil:
        """Order a point's columns: fitted and then held, with the shared ones first in each.

        A column is fitted if its pivot is above `least` and its random `key` is at most `latest`.
        """
        cdef Py_ssize_t k = point.k, width = self.walk.main.width
        cdef int i, j, column, held = 0
        cdef int shared = self.shared_first(point, other)
        cdef double pivot
        cdef double* row
        cdef Split result = Split(0, 0, 0)
        for i in range(k):
            column, j = point.columns[i], i
            while j != 0 and j != shared and self.key[self.ordered[j - 1]] > self.key[column]:
                self.ordered[j] = self.ordered[j - 1]
                j -= 1
            self.ordered[j] = column
        for i in range(k):
            column, row = self.ordered[i], self.factor + result.fitted * k
            point.columns[result.fitted] = column
            for j in range(result.fitted + 1):
                row[j] = (self.heat * self.reference[column * width + point.columns[j]]
                          + self.prior_entry(column, point.columns[j]))
            solve_lower(self.factor, k, result.fitted, row)
            pivot = row[result.fitted] - short_dot(row, row, result.fitted)
            if column < self.flat or (pivot > least and self.key[column] <= latest):
                row[result.fitted] = sqrt(fmax(pivot, 1e-300))
                result.fitted += 1
                result.shared_fitted += i < shared
            else:
                self.ordered[held] = column
                held += 1
        memcpy(point.columns + result.fitted, self.ordered, held * sizeof(int))
        result.shared_held = result.fitted + shared - result.shared_fitted
        for i in range(k):
            point.coef[i] = self.spare[point.columns[i]]
        return result

    cdef double objective(self, Point* point, int fitted) noexcept nogil:
        """The log posterior at `centre`. `factor` gets its curvature, and then its slope."""
        cdef Py_ssize_t k = point.k, a, b
        cdef double* slope = self.factor + <Py_ssize_t>fitted * fitted
        cdef double entry, pull
        cdef double value = self.heat * self.likelihood.secant(
            point.columns, self.centre, k, fitted, self.factor)
        for a in range(0 if self.heat == 1 else (fitted + 1) * fitted):
            self.factor[a] *= self.heat
        for a in range(k):
            pull = 0
            for b in range(a if self.diagonal else 0, a + 1 if self.diagonal else k):
                entry = self.prior_entry(point.columns[a], point.columns[b])
                pull += entry * self.centre[b]
                if b <= a < fitted:
                    self.factor[a * fitted + b] += entry
            entry = self.prior_entry(self.walk.space.columns, point.columns[a])
            if a < fitted:
                slope[a] -= pull - entry
            value -= (0.5 * pull - entry) * self.centre[a]
        return value

    cdef double fit(self, Point* point, int fitted) noexcept nogil:
        """Set `centre` and `factor` for a point's held coefficients, and return log det L."""
        cdef double value, reached, gain, share, log_det = 0
        cdef int j, left = EVALUATIONS
        for j in range(point.k):
            self.centre[j] = self.origin[point.columns[j]] if j < fitted else point.coef[j]
        value = self.objective(point, fitted)
        while True:
            memcpy(self.step, self.factor + <Py_ssize_t>fitted * fitted, fitted * sizeof(double))
            factorise(self.factor, fitted, fitted)
            solve_lower(self.factor, fitted, fitted, self.step)
            gain = 0.5 * short_dot(self.step, self.step, fitted)
            solve_upper(self.factor, fitted, fitted, self.step)
            if not (gain > NEAR and left):
                break
            memcpy(self.best, self.centre, fitted * sizeof(double))
            share = fmin(1, LONGEST_STEP / sqrt(short_dot(self.step, self.step, fitted)))
            reached = value
            while left and not reached > value:
                for j in range(fitted):
                    self.centre[j] = self.best[j] + share * self.step[j]
                reached = self.objective(point, fitted)
                share, left = 0.3 * share, left - 1
            value = reached
        for j in range(fitted):
            self.centre[j] += self.step[j] if gain <= NEAR else 0
            log_det += log(self.factor[<Py_ssize_t>j * fitted + j])
        return log_det

    cdef void settle(self, Point* point, int fitted, const double* z) noexcept nogil:
        """Place the fitted coefficients by the last fit."""
        cdef int j
        memcpy(point.coef, z, fitted * sizeof(double))
        solve_upper(self.factor, fitted, fitted, point.coef)
        for j in range(fitted):
            point.coef[j] += self.centre[j]
        self.evaluate(point)

    cdef void shake(self, bitgen_t* rng, int fitted, double kept) noexcept nogil:
        """A Metropolis step that keeps this share of z (Cotter et al. 2013)."""
        cdef Point moved = Point(self.now.k, self.now.columns, self.best, 0, 0)
        cdef double log_ratio
        cdef int j
        for j in range(fitted):
            self.step[j] = kept * self.z[j] + sqrt(1 - kept * kept) * normal(rng)
        memcpy(moved.coef, self.now.coef, moved.k * sizeof(double))
        self.settle(&moved, fitted, self.step)
        log_ratio = self.log_posterior(&moved) - self.log_posterior(&self.now)
        log_ratio += 0.5 * (short_dot(self.step, self.step, fitted)
                            - short_dot(self.z, self.z, fitted))
        if accept(rng, log_ratio):
            memcpy(self.z, self.step, fitted * sizeof(double))
            memcpy(self.now.coef, moved.coef, fitted * sizeof(double))
            self.now.log_likelihood = moved.log_likelihood

    cdef double log_proposal(self, Point* point, Split split, double spread) noexcept nogil:
        """The log density of a point's own columns: a t for z, and normals for the held ones."""
        cdef const double* own = self.z + split.shared_fitted
        cdef int count = split.fitted - split.shared_fitted, j
        cdef double total = -0.5 * short_dot(own, own, count) - normal_over_t(own, count), sd
        for j in range(split.shared_held, point.k):
            sd = spread * self.prior_sd(point.columns[j])
            total -= log(sd) + 0.5 * ((point.coef[j] - prior_mean(self, point.columns[j])) / sd) ** 2
        return total - 0.5 * (count + point.k - split.shared_held) * log(2 * M_PI)

    cdef void refit(self, bitgen_t* rng, int steps) noexcept nogil:
        """Walk this far on the model prior. If the model stays, move along a ridge instead."""
        cdef double log_ratio = -self.log_normaliser(&self.now)
        cdef double least = exp(1.5 + 3.5 * uniform(rng)), spread = exp(-1.5 * uniform(rng))
        # Holding a column that the data do determine is the way to another of its modes.
        cdef double latest = 1 if steps else 2 * uniform(rng)
        cdef bint jumping = self.wander(rng, steps, 0)
        cdef Py_ssize_t a, b, k = self.now.k
        cdef Split here, there
        self.take_columns(&self.trial)
        for a in range(self.walk.space.columns):
            self.key[a] = self.lateness[a] * uniform(rng)
        here = self.split(&self.now, &self.trial, least, latest)
        there = self.split(&self.trial, &self.now, least, latest)
        log_ratio += self.fit(&self.now, here.fitted)
        for a in range(here.fitted):
            self.z[a] = 0
            for b in range(a + 1):
                self.z[b] += self.factor[a * here.fitted + b] * (self.now.coef[a] - self.centre[a])
        self.shake(rng, here.fitted, 0)
        self.shake(rng, here.fitted, 0.8)
        if not jumping and here.fitted == k:
            return
        log_ratio += self.log_proposal(&self.now, here, spread) - self.log_posterior(&self.now)
        draw_t(rng, self.z + there.shared_fitted, there.fitted - there.shared_fitted)
        for a in range(there.fitted, self.trial.k):
            self.trial.coef[a] = prior_mean(self, self.trial.columns[a])
            if a < there.shared_held:
                self.trial.coef[a] = self.now.coef[a - there.fitted + here.fitted]
            # A ridge move shifts about two of the held coefficients.
            if a >= there.shared_held or (not jumping and below(rng, k - here.fitted) < 2):
                self.trial.coef[a] += spread * self.prior_sd(self.trial.columns[a]) * normal(rng)
        log_ratio -= self.fit(&self.trial, there.fitted)
        self.settle(&self.trial, there.fitted, self.z)
        log_ratio += (self.log_normaliser(&self.trial) + self.log_posterior(&self.trial)
                      - self.log_proposal(&self.trial, there, spread))
        if self.counted(REFIT if jumping else RIDGE, accept(rng, log_ratio)):
            self.now, self.trial = self.trial, self.now
        else:
            self.walk.move_to(self.saved_model)

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int _
        JumpReplica.advance(self, rng)
        for _ in range(self.refits):
            self.refit(rng, below(rng, 4))


cdef double prior_mean(RefitReplica replica, int column) noexcept nogil:
    """Exact if the prior is diagonal, and otherwise good enough to propose from."""
    cdef double border = replica.prior_entry(replica.walk.space.columns, column)
    return border / replica.prior_entry(column, column) if border else 0
