"""A call past each stated limit. As a script, it times them under a cap of 2 GB."""

import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayesglm
from bayesglm import bic, cgm, crosstab, disclosure, ggm, glm, glmer, loglin, mi, priors, smooth


def numbers(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns))
    return pd.DataFrame(values).add_prefix("x").assign(y=values.sum(axis=1) + np.sin(range(rows)))


def factors(rows, *sizes):
    rng = np.random.default_rng(0)
    codes = {f"f{at}": rng.permutation(rows) % size for at, size in enumerate(sizes)}
    return pd.DataFrame(codes).astype("category")


def both(rows, columns, *sizes):
    return numbers(rows, columns).join(factors(rows, *sizes))


def blanked(data):
    return data.mask(np.random.default_rng(0).random(data.shape) < 0.3)


def margins(size, count):
    parts = [pd.DataFrame({name: [f"l{at}" for at in range(size)], "n": count}) for name in "ab"]
    return pd.concat(parts)


def random_slopes(count):
    return f"y ~ ({' + '.join(f'x{at}' for at in range(count))} | f0)"


def replicated():
    data = numbers(30, 1).assign(w=10**6)
    return partial(bic("y ~ x0", data, freq_weights="w").ppc, np.max)


# Each makes its data, and returns the call.
CASES = {
    "terms": lambda: partial(glm, "y ~ .^10", numbers(50, 40)),
    "terms of a table": lambda: partial(loglin, "~ .^10", factors(50, *[2] * 40)),
    "terms of a graph": lambda: partial(ggm, "~ .^10", numbers(50, 40)),
    "terms of a mixed model": lambda: partial(glmer, "y ~ .^10 + (1 | f0)", both(50, 40, 5)),
    "a product of terms": lambda: partial(
        bic, "y ~ " + "*".join(numbers(1, 40))[:-2], numbers(50, 40)
    ),
    "columns under the dot": lambda: partial(bic, "y ~ .", numbers(20, 6000)),
    "variables in a term": lambda: partial(
        bic, "y ~ " + ":".join(numbers(1, 11))[:-2], numbers(50, 11)
    ),
    "brackets": lambda: partial(bic, f"y ~ {'(' * 5000}x0{')' * 5000}", numbers(50, 1)),
    "a sequence": lambda: partial(bic, "y ~ I(x0 %in% 1:10^10)", numbers(50, 1)),
    "intervals": lambda: partial(bic, "y ~ cut(x0, 10^9)", numbers(50, 1)),
    "a constant": lambda: partial(bic, "y ~ I(x0 + 9^9^9)", numbers(50, 1)),
    "columns": lambda: partial(bic, "y ~ f0*f1", both(50_000, 1, 200, 200)),
    "levels": lambda: partial(bic, "y ~ f0", both(50_000, 1, 20_000)),
    "powers": lambda: partial(bic, "y ~ poly(x0, 100000)", numbers(200_000, 1)),
    "spline columns": lambda: partial(bic, "y ~ bs(x0, df=100000)", numbers(200_000, 1)),
    "rows times columns": lambda: partial(bic, "y ~ f0", both(300_000, 1, 4500)),
    "cells": lambda: partial(loglin, "~ .", factors(1000, *[10] * 12)),
    "cells of a crosstab": lambda: partial(
        crosstab, "~ f0 + f1 + f2", factors(20_000, *[2000] * 3)
    ),
    "cells times columns": lambda: partial(loglin, "~ .^2", factors(1000, *[10] * 6)),
    "cells times patterns": lambda: partial(
        loglin, "~ .", blanked(factors(5000, *[2] * 16)), missing="mar"
    ),
    "variables in a graph": lambda: partial(ggm, "~ .^2", numbers(300, 250)),
    "variables in a graph's matrix": lambda: partial(ggm, cov=numbers(300, 250).cov(), nobs=300),
    "variables under partial_correlation(2)": lambda: partial(
        ggm, "~ .^2", numbers(50, 9), prior=priors.partial_correlation(2)
    ),
    "cells in cgm": lambda: partial(cgm, "~ .^2", both(500, 1, *[4] * 12)),
    "coefficients in cgm": lambda: partial(cgm, "~ .^2", both(500, 7, *[2] * 11)),
    "moments in cgm": lambda: partial(cgm, "~ .^2", both(500, 90, 2)),
    "random columns": lambda: partial(glmer, random_slopes(60), both(500, 60, 5)),
    "groups times columns": lambda: partial(glmer, random_slopes(45), both(100_000, 45, 50_000)),
    "ordinal categories": lambda: partial(
        glmer, "y ~ x0 + (1 | f0)", both(50_000, 1, 5), family="ordinal"
    ),
    "cells in disclosure": lambda: partial(disclosure, "n ~ a + b", margins(1000, 5)),
    "a published figure": lambda: partial(disclosure, "n ~ a + b", margins(2, 10**12)),
    "smoothed categories": lambda: partial(smooth, "~ f0 | f1", factors(5000, 500, 10)),
    "smoothed groups": lambda: partial(smooth, "~ f0 | f1", factors(50_000, 90, 4000)),
    "sets": lambda: partial(mi.synthesize, numbers(50, 2), "y", m=10**6),
    "values in sets": lambda: partial(mi.impute, blanked(numbers(100_000, 5)), m=9000),
    "a column model": lambda: partial(
        mi.synthesize, both(20_000, 1, 90, 90), "y", predictors="f0*f1"
    ),
    "linear models": lambda: partial(glm, "y ~ .", numbers(100, 40), method="enumeration"),
    "fitted models": lambda: partial(
        bic, "y > 0 ~ .", numbers(500, 30), family="binomial", method="enumeration"
    ),
    "draws": lambda: partial(glm, "y > 0 ~ x0", numbers(50, 3), family="binomial", draws=10**9),
    "draws of a table": lambda: partial(loglin, "~ .^2", factors(50, 2, 2), draws=10**9),
    "draws of a crosstab": lambda: partial(crosstab, "~ f0 + f1", factors(50, 3, 3), draws=10**10),
    "draws of a graph": lambda: partial(ggm, "~ .^2", numbers(50, 3), draws=10**9),
    "draws of a mixed model": lambda: partial(glmer, "y ~ (1 | f0)", both(50, 1, 5), draws=10**9),
    "draws of disclosure": lambda: partial(disclosure, "n ~ a + b", margins(2, 5), draws=10**9),
    "an extension": lambda: partial(glm("y ~ x0", numbers(50, 2)).extend, 10**9),
    "new rows of a graph": lambda: partial(ggm("~ .^2", numbers(50, 2), seed=0).sample, 10**10),
    "chains": lambda: partial(glm, "y ~ x0", numbers(50, 2), chains=10**6),
    "temperatures": lambda: partial(glm, "y ~ x0", numbers(50, 2), temperatures=range(1, 10**9)),
    "rows in ppc": replicated,
}

if __name__ == "__main__":
    import resource

    warnings.simplefilter("ignore", UserWarning)
    resource.setrlimit(resource.RLIMIT_DATA, (2 * 10**9, 2 * 10**9))
    failures = 0
    for name in sys.argv[1:] or CASES:
        call, start, outcome = CASES[name](), time.perf_counter(), "NOT REFUSED"
        try:
            call()
        except (bayesglm.DataError, bayesglm.FormulaError) as error:
            outcome = str(error)
        except MemoryError:
            outcome += ": out of memory"
        failures += outcome.startswith("NOT REFUSED")
        print(f"{time.perf_counter() - start:5.2f} s  {name}: {outcome}", flush=True)
    sys.exit(failures > 0)
