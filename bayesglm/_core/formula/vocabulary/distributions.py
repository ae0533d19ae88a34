"""R's densities, distribution functions and quantile functions, such as dnorm, pnorm and qnorm."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from bayesglm._core.formula.semantics.values import floats, like


def _beta(shape1: Any, shape2: Any, ncp: Any = 0) -> tuple[Any, ...]:
    if np.any(ncp):
        raise ValueError("there is no non-central beta distribution here")
    return "beta", shape1, shape2


# Each takes R's parameters, and gives scipy's name for the distribution with its own parameters.
_FAMILIES: dict[str, Callable[..., tuple[Any, ...]]] = {
    "norm": lambda mean=0, sd=1: ("norm", mean, sd),
    "logis": lambda location=0, scale=1: ("logistic", location, scale),
    "cauchy": lambda location=0, scale=1: ("cauchy", location, scale),
    "lnorm": lambda meanlog=0, sdlog=1: ("lognorm", sdlog, 0, np.exp(meanlog)),
    "unif": lambda min=0, max=1: ("uniform", min, max - min),
    "exp": lambda rate=1: ("expon", 0, 1 / rate),
    "gamma": lambda shape, rate=1, scale=1: ("gamma", shape, 0, scale / rate),
    "weibull": lambda shape, scale=1: ("weibull_min", shape, 0, scale),
    "beta": _beta,
    "t": lambda df, ncp=None: ("t", df) if ncp is None else ("nct", df, ncp),
    "chisq": lambda df, ncp=0: ("ncx2", df, ncp) if np.any(ncp) else ("chi2", df),
    "f": lambda df1, df2, ncp=0: ("ncf", df1, df2, ncp) if np.any(ncp) else ("f", df1, df2),
    "pois": lambda lambda_: ("poisson", lambda_),
    "binom": lambda size, prob: ("binom", size, prob),
    "geom": lambda prob: ("geom", prob, -1),
    "nbinom": lambda size, prob=None, mu=None: (
        "nbinom",
        size,
        size / (size + mu) if prob is None else prob,
    ),
}


def _density(law: Any, x: Any, log: bool = False) -> Any:
    logarithm = law.logpmf(x) if hasattr(law.dist, "logpmf") else law.logpdf(x)
    return logarithm if log else np.exp(logarithm)


def _probability(law: Any, q: Any, lower_tail: bool = True, log_p: bool = False) -> Any:
    if log_p:
        return law.logcdf(q) if lower_tail else law.logsf(q)
    return law.cdf(q) if lower_tail else law.sf(q)


def _quantile(law: Any, p: Any, lower_tail: bool = True, log_p: bool = False) -> Any:
    p = np.exp(p) if log_p else p
    # scipy puts a discrete distribution's quantile at 0 one below its support.
    return np.maximum(law.ppf(p) if lower_tail else law.isf(p), law.support()[0])


def _joined(kind: Callable[..., Any], family: Callable[..., tuple[Any, ...]]) -> Callable[..., Any]:
    """A function of the value, then the family's parameters, then the options of its kind."""
    _, first, *options = inspect.signature(kind).parameters.values()
    own = inspect.signature(family).parameters
    signature = inspect.Signature([first, *own.values(), *options])

    def function(*args: Any, **keywords: Any) -> Any:
        from scipy import stats

        given = signature.bind(*args, **keywords).arguments
        name, *parameters = family(**{name: floats(given.pop(name)) for name in own.keys() & given})
        value = given.pop(first.name)
        return like(value, kind(getattr(stats, name)(*parameters), floats(value), **given))

    function.__signature__ = signature  # type: ignore[attr-defined]
    return function


NAMES: dict[str, Any] = {
    letter + name: _joined(kind, family)
    for letter, kind in (("d", _density), ("p", _probability), ("q", _quantile))
    for name, family in _FAMILIES.items()
}
