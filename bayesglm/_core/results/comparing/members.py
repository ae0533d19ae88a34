"""The member of a model average that says how well it predicts."""

from bayesglm._core.results.average import ModelAverage
from bayesglm._core.results.comparing.cross_validation import leave_one_out
from bayesglm._core.results.comparing.leave_one_out import LeaveOneOut


class ComparableAverage(ModelAverage):
    """An average that has a log-likelihood for each observation."""

    def loo(self) -> LeaveOneOut:
        """Leave-one-out cross-validation, to compare fits of the same response on the same rows.

        Each observation is predicted from the others, by Pareto-smoothed importance sampling.
        Where Pareto's k says that this fails, a warning names the rows, and a regression is fitted
        again without each of them. An observation is one of a row's `freq_weights`, a whole row of
        binomial trials, or in a table one person. `mi.select` scores its first copy, and is
        too low by about `p_loo` if the response was synthesised.

        Returns
        -------
        loo
            With `elpd`, which is higher for a fit that predicts better, its standard error `se`,
            and by row `pointwise` and `pareto_k`. It also has `mcse`, `p_loo` and `summary()`.

        Examples
        --------
        >>> from bayesglm import datasets, glm
        >>> looms = datasets.load("warpbreaks")
        >>> loo = glm("breaks ~ wool*tension", looms, family="negative_binomial", seed=1).loo()
        >>> round(loo.elpd), round(loo.se)
        (-206, 5)
        """
        return leave_one_out(self._log_likelihood(), self._call.whole_formula)
