# %% [markdown]
# # A contingency table
#
# Which risk factors for heart disease go together? Plots are saved in `heart_plots/`.

# %%
from pathlib import Path

from bayesglm import datasets, loglin, priors

folder = Path("heart_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# Six yes-or-no factors make 64 cells, and their 15 pairs make 32,768 models.

# %%
print(datasets.describe("heart"), end="\n\n")
names = {"A": "smoking", "B": "mental_work", "C": "physical_work"}
names |= {"D": "blood_pressure", "E": "lipoprotein", "F": "family_history"}
heart = datasets.load("heart").rename(columns=names)
fit = loglin("count ~ .^2", heart, prior=priors.unit_information(), seed=1)
print(fit.summary(), end="\n\n")
for kind in ("graph", "models", "cells"):
    fit.plot(kind).savefig(folder / f"{kind}.png", dpi=120)

# %% [markdown]
# Factors with no edge between them are independent, given the rest.

# %%
print("Edges that are more likely than not:")
for a, b, probability in fit.graph().edges(data="probability"):
    print(f"  {a} - {b}: {probability:.2f}")
print("The two kinds of work are near opposites, so either can carry the link to lipoprotein.\n")

# %% [markdown]
# Proportions are averaged over the models, and so is the check of fit.

# %%
print(fit.proportion(smoking="yes", blood_pressure="yes"))
print(fit.ppc(), end="\n\n")

# %% [markdown]
# The prior's scale matters. The default learns it from the data, and admits more weak terms.

# %%
learnt = loglin("count ~ .^2", heart, seed=1)
by_bic = loglin("count ~ .^2", heart, method="bic")
table = fit.inclusion.to_frame("unit information")
print(table.assign(default=learnt.inclusion, bic=by_bic.inclusion).iloc[6:].round(2))
