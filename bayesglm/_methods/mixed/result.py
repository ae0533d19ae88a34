"""The result of `glmer`."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.posterior.from_chains import ChainPosterior
from bayesglm._core.response.average import ResponseAverage
from bayesglm._core.response.new_rows import PredictionRows
from bayesglm._core.response.prediction import Predictions
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.assessment import Assessment
from bayesglm._core.results.report import CoefficientView
from bayesglm._core.results.summary import Table
from bayesglm._errors import Notes, check_flag
from bayesglm._methods.mixed import parameters, warnings
from bayesglm._methods.mixed.effects import MixedEffectAverage
from bayesglm._methods.mixed.prediction import MixedPredictions, check_group_columns
from bayesglm._methods.mixed.preparation import MixedSetup
from bayesglm._methods.mixed.report import random_table
from bayesglm._methods.mixed.sampler import MixedSampler


def _with_random(description: str | None) -> str:
    return (description or "").replace(
        "which : ",
        """random : bool
            If True, a known group has its own effects, and a new group's are drawn from the
            population. If False they are all zero, and `newdata` need not name the groups.
        which : """,
    )


class MixedAverage(MixedEffectAverage):
    """An average of mixed models, as returned by `glmer`."""

    _setup: MixedSetup
    _is_bic = _has_scales = _tempers = False

    def __init__(
        self,
        setup: MixedSetup,
        posterior: ChainPosterior[MixedSampler],
        assessment: Assessment,
        notes: Notes,
    ) -> None:
        self._setup, self._problem, self._assessment = setup, posterior.sampler.problem, assessment
        names, owners, _ = parameters.coefficients(
            setup, self._problem, posterior.run.values[0, :1]
        )
        super().__init__(
            space=setup.space,
            prior=setup.prior,
            posterior=posterior,
            names=names,
            owners=owners,
            notes=notes,
        )

    def _adopt(self, posterior: ChainPosterior[MixedSampler], notes: Notes) -> None:
        super()._adopt(posterior, notes)
        values = np.concatenate(posterior.run.values)
        warnings.check_spreads(self._setup.groups, self._problem, values, notes)

    # What the base classes need

    @cached_property
    def _others(self) -> list[parameters.Parameter]:
        return parameters.others(self._setup, self._problem, self._posterior.run.values)

    @property
    def _all_owners(self) -> np.ndarray:
        return np.r_[self._owners, [other.owner for other in self._others]].astype(int)

    def _samples(self) -> tuple[np.ndarray, np.ndarray, dict[str, np.ndarray]]:
        run = self._posterior.run
        reported = parameters.coefficients(self._setup, self._problem, np.concatenate(run.values))
        coefs = reported.values.T.reshape(*run.values.shape[:2], len(self._names))
        return run.models, coefs, {other.name: other.draws for other in self._others}

    def _facts(self) -> dict[str, str]:
        setup, facts = self._setup, self._data_facts()
        if setup.groups:
            facts["Groups"] = ", ".join(f"{g.term.label} ({len(g.known):,})" for g in setup.groups)
        facts["Coefficient prior"] = self._prior_text
        facts |= {"Random-effect prior": str(setup.re_prior)} if setup.groups else {}
        if name := setup.family.dispersion_name:
            root = f"sqrt({name}) ~ Exponential(1)"
            facts["Dispersion prior"] = "flat on log sigma" if self._problem.gaussian else root
        return facts

    def _tables(self, view: CoefficientView) -> list[Table]:
        fixed, *models = super()._tables(view)
        tables = [
            fixed,
            random_table(self._others, self._inclusion, self._space, view.alpha),
            *models,
        ]
        return [table for table in tables if table.rows]

    def _plots_of_terms(self) -> dict[str, Callable[["Axes | None", Any], "Figure"]]:
        from bayesglm._methods.mixed.plots import caterpillar

        own = partial(caterpillar, self._setup, self._inclusion, self._effect_draws)
        return super()._plots_of_terms() | {"caterpillar": own}

    @property
    def _parameters(self) -> np.ndarray:
        return self._problem.parameters(np.median(self._posterior.run.values, axis=(0, 1)))

    def _predictions(self, rows: PredictionRows, posterior: Any, random: bool) -> Predictions:
        return MixedPredictions(
            setup=self._setup,
            rows=rows,
            options=posterior.options,
            problem=self._problem,
            run=posterior.run,
            random=random,
        )

    def _predictions_at(
        self, newdata: Any = None, *, random: Any = True, **arguments: Any
    ) -> Predictions:
        check_flag("random", random)
        if random and newdata is not None:
            check_group_columns(self._setup, newdata)
        return super()._predictions_at(newdata, random=bool(random), **arguments)

    def _effect_draws(self, grouping: int) -> np.ndarray:
        """On the data's scale, shaped (draw, column, group)."""
        own = self._setup.groups[grouping]
        drawn = self._posterior.run.bulk[..., self._problem.places.effects[grouping]]
        return drawn.reshape(-1, len(own.columns), len(own.known)) / own.units[:, None]

    # Public

    @property
    def cov_re(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, its effects' mean covariance matrix. One that is out counts 0."""
        frames, values = {}, np.concatenate(self._posterior.run.values)
        for at, own in enumerate(self._setup.groups):
            loadings = self._problem.loadings(values, at) / own.units[:, None]
            mean = np.tensordot(loadings, loadings, ([0, 2], [0, 2])) / len(values)
            names = [column.name for column in own.columns]
            frames[own.term.label] = pd.DataFrame((mean + mean.T) / 2, names, names)
        return frames

    @property
    def random_effects(self) -> dict[str, pd.DataFrame]:
        """By grouping factor, each group's mean effects, which add to the fixed coefficients."""
        return {
            own.term.label: pd.DataFrame(
                self._effect_draws(at).mean(axis=0).T,
                own.labels.copy(),
                [c.name for c in own.columns],
            )
            for at, own in enumerate(self._setup.groups)
        }

    def predict(
        self,
        newdata: Any = None,
        *,
        random: bool = True,
        which: str = "mean",
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
    ) -> Any:
        return self._predict(
            newdata, which, random=random, model=model, offset=offset, exposure=exposure
        )

    def predict_interval(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        alpha: float = 0.05,
        random: bool = True,
        which: str = "mean",
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        return self._interval(
            newdata,
            kind,
            alpha,
            which,
            weights,
            random=random,
            model=model,
            offset=offset,
            exposure=exposure,
        )

    def predict_draws(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        random: bool = True,
        which: str = "mean",
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.DataFrame:
        given = {"offset": offset, "exposure": exposure, "weights": weights}
        return self._draws_by_row(newdata, kind, which, random=random, model=model, **given)

    def logpdf(
        self,
        newdata: Any = None,
        *,
        random: bool = True,
        model: str = "average",
        offset: Any = None,
        exposure: Any = None,
        weights: Any = None,
    ) -> pd.Series:
        given = {"offset": offset, "exposure": exposure, "weights": weights}
        return self._logpdf(newdata, model, random=random, **given)

    predict_draws.__doc__ = ResponseAverage.predict_draws.__doc__
    logpdf.__doc__ = ResponseAverage.logpdf.__doc__
    predict.__doc__ = _with_random(ResponseAverage.predict.__doc__)
    predict_interval.__doc__ = ResponseAverage.predict_interval.__doc__
