from numpy.random cimport bitgen_t

from bayesglm._core.kernels.cubic cimport Cubic
from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.newton cimport Newton
from bayesglm._core.kernels.space cimport Space


cdef class Scorer(Kernel):
    cdef Space space
    cdef int rank, stride
    cdef bint doubtful
    cdef double dispersion
    cdef int* columns
    cdef int* active
    cdef double* factor
    cdef double* estimate
    cdef double* mean
    cdef double* cov
    cdef double* noise
    cdef double score(self, const unsigned char* model) noexcept nogil
    cdef void describe(self) noexcept nogil
    cdef void draw(self, bitgen_t* rng, double* coef, double* extras) noexcept nogil


cdef class BicScorer(Scorer):
    cdef Likelihood likelihood
    cdef Newton newton
    cdef double* products
    cdef double* surrogate
    cdef Cubic cubic
    cdef double penalty, start_dispersion, null_value, trusted
    cdef double fit_cubic(self, int k) noexcept nogil


cdef class RunningMoments(Kernel):
    cdef Py_ssize_t width
    cdef double mass, doubtful
    cdef double* mean
    cdef double* squares
    cdef double* shift
    cdef int* moved
    cdef object mean_array, squares_array
    cdef void add(self, Scorer scorer, double weight) noexcept nogil
    cdef void rescale(self, double factor) noexcept nogil
