"""What was found on comparing the prior and the model with the data."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple, Self

import pandas as pd

from bayesglm._errors import FitWarning, Notes


class Check(NamedTuple):
    """A check of fit. It failed if it has `advice`, which says what was seen and what to do."""

    name: str
    statistic: float
    advice: str = ""


def explained_share(deviance: float, null_deviance: float) -> float:
    """Zero where the null model leaves nothing to explain."""
    return 1 - deviance / null_deviance if null_deviance > 0 else 0.0


@dataclass(frozen=True)
class Assessment:
    """`prior_reason` says why the default prior gave way, if it did."""

    prior_reason: str = ""
    checks: tuple[Check, ...] = ()

    @classmethod
    def announced(cls, prior_reason: str, checks: Iterable[Check], notes: Notes) -> Self:
        """Each failure is also a warning."""
        made = cls(prior_reason, tuple(checks))
        for check in made.checks:
            if check.advice:
                notes.warn(FitWarning, check.advice)
        return made

    def frame(self) -> pd.DataFrame:
        types = {"check": str, "statistic": float, "advice": str}
        table = pd.DataFrame(self.checks, columns=list(types)).astype(types).set_index("check")
        table.insert(1, "passed", table.advice == "")
        return table
