"""A model's log evidence from its rank, residual sum of squares and log determinant."""

from libc.math cimport INFINITY, exp, expm1, fmax, fmin, lgamma, log, log1p, sqrt

from bayesglm._core.kernels.rng cimport chi_square, exponential, uniform

cdef double TABLE_STEP = 0.02


cdef class ScalePrior(Kernel):
    """The prior of g: fixed at `rate`, inverse gamma (shape, rate), or hyper-g with a = shape."""

    def __init__(self, kind, double shape, double rate):
        self.random = kind != "fixed"
        self.inverse_gamma = kind == "inverse_gamma"
        self.shape, self.rate = shape, rate
        if self.inverse_gamma:
            self.constant = shape * log(rate) - lgamma(shape)
            self.centre = log(rate / shape)
        elif self.random:
            self.constant = log(shape / 2 - 1)
            self.centre = -self.constant
        else:
            self.centre = log(rate)

    cdef double log_density(self, double log_g) noexcept nogil:
        """The normalised density of log g."""
        if self.inverse_gamma:
            return self.constant - self.shape * log_g - self.rate * exp(-log_g)
        return self.constant + log_g - self.shape / 2 * log1p(exp(log_g))

    def log_pdf(self, double log_g):
        return self.log_density(log_g)


cdef class Criterion(Kernel):
    """The evidence under a quadratic log-likelihood of known scale.

    The first `flat` columns have a flat prior. Each other column adds `per_column`.
    """

    def __init__(self, int flat, double per_column, bint determinant):
        self.flat = flat
        self.per_column = per_column
        self.log_det_weight = 0.5 * determinant

    cdef double value(self, int rank, double residual, double log_det) noexcept nogil:
        cdef double value = -0.5 * residual - self.log_det_weight * log_det
        if rank == self.flat:
            return value + self.empty_bonus
        return value + (rank - self.flat) * self.per_column


cdef class LinearCriterion(Criterion):
    """The exact evidence of a Gaussian linear model whose total sum of squares is `total`.

    With b the least-squares fit and V = (X'X)⁻¹, the coefficients are N(s·b, s·σ²V) given the
    shrinkage s and σ². `set_moments` gives the posterior means of s, s², σ² and s·σ².
    Unless it is `tabulated`, the evidence is a `closed_form` in the log of the `share_left`.
    """

    def __init__(self, int flat, double total, double df):
        self.flat, self.total, self.df = flat, total, df
        self.floor = 1e-13 * total  # Below this, a residual sum of squares is rounding error.
        self.shrink = self.shrink_square = self.share_per_square = 1

    cdef double value(self, int rank, double residual, double log_det) noexcept nogil:
        return self.closed_form(rank, log(self.share_left(residual)), log_det)

    cdef void set_moments(self, int rank, double residual) noexcept nogil:
        pass

    cdef double draw(self, bitgen_t* rng, int rank, double residual, double* g) noexcept nogil:
        """Return a draw of σ², and write one of g, where s = g/(1 + g)."""
        return 0


cdef class LinearBic(LinearCriterion):
    """−BIC/2, with σ² estimated as in least squares. `df` is the number of observations."""

    def __init__(self, int flat, double total, double df, double penalty, double constant):
        LinearCriterion.__init__(self, flat, total, df)
        self.per_column = -0.5 * penalty
        self.constant = constant

    cdef void set_moments(self, int rank, double residual) noexcept nogil:
        self.variance = self.shrunk_variance = max(residual, self.floor) / (self.df - rank)

    cdef double draw(self, bitgen_t* rng, int rank, double residual, double* g) noexcept nogil:
        g[0] = INFINITY
        return max(residual, self.floor) / chi_square(rng, self.df - rank)


cdef class LinearAkaike(LinearBic):
    """The same, with a further `correction` to the penalty for each rank."""

    cdef double* correction

    def __init__(self, int flat, double total, double df, double penalty, double constant,
                 correction):
        LinearBic.__init__(self, flat, total, df, penalty, constant)
        self.correction, self.tabulated = self.view(correction), True

    cdef double value(self, int rank, double residual, double log_det) noexcept nogil:
        return LinearBic.value(self, rank, residual, log_det) - 0.5 * self.correction[rank]


cdef class Ridge(LinearCriterion):
    """The normal-inverse-gamma prior of Raftery, Madigan and Hoeting (Gill 2007, section 3.4).

    The caller has added 1/φ² to the diagonal of X'X, and νλ to the total.
    """

    def __init__(self, int flat, double total, double df, double phi):
        LinearCriterion.__init__(self, flat, total, df)
        self.per_column, self.log_det_weight = -log(phi), 0.5

    cdef void set_moments(self, int rank, double residual) noexcept nogil:
        self.variance = self.shrunk_variance = max(residual, self.floor) / (self.df - 2)

    cdef double draw(self, bitgen_t* rng, int rank, double residual, double* g) noexcept nogil:
        g[0] = INFINITY
        return max(residual, self.floor) / chi_square(rng, self.df)


cdef class FixedG(LinearCriterion):
    """Zellner's g-prior: (1 + g)^(−k/2) (1 − sR²)^(−df/2), against the null model."""

    cdef double g

    def __init__(self, int flat, double total, double df, double g):
        LinearCriterion.__init__(self, flat, total, df)
        self.g = g
        self.shrink = g / (1 + g)
        self.shrink_square = self.shrink * self.shrink
        self.per_column = -0.5 * log1p(g)
        self.least_share, self.share_per_square = 1 / (1 + g), self.shrink / total
        self.constant = -flat * self.per_column

    cdef inline double squares(self, double residual, double g) noexcept nogil:
        return (self.total + g * max(residual, self.floor)) / (1 + g)

    cdef void set_moments(self, int rank, double residual) noexcept nogil:
        self.variance = self.share_left(residual) * (self.total / (self.df - 2))
        self.shrunk_variance = self.shrink * self.variance

    cdef double draw(self, bitgen_t* rng, int rank, double residual, double* g) noexcept nogil:
        g[0] = self.g
        return self.squares(residual, self.g) / chi_square(rng, self.df)


cdef class MixtureG(FixedG):
    """The g-prior, integrated over g by the trapezoid rule in log g.

    The integral depends on the rank and on t = −log(1 − R²) alone. It is tabulated on demand, at
    equal steps of log(1 + df·t), and interpolated by cubics. A node holds the log evidence less
    df·t/2, and the means of 1 − s, (1 − s)² and (1 − s)·exp(t).
    """

    cdef ScalePrior prior
    cdef double* table
    cdef unsigned char* filled
    cdef int nodes
    cdef double looked_up[4]
    cdef double lower, upper, step, peak

    def __init__(self, int flat, double total, double df, ScalePrior prior, int max_rank):
        FixedG.__init__(self, flat, total, df, 1)
        self.prior, self.tabulated = prior, True
        self.nodes = <int>(log1p(df * log(total / self.floor)) / TABLE_STEP) + 5
        self.table = self.doubles(<Py_ssize_t>4 * self.nodes * (max_rank + 1))
        self.filled = self.flags(<Py_ssize_t>self.nodes * (max_rank + 1))

    cdef inline double unexplained(self, double residual) noexcept nogil:
        return min(max(residual, self.floor) / self.total, 1)

    cdef double integrand(self, double log_g, int k, double share) noexcept nogil:
        cdef double g = exp(log_g)
        return (self.prior.log_density(log_g) - 0.5 * k * log1p(g)
                - 0.5 * self.df * log1p((1 / share - 1) / (1 + g)))

    cdef void bracket(self, int k, double share) noexcept nogil:
        """Find, on a coarse grid, the range of log g that matters, and a step for it."""
        cdef double x = fmin(self.prior.centre, 0) - 30, height
        cdef double last = fmax(self.prior.centre, log(self.df / share)) + 60
        self.peak = -INFINITY
        while x < last:
            height = self.integrand(x, k, share)
            if height > self.peak + 30:
                self.lower = x - 2
            if height > self.peak - 30:
                self.upper = x + 2
            self.peak = fmax(self.peak, height)
            x += 2
        self.step = 0.55 / sqrt(0.5 * k + self.prior.shape + 1)

    cdef void integrate(self, int k, double t, double* node) noexcept nogil:
        cdef double share = exp(-t), mass = 0, once = 0, twice = 0, height, weight, rest, x
        self.bracket(k, share)
        x = self.lower
        while x < self.upper:
            height = self.integrand(x, k, share)
            if height > self.peak:
                weight = exp(self.peak - height)
                mass, once, twice, self.peak = mass * weight, once * weight, twice * weight, height
            weight, rest = exp(height - self.peak), 1 / (1 + exp(x))
            mass += weight
            once += weight * rest
            twice += weight * rest * rest
            x += self.step
        node[0] = self.peak + log(mass * self.step)
        node[1], node[2] = once / mass, twice / mass
        node[3] = once / mass / share

    cdef void look_up(self, int k, double t) noexcept nogil:
        cdef double position = log1p(self.df * t) / TABLE_STEP
        cdef int first = max(<int>position - 1, 0), i, j
        cdef double u = position - first
        cdef double weight[4]
        cdef Py_ssize_t at
        weight[0], weight[1] = -(u - 1) * (u - 2) * (u - 3) / 6, u * (u - 2) * (u - 3) / 2
        weight[2], weight[3] = -u * (u - 1) * (u - 3) / 2, u * (u - 1) * (u - 2) / 6
        for j in range(4):
            self.looked_up[j] = 0
        for i in range(4):
            at = <Py_ssize_t>k * self.nodes + first + i
            if not self.filled[at]:
                self.integrate(k, expm1((first + i) * TABLE_STEP) / self.df, self.table + 4 * at)
                self.filled[at] = True
            for j in range(4):
                self.looked_up[j] += weight[i] * self.table[4 * at + j]

    cdef double value(self, int rank, double residual, double log_det) noexcept nogil:
        cdef double t = -log(self.unexplained(residual))
        if rank == self.flat:
            return 0
        self.look_up(rank - self.flat, t)
        return self.looked_up[0] + 0.5 * self.df * t

    cdef void set_moments(self, int rank, double residual) noexcept nogil:
        cdef double share = self.unexplained(residual), unit = self.total / (self.df - 2)
        cdef double once, twice
        if rank == self.flat:
            self.variance = self.shrunk_variance = unit
            return
        self.look_up(rank - self.flat, -log(share))
        once, twice = self.looked_up[3] * share, self.looked_up[2]
        self.shrink = 1 - self.looked_up[1]
        self.shrink_square = 1 - 2 * self.looked_up[1] + twice
        self.variance = unit * (share + (1 - share) * once)
        self.shrunk_variance = self.variance - unit * (share * once + (1 - share) * twice)

    cdef double draw(self, bitgen_t* rng, int rank, double residual, double* g) noexcept nogil:
        # The best of a race among the points of a randomly shifted grid is a draw from the
        # density, to the accuracy of the trapezoid rule.
        cdef double share = self.unexplained(residual), best = -INFINITY, height, x
        self.bracket(rank - self.flat, share)
        x = self.lower + self.step * uniform(rng)
        while x < self.upper:
            height = self.integrand(x, rank - self.flat, share) - log(exponential(rng))
            if height > best:
                best, g[0] = height, exp(x)
            x += self.step
        return self.squares(residual, g[0]) / chi_square(rng, self.df)
