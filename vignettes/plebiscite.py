# %% [markdown]
# # Non-response
#
# What would those who said "don't know" have voted? Plots are saved in `plebiscite_plots/`. Only
# Slovenians who attended the plebiscite and voted yes counted for independence. In the event, that
# was 0.885 of them.

# %%
from pathlib import Path

from bayesglm import datasets, loglin

folder = Path("plebiscite_plots")
folder.mkdir(exist_ok=True)
print(datasets.describe("plebiscite"), end="\n\n")
poll = datasets.load("plebiscite")
yes = {"Y1": "yes", "Y2": "yes"}

# %% [markdown]
# With no assumption at all, the survey gives only bounds. Missing at random gives an estimate.

# %%
at_random = loglin("count ~ Y1*Y2", poll, missing="mar", select=False, seed=1)
print("Pessimistic and optimistic: {:.3f} and {:.3f}".format(*at_random.bounds(**yes)))
print("Missing at random:", at_random.proportion(**yes))

# %% [markdown]
# R1 and R2 say whether each question was answered. Here, that depends only on the other answer.

# %%
formula = "count ~ Y1*Y2 + R1*R2 + Y1*R2 + Y2*R1"
close = loglin(formula, poll, missing=True, select=False, seed=1)
print("Close to ignorable:", close.proportion(**yes), end="\n\n")
print(close.cells.round(), end="\n\n")

# %% [markdown]
# Suppose that answering about independence depends a little on the answer itself.

# %%
shift = close.sensitivity(["Y1:R1", "Y1:Y2:R1", "Y1:R1:R2"], sd=[0, 0.1, 0.2, 0.345], of=yes)
print(shift.summary(), end="\n\n")
shift.plot().savefig(folder / "sensitivity.png", dpi=120)

# %% [markdown]
# Allow every mechanism, and the interval all but fills the bounds. A warning says why: nine counts
# cannot tell 48 mechanisms apart.

# %%
every = loglin("count ~ Y1*Y2*R1*R2", poll, keep="Y1*Y2 + R1*R2", missing=True, seed=1, draws=5000)
print(every.summary(), end="\n\n")
print("Averaged over mechanisms:", every.proportion(**yes))
every.proportion(**yes).plot().savefig(folder / "proportion.png", dpi=120)
every.plot("cells").savefig(folder / "cells.png", dpi=120)
