"""The public functions."""

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd

from bayesglm import priors
from bayesglm._core.formula.sources import Sources, caller_variables
from bayesglm._core.sampling import chains as sampling
from bayesglm._core.sampling.options import MODELS, Options, read_seed
from bayesglm._errors import DataError, DataWarning, Notes, check_choice, check_count, listing
from bayesglm._methods.disclosure.bounds import IntegerProgram, cell_bounds, distant_tables
from bayesglm._methods.disclosure.figures import read_figures
from bayesglm._methods.disclosure.moves import build_moves
from bayesglm._methods.disclosure.parent import read_parent
from bayesglm._methods.disclosure.result import TARGET_ESS, Audit, Disclosure
from bayesglm._methods.disclosure.sampler import RoundingSampler

_EXACT_FLOATS = 2**53


def disclosure(
    formula: str,
    published: Any,
    *,
    base: Any = 5,
    rounding: str = "random",
    groups: Mapping[str, Mapping[Any, Any]] | None = None,
    prior: priors.parent_area | None = None,
    zeros: Any = None,
    draws: int | None = None,
    warmup: int | None = None,
    chains: int | None = None,
    seed: int | np.random.Generator | None = None,
    progress: bool | None = None,
    executor: Executor | None = None,
) -> Disclosure:
    """Find what rounded figures give away about each cell of the table behind them.

    Parameters
    ----------
    formula : str
        The column of figures and the factors, as in ``"count ~ sex + age"``.
    published : DataFrame
        A row for each released figure. A blank, ``Total`` or ``All`` in a factor means that the
        figure sums over it. A blank figure was withheld.
    base : int, str or array
        The rounding base, or a column with each figure's. Base 1 is an exact figure.
    rounding : {"random", "nearest"}
        Unbiased and independent for each figure, as by `random_round`; or to the nearest multiple,
        with a half rounded up.
    groups : dict, optional
        Labels that stand for several levels, as in ``{"age": {"under 40": ["20-29", "30-39"]}}``.
    prior : priors.parent_area, optional
        By default, all tables are equally likely.
    zeros : dict, list of dict or str, optional
        Structural zeros, by level as in ``{"age": "child", "family": "couple"}``. Or a boolean
        column, which marks rows whose cells are all structural zeros.
    draws, warmup, chains, seed, progress, executor
        As for `glm`. By default the chains run until probabilities are good to about ±0.01.

    Returns
    -------
    risk
        With `cells`, `probability()`, `distribution()`, `summary()` and `plot()`.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayesglm import disclosure
    >>> published = pd.DataFrame(
    ...     [("f", "Total", 0), ("m", "Total", 0), ("Total", "young", 2), ("Total", "old", 2)],
    ...     columns=["sex", "age", "count"],
    ... )
    >>> risk = disclosure("count ~ sex + age", published, base=2, seed=1)
    >>> risk.distribution(sex="f", age="old").round(1).tolist()
    [0.5, 0.5]
    """
    sources, notes = Sources(published, caller_variables(), "published"), Notes()
    check_choice("rounding", rounding, ("random", "nearest"))
    if not (prior is None or isinstance(prior, priors.parent_area)):
        raise DataError(
            f"prior must be None, which is flat, or priors.parent_area(), not {prior!r}."
        )
    options = Options.read(draws, warmup, chains, None, seed, progress, executor)
    figures = read_figures(formula, sources, base, rounding, groups, zeros, notes)
    parent = None if prior is None else read_parent(prior, figures)
    program = IntegerProgram(figures.matrix, figures.lower, figures.upper)
    table = program.first_table(figures)
    bounds = cell_bounds(program, table, options)
    if not bounds.sharp.all():
        notes.warn(
            DataWarning,
            f"The search for the bounds of {figures.cell_text(~bounds.sharp)} gave up. They "
            "hold, but may be wider than the sharp ones.",
        )
    rng = np.random.Generator(options.stream(MODELS, 1))
    moves = build_moves(figures, bounds.minimum < bounds.maximum, rng)
    starts = distant_tables(program, table, options)
    sampler = RoundingSampler.build(figures, moves, parent, starts)
    audit = Audit(figures, program, bounds, rounding=rounding, prior=str(prior or "flat"))
    return Disclosure(audit, sampling.sample(sampler, options, TARGET_ESS), options, notes)


def random_round(counts: Any, base: int = 5, seed: int | np.random.Generator | None = None) -> Any:
    """Round each count to one of the two nearest multiples of `base`, independently and unbiased.

    A count with the remainder r goes up with probability r/`base`.

    Parameters
    ----------
    counts : number, array, Series or DataFrame
        The result has the same shape and labels. Blanks stay blank.
    base : int
    seed : int or numpy.random.Generator, optional
        Whoever knows it can partly undo the rounding, so leave it out of a real release.

    Examples
    --------
    >>> from bayesglm import random_round
    >>> random_round([0, 5, 40], base=5).tolist()
    [0, 5, 40]
    """
    base, rng = check_count("base", base, 1), np.random.default_rng(read_seed(seed))
    if isinstance(counts, pd.DataFrame):
        rounded = counts.copy()
        for position in range(counts.shape[1]):
            rounded.isetitem(position, _round_series(counts.iloc[:, position], base, rng))
        return rounded
    if isinstance(counts, pd.Series):
        return _round_series(counts, base, rng)
    array = np.asarray(counts)
    flat = _round_series(pd.Series(array.ravel()), base, rng).to_numpy(copy=True)
    return flat.reshape(array.shape) if array.ndim else flat.item()


def _round_series(counts: pd.Series, base: int, rng: np.random.Generator) -> pd.Series:
    what = "`counts`" if counts.name is None else f"The column {counts.name!r}"
    plain = counts
    if counts.dtype == object:
        plain = pd.Series(np.where(counts.isna(), np.nan, counts), counts.index).infer_objects()
    if plain.dtype.kind not in "iuf":
        raise DataError(f"{what} must hold numbers, and has {listing(plain.unique(), 3)}.")
    values = plain.to_numpy(float, na_value=np.nan)
    if (bad := (values < 0) | (values >= _EXACT_FLOATS) | (values > np.floor(values))).any():
        examples = listing(values[bad], 3)
        raise DataError(f"{what} must be whole numbers of at least 0, not {examples}.")
    multiples = (values + rng.integers(base, size=len(values))) // base * base
    rounded = pd.Series(multiples, counts.index, name=counts.name)
    if plain.dtype.kind == "f":
        return rounded
    # A narrow integer may not hold the next multiple.
    return rounded.astype(np.int64 if isinstance(plain.dtype, np.dtype) else "Int64")
