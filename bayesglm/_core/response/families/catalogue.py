"""The families on offer, and the `family` and `link` arguments that choose among them."""

from collections.abc import Mapping
from typing import Any

from bayesglm._core.formula.parts import names_dispersion
from bayesglm._core.response.families.accelerated import Loglogistic, Lognormal, Weibull
from bayesglm._core.response.families.beta_binomial import BetaBinomial
from bayesglm._core.response.families.binomial import Binomial
from bayesglm._core.response.families.cox import Cox
from bayesglm._core.response.families.family import Family
from bayesglm._core.response.families.gamma import Gamma
from bayesglm._core.response.families.gaussian import Gaussian
from bayesglm._core.response.families.heteroscedastic import Heteroscedastic
from bayesglm._core.response.families.hurdle import HurdleNegativeBinomial, HurdlePoisson
from bayesglm._core.response.families.multinomial import Multinomial
from bayesglm._core.response.families.negative_binomial import NegativeBinomial
from bayesglm._core.response.families.ordinal import Ordinal
from bayesglm._core.response.families.poisson import Poisson
from bayesglm._core.response.families.student_t import StudentT
from bayesglm._core.response.families.zero_inflated import (
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
)
from bayesglm._errors import DataError, check_choice, check_number, listing

FAMILIES: list[type[Family]] = [Gaussian, Binomial, Poisson, NegativeBinomial, Gamma, Ordinal]
FAMILIES += [Multinomial, BetaBinomial, StudentT]
FAMILIES += [Cox, Weibull, Lognormal, Loglogistic]
FAMILIES += [
    ZeroInflatedPoisson,
    ZeroInflatedNegativeBinomial,
    HurdlePoisson,
    HurdleNegativeBinomial,
]
# What a family becomes if its dispersion has terms.
_WITH_DISPERSION: dict[type[Family], type[Family]] = {Gaussian: Heteroscedastic}


def read_family(family: Any, link: Any, *, among: type = Family, mixed: bool = False) -> Any:
    """One of the subclasses of `among`, with a link that `glmer` can use if it is `mixed`."""
    offered = {
        own.name: own
        for own in FAMILIES
        if issubclass(own, among) and (own.mixed_links or not mixed)
    }
    fixed: dict[str, float] = {}
    if not isinstance(family, str):
        family, own_link, fixed = _from_statsmodels(family, list(offered))
        if link is not None and _link_name(link) != own_link:
            raise DataError(f"link={link!r} contradicts the family object's link, {own_link}.")
        link = own_link
    check_choice("family", family := family.lower(), offered)
    chosen = offered[family]
    links = {own.name: own for own in (chosen.mixed_links if mixed else chosen.links)}
    link = next(iter(links)) if link is None else _link_name(link)
    if link not in links:
        raise DataError(
            f"The {family} family takes the link {listing(links)}, not {link!r}. "
            f"Pass family={family!r}, or give the family object that link."
        )
    return chosen(link=links[link], **fixed)


def for_dispersion(family: Family, formula: Any, dispersion: Any, scope: Mapping[str, Any]) -> Any:
    """The family itself, unless the argument or the formula gives its dispersion terms."""
    if dispersion is None and not names_dispersion(formula, scope):
        return family
    if type(family) not in _WITH_DISPERSION:
        offered = listing(own.name for own in _WITH_DISPERSION)
        raise DataError(
            f"The dispersion can have terms for the family {offered}, not {family.name!r}."
        )
    return _WITH_DISPERSION[type(family)](link=family.link)


def _link_name(link: Any) -> str:
    return (link if isinstance(link, str) else type(link).__name__).lower()


def _from_statsmodels(family: Any, offered: list[str]) -> tuple[str, str, dict[str, float]]:
    """Its name, its link and any fixed α. Our classes are named as those of statsmodels are."""
    from statsmodels.genmod import families

    known = {getattr(families, own.__name__, None): own.name for own in FAMILIES}
    if type(family) not in known:
        raise DataError(
            f"family must be one of {listing(offered)}, or a statsmodels family object for one of "
            f"them, such as Poisson(); not {family!r}."
        )
    fixed = {"alpha": check_number("alpha", family.alpha)} if hasattr(family, "alpha") else {}
    return known[type(family)], _link_name(family.link), fixed
