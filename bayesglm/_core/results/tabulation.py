"""Tables and contrasts of coefficients that belong to a linear predictor."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayesglm._core.results import report
from bayesglm._core.results.average import ModelAverage
from bayesglm._core.results.contrasts import read_contrast
from bayesglm._core.results.quantity import Posterior
from bayesglm._core.results.summary import Summary, Table, number
from bayesglm._errors import ConvergenceWarning, check_flag, check_number, listing, warn

_COLUMNS = ["mean", "sd", "median", "lower", "upper"]
# A term with fewer draws than the first gets others where they can be made; else the second warns.
_ENOUGH_DRAWS, _FEWEST_DRAWS = 2_000, 100
_FURTHER_VALUES = 10**8
# Models lighter than this are left out of the exact moments.
_LEAST_SHARE = 1e-9


class TabulatedAverage(ModelAverage):
    """A model average whose coefficients are zero where their term is out."""

    @property
    def _inclusion_in_moments(self) -> np.ndarray:
        """Each selectable term's share of the models from which `_moments` come."""
        return self._drawn[0].mean(axis=(0, 1))

    def _draws_with(self, term: int, count: int) -> np.ndarray | None:
        """New draws of the coefficients given a selectable term, if they need no chain."""
        return None

    @property
    def _point_estimates(self) -> list[str]:
        """Parameters whose draws are each model's estimate, and so give no interval."""
        return []

    def _described(self, view: report.CoefficientView, terms: Any = None) -> np.ndarray:
        """The `_COLUMNS` by coefficient. Only these live `terms`, if given, need be right."""
        levels = np.array([0.5, view.alpha / 2, 1 - view.alpha / 2])
        limits, mean, sd = self._exact_quantiles(levels), self.params, self.bse
        limits = np.quantile(self._coefs, levels, axis=0).T if limits is None else limits
        found = np.column_stack([mean, sd, limits])
        if view.exponentiate:
            with np.errstate(over="ignore"):
                found = np.c_[_described(self._coefs, levels, True)[:, :2], np.exp(limits)]
        if not view.conditional:
            return found
        live, few = np.flatnonzero(self._space.is_free), []
        chosen = [at for at, term in enumerate(live) if terms is None or term in terms]
        models = self._drawn[0].reshape(len(self._coefs), -1)
        rare = sum(models[:, at].sum() < _ENOUGH_DRAWS for at in chosen)
        further = min(2 * _ENOUGH_DRAWS, _FURTHER_VALUES // max(rare * len(found), 1))
        for at, share in zip(chosen, self._inclusion_in_moments[chosen], strict=True):
            own = np.flatnonzero(self._owners == live[at])
            if not len(own) or models[:, at].all():
                continue
            drawn = self._coefs[np.ix_(models[:, at], own)]
            if len(drawn) < min(_ENOUGH_DRAWS, further):
                others = self._draws_with(at, further)
                drawn = drawn if others is None else others[:, own]
            few += [self._space.labels[live[at]]] * (len(drawn) < _FEWEST_DRAWS)
            averaged, found[own] = found[own], _described(drawn, levels, view.exponentiate)
            if not view.exponentiate and share > _LEAST_SHARE:
                within = averaged[:, 0] / share
                variance = averaged[:, 1] ** 2 / share - within**2 * (1 - share)
                found[own, :2] = np.c_[within, np.sqrt(np.maximum(variance, 0))]
        if few:
            warn(
                ConvergenceWarning,
                f"Fewer than {_FEWEST_DRAWS} draws have {listing(few)}, so the conditional figures "
                f"there are rough or missing. For good ones, refit with update(keep={few[0]!r}).",
            )
        return found

    def _tables(self, view: report.CoefficientView) -> list[Table]:
        best = report.best_model_tables(self._over_models, self._space.label, self._criterion)
        return [self._coefficient_table(view), *best]

    def _coefficient_table(
        self, view: report.CoefficientView, most_terms: int = report.MOST_TERMS
    ) -> Table:
        shown = np.argsort(-self._inclusion, kind="stable")[:most_terms]
        found = pd.DataFrame(self._described(view, shown), self._names, _COLUMNS)
        found = found if view.exponentiate else found.drop(columns="median")
        rows = [
            [name, *("" if math.isnan(v) else number(v, own[1]) for v in own)]
            for name, *own in found.itertuples()
        ]
        if self._has_scales:
            _, values, names = self._drawn
            for at, name in enumerate(names[len(self._names) :], len(self._names)):
                cells = report.summary_cells(values[..., at], view.alpha)
                cells[2:2] = [number(float(np.median(values[..., at])))] * view.exponentiate
                if name in self._point_estimates:
                    rows.append([name, cells[0], *[""] * (len(cells) - 1)])
                elif name.rstrip("_") != "g":  # The mean of g is often infinite.
                    rows.append([name, *cells])
        owners = np.r_[self._owners, np.full(len(rows) - len(self._owners), -2)]
        inclusion = self._inclusion if self._space.free else None
        return report.coefficient_table(rows, owners, inclusion, shown, view, self._criterion)

    def table(
        self, *, conditional: bool = False, exponentiate: bool = False, alpha: float = 0.05
    ) -> pd.DataFrame:
        """The coefficients, with their terms' inclusion probabilities and their intervals.

        Parameters
        ----------
        conditional : bool
            Describe each coefficient given that its term is in the model. By default a model
            without the term counts as 0.
        exponentiate : bool
            Describe the exponentials of the draws: odds ratios under a logit link, and rate ratios
            under a log link. They are skewed, so quote the median.
        alpha : float
            The probability outside the equal-tailed intervals.

        Returns
        -------
        DataFrame
            By coefficient: `term`, `inclusion`, `mean`, `sd`, `median`, `lower` and `upper`.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> fit = bic("low ~ .", datasets.load("birthweight"), family="binomial")
        >>> odds = fit.table(conditional=True, exponentiate=True)
        >>> round(odds.loc["ptd", "median"])
        4
        """
        found = self._described(_read_view(alpha, conditional, exponentiate))
        frame = pd.DataFrame(found, pd.Index(self._names, name="coefficient"), _COLUMNS)
        owned = zip(self._names, self._owners, strict=True)
        frame.insert(0, "term", [self._space.labels[at] if at >= 0 else own for own, at in owned])
        frame.insert(1, "inclusion", np.r_[self._inclusion, 1.0][self._owners])
        return frame

    def summary(
        self, alpha: float = 0.05, *, conditional: bool = False, exponentiate: bool = False
    ) -> Summary:
        """The priors, terms, coefficients, best models and warnings.

        It prints as text, renders in a notebook, and has `as_latex()`. The parameters are those
        of `table`.
        """
        return self._summary(_read_view(alpha, conditional, exponentiate))

    def contrast(self, weights: Any) -> Posterior:
        """A linear function of the coefficients. One whose term is out counts as 0.

        Parameters
        ----------
        weights : str, dict or array
            An expression in the names of `params`, such as ``"a - 2*b"``, where ``"a = b"`` means
            a − b. Or a weight for some of those names, or one for each coefficient in order.

        Returns
        -------
        Posterior
            With `mean`, `sd`, `median`, `interval()`, `draws` and `plot()`.

        Examples
        --------
        >>> from bayesglm import bic, datasets
        >>> fit = bic("breaks ~ tension", datasets.load("warpbreaks"), select=False)
        >>> round(fit.contrast("tension[T.L] - tension[T.M]").mean, 1)
        10.0
        """
        name, vector, constant = read_contrast(weights, self._names)
        (mean, cov), used = self._moments(), np.flatnonzero(vector)
        drawn = self._drawn[1][..., used] @ vector[used] + constant
        sd = math.sqrt(max(vector @ cov @ vector, 0))
        return Posterior(name, drawn, vector @ mean + constant, sd=sd)


def _read_view(alpha: Any, conditional: Any, exponentiate: Any) -> report.CoefficientView:
    return report.CoefficientView(
        alpha=check_number("alpha", alpha, below=1),
        conditional=check_flag("conditional", conditional),
        exponentiate=check_flag("exponentiate", exponentiate),
    )


def _described(draws: np.ndarray, levels: np.ndarray, exponentiate: bool) -> np.ndarray:
    if not len(draws):
        return np.full((draws.shape[1], len(_COLUMNS)), np.nan)
    limits = np.quantile(draws, levels, axis=0).T
    if not exponentiate:
        return np.c_[draws.mean(axis=0), draws.std(axis=0), limits]
    largest = draws.max(axis=0)
    scaled = np.exp(draws - largest)
    with np.errstate(over="ignore", divide="ignore"):
        moments = np.log([scaled.mean(axis=0), scaled.std(axis=0)]) + largest
        return np.exp(np.c_[moments.T, limits])
