"""Times to an event, and the strata that have their own baseline hazard."""

from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.semantics.levels import as_factor
from bayesglm._core.formula.semantics.values import Factor, kind_of, numeric, unwrapped, values_of
from bayesglm._core.formula.vocabulary.factors import interaction
from bayesglm._errors import DataError, listing

EVENT_CODINGS = "0 and 1, False and True, or 1 and 2 with 2 the event"


def surv(
    time: Any = None,
    time2: Any = None,
    event: Any = None,
    type: Any = None,
    origin: float = 0,
    *,
    start: Any = None,
    stop: Any = None,
) -> pd.DataFrame:
    """The columns `stop` and `event`, after any `start`. A family reads the event's coding."""
    if start is not None or stop is not None:
        if stop is None or time is not None or time2 is not None:
            raise TypeError("name all three arguments, as in Surv(start=a, stop=b, event=c)")
        time, time2 = (stop, None) if start is None else (start, stop)
        event = True if event is None else event
    if time is None:
        raise TypeError("it needs times, as in Surv(time, event)")
    if event is None:
        time2, event = None, True if time2 is None else time2
    if type not in (None, "right" if time2 is None else "counting"):
        raise DataError(
            f"type={type!r} cannot be fitted with these arguments. Times may be censored on the "
            "right only: write Surv(time, event) or Surv(start, stop, event)"
        )
    given = {"stop": time} if time2 is None else {"start": time, "stop": time2}
    found = {name: _times(own) - origin for name, own in given.items()}
    return pd.DataFrame(found | {"event": np.broadcast_to(_events(event), found["stop"].shape)})


def _times(value: Any) -> np.ndarray:
    value = unwrapped(values_of(value))
    if kind_of(value) == "M":
        raise DataError("Its times are dates. Subtract the date on which each row began")
    return _column(numeric(value) if kind_of(value) == "m" else value, "A time")


def _events(value: Any) -> np.ndarray:
    values = pd.Series(unwrapped(values_of(value))) if np.ndim(values_of(value)) < 2 else value
    if isinstance(values, pd.Series) and values.dtype.kind not in "biuf":
        raise DataError(
            f"The event must be coded as {EVENT_CODINGS}, but holds the labels "
            f"{listing(values.dropna().unique().tolist())}. Say which is the event, as in "
            "Surv(time, status == 'dead')"
        )
    return _column(values, "The event")


def _column(value: Any, what: str) -> np.ndarray:
    if np.ndim(value) > 1:
        raise DataError(f"{what} must be one column")
    values = pd.Series(value)
    if values.dtype.kind in "biuf":
        return values.to_numpy(float, na_value=np.nan)
    return columns.as_numbers(values, what)


def strata(*factors: Any, shortlabel: Any = None, sep: str = ", ", _state: Any = None) -> Factor:
    if not factors:
        raise ValueError("it needs a variable, as in strata(centre)")
    if len(factors) == 1:
        return as_factor(factors[0])
    return interaction(*factors, drop=True, sep=sep, lex_order=True, _state=_state)


NAMES: dict[str, Any] = {"Surv": surv, "strata": strata}
