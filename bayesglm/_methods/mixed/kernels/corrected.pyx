"""The exact sampler of a mixed model whose log-likelihood is not quadratic."""

from libc.math cimport M_PI, ceil, cos, exp, fmax, fmin, sin, sqrt
from libc.string cimport memcmp, memcpy, memset

from numpy.random cimport bitgen_t

from bayesglm._core.kernels.cholesky cimport solve_lower
from bayesglm._core.kernels.rng cimport accept, normal, slice_step, uniform
from bayesglm._core.kernels.walk cimport EXCURSION, HAMILTONIAN, RESCALING
from bayesglm._methods.mixed.kernels.gibbs cimport (
    COEFFICIENTS, COVARIANCE, GROUP, THRESHOLD, GibbsReplica)
from bayesglm._methods.mixed.kernels.grouping cimport Grouping
from bayesglm._methods.mixed.kernels.level cimport Level
from bayesglm._methods.mixed.kernels.nest cimport Nest
from bayesglm._methods.mixed.kernels.rows cimport SiteReplica

cdef int STRETCH = -1
cdef int MOST_EXCURSIONS = 25
cdef int MOST_LEAPS = 12
cdef double BRISK = 0.75

# A nest's paces. One for each of its levels follows.
cdef enum:
    OF_COVARIANCES, OF_TERMS, OF_COEFFICIENTS, OF_LEAPS, OF_GROUPS

NEST_PACES, TERMS_PACE, COEFFICIENTS_PACE = OF_GROUPS, OF_TERMS, OF_COEFFICIENTS


cdef inline double perturb(bitgen_t* rng, double* noise, double keep, double step) noexcept nogil:
    """Move a standard normal variable, and return the log ratio of prior and proposal.

    That is 0 for an autoregression, which leaves its distribution alone; `keep` = 1 is a walk.
    """
    cdef double before = noise[0]
    noise[0] = keep * before + step * normal(rng)
    return 0.5 * (before * before - noise[0] * noise[0]) if keep == 1 else 0


cdef inline void choose_steps(bitgen_t* rng, double pace, int k, double* keep,
                              double* step) noexcept nogil:
    """Mostly autoregressions. Walks reach the tails, which may be heavier than the quadratic's."""
    if uniform(rng) < 0.25:
        keep[0], step[0] = 1, pace * (0.5 + 2.5 * uniform(rng)) / sqrt(k)
    else:
        keep[0], step[0] = sqrt(1 - pace * pace), pace


cdef double line_density(void* replica, double x) noexcept nogil:
    return (<CorrectedReplica>replica).try_line(x)


cdef class CorrectedReplica(SiteReplica):
    """The moves of `GibbsReplica` run on the sites while the noise of the coefficients and effects
    stays fixed, so that these follow. One pass over the rows then accepts or rejects the excursion.
    Other moves change the noise, or one gap between thresholds, or stretch everything at once.

    The tuning's `paces`, at most 1, say how bold each move is, and adapt at its `rate`. While
    `settling`, excursions are not corrected. Each threshold has a prior of `threshold_precision`.
    """

    def __init__(self, *, groupings, tuning, double threshold_precision, **shared):
        SiteReplica.__init__(self, sites=tuning.sites, sums=tuning.sums, **shared)
        self.groupings, self.n_groupings = list(groupings), len(groupings)
        self.grouping_at = <void**>self.doubles(self.n_groupings)
        for at, grouping in enumerate(self.groupings):
            self.grouping_at[<int>at] = <void*>grouping
        self.paces, self.rate, self.settling = self.view(tuning.paces), tuning.rate, tuning.settling
        self.threshold_precision = threshold_precision
        self.by_group, self.saved_noise = self.doubles(self.n), self.doubles(self.n_values)
        self.momentum = self.doubles(self.fixed.p)

    cdef void sweep(self, bitgen_t* rng) noexcept nogil:
        cdef double* paces = self.paces
        cdef int at, line
        if self.trials or self.settling:
            if not self.settling:
                self.augment(rng)
            GibbsReplica.sweep(self, rng)
            self.use_sites()
            self.set_rows()
        for at in range(0 if self.settling else self.n_nests):
            paces = self.update(rng, <Nest>self.nest_at[at], paces)
        for line in range(STRETCH, max(self.likelihood.cuts - 1, 0)):
            self.move_on_line(rng, line, paces + line + 1)
        if self.likelihood.cuts:
            self.anchor_sites()
        if self.sums:
            self.learn()

    cdef void adapt(self, double* pace, double accepted, double target) noexcept nogil:
        pace[0] = fmax(1e-6, fmin(1, pace[0] * exp(self.rate * (accepted - target))))

    cdef double* update(self, bitgen_t* rng, Nest nest, double* paces) noexcept nogil:
        """Returns the paces that follow this nest's."""
        cdef int at
        self.enter(nest)
        self.condition(nest)
        nest.leaf.standardise()
        self.move_covariances(rng, nest, paces + OF_COVARIANCES)
        nest.marginalise(self.fixed.system)
        self.fixed.prepare(1, self.random_terms())
        self.fixed.factorise()
        self.fixed.standardise(rng)
        for at in range(<int>fmin(ceil(0.3 / paces[OF_TERMS]), min(self.n_fixed, MOST_EXCURSIONS))):
            self.move_terms(rng, nest, paces + OF_TERMS)
        self.note_inclusion(False)
        if paces[OF_COEFFICIENTS] < BRISK:
            self.leap(rng, nest, paces + OF_LEAPS)
        self.move_coefficients(rng, nest, paces + OF_COEFFICIENTS)
        nest.condition(self.fixed.beta)
        for at in range(nest.depth):
            self.move_groups(rng, nest, <Level>nest.levels[at], paces + OF_GROUPS + at)
        return paces + OF_GROUPS + nest.depth

    cdef void move_covariances(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil:
        """The pace is the share of the moves in one excursion; below one move, their reach."""
        cdef int first = 0, last, at
        cdef bint accepted
        nest.shuffle(rng)
        while first < nest.n_moves:
            last = min(first + <int>ceil(pace[0] * nest.n_moves), nest.n_moves)
            self.save()
            nest.leaf.draw_noise(rng, False)
            if self.try_moves(rng, nest, first, last, fmin(1, pace[0] * nest.n_moves)):
                accepted = self.correct(rng, nest, COVARIANCE, 0)
                self.adapt(pace, accepted, 0.55)
                if not accepted:
                    memcpy(self.walk.model, self.saved_model, self.walk.space.terms)
                    for at in range(nest.depth):
                        (<Level>nest.levels[at]).grouping.load()
                    self.condition(nest)
            first = last

    cdef void move_terms(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil:
        cdef bint accepted
        self.save()
        self.fixed.walk.run(rng, <int>ceil(pace[0] * 3 * self.n_fixed) + (uniform(rng) < 0.5), 1)
        if not memcmp(self.saved_model, self.walk.model, self.n_fixed):
            return
        self.fixed.factorise()
        self.fixed.transport()
        nest.condition(self.fixed.beta)
        accepted = self.correct(rng, nest, EXCURSION, 0)
        self.adapt(pace, accepted, 0.4)
        if not accepted:
            self.fixed.walk.move_to(self.saved_model)
            self.fixed.factorise()

    cdef void move_coefficients(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil:
        cdef double keep, step, log_ratio = 0
        cdef bint accepted
        cdef int a
        if not self.fixed.k:
            return
        self.save()
        choose_steps(rng, pace[0], self.fixed.k, &keep, &step)
        for a in range(self.fixed.k):
            log_ratio += perturb(rng, self.fixed.noise + self.fixed.used[a], keep, step)
        self.fixed.transport()
        nest.condition(self.fixed.beta)
        accepted = self.correct(rng, nest, COEFFICIENTS, log_ratio)
        if keep < 1:
            self.adapt(pace, accepted, 0.4)

    cdef void leap(self, bitgen_t* rng, Nest nest, double* pace) noexcept nogil:
        """Hamiltonian moves of β's noise: exact rotations, and kicks from what the sites miss."""
        cdef double step = pace[0] * (0.5 + uniform(rng)), log_ratio = 0, x
        cdef int k = self.fixed.k, leaps = <int>fmin(ceil(M_PI / 2 / step), MOST_LEAPS), a, at
        cdef double* noise = self.fixed.noise
        cdef double* momentum = self.momentum
        cdef const int* used = self.fixed.used
        self.save()
        memcpy(self.saved_noise, noise, self.fixed.p * sizeof(double))
        for a in range(k):
            momentum[a] = normal(rng)
            log_ratio += (momentum[a] * momentum[a] + noise[used[a]] * noise[used[a]]) / 2
        for at in range(leaps + 1):
            if at:
                for a in range(k):
                    x = noise[used[a]]
                    noise[used[a]] = cos(step) * x + sin(step) * momentum[a]
                    momentum[a] = cos(step) * momentum[a] - sin(step) * x
                self.fixed.transport()
                nest.condition(self.fixed.beta)
                nest.leaf.transport(1)
            self.try_rows(nest)
            nest.gradient(self.missed_slopes(), used, k, self.fixed.work)
            solve_lower(self.fixed.factor, self.fixed.p, k, self.fixed.work)
            for a in range(k):
                momentum[a] += (step if 0 < at < leaps else step / 2) * self.fixed.work[a]
        for a in range(k):
            log_ratio -= (momentum[a] * momentum[a] + noise[used[a]] * noise[used[a]]) / 2
        cdef bint accepted = self.correct(rng, nest, HAMILTONIAN, log_ratio)
        self.adapt(pace, accepted, 0.7)
        if not accepted:
            memcpy(noise, self.saved_noise, self.fixed.p * sizeof(double))

    cdef void move_groups(self, bitgen_t* rng, Nest nest, Level level, double* pace) noexcept nogil:
        """Given all above them, a level's groups are independent, so each is judged alone."""
        cdef Py_ssize_t size = level.groups, accepted = 0, i
        cdef const int* codes = level.grouping.codes
        cdef const int* active = level.grouping.active
        cdef double* verdict = self.by_group
        cdef double keep, step
        cdef int k = level.grouping.k, a
        if not k:
            return
        choose_steps(rng, pace[0], k, &keep, &step)
        memcpy(self.saved_noise, level.noise, level.q * size * sizeof(double))
        memset(verdict, 0, size * sizeof(double))
        for a in range(k):
            for i in range(size):
                verdict[i] += perturb(rng, level.noise + active[a] * size + i, keep, step)
        cdef const double* corrections = self.corrections(nest)
        for i in range(self.n):
            verdict[codes[i]] += corrections[i]
        for i in range(size):
            verdict[i] = self.counted(GROUP, accept(rng, verdict[i]))
            accepted += verdict[i] > 0
            for a in range(0 if verdict[i] else k):
                level.noise[active[a] * size + i] = self.saved_noise[active[a] * size + i]
        for i in range(self.n):
            if not verdict[codes[i]]:
                self.trial_eta[i], self.trial_values[i] = self.eta[i], self.values[i]
        self.keep_rows()
        nest.leaf.transport(1)
        if keep < 1:
            self.adapt(pace, accepted / <double>size, 0.5)

    cdef void move_on_line(self, bitgen_t* rng, int line, double* pace) noexcept nogil:
        """Stretch all parameters, or the gap above one threshold, by a random factor."""
        cdef bint accepted = True
        cdef int at
        self.line = line
        self.save()
        if self.settling:
            self.try_line(slice_step(rng, line_density, <void*>self, 0, 0, 0.3))
        else:
            accepted = accept(rng, self.try_line(pace[0] * normal(rng)))
            self.adapt(pace, self.counted(RESCALING if line == STRETCH else THRESHOLD, accepted),
                       0.44)
        if accepted:
            self.keep_rows()
        else:
            self.restore()
        for at in range(self.n_groupings):
            (<Grouping>self.grouping_at[at]).load()

    cdef double try_line(self, double log_factor) noexcept nogil:
        """Move from the saved state, and return the change in the log density."""
        cdef Py_ssize_t i
        cdef int cuts = self.likelihood.cuts, at
        cdef double factor = exp(log_factor), mean = 0, gap, log_ratio
        cdef double* beta = self.fixed.beta
        self.restore()
        log_ratio = -self.location_prior()
        if self.line == STRETCH:
            log_ratio += log_factor * (self.fixed.k + max(cuts - 1, 0))
            for at in range(self.fixed.p):
                beta[at] *= factor
            # Stretches would compound the rounding error in the thresholds' sum of zero.
            for at in range(cuts):
                mean += self.thresholds[at] / cuts
            for at in range(cuts):
                self.thresholds[at] = factor * (self.thresholds[at] - mean)
            for at in range(self.n_groupings):
                log_ratio += (<Grouping>self.grouping_at[at]).stretch(factor)
            for i in range(self.n):
                self.trial_eta[i] = factor * self.eta[i]
        else:
            # The thresholds keep a sum of zero. The intercept follows, so that most rows stay put.
            gap = (factor - 1) * (self.thresholds[self.line + 1] - self.thresholds[self.line])
            log_ratio += log_factor
            for at in range(cuts):
                self.thresholds[at] += gap * ((at > self.line) - (cuts - 1.0 - self.line) / cuts)
            gap *= self.likelihood.share_above[self.line] - (cuts - 1.0 - self.line) / cuts
            beta[0] += gap
            for i in range(self.n):
                self.trial_eta[i] = self.eta[i] + gap
        self.likelihood.set_thresholds(self.thresholds)
        self.likelihood.values(self.trial_eta, self.trial_values)
        for i in range(self.n):
            log_ratio += self.trial_values[i] - self.values[i]
        return log_ratio + self.location_prior()

    cdef double location_prior(self) noexcept nogil:
        """The log prior of β and the thresholds."""
        cdef double squares = self.fixed.slope_squares() * exp(-self.fixed.log_g[0])
        cdef int at
        squares /= self.fixed.prior_scale()
        for at in range(self.likelihood.cuts):
            squares += self.threshold_precision * self.thresholds[at] * self.thresholds[at]
        return -0.5 * (squares + self.fixed.intercept_squares())
