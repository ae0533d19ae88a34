"""Draws, handed to ArviZ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesglm._version import __version__


def to_arviz(
    values: np.ndarray,
    names: Sequence[str],
    included: np.ndarray | None = None,
    terms: Sequence[str] = (),
) -> Any:
    """`values` and `included` are shaped (chain, draw, ...)."""
    try:
        import arviz
    except ImportError:
        raise ImportError('to_arviz() needs ArviZ: pip install "bayesglm[arviz]"') from None
    import xarray

    as_tree = int(arviz.__version__.split(".")[0]) >= 1
    if as_tree:  # A tree reads a slash as a path.
        names = [name.replace("/", "\N{DIVISION SLASH}") for name in names]
    dims = ("chain", "draw")
    coords = dict(zip(dims, map(np.arange, values.shape), strict=False))
    about = {"inference_library": "bayesglm", "inference_library_version": __version__}
    labels = distinct([*dims, *names])[len(dims) :]
    variables = {label: (dims, values[..., at].copy()) for at, label in enumerate(labels)}
    groups = {"posterior": xarray.Dataset(variables, coords, about)}
    if included is not None:
        models = {"included": ((*dims, "term"), included), "model_size": (dims, included.sum(-1))}
        groups["sample_stats"] = xarray.Dataset(models, coords | {"term": list(terms)}, about)
    return xarray.DataTree.from_dict(groups) if as_tree else arviz.InferenceData(**groups)


def distinct(names: Sequence[str]) -> list[str]:
    """A column called `sigma` or `Intercept` must not share its name with that parameter."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "_"
        seen[name] = None
    return list(seen)
