"""Priors on coefficients (`prior=`) and on models (`model_prior=`).

The g-priors are flat on the intercept, with β | g ~ N(0, g·φ·(X'W₀X)⁻¹) on each model's own
centred columns X. φ is the dispersion and W₀ holds the working weights of the intercept-only fit.
Results under them do not depend on units or on the coding of factors.

Examples
--------
>>> from bayesglm import priors
>>> priors.hyper_g()
hyper_g(a=3)
"""

from collections.abc import Mapping
from dataclasses import dataclass

from bayesglm._errors import check_number as _check_number

__all__ = [
    "bernoulli",
    "beta_binomial",
    "hyper_g",
    "inverse_gamma_g",
    "normal",
    "raftery",
    "uniform",
    "unit_information",
    "zellner_siow",
]


def _check_by_term(prior: object, field: str, below: float = float("inf")) -> None:
    """Check a number or a mapping of them, and keep a copy that the caller cannot change."""
    value, name = getattr(prior, field), f"{type(prior).__name__}: {field}"
    if hasattr(value, "items"):
        value = {k: _check_number(f"{name}[{k!r}]", v, below=below) for k, v in value.items()}
        object.__setattr__(prior, field, value)
    else:
        _check_number(name, value, below=below)


@dataclass(frozen=True)
class unit_information:
    """The g-prior with g = k·n, which is worth 1/k observations. The default of `glm`."""

    k: float = 1

    def __post_init__(self) -> None:
        _check_number("unit_information: k", self.k)


@dataclass(frozen=True)
class zellner_siow:
    """The g-prior with g ~ IG(1/2, n/2), which makes the coefficients multivariate Cauchy."""


@dataclass(frozen=True)
class hyper_g:
    """The g-prior with p(g) ∝ (1 + g)^(−a/2), for a > 2."""

    a: float = 3

    def __post_init__(self) -> None:
        _check_number("hyper_g: a", self.a, above=2)


@dataclass(frozen=True)
class inverse_gamma_g:
    """The g-prior with g ~ IG(a/2, b·n/2).

    With small `a` and `b`, most of the prior's mass is on enormous g. That favours the model
    with no terms over all others.
    """

    a: float = 0.001
    b: float = 0.001

    def __post_init__(self) -> None:
        _check_number("inverse_gamma_g: a", self.a)
        _check_number("inverse_gamma_g: b", self.b)


@dataclass(frozen=True)
class normal:
    """A flat intercept, and independent N(0, sd²) on each other reported coefficient.

    Results depend on the columns' units and on the coding of factors.

    Parameters
    ----------
    sd : float or dict
        One standard deviation, or one by term with ``"default"`` for the rest.
    """

    sd: float | Mapping[str, float]

    def __post_init__(self) -> None:
        _check_by_term(self, "sd")


@dataclass(frozen=True)
class raftery:
    """The conjugate prior of Raftery, Madigan and Hoeting (1997), for the Gaussian family.

    On standardised columns, β | σ² ~ N(0, phi²σ²I), and nu·lam/σ² is χ² on `nu` degrees of
    freedom. The response is standardised too, or with ``scale_response=False`` only centred.
    """

    nu: float = 2.58
    lam: float = 0.28
    phi: float = 2.85
    scale_response: bool = True

    def __post_init__(self) -> None:
        for field in ("nu", "lam", "phi"):
            _check_number(f"raftery: {field}", getattr(self, field))


@dataclass(frozen=True)
class uniform:
    """Every allowed model is equally likely. The default `model_prior`."""


@dataclass(frozen=True)
class bernoulli:
    """Each selectable term is in with probability `p`, renormalised over the allowed models.

    Parameters
    ----------
    p : float or dict
        One probability, or one by term. Other terms get the ``"default"`` entry, or else 0.5.
        To force a term in, use `keep`.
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
