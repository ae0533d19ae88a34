cdef class Kernel:
    cdef list owned
    cdef void* hold(self, object array, object dtype) except NULL
    cdef double* view(self, object array) except NULL
    cdef int* view_ints(self, object array) except NULL
    cdef unsigned char* view_flags(self, object array) except NULL
    cdef double* doubles(self, Py_ssize_t count) except NULL
    cdef int* ints(self, Py_ssize_t count) except NULL
    cdef unsigned char* flags(self, Py_ssize_t count) except NULL
