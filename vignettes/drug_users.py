# %% [markdown]
# # A population's size from overlapping lists
#
# How many people inject drugs in Scotland? Plots are saved in `drug_users_plots/`.

# %%
from pathlib import Path

from bayesglm import datasets, loglin

folder = Path("drug_users_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# People on none of the four lists have blank counts. The fourth list, of hepatitis C diagnoses,
# includes former users, so the count of people on that list alone is only an upper bound.

# %%
print(datasets.describe("drug_users"), end="\n\n")
users = datasets.load("drug_users")
print(users[users["count"].isna() | users.censored].head(4), end="\n\n")
fit = loglin("count ~ .^2", users, censored="censored", seed=1)
print(fit.summary(), end="\n\n")
for kind in ("total", "graph", "cells"):
    fit.plot(kind).savefig(folder / f"{kind}.png", dpi=120)

# %% [markdown]
# The total has a second, lower mode. One model alone would hide it.

# %%
total = fit.total()
print(total)
print("Shortest 95% interval: {:,.0f} to {:,.0f}".format(*total.interval(kind="hpd")))
best = loglin(fit.best_model, users, censored="censored", select=False, seed=1)
print("The best model alone:", best.total(), end="\n\n")

# %% [markdown]
# Any breakdown comes from the same draws.

# %%
print(fit.total(by=["Region", "Gender"]).round(-1), end="\n\n")
print(fit.proportion(Gender="Female"))
print(fit.ppc())
