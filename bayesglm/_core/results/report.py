"""What a model average's summary says."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from bayesglm._core.posterior.model_probabilities import Enumerated
from bayesglm._core.results.summary import Summary, Table, number

if TYPE_CHECKING:
    from bayesglm._core.results.average import ModelAverage

_BEST_SHOWN = 5
MOST_TERMS = 60


def summarise(fit: "ModelAverage", alpha: float) -> Summary:
    space, selected = fit._space, bool(fit._space.free)
    facts = fit._facts()
    if selected:
        facts["Model prior"] = with_reason(str(space.prior), space.prior_reason)
        kept = [label for label, free in zip(space.labels, space.is_free, strict=True) if not free]
        facts |= {"Kept": " + ".join(kept)} if kept else {}
    facts |= _method(fit)
    if selected:
        facts["Median model"] = space.label(fit._median)
        if faults := fit._median_faults():
            facts["Caution"] = " ".join(faults)
    title = "Model average" if selected else "One model"
    return Summary(f"{title}{' by BIC' * fit._is_bic}", facts, fit._tables(alpha), list(fit._notes))


def with_reason(prior: str, reason: str) -> str:
    return f"{prior}, since {reason}" if reason else prior


def _method(fit: "ModelAverage") -> dict[str, str]:
    found = fit._over_models
    if isinstance(found, Enumerated):
        return {"Method": f"exact enumeration of {found.count:,} models"} if found.count > 1 else {}
    chains, draws, _ = found.run.models.shape
    kind = "MCMC search over models" if found.scored else "reversible jump MCMC"
    method = f"{kind if fit._space.free else 'MCMC'}, {chains} x {draws:,} draws"
    if len(fit._options.temperatures) > 1:
        method += f" at temperatures {', '.join(f'{t:g}' for t in fit._options.temperatures)}"
    mixing = found.run.mixing
    accuracy = f"least ESS {mixing.ess.min():,.0f}, largest R-hat {mixing.r_hat.max():.3f}"
    if fit._space.free:
        method += f", {found.count:,} model{'s' * (found.count != 1)} visited"
        accuracy = f"largest error of P(in) {found.mcse.max():.4f}, {accuracy}"
    return {"Method": method, "Monte Carlo": accuracy}


def limit_labels(alpha: float) -> list[str]:
    return [f"{100 * level:g}%" for level in (alpha / 2, 1 - alpha / 2)]


def coefficient_table(fit: "ModelAverage", alpha: float, most_terms: int = MOST_TERMS) -> Table:
    inclusion, selected = np.r_[fit._inclusion, 1], bool(fit._space.free)
    shown = {-1, *np.argsort(-inclusion[:-1], kind="stable")[:most_terms]}
    numbers = np.column_stack([fit.params, fit.bse, fit.conf_int(alpha)])
    rows = [
        [name, *[f"{inclusion[owner]:.3f}"] * selected, *(number(v, values[1]) for v in values)]
        for name, owner, values in zip(fit._names, fit._owners, numbers, strict=True)
        if owner in shown or not selected
    ]
    _, values, names = fit._drawn if fit._has_scales else (None, np.zeros(0), [])
    for column in range(len(fit._names), len(names)):
        draws = values[..., column]
        if names[column] in fit._point_estimates:
            rows.append([names[column], *[""] * selected, number(draws.mean()), "", "", ""])
        elif names[column].rstrip("_") != "g":  # The mean of g is often infinite.
            figures = draws.mean(), draws.std(), *np.quantile(draws, [alpha / 2, 1 - alpha / 2])
            rows.append([names[column], *[""] * selected, *map(number, figures)])
    header = ["", *["P(in)"] * selected, "mean", "sd", *limit_labels(alpha)]
    if not selected:
        return Table("Coefficients", header, rows)
    footnote = (
        "P(in) is the probability that the term is in the model. Where it is out, it counts as 0."
    )
    if (hidden := len(inclusion) - len(shown)) > 0:
        footnote += f" Less likely terms ({hidden:,}) are not shown; see inclusion and params."
    return Table("Coefficients, averaged over models", header, rows, footnote)


def best_model_tables(
    fit: "ModelAverage", label: Callable[[np.ndarray], str], footnote: str = ""
) -> list[Table]:
    """One table, or none if there is one model."""
    if not fit._space.free:
        return []
    ranking = fit._over_models.ranking
    probability = ranking.probability[:_BEST_SHOWN]
    columns = {
        "": [label(model) for model in ranking.models[:_BEST_SHOWN]],
        "probability": [f"{value:.4f}" for value in probability],
        "cumulative": [f"{value:.4f}" for value in np.cumsum(probability)],
    }
    if fit._over_models.run:
        columns["mcse"] = [f"{value:.4f}" for value in ranking.mcse[:_BEST_SHOWN]]
    if fit._is_bic and ranking.log_evidence is not None:
        columns["BIC"] = [f"{-2 * value:.2f}" for value in ranking.log_evidence[:_BEST_SHOWN]]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return [Table("Best models", list(columns), rows, footnote)]
