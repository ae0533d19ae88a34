from numpy.random cimport bitgen_t

from bayesglm._core.kernels.criteria cimport Criterion
from bayesglm._core.kernels.memory cimport Kernel
from bayesglm._core.kernels.space cimport Space
from bayesglm._core.kernels.sweep cimport Sweep

# In the order of `move_names`. A method may number up to five moves of its own from OWN_MOVE.
cdef enum:
    BIRTH, DEATH, SWAP, MULTI_STEP, EXCURSION, PROJECTION, RESCALING, HAMILTONIAN, OWN_MOVE
    SQUEEZE = OWN_MOVE + 5
    TEMPERATURE, N_MOVES


cdef class Walk(Kernel):
    cdef Space space
    cdef Criterion criterion
    cdef Sweep main, prior
    cdef unsigned char* model
    cdef int size, columns, n_aliased, n_changed, n_neighbours, sweeps
    cdef double evidence, log_proposal_ratio, prior_power
    cdef bint outdated
    cdef int* order
    cdef int* position
    cdef int* changed
    cdef int* aliased
    cdef int* moved
    cdef int* neighbours
    cdef double* counts
    cdef void refresh(self) noexcept nogil
    cdef double current_evidence(self) noexcept nogil
    cdef void take(self, int column) noexcept nogil
    cdef void set_evidence(self) noexcept nogil
    cdef void toggle(self) noexcept nogil
    cdef int propose(self, bitgen_t* rng) noexcept nogil
    cdef void propose_family(self, bitgen_t* rng, int term) noexcept nogil
    cdef void list_differences(self, const unsigned char* model) noexcept nogil
    cdef double log_prior(self) noexcept nogil
    cdef double prior_change(self) noexcept nogil
    cdef double trial_evidence(self) noexcept nogil
    cdef double fresh_trial_evidence(self) noexcept nogil
    cdef void commit(self) noexcept nogil
    cdef void move_to(self, const unsigned char* model) noexcept nogil
    cdef void run(self, bitgen_t* rng, int steps, double power) noexcept nogil
    cdef void conditional_inclusion(self, float* out) noexcept nogil


cdef class UnscoredWalk(Walk):
    cdef float* conditional
