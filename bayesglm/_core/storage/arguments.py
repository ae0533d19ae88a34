"""Other libraries' objects that a call may have been given, in forms that can be stored."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from bayesglm._core.formula.sources import has_rows
from bayesglm._core.storage.values import UnstorableError, ValueForm


def _family(name: str, link: str, alpha: float | None) -> Any:
    from statsmodels.genmod import families

    kinds = {own.__name__: own for own in families.Family.__subclasses__()}
    names = ("Identity", "Log", "Logit", "Probit", "CLogLog")
    links = {own.lower(): getattr(families.links, own) for own in names}
    return kinds[name](links[link](), **{} if alpha is None else {"alpha": alpha})


def _family_parts(family: Any) -> list[Any]:
    return [
        type(family).__name__,
        type(family.link).__name__.lower(),
        getattr(family, "alpha", None),
    ]


# It has no types, since to name them would load statsmodels.
FAMILY = ValueForm("statsmodels family", (), _family_parts, _family)


def is_family(value: Any) -> bool:
    return type(value).__module__.startswith("statsmodels.genmod.families")


def equivalent(value: Any) -> Any:
    """A standard container that means the same as an argument."""
    if hasattr(type(value), "adj"):  # A networkx graph.
        return value.adj
    if isinstance(value, Mapping):
        return dict(value)
    if has_rows(value) and not isinstance(value, list | tuple):
        return np.asarray(value)
    if isinstance(value, Iterable) and not isinstance(value, str):
        return tuple(value) if isinstance(value, tuple) else list(value)
    raise UnstorableError(value)
