"""Ends the tasks that local threads are still running, once nobody waits for their results."""

from concurrent.futures import CancelledError

cdef extern from * nogil:
    """
    #ifdef _MSC_VER
    static __declspec(thread) volatile int *watched;
    #else
    static __thread volatile int *watched;
    #endif
    """
    int* watched


cdef class Switch:
    cdef int off

    def stop(self):
        self.off = True

    def run(self, task):
        """Run a task on this thread, whose long loops end early after `stop`."""
        global watched
        cdef int* outer = <int*>watched
        watched = &self.off
        try:
            return task()
        finally:
            watched = outer


cdef bint stopped() noexcept nogil:
    return watched != NULL and watched[0]


def check():
    if stopped():
        raise CancelledError
