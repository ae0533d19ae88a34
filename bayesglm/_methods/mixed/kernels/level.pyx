"""Random effects integrated out of a quadratic log-likelihood, through nested groupings."""

from libc.math cimport log, sqrt
from libc.string cimport memcpy, memset

import numpy as np

from bayesglm._core.kernels.rng cimport normal
from bayesglm._core.kernels.vector cimport combine, dot


cdef inline void clear(double* out, Py_ssize_t n) noexcept nogil:
    memset(out, 0, n * sizeof(double))


cdef inline void less_product(double* out, const double* a, const double* b,
                              Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] -= a[i] * b[i]


cdef inline void multiply(double* out, const double* by, Py_ssize_t n) noexcept nogil:
    cdef Py_ssize_t i
    for i in range(n):
        out[i] *= by[i]


cdef inline double invert_roots(double* pivots, Py_ssize_t n) noexcept nogil:
    """Replace pivots by 1/√pivot, and return the sum of their logs. No true pivot is below 1."""
    cdef double total = 0, product = 1
    cdef Py_ssize_t i
    for i in range(n):
        pivots[i] = 1 / sqrt(pivots[i] if pivots[i] > 1 else 1)
    for i in range(n):
        product *= pivots[i]
        if product < 1e-200:
            total += log(product)
            product = 1
    return -2 * (total + log(product))


cdef class Level(Kernel):
    """One grouping, each of whose groups lies within group `up` of its `parent`.

    A group's log-likelihood is r'b − b'Ab/2, where b has its own q effects and then those of the
    groups above it: `width` in all. A is `products` and r is `right`. Integrating out the group's
    own effects leaves a form of the same kind in the rest, which is summed into the parent.

    With RR' = I + L'AL on its own effects, they are L R'⁻¹(centre + σ·noise), and the noise is
    standard normal. `log_det` and `explained` sum log|RR'| and |R⁻¹L'r|² over this level and those
    above it. Arrays have the group as their last index, so that loops over groups vectorise.
    """

    def __init__(self, Grouping grouping, Level parent):
        self.grouping, self.parent = grouping, parent
        self.q, self.groups = grouping.q, grouping.groups
        self.width = self.q + (parent.width if parent is not None else 0)
        cdef Py_ssize_t own = self.q * self.groups, whole = self.width * self.groups, i
        self.products, self.right = self.doubles(self.width * whole), self.doubles(whole)
        self.root, self.upper = self.doubles(self.q * own), self.doubles(self.q * (whole - own))
        self.solved, self.noise = self.doubles(own), self.doubles(own)
        self.path, self.work = self.doubles(whole), self.doubles(own + self.groups)
        self.spare, self.coefs = self.doubles(whole), self.doubles(self.q)
        self.counting = self.view_ints(np.arange(self.q + 1, dtype=np.intc))
        if parent is not None:
            self.up = self.ints(self.groups)
            for i in range(grouping.n):
                self.up[grouping.codes[i]] = parent.grouping.codes[i]

    cdef void refresh(self) noexcept nogil:
        """Redo what a change of covariance or of `right` has outdated, here and above."""
        cdef Py_ssize_t own = self.grouping.k * self.groups
        if not self.current:
            self.factorise()
            self.solve(self.right, self.solved)
            self.own_explained = dot(self.solved, self.solved, own)
            if self.parent is not None:
                self.pass_up(self.right, self.solved, self.parent.right)
                self.parent.current = False
            self.current = True
        self.log_det, self.explained = self.own_log_det, self.own_explained
        if self.parent is not None:
            self.parent.refresh()
            self.log_det += self.parent.log_det
            self.explained += self.parent.explained

    cdef void project(self, const double* source, const int* rows, int a,
                      double* out) noexcept nogil:
        """Add row a of L' times a vector, whose active entries are these `rows` of `source`."""
        cdef int k = self.grouping.k, i
        for i in range(a, k):
            self.coefs[i] = self.grouping.loading[i * self.q + a]
        combine(out, source, self.groups, rows + a, self.coefs + a, k - a, self.groups)

    cdef void factorise(self) noexcept nogil:
        """`root` gets R, with its diagonal inverted, and the parent its products."""
        cdef Py_ssize_t size = self.groups, own = self.q * size, whole = self.width * size, i
        cdef int k = self.grouping.k, a, b, c
        cdef const int* active = self.grouping.active
        cdef double* entry
        self.own_log_det = 0
        for b in range(k):
            clear(self.work + b * size, (k - b) * size)
            for a in range(b, k):
                self.project(self.products + active[a] * whole, active, b, self.work + a * size)
            for a in range(b, k):
                entry = self.root + a * own + b * size
                for i in range(size):
                    entry[i] = a == b
                self.project(self.work, self.counting, a, entry)
                for c in range(b):
                    less_product(entry, self.root + a * own + c * size,
                                 self.root + b * own + c * size, size)
                if a == b:
                    self.own_log_det += invert_roots(entry, size)
                else:
                    multiply(entry, self.root + b * (own + size), size)
        for c in range(self.width - self.q):
            self.solve(self.products + (self.q + c) * whole, self.upper + c * own)
        for c in range(self.width - self.q):
            self.pass_up(self.products + (self.q + c) * whole, self.upper + c * own,
                         self.parent.products + c * self.parent.width * self.parent.groups)

    cdef void solve(self, const double* right, double* solved) noexcept nogil:
        """solved = R⁻¹L'·right."""
        cdef Py_ssize_t size = self.groups, own = self.q * size
        cdef int a, b
        clear(solved, self.grouping.k * size)
        for a in range(self.grouping.k):
            self.project(right, self.grouping.active, a, solved + a * size)
            for b in range(a):
                less_product(solved + a * size, self.root + a * own + b * size, solved + b * size,
                             size)
            multiply(solved + a * size, self.root + a * (own + size), size)

    cdef void pass_up(self, const double* right, const double* solved, double* out) noexcept nogil:
        """What is left of a vector's upper entries, summed within the parent's groups."""
        cdef Py_ssize_t size = self.groups, i
        cdef int c, a
        cdef double* left = self.work + self.q * size
        clear(out, self.parent.width * self.parent.groups)
        for c in range(self.parent.width):
            memcpy(left, right + (self.q + c) * size, size * sizeof(double))
            for a in range(self.grouping.k):
                less_product(left, self.upper + (c * self.q + a) * size, solved + a * size, size)
            for i in range(size):
                out[c * self.parent.groups + self.up[i]] += left[i]

    cdef Py_ssize_t reduce(self, const double* right, double* solved) noexcept nogil:
        """Solve another vector through all levels, end to end, and return the result's length."""
        cdef Py_ssize_t own = self.grouping.k * self.groups
        self.solve(right, solved)
        if self.parent is None:
            return own
        self.pass_up(right, solved, self.parent.spare)
        return own + self.parent.reduce(self.parent.spare, solved + own)

    cdef void set_centres(self) noexcept nogil:
        """Given the effects above, which join `path`. The centres go to `work`."""
        cdef Py_ssize_t size = self.groups, i
        cdef int c, a
        cdef double* above
        memcpy(self.work, self.solved, self.grouping.k * size * sizeof(double))
        for c in range(self.width - self.q):
            above = self.path + (self.q + c) * size
            for i in range(size):
                above[i] = self.parent.path[c * self.parent.groups + self.up[i]]
            for a in range(self.grouping.k):
                less_product(self.work + a * size, self.upper + (c * self.q + a) * size, above,
                             size)

    cdef void standardise(self) noexcept nogil:
        """Set the noise from the effects, here and above, where σ is 1."""
        cdef Py_ssize_t size = self.groups, own = self.q * size, i
        cdef int k = self.grouping.k, a, b
        cdef const double* loading = self.grouping.loading
        cdef double* unit = self.spare
        cdef double* noise
        if self.parent is not None:
            self.parent.standardise()
        self.set_centres()
        memcpy(self.path, self.grouping.effects, own * sizeof(double))
        for a in range(k):
            memcpy(unit + a * size, self.path + self.grouping.active[a] * size,
                   size * sizeof(double))
            for i in range(size):
                for b in range(a):
                    unit[a * size + i] -= loading[a * self.q + b] * unit[b * size + i]
                unit[a * size + i] /= loading[a * self.q + a]
        for a in range(k):
            noise = self.noise + self.grouping.active[a] * size
            for i in range(size):
                noise[i] = unit[a * size + i] / self.root[a * (own + size) + i]
                noise[i] -= self.work[a * size + i]
                for b in range(a + 1, k):
                    noise[i] += self.root[b * own + a * size + i] * unit[b * size + i]

    cdef void transport(self, double sigma) noexcept nogil:
        """Set the effects from the noise, here and above."""
        cdef Py_ssize_t size = self.groups, own = self.q * size, i
        cdef int k = self.grouping.k, a, b
        cdef double* unit
        cdef const double* noise
        if self.parent is not None:
            self.parent.transport(sigma)
        self.set_centres()
        for a in range(k - 1, -1, -1):
            unit, noise = self.work + a * size, self.noise + self.grouping.active[a] * size
            for i in range(size):
                unit[i] += sigma * noise[i]
            for b in range(a + 1, k):
                less_product(unit, self.root + b * own + a * size, self.work + b * size, size)
            multiply(unit, self.root + a * (own + size), size)
        clear(self.path, own)
        for a in range(k):
            combine(self.path + self.grouping.active[a] * size, self.work, size, self.counting,
                    self.grouping.loading + a * self.q, a + 1, size)
        memcpy(self.grouping.effects, self.path, own * sizeof(double))

    cdef void draw_noise(self, bitgen_t* rng, bint active) noexcept nogil:
        """For the active columns, or for the rest, whose noise matters only once they are born."""
        cdef Py_ssize_t i
        cdef int column
        for column in range(self.q):
            if (self.grouping.sd[column] > 0) == active:
                for i in range(column * self.groups, (column + 1) * self.groups):
                    self.noise[i] = normal(rng)
        if self.parent is not None:
            self.parent.draw_noise(rng, active)
