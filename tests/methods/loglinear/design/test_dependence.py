"""The neighbours and distances that `levels` takes."""

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from bayesglm import DataError, DataWarning, loglin, priors
from core.contingency.examples import TINY, short, six_cells


@pytest.fixture
def cells():
    return six_cells()


def frame(values, labels="pqr"):
    return pd.DataFrame(values, list(labels), list(labels))


LINE = [[0, 1, 0], [1, 0, 1], [0, 1, 0]]


@short
def test_adjacency_in_any_form(cells):
    forms = [
        frame(LINE),
        frame(LINE).astype(bool).loc[["q", "r", "p"], ["r", "p", "q"]],
        frame(LINE).to_dict(),
        {"r": "q", "q": {"p"}, "p": None},
        nx.to_dict_of_dicts(nx.path_graph("pqr")),
        nx.Graph([("r", "q", {"weight": 5}), ("p", "q")]),
    ]
    fits = [loglin("count ~ A*B", cells, levels={"A": priors.car(f)}, **TINY) for f in forms]
    for fit in fits[1:]:
        pd.testing.assert_frame_equal(fit.draws, fits[0].draws)
    with pytest.warns(DataWarning, match="'s', which the data lack"):
        loglin("count ~ A*B", cells, levels={"A": priors.car(nx.path_graph("pqrs"))}, **TINY)


@pytest.mark.parametrize(
    ("prior", "message"),
    [
        (priors.car(np.array(LINE)), "matched to the levels by label"),
        (priors.car(frame(LINE, "pqs")), "lacks the level 'r'"),
        (priors.car({"p": ["q"]}), "lacks the level 'r'"),
        (priors.car(frame(np.triu(LINE))), "not symmetric between 'p' and 'q'"),
        (priors.car(frame(np.ones((3, 3)))), "not zero between 'p' and 'p'"),
        (priors.car({"p": [], "q": [], "r": []}), "zero for every pair"),
        (priors.distance(-frame(LINE)), "negative"),
        (priors.distance(frame(LINE).replace(1, np.nan)), "blank"),
        (priors.distance(frame(LINE)), "same place"),
        (priors.distance(frame(1 - np.eye(3)), upper=1e4), "Lower `upper`"),
    ],
)
def test_bad_dependence(cells, prior, message):
    with pytest.raises(DataError, match=message):
        loglin("count ~ A*B", cells, levels={"A": prior})


@short
def test_distances_have_no_units(cells):
    apart = frame([[0, 1, 3], [1, 0, 2], [3, 2, 0]])
    a, b = (
        loglin("count ~ A*B", cells, levels={"A": priors.distance(apart * k)}, **TINY)
        for k in (1, 1000)
    )
    np.testing.assert_allclose(1000 * a.draws["tau[A]"], b.draws["tau[A]"])
    assert "tau uniform from 0 to 3" in " ".join(str(a.summary()).split())
