"""Published data, against answers that were computed model by model."""

import json

import numpy as np
import pytest

from bayesglm import bic, datasets, glm, priors
from common.calibration import slow
from common.paths import DATA

# The published analyses include overdispersed counts and tight priors.
pytestmark = pytest.mark.filterwarnings("ignore::bayesglm.FitWarning", "ignore:The prior conflicts")
REFERENCE = json.loads((DATA / "regression.json").read_text())
del REFERENCE["method"]
OPTIONS = {
    "bic": {},
    "unit_information": {},
    "unit_information, beta_binomial(1, 1)": {"model_prior": priors.beta_binomial(1, 1)},
    "zellner_siow": {"prior": priors.zellner_siow()},
    "hyper_g(3)": {"prior": priors.hyper_g(3)},
    "raftery": {"prior": priors.raftery()},
    "raftery, as the thesis reads it (response not scaled)": {
        "prior": priors.raftery(scale_response=False)
    },
    "normal(2.5)": {"prior": priors.normal(2.5)},
}


def is_slow(problem, prior, method):
    slow_prior = prior.startswith(("hyper_g", "raftery,", "unit_information, beta_binomial"))
    return problem.startswith("crime") and slow_prior and method == "mcmc"


CASES = [
    slow(problem, prior, method) if is_slow(problem, prior, method) else (problem, prior, method)
    for problem, results in REFERENCE.items()
    for prior in results
    for method in ("enumeration", "mcmc")
    if method == "mcmc" or prior == "bic" or problem.endswith("gaussian")
]


def bare(label):
    return label.replace("log(", "").replace("factor(", "").replace(")", "")


@pytest.mark.parametrize(("problem", "prior", "method"), CASES)
def test_reference(problem, prior, method):
    name, description = problem.split(": ")
    formula, family = description.rsplit(", ", 1)
    data, expected = datasets.load(name), REFERENCE[problem][prior]
    if name == "crime":
        formula = "log(y) ~ " + " + ".join(
            c if c == "So" else f"log({c})" for c in data if c != "y"
        )
    function = bic if prior == "bic" else glm
    fit = function(formula, data, family=family, method=method, seed=0, **OPTIONS[prior])
    exact = method == "enumeration"
    rounding = 1e-4 if prior == "bic" or family == "gaussian" else 0.003

    inclusion, errors = fit.inclusion.rename(bare), fit.inclusion_mcse.rename(bare)
    assert set(inclusion.index) == set(expected["inclusion"])
    assert errors.max() <= (0 if exact else 0.004)
    for term, value in expected["inclusion"].items():
        assert abs(inclusion[term] - value) <= 4 * errors[term] + rounding
    models = fit.models.set_index(fit.models.model.map(bare))
    for label, value in expected["top"].items():
        found = models.loc[label] if label in models.index else {"probability": 0, "mcse": 0}
        assert abs(found["probability"] - value) <= 4 * found["mcse"] + rounding
    if exact and "models" in expected:
        assert len(models) == expected["models"]
    for term, value in expected.get("params", {}).items():
        assert abs(fit.params[term] - value) <= (2e-5 if exact else 0.1 * fit.bse[term])
    if "predict_first_rows" in expected:
        found = fit.predict_interval(data.head(3), alpha=0.32)
        allowed = 3e-4 if exact else 0.1 * (found.upper - found.lower) / 2
        assert np.all(abs(found["mean"] - expected["predict_first_rows"]) <= allowed)
