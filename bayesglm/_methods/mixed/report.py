"""What a mixed model's summary says of its random effects."""

import numpy as np

from bayesglm._core.results.report import limit_labels, summary_cells
from bayesglm._core.results.summary import Table
from bayesglm._core.space.space import ModelSpace
from bayesglm._methods.mixed.parameters import NO_TERM, Parameter

_FEWEST_DRAWS = 100
_MOST_CORRELATIONS = 45


def random_table(
    parameters: list[Parameter], inclusion: np.ndarray, space: ModelSpace, alpha: float
) -> Table:
    rows, selected, correlations = [], bool(space.free), 0
    for name, draws, owner in parameters:
        share = "" if owner == NO_TERM else f"{inclusion[owner]:.3f}"
        if name.startswith("cor("):
            share, draws = f"{np.mean(draws != 0):.3f}", draws[draws != 0]
            correlations += 1
            if correlations > _MOST_CORRELATIONS or (selected and draws.size < _FEWEST_DRAWS):
                continue
        if name != "g":  # Its mean is often infinite.
            rows.append([name, *[share] * selected, *summary_cells(draws, alpha)])
    footnote = "An sd counts as 0 where its effect is out." * (selected and len(rows) > 1)
    footnote += " A correlation is over the models with both effects." * (
        selected and correlations > 0
    )
    if correlations > _MOST_CORRELATIONS:
        footnote += " The other correlations are in draws."
    header = ["", *["P(in)"] * selected, "mean", "sd", *limit_labels(alpha)]
    return Table(
        "Random effects" + ", averaged over models" * selected, header, rows, footnote.strip()
    )
