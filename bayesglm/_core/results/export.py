"""Draws, handed to ArviZ."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayesglm._core.results.comparing.observations import PointwiseLikelihood
from bayesglm._version import __version__

# Beyond about so many values, the draws are thinned. ArviZ makes several copies of them.
_LOG_LIKELIHOODS = 3 * 10**7


def to_arviz(
    values: np.ndarray,
    names: Sequence[str],
    included: np.ndarray | None = None,
    terms: Sequence[str] = (),
    observations: PointwiseLikelihood | None = None,
) -> Any:
    """`values` and `included` are shaped (chain, draw, ...).

    With `observations`, only the draws that have a log-likelihood are kept.
    """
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
    if observations:
        observations = _affordable(observations)
        kept = slice(None, None, observations.grid.stride)
        coords["draw"], values = coords["draw"][kept], values[:, kept]
        included = None if included is None else included[:, kept]
    about = {"inference_library": "bayesglm", "inference_library_version": __version__}
    labels = distinct([*dims, *names])[len(dims) :]
    variables = {label: (dims, values[..., at].copy()) for at, label in enumerate(labels)}
    groups = {"posterior": xarray.Dataset(variables, coords, about)}
    if included is not None:
        models = {"included": ((*dims, "term"), included), "model_size": (dims, included.sum(-1))}
        groups["sample_stats"] = xarray.Dataset(models, coords | {"term": list(terms)}, about)
    if observations:
        index, table = _by_observation(observations)
        scored = {"y": ((*dims, "observation"), table)}
        groups["log_likelihood"] = xarray.Dataset(scored, coords | {"observation": index}, about)
    return xarray.DataTree.from_dict(groups) if as_tree else arviz.InferenceData(**groups)


def _affordable(observations: PointwiseLikelihood) -> PointwiseLikelihood:
    count = observations.frequency.sum()
    observations = observations.thinned(observations.grid.step_for(_LOG_LIKELIHOODS / count))
    observations.grid.check_memory(
        count, "log-likelihoods", "Use loo(), which needs no such table."
    )
    return observations


def _by_observation(observations: PointwiseLikelihood) -> tuple[np.ndarray, np.ndarray]:
    """Labels, and values shaped (chain, draw, observation). A row is repeated by its frequency."""
    grid, repeats = observations.grid, observations.frequency.astype(int)
    by_case = np.empty((grid.size, observations.cases))
    for cases in observations.blocks():
        by_case[:, cases] = observations.log_likelihood(cases).T
    table = by_case.take(observations.case.repeat(repeats), axis=1)
    # ArviZ finds observations by their labels, which must therefore differ.
    index = observations.index.repeat(repeats)
    labels = index.to_numpy() if index.is_unique and index.nlevels == 1 else np.arange(len(index))
    return labels, table.reshape(grid.chains, grid.draws, -1)


def distinct(names: Sequence[str]) -> list[str]:
    """A column called `sigma` or `Intercept` must not share its name with that parameter."""
    seen: dict[str, None] = {}
    for name in names:
        while name in seen:
            name += "_"
        seen[name] = None
    return list(seen)
