from numpy.random cimport bitgen_t

from bayesglm._core.kernels.memory cimport Kernel


cdef class ScalePrior(Kernel):
    cdef bint random, inverse_gamma
    cdef double shape, rate, centre, constant
    cdef double log_density(self, double log_g) noexcept nogil


cdef class Criterion(Kernel):
    cdef int flat
    cdef double per_column, empty_bonus, log_det_weight
    cdef double value(self, int rank, double residual, double log_det) noexcept nogil


cdef class LinearCriterion(Criterion):
    cdef double total, floor, df, constant, least_share, share_per_square
    cdef bint tabulated
    cdef double shrink, shrink_square, variance, shrunk_variance

    cdef inline double share_left(self, double residual) noexcept nogil:
        return self.least_share + self.share_per_square * max(residual, self.floor)

    cdef inline double closed_form(self, double rank, double log_share,
                                   double log_det) noexcept nogil:
        return (self.constant + rank * self.per_column - 0.5 * self.df * log_share
                - self.log_det_weight * log_det)

    cdef void set_moments(self, int rank, double residual) noexcept nogil
    cdef double draw(self, bitgen_t* rng, int rank, double residual, double* g) noexcept nogil
