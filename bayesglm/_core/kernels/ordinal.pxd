cdef double log_normal_mass(double low, double high) noexcept nogil
