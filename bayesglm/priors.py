"""Priors on coefficients (`prior=`), on models (`model_prior=`), on levels (`levels=`) and on
random effects (`re_prior=`).

The g-priors are flat on the intercept, with β | g ~ N(0, g·φ·(X'W₀X)⁻¹) on each model's own
centred columns X. φ is the dispersion and W₀ holds the working weights of the intercept-only fit.
In `loglin`, W₀ = I, and X and n cover the table's cells.
Results under them do not depend on units or on the coding of factors.

Examples
--------
>>> from bayesglm import priors
>>> priors.hyper_g()
hyper_g(a=3)
"""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as _np
import pandas as _pd

from bayesglm._errors import DataError as _DataError
from bayesglm._errors import check_number as _check_number
from bayesglm._prior_forms import CoefficientPrior as _CoefficientPrior
from bayesglm._prior_forms import GPrior as _GPrior
from bayesglm._prior_forms import PriorForm as _PriorForm

__all__ = [
    "bernoulli",
    "beta_binomial",
    "car",
    "dirichlet",
    "distance",
    "g_wishart",
    "half_cauchy",
    "hyper_g",
    "inverse_gamma_g",
    "normal",
    "parent_area",
    "partial_correlation",
    "raftery",
    "separate_scales",
    "student_t",
    "uniform",
    "unit_information",
    "zellner_siow",
]


def _check_by_term(
    prior: object, field: str, above: float = 0, below: float = float("inf")
) -> None:
    """Check a number or a mapping of them, and keep a copy that the caller cannot change."""
    value, name = getattr(prior, field), f"{type(prior).__name__}: {field}"
    if hasattr(value, "items"):
        value = {k: _check_number(f"{name}[{k!r}]", v, above, below) for k, v in value.items()}
        object.__setattr__(prior, field, value)
    else:
        _check_number(name, value, above, below)


@dataclass(frozen=True)
class unit_information(_CoefficientPrior):
    """The g-prior with g = k·n, which is worth 1/k observations.

    It is the first choice of `glm`, `glmer` and `mi.select`, and gives way to `zellner_siow` where
    the effects are too large for it.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, prior=priors.unit_information(k=4))
    >>> print(fit.inclusion["Prob"].round(2))
    0.12
    """

    k: float = 1

    def __post_init__(self) -> None:
        _check_number("unit_information: k", self.k)

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(g=_GPrior("fixed", rate=self.k * n), conjugate=True)


@dataclass(frozen=True)
class zellner_siow(_CoefficientPrior):
    """The g-prior with g ~ IG(1/2, n/2), which makes the coefficients multivariate Cauchy.

    Its heavy tails admit effects of any size, so the default gives way to it.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, prior=priors.zellner_siow())
    >>> print(fit.inclusion["Prob"].round(2))
    0.19
    """

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(g=_GPrior("inverse_gamma", 0.5, n / 2), conjugate=True)


@dataclass(frozen=True)
class hyper_g(_CoefficientPrior):
    """The g-prior with p(g) ∝ (1 + g)^(−a/2), for a > 2.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, prior=priors.hyper_g())
    >>> print(fit.inclusion["Prob"].round(2))
    0.25
    """

    a: float = 3

    def __post_init__(self) -> None:
        _check_number("hyper_g: a", self.a, above=2)

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(g=_GPrior("hyper", self.a), conjugate=True)


@dataclass(frozen=True)
class inverse_gamma_g(_CoefficientPrior):
    """The g-prior with g ~ IG(a/2, b·n/2). The first choice of `loglin`.

    With small `a` and `b`, most of the prior's mass is on enormous g. That favours the model
    with no terms over all others.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, prior=priors.inverse_gamma_g(1, 1))
    >>> print(fit.inclusion["Prob"].round(2))
    0.19
    """

    a: float = 0.001
    b: float = 0.001

    def __post_init__(self) -> None:
        _check_number("inverse_gamma_g: a", self.a)
        _check_number("inverse_gamma_g: b", self.b)

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(g=_GPrior("inverse_gamma", self.a / 2, self.b * n / 2), conjugate=True)


@dataclass(frozen=True)
class separate_scales(_CoefficientPrior):
    """For `loglin`: a wide prior on the main effects, and a learnt scale for the interactions.

    The default gives way to it where one shared scale would shrink a clear effect or a total.

    Parameters
    ----------
    main_sd : float
        Before they are centred, the main effects of a factor's levels are independent and normal,
        with this standard deviation. A factor named in `levels` takes the interactions' scale.
    interaction_scale : float
        The interactions' orthogonal contrasts of mean square 1 are multivariate Cauchy, with this
        scale. That is the g-prior with g ~ IG(1/2, interaction_scale²·n/2). For two factors of two
        levels, the default is a scale of 2 for their log odds ratio.

    Examples
    --------
    >>> from bayesglm import datasets, loglin, priors
    >>> lists, prior = datasets.load("spina_bifida"), priors.separate_scales()
    >>> fit = loglin("count ~ (S1 + S2 + S3 + eth)^2", lists, prior=prior, seed=1)
    >>> round(fit.total().median, -2)
    700.0
    """

    main_sd: float = 5
    interaction_scale: float = 0.5

    def __post_init__(self) -> None:
        _check_number("separate_scales: main_sd", self.main_sd, 1e-6, 1e4)
        _check_number("separate_scales: interaction_scale", self.interaction_scale, 1e-6, 1e4)

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(
            g=_GPrior("inverse_gamma", 0.5, self.interaction_scale**2 * n / 2), conjugate=True
        )


@dataclass(frozen=True, repr=False)
class normal(_CoefficientPrior):
    """A flat intercept, and independent N(mean, sd²) on each other reported coefficient.

    In `glm`, results depend on the columns' units and on the coding of factors. In `loglin` it
    applies to orthogonal contrasts of mean square 1 (±1 for two levels), whatever the coding;
    but `mean` is that of the reported coefficients, in the largest model.

    Parameters
    ----------
    sd : float or dict
        One standard deviation, or one by term with ``"default"`` for the rest. Except in
        `loglin`, the dict may also name coefficients.
    mean : float or dict
        One mean, or one by term or by coefficient's name. The rest get ``"default"``, or else 0.
        It applies where the term is in the model. Elsewhere its coefficients are exactly 0.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> prior = priors.normal({"lwt": 0.02, "default": 2.5})
    >>> births = datasets.load("birthweight")
    >>> fit = glm("low ~ lwt + ptd", births, family="binomial", prior=prior, seed=1)
    >>> fit.median_model
    'low ~ lwt + ptd'
    >>> priors.normal(0.5, mean={"ptd": 1})
    normal(sd=0.5, mean={'ptd': 1.0})
    """

    sd: float | Mapping[str, float]
    mean: float | Mapping[str, float] = 0

    def __post_init__(self) -> None:
        _check_by_term(self, "sd")
        _check_by_term(self, "mean", -1e100, 1e100)

    def __repr__(self) -> str:
        return f"normal(sd={self.sd!r}{f', mean={self.mean!r}' if self.mean else ''})"

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(
            g=_GPrior("fixed", rate=1),
            conjugate=False,
            independent=True,
            sd=self.sd,
            mean=self.mean,
        )


@dataclass(frozen=True)
class raftery(_CoefficientPrior):
    """The conjugate prior of Raftery, Madigan and Hoeting (1997), for the Gaussian family.

    On standardised columns, β | σ² ~ N(0, phi²σ²I), and nu·lam/σ² is χ² on `nu` degrees of
    freedom. The response is standardised too, or with ``scale_response=False`` only centred.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, prior=priors.raftery())
    >>> print(fit.inclusion["Prob"].round(2))
    0.1
    """

    nu: float = 2.58
    lam: float = 0.28
    phi: float = 2.85
    scale_response: bool = True

    def __post_init__(self) -> None:
        for field in ("nu", "lam", "phi"):
            _check_number(f"raftery: {field}", getattr(self, field))

    def _form(self, n: float) -> _PriorForm:
        return _PriorForm(
            g=_GPrior("fixed", rate=(n - 1) * self.phi**2),
            conjugate=True,
            independent=True,
            df=self.nu,
            squares=self.nu * self.lam,
            relative=self.scale_response,
        )


@dataclass(frozen=True)
class half_cauchy:
    """The prior of random effects in `glmer`.

    Parameters
    ----------
    scale : float
        The prior median of an effect's standard deviation, which is half-Cauchy. It is per
        standard deviation of the effect's covariate, and for a Gaussian response in residual ones.
    correlation_sd : float
        Effects that share a bracket have the correlations of ΓΓ', where Γ is lower triangular with
        ones on its diagonal (Kinney 2007, equation 4.1). Its other entries are normal about zero,
        with this standard deviation. A larger one expects stronger correlations.

    Examples
    --------
    >>> from bayesglm import datasets, glmer, priors
    >>> sleep, prior = datasets.load("sleep"), priors.half_cauchy(0.5)
    >>> fit = glmer("Reaction ~ Days + (1 | Subject)", sleep, re_prior=prior, seed=1)
    >>> print(fit.inclusion["1 | Subject"].round(2))
    1.0
    """

    scale: float = 1
    correlation_sd: float = 0.7

    def __post_init__(self) -> None:
        _check_number("half_cauchy: scale", self.scale, 1e-6, 1e4)
        _check_number("half_cauchy: correlation_sd", self.correlation_sd, 1e-6, 1e4)


@dataclass(frozen=True, eq=False, repr=False)
class dirichlet:
    """A Dirichlet on the cell probabilities of a saturated table, for `crosstab` and `loglin`.

    Parameters
    ----------
    alpha : float, DataFrame, Series, dict, array or "auto"
        The prior's count in every cell, or in each. A Series is indexed by the factors, and a dict
        by tuples of their levels. A frame is a two-way table, or has a column for each factor and
        one of counts. An array has an axis for each factor, in the order of its levels.
        In `crosstab`, whose default is 0.5, ``"auto"`` estimates one count from the table.

    Examples
    --------
    >>> from bayesglm import crosstab, datasets, priors
    >>> berkeley = datasets.load("berkeley")
    >>> table = crosstab("count ~ gender + admit", berkeley, prior=priors.dirichlet(1))
    >>> print(round(table.b2))
    91
    >>> earlier = priors.dirichlet([[8, 2], [2, 8]])
    >>> crosstab([[3, 1], [0, 1]], prior=earlier).predict().to_numpy().tolist()
    [[0.44, 0.12], [0.08, 0.36]]
    """

    alpha: Any

    def __post_init__(self) -> None:
        alpha = _pd.Series(self.alpha) if isinstance(self.alpha, Mapping) else self.alpha
        if hasattr(alpha, "columns") and not isinstance(alpha, _pd.DataFrame):
            alpha = _pd.DataFrame({name: list(alpha[name]) for name in alpha.columns})
        if isinstance(alpha, _pd.DataFrame | _pd.Series):
            object.__setattr__(self, "alpha", alpha.copy())
        elif isinstance(alpha, list | tuple | _np.ndarray):
            object.__setattr__(self, "alpha", _counts(alpha))
        elif not (isinstance(alpha, str) and alpha == "auto"):
            _check_number("dirichlet: alpha", alpha)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, dirichlet):
            return NotImplemented
        if any(hasattr(own.alpha, "equals") for own in (self, other)):
            return type(self.alpha) is type(other.alpha) and self.alpha.equals(other.alpha)
        return _np.array_equal(self.alpha, other.alpha)

    def __hash__(self) -> int:
        return hash(self.alpha if _np.isscalar(self.alpha) else self.alpha.shape)

    def __repr__(self) -> str:
        return (
            f"dirichlet(alpha={self.alpha!r})" if _np.isscalar(self.alpha) else "dirichlet(by cell)"
        )


def _counts(alpha: Any) -> _np.ndarray:
    try:
        values = _np.array(alpha, float)
    except (TypeError, ValueError):
        values = _np.array(-1)
    if not values.ndim or (values < 0).any() or _np.isinf(values).any():
        raise _DataError("dirichlet: alpha must hold positive numbers, in rows of equal lengths.")
    return values


@dataclass(frozen=True, eq=False, repr=False)
class parent_area:
    """For `disclosure`: the table's margins resemble those of a larger area (Gill 2007, 5.10).

    Given its total, which is flat, the table is multinomial. Its cell probabilities have a uniform
    prior, updated by `strength` imaginary people. Those are shared equally among the larger area's
    margins, and within each in that area's proportions.

    Parameters
    ----------
    published : DataFrame
        The larger area's figures, with the same columns and labels as the table's own.
    strength : float
        Gill advises no more than the number of people in the table.

    Examples
    --------
    >>> import pandas as pd
    >>> from bayesglm import disclosure, priors
    >>> ward = pd.DataFrame({"sex": ["f", "m", "Total"], "n": [5, 0, 5]})
    >>> prior = priors.parent_area(ward.assign(n=[900, 100, 1000]), strength=5)
    >>> risk = disclosure("n ~ sex", ward, prior=prior, seed=1)
    >>> print(risk.cells.p0["m"].round(1))
    0.5
    """

    published: Any
    strength: float = 10

    def __post_init__(self) -> None:
        if self.strength != 0:
            _check_number("parent_area: strength", self.strength, below=1e9)

    def __repr__(self) -> str:
        return f"parent_area(published, strength={self.strength:g})"


@dataclass(frozen=True)
class partial_correlation:
    """The prior of O'Donnell (2004, sections 2.3 and 3.3). The default of `ggm`.

    On standardised data, each variable's partial precision is Gamma(0.001, 0.001). The edges'
    partial correlations ρ have a density proportional to ∏(1 − ρ²)^(a − 1), wherever they are
    possible together. So a = 1 is uniform, and a larger `a` expects weaker edges. Values other than
    1 serve up to six variables.

    Examples
    --------
    >>> from bayesglm import datasets, ggm, priors
    >>> fit = ggm("~ .^2", datasets.load("marks"), prior=priors.partial_correlation(), seed=1)
    >>> print(fit.inclusion["analysis:statistics"].round(1))
    0.8
    """

    a: float = 1

    def __post_init__(self) -> None:
        _check_number("partial_correlation: a", self.a)


@dataclass(frozen=True)
class g_wishart:
    """The conjugate prior of `ggm`, for df ≥ 2.

    On standardised data, the precision K has a density proportional to
    |K|^((df − 2)/2) exp(−tr(K)/2), among the matrices with the graph's zeros.

    Examples
    --------
    >>> from bayesglm import datasets, ggm, priors
    >>> fit = ggm("~ .^2", datasets.load("marks"), prior=priors.g_wishart(3), seed=1)
    >>> print(fit.inclusion["analysis:statistics"].round(1))
    0.7
    """

    df: float = 3

    def __post_init__(self) -> None:
        if _check_number("g_wishart: df", self.df) < 2:
            raise _DataError(f"g_wishart: df must be at least 2, not {self.df!r}.")


@dataclass(frozen=True)
class student_t:
    """Independent multivariate t priors on the interactions of `cgm`, whose default it is.

    The continuous variables are centred, and measured in their standard deviations given all other
    variables. Discrete and linear interactions have this `scale`, and quadratic ones half of it. A
    larger scale asks for more evidence before it admits an edge.

    Examples
    --------
    >>> from bayesglm import cgm, datasets, priors
    >>> prior, formula = priors.student_t(scale=2), "~ species*sepal_width"
    >>> fit = cgm(formula, datasets.load("iris"), prior=prior, seed=1)
    >>> print(fit.inclusion.iloc[0].round(2))
    1.0
    """

    scale: float = 1
    df: float = 3

    def __post_init__(self) -> None:
        _check_number("student_t: scale", self.scale)
        _check_number("student_t: df", self.df)


@dataclass(frozen=True, eq=False, repr=False)
class car:
    """Neighbouring levels of a factor have like effects: a conditional autoregression.

    The levels' effects have precision proportional to I − τG, where G is the adjacency matrix.
    τ is uniform over the range in which that is positive definite.

    Parameters
    ----------
    adjacency : DataFrame, dict or networkx graph
        A symmetric frame of 0 and 1 with the levels as its index and columns, or each level's
        neighbours, or a graph whose nodes are the levels.

    Examples
    --------
    >>> from bayesglm import datasets, loglin, priors
    >>> neighbours = {"low": ["average"], "average": ["high"]}
    >>> levels = {"obe": priors.car(neighbours)}
    >>> data = datasets.load("hypertension")
    >>> fit = loglin("count ~ obe*hyp", data, levels=levels, draws=1000, seed=1)
    >>> "tau[obe]" in fit.draws
    True
    """

    adjacency: Any

    def __repr__(self) -> str:
        return "car(adjacency)"


@dataclass(frozen=True, eq=False, repr=False)
class distance:
    """Levels of a factor at distance d have effects with correlation exp(−d²/2τ²).

    τ has the distances' units, and is uniform between 0 and `upper`.

    Parameters
    ----------
    distances : DataFrame or dict of dicts
        Symmetric, with the levels as its index and columns.
    upper : float, optional
        By default the largest distance, or the τ at which the correlation matrix becomes nearly
        singular (an eigenvalue of 0.0001) if that is less.

    Examples
    --------
    >>> from bayesglm import datasets, loglin, priors
    >>> place = {"low": 0, "average": 1, "high": 3}
    >>> apart = {a: {b: abs(place[a] - place[b]) for b in place} for a in place}
    >>> levels = {"obe": priors.distance(apart)}
    >>> data = datasets.load("hypertension")
    >>> fit = loglin("count ~ obe*hyp", data, levels=levels, draws=1000, seed=1)
    >>> "tau[obe]" in fit.draws
    True
    """

    distances: Any
    upper: float | None = None

    def __post_init__(self) -> None:
        if self.upper is not None:
            _check_number("distance: upper", self.upper)

    def __repr__(self) -> str:
        return "distance(distances)"


@dataclass(frozen=True)
class uniform:
    """Every allowed model is equally likely. The first choice of `model_prior`.

    The default gives way to ``beta_binomial(1, 1)`` with over 100 selectable terms, or in a
    regression with more columns than rows.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, model_prior=priors.uniform())
    >>> print(fit.inclusion["Prob"].round(2))
    0.2
    """


@dataclass(frozen=True)
class bernoulli:
    """Each selectable term is in with probability `p`, renormalised over the allowed models.

    Parameters
    ----------
    p : float or dict
        One probability, or one by term. Other terms get the ``"default"`` entry, or else 0.5.
        To force a term in, use `keep`.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, model_prior=priors.bernoulli({"Prob": 0.9}))
    >>> print(fit.inclusion["Prob"].round(2))
    0.7
    """

    p: float | Mapping[str, float]

    def __post_init__(self) -> None:
        _check_by_term(self, "p", below=1)


@dataclass(frozen=True)
class _SizeMoments:
    """A beta-binomial whose a and b are found once the number of terms is known."""

    mean: float
    var: float

    def __repr__(self) -> str:
        return f"beta_binomial.from_moments(mean={self.mean:g}, var={self.var:g})"


@dataclass(frozen=True)
class beta_binomial:
    """Terms share an inclusion probability that is Beta(a, b), renormalised over allowed models.

    ``beta_binomial(1, 1)`` makes every size of model equally likely, which guards against
    finding terms by chance among many.

    Examples
    --------
    >>> from bayesglm import datasets, glm, priors
    >>> crime = datasets.load("crime")
    >>> fit = glm("y ~ Po1 + Prob", crime, model_prior=priors.beta_binomial(1, 4))
    >>> print(fit.inclusion["Prob"].round(2))
    0.11
    """

    a: float
    b: float

    def __post_init__(self) -> None:
        _check_number("beta_binomial: a", self.a)
        _check_number("beta_binomial: b", self.b)

    @staticmethod
    def from_moments(mean: float, var: float) -> _SizeMoments:
        """The beta-binomial whose number of selectable terms has this mean and variance."""
        name = "beta_binomial.from_moments"
        return _SizeMoments(
            _check_number(f"{name}: mean", mean), _check_number(f"{name}: var", var)
        )
