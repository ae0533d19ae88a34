"""The result of `loglin`."""

import math
import re
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from bayesglm._core.contingency.factors import BLANK, Levels
from bayesglm._core.formula.sources import Sources
from bayesglm._core.posterior.coefficients import ScoredPosterior
from bayesglm._core.results.annotations import Axes, Figure
from bayesglm._core.results.assessment import Assessment, explained_share
from bayesglm._core.results.average import check_odds
from bayesglm._core.results.coefficients import CoefficientAverage
from bayesglm._core.results.comparing.members import ComparableAverage
from bayesglm._core.results.networks import build_graph, plot_graph
from bayesglm._core.results.predictive_check import PredictiveCheck
from bayesglm._core.results.quantity import Posterior
from bayesglm._core.results.report import CoefficientView, best_model_tables
from bayesglm._core.results.summary import Table
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._errors import DataError, FormulaError, check_choice, check_number, listing
from bayesglm._methods.loglinear import report
from bayesglm._methods.loglinear.design.preparation import TableModels
from bayesglm._methods.loglinear.design.table import CENSORED, UNSEEN
from bayesglm._methods.loglinear.estimates import COLUMNS, TableEstimates, describe
from bayesglm._methods.loglinear.joining import joining_terms
from bayesglm._methods.loglinear.mechanisms import is_identified, mechanism_names, uninformed_terms
from bayesglm._methods.loglinear.people import People, log_predictive
from bayesglm._methods.loglinear.sensitivity import Sensitivity, vary
from bayesglm._methods.loglinear.warnings import check_latent, on_boundary

_TAU_ABOVE_ZERO = re.compile(r"\s*(tau(?:\[.*\])?)\s*(>\s*0\s*)?")


def _check_prediction(kind: str, which: str, offset: None, exposure: None) -> None:
    check_choice("kind", kind, ("credible", "prediction"))
    check_choice("which", which, ("mean", "linear"))
    if offset is not None or exposure is not None:
        raise DataError("A table's model has no offset or exposure.")
    if kind == "prediction" and which == "linear":
        raise DataError("A new observation is on the response's scale, so use which='mean'.")


class TableAverage(ComparableAverage, CoefficientAverage):
    """An average of log-linear models, as returned by `loglin`."""

    def __init__(
        self, setup: TableModels, caveat: str, assessment: Assessment, **shared: Any
    ) -> None:
        self._setup, self._caveat, self._assessment = setup, caveat, assessment
        shown, owners = map(list, zip(*setup.reported, strict=True))
        super().__init__(
            space=setup.space,
            prior=setup.prior,
            transform=setup.transform[shown],
            shift=setup.counts.level * (np.array(shown) == 0),
            names=[setup.names[column] for column in shown],
            owners=owners,
            **shared,
        )

    @cached_property
    def _estimates(self) -> TableEstimates:
        return TableEstimates(self._setup, self._posterior)

    # What the base classes need

    _has_scales = False

    def _other_parameters(self) -> dict[str, np.ndarray]:
        structures, run = self._setup.structures, self._over_models.run
        places = enumerate(structures, -len(structures))  # The taus are the last values.
        return {own.name: run.values[..., at] for at, own in places if run}

    def _facts(self) -> dict[str, str]:
        return report.facts(self._setup, self.rsquared, self._prior_text)

    def _tables(self, view: CoefficientView) -> list[Table]:
        setup, table, parts, alpha = self._setup, self._setup.table, [], view.alpha
        if table.has(UNSEEN) or table.has(CENSORED):
            parts.append(report.totals(self._estimates, self.inclusion, self._caveat, alpha))
        if table.incomplete.any():
            parts.append(report.proportions(self._estimates, self._is_bic, alpha))
        modelled = bool(table.factors.indicator_of) and table.incomplete.any()
        if modelled:
            parts.append(report.mechanisms(setup, *self._over_models.mixture))
        if setup.space.free:
            parts.append(report.interactions(self.inclusion[setup.space.is_free]))

        def label(model: np.ndarray) -> str:
            mechanism = f" ({mechanism_names(setup, model)})" * bool(modelled)
            return setup.generators(model) + mechanism

        note = "A model has the kept terms, the terms shown, and all terms that those contain."
        parts += best_model_tables(self._over_models, label, self._criterion, note)
        if setup.structures:
            parts.append(report.dependence(self._other_parameters(), self._tau_odds(), alpha))
        shown = report.terms_shown(self._inclusion, self._owners)
        return [*parts, self._coefficient_table(view, shown)]

    def _residual_view(self) -> tuple[np.ndarray, np.ndarray, str]:
        points, weights = self._posterior.points
        step = 1 if self._is_bic else -(-len(points) // 500)
        found = self._estimates.compared(points[::step], None)
        counts, mean = (np.average(values, 0, weights[::step]) for values in found)
        return mean, (counts - mean) / np.sqrt(mean), "Pearson residual"

    def _log_likelihood(self) -> People:
        return People.of(self._setup, self._posterior, self._call)

    def _own_plots(self) -> dict[str, Callable[["Axes | None"], "Figure"]]:
        from bayesglm._methods.loglinear.plots import plot_cells

        return {
            "graph": partial(plot_graph, *self._network, "Interactions between factors"),
            "cells": lambda ax: plot_cells(self._setup.table, self._estimates.cells, ax),
            "total": lambda ax: self.total().plot(ax),
        }

    @cached_property
    def _model_table(self) -> pd.DataFrame:
        table, setup, models = super()._model_table, self._setup, self._over_models.ranking.models
        if setup.table.missing is True:
            table["mechanism"] = mechanism_names(setup, models)
        if setup.counts.pooled and isinstance(self._posterior, ScoredPosterior):
            uninformed = uninformed_terms(setup)
            table["identified"] = [is_identified(setup, uninformed, model) for model in models]
            coefs = self._posterior.fit(models, np.ones(len(models)))[0]
            table["boundary"] = on_boundary(setup, coefs)
        return table

    @property
    def _network(self) -> tuple[list[str], dict[tuple[str, str], float]]:
        labels, (models, weights) = self._setup.table.factors.labels, self._over_models.mixture
        edges = {}
        for (a, b), terms in joining_terms(self._setup).items():
            edges[labels[a], labels[b]] = share = float(self._inclusion[terms].max())
            if len(terms) > 1:
                joined = self._space.with_kept(models, True)[:, terms].any(axis=1)
                edges[labels[a], labels[b]] = min(max(float(weights @ joined), share), 1)
        return labels, edges

    def _tau_odds(self) -> dict[str, tuple[float, float, float]]:
        """For each τ that may be negative: P(τ > 0), its standard error, and the Bayes factor."""
        odds = {}
        for own in (s for s in self._setup.structures if not s.by_distance):
            found = diagnose(self._other_parameters()[own.name][..., None] > 0)
            above, prior_odds = float(found.mean[0]), -own.upper / own.lower
            factor = above / (1 - above) / prior_odds if above < 1 else math.inf
            odds[own.name] = above, found.mcse[0], factor
        return odds

    def _inclusion_factor(self, name: str | Sequence[str]) -> float:
        match = _TAU_ABOVE_ZERO.fullmatch(name) if isinstance(name, str) else None
        if not match or name in self._space.labels:
            return super()._inclusion_factor(name)
        odds = self._tau_odds()
        tested = [known for known in odds if match[1] in ("tau", known)]
        if len(tested) != 1:
            raise FormulaError(
                f"{name!r} must name the tau of one factor with priors.car(); a distance's tau is "
                f"always positive. This fit has {listing(odds) or 'none'}."
            )
        above, error, factor = odds[tested[0]]
        check_odds(f"{tested[0]} > 0", above, 1 - above, error)
        return factor

    def _cases(self, newdata: Any) -> tuple[pd.Index, np.ndarray, sparse.csr_array]:
        """Rows' labels, each one's distinct case or −1 if it has a blank, and the cases' cells."""
        table, factors = self._setup.table, self._setup.table.factors
        if newdata is None:
            units, which = np.unique(table.row_units, return_inverse=True)
            return table.index, which, table.units[units]
        sources = Sources(newdata, {}, "newdata")
        assert sources.frame is not None
        codes = factors.encode(sources)
        factors.check_derived(sources, codes)
        # An indicator that is not a column gets no stride, so that its levels are summed over.
        given = np.array([not d.about or d.label in sources.positions for d in factors.dimensions])
        strides, complete = factors.strides * given, (codes[:, given] != BLANK).all(axis=1)
        keys, cases = np.unique(codes[complete] @ strides, return_inverse=True)
        cell_keys, which = factors.grid @ strides, np.full(len(codes), -1)
        cells, which[complete] = np.flatnonzero(np.isin(cell_keys, keys)), cases
        where = np.searchsorted(keys, cell_keys[cells]), cells
        weights = sparse.csr_array((np.ones(len(cells)), where), (len(keys), len(cell_keys)))
        return sources.frame.index, which, weights

    # Public

    @property
    def nobs(self) -> int:
        """The number of people recorded, which is the n of BIC."""
        return int(self._setup.table.observed)

    @cached_property
    def rsquared(self) -> float:
        """The share that the average explains of the deviance of equally likely cells.

        It is taken over the counts that are known exactly.
        """
        return explained_share(*self._estimates.deviances())

    @cached_property
    def _fitted(self) -> pd.Series:
        return self.predict()

    @property
    def fittedvalues(self) -> pd.Series:
        """For each row of the data, the expected number of people with its levels and blanks.

        Blanks that have no indicator are spread over the cells in proportion.
        """
        return self._fitted.copy()

    @property
    def resid(self) -> pd.Series:
        """For each row, its cell's count less `fittedvalues`. NaN if the count is not known."""
        table = self._setup.table
        known = np.isin(table.row_units, table.counted) | (self._fitted == 0)
        return (table.unit_counts[table.row_units] - self._fitted).where(known).rename("resid")

    @property
    def cells(self) -> pd.DataFrame:
        """Every cell's `observed` count, and a `mean`, `sd`, 95% `lower` and `upper`, and `median`.

        Those describe the true count where it is not known: in an unseen or censored cell, or one
        that people with blanks may be in. Elsewhere they describe the expected count.
        """
        return self._estimates.cells.copy()

    def total(
        self, by: str | Sequence[str] | None = None, *, alpha: float = 0.05, kind: str = "equal"
    ) -> Any:
        """The size of the population: the people seen, and those in unseen and censored cells.

        Parameters
        ----------
        by : str or list of str, optional
            Factors to break it down by, or variables that they determine.
        alpha : float
            With `by`, the probability outside the intervals.
        kind : {"equal", "hpd"}
            With `by`, equal-tailed intervals or the shortest.

        Returns
        -------
        Posterior or DataFrame
            With `by`, a frame with the columns `mean`, `sd`, `lower`, `upper` and `median`. Quote
            the median: where few people were seen, the mean may be infinite.
        """
        factors = self._setup.table.factors
        names = [] if by is None else [by] if isinstance(by, str) or np.isscalar(by) else list(by)
        places = list(dict.fromkeys(factors.place(name, "by") for name in names))
        if not places and (alpha, kind) != (0.05, "equal"):
            raise DataError("alpha and kind go with `by`. Use total().interval(alpha, kind).")
        check_latent(self._setup.table)
        draws, mean, _ = self._estimates.totals(places)
        if not places:
            return Posterior("Total", draws[..., 0], mean[0], self._caveat)
        rest = describe(draws.reshape(-1, len(mean)), alpha, kind)
        return pd.DataFrame(np.column_stack([mean, rest]), factors.index(places), COLUMNS)

    def proportion(self, /, **levels: Any) -> Posterior:
        """The share of the population with these levels, as in ``proportion(Y1="yes", Y2="yes")``.

        A factor may be given a list of levels. Unseen people are part of the population.
        """
        return self._estimates.proportion(levels, "proportion()", self._caveat)

    def bounds(self, /, **levels: Any) -> tuple[float, float]:
        """The pessimistic and optimistic shares of the people recorded who have these levels.

        The first counts no one whose blanks could put them outside, and the second all of them.
        """
        return self._estimates.bounds(self._estimates.chosen(levels, "bounds()"))

    def sensitivity(
        self, terms: str | Sequence[str], sd: float | Sequence[float], of: Levels
    ) -> Sensitivity:
        """Refit after ``missing=True`` with more terms, under priors from tight to loose.

        Parameters
        ----------
        terms : str or list of str
            Terms to put in every model, such as ``["Y1:R1", "Y1:Y2:R1"]``. Any lower terms that
            the formula lacks come with them.
        sd : float or list of float
            Each refit gives those terms' coefficients independent N(0, sd²) priors.
        of : dict
            The levels whose proportion to follow, such as ``{"Y1": "yes", "Y2": "yes"}``.

        Returns
        -------
        sensitivity
            With `table`, `summary()` and `plot()`.
        """
        return vary(self._estimates, terms, sd, of)

    def graph(self, threshold: float = 0.5) -> Any:
        """The networkx graph that joins factors whose interaction is at least this probable.

        Each edge has its `probability`, which is also its `weight`. A derived term, such as
        ``I(A == B)``, counts as an interaction of the factors behind it.
        """
        return build_graph(*self._network, threshold)

    def predict(
        self,
        newdata: Any = None,
        *,
        which: str = "mean",
        model: str = "average",
        offset: None = None,
        exposure: None = None,
    ) -> pd.Series:
        """The average of the models' expected counts, in the cell of each row.

        Parameters
        ----------
        newdata : DataFrame or dict, optional
            Its rows get the counts to expect if everyone answered: response indicators that are
            not columns are summed over. A row with a blank gets NaN. By default, `fittedvalues`.
        which : {"mean", "linear"}
            The count, or its logarithm.
        model : {"average", "best", "median"}
            Average over models, or use `best_model` or `median_model` alone.
        offset, exposure : None
            A table has neither.
        """
        _check_prediction("credible", which, offset, exposure)
        estimates = TableEstimates(self._setup, self._posterior_of(model))
        index, case, weights = self._cases(newdata)
        values = np.r_[estimates.expected(weights, which == "linear"), np.nan]
        return pd.Series(values[case], index, name=which)

    def predict_interval(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        alpha: float = 0.05,
        which: str = "mean",
        model: str = "average",
        offset: None = None,
        exposure: None = None,
    ) -> pd.DataFrame:
        """Predictions with equal-tailed intervals, in the columns `mean`, `lower` and `upper`.

        `kind` is "credible" for the expected count, or "prediction" for that of a new table.
        """
        _check_prediction(kind, which, offset, exposure)
        check_number("alpha", alpha, below=1)
        mean = self.predict(newdata, which=which, model=model, offset=offset, exposure=exposure)
        index, case, weights = self._cases(newdata)
        estimates = TableEstimates(self._setup, self._posterior_of(model))
        limits = estimates.spread(weights, alpha, which == "linear", kind == "prediction")[:, 1:3]
        values = np.column_stack([mean, np.vstack([limits, [np.nan, np.nan]])[case]])
        return pd.DataFrame(values, index, ["mean", "lower", "upper"])

    def predict_draws(
        self,
        newdata: Any = None,
        *,
        kind: str = "credible",
        which: str = "mean",
        model: str = "average",
        offset: None = None,
        exposure: None = None,
    ) -> pd.DataFrame:
        """Draws of the count in each row's cell, with a column for each row.

        The index is that of `draws`, and the parameters are those of `predict_interval`. Rows that
        name the same cell have the same draws.
        """
        _check_prediction(kind, which, offset, exposure)
        estimates = TableEstimates(self._setup, self._posterior_of(model))
        return estimates.by_draw(*self._cases(newdata), which == "linear", kind == "prediction")

    def logpdf(self, newdata: Any = None, *, model: str = "average") -> pd.Series:
        """The log probability that one person, of those who are seen, is in each row's cell.

        Any counts are not read: multiply by them to score a table. A cell that is unseen or a
        structural zero gets −∞. The parameters are those of `predict`.
        """
        index, case, cells = self._cases(newdata)
        values = log_predictive(self._setup, self._posterior_of(model), cells)
        return pd.Series(np.r_[values, np.nan][case], index, name="logpdf")

    def ppc(self, discrepancy: Any = "chisq") -> PredictiveCheck:
        """Compare the counts that are known exactly with counts simulated from the average.

        After ``missing="mar"``, the counts are those of the table with its blanks imputed.

        Parameters
        ----------
        discrepancy : {"chisq", "deviance", "freeman_tukey"} or callable
            A function gets the counts, in the order of `cells`, and if it takes two arguments
            their expected values. It returns a number.

        Returns
        -------
        check
            With `pvalue`, the share of simulations at least as discrepant, and `plot()`.
        """
        return self._estimates.check(discrepancy)
