"""A small call of every public function that takes data, for the tests that apply to them all.

Each takes the data and a function that quotes a column's name in a formula.
"""

import numpy as np
import pandas as pd

from bayesglm import bic, cgm, crosstab, disclosure, ggm, glm, glmer, loglin, mi, smooth

BRIEF = {"draws": 40, "warmup": 30, "chains": 2, "seed": 0}


def people():
    rng, row = np.random.default_rng(0), np.arange(72)
    data = pd.DataFrame({"x": rng.normal(size=72).round(2), "k": rng.integers(1, 40, 72)})
    data["f"] = rng.choice(["low", "mid", "top"], 72)
    data["b"], data["g"] = rng.random(72) < 0.5, [f"g{at}" for at in row % 6]
    return data.assign(y=rng.normal(data.x + row % 6 / 3).round(2))


def cells():
    levels = pd.MultiIndex.from_product([["low", "mid", "top"], [False, True]], names=["f", "b"])
    return levels.to_frame(index=False).assign(k=[10, 5, 20, 15, 5, 25])


def twice(data, design="missing"):
    return mi.Imputations([data, data], design)


def quoted(text, name):
    """`text` with each column in braces under its name."""
    return text.format(**{column: f"`{name(column)}`" for column in "xkfbgy"})


def formula_call(function, text, **options):
    return lambda data, name=str: function(quoted(text, name), data, **options)


def copies(data, name=str):
    return mi.synthesize(data, [name("y"), name("b")], m=2, seed=0)


LINEAR = "{y} ~ {x} + {k} + {f} + {b}"
ON_PEOPLE = {
    "bic": formula_call(bic, LINEAR),
    "glm": formula_call(glm, "{b} ~ {x} + {k} + {f}", family="binomial", **BRIEF),
    "glmer": formula_call(glmer, LINEAR + " + (1 | {g})", **BRIEF),
    "ggm": formula_call(ggm, "~ ({x} + {k} + {y})^2", **BRIEF),
    "cgm": formula_call(cgm, "~ ({x} + {k} + {f})^2", **BRIEF),
    "loglin of people": formula_call(loglin, "~ {f}*{b}", method="bic"),
    "crosstab of people": formula_call(crosstab, "~ {f} + {b}"),
    "smooth of people": formula_call(smooth, "~ {f} | {g}"),
    "pool": lambda data, name=str: mi.pool(twice(data), quoted(LINEAR, name)),
    "lr_test": lambda data, name=str: mi.lr_test(
        twice(data), quoted(LINEAR, name), quoted("{y} ~ {x}", name)
    ),
    "select": lambda data, name=str: mi.select(
        quoted(LINEAR, name), twice(data, "synthetic"), method="bic", seed=0
    ),
    "synthesize": copies,
    "impute": lambda data, name=str: mi.impute(data, m=2, iterations=2, seed=0),
    "utility": lambda data, name=str: mi.utility(copies(data, name), data, quoted(LINEAR, name)),
    "risk": lambda data, name=str: mi.risk(copies(data, name), data),
}
ON_CELLS = {
    "loglin": formula_call(loglin, "{k} ~ {f}*{b}", **BRIEF),
    "crosstab": formula_call(crosstab, "{k} ~ {f} + {b}"),
    "smooth": formula_call(smooth, "{k} ~ {b} | {f}"),
    "disclosure": formula_call(disclosure, "{k} ~ {f} + {b}", **BRIEF),
}
CALLS = ON_PEOPLE | ON_CELLS


def data_for(call):
    data = cells() if call in ON_CELLS else people()
    return data.assign(y=data.y.mask(data.index % 9 == 0)) if call == "impute" else data


def figures(result):
    """The numbers that a result stands for."""
    if isinstance(result, mi.Imputations):
        return np.concatenate([frame.iloc[:, -1].to_numpy(float) for frame in result])
    for member in ("params", "statistic", "b2", "common", "overlap", "cells", "table"):
        if hasattr(result, member):
            value = getattr(result, member)
            value = value.drop(columns="error") if member == "table" else value  # NaN by design.
            value = value.select_dtypes("number") if isinstance(value, pd.DataFrame) else value
            return np.asarray(value, float).ravel()
    raise AssertionError(f"{result!r} has no figures")
