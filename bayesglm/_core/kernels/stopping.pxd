cdef bint stopped() noexcept nogil
