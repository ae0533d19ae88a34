"""Effects and means in a mixed model."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.formula.design import Rows
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.response.effects.design import EffectDesign, RandomColumns
from bayesglm._core.response.effects.estimates import Averager
from bayesglm._core.response.effects.members import EffectAverage
from bayesglm._errors import check_flag
from bayesglm._methods.mixed.groups import Groups
from bayesglm._methods.mixed.preparation import MixedSetup


def _with_random(description: str | None) -> str:
    return (description or "").replace(
        "alpha : ",
        """random : bool
            If True, each row keeps its own group's effects, so the result is averaged over the
            observed groups. If False they are held at zero, so it is for a typical group. The
            frame says which in ``attrs["groups"]``.
        alpha : """,
    )


def _find(groups: Groups, rows: Rows, values: dict[Variable, Any]) -> np.ndarray:
    return groups.find(replace(rows, groups=values)) % (len(groups.known) + 1)


def _random_columns(groups: Groups, rows: Rows) -> RandomColumns:
    return RandomColumns(
        variables=groups.term.variables,
        columns=[(own.part, own.at) for own in groups.columns],
        codes=groups.codes,
        size=len(groups.known) + 1,
        find=partial(_find, groups, rows),
    )


def _group_effects(groupings: list[Groups], drawn: Any) -> np.ndarray:
    """On the data's scale, by place and draw. The last group of each is from the population."""
    found, used = [], 0
    for at, (groups, effects) in enumerate(zip(groupings, drawn.effects, strict=True)):
        # The noise is in random order, so each turn of it gives another independent normal.
        noise = [np.roll(drawn.noise, used + turn) for turn in range(len(effects))]
        effects[:, -1] = np.einsum("dij,jd->id", drawn.loadings[at], noise)
        found += list(effects / groups.units[:, None, None])
        used += len(effects)
    return np.vstack(found)


class MixedEffectAverage(EffectAverage):
    """An average whose effects depend on what is done with the groups."""

    _setup: MixedSetup

    def _averager(self, random: Any) -> Averager:
        check_flag("random", random)
        setup, rows = self._setup, self._setup.design.rows
        if not (random and setup.groups):
            return super()._averager(False)
        design = EffectDesign(
            setup, self._call.sources, [_random_columns(own, rows) for own in setup.groups]
        )
        # Setting a variable of a:b may make a new group, so ask for draws that can serve one.
        unseen = {variable: pd.Series([object()]) for variable in rows.groups}
        both = self._draws_and_points(True, groups=unseen)
        return Averager.of(design, *both, [_group_effects(setup.groups, own) for own in both])

    def effects(
        self,
        variables: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        scale: str = "difference",
        random: bool = True,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        return self._effects(variables, by, at, scale, alpha, random)

    def means(
        self,
        variables: Any,
        *,
        at: Any = None,
        pairs: bool = False,
        random: bool = True,
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        return self._means(variables, at, pairs, alpha, random)

    effects.__doc__ = _with_random(EffectAverage.effects.__doc__)
    means.__doc__ = _with_random(EffectAverage.means.__doc__)
