"""What a model average's summary says."""

import itertools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from bayesglm._core.posterior.model_probabilities import Enumerated, Sampled
from bayesglm._core.results.summary import Table, number
from bayesglm._core.space.space import ModelSpace

_BEST_SHOWN = 5
MOST_TERMS = 60


class CoefficientView(NamedTuple):
    """The options of `table` and `summary`."""

    alpha: float
    conditional: bool = False
    exponentiate: bool = False


def space_facts(space: ModelSpace) -> dict[str, str]:
    if not space.free:
        return {}
    kept = " + ".join(itertools.compress(space.labels, ~space.is_free))
    facts = {"Model prior": with_reason(str(space.prior), space.prior_reason)}
    if space.selection.by_edges:
        facts = {"Models": space.selection.space} | facts
    return facts | ({"Kept": kept} if kept else {})


def with_reason(prior: str, reason: str) -> str:
    return f"{prior}, since {reason}" if reason else prior


def method_facts(
    found: Enumerated | Sampled, temperatures: Sequence[float], criterion: str
) -> dict[str, str]:
    if isinstance(found, Enumerated):
        return {"Method": f"exact enumeration of {found.count:,} models"} if found.count > 1 else {}
    chains, draws, selectable = found.run.models.shape
    kind = "MCMC search over models" if found.scored else "reversible jump MCMC"
    method = f"{kind if selectable else 'MCMC'}, {chains} x {draws:,} draws"
    if len(temperatures) > 1:
        method += f" at temperatures {', '.join(f'{t:g}' for t in temperatures)}"
    mixing = found.run.mixing
    accuracy = f"least ESS {mixing.ess.min():,.0f}, largest R-hat {mixing.r_hat.max():.3f}"
    if selectable:
        method += f", {found.count:,} model{'s' * (found.count != 1)} visited"
        share = "a weight" if is_akaike(criterion) else "P(in)"
        accuracy = f"largest error of {share} {found.mcse.max():.4f}, {accuracy}"
    return {"Method": method, "Monte Carlo": accuracy}


def is_akaike(criterion: str) -> bool:
    """Whether its weights are Akaike's, which are not probabilities."""
    return criterion.startswith("AIC")


def limit_labels(alpha: float) -> list[str]:
    return [f"{100 * level:g}%" for level in (alpha / 2, 1 - alpha / 2)]


def summary_cells(draws: np.ndarray, alpha: float) -> list[str]:
    """The mean, the sd and the equal-tailed limits."""
    limits = np.quantile(draws, [alpha / 2, 1 - alpha / 2])
    return [number(value) for value in (draws.mean(), draws.std(), *limits)]


def coefficient_table(
    rows: list[list[str]],
    owners: np.ndarray,
    inclusion: np.ndarray | None,
    shown: np.ndarray,
    view: CoefficientView,
    criterion: str,
) -> Table:
    """The rows of the `shown` terms and of no term, with `inclusion` unless there is one model.

    `owners` has each row's term, or −1 for an intercept, or −2 if it is no coefficient.
    """
    title, notes = "Exponentiated coefficients" if view.exponentiate else "Coefficients", []
    header = ["mean", "sd", *["median"] * view.exponentiate, *limit_labels(view.alpha)]
    others = [row[0] for row, owner in zip(rows, owners, strict=True) if owner == -2]
    if inclusion is not None:
        shares = {term: f"{inclusion[term]:.3f}" for term in shown} | {-1: "1.000", -2: ""}
        owned = zip(rows, owners, strict=True)
        rows = [[name, shares[owner], *cells] for (name, *cells), owner in owned if owner in shares]
        if is_akaike(criterion):
            header.insert(0, "weight")
            notes.append("A term's weight is the sum of the Akaike weights of the models with it.")
        else:
            header.insert(0, "P(in)")
            notes.append("P(in) is the probability that the term is in the model.")
        if view.conditional:
            title += ", each averaged over the models with its term"
        else:
            title += ", averaged over models"
            notes.append(f"Where it is out, it counts as {int(view.exponentiate)}.")
        if hidden := len(inclusion) - len(shown):
            notes.append(f"Less likely terms ({hidden:,}) are not shown; see inclusion and params.")
    notes += [f"{name} is not exponentiated." for name in others if view.exponentiate]
    return Table(title, ["", *header], rows, " ".join(notes))


def best_model_tables(
    found: Enumerated | Sampled, label: Callable[[np.ndarray], str], criterion: str, note: str = ""
) -> list[Table]:
    """One table, or none if there is one model."""
    if not found.layout.terms:
        return []
    ranking = found.ranking
    probability = ranking.probability[:_BEST_SHOWN]
    columns = {
        "": [label(model) for model in ranking.models[:_BEST_SHOWN]],
        "Akaike weight" if is_akaike(criterion) else "probability": [
            f"{value:.4f}" for value in probability
        ],
        "cumulative": [f"{value:.4f}" for value in np.cumsum(probability)],
    }
    if found.run:
        columns["mcse"] = [f"{value:.4f}" for value in ranking.mcse[:_BEST_SHOWN]]
    if criterion and ranking.log_evidence is not None:
        columns[criterion] = [f"{-2 * value:.2f}" for value in ranking.log_evidence[:_BEST_SHOWN]]
    rows = [list(row) for row in zip(*columns.values(), strict=True)]
    return [Table("Best models", list(columns), rows, note)]
