"""Reversible jump over models and coefficients, guided by a Gaussian surrogate."""

from libc.math cimport INFINITY, M_PI, cos, exp, fabs, lgamma, log, log1p, sin, sqrt
from libc.string cimport memcpy
from numpy.random cimport bitgen_t

import numpy as np

from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.cholesky cimport factorise, short_dot, solve_lower, solve_upper
from bayesglm._core.kernels.criteria cimport ScalePrior
from bayesglm._core.kernels.cubic cimport Cubic
from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.rng cimport (
    accept, below, chi_square, exponential, normal, slice_step, source_of, uniform)
from bayesglm._core.kernels.walk cimport EXCURSION, PROJECTION, RESCALING, SQUEEZE, Walk

# The degrees of freedom of the heavy-tailed proposals.
cdef double TAILS = 3
# log g stays within this of its typical value, so that an improper posterior cannot overflow.
cdef double G_RANGE = 35


cdef class JumpReplica(Replica):
    """Targets L(β, φ) · N(β; m, gφP⁻¹) · p(model) p(g) p(φ), with m and P cut to the model.

    Heat is a power on L and on p(model), and it eases the price of each column to match, taking
    the likelihood to be `information_ratio` times as precise as the prior. So a hot chain sees
    about that power of the posterior over models, and does not just fall to the smallest.

    The surrogate replaces log L by (b'β − β'Hβ/2)/φ. Under it the models have known evidence, and
    z = L'(β − mean) is standard normal in each. A jump walks over the models, keeps or redraws z,
    and is accepted by the ratio of exact to surrogate likelihoods. Keeping the z of the shared
    columns is the projection of Gill (2007), equations 3.10 to 3.15.

    The state is the model and `values`: the log-likelihood, log dispersion, log g, coefficients.
    The walk's main sweep holds [[H, b], [b', 0]], and P bordered likewise by Pm, which must be zero
    if g is random or φ enters the prior. Its ridge is the precision of the `flat` columns, which g
    does not scale. `scaled_prior` says whether φ enters the prior. `effort` is the
    mean number of rounds, to a draw, of the moves that do not trust the surrogate, and `boldness`
    is the share of draws that make an excursion. The `sampler` and its `tuning` supply these.

    With a `cubic`, a point's log-likelihood is first only bounded. The rows are read if the bounds
    leave a test undecided, so every decision is the exact one. It needs a fixed dispersion and heat.
    """

    def __init__(self, Walk walk, double heat, int steps, Likelihood likelihood,
                 ScalePrior g_prior, sampler, tuning, values, Cubic cubic=None):
        Replica.__init__(self, walk, heat, steps)
        cdef Py_ssize_t most = walk.space.max_columns, width = walk.space.columns
        self.n_values, self.conditional = 3 + width, False
        self.likelihood, self.g_prior, self.cubic = likelihood, g_prior, cubic
        self.scaled_prior, self.typical_log_g = sampler.scaled_prior, sampler.typical_log_g
        self.information_ratio, self.flat = sampler.information_ratio, walk.criterion.flat
        self.effort, self.boldness = tuning.effort, tuning.boldness
        self.dispersion_width = tuning.dispersion_width
        self.now.columns, self.trial.columns = self.ints(most), self.ints(most)
        self.now.coef, self.trial.coef = self.doubles(most), self.doubles(most)
        self.factor, self.centre = self.doubles(most * (most + 1)), self.doubles(most)
        self.z, self.direction = self.doubles(most), self.doubles(most)
        self.spare, self.ordered = self.doubles(width), self.ints(most)
        self.marked = self.flags(width)
        self.load(self.view(np.array(values)))
        self.retune()

    cdef void load(self, const double* values) noexcept nogil:
        """Take a state's values, for the walk's model."""
        cdef int j
        self.log_dispersion, self.log_g = values[1], values[2]
        self.take_columns(&self.now)
        for j in range(self.now.k):
            self.now.coef[j] = values[3 + self.now.columns[j]]
        self.evaluate(&self.now)

    cdef void record(self, double* values) noexcept nogil:
        cdef int j
        values[0], values[1], values[2] = self.settled(1), self.log_dispersion, self.log_g
        for j in range(self.now.k):
            values[3 + self.now.columns[j]] = self.now.coef[j]

    cdef double rebate(self, double heat) noexcept nogil:
        return 0.5 * (log1p(heat * self.information_ratio) - heat * log1p(self.information_ratio))

    cdef double tempered(self, double heat) noexcept nogil:
        return (heat * (self.now.log_likelihood + self.walk.log_prior())
                + (self.now.k - self.flat) * self.rebate(heat))

    cdef void set_heat(self, double heat) noexcept nogil:
        Replica.set_heat(self, heat)
        self.retune()

    # Densities

    cdef double log_prior_scale(self, double log_g, double log_dispersion) noexcept nogil:
        return log_g + (log(self.likelihood.scale(log_dispersion)) if self.scaled_prior else 0)

    cdef double log_g_density(self, double log_g, bint empty) noexcept nogil:
        """The prior of log g, or, where no coefficient uses g, a logistic that eases leaving."""
        cdef double distance = fabs(log_g - self.typical_log_g)
        if not self.g_prior.random:
            return 0
        if distance > G_RANGE:
            return -INFINITY
        if empty:
            return -distance / 2 - 2 * log1p(exp(-distance / 2)) - log(2)
        return self.g_prior.log_density(log_g)

    cdef double quadratic(self, const double* matrix, Point* point) noexcept nogil:
        cdef const double* row
        cdef double total = 0, inner
        cdef int a, b
        for a in range(point.k):
            row = matrix + <Py_ssize_t>point.columns[a] * self.walk.main.width
            inner = 0.5 * row[point.columns[a]] * point.coef[a]
            for b in range(a):
                inner += row[point.columns[b]] * point.coef[b]
            total += 2 * inner * point.coef[a]
        return total

    cdef double coefficient_prior(self, double squares, double log_g,
                                  double log_dispersion) noexcept nogil:
        cdef double log_scale = self.log_prior_scale(log_g, log_dispersion)
        return -0.5 * ((self.now.k - self.flat) * log_scale + squares * exp(-log_scale))

    cdef double ridge_prior(self, Point* point) noexcept nogil:
        """Of the `flat` columns, which come first in every point."""
        cdef double total = 0
        cdef int j
        for j in range(self.flat):
            total -= 0.5 * self.walk.main.ridge[j] * point.coef[j] * point.coef[j]
        return total

    cdef double log_posterior(self, Point* point) noexcept nogil:
        """Within a model, and given g and the dispersion."""
        return (self.heat * point.log_likelihood + self.ridge_prior(point)
                - 0.5 * self.walk.main.second_scale * prior_squares(self, point))

    cdef double surplus(self, Point* point) noexcept nogil:
        """The log of the exact over the surrogate likelihood."""
        cdef double surrogate = -0.5 * self.quadratic(self.walk.main.first, point)
        cdef Py_ssize_t width = self.walk.main.width
        cdef const double* linear = self.walk.main.first + (width - 1) * width
        cdef int j
        for j in range(point.k):
            surrogate += linear[point.columns[j]] * point.coef[j]
        return self.heat * point.log_likelihood - self.walk.main.first_scale * surrogate

    cdef void evaluate(self, Point* point) noexcept nogil:
        if self.cubic is not None:
            point.log_likelihood = self.cubic.ceiling(point.columns, point.coef, point.k,
                                                      self.log_dispersion)
            point.slack = self.cubic.slack
            if fabs(point.log_likelihood) < INFINITY:
                return
        self.tighten(point)

    cdef double tighten(self, Point* point) noexcept nogil:
        """Pass over the rows, and return the change in the point's log-likelihood."""
        cdef double before = point.log_likelihood
        point.log_likelihood = self.likelihood.value(point.columns, point.coef, point.k,
                                                     self.log_dispersion)
        point.slack = 0
        return point.log_likelihood - before

    cdef double settled(self, double most) noexcept nogil:
        """The current log-likelihood, to within `most`."""
        if self.now.slack > 2 * most:
            self.tighten(&self.now)
        return self.now.log_likelihood - self.now.slack / 2

    cdef bint clears(self, double margin) noexcept nogil:
        """Whether a margin stays positive with exact log-likelihoods for `trial` and `now`."""
        cdef bint unread = True
        while margin + self.heat * self.now.slack > 0 and not margin > self.heat * self.trial.slack:
            unread = False
            if self.trial.slack >= self.now.slack:
                margin += self.heat * self.tighten(&self.trial)
            else:
                margin -= self.heat * self.tighten(&self.now)
        if self.cubic is not None:
            self.counted(SQUEEZE, unread)
        return margin > self.heat * self.trial.slack

    cdef bint passes(self, bitgen_t* rng, double log_ratio) noexcept nogil:
        """The Metropolis test of `trial` against `now`."""
        if self.cubic is None:
            return accept(rng, log_ratio)
        return self.clears(log_ratio + exponential(rng))

    # The surrogate

    cdef void retune(self) noexcept nogil:
        """Make the walk's evidence that of the current heat, g and dispersion."""
        cdef double log_scale = self.log_prior_scale(self.log_g, self.log_dispersion)
        cdef double first = self.heat / self.likelihood.scale(self.log_dispersion)
        cdef double second = exp(-log_scale)
        if first == self.walk.main.first_scale and second == self.walk.main.second_scale:
            return
        self.walk.main.first_scale, self.walk.main.second_scale = first, second
        self.walk.criterion.per_column = self.rebate(self.heat) - 0.5 * log_scale
        self.walk.criterion.empty_bonus = (self.log_g_density(self.log_g, True)
                                           - self.log_g_density(self.log_g, False))
        self.walk.outdated = True

    cdef void take_columns(self, Point* point) noexcept nogil:
        """The walk's estimable columns, in order."""
        cdef int j, count = self.walk.space.columns_of(self.walk.model, point.columns)
        point.k = 0
        for j in range(count):
            if self.walk.main.slot[point.columns[j]] >= 0:
                point.columns[point.k] = point.columns[j]
                point.k += 1

    cdef void prepare(self, Point* point) noexcept nogil:
        """The surrogate posterior's Cholesky `factor` and mean `centre`, on a point's columns."""
        cdef Py_ssize_t a, b, k = point.k
        for a in range(k):
            self.centre[a] = self.walk.main.entry(self.walk.main.width - 1, point.columns[a])
            for b in range(a + 1):
                self.factor[a * k + b] = self.walk.main.entry(point.columns[a], point.columns[b])
        factorise(self.factor, k, point.k)
        solve_lower(self.factor, k, point.k, self.centre)
        solve_upper(self.factor, k, point.k, self.centre)

    cdef void standardise(self, Point* point) noexcept nogil:
        cdef Py_ssize_t a, b, k = point.k
        self.prepare(point)
        for a in range(k):
            self.z[a] = 0
            for b in range(a + 1):
                self.z[b] += self.factor[a * k + b] * (point.coef[a] - self.centre[a])

    cdef void place(self, Point* point) noexcept nogil:
        """The inverse of `standardise`, followed by a pass over the data."""
        cdef int j
        self.prepare(point)
        memcpy(point.coef, self.z, point.k * sizeof(double))
        solve_upper(self.factor, point.k, point.k, point.coef)
        for j in range(point.k):
            point.coef[j] += self.centre[j]
        self.evaluate(point)

    cdef int shared_first(self, Point* point, Point* other) noexcept nogil:
        """Order a point's columns with those that `other` has first, and return their number."""
        cdef int j, count = 0, shared = 0, column, wanted
        for j in range(other.k):
            self.marked[other.columns[j]] = True
        for j in range(point.k):
            self.spare[point.columns[j]] = point.coef[j]
            shared += self.marked[point.columns[j]]
            # Insertion sort: the order of the shared columns must not depend on the past.
            column, count = point.columns[j], j
            while count and self.ordered[count - 1] > column:
                self.ordered[count] = self.ordered[count - 1]
                count -= 1
            self.ordered[count] = column
        count = 0
        for wanted in range(1, -1, -1):
            for j in range(point.k):
                if self.marked[self.ordered[j]] == wanted:
                    point.columns[count] = self.ordered[j]
                    point.coef[count] = self.spare[self.ordered[j]]
                    count += 1
        for j in range(other.k):
            self.marked[other.columns[j]] = False
        return shared

    # Moves

    cdef void decide(self, bitgen_t* rng, int move, double log_ratio) noexcept nogil:
        log_ratio += self.surplus(&self.trial) - self.surplus(&self.now)
        if self.counted(move, self.passes(rng, log_ratio)):
            self.now, self.trial = self.trial, self.now
        else:
            self.walk.move_to(self.saved_model)

    cdef void excursion(self, bitgen_t* rng) noexcept nogil:
        """A long walk, and all coefficients afresh."""
        cdef int j
        self.wander(rng, self.steps, 1)
        self.take_columns(&self.trial)
        for j in range(self.trial.k):
            self.z[j] = normal(rng)
        self.place(&self.trial)
        self.decide(rng, EXCURSION, 0)

    cdef void projection(self, bitgen_t* rng, int steps, double trust) noexcept nogil:
        """A short walk on a power of the evidence, with heavy tails for the new coefficients."""
        cdef double before, log_ratio
        cdef int shared
        if self.walk.space.terms == 0:
            return
        before = self.walk.current_evidence()
        if not self.wander(rng, steps, trust):
            return
        self.take_columns(&self.trial)
        shared = self.shared_first(&self.now, &self.trial)
        self.shared_first(&self.trial, &self.now)
        self.standardise(&self.now)
        log_ratio = (1 - trust) * (self.walk.evidence - before)
        log_ratio -= normal_over_t(self.z + shared, self.now.k - shared)
        draw_t(rng, self.z + shared, self.trial.k - shared)
        log_ratio += normal_over_t(self.z + shared, self.trial.k - shared)
        self.place(&self.trial)
        self.decide(rng, PROJECTION, log_ratio)

    cdef void update_coefficients(self, bitgen_t* rng) noexcept nogil:
        """Elliptical slice sampling about a t version of the surrogate (Nishihara et al. 2014)."""
        cdef int k = self.now.k, j, _
        cdef double power = 0.5 * (TAILS + k), own, mixed, other, spread, level, c, s
        cdef double angle = 2 * M_PI * uniform(rng), lower = angle - 2 * M_PI, upper = angle
        self.standardise(&self.now)
        own = short_dot(self.z, self.z, k)
        spread = sqrt((TAILS + own) / chi_square(rng, TAILS + k))
        for j in range(k):
            self.direction[j] = spread * normal(rng)
        mixed = short_dot(self.z, self.direction, k)
        other = short_dot(self.direction, self.direction, k)
        solve_upper(self.factor, k, k, self.direction)
        level = self.log_posterior(&self.now) + power * log1p(own / TAILS) - exponential(rng)
        level -= self.heat * self.now.log_likelihood  # Which a test may tighten.
        self.trial.k = k
        memcpy(self.trial.columns, self.now.columns, k * sizeof(int))
        for _ in range(100):
            c, s = cos(angle), sin(angle)
            for j in range(k):
                self.trial.coef[j] = (self.centre[j] + c * (self.now.coef[j] - self.centre[j])
                                      + s * self.direction[j])
            self.evaluate(&self.trial)
            if self.clears(
                    self.log_posterior(&self.trial) - self.heat * self.now.log_likelihood - level
                    + power * log1p((c * c * own + 2 * c * s * mixed + s * s * other) / TAILS)):
                self.now, self.trial = self.trial, self.now
                return
            if angle < 0:
                lower = angle
            else:
                upper = angle
            angle = lower + (upper - lower) * uniform(rng)

    cdef void rescale(self, bitgen_t* rng) noexcept nogil:
        """Stretch the coefficients and √g together, which crosses the funnel between them."""
        cdef double log_stretch = normal(rng) * exp(-3 * uniform(rng)) * 2, log_ratio
        cdef int held = self.flat * below(rng, 2), j
        if self.now.k == self.flat:
            return
        self.trial.k = self.now.k
        for j in range(self.now.k):
            self.trial.columns[j] = self.now.columns[j]
            self.trial.coef[j] = self.now.coef[j] * (1 if j < held else exp(log_stretch))
        self.evaluate(&self.trial)
        log_ratio = (self.heat * (self.trial.log_likelihood - self.now.log_likelihood)
                     + self.log_g_density(self.log_g + 2 * log_stretch, False)
                     - self.log_g_density(self.log_g, False)
                     + self.ridge_prior(&self.trial) - self.ridge_prior(&self.now)
                     + (self.flat - held) * log_stretch)
        if self.counted(RESCALING, self.passes(rng, log_ratio)):
            self.now, self.trial = self.trial, self.now
            self.log_g += 2 * log_stretch
            self.retune()

    cdef void update_scales(self, bitgen_t* rng) noexcept nogil:
        self.squares = self.quadratic(self.walk.main.second, &self.now)
        if self.g_prior.random:
            self.log_g = slice_step(rng, g_conditional, <void*>self, self.log_g,
                                    g_conditional(<void*>self, self.log_g), 2)
        if self.likelihood.free_dispersion:
            self.evaluate(&self.now)
            self.log_dispersion = slice_step(
                rng, dispersion_conditional, <void*>self, self.log_dispersion,
                self.dispersion_density(self.log_dispersion, self.now.log_likelihood),
                self.dispersion_width / sqrt(self.heat))
            self.now.log_likelihood = self.likelihood.revalue(self.log_dispersion)
        self.retune()

    cdef double dispersion_density(self, double log_dispersion,
                                   double log_likelihood) noexcept nogil:
        return (self.heat * log_likelihood + self.likelihood.dispersion_prior(log_dispersion)
                + self.coefficient_prior(self.squares, self.log_g, log_dispersion))

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int rounds = <int>(self.effort + uniform(rng)), brief = self.steps // 8 + 1, _
        if self.boldness >= 1 or uniform(rng) < self.boldness:
            self.excursion(rng)
        for _ in range(rounds):
            self.projection(rng, 1 + below(rng, brief), 1)
            self.projection(rng, 1 + below(rng, brief), 1)
            self.projection(rng, 1 + below(rng, brief), 0.5)
            self.projection(rng, 1, 0)
            self.update_coefficients(rng)
            if self.g_prior.random:
                self.rescale(rng)
        if self.g_prior.random or self.likelihood.free_dispersion:
            self.update_scales(rng)

    def start(self, bit_generator):
        """Walk on the surrogate unchecked, and return the values of a state near where it ends."""
        cdef bitgen_t* rng = source_of(bit_generator)
        result = np.zeros(self.n_values)
        cdef double* values = self.view(result)
        cdef int j
        with nogil:
            self.wander(rng, 5 * self.steps, 1)
            self.record(values)
            self.load(values)
            self.take_columns(&self.trial)
            for j in range(self.trial.k):
                self.z[j] = normal(rng)
            self.place(&self.trial)
            if self.log_posterior(&self.trial) > self.log_posterior(&self.now):
                self.now, self.trial = self.trial, self.now
            self.record(values)
        return result

    def log_joint(self, states):
        """The log of likelihood times prior at these values, for the walk's model.

        It is normalised but for the priors of the `flat` columns, which all models share.
        """
        cdef Py_ssize_t count = len(states), i
        result = np.zeros(count)
        cdef double* out = self.view(result)
        cdef double* values = self.view(states)
        with nogil:
            for i in range(count):
                self.load(values + i * self.n_values)
                self.squares = (prior_squares(self, &self.now)
                                - self.walk.prior.diagonal[self.walk.space.columns])
                out[i] = (0.5 * (self.walk.prior.log_det - (self.now.k - self.flat) * log(2 * M_PI))
                          + self.ridge_prior(&self.now)
                          + self.log_g_density(self.log_g, self.now.k == self.flat)
                          + self.dispersion_density(self.log_dispersion, self.settled(0.005)))
        return result


cdef double prior_squares(JumpReplica replica, Point* point) noexcept nogil:
    """(β − m)'P(β − m), less the m'Pm that is constant within a model."""
    cdef Py_ssize_t width = replica.walk.main.width
    cdef const double* border = replica.walk.main.second + (width - 1) * width
    cdef double total = replica.quadratic(replica.walk.main.second, point)
    cdef int j
    for j in range(point.k):
        total -= 2 * border[point.columns[j]] * point.coef[j]
    return total


cdef void draw_t(bitgen_t* rng, double* z, int k) noexcept nogil:
    cdef double spread = sqrt(TAILS / chi_square(rng, TAILS))
    cdef int j
    for j in range(k):
        z[j] = spread * normal(rng)


cdef double normal_over_t(const double* z, int k) noexcept nogil:
    """The log ratio of the standard normal density to the multivariate t's."""
    cdef double squares = short_dot(z, z, k)
    if k == 0:
        return 0
    return (0.5 * ((TAILS + k) * log1p(squares / TAILS) - squares + k * log(TAILS / 2))
            + lgamma(TAILS / 2) - lgamma((TAILS + k) / 2))


cdef double g_conditional(void* replica, double log_g) noexcept nogil:
    return ((<JumpReplica>replica).log_g_density(
                log_g, (<JumpReplica>replica).now.k == (<JumpReplica>replica).flat)
            + (<JumpReplica>replica).coefficient_prior(
                (<JumpReplica>replica).squares, log_g, (<JumpReplica>replica).log_dispersion))


cdef double dispersion_conditional(void* replica, double log_dispersion) noexcept nogil:
    if not ((<JumpReplica>replica).likelihood.lowest_dispersion <= log_dispersion
            <= (<JumpReplica>replica).likelihood.highest_dispersion):
        return -INFINITY
    return (<JumpReplica>replica).dispersion_density(
        log_dispersion, (<JumpReplica>replica).likelihood.revalue(log_dispersion))
