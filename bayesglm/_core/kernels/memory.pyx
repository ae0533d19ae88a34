"""Pointers into numpy arrays that live as long as the kernel that uses them."""

import numpy as np

cimport numpy as cnp

cnp.import_array()


cdef class Kernel:
    """Base of every kernel. One instance serves one thread."""

    def __cinit__(self):
        self.owned = []

    cdef void* hold(self, object array, object dtype) except NULL:
        # No silent copy: a kernel may write its results through the pointer.
        if not (isinstance(array, np.ndarray) and array.dtype == dtype
                and array.flags.c_contiguous):
            raise TypeError(f"a kernel needs a contiguous array of {np.dtype(dtype)}")
        if not array.flags.aligned:
            array = array.copy()  # An input from an executor's buffer. Outputs are made aligned.
        self.owned.append(array)
        return cnp.PyArray_DATA(<cnp.ndarray>array)

    cdef double* view(self, object array) except NULL:
        return <double*>self.hold(array, np.float64)

    cdef int* view_ints(self, object array) except NULL:
        return <int*>self.hold(array, np.intc)

    cdef unsigned char* view_flags(self, object array) except NULL:
        return <unsigned char*>self.hold(array, np.bool_)

    cdef double* doubles(self, Py_ssize_t count) except NULL:
        return self.view(np.zeros(count + 1))

    cdef int* ints(self, Py_ssize_t count) except NULL:
        return self.view_ints(np.zeros(count + 1, np.intc))

    cdef unsigned char* flags(self, Py_ssize_t count) except NULL:
        return self.view_flags(np.zeros(count + 1, np.bool_))
