"""Random numbers from a numpy bit generator, and a slice sampler for one variable."""

from cpython.pycapsule cimport PyCapsule_GetPointer
from libc.stdint cimport uint64_t
from numpy.random cimport bitgen_t

cdef extern from "numpy/random/distributions.h" nogil:
    double normal "random_standard_normal"(bitgen_t*)
    double exponential "random_standard_exponential"(bitgen_t*)
    double chi_square "random_chisquare"(bitgen_t*, double)

ctypedef double (*log_density)(void* context, double x) noexcept nogil


cdef inline bitgen_t* source_of(object bit_generator) except NULL:
    return <bitgen_t*>PyCapsule_GetPointer(bit_generator.capsule, "BitGenerator")


cdef inline double uniform(bitgen_t* rng) noexcept nogil:
    return rng.next_double(rng.state)


cdef inline int below(bitgen_t* rng, int count) noexcept nogil:
    return <int>(uniform(rng) * count)


cdef inline bint accept(bitgen_t* rng, double log_ratio) noexcept nogil:
    """The Metropolis test. It rejects a ratio that is not a number."""
    return log_ratio >= 0 or log_ratio > -exponential(rng)


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """The SplitMix64 hash (Steele, Lea and Flood 2014)."""
    x += 0x9E3779B97F4A7C15ULL
    x = (x ^ (x >> 30)) * 0xBF58476D1CE4E5B9ULL
    x = (x ^ (x >> 27)) * 0x94D049BB133111EBULL
    return x ^ (x >> 31)


cdef inline double slice_step(bitgen_t* rng, log_density density, void* context, double x,
                              double height, double width) noexcept nogil:
    """One update of x, whose log density is `height`: step out, then shrink (Neal 2003)."""
    cdef double level = height - exponential(rng)
    cdef double lower = x - width * uniform(rng), upper = lower + width
    cdef int left = below(rng, 64), right = 63 - left
    while left > 0 and density(context, lower) > level:
        lower -= width
        left -= 1
    while right > 0 and density(context, upper) > level:
        upper += width
        right -= 1
    return shrink_slice(rng, density, context, x, level, lower, upper)


cdef inline double shrink_slice(bitgen_t* rng, log_density density, void* context, double x,
                                double level, double lower, double upper) noexcept nogil:
    """A point between the limits whose log density is above `level`, as that of x is."""
    cdef double trial
    cdef int _
    for _ in range(200):
        trial = lower + (upper - lower) * uniform(rng)
        if density(context, trial) > level:
            return trial
        if trial < x:
            lower = trial
        else:
            upper = trial
    return x
