# %% [markdown]
# # Quickstart
#
# Model averaging on two classic data sets. Plots are saved in `quickstart_plots/`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from bayesglm import bic, datasets, glm

folder = Path("quickstart_plots")
folder.mkdir(exist_ok=True)


def save(figure: plt.Figure, name: str) -> None:
    figure.savefig(folder / f"{name}.png", dpi=120)


# %% [markdown]
# Crime rates: fifteen candidate predictors and only 47 states. Every model is computed exactly.

# %%
print(datasets.describe("crime"), end="\n\n")
crime = datasets.load("crime")
logs = " + ".join(f"log({name})" for name in crime.columns.drop(["So", "y"]))
fit = glm(f"log(y) ~ So + {logs}", crime)
print(fit.summary(), end="\n\n")
for kind in ("inclusion", "models", "coef", "size"):
    save(fit.plot(kind), f"crime_{kind}")

print(f"The best model has only {fit.models.probability[0]:.1%} of the probability.")
print("Spending on police in 1959 and 1960 are near twins, so models tend to have just one.\n")

# %% [markdown]
# Low birth weight: a logistic regression, by reversible jump MCMC.

# %%
print(datasets.describe("birthweight"), end="\n\n")
births = datasets.load("birthweight")
formula = "low ~ age + lwt + race + smoke*ptd + ht + ui + ftv"
fit = glm(formula, births, family="binomial", seed=1)
print(fit.summary(), end="\n\n")
for kind in ("inclusion", "coef", "trace", "residuals"):
    save(fit.plot(kind), f"birthweight_{kind}")

print("BIC weights come close to the full Bayesian answer:")
approximate = bic(formula, births, family="binomial")
print(pd.DataFrame({"glm": fit.inclusion, "bic": approximate.inclusion}).round(2), end="\n\n")

# %% [markdown]
# Predictions allow for not knowing which model is right.

# %%
typical = {"age": 25, "race": "white", "smoke": 0, "ui": 0, "ftv": "one"}
mothers = pd.DataFrame(
    {"lwt": [150, 105], "ptd": [0, 1], "ht": [0, 1], **typical}, ["low risk", "high risk"]
)
print("Probability of a low birth weight, with 95% intervals:")
print(fit.predict_interval(mothers).round(2), end="\n\n")

print(f"Bayes factor for an effect of earlier premature labour: {fit.bayes_factor('ptd'):.1f}")
check = fit.ppc()
print(f"Posterior predictive p-value: {check.pvalue:.2f}")
save(check.plot(), "birthweight_check")
print(f"The plots are in {folder.resolve()}")
