"""A model's evidence from partially synthetic copies (Kinney 2007, equations 5.9 and 5.10)."""

from libc.math cimport INFINITY, exp, fmax, log
from libc.string cimport memcpy, memset

from numpy.random cimport bitgen_t

from bayesglm._core.kernels.cholesky cimport factorise, short_dot
from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.rng cimport normal
from bayesglm._core.kernels.scorers cimport BicScorer, Scorer
from bayesglm._core.kernels.space cimport Space


cdef class Copy(Kernel):
    """One data set, whose `scorer` fits a model to it."""

    cdef Scorer scorer

    cdef double fitted_dispersion(self) noexcept nogil:
        """By maximum likelihood, once the scorer has scored and described a model."""
        return 1

    cdef double value(self, const int* columns, const double* coef, int k,
                      double dispersion) noexcept nogil:
        """The log-likelihood."""
        return 0


cdef class LinearCopy(Copy):
    """Gaussian, from the cross-products of [X, y], so that no pass over the rows is needed."""

    cdef double* products
    cdef double observations, constant

    def __init__(self, Scorer scorer, products, double observations, double constant):
        self.scorer, self.products = scorer, self.view(products)
        self.observations, self.constant = observations, constant

    cdef double fitted_dispersion(self) noexcept nogil:
        return self.scorer.dispersion * (1 - self.scorer.rank / self.observations)

    cdef double value(self, const int* columns, const double* coef, int k,
                      double dispersion) noexcept nogil:
        cdef Py_ssize_t width = self.scorer.space.columns + 1, a, b
        cdef double squares = self.products[width * width - 1]
        cdef const double* row
        for a in range(k):
            row = self.products + columns[a] * width
            squares += coef[a] * (coef[a] * row[columns[a]] - 2 * row[width - 1])
            for b in range(a):
                squares += 2 * coef[a] * coef[b] * row[columns[b]]
        return self.constant - 0.5 * (self.observations * log(dispersion) + squares / dispersion)


cdef class GlmCopy(Copy):
    def __init__(self, BicScorer scorer):
        self.scorer = scorer

    cdef double fitted_dispersion(self) noexcept nogil:
        return exp((<BicScorer>self.scorer).newton.log_dispersion)

    cdef double value(self, const int* columns, const double* coef, int k,
                      double dispersion) noexcept nogil:
        return (<BicScorer>self.scorer).likelihood.value(columns, coef, k, log(dispersion))


cdef class PooledScorer(Scorer):
    """log mean over `judges` of f(D | model, θ̄) / f(D | imputer), less `penalty`/2 a coefficient.

    θ̄ is the mean of the fits to the `copies`, and `baselines` are the log denominators. The
    coefficients are N(θ̄, Ū + B/m). Every copy must be able to estimate every column.
    """

    cdef list held
    cdef void** copies
    cdef void** judges
    cdef int m, n_judges
    cdef double* baselines
    cdef double* ratios
    cdef double penalty

    def __init__(self, Space space, list copies, list judges, baselines, double penalty):
        Scorer.__init__(self, space)
        self.held, self.m, self.n_judges = copies + judges, len(copies), len(judges)
        self.copies = <void**>self.doubles(len(self.held))
        self.judges = self.copies + self.m
        for i, copy in enumerate(self.held):
            self.copies[i] = <void*><Copy?>copy
        self.baselines, self.penalty = self.view(baselines), penalty
        self.ratios = self.doubles(self.n_judges)

    cdef double score(self, const unsigned char* model) noexcept nogil:
        cdef int k = self.space.columns_of(model, self.active), i
        cdef double dispersion = 0, most = -INFINITY, total = 0
        self.rank, self.doubtful = k, False
        memset(self.mean, 0, k * sizeof(double))
        for i in range(self.m):
            dispersion += self.add_fit(<Copy>self.copies[i], model) / self.m
        for i in range(self.n_judges):
            self.ratios[i] = (<Copy>self.judges[i]).value(self.active, self.mean, k, dispersion)
            self.ratios[i] -= self.baselines[i]
            most = fmax(most, self.ratios[i])
        for i in range(self.n_judges):
            total += exp(self.ratios[i] - most)
        return most + log(total / self.n_judges) - 0.5 * k * self.penalty

    def log_ratios(self, model):
        """Each judge's log-likelihood at θ̄, less its baseline and the penalty."""
        cdef unsigned char* flags = self.view_flags(model)
        with nogil:
            self.score(flags)
        return [self.ratios[i] - 0.5 * self.rank * self.penalty for i in range(self.n_judges)]

    cdef double add_fit(self, Copy copy, const unsigned char* model) noexcept nogil:
        cdef int a
        copy.scorer.score(model)
        copy.scorer.describe()
        self.doubtful |= copy.scorer.doubtful or copy.scorer.rank < self.rank
        for a in range(self.rank):
            self.mean[a] += copy.scorer.mean[a] / self.m
        return copy.fitted_dispersion()

    cdef void describe(self) noexcept nogil:
        cdef Py_ssize_t k = self.rank
        cdef int i
        memset(self.cov, 0, k * k * sizeof(double))
        self.dispersion = 0
        for i in range(self.m):
            self.add_spread((<Copy>self.copies[i]).scorer)
        memcpy(self.factor, self.cov, k * k * sizeof(double))
        factorise(self.factor, k, k)

    cdef void add_spread(self, Scorer fit) noexcept nogil:
        cdef Py_ssize_t k = self.rank, a, b
        cdef double shift
        self.dispersion += fit.dispersion / self.m
        for a in range(k):
            shift = (fit.mean[a] - self.mean[a]) / (self.m - 1)
            for b in range(k):
                self.cov[a * k + b] += (fit.cov[a * k + b]
                                        + shift * (fit.mean[b] - self.mean[b])) / self.m

    cdef void draw(self, bitgen_t* rng, double* coef, double* extras) noexcept nogil:
        cdef Py_ssize_t a
        extras[0], extras[1] = self.dispersion, INFINITY
        for a in range(self.rank):
            self.noise[a] = normal(rng)
            coef[self.active[a]] = self.mean[a] + short_dot(self.factor + a * self.rank,
                                                            self.noise, a + 1)
