# %% [markdown]
# # Disclosure risk in a rounded table
#
# What the rounded figures for one ward give away about its benefit claimants. The example is Gill's
# (2007, section 5.6). Plots are saved in `barningham_plots/`.

# %%
from pathlib import Path

from bayesglm import datasets, disclosure, priors

plots = Path("barningham_plots")
plots.mkdir(exist_ok=True)

# %% [markdown]
# Fifteen figures were published, each rounded at random to a multiple of 5. No cell was.

# %%
claimants = datasets.load("claimants")
print(claimants, end="\n\n")
groups = {"age": {"under 60": ["under 20", "20-29", "30-39", "40-49", "50-59"]}}
formula = "ward ~ sex + family + age"
risk = disclosure(formula, claimants, base=5, groups=groups, seed=1)
print(risk.summary(), end="\n\n")
risk.plot().savefig(plots / "cells.png")
risk.plot("trace", cells={"age": "60+"}).savefig(plots / "traces.png")

# %% [markdown]
# The bounds look safe, yet an intruder can be fairly sure that the cell is empty.

# %%
cell = risk.cells.loc["male", "couple", "20-29"]
print(f"Bounds for a man in a couple, aged 20-29: {cell.minimum:.0f} to {cell.maximum:.0f}")
print(f"The probability that there is none: {cell.p0:.2f}", end="\n\n")
print("Claimants under 60:", risk.distribution(age="under 60").round(2), sep="\n", end="\n\n")

# %% [markdown]
# An intruder may also know the district's figures. Here they add little.

# %%
district = priors.parent_area(claimants.assign(ward=claimants.district), strength=6)
informed = disclosure(formula, claimants, groups=groups, prior=district, seed=1)
print(f"They change P(0) by at most {(informed.cells.p0 - risk.cells.p0).abs().max():.2f}")
informed.plot(cells={"sex": "male", "family": "couple"}).savefig(plots / "informed.png")
