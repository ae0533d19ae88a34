"""Families and links, as predictions and checks need them. Likelihoods are in the kernels."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from bayesglm._errors import DataError, check_choice, check_number, listing

_LINKS = {
    "gaussian": ("identity",),
    "binomial": ("logit", "probit", "cloglog"),
    "poisson": ("log",),
    "negative_binomial": ("log",),
    "gamma": ("log",),
}


@dataclass(frozen=True)
class Family:
    """`alpha` is the negative binomial's, where the user has fixed it.

    Responses are on the scale of the mean, so a binomial's is a proportion and its weight the
    number of trials. `dispersion` is σ² for the Gaussian, φ for the gamma, and α.
    """

    name: str
    link: str
    alpha: float | None = None

    @classmethod
    def read(cls, family: Any, link: Any, links: Mapping[str, Sequence[str]] = _LINKS) -> "Family":
        """`links` has the families on offer, each with its links and the default first."""
        alpha = None
        if not isinstance(family, str):
            family, own_link, alpha = _from_statsmodels(family, links)
            if link is not None and _link_name(link) != own_link:
                raise DataError(f"link={link!r} contradicts the family object's link, {own_link}.")
            link = own_link
        family = family.lower()
        check_choice("family", family, links)
        link = links[family][0] if link is None else _link_name(link)
        if link not in links[family]:
            raise DataError(
                f"The {family} family takes the link {listing(links[family])}, not {link!r}. "
                f"Pass family={family!r}, or give the family object that link."
            )
        return cls(family, link, alpha)

    @property
    def kernel(self) -> str:
        return self.link if self.name == "binomial" else self.name

    @property
    def has_scale(self) -> bool:
        """Whether a free φ multiplies the variance, so that a fit needs residual freedom."""
        return self.name in ("gaussian", "gamma")

    @property
    def dispersion_name(self) -> str | None:
        """What a free dispersion is called in `draws`."""
        names = {"gaussian": "sigma", "gamma": "dispersion", "negative_binomial": "alpha"}
        return names.get(self.name) if self.alpha is None else None

    def mean(self, eta: np.ndarray) -> np.ndarray:
        if self.link == "identity":
            return eta
        if self.link == "probit":
            return special.ndtr(eta)
        if self.link == "logit":
            return 1 / (1 + np.exp(np.minimum(-eta, 700)))
        rate = np.exp(np.minimum(eta, 700))
        return rate if self.link == "log" else -np.expm1(-rate)

    def inside(self, mean: np.ndarray) -> np.ndarray:
        """Means kept off the boundary, where a variance or a deviance would divide by zero."""
        if self.link == "identity":
            return mean
        return mean.clip(1e-100, 1e100 if self.link == "log" else 1 - 1e-15)

    def linear(self, mean: float) -> float:
        if self.link == "cloglog":
            return np.log(-np.log1p(-mean))
        inverse = {
            "identity": float,
            "log": np.log,
            "logit": special.logit,
            "probit": special.ndtri,
        }
        return inverse[self.link](mean)

    def working_weights(self, eta: np.ndarray, dispersion: float) -> np.ndarray:
        """(dμ/dη)² over the variance function."""
        if self.has_scale:
            return np.ones_like(eta)
        if self.link == "probit":
            return np.exp(-(eta**2) - special.log_ndtr(eta) - special.log_ndtr(-eta)) / (2 * np.pi)
        if self.link == "cloglog":
            rate = np.exp(eta.clip(-700, 6))
            return rate / special.exprel(rate)
        if self.link == "logit":
            return self.mean(eta) * self.mean(-eta)
        mean = self.mean(eta)
        return mean if self.name == "poisson" else mean / (1 + dispersion * mean)

    def variance(self, mean: np.ndarray, dispersion: Any) -> np.ndarray:
        """At a weight of one."""
        if self.name == "binomial":
            return mean * (1 - mean)
        if self.name == "poisson":
            return mean
        if self.name == "negative_binomial":
            return mean * (1 + dispersion * mean)
        return dispersion * (mean**2 if self.name == "gamma" else np.ones_like(mean))

    def deviance(self, y: np.ndarray, mean: np.ndarray, dispersion: Any) -> np.ndarray:
        """Each row's scaled deviance, at a weight of one."""
        if self.name == "gaussian":
            return (y - mean) ** 2 / dispersion
        if self.name == "gamma":
            return 2 * (y / mean - 1 - np.log(np.maximum(y / mean, 1e-300))) / dispersion
        half = special.kl_div(y, mean)
        if self.name == "binomial":
            half += special.kl_div(1 - y, 1 - mean)
        elif self.name == "negative_binomial":
            size = 1 / dispersion
            change = np.maximum((y - mean) / (mean + size), 1e-16 - 1)
            half = special.rel_entr(y, mean) - (y + size) * np.log1p(change)
        return 2 * half

    def simulate(
        self, rng: np.random.Generator, mean: np.ndarray, weight: Any, dispersion: Any
    ) -> np.ndarray:
        if self.name == "gaussian":
            return rng.normal(mean, np.sqrt(dispersion / weight))
        if self.name == "binomial":
            trials = np.maximum(np.rint(weight), 1).astype(np.int64)
            return rng.binomial(trials, mean) / trials
        if self.name != "poisson":
            shape = weight / dispersion
            mean = rng.gamma(shape, mean / shape)
        if self.name == "gamma":
            return mean
        return rng.poisson(np.minimum(mean * weight, 1e18)) / weight


def _link_name(link: Any) -> str:
    return (link if isinstance(link, str) else type(link).__name__).lower()


def _from_statsmodels(family: Any, names: Iterable[str]) -> tuple[str, str, float | None]:
    from statsmodels.genmod import families

    known = {
        families.Gaussian: "gaussian",
        families.Binomial: "binomial",
        families.Poisson: "poisson",
        families.NegativeBinomial: "negative_binomial",
        families.Gamma: "gamma",
    }
    if type(family) not in known:
        raise DataError(
            f"family must be one of {listing(names)}, or a statsmodels family object for one of "
            f"them, such as Poisson(); not {family!r}."
        )
    name = known[type(family)]
    alpha = check_number("alpha", family.alpha) if name == "negative_binomial" else None
    return name, _link_name(family.link), alpha
