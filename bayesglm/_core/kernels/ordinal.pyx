"""The likelihood of ordered categories, which is concave in the thresholds and slopes together."""

from libc.math cimport INFINITY, M_SQRT1_2, NAN, erfc, exp, expm1, fabs, log, log1p
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.vector cimport ROW_BLOCK_SIZE, combine, dot, gram, rows

cdef extern from "families.h":
    enum: LOGIT, PROBIT

cdef double LOG_ROOT_TWO_PI = 0.9189385332046727

# A row lies between two thresholds. The `distance` is from η out to one of them, so that more is
# likelier. The `slope` of the row's log-likelihood is in that distance, and `bend` is how fast that
# slope falls as η moves away from the threshold.
cdef struct Side:
    double* distance
    double* slope
    double* bend


cdef inline double log_normal_tail(double x) noexcept nogil:
    """log P(Z > x), for x above 30."""
    cdef double u = 1 / (x * x)
    return log((1 - u * (1 - 3 * u * (1 - 5 * u))) / x) - 0.5 * x * x - LOG_ROOT_TWO_PI


cdef double log_normal_mass(double low, double high) noexcept nogil:
    cdef double near
    if low + high < 0:
        low, high = -high, -low
    if low < 30:
        near = erfc(low * M_SQRT1_2)
        return log(0.5 * (near - erfc(high * M_SQRT1_2) if high < 40 else near))
    near = log_normal_tail(low)
    return near + log1p(-exp(log_normal_tail(high) - near))


cdef inline void add(double* out, Py_ssize_t k, int a, int b, double value) noexcept nogil:
    """To the lower triangle. A threshold that is held has the position −1."""
    if a >= 0 and b >= 0:
        out[max(a, b) * k + min(a, b)] += value


cdef class OrdinalLikelihood(Likelihood):
    """`data` is an `OrdinalRows`. Column c, from 1 to `cuts` − 1, is threshold c.

    The other columns are those of the linear predictor. Thresholds out of order have no likelihood.
    """

    cdef int link, cuts, n_linear, range_penalty
    cdef Py_ssize_t n
    cdef int* start
    cdef int* linear
    cdef int* position
    cdef int* threshold_position
    cdef double* design
    cdef double* weight
    cdef double* offset
    cdef double* origin
    cdef double* threshold
    cdef double* linear_coef
    cdef double* products
    cdef double* ones
    cdef double* score
    cdef double* curvature
    cdef Side upper, lower
    # Of a block, in the gap between its thresholds: the slope, and minus the second derivative.
    cdef double gap_slope, gap_bend

    def __init__(self, data):
        cdef Py_ssize_t width = len(data.columns)
        self.link = {"logit": LOGIT, "probit": PROBIT}[data.link.name]
        self.n, self.cuts, self.range_penalty = len(data.y), len(data.thresholds), data.range_penalty
        self.start = self.view_ints(np.searchsorted(data.y, range(self.cuts + 2)).astype(np.intc))
        self.design, self.origin = self.view(data.columns), self.view(data.thresholds)
        self.weight, self.offset = self.view(data.weight), self.view(data.offset)
        self.rounding = 1e-14 * data.weight.sum()
        self.linear, self.position = self.ints(width), self.ints(width)
        self.linear_coef, self.products = self.doubles(width), self.doubles((width + 1) * width)
        self.threshold, self.threshold_position = self.doubles(self.cuts), self.ints(self.cuts)
        self.ones = self.view(np.ones(ROW_BLOCK_SIZE))
        self.score, self.curvature = self.doubles(self.n), self.doubles(self.n)
        self.upper, self.lower = self.new_side(), self.new_side()

    cdef Side new_side(self):
        cdef double* room = self.doubles(3 * ROW_BLOCK_SIZE)
        return Side(room, room + ROW_BLOCK_SIZE, room + 2 * ROW_BLOCK_SIZE)

    cdef bint take(self, const int* columns, const double* coef, int k) noexcept nogil:
        """Part the thresholds from the other coefficients, and say whether they are in order."""
        cdef int j
        self.n_linear = 0
        for j in range(self.cuts):
            self.threshold[j], self.threshold_position[j] = self.origin[j], -1
        for j in range(k):
            if 0 < columns[j] < self.cuts:
                self.threshold[columns[j]] += coef[j]
                self.threshold_position[columns[j]] = j
            else:
                self.linear[self.n_linear], self.position[self.n_linear] = columns[j], j
                self.linear_coef[self.n_linear] = coef[j]
                self.n_linear += 1
        for j in range(1, self.cuts):
            if not self.threshold[j] > self.threshold[j - 1]:
                return False
        return True

    cdef double one_side(self, Side side, bint exists, const double* weight, Py_ssize_t count,
                         bint derivatives) noexcept nogil:
        """The sum of log F(distance), or zero beyond the first or the last threshold."""
        if exists:
            return rows(self.link, side.distance, self.ones, self.ones, weight, count, 0, False,
                        side.slope if derivatives else NULL, side.bend)
        if derivatives:
            memset(side.slope, 0, count * sizeof(double))
            memset(side.bend, 0, count * sizeof(double))
        return 0

    cdef double between_normals(self, const double* weight, Py_ssize_t count,
                                bint derivatives) noexcept nogil:
        cdef double total = 0, value, above, below, up, down
        cdef Py_ssize_t i
        for i in range(count):
            above, below = self.upper.distance[i], self.lower.distance[i]
            value = log_normal_mass(-below, above)
            total += weight[i] * value
            if derivatives:
                up = exp(-0.5 * above * above - LOG_ROOT_TWO_PI - value)
                down = exp(-0.5 * below * below - LOG_ROOT_TWO_PI - value)
                self.upper.slope[i], self.lower.slope[i] = weight[i] * up, weight[i] * down
                self.upper.bend[i] = weight[i] * up * (up - down + above)
                self.lower.bend[i] = weight[i] * down * (down - up + below)
                self.gap_bend += weight[i] * up * down
        return total

    cdef double block(self, int category, Py_ssize_t first, Py_ssize_t count,
                      bint derivatives) noexcept nogil:
        """The log-likelihood of some rows of one category."""
        cdef bint has_upper = category < self.cuts, has_lower = category > 0
        cdef double high = self.threshold[category - (not has_upper)], total, odds
        cdef double low = self.threshold[category - has_lower]
        cdef double* eta = self.lower.distance
        cdef double* above = self.upper.distance
        cdef const double* weight = self.weight + first
        cdef Py_ssize_t i
        memcpy(eta, self.offset + first, count * sizeof(double))
        combine(eta, self.design + first, self.n, self.linear, self.linear_coef, self.n_linear,
                count)
        for i in range(count):
            above[i], eta[i] = high - eta[i], eta[i] - low
        self.gap_slope = self.gap_bend = 0
        if has_upper and has_lower and self.link == PROBIT:
            return self.between_normals(weight, count, derivatives)
        total = self.one_side(self.upper, has_upper, weight, count, derivatives)
        total += self.one_side(self.lower, has_lower, weight, count, derivatives)
        if has_upper and has_lower:
            # For the logistic F, F(b) − F(a) = F(b) F(−a) (1 − exp(a − b)).
            odds = 1 / expm1(high - low)
            self.gap_slope = dot(weight, self.ones, count)
            total -= self.gap_slope * log1p(odds)
            self.gap_slope *= odds
            self.gap_bend = self.gap_slope * (1 + odds)
        return total

    cdef void add_side(self, Side side, int at, double sign, Py_ssize_t first, Py_ssize_t count,
                       int k, double* out) noexcept nogil:
        """A block's part in the derivatives of the threshold at this position."""
        cdef int j
        if at < 0:
            return
        out[<Py_ssize_t>k * k + at] += sign * (dot(side.slope, self.ones, count) + self.gap_slope)
        add(out, k, at, at, dot(side.bend, self.ones, count) + self.gap_bend)
        for j in range(self.n_linear):
            add(out, k, at, self.position[j],
                -dot(side.bend, self.design + self.linear[j] * self.n + first, count))

    cdef void add_block(self, int category, Py_ssize_t first, Py_ssize_t count, int k,
                        double* out) noexcept nogil:
        cdef int above = self.threshold_position[category] if category < self.cuts else -1
        cdef int below = self.threshold_position[category - 1] if category else -1
        cdef Py_ssize_t i
        for i in range(count):
            self.score[first + i] = self.lower.slope[i] - self.upper.slope[i]
            self.curvature[first + i] = self.lower.bend[i] + self.upper.bend[i]
        gram(self.products, self.design + first, self.n, self.linear, self.n_linear,
             self.curvature + first, self.score + first, count)
        self.add_side(self.upper, above, 1, first, count, k, out)
        self.add_side(self.lower, below, -1, first, count, k, out)
        add(out, k, above, below, -self.gap_bend)

    cdef double over_rows(self, int k, double* out) noexcept nogil:
        cdef Py_ssize_t first = 0, count
        cdef double total = 0, span = self.threshold[self.cuts - 1] - self.threshold[0]
        cdef int category, last = self.threshold_position[self.cuts - 1]
        for category in range(self.cuts + 1):
            while first < self.start[category + 1]:
                count = min(<Py_ssize_t>ROW_BLOCK_SIZE, self.start[category + 1] - first)
                total += self.block(category, first, count, out != NULL)
                if out:
                    self.add_block(category, first, count, k, out)
                first += count
        if self.range_penalty:
            total -= self.range_penalty * log(span)
            if out and last >= 0:
                out[<Py_ssize_t>k * k + last] -= self.range_penalty / span
                add(out, k, last, last, -self.range_penalty / (span * span))
        return total

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        return self.over_rows(k, NULL) if self.take(columns, coef, k) else -INFINITY

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        cdef bint ordered = self.take(columns, coef, k)
        cdef Py_ssize_t a, b, width = self.n_linear
        cdef double total
        for a in range(<Py_ssize_t>(k + 1) * k):
            out[a] = 0 if ordered else NAN
        if not ordered:
            return -INFINITY
        memset(self.products, 0, (width + 1) * width * sizeof(double))
        total = self.over_rows(k, out)
        for a in range(width):
            out[<Py_ssize_t>k * k + self.position[a]] = self.products[width * width + a]
            for b in range(a + 1):
                add(out, k, self.position[a], self.position[b], self.products[a * width + b])
        return total

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        """In η, or in a threshold."""
        cdef double most = 0
        cdef Py_ssize_t i
        self.take(columns, step, k)
        memset(self.score, 0, self.n * sizeof(double))
        combine(self.score, self.design, self.n, self.linear, self.linear_coef, self.n_linear,
                self.n)
        for i in range(self.n):
            most = max(most, fabs(self.score[i]))
        for i in range(self.cuts):
            most = max(most, fabs(self.threshold[i] - self.origin[i]))
        return most

    def by_row(self, coef):
        """Each row's slope and curvature in η."""
        self.information_at(coef, 0)
        return np.array(<double[:self.n]>self.score), np.array(<double[:self.n]>self.curvature)
