"""A likelihood that is computed in Python. It holds the GIL, and so is slow."""

import numpy as np

from bayesglm._core.kernels.likelihood cimport Likelihood


cdef class CallbackLikelihood(Likelihood):
    """`rows` is a `NumericalRows`."""

    cdef object rows

    def __init__(self, rows):
        self.rows, self.rounding = rows, 1e-6 * rows.observations

    cdef object whole(self, const int* columns, const double* coef, int k):
        """A coefficient for every column."""
        whole = np.zeros(len(self.rows.columns))
        for j in range(k):
            whole[columns[j]] = coef[j]
        return whole

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        with gil:
            return self.rows.value(self.whole(columns, coef, k))

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        with gil:
            whole, used = self.whole(columns, coef, k), [columns[j] for j in range(k)]
            for j, entry in enumerate(self.rows.derivatives(whole, used).flat):
                out[j] = entry
            return self.rows.value(whole)

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        with gil:
            return np.abs(self.whole(columns, step, k)).max()
