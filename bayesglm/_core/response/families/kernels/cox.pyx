"""Cox's partial likelihood, with Efron's handling of ties."""

cimport cython
from libc.math cimport INFINITY, exp, fabs
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.likelihood cimport Likelihood
from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.vector cimport combine, dot, exps, gram, logs

# While every η is this near zero, one unit serves for all risks, and for their squares.
cdef double NARROW = 150
# Newton's method tells no two steps apart that move η by less than this, so a bound will do.
cdef double SLIGHT_REACH = 0.01
# Running sums wait on their last addition, so this many columns are summed side by side.
cdef enum:
    ABREAST = 4
# So many rows of a model's columns stay in the nearest cache while their products are summed.
cdef enum:
    GRAM_ROWS = 256
# A period is this many event times.
cdef enum:
    PERIOD_TIMES = 16

PERIOD = PERIOD_TIMES


def aligned(count):
    """Zeros that start a cache line, so that no vector load straddles two."""
    room = np.zeros(count + 8)
    return room[-room.ctypes.data // 8 % 8:][:count]


cdef void add_gram(double* out, const double* design, Py_ssize_t n, const int* which, int k,
                   const double* weight, const double* score) noexcept nogil:
    cdef Py_ssize_t first = 0
    while first < n:
        gram(out, design + first, n, which, k, weight + first, score + first,
             min(<Py_ssize_t>GRAM_ROWS, n - first))
        first += GRAM_ROWS


cdef inline void sum_run(const double** x, int count, const double* risk, const int* last,
                         Py_ssize_t first, Py_ssize_t end, double* out,
                         Py_ssize_t times) noexcept nogil:
    cdef double total[ABREAST]
    cdef double own
    cdef Py_ssize_t i, j, at
    for j in range(count):
        total[j] = 0
    for i in range(first, end):
        at, own = last[i], risk[i]
        for j in range(count):
            total[j] += own * x[j][i]
        for j in range(count):
            out[j * times + at] = total[j]


cdef class CoxLikelihood(Likelihood):
    """`data` is a `CoxRows`, and `RiskSets` explains entries, taps, periods and ties.

    A risk is a weight times exp(η − level). Each time has a `level`, and where η is large, so has
    each entry. `carry` and `tap_factor` convert between those units. Arrays by denominator have
    each time's whole risk set first, and then Efron's further ones. Arrays by slot have the times,
    and then the periods, whose sums go to each of the first `covered` times by a `period_factor`.
    """

    lazy = True

    cdef Py_ssize_t n, entries, taps, times, slots, covered, ties, deaths, further
    cdef const int* entry_row
    cdef const int* tap_entry
    cdef const int* tap_time
    cdef const int* tie_time
    cdef const int* dying_row
    cdef const int* dying_tie
    cdef const int* further_tie
    cdef int* in_order
    # Without late entry, the entries are the rows and each time has one tap. In one unit, a sum
    # can then be written straight to the row's `last` time, where later rows will overwrite it.
    cdef const int* last
    cdef const int* run_start
    cdef Py_ssize_t runs
    cdef bint nested, direct
    cdef const double* design
    cdef const double* extent
    cdef const double* offset
    cdef const double* weight
    cdef const double* events
    cdef const double* continues
    cdef const double* mass
    cdef const double* removed
    cdef const double* ones
    cdef const double* zeros
    cdef const double* carry
    cdef const double* tap_factor
    cdef double* period_factor
    cdef double* own_carry
    cdef double* own_factor
    # By row.
    cdef double* eta
    cdef double* expected
    cdef double* score
    # By entry, by tied death, and by denominator.
    cdef double* risk
    cdef double* running
    cdef double* dying_risk
    cdef double* denominator
    cdef double* logged
    # By slot: its level, the sum of mass over denominator, and what the taps have added.
    cdef double* level
    cdef double* hazard
    cdef double* tapped
    # By time: the sums of mass over the denominator's square, and of risk × x.
    cdef double* bend
    cdef double* sums
    # By tie: the risk of its deaths, and the like sums with the shares removed.
    cdef double* tie_risk
    cdef double* tie_hazard
    cdef double* tie_cross
    cdef double* tie_bend
    cdef double* tie_sums
    cdef double* diagonal

    def __init__(self, data):
        sets, width = data.sets, len(data.columns)
        self.n, self.entries, self.taps = len(data.y), len(sets.entry_row), len(sets.tap_time)
        self.times, self.ties = len(sets.time), len(sets.tie_time)
        self.slots = max(self.times, sets.tap_time.max() + 1)
        self.covered = (self.slots - self.times) * PERIOD_TIMES
        self.deaths, self.further = len(sets.dying_row), len(sets.further_tie)
        self.design, self.offset = self.view(data.columns), self.view(data.offset)
        self.extent = self.view(np.maximum(data.columns.max(axis=1), -data.columns.min(axis=1)))
        self.weight, self.events = self.view(data.weight), self.view(data.weight * data.y)
        self.entry_row, self.continues = self.view_ints(sets.entry_row), self.view(sets.continues)
        self.tap_entry = self.view_ints(sets.tap_entry)
        self.tap_time = self.view_ints(sets.tap_time)
        self.tie_time = self.view_ints(sets.tie_time)
        self.further_tie = self.view_ints(sets.further_tie)
        self.dying_row = self.view_ints(sets.dying_row)
        self.dying_tie = self.view_ints(sets.dying_tie)
        self.mass, self.removed = self.view(sets.mass), self.view(sets.removed)
        self.rounding = 1e-13 * sets.mass.sum()
        starts = np.flatnonzero(np.r_[sets.continues, 0] == 0).astype(np.intc)
        self.run_start, self.runs = self.view_ints(starts), len(starts) - 1
        self.last = self.view_ints(sets.last)
        self.nested = (self.entries == self.n and self.taps == self.times
                       and len(np.unique(sets.tap_entry)) == self.taps
                       and (sets.entry_row == np.arange(self.n)).all())
        self.in_order = self.view_ints(np.arange(width + 1, dtype=np.intc))
        self.ones, self.zeros = self.view(np.ones(self.taps)), self.doubles(self.times)
        self.own_carry, self.own_factor = self.doubles(self.entries), self.doubles(self.taps)
        self.eta, self.expected = self.view(aligned(self.n)), self.view(aligned(self.n))
        self.score, self.dying_risk = self.view(aligned(self.n)), self.doubles(self.deaths)
        self.risk, self.running = self.doubles(self.entries), self.doubles(ABREAST * self.entries)
        self.denominator, self.logged = self.doubles(len(sets.mass)), self.doubles(len(sets.mass))
        self.level, self.hazard = self.doubles(self.slots), self.doubles(self.slots)
        self.bend, self.tapped = self.doubles(self.times), self.doubles(ABREAST * self.slots)
        self.period_factor = self.doubles(self.covered)
        self.sums = self.doubles((width + ABREAST) * self.times)
        self.tie_risk, self.tie_hazard = self.doubles(self.ties), self.doubles(self.ties)
        self.tie_cross, self.tie_bend = self.doubles(self.ties), self.doubles(self.ties)
        self.tie_sums, self.diagonal = self.doubles(width * self.ties), self.doubles(width)

    @cython.final
    cdef inline Py_ssize_t period_of(self, Py_ssize_t time) noexcept nogil:
        return self.times + time // PERIOD_TIMES

    cdef bint is_narrow(self) noexcept nogil:
        cdef Py_ssize_t i
        if dot(self.eta, self.eta, self.n) < NARROW * NARROW:  # This is quicker, and often enough.
            return True
        for i in range(self.n):
            if not fabs(self.eta[i]) < NARROW:
                return False
        return True

    cdef void risks_in_one_unit(self) noexcept nogil:
        cdef double* by_row = self.risk if self.nested else self.score
        cdef Py_ssize_t i
        exps(by_row, self.eta, 0, self.n)
        for i in range(self.n):
            by_row[i] *= self.weight[i]
        for i in range(0 if self.nested else self.entries):
            self.risk[i] = by_row[self.entry_row[i]]
        for i in range(self.deaths):
            self.dying_risk[i] = by_row[self.dying_row[i]]
        memset(self.level, 0, self.times * sizeof(double))
        for i in range(self.covered):
            self.period_factor[i] = 1
        self.carry, self.tap_factor, self.direct = self.continues, self.ones, self.nested

    cdef void risks_in_own_units(self) noexcept nogil:
        """Each sum is measured by its largest term, so none overflows or vanishes."""
        cdef double* highest = self.running
        cdef Py_ssize_t i, row
        for i in range(self.entries):
            row = self.entry_row[i]
            highest[i], self.own_carry[i] = self.eta[row], 0
            if self.continues[i]:
                highest[i] = max(highest[i], highest[i - 1])
                self.own_carry[i] = exp(highest[i - 1] - highest[i])
            self.risk[i] = self.weight[row] * exp(self.eta[row] - highest[i])
        for i in range(self.slots):
            self.level[i] = -INFINITY
        for i in range(self.taps):
            self.level[self.tap_time[i]] = max(self.level[self.tap_time[i]],
                                               highest[self.tap_entry[i]])
        for i in range(self.covered):
            self.level[i] = max(self.level[i], self.level[self.period_of(i)])
            self.period_factor[i] = exp(self.level[self.period_of(i)] - self.level[i])
        for i in range(self.taps):
            self.own_factor[i] = exp(highest[self.tap_entry[i]] - self.level[self.tap_time[i]])
        for i in range(self.deaths):
            row = self.dying_row[i]
            self.dying_risk[i] = self.weight[row] * exp(
                self.eta[row] - self.level[self.tie_time[self.dying_tie[i]]])
        self.carry, self.tap_factor, self.direct = self.own_carry, self.own_factor, False

    cdef void sum_risks(self) noexcept nogil:
        """Set the denominators."""
        cdef double total = 0
        cdef Py_ssize_t i, tie, run
        if self.direct:
            for run in range(self.runs):
                total = 0
                for i in range(self.run_start[run], self.run_start[run + 1]):
                    total += self.risk[i]
                    self.denominator[self.last[i]] = total
        else:
            for i in range(self.entries):
                total = total * self.carry[i] + self.risk[i]
                self.running[i] = total
            memset(self.tapped, 0, self.slots * sizeof(double))
            for i in range(self.taps):
                self.tapped[self.tap_time[i]] += (self.tap_factor[i]
                                                  * self.running[self.tap_entry[i]])
            memcpy(self.denominator, self.tapped, self.times * sizeof(double))
            for i in range(self.covered):
                self.denominator[i] += self.period_factor[i] * self.tapped[self.period_of(i)]
        memset(self.tie_risk, 0, self.ties * sizeof(double))
        for i in range(self.deaths):
            self.tie_risk[self.dying_tie[i]] += self.dying_risk[i]
        for i in range(self.further):
            tie = self.further_tie[i]
            self.denominator[self.times + i] = (self.denominator[self.tie_time[tie]]
                                                - self.removed[i] * self.tie_risk[tie])

    cdef double value(self, const int* columns, const double* coef, int k,
                      double log_dispersion) noexcept nogil:
        cdef double total
        cdef Py_ssize_t i, count = self.times + self.further
        memcpy(self.eta, self.offset, self.n * sizeof(double))
        combine(self.eta, self.design, self.n, columns, coef, k, self.n)
        if self.is_narrow():
            self.risks_in_one_unit()
        else:
            self.risks_in_own_units()
        self.sum_risks()
        memcpy(self.logged, self.denominator, count * sizeof(double))
        logs(self.logged, count)
        for i in range(self.times):
            self.logged[i] += self.level[i]
        for i in range(self.further):
            self.logged[self.times + i] += self.level[self.tie_time[self.further_tie[i]]]
        total = dot(self.events, self.eta, self.n) - dot(self.mass, self.logged, count)
        return total if fabs(total) < INFINITY else -INFINITY

    cdef void set_hazards(self) noexcept nogil:
        """After `value`."""
        cdef double inverse, step, share
        cdef Py_ssize_t i, tie
        for i in range(self.times):
            inverse = 1 / self.denominator[i]
            self.hazard[i] = self.mass[i] * inverse
            self.bend[i] = self.hazard[i] * inverse
        for i in range(self.ties):
            self.tie_hazard[i] = self.tie_cross[i] = self.tie_bend[i] = 0
        for i in range(self.further):
            tie, share = self.further_tie[i], self.removed[i]
            inverse = 1 / self.denominator[self.times + i]
            step = self.mass[self.times + i] * inverse
            self.hazard[self.tie_time[tie]] += step
            self.bend[self.tie_time[tie]] += step * inverse
            self.tie_hazard[tie] += step * share
            self.tie_cross[tie] += step * inverse * share
            self.tie_bend[tie] += step * inverse * share * share

    cdef void set_scores(self) noexcept nogil:
        """Each row's expected events, by the sums of `sum_risks` run backwards, and its score."""
        cdef double total = 0
        cdef Py_ssize_t i, run, first, end
        self.set_hazards()
        if self.direct:
            for run in range(self.runs):
                total, first, end = 0, self.run_start[run], self.run_start[run + 1]
                for i in range(self.last[end - 1], self.last[first] + 1):
                    total += self.hazard[i]
                    self.running[i] = total
            for i in range(self.n):
                self.expected[i] = self.risk[i] * self.running[self.last[i]]
        else:
            memset(self.hazard + self.times, 0, (self.slots - self.times) * sizeof(double))
            for i in range(self.covered):
                self.hazard[self.period_of(i)] += self.period_factor[i] * self.hazard[i]
            memset(self.running, 0, self.entries * sizeof(double))
            for i in range(self.taps):
                self.running[self.tap_entry[i]] += (self.tap_factor[i]
                                                    * self.hazard[self.tap_time[i]])
            memset(self.expected, 0, self.n * sizeof(double))
            for i in range(self.entries - 1, -1, -1):
                total += self.running[i]
                self.expected[self.entry_row[i]] += self.risk[i] * total
                total *= self.carry[i]
        for i in range(self.deaths):
            self.expected[self.dying_row[i]] -= (self.dying_risk[i]
                                                 * self.tie_hazard[self.dying_tie[i]])
        for i in range(self.n):
            self.score[i] = self.events[i] - self.expected[i]

    cdef void sum_columns(self, const int* columns, int count, double* out) noexcept nogil:
        """Risk × x over each risk set, for up to ABREAST columns. It may write that many."""
        cdef const double* x[ABREAST]
        cdef double total[ABREAST]
        cdef double* running = self.running
        cdef double* tapped = self.tapped
        cdef double carry, risk
        cdef Py_ssize_t i, j, at, run, first, end, times = self.times
        for j in range(ABREAST):
            x[j], total[j] = self.design + columns[min(j, count - 1)] * self.n, 0
        if self.direct:
            for run in range(self.runs):
                first, end = self.run_start[run], self.run_start[run + 1]
                if count > 2:
                    sum_run(x, ABREAST, self.risk, self.last, first, end, out, times)
                else:
                    sum_run(x, 2, self.risk, self.last, first, end, out, times)
            return
        for i in range(self.entries):
            at, carry, risk = self.entry_row[i], self.carry[i], self.risk[i]
            for j in range(ABREAST):
                total[j] = total[j] * carry + risk * x[j][at]
            for j in range(ABREAST):
                running[ABREAST * i + j] = total[j]
        memset(tapped, 0, ABREAST * self.slots * sizeof(double))
        for i in range(self.taps):
            at, carry = self.tap_time[i], self.tap_factor[i]
            running = self.running + ABREAST * <Py_ssize_t>self.tap_entry[i]
            for j in range(ABREAST):
                total[j] = tapped[ABREAST * at + j] + carry * running[j]
            for j in range(ABREAST):
                tapped[ABREAST * at + j] = total[j]
        for i in range(self.covered):
            at, carry = self.period_of(i), self.period_factor[i]
            for j in range(ABREAST):
                tapped[ABREAST * i + j] += carry * tapped[ABREAST * at + j]
        for i in range(times):
            for j in range(ABREAST):
                out[j * times + i] = tapped[ABREAST * i + j]

    cdef void sum_ties(self, const int* columns, int k) noexcept nogil:
        """A tie's denominators have means in a plane. Complete the square, to leave two terms."""
        cdef const double* x
        cdef double* own
        cdef double slope
        cdef Py_ssize_t i, j
        memset(self.tie_sums, 0, k * self.ties * sizeof(double))
        for i in range(self.ties):
            slope = self.tie_cross[i] / self.bend[self.tie_time[i]]
            self.tie_bend[i] = slope * self.tie_cross[i] - self.tie_bend[i]
            self.tie_cross[i] = slope
        for j in range(k):
            x, own = self.design + columns[j] * self.n, self.tie_sums + j * self.ties
            for i in range(self.deaths):
                own[self.dying_tie[i]] += self.dying_risk[i] * x[self.dying_row[i]]
            for i in range(self.ties):
                self.sums[j * self.times + self.tie_time[i]] -= self.tie_cross[i] * own[i]

    cdef double derivatives(self, const int* columns, const double* coef, int k,
                            double log_dispersion, double* out) noexcept nogil:
        cdef double total = self.value(columns, coef, k, log_dispersion)
        cdef Py_ssize_t i, j = 0
        self.set_scores()
        memset(out, 0, <Py_ssize_t>(k + 1) * k * sizeof(double))
        add_gram(out, self.design, self.n, columns, k, self.expected, self.score)
        while j < k:
            self.sum_columns(columns + j, k - j, self.sums + j * self.times)
            j += ABREAST
        self.sum_ties(columns, k)
        for j in range(k):
            self.diagonal[j] = out[j * k + j]
        for i in range(self.times):
            self.bend[i] = -self.bend[i]
        add_gram(out, self.sums, self.times, self.in_order, k, self.bend, self.zeros)
        add_gram(out, self.tie_sums, self.ties, self.in_order, k, self.tie_bend, self.zeros)
        for j in range(k):  # Where the likelihood is monotone, only rounding error is left.
            out[j * k + j] = max(out[j * k + j], 1e-14 * self.diagonal[j])
        return total

    cdef double slope(self, const int* columns, const double* coef, int k, double log_dispersion,
                      double* out) noexcept nogil:
        cdef double total = self.value(columns, coef, k, log_dispersion)
        cdef int j
        self.set_scores()
        for j in range(k):
            out[j] = dot(self.design + columns[j] * self.n, self.score, self.n)
        return total

    cdef double reach(self, const int* columns, const double* step, int k) noexcept nogil:
        cdef double most = 0
        cdef Py_ssize_t i
        for i in range(k):
            most += fabs(step[i]) * self.extent[columns[i]]
        if most < SLIGHT_REACH:
            return most
        most = 0
        memset(self.score, 0, self.n * sizeof(double))
        combine(self.score, self.design, self.n, columns, step, k, self.n)
        for i in range(self.n):
            most = max(most, fabs(self.score[i]))
        return most

    def by_row(self, coef):
        """Each row's events less its expected events, and the latter. Both have its weight."""
        self.value_at(coef, 0)
        self.set_scores()
        return np.array(<double[:self.n]>self.score), np.array(<double[:self.n]>self.expected)

    def baseline(self, coefs):
        """By row of `coefs` and time: the log hazard at η = 0, and its gamma's shape."""
        cdef Py_ssize_t count = len(coefs), draw, i, at
        cdef int k = coefs.shape[1]
        cdef Kernel scratch = Kernel()
        found = np.zeros((2, count, self.times))
        cdef double* out = scratch.view(found)
        cdef double* shape = out + count * self.times
        cdef double* coef = scratch.view(np.ascontiguousarray(coefs))
        with nogil:
            for draw in range(count):
                self.value(self.in_order, coef + draw * k, k, 0)
                self.set_hazards()
                at = draw * self.times
                for i in range(self.times):
                    shape[at + i] = self.hazard[i] * self.hazard[i] / self.bend[i]
                logs(self.hazard, self.times)
                for i in range(self.times):
                    out[at + i] = self.hazard[i] - self.level[i]
        return found
