"""The allowed models and their prior, as the kernels see them."""

import numpy as np


def _compress(lists):
    start = np.cumsum([0, *map(len, lists)], dtype=np.intc)
    return start, np.array([item for items in lists for item in items], np.intc)


cdef class Space(Kernel):
    """Models are flags over the selectable terms, with parents before their children.

    Columns below `start[0]` are in every model, and term t has `start[t]` to `start[t + 1]`.
    A model's log prior is `size_prior[its size]` plus `term_prior` summed over its terms.
    """

    def __init__(self, layout):
        self.terms = len(layout.parents)
        self.start = self.view_ints(layout.start)
        self.columns = self.start[self.terms]
        self.max_columns = min(layout.max_columns, self.columns)
        self.size_prior = self.view(layout.size_prior)
        self.term_prior = self.view(layout.term_prior)
        children = [[] for _ in layout.parents]
        for term, parents in enumerate(layout.parents):
            for parent in parents:
                children[parent].append(term)
        start, items = _compress(layout.parents)
        self.parent_start, self.parents = self.view_ints(start), self.view_ints(items)
        start, items = _compress(children)
        self.child_start, self.children = self.view_ints(start), self.view_ints(items)
        if layout.listed is not None:
            self.n_listed = len(layout.listed)
            self.listed = self.view_flags(layout.listed)

    cdef bint has_parents(self, const unsigned char* model, int term) noexcept nogil:
        cdef int i
        for i in range(self.parent_start[term], self.parent_start[term + 1]):
            if not model[self.parents[i]]:
                return False
        return True

    cdef bint has_child(self, const unsigned char* model, int term) noexcept nogil:
        cdef int i
        for i in range(self.child_start[term], self.child_start[term + 1]):
            if model[self.children[i]]:
                return True
        return False

    cdef int columns_of(self, const unsigned char* model, int* out) noexcept nogil:
        cdef int count = self.start[0], term, column
        for column in range(count):
            out[column] = column
        for term in range(self.terms):
            if model[term]:
                for column in range(self.start[term], self.start[term + 1]):
                    out[count] = column
                    count += 1
        return count
