"""The posterior of a table of counts, given rounded sums of its cells (Gill 2007, 5.5 and 5.10).

The *quantities* are the cells, their total, and the figures' true sums. Each has a window and a
weight, and a move is a sparse change to them all.
"""

from libc.math cimport INFINITY, ceil, fabs, floor, lgamma, log
from libc.stdint cimport int64_t
from libc.string cimport memcpy, memset
from numpy.random cimport bitgen_t
from numpy.random.c_distributions cimport binomial_t, random_binomial, random_standard_gamma

import numpy as np

from bayesglm._core.kernels.chain cimport Replica
from bayesglm._core.kernels.rng cimport accept, below, exponential, uniform
from bayesglm._core.kernels.walk cimport EXCURSION

cdef enum:
    LONGEST = 20000

# How often an excursion's step ignores what is violated.
cdef double AIMLESS = 0.1


cdef class RoundingReplica(Replica):
    """`data` is a `sampler.RoundingSampler`, whose fields are described there.

    The parent-area prior is p(x) ∝ N!/Γ(N + n + Σα) ∫ Π λ^x e^(−λ)/x! Π (Dλ)^α dλ. Each (Dλ)^α is
    written with ⌈α⌉ latent people z and a latent rate for the fraction, so that λ integrates out:
    cell i has the weight (x + z)!/x! r^(−x).
    """

    cdef int cells, move_types, moves, n_parent, violated, excursions
    cdef bint informed
    cdef double violation, excess, entry_cost
    cdef double* value
    cdef double* lower
    cdef double* upper
    cdef double* centre
    cdef double* slope
    cdef int* type_start
    cdef int* move_start
    cdef int* quantity
    cdef double* change
    cdef int* touch_start
    cdef int* toucher
    cdef double* touch_change
    cdef int* outside
    cdef int* place
    cdef int* journal
    cdef int* parent_start
    cdef int* parent_cell
    cdef double* alpha
    cdef double* latent
    cdef double* rate
    cdef double* log_rate
    cdef double* mean
    cdef binomial_t binomial

    def __init__(self, walk, data, int steps, int excursions, values):
        Replica.__init__(self, walk, 1, steps)
        self.cells, self.excursions = data.sums.shape[1], excursions
        self.n_values, self.conditional = len(values), False
        self.value = self.view(data.sums @ values[:self.cells])
        self.lower, self.upper = self.view(data.lower), self.view(data.upper)
        self.centre, self.slope = self.view(data.centre), self.view(data.slope)
        self.move_types, self.moves = len(data.type_starts) - 1, data.moves.shape[0]
        self.type_start = self.view_ints(data.type_starts)
        self.move_start = self.view_ints(data.moves.indptr)
        self.quantity, self.change = self.view_ints(data.moves.indices), self.view(data.moves.data)
        self.touch_start = self.view_ints(data.touching.indptr)
        self.toucher = self.view_ints(data.touching.indices)
        self.touch_change = self.view(data.touching.data)
        self.outside, self.place = self.ints(len(data.lower)), self.ints(len(data.lower))
        self.journal, self.entry_cost = self.ints(2 * LONGEST), data.entry_cost
        self.informed = data.parent is not None
        if self.informed:
            matrix, alpha = data.parent
            self.n_parent, self.alpha = len(alpha), self.view(alpha)
            self.excess = self.cells + alpha.sum()
            self.parent_start = self.view_ints(matrix.indptr.astype(np.intc))
            self.parent_cell = self.view_ints(matrix.indices.astype(np.intc))
            self.mean = self.view(np.array(values[self.cells:]))
            self.latent, self.rate = self.doubles(self.cells), self.doubles(self.cells)
            self.log_rate = self.doubles(self.cells)

    cdef double log_weight(self, int move, double step) noexcept nogil:
        """Of what the move changes, after this step. Past its window a weight stays level."""
        cdef double product = 1, total = 0, x
        cdef int at, q
        for at in range(self.move_start[move], self.move_start[move + 1]):
            q = self.quantity[at]
            x = min(max(self.value[q] + step * self.change[at], self.lower[q]), self.upper[q])
            if q > self.cells:
                product *= 1 - self.slope[q] * fabs(x - self.centre[q])
                if product < 1e-200:
                    total, product = total + log(product), 1
            elif self.informed and q == self.cells:
                total += lgamma(x + 1) - lgamma(x + self.excess)
            elif self.informed:
                total -= x * self.log_rate[q]
                if self.latent[q]:
                    total += lgamma(x + self.latent[q] + 1) - lgamma(x + 1)
        return total if product == 1 else total + log(product)

    cdef void slide(self, bitgen_t* rng, int move) noexcept nogil:
        """A slice update among all the feasible tables along a move."""
        cdef double least = -INFINITY, most = INFINITY, first, last, level, step
        cdef int at, q
        for at in range(self.move_start[move], self.move_start[move + 1]):
            q = self.quantity[at]
            first = (self.lower[q] - self.value[q]) / self.change[at]
            last = (self.upper[q] - self.value[q]) / self.change[at]
            least, most = max(least, min(first, last)), min(most, max(first, last))
            if least > -1 and most < 1:
                return
        least, most = ceil(least), floor(most)
        level = self.log_weight(move, 0) - exponential(rng)
        while True:
            step = least + floor(uniform(rng) * (most - least + 1))
            if step == 0:
                return
            if self.log_weight(move, step) >= level:
                break
            if step < 0:
                least = step + 1
            else:
                most = step - 1
        for at in range(self.move_start[move], self.move_start[move + 1]):
            self.value[self.quantity[at]] += step * self.change[at]

    cdef inline double beyond(self, int q) noexcept nogil:
        """How far a quantity is above its window, or minus how far below."""
        return self.value[q] - min(max(self.value[q], self.lower[q]), self.upper[q])

    cdef void shift(self, int move, int sign) noexcept nogil:
        """Take one step, and keep the list of quantities that are `outside` their windows."""
        cdef double before, after
        cdef int at, q
        for at in range(self.move_start[move], self.move_start[move + 1]):
            q = self.quantity[at]
            before = fabs(self.beyond(q))
            self.value[q] += sign * self.change[at]
            after = fabs(self.beyond(q))
            self.violation += after - before
            if after and not before:
                self.outside[self.violated], self.place[q] = q, self.violated
                self.violated += 1
            elif before and not after:
                self.violated -= 1
                self.outside[self.place[q]] = self.outside[self.violated]
                self.place[self.outside[self.violated]] = self.place[q]

    cdef double chance(self, int move, int sign) noexcept nogil:
        """That an excursion proposes this step from here."""
        cdef double aimed = 0
        cdef int at, q
        if not self.violated:
            return 0.5 / self.moves
        for at in range(self.move_start[move], self.move_start[move + 1]):
            q = self.quantity[at]
            if sign * self.change[at] * self.beyond(q) < 0:
                aimed += 1.0 / (self.touch_start[q + 1] - self.touch_start[q])
        return AIMLESS * 0.5 / self.moves + (1 - AIMLESS) * aimed / self.violated

    cdef inline double penalty(self, double further) noexcept nogil:
        return self.entry_cost + further * (self.violation - 1) if self.violated else 0

    cdef void excursion(self, bitgen_t* rng) noexcept nogil:
        """Metropolis steps over all integer tables, with violations penalised, until a feasible one.

        That chain is reversible and reaches every table, and so is its trace on the feasible ones.
        A path that runs too long is undone, as its reverse would be.
        """
        cdef double further = uniform(rng) * log(2.0 * self.moves), ratio
        cdef int limit = <int>min(60 / (uniform(rng) + 1e-9), <double>LONGEST)
        cdef int taken = 0, move, sign, at, q, _
        for _ in range(limit):
            if self.violated and uniform(rng) >= AIMLESS:
                q = self.outside[below(rng, self.violated)]
                at = self.touch_start[q] + below(rng, self.touch_start[q + 1] - self.touch_start[q])
                move, sign = self.toucher[at], -1 if self.touch_change[at] * self.beyond(q) > 0 else 1
            else:
                move, sign = below(rng, self.moves), 2 * below(rng, 2) - 1
            ratio = self.log_weight(move, sign) - self.log_weight(move, 0) + self.penalty(further)
            ratio -= log(self.chance(move, sign))
            self.shift(move, sign)
            if accept(rng, ratio - self.penalty(further) + log(self.chance(move, -sign))):
                self.journal[2 * taken], self.journal[2 * taken + 1] = move, sign
                taken += 1
            else:
                self.shift(move, -sign)
            if not self.violated:
                break
        if not self.counted(EXCURSION, not self.violated):
            for at in range(taken - 1, -1, -1):
                self.shift(self.journal[2 * at], -self.journal[2 * at + 1])

    cdef void draw_latents(self, bitgen_t* rng) noexcept nogil:
        """The latent people and rates, given λ."""
        cdef double mass, fraction, rate
        cdef int64_t left, taken
        cdef int j, at, i
        memset(self.latent, 0, self.cells * sizeof(double))
        for i in range(self.cells):
            self.rate[i] = 1
        for j in range(self.n_parent):
            mass, left = 0, <int64_t>ceil(self.alpha[j])
            for at in range(self.parent_start[j], self.parent_start[j + 1]):
                mass += self.mean[self.parent_cell[at]]
            fraction = left - self.alpha[j]
            rate = random_standard_gamma(rng, fraction) / mass if fraction else 0
            for at in range(self.parent_start[j], self.parent_start[j + 1]):
                i, taken = self.parent_cell[at], left
                if left and self.mean[i] < mass and at + 1 < self.parent_start[j + 1]:
                    taken = random_binomial(rng, self.mean[i] / mass, left, &self.binomial)
                self.latent[i] += taken
                self.rate[i] += rate
                left, mass = left - taken, mass - self.mean[i]
        for i in range(self.cells):
            self.log_rate[i] = log(self.rate[i])

    cdef void advance(self, bitgen_t* rng) noexcept nogil:
        cdef int rounds = 1 + self.informed * (self.steps // (4 * self.cells)), which, i, _, step
        for _ in range(rounds if self.moves else 0):
            if self.informed:
                self.draw_latents(rng)
            for step in range(self.steps // rounds):
                which = below(rng, self.move_types)
                self.slide(rng, self.type_start[which]
                           + below(rng, self.type_start[which + 1] - self.type_start[which]))
            for step in range(1 + self.excursions // rounds):
                self.excursion(rng)
            for i in range(self.cells if self.informed else 0):
                self.mean[i] = random_standard_gamma(rng, self.value[i] + self.latent[i] + 1)
                self.mean[i] /= self.rate[i]

    cdef void record(self, double* values) noexcept nogil:
        memcpy(values, self.value, self.cells * sizeof(double))
        if self.informed:
            memcpy(values + self.cells, self.mean, self.cells * sizeof(double))
