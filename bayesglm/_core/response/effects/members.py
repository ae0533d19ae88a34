"""The members of a model average that say how the response depends on its variables."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.response.average import ResponseAverage
from bayesglm._core.response.effects.design import EffectDesign
from bayesglm._core.response.effects.estimates import Averager
from bayesglm._core.response.effects.tables import effects_table, means_table
from bayesglm._core.response.new_rows import PredictionRows
from bayesglm._core.response.prediction import MOST_DRAWS, PredictorDraws
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._errors import check_choice, check_flag, check_number


class EffectAverage(ResponseAverage):
    """An average whose predictions can be compared between settings of its variables."""

    def _draws_and_points(
        self, random: bool, **changes: Any
    ) -> tuple[PredictorDraws, PredictorDraws]:
        """Those of `predict_interval` and of `predict`, for rows that have these `changes`."""
        setup = self._setup
        one_row = PredictionRows(
            index=pd.RangeIndex(1),
            complete=np.ones(1, bool),
            rows=replace(setup.design.rows, extras={}, **changes),
            columns=np.zeros((1, len(setup.origin))),
            offset=np.zeros(1),
            weight=np.ones(1),
        )
        at = self._predictions(one_row, self._posterior, random)
        return at.draws(MOST_DRAWS), at.centre() if setup.family.link.is_identity else at.points()

    def _averager(self, random: bool) -> Averager:
        design = EffectDesign(self._setup, self._fitted_sources)
        return Averager.of(design, *self._draws_and_points(False))

    def _effects(
        self, variables: Any, by: Any, at: Any, scale: str, alpha: float, random: bool
    ) -> pd.DataFrame:
        check_choice("scale", scale, ("difference", "ratio"))
        check_number("alpha", alpha, below=1)
        return effects_table(self._averager(random), variables, by, at, scale == "ratio", alpha)

    def _means(
        self, variables: Any, at: Any, pairs: Any, alpha: float, random: bool
    ) -> pd.DataFrame:
        check_flag("pairs", pairs)
        check_number("alpha", alpha, below=1)
        return means_table(self._averager(random), variables, at, bool(pairs), alpha)

    def _plots_of_terms(self) -> dict[str, Callable[["Axes | None", Any], "Figure"]]:
        def effect(ax: "Axes | None", terms: Any) -> "Figure":
            from bayesglm._core.response.effects.plot import plot_effect

            return plot_effect(self._averager(True), self._inclusion, ax, terms)

        return super()._plots_of_terms() | {"effect": effect}

    def effects(
        self,
        variables: Any = None,
        *,
        by: Any = None,
        at: Any = None,
        scale: str = "difference",
        alpha: float = 0.05,
    ) -> pd.DataFrame:
        """Average marginal effects on the response's scale, averaged over models.

        A variable is a column of the data, and its effect goes through every term that holds it. A
        number gets a slope. A factor, a boolean or a 0/1 column gets each level's change from the
        reference. Each is averaged over the fitted rows, which count by their observations.

        Parameters
        ----------
        variables : str or list of str, optional
            By default, all that the terms hold. A term stands for its columns.
        by : str or list of str, optional
            Columns of the data, in the formula or not. Each subgroup is averaged on its own.
        at : dict, optional
            For some columns, a value or a list of values that every row is given.
        scale : {"difference", "ratio"}
            A ratio is of two averaged means, such as a risk ratio. For a number, it compares the
            rows with themselves one unit higher.
        alpha : float
            The probability outside the interval.

        Returns
        -------
        DataFrame
            By `variable` and `contrast`, and then by any subgroup, listed value and category. It
            has `mean`, `sd`, `lower`, `upper`, `prob_positive` and `prob_negative`. The last two
            are the probabilities of being above and below 0, or 1 for a ratio. A model without the
            variable has exactly no effect, so they sum to the probability that it is in.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> fit = bic("low ~ lwt + smoke*ptd", datasets.load("birthweight"), family="binomial")
        >>> fit.effects()["mean"].round(3).to_dict()
        {('lwt', 'slope'): -0.001, ('smoke', '1 - 0'): 0.024, ('ptd', '1 - 0'): 0.311}
        """
        return self._effects(variables, by, at, scale, alpha, False)

    def means(
        self, variables: Any, *, at: Any = None, pairs: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The mean response if every fitted row had each level, averaged over rows and models.

        Parameters
        ----------
        variables : str or list of str
            Columns, whose levels are crossed. A number takes its values in `at`; failing that,
            each of its values if it has at most 10, and otherwise its quartiles.
        at : dict, optional
            For some columns, a value or a list of values that every row is given.
        pairs : bool
            Give the difference between each two means, within each combination of other columns
            that `at` lists.
        alpha : float
            The probability outside the interval.

        Returns
        -------
        DataFrame
            By level, and then by any listed value and category, with `mean`, `sd`, `lower` and
            `upper`. Pairs are by `contrast`, and have `prob_positive` and `prob_negative` too.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> fit = bic("log(breaks) ~ wool*tension", datasets.load("warpbreaks"), select=False)
        >>> fit.means("wool")["mean"].round(2).to_dict()
        {'A': 3.32, 'B': 3.17}
        """
        return self._means(variables, at, pairs, alpha, False)
