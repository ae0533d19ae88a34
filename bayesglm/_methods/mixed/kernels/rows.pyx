"""The passes over rows that make a sampler exact though its moves run on a quadratic."""

from libc.string cimport memcpy, memset

from bayesglm._core.kernels.rng cimport accept
from bayesglm._core.kernels.vector cimport combine
from bayesglm._methods.mixed.kernels.polya_gamma cimport polya_gamma

cdef double DIFFERENCE = 1e-3


cdef class SiteReplica(GibbsReplica):
    """Each row has a fixed quadratic, its *site*, that stands in for its log-likelihood.

    A move that is reversible under the sites is accepted by the change in the true log-likelihood
    less that in the sites, which is exact for any sites. `sums`, if given, gathers what better ones
    are fitted from. With `trials`, Pólya-Gamma variables can make a logit exactly quadratic.
    A subclass that divides the sites by `divisors` has the sums gathered for undivided ones.
    """

    def __init__(self, *, sites, RowLikelihood likelihood, thresholds, sums, trials, **shared):
        weight, linear = sites.weight, sites.linear
        GibbsReplica.__init__(self, weight=weight.copy(), linear=linear.copy(), **shared)
        self.site_weight, self.site_linear = self.view(weight), self.view(linear)
        self.likelihood, self.thresholds = likelihood, self.view(thresholds)
        self.sums = NULL if sums is None else self.view(sums)
        self.trials = NULL if trials is None else self.view_ints(trials)
        self.eta, self.values = self.doubles(self.n), self.doubles(self.n)
        self.trial_eta, self.trial_values = self.doubles(self.n), self.doubles(self.n)
        self.saved = self.doubles(self.n_values)
        with nogil:
            self.use_sites()
            self.set_rows()

    cdef void use_sites(self) noexcept nogil:
        cdef int at
        memcpy(self.weight, self.site_weight, self.n * sizeof(double))
        for at in range(self.n_nests):
            (<Nest>self.nest_at[at]).weighed = False
        self.anchor_sites()

    cdef void anchor_sites(self) noexcept nogil:
        """An ordinal row's site moves with its category's thresholds."""
        cdef Py_ssize_t i
        cdef double* linear = self.linear
        cdef int at
        self.likelihood.set_thresholds(self.thresholds)
        memset(linear, 0, self.n * sizeof(double))
        self.likelihood.add_anchors(1, linear)
        for i in range(self.n):
            linear[i] = self.site_linear[i] + self.weight[i] * linear[i]
        for at in range(self.n_nests):
            (<Nest>self.nest_at[at]).aimed = False

    cdef void augment(self, bitgen_t* rng) noexcept nogil:
        cdef Py_ssize_t i
        cdef double offset
        cdef int at
        for i in range(self.n):
            offset = self.likelihood.offset[i]
            self.weight[i] = polya_gamma(rng, self.trials[i], self.eta[i] + offset)
            self.linear[i] = self.trials[i] * (self.likelihood.y[i] - 0.5) - self.weight[i] * offset
        for at in range(self.n_nests):
            (<Nest>self.nest_at[at]).weighed = (<Nest>self.nest_at[at]).aimed = False

    cdef void set_rows(self) noexcept nogil:
        memset(self.others, 0, self.n * sizeof(double))
        (<Nest>self.nest_at[0]).add_others(self.others)
        self.try_rows(<Nest>self.nest_at[0])
        self.keep_rows()

    cdef void try_rows(self, Nest nest) noexcept nogil:
        cdef int a
        for a in range(self.fixed.k):
            self.fixed.work[a] = self.fixed.beta[self.fixed.used[a]]
        memcpy(self.trial_eta, self.others, self.n * sizeof(double))
        combine(self.trial_eta, nest.design, self.n, self.fixed.used, self.fixed.work, self.fixed.k,
                self.n)
        nest.add_own(self.trial_eta)
        self.likelihood.values(self.trial_eta, self.trial_values)

    cdef void keep_rows(self) noexcept nogil:
        self.eta, self.trial_eta = self.trial_eta, self.eta
        self.values, self.trial_values = self.trial_values, self.values

    cdef double* corrections(self, Nest nest) noexcept nogil:
        """Let the effects follow, and return what each row's site missed of the change."""
        cdef Py_ssize_t i
        cdef double* out = self.score
        nest.leaf.refresh()
        nest.leaf.transport(1)
        self.try_rows(nest)
        cdef const double* old = self.eta
        cdef const double* new = self.trial_eta
        cdef const double* linear = self.linear
        cdef const double* weight = self.weight
        for i in range(self.n):
            out[i] = (new[i] - old[i]) * (0.5 * weight[i] * (new[i] + old[i]) - linear[i])
        old, new = self.values, self.trial_values
        for i in range(self.n):
            out[i] += new[i] - old[i]
        return out

    cdef double* missed_slopes(self) noexcept nogil:
        """Each row's slope at the trial, less its site's. It spoils the trial."""
        cdef Py_ssize_t i
        cdef double* out = self.score
        cdef double* eta = self.trial_eta
        for i in range(self.n):
            eta[i] += DIFFERENCE
        self.likelihood.values(eta, out)
        for i in range(self.n):
            out[i] = ((out[i] - self.trial_values[i]) / DIFFERENCE
                      + self.weight[i] * (eta[i] - DIFFERENCE / 2) - self.linear[i])
        return out

    cdef void learn(self) noexcept nogil:
        """Sum 1, d, d², s and s·d, where d is η less its anchor and s the slope there."""
        cdef Py_ssize_t n = self.n, i
        cdef double slope
        cdef double* sums = self.sums
        cdef double* shifted = self.trial_eta
        for i in range(n):
            shifted[i] = self.eta[i] + DIFFERENCE
        self.likelihood.values(shifted, self.trial_values)
        for i in range(n):
            shifted[i] = self.eta[i] - DIFFERENCE
        self.likelihood.values(shifted, self.score)
        memcpy(shifted, self.eta, n * sizeof(double))
        self.likelihood.add_anchors(-1, shifted)
        for i in range(n):
            slope = (self.trial_values[i] - self.score[i]) / (2 * DIFFERENCE)
            if self.divisors:
                slope *= self.divisors[i]
            sums[i] += 1
            sums[n + i] += shifted[i]
            sums[2 * n + i] += shifted[i] * shifted[i]
            sums[3 * n + i] += slope
            sums[4 * n + i] += slope * shifted[i]

    cdef void save(self) noexcept nogil:
        memcpy(self.saved, self.state, self.n_values * sizeof(double))
        memcpy(self.saved_model, self.walk.model, self.walk.space.terms)

    cdef void restore(self) noexcept nogil:
        memcpy(self.state, self.saved, self.n_values * sizeof(double))

    cdef bint correct(self, bitgen_t* rng, Nest nest, int move, double log_ratio) noexcept nogil:
        cdef const double* corrections = self.corrections(nest)
        cdef Py_ssize_t i
        for i in range(self.n):
            log_ratio += corrections[i]
        if self.counted(move, accept(rng, log_ratio)):
            self.keep_rows()
            return True
        self.restore()
        return False
