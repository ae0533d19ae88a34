from numpy.random cimport bitgen_t

from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.criteria cimport ScalePrior
from bayesglm._core.kernels.cubic cimport Cubic
from bayesglm._core.kernels.likelihood cimport Likelihood

cdef struct Point:
    int k
    int* columns
    double* coef
    double log_likelihood
    double slack  # The log-likelihood may be less by this much.


cdef class JumpReplica(Replica):
    cdef Likelihood likelihood
    cdef Cubic cubic
    cdef ScalePrior g_prior
    cdef bint scaled_prior
    cdef double log_dispersion, log_g, typical_log_g, dispersion_width, effort, boldness
    cdef double squares
    cdef double information_ratio
    cdef int flat
    cdef Point now, trial
    cdef double* factor
    cdef double* centre
    cdef double* z
    cdef double* direction
    cdef double* spare
    cdef int* ordered
    cdef unsigned char* marked
    cdef void load(self, const double* values) noexcept nogil
    cdef double rebate(self, double heat) noexcept nogil
    cdef double log_prior_scale(self, double log_g, double log_dispersion) noexcept nogil
    cdef double log_g_density(self, double log_g, bint empty) noexcept nogil
    cdef double quadratic(self, const double* matrix, Point* point) noexcept nogil
    cdef double coefficient_prior(self, double squares, double log_g,
                                  double log_dispersion) noexcept nogil
    cdef double ridge_prior(self, Point* point) noexcept nogil
    cdef double log_posterior(self, Point* point) noexcept nogil
    cdef double surplus(self, Point* point) noexcept nogil
    cdef void evaluate(self, Point* point) noexcept nogil
    cdef double tighten(self, Point* point) noexcept nogil
    cdef double settled(self, double most) noexcept nogil
    cdef bint clears(self, double margin) noexcept nogil
    cdef bint passes(self, bitgen_t* rng, double log_ratio) noexcept nogil
    cdef void retune(self) noexcept nogil
    cdef void take_columns(self, Point* point) noexcept nogil
    cdef void prepare(self, Point* point) noexcept nogil
    cdef void standardise(self, Point* point) noexcept nogil
    cdef void place(self, Point* point) noexcept nogil
    cdef int shared_first(self, Point* point, Point* other) noexcept nogil
    cdef void decide(self, bitgen_t* rng, int move, double log_ratio) noexcept nogil
    cdef void excursion(self, bitgen_t* rng) noexcept nogil
    cdef void projection(self, bitgen_t* rng, int steps, double trust) noexcept nogil
    cdef void update_coefficients(self, bitgen_t* rng) noexcept nogil
    cdef void rescale(self, bitgen_t* rng) noexcept nogil
    cdef void update_scales(self, bitgen_t* rng) noexcept nogil
    cdef double dispersion_density(self, double log_dispersion,
                                   double log_likelihood) noexcept nogil


cdef void draw_t(bitgen_t* rng, double* z, int k) noexcept nogil
cdef double normal_over_t(const double* z, int k) noexcept nogil
