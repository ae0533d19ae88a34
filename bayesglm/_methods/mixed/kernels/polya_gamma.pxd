from numpy.random cimport bitgen_t


cdef double polya_gamma(bitgen_t* rng, int count, double tilt) noexcept nogil
