"""The public functions, and a small call of each, for the checks that apply to them all.

The functions are found in `bayesglm.__all__` and `mi.__all__`. One without an entry in `EXAMPLES`
fails a test. Once it has one, each check picks it up by its signature or its result's members.
"""

import inspect
import typing

import numpy as np
import pandas as pd

import bayesglm
from bayesglm import (
    bic,
    cgm,
    crosstab,
    disclosure,
    ggm,
    glm,
    glmer,
    loglin,
    mi,
    random_round,
    smooth,
)

PUBLIC = {
    name: getattr(home, name)
    for home in (bayesglm, mi)
    for name in home.__all__
    if callable(getattr(home, name)) and not inspect.isclass(getattr(home, name))
}
del PUBLIC["load"]  # It gives back what the others made.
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


def people_with_blanks():
    data = people()
    return data.assign(y=data.y.mask(data.index % 9 == 0))


def twice(data, design="missing"):
    return mi.Imputations([data, data], design)


def quoted(text, name):
    """`text` with each column in braces under its name."""
    return text.format(**{column: f"`{name(column)}`" for column in "xkfbgy"})


def copies(data, name=str):
    return mi.synthesize(data, [name("y"), name("b")], m=2, seed=0)


class Example:
    """A quick call of `function`, with `options` as its keywords, on the frame from `data()`.

    `arguments(frame, name)` gives the positional arguments, where `name` maps each column's usual
    name to the one that it has in this frame. A formula with its columns in braces stands for
    that formula and the frame.
    """

    def __init__(self, function, arguments, data=people, **options):
        self.function, self.arguments, self.data, self.options = function, arguments, data, options

    def __call__(self, frame, name=str, **changes):
        if isinstance(self.arguments, str):
            arguments = quoted(self.arguments, name), frame
        else:
            arguments = self.arguments(frame, name)
        return self.function(*arguments, **self.options | changes)

    def run(self, **changes):
        return self(self.data(), **changes)


LINEAR = "{y} ~ {x} + {k} + {f} + {b}"
EXAMPLES = {
    "bic": Example(bic, LINEAR),
    "glm": Example(glm, "{b} ~ {x} + {k} + {f}", family="binomial", **BRIEF),
    "glmer": Example(glmer, LINEAR + " + (1 | {g})", **BRIEF),
    "ggm": Example(ggm, "~ ({x} + {k} + {y})^2", **BRIEF),
    "cgm": Example(cgm, "~ ({x} + {k} + {f})^2", **BRIEF),
    "loglin": Example(loglin, "{k} ~ {f}*{b}", cells, **BRIEF),
    "loglin of people": Example(loglin, "~ {f}*{b}", method="bic"),
    "crosstab": Example(crosstab, "{k} ~ {f} + {b}", cells),
    "crosstab of people": Example(crosstab, "~ {f} + {b}"),
    "smooth": Example(smooth, "{k} ~ {b} | {f}", cells),
    "smooth of people": Example(smooth, "~ {f} | {g}"),
    "disclosure": Example(disclosure, "{k} ~ {f} + {b}", cells, **BRIEF),
    "random_round": Example(random_round, lambda data, name: [data[name("k")].to_numpy()], seed=0),
    "combine": Example(mi.combine, lambda data, name: (data[name("x")][:5], data[name("k")][:5])),
    "pool": Example(mi.pool, lambda data, name: (twice(data), quoted(LINEAR, name))),
    "lr_test": Example(
        mi.lr_test,
        lambda data, name: (twice(data), quoted(LINEAR, name), quoted("{y} ~ {x}", name)),
    ),
    "select": Example(
        mi.select,
        lambda data, name: (quoted(LINEAR, name), twice(data, "synthetic")),
        method="bic",
        seed=0,
    ),
    "synthesize": Example(
        mi.synthesize, lambda data, name: (data, [name("y"), name("b")]), m=2, seed=0
    ),
    "impute": Example(
        mi.impute, lambda data, name: [data], people_with_blanks, m=2, iterations=2, seed=0
    ),
    "utility": Example(
        mi.utility, lambda data, name: (copies(data, name), data, quoted(LINEAR, name))
    ),
    "risk": Example(mi.risk, lambda data, name: (copies(data, name), data)),
}


def takes(function, *parameters):
    """Whether the function has any of these parameters."""
    return not set(parameters).isdisjoint(inspect.signature(function).parameters)


def result_types(function):
    """The classes that the function is declared to return."""
    declared = typing.get_type_hints(function)["return"]
    return typing.get_args(declared) or (declared,)


def taking(*parameters):
    """The names of the examples whose function has any of these parameters."""
    return [name for name, example in EXAMPLES.items() if takes(example.function, *parameters)]


def having(member):
    """The names of the examples whose result has this member."""
    return [
        name
        for name, example in EXAMPLES.items()
        if all(hasattr(result, member) for result in result_types(example.function))
    ]


# The examples that read a frame, and those of them whose frame is a table of counts.
CALLS = {name: EXAMPLES[name] for name in taking("formula", "data", "sets")}
ON_CELLS = [name for name, example in CALLS.items() if example.data is cells]


def data_for(call):
    return EXAMPLES[call].data()


def figures(result):
    """The numbers that a result stands for."""
    if isinstance(result, np.ndarray):
        return result.ravel()
    if isinstance(result, mi.Imputations):
        return np.concatenate([frame.iloc[:, -1].to_numpy(float) for frame in result])
    for member in ("params", "statistic", "b2", "common", "overlap", "cells", "table"):
        if hasattr(result, member):
            value = getattr(result, member)
            value = value.drop(columns="error") if member == "table" else value  # NaN by design.
            value = value.select_dtypes("number") if isinstance(value, pd.DataFrame) else value
            return np.asarray(value, float).ravel()
    raise AssertionError(
        f"Say in figures() of tests/common/calls.py which numbers stand for {result!r}."
    )
