"""Moves for posteriors that are far from normal, or whose good models lie far apart."""

from libc.math cimport M_PI, cos, exp, log, sin
from libc.string cimport memcmp, memcpy

from bayesglm._core.kernels.cholesky cimport short_dot, solve_lower, solve_upper
from bayesglm._core.kernels.rng cimport accept, normal, uniform
from bayesglm._core.kernels.walk cimport HAMILTONIAN
from bayesglm._methods.loglinear.kernels.refit cimport LANDMARK


cdef class LandmarkReplica(RefitReplica):
    """Adds two moves, and leaves the target unchanged. φ must be one.

    *Landmarks* are good models found beforehand, each with a quadratic of its own for the
    log-likelihood. From one of them the chain may hop to another, chosen by `weights`. It anneals
    from the posterior down to the first one's normal approximation, and up from the second one's,
    on their `rungs` (Neal 1996; Karagiannis and Andrieu 2013). One rung is a direct jump.
    log g shifts by the difference between theirs, since a wide term with small effects lowers it.

    Within a model, Hamiltonian Monte Carlo takes steps of about `stride`.
    """

    def __init__(self, arguments, tuning, refit_start, landmarks):
        RefitReplica.__init__(self, arguments, tuning.refits, refit_start)
        cdef Py_ssize_t most = self.walk.space.max_columns
        self.n_landmarks, self.stride = len(landmarks.models), tuning.stride
        self.landmarks = self.view_flags(landmarks.models)
        self.quadratics = self.view(landmarks.quadratics)
        self.weights, self.rungs = self.view(landmarks.weights), self.view_ints(landmarks.rungs)
        self.log_gs = self.view(landmarks.log_gs)
        self.packed_prior, self.momentum = self.doubles(most * most), self.doubles(most)

    cdef int find(self) noexcept nogil:
        """Which landmark the walk is at, or −1."""
        cdef Py_ssize_t terms = self.walk.space.terms
        cdef int landmark
        for landmark in range(self.n_landmarks):
            if memcmp(self.landmarks + landmark * terms, self.walk.model, terms) == 0:
                return landmark
        return -1

    cdef double approximate(self, Point* point, int landmark) noexcept nogil:
        """Standardise by a landmark's quadratic, or by the surrogate if there is none.

        Returns what turns `log_posterior` + z'z/2 into the log of target over approximation.
        """
        cdef const double* surrogate = self.walk.main.first
        cdef Py_ssize_t width = self.walk.main.width, k = point.k, a, b
        cdef double total = self.log_normaliser(point) + 0.5 * k * log(2 * M_PI)
        if landmark >= 0:
            self.walk.main.first = self.quadratics + landmark * width * width
        self.standardise(point)
        self.walk.main.first = surrogate
        for a in range(k):
            total -= log(self.factor[a * k + a])
            for b in range(k):
                self.packed_prior[a * k + b] = self.prior_entry(point.columns[a], point.columns[b])
        return total + self.heat * self.walk.log_prior()

    cdef void turn(self, int k, double angle) noexcept nogil:
        """The exact dynamics of a standard normal, on the position `direction`."""
        cdef double c = cos(angle), s = sin(angle), position
        cdef int j
        for j in range(k):
            position = self.direction[j]
            self.direction[j] = c * position + s * self.momentum[j]
            self.momentum[j] = c * self.momentum[j] - s * position

    cdef bint glide(self, bitgen_t* rng, Point* point, double power, double angle) noexcept nogil:
        """Split HMC (Shahbaba et al. 2014) on posterior^power · approximation^(1 − power)."""
        cdef Point moved = Point(point.k, point.columns, self.best, 0, 0)
        cdef double size = 1.5 * self.stride * exp(-uniform(rng))
        cdef int k = point.k, steps = <int>(angle / size) + 1, j, _
        cdef double log_ratio
        for j in range(k):
            self.direction[j], self.momentum[j] = self.z[j], normal(rng)
        log_ratio = (0.5 * short_dot(self.momentum, self.momentum, k)
                     + 0.5 * (1 - power) * short_dot(self.z, self.z, k)
                     - power * self.log_posterior(point))
        for _ in range(steps):
            self.turn(k, size / 2)
            memcpy(moved.coef, self.direction, k * sizeof(double))
            solve_upper(self.factor, k, k, moved.coef)
            for j in range(k):
                moved.coef[j] += self.centre[j]
            self.likelihood.gradient(moved.columns, moved.coef, k, self.step)
            for j in range(k):
                self.step[j] = self.heat * self.step[j] - short_dot(
                    self.packed_prior + <Py_ssize_t>j * k, moved.coef, k)
                self.step[j] += self.prior_entry(self.walk.space.columns, moved.columns[j])
            solve_lower(self.factor, k, k, self.step)
            for j in range(k):
                self.momentum[j] += size * power * (self.step[j] + self.direction[j])
            self.turn(k, size / 2)
        self.settle(&moved, k, self.direction)
        log_ratio -= (0.5 * short_dot(self.momentum, self.momentum, k)
                      + 0.5 * (1 - power) * short_dot(self.direction, self.direction, k)
                      - power * self.log_posterior(&moved))
        if not accept(rng, log_ratio):
            return False
        memcpy(self.z, self.direction, k * sizeof(double))
        memcpy(point.coef, moved.coef, k * sizeof(double))
        point.log_likelihood = moved.log_likelihood
        return True

    cdef double anneal(self, bitgen_t* rng, int rungs, bint rising) noexcept nogil:
        """Carry `trial` along the ladder, and return its mean of `log_posterior` + z'z/2."""
        cdef double total = 0, power = not rising, reached
        cdef int rung
        for rung in range(1, rungs + 1):
            reached = sin(0.5 * M_PI * (rung if rising else rungs - rung) / rungs) ** 2
            total += (reached - power if rising else power - reached) * (
                self.log_posterior(&self.trial) + 0.5 * short_dot(self.z, self.z, self.trial.k))
            power = reached
            if rung < rungs:
                self.glide(rng, &self.trial, power, 1.2)
        return total

    cdef void hop(self, bitgen_t* rng) noexcept nogil:
        cdef int here = self.find(), there = 0, j
        cdef double left = uniform(rng), log_g = self.log_g, log_ratio
        while there + 1 < self.n_landmarks and left >= self.weights[there]:
            left -= self.weights[there]
            there += 1
        if here < 0 or here == there:
            return
        self.trial.k, self.trial.log_likelihood = self.now.k, self.now.log_likelihood
        memcpy(self.trial.columns, self.now.columns, self.now.k * sizeof(int))
        memcpy(self.trial.coef, self.now.coef, self.now.k * sizeof(double))
        log_ratio = log(self.weights[here] / self.weights[there])
        log_ratio -= self.approximate(&self.trial, here)
        log_ratio -= self.anneal(rng, self.rungs[here], False)
        self.log_g += self.log_gs[there] - self.log_gs[here]
        log_ratio += self.log_g_density(self.log_g, False) - self.log_g_density(log_g, False)
        self.retune()
        self.walk.move_to(self.landmarks + <Py_ssize_t>there * self.walk.space.terms)
        self.take_columns(&self.trial)
        log_ratio += self.approximate(&self.trial, there)
        for j in range(self.trial.k):
            self.z[j] = normal(rng)
        self.settle(&self.trial, self.trial.k, self.z)
        log_ratio += self.anneal(rng, self.rungs[there], True)
        if self.counted(LANDMARK, accept(rng, log_ratio)):
            self.now, self.trial = self.trial, self.now
        else:
            self.log_g = log_g
            self.retune()
            self.walk.move_to(self.landmarks + <Py_ssize_t>here * self.walk.space.terms)

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        RefitReplica.advance(self, rng)
        if self.n_landmarks > 1 and uniform(rng) < 0.3:
            self.hop(rng)
        self.approximate(&self.now, self.find())
        self.counted(HAMILTONIAN, self.glide(rng, &self.now, 1, 1 + 2 * uniform(rng)))
