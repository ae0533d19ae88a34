"""The models with the largest keys among those offered, in fixed memory."""

from libc.math cimport INFINITY

import numpy as np


cdef class Shortlist(Kernel):
    """A min-heap of keys. Only a key above `threshold` is worth offering."""

    def __init__(self, int capacity, int words):
        self.capacity, self.words = capacity, words
        self.threshold = -INFINITY
        self.heap, self.place = self.doubles(capacity), self.ints(capacity)
        self.values_array = np.zeros((capacity, 2))
        self.bits_array = np.zeros((capacity, words), np.uint64)
        self.values = self.view(self.values_array)
        self.bits = <uint64_t*>self.hold(self.bits_array, np.uint64)

    cdef void offer(self, double key, double log_weight, const uint64_t* bits) noexcept nogil:
        cdef double* heap = self.heap
        cdef int at, other, place
        if self.count < self.capacity:
            at = place = self.count
            self.count += 1
            while at > 0 and heap[(at - 1) // 2] > key:
                other = (at - 1) // 2
                heap[at], self.place[at] = heap[other], self.place[other]
                at = other
        else:
            at, other, place = 0, 1, self.place[0]
            while other < self.count:
                other += (other + 1 < self.count) & (heap[other + 1] < heap[other])
                if heap[other] >= key:
                    break
                heap[at], self.place[at] = heap[other], self.place[other]
                at, other = other, 2 * other + 1
        heap[at], self.place[at] = key, place
        self.values[2 * place], self.values[2 * place + 1] = key, log_weight
        for at in range(self.words):
            self.bits[<Py_ssize_t>place * self.words + at] = bits[at]
        if self.count == self.capacity:
            self.threshold = heap[0]

    def result(self):
        """The keys, log weights and packed models, in no order."""
        return (*self.values_array[:self.count].T, self.bits_array[:self.count])
