"""Exact Pólya-Gamma draws, by the alternating series of Polson, Scott and Windle (2013)."""

from libc.math cimport M_PI, M_SQRT1_2, erfc, exp, fabs, sqrt

import numpy as np

from bayesglm._core.kernels.rng cimport exponential, normal, source_of, uniform

# The envelope of 4ω is inverse Gaussian below this point, and exponential above it.
cdef double JOIN = 0.64


cdef inline double share_above(double z, double rate) noexcept nogil:
    """The share of the envelope's mass that is above JOIN."""
    cdef double scale = M_SQRT1_2 / sqrt(JOIN), growth
    if z > 20:
        return 0  # It is below 1e-48.
    growth = exp(z)
    cdef double below = (erfc((1 - JOIN * z) * scale) / growth
                         + erfc((1 + JOIN * z) * scale) * growth)
    cdef double above = M_PI / 2 / rate * exp(-rate * JOIN)
    return above / (above + below)


cdef inline double draw_below(bitgen_t* rng, double z) noexcept nogil:
    """An inverse Gaussian variable of mean 1/z and shape 1, given that it is below JOIN."""
    cdef double x, excess, half
    while z * JOIN < 1:
        excess = exponential(rng)
        if excess * excess * JOIN <= 2 * exponential(rng):
            x = JOIN / ((1 + JOIN * excess) * (1 + JOIN * excess))
            if 0.5 * z * z * x <= exponential(rng):
                return x
    while True:
        half = normal(rng)
        half *= half / (2 * z)
        x = 1 / (1 + half + sqrt(half * (half + 2)))
        x = (x if uniform(rng) * (1 + x) <= 1 else 1 / x) / z
        if x < JOIN:
            return x


cdef inline bint under_density(bitgen_t* rng, double x) noexcept nogil:
    """Test a point under the envelope against partial sums, which bracket the density."""
    cdef double height = uniform(rng), total = 1
    cdef double decay = 2 / x if x < JOIN else M_PI * M_PI * x / 2
    cdef int term = 1
    if height < 0.99:  # The density is never less than this share of the envelope.
        return True
    while True:
        total -= (2 * term + 1) * exp(-term * (term + 1) * decay)
        if height <= total:
            return True
        total += (2 * term + 3) * exp(-(term + 1) * (term + 2) * decay)
        if height > total:
            return False
        term += 2


cdef double polya_gamma(bitgen_t* rng, int count, double tilt) noexcept nogil:
    """PG(count, tilt), as a sum of `count` draws."""
    cdef double z = fabs(tilt) / 2, rate = M_PI * M_PI / 8 + z * z / 2, total = 0, x
    cdef double share = share_above(z, rate)
    while count:
        x = JOIN + exponential(rng) / rate if uniform(rng) < share else draw_below(rng, z)
        if under_density(rng, x):
            total += x
            count -= 1
    return total / 4


def draw_polya_gamma(int count, double tilt, Py_ssize_t size, bit_generator):
    cdef bitgen_t* rng = source_of(bit_generator)
    cdef double[::1] out = np.empty(size)
    cdef Py_ssize_t i
    for i in range(size):
        out[i] = polya_gamma(rng, count, tilt)
    return np.asarray(out)
