"""Maximum likelihood for tables, where it is often on a boundary or not unique."""

from libc.math cimport INFINITY, sqrt
from libc.string cimport memcpy

from bayesglm._core.kernels.cholesky cimport (
    factorise, factorise_estimable, invert, short_dot, solve_lower)
from bayesglm._core.kernels.rng cimport scramble
from bayesglm._core.kernels.scorers cimport BicScorer
from bayesglm._methods.loglinear.kernels.likelihood cimport COMPLETE, EXPECTED, TableLikelihood

# Pooled counts can have several maxima, so EM runs from this many points.
STARTS = 6
cdef int N_STARTS = STARTS
# The data do not determine a direction with less information than this.
cdef double LEAST_PIVOT = 1e-4
# With less than this, a normal error in a log mean would say nothing about the mean.
cdef double LEAST_DRAWN = 0.05


cdef class TableScorer(BicScorer):
    """−BIC/2, where k is the number of directions that the data would determine at most points.

    A fit is `doubtful` if it is on a boundary, or if k falls short of its columns. Draws then keep
    to the directions that the data determine, since a cell fitted as exp(−25) must not get a
    normal error of 10⁵ in its logarithm.
    """

    cdef double* trial

    def __init__(self, *arguments):
        BicScorer.__init__(self, *arguments)
        self.trial = self.doubles(self.space.max_columns)

    cdef void scatter(self, int start, double size) noexcept nogil:
        """Set `trial` to an arbitrary point, which is the same every time."""
        cdef int j
        for j in range(self.rank):
            self.trial[j] = size * (j > 0) * (
                (scramble(start + N_STARTS * self.active[j]) >> 11) / 4503599627370496.0 - 1)

    cdef int pin(self, double floor) noexcept nogil:
        """Factor the information, holding still what it leaves free, and return its rank."""
        cdef Py_ssize_t i, k = self.rank
        cdef int rank = 0
        cdef double pivot, least
        cdef double* row
        for i in range(k):
            row = self.factor + i * k
            least = floor + 1e-12 * row[i]
            solve_lower(self.factor, k, i, row)
            pivot = row[i] - short_dot(row, row, i)
            row[i] = sqrt(pivot) if pivot > least else 1e150
            rank += pivot > least
        return rank

    cdef double by_em(self) noexcept nogil:
        """EM, with one Newton step for its M (Lange 1995), finished by Fisher scoring."""
        cdef double best = -INFINITY, tolerance = self.newton.tolerance, value
        cdef int k = self.rank, start
        for start in range(N_STARTS):
            self.scatter(start, 1.5 * (start > 0))
            (<TableLikelihood>self.likelihood).curvature_kind = COMPLETE
            self.newton.tolerance = 0.1
            self.newton.fit(self.active, self.trial, k, -INFINITY)
            (<TableLikelihood>self.likelihood).curvature_kind = EXPECTED
            self.newton.tolerance = tolerance
            value = self.newton.fit(self.active, self.trial, k, -INFINITY)
            if value > best + 1e-4 or start == 0:
                best, self.doubtful = value, self.newton.diverged
                memcpy(self.mean, self.trial, k * sizeof(double))
        return best

    cdef double score(self, const unsigned char* model) noexcept nogil:
        cdef double value
        cdef Py_ssize_t j, identified
        if self.likelihood.observed_is_reported():
            value = BicScorer.score(self, model)
            # A censored cell's likelihood is flat far below its bound, and Newton stops there.
            for j in range(self.rank):
                self.doubtful |= self.newton.factor[j * (self.rank + 1)] < sqrt(LEAST_PIVOT)
            return value
        self.rank = factorise_estimable(
            self.products, self.space.columns + 1, self.columns,
            self.space.columns_of(model, self.columns), self.factor, self.active)
        value = self.by_em()
        self.scatter(1, 2 / sqrt(self.rank))
        self.likelihood.derivatives(self.active, self.trial, self.rank, 0, self.factor)
        identified = self.pin(LEAST_PIVOT)
        self.doubtful |= identified < self.rank
        return value - 0.5 * identified * self.penalty

    cdef void describe(self) noexcept nogil:
        cdef int k = self.rank
        if not self.doubtful:
            BicScorer.describe(self)
            return
        self.dispersion = 1
        self.likelihood.derivatives(self.active, self.mean, k, 0, self.factor)
        factorise(self.factor, k, k)
        invert(self.factor, k, k, self.cov)
        self.likelihood.derivatives(self.active, self.mean, k, 0, self.factor)
        self.pin(LEAST_DRAWN)
