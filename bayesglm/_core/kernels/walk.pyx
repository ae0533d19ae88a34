"""A Metropolis walk over models whose evidence comes from a swept matrix."""

from libc.math cimport INFINITY, M_LN2, exp

import numpy as np

from bayesglm._core.kernels.rng cimport accept, below, uniform
from bayesglm._core.kernels.stopping cimport stopped


def move_names(*own):
    """What each row of a chain's counts is for, given the names of a method's own moves."""
    return ("birth", "death", "swap", "multi_step", "excursion", "projection", "rescaling",
            "hamiltonian", *own, *[""] * (SQUEEZE - OWN_MOVE - len(own)), "squeeze", "temperature")


cdef class Walk(Kernel):
    """Targets a power of the model prior times a power of the evidence. It never touches the data.

    Every step is the same reversible kernel, so any number of steps is reversible too.
    `prior`, if given, is the coefficients' prior precision P, for its determinant. A prior mean m
    borders it with Pm, so that its residual is −m'Pm; P must then tie no term to another.
    A model may hold aliased columns; they stay unswept and do not count in its rank.
    `neighbours[t]` are terms that can stand in for t. `counts` tallies tried and accepted moves.
    """

    def __init__(self, Space space, Criterion criterion, Sweep main, Sweep prior, neighbours,
                 model, counts):
        self.space, self.criterion, self.main, self.prior = space, criterion, main, prior
        self.model = self.view_flags(model)
        self.neighbours, self.n_neighbours = self.view_ints(neighbours), neighbours.shape[1]
        self.counts = self.view(counts)
        # The model's terms come first in `order`.
        order = np.argsort(~model, kind="stable")
        self.order = self.view_ints(order.astype(np.intc))
        self.position = self.view_ints(np.argsort(order).astype(np.intc))
        self.size = model.sum()
        self.changed = self.ints(space.terms)
        self.aliased, self.moved = self.ints(space.columns), self.ints(space.columns)
        self.refresh()

    cdef void refresh(self) noexcept nogil:
        """Sweep afresh and in column order, which clears rounding error."""
        cdef int i
        self.main.clear()
        if self.prior is not None:
            self.prior.clear()
        self.n_aliased = self.sweeps = 0
        self.columns = self.space.columns_of(self.model, self.moved)
        for i in range(self.columns):
            if i < self.criterion.flat:
                self.main.add(i)
            else:
                self.take(self.moved[i])
        self.main.stale = self.outdated = False
        if self.prior is not None:
            self.prior.stale = False
        self.set_evidence()

    cdef double current_evidence(self) noexcept nogil:
        """A caller that rescales the matrix sets `outdated`, and the sweep waits until needed."""
        if self.outdated:
            self.refresh()
        return self.evidence

    cdef void take(self, int column) noexcept nogil:
        if self.main.aliases(column) if self.prior is None else self.prior.aliases(column):
            self.aliased[self.n_aliased] = column
            self.n_aliased += 1
            return
        self.main.add(column)
        if self.prior is not None:
            self.prior.add(column)

    cdef void set_evidence(self) noexcept nogil:
        cdef double residual = self.main.diagonal[self.space.columns]
        if self.prior is not None:
            residual -= self.main.second_scale * self.prior.diagonal[self.space.columns]
        self.evidence = self.criterion.value(
            self.main.rank, residual,
            self.main.log_det - (0 if self.prior is None else self.prior.log_det))

    cdef void toggle(self) noexcept nogil:
        cdef int i
        for i in range(self.n_changed):
            self.model[self.changed[i]] ^= 1

    cdef void list_differences(self, const unsigned char* model) noexcept nogil:
        cdef int term
        self.n_changed = 0
        for term in range(self.space.terms):
            if model[term] != self.model[term]:
                self.changed[self.n_changed] = term
                self.n_changed += 1

    cdef int propose(self, bitgen_t* rng) noexcept nogil:
        """List the terms to change, and return the kind of move. All but one kind are symmetric."""
        cdef int terms = self.space.terms, term, i
        cdef double u = uniform(rng) * terms
        term = <int>u
        u -= term
        self.changed[0], self.n_changed, self.log_proposal_ratio = term, 1, 0
        if self.space.n_listed:
            self.list_differences(
                self.space.listed + <Py_ssize_t>below(rng, self.space.n_listed) * terms)
        elif u < 0.75 or terms == 1:
            pass
        elif u < 0.8:
            self.n_changed = 2 if 0 < self.size < terms else 0
            if self.n_changed:
                self.changed[0] = self.order[below(rng, self.size)]
                self.changed[1] = self.order[self.size + below(rng, terms - self.size)]
        elif u < 0.88 and self.space.parent_start[term + 1] > self.space.parent_start[term]:
            self.propose_family(rng, term)
        else:
            # A path through look-alike terms, of two terms and sometimes more.
            while self.n_changed == 1 or (self.n_changed < 6 and uniform(rng) < 0.25):
                u = uniform(rng)
                term = self.neighbours[term * self.n_neighbours + <int>(u * u * self.n_neighbours)]
                for i in range(self.n_changed):
                    if self.changed[i] == term:
                        break
                else:
                    self.changed[self.n_changed] = term
                    self.n_changed += 1
        if self.n_changed == 1:
            return DEATH if self.model[self.changed[0]] else BIRTH
        if self.n_changed == 2 and self.model[self.changed[0]] != self.model[self.changed[1]]:
            return SWAP
        return MULTI_STEP

    cdef void propose_family(self, bitgen_t* rng, int term) noexcept nogil:
        """Add a term with every parent that it lacks, or drop it with some of its parents.

        A death tosses a coin for each parent that nothing else needs, largest first. So its
        probability is a half to the power of the number of such parents in the smaller model.
        """
        cdef bint dying = self.model[term]
        cdef int i, parent, coins = 0
        self.model[term] = False
        for i in reversed(range(self.space.parent_start[term], self.space.parent_start[term + 1])):
            parent = self.space.parents[i]
            if not self.space.has_child(self.model, parent):
                coins += 1
                if uniform(rng) < 0.5 if dying else not self.model[parent]:
                    self.model[parent] = False
                    self.changed[self.n_changed] = parent
                    self.n_changed += 1
        if dying:
            self.toggle()
        self.log_proposal_ratio = (coins if dying else -coins) * M_LN2

    cdef double log_prior(self) noexcept nogil:
        cdef double total = self.space.size_prior[self.size]
        cdef int i
        for i in range(self.size):
            total += self.space.term_prior[self.order[i]]
        return total

    cdef double prior_change(self) noexcept nogil:
        """The change in the log model prior, or −inf if the new model is not allowed."""
        cdef int size = self.size, columns = self.columns, i, term, sign
        cdef double change = 0
        cdef bint allowed = True
        self.toggle()
        for i in range(self.n_changed):
            term = self.changed[i]
            sign = 1 if self.model[term] else -1
            size += sign
            columns += sign * (self.space.start[term + 1] - self.space.start[term])
            change += sign * self.space.term_prior[term]
            if allowed and self.space.parent_start[self.space.terms]:
                allowed = (self.space.has_parents(self.model, term) if sign > 0
                           else not self.space.has_child(self.model, term))
        self.toggle()
        if not allowed or columns > self.space.max_columns:
            return -INFINITY
        return change + self.space.size_prior[size] - self.space.size_prior[self.size]

    cdef double trial_evidence(self) noexcept nogil:
        cdef int count = 0, dropped, i, j, term, column
        cdef double log_det = 0, residual = 0
        for i in range(self.n_changed):
            term = self.changed[i]
            if self.model[term]:
                for column in range(self.space.start[term], self.space.start[term + 1]):
                    if self.main.slot[column] >= 0:
                        self.moved[count] = column
                        count += 1
        dropped = count
        # A dropped column may free one that it aliased.
        for j in range(self.n_aliased if dropped else 0):
            column = self.aliased[j]
            for i in range(self.n_changed):
                term = self.changed[i]
                if self.space.start[term] <= column < self.space.start[term + 1]:
                    break
            else:
                self.moved[count] = column
                count += 1
        for i in range(self.n_changed):
            term = self.changed[i]
            if not self.model[term]:
                for column in range(self.space.start[term], self.space.start[term + 1]):
                    self.moved[count] = column
                    count += 1
        if self.prior is not None:
            count = self.prior.trial(self.moved, count, True)
            log_det = self.prior.trial_log_det
            residual = self.main.second_scale * self.prior.trial_residual
        if count >= 0:
            count = self.main.trial(self.moved, count, self.prior is None)
        if count < 0:
            return self.fresh_trial_evidence()
        return self.criterion.value(self.main.rank + count - 2 * dropped,
                                    self.main.trial_residual - residual,
                                    self.main.trial_log_det - log_det)

    cdef double fresh_trial_evidence(self) noexcept nogil:
        cdef double evidence
        self.toggle()
        self.refresh()
        evidence = self.evidence
        self.toggle()
        self.refresh()
        return evidence

    cdef void commit(self) noexcept nogil:
        cdef int i, term, column, edge, other
        self.toggle()
        for i in range(self.n_changed):
            term = self.changed[i]
            edge = self.size if self.model[term] else self.size - 1
            self.size += 1 if self.model[term] else -1
            other = self.order[edge]
            self.order[self.position[term]], self.position[other] = other, self.position[term]
            self.order[edge], self.position[term] = term, edge
        if self.outdated or self.n_aliased or self.sweeps > 100 + 4 * self.main.rank:
            self.refresh()
            return
        for i in range(self.n_changed):
            term = self.changed[i]
            if not self.model[term]:
                for column in range(self.space.start[term], self.space.start[term + 1]):
                    self.columns -= 1
                    self.sweeps += 1
                    self.main.drop(column)
                    if self.prior is not None:
                        self.prior.drop(column)
        for i in range(self.n_changed):
            term = self.changed[i]
            if self.model[term]:
                for column in range(self.space.start[term], self.space.start[term + 1]):
                    self.columns += 1
                    self.take(column)
        if self.n_aliased or self.main.stale or (self.prior is not None and self.prior.stale):
            self.refresh()
        else:
            self.set_evidence()

    cdef void move_to(self, const unsigned char* model) noexcept nogil:
        self.list_differences(model)
        if self.n_changed:
            self.commit()

    cdef void run(self, bitgen_t* rng, int steps, double power) noexcept nogil:
        cdef int kind, _
        cdef double log_ratio
        if self.space.terms == 0:
            return
        self.current_evidence()
        for _ in range(steps):
            kind = self.propose(rng)
            if self.n_changed == 0:
                continue
            log_ratio = self.prior_power * self.prior_change() + self.log_proposal_ratio
            if log_ratio == -INFINITY:
                continue
            if power != 0:
                log_ratio += power * (self.trial_evidence() - self.evidence)
            self.counts[2 * kind] += 1
            if accept(rng, log_ratio):
                self.counts[2 * kind + 1] += 1
                self.commit()
                if self.columns > 50 and stopped():
                    return

    cdef void conditional_inclusion(self, float* out) noexcept nogil:
        """Each term's probability given the other terms, whose mean is its inclusion."""
        cdef int term
        cdef double change
        self.n_changed = 1
        for term in range(self.space.terms):
            self.changed[0] = term
            change = -INFINITY if self.space.n_listed else self.prior_change()
            if change == -INFINITY:
                out[term] = self.model[term]
            else:
                change += self.trial_evidence() - self.evidence
                out[term] = 1 / (1 + exp(change if self.model[term] else -change))


cdef class UnscoredWalk(Walk):
    """A walk's proposals and model prior, for a replica that weighs the models itself.

    The replica may leave its conditional inclusion probabilities in `conditional`.
    """

    def __init__(self, Space space, neighbours, model, counts):
        Walk.__init__(self, space, None, None, None, neighbours, model, counts)
        self.conditional = <float*>self.hold(np.zeros(space.terms + 1, np.float32), np.float32)

    cdef void refresh(self) noexcept nogil:
        self.outdated = True  # So `commit` never sweeps.

    cdef void conditional_inclusion(self, float* out) noexcept nogil:
        cdef int term
        for term in range(self.space.terms):
            out[term] = self.conditional[term]
