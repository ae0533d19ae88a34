"""A very long run of each sampler. As a script, it times how soon Ctrl-C ends each."""

import gc
import signal
import sys
import threading
import time
import warnings
from functools import partial

from bayesglm import bic, cgm, datasets, disclosure, ggm, glm, glmer, loglin, mi, smooth
from common.refusals import blanked, both, factors, margins, numbers

LONG = {"warmup": 10**9}
BINARY = {"family": "binomial"}
# Each makes its data, and returns the call.
CASES = {
    "linear enumeration": lambda: partial(glm, "y ~ .", numbers(100, 32), method="enumeration"),
    "linear search": lambda: partial(glm, "y ~ .", numbers(500, 1000), **LONG),
    "bic enumeration": lambda: partial(
        bic, "y > 0 ~ . - x0", numbers(50_000, 23), method="enumeration", **BINARY
    ),
    "bic search": lambda: partial(bic, "y > 0 ~ . - x0", numbers(900, 60), **BINARY, **LONG),
    "glm": lambda: partial(glm, "y > 0 ~ .", numbers(300_000, 20), link="probit", **BINARY, **LONG),
    "loglin": lambda: partial(loglin, "~ .^2", factors(5000, *[2] * 12), **LONG),
    "non-response": lambda: partial(
        loglin, "count ~ Y1*Y2*R1*R2", datasets.load("plebiscite"), missing=True, **LONG
    ),
    "ggm": lambda: partial(ggm, "~ .^2", numbers(500, 100).drop(columns="y"), **LONG),
    "cgm": lambda: partial(cgm, "~ .^2", both(3000, 3, *[2] * 7), **LONG),
    "glmer": lambda: partial(
        glmer, "y > 0 ~ x0 + (x1 | f0)", both(60_000, 3, 2000), **BINARY, **LONG
    ),
    "disclosure": lambda: partial(disclosure, "n ~ a + b", margins(40, 50), **LONG),
    "smooth": lambda: partial(smooth, "~ f0 | f1", factors(200_000, 60, 2500)),
    "impute": lambda: partial(mi.impute, blanked(both(5000, 3, 3)), iterations=10**5),
    "synthesize": lambda: partial(mi.synthesize, both(100_000, 3, 12), ["y", "f0"], m=500),
    "select": lambda: partial(
        mi.select, "y ~ .", mi.synthesize(numbers(500, 5), "y", seed=0), draws=10**6
    ),
}


def interrupt(name, delay):
    """The seconds from Ctrl-C to the exception, and to the end of the run's threads."""
    call, sent, before = CASES[name](), [], set(threading.enumerate())

    def press():
        """A second press makes a failure of a run that would otherwise never end."""
        wait = delay
        while not over.wait(wait):
            sent.append(time.perf_counter())
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
            wait = 60

    over, presser = threading.Event(), threading.Thread(target=press)
    # Python ignores an interrupt that lands in a finaliser, which a long collection makes likely.
    gc.disable()
    earlier = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        presser.start()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)
            call()
    except KeyboardInterrupt:
        raised = time.perf_counter()
        over.set()
        assert len(sent) == 1
        for thread in set(threading.enumerate()) - before:
            thread.join(60)
            assert not thread.is_alive()
        return raised - sent[0], time.perf_counter() - sent[0]
    finally:
        over.set()
        gc.enable()
        signal.signal(signal.SIGINT, earlier)
    return None


if __name__ == "__main__":
    for name in sys.argv[1:] or CASES:
        waits = [wait for delay in (0.3, 1, 2.5, 6) if (wait := interrupt(name, delay))]
        raised, ended = map(max, zip(*waits, strict=True)) if waits else (0, 0)
        print(
            f"{name}: raised in {raised:.2f} s, idle in {ended:.2f} s ({len(waits)} tries)",
            flush=True,
        )
