"""The models with the largest keys among those offered, in fixed memory."""

from libc.math cimport INFINITY

import numpy as np


cdef double select(double* keys, int count, int rank) noexcept nogil:
    """The key that `rank` others come before in descending order (Hoare 1961). It reorders them."""
    cdef int low = 0, high = count - 1, i, j
    cdef double pivot
    while low < high:
        pivot, i, j = keys[rank], low, high
        while i <= j:
            while keys[i] > pivot:
                i += 1
            while keys[j] < pivot:
                j -= 1
            if i <= j:
                keys[i], keys[j] = keys[j], keys[i]
                i, j = i + 1, j - 1
        if j < rank:
            low = i
        if rank < i:
            high = j
    return keys[rank]


cdef class Shortlist(Kernel):
    """Collects twice its capacity, then drops the worse half.

    Only a key above `threshold` is worth offering.
    """

    def __init__(self, int capacity, int words):
        self.capacity, self.words = capacity, words
        self.threshold = -INFINITY
        self.keys = self.doubles(2 * capacity)
        self.values_array = np.zeros((2 * capacity, 2))
        self.bits_array = np.zeros((2 * capacity, words), np.uint64)
        self.values = self.view(self.values_array)
        self.bits = <uint64_t*>self.hold(self.bits_array, np.uint64)

    cdef void offer(self, double key, double log_weight, const uint64_t* bits) noexcept nogil:
        cdef int word
        self.values[2 * self.count], self.values[2 * self.count + 1] = key, log_weight
        for word in range(self.words):
            self.bits[<Py_ssize_t>self.count * self.words + word] = bits[word]
        self.count += 1
        if self.count == 2 * self.capacity:
            self.trim()

    cdef void trim(self) noexcept nogil:
        cdef int offered = self.count, ties = self.capacity, i
        for i in range(offered):
            self.keys[i] = self.values[2 * i]
        self.threshold = select(self.keys, offered, self.capacity - 1)
        for i in range(offered):
            ties -= self.values[2 * i] > self.threshold
        self.count = 0
        for i in range(offered):
            if self.values[2 * i] > self.threshold or (self.values[2 * i] == self.threshold and ties):
                ties -= self.values[2 * i] == self.threshold
                self.offer(self.values[2 * i], self.values[2 * i + 1],
                           self.bits + <Py_ssize_t>i * self.words)

    def result(self):
        """The keys, log weights and packed models, in no order."""
        if self.count > self.capacity:
            self.trim()
        return (*self.values_array[:self.count].T, self.bits_array[:self.count])
