"""How often synthetic values give away the real ones (Kinney 2007, section 3.4)."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.summary import Summarised, Summary, Table, number
from bayesglm._errors import DataError, check_choice, check_number, listing
from bayesglm.mi._combining import FULL
from bayesglm.mi._evaluation.comparison import GuessErrors, SetsAndData
from bayesglm.mi._sets import Imputations, read_sets

_FEW_VALUES = 10


class Risk(Summarised):
    """What synthetic values give away, as returned by `risk`."""

    def __init__(
        self, guesses: dict[str, GuessErrors], index: pd.Index, facts: dict[str, str]
    ) -> None:
        self._guesses, self._index, self._facts = guesses, index, facts

    def __repr__(self) -> str:
        shares = (f"{name} {share:.1%}" for name, share in self.table["combined"].items())
        return f"<Risk: the copies together give away {', '.join(shares)}>"

    @property
    def table(self) -> pd.DataFrame:
        """By column, the number of `replaced` values and the shares that are given away.

        `exact` and `single` are for one copy's being equal or close. `combined` is for the copies'
        mean or mode, and `baseline` for the column's median or mode. For numbers, `error` is the
        median distance of the copies' mean, in `units`, and `close` is what counts as a hit.
        """
        rows = {}
        for name, own in self._guesses.items():
            shares = [(own.single == 0).mean(), *(own.hits(e).mean() for e in own.by_guess)]
            error = np.nan if own.units == "category" else np.median(own.combined)
            rows[name] = [len(own.rows), *shares, error, own.close, own.units]
        names = ["replaced", "exact", "single", "combined", "baseline", "error", "close", "units"]
        return pd.DataFrame(rows.values(), pd.Index(rows, name="column"), names)

    @property
    def errors(self) -> pd.DataFrame:
        """By row and column, how far the copies' mean is from the real value, in `table.units`.

        For categories it is 0 where their mode is right and 1 where it is wrong, and between those
        for a tie. It is NaN where the value was not replaced.
        """
        table = np.full((len(self._index), len(self._guesses)), np.nan)
        for position, own in enumerate(self._guesses.values()):
            table[own.rows, position] = own.combined
        return pd.DataFrame(table, self._index, list(self._guesses))

    def summary(self) -> Summary:
        """It prints as text, renders in a notebook, and has `as_latex()`."""
        rows = []
        for name, own in self.table.iterrows():
            shares = [f"{own[kind]:.1%}" for kind in ("exact", "single", "combined", "baseline")]
            close, error = (_distance(own[kind], own.units) for kind in ("close", "error"))
            rows.append([str(name), f"{own.replaced:,}", close or "equal", *shares, error])
        header = ["", "replaced", "close is", "exact", "one copy", "combined", "baseline", "error"]
        footnote = (
            "Shares of real values that are equal to one copy's, close to it, close to the copies' "
            "mean or mode, and close to the column's median or mode, which needs no copy. The "
            "error is the median distance of the copies' mean. This is no guarantee of privacy."
        )
        tables = [Table("Real values given away", header, rows, footnote)]
        return Summary("Disclosure risk", self._facts, tables, [])

    def plot(self, kind: str = "shares", ax: "Axes | None" = None) -> "Figure":
        """Draw the ``"shares"`` given away or the ``"distances"`` of guesses; return the figure."""
        from bayesglm.mi._evaluation import plots

        check_choice("kind", kind, ("shares", "distances"))
        if kind == "shares":
            return plots.plot_shares(self.table, ax)
        numeric = {name: own for name, own in self._guesses.items() if own.units != "category"}
        if not numeric:
            raise DataError("Distances are for numbers, and only categories were synthesised.")
        return plots.plot_distances(numeric, ax)


def _distance(value: float, units: str) -> str:
    if units == "category":
        return ""
    return {"share": f"{value:.1%}", "sd": f"{value:.2f} sd"}.get(units) or number(value)


def risk(sets: Imputations, data: Any, *, tolerance: float | Mapping[str, float] = 0.1) -> Risk:
    """Measure how closely and how often synthetic values give away the real ones.

    It takes an intruder who can match rows across the copies and to the real units. A low figure is
    no formal guarantee of privacy.

    Parameters
    ----------
    sets : Imputations
        Synthetic sets, before `release()`.
    data : DataFrame
        The real data, with the same index.
    tolerance : float or dict by column
        A guess of a number is close within this share of the real value, for an amount that is
        never negative and varies by over half its mean; and otherwise within this many standard
        deviations. A dict gives distances in the columns' own units.

    Returns
    -------
    result
        With `table`, `errors`, `summary()` and `plot()`.

    Examples
    --------
    >>> from bayesglm import datasets, mi
    >>> marks = datasets.load("marks")
    >>> found = mi.risk(mi.synthesize(marks, "algebra", seed=1), marks, tolerance={"algebra": 2})
    >>> bool(found.table.loc["algebra", "combined"] < 0.4)
    True
    """
    if "synthetic" not in read_sets(sets).design:
        raise DataError(
            f"`risk` is for synthetic sets. The design {sets.design!r} replaces nothing."
        )
    if sets.design == FULL:
        raise DataError(
            "`risk` compares each synthetic row with the real one that it replaces, and fully "
            "synthetic rows replace none. Look in the sets for real rows and rare categories."
        )
    comparison = SetsAndData(sets, data)
    if not comparison.aligned:
        raise DataError(
            "The sets' rows do not match those of `data`. Measure risk before release(), with the "
            "frame that was synthesised."
        )
    replaced = comparison.provenance.cells
    names, share, distances = list(replaced) or comparison.drawn, 0.1, {}
    if isinstance(tolerance, Mapping):
        for key, distance in tolerance.items():
            distances[str(key)] = check_number(f"The tolerance of {key!r}", distance)
        numeric = [name for name in names if comparison.column(name).levels is None]
        if idle := [name for name in distances if name not in numeric]:
            raise DataError(f"`tolerance` names {listing(idle)}, which is no synthesised number.")
    else:
        share = check_number("tolerance", tolerance)
    guesses = {}
    for name in names:
        real, *drawn = comparison.values(name)
        rows = np.flatnonzero(~np.isnan(real) & replaced.get(name, True))
        copies, real = np.array(drawn)[:, rows], real[rows]
        few = len(np.unique(real)) <= min(_FEW_VALUES, max(2, len(real) / 4))
        if comparison.column(name).levels is not None or (few and name not in distances):
            guesses[name] = _of_categories(rows, real, copies)
        else:
            guesses[name] = _of_numbers(rows, real, copies, distances.get(name), share)
    return Risk(guesses, comparison.frame.index, comparison.facts)


def _of_categories(rows: np.ndarray, real: np.ndarray, copies: np.ndarray) -> GuessErrors:
    votes = np.array([(copies == own).sum(axis=0) for own in copies])
    # Each of the copies that hold a mode is as likely to be the one believed.
    modal = votes == votes.max(axis=0)
    right = (modal & (copies == real)).sum(axis=0) / modal.sum(axis=0)
    values, counts = np.unique(real, return_counts=True)
    baseline = real != values[counts.argmax()]
    return GuessErrors(rows, 1.0 * (copies != real), 1 - right, 1.0 * baseline, "category", 0)


def _of_numbers(
    rows: np.ndarray, real: np.ndarray, copies: np.ndarray, distance: float | None, share: float
) -> GuessErrors:
    units, unit = "own", np.ones(len(real))
    if distance is None and real.min() >= 0 and real.std() > real.mean() / 2:
        units, unit = "share", np.maximum(real, 1e-100)
    elif distance is None:
        units, unit = "sd", unit * (real.std() or 1)
    with np.errstate(invalid="ignore"):
        mean = np.nansum(copies, axis=0) / (~np.isnan(copies)).sum(axis=0)
    mean = np.rint(mean) if (real == np.rint(real)).all() else mean
    single, combined, baseline = (
        np.nan_to_num(np.abs(guess - real) / unit, nan=np.inf, posinf=np.inf)
        for guess in (copies, mean, np.median(real))
    )
    return GuessErrors(rows, single, combined, baseline, units, distance or share)
