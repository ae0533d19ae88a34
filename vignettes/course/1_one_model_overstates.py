# %% [markdown]
# # 1. Why picking one model overstates certainty
#
# The usual practice is to choose a model from the data, and then to report it as if it had been
# known all along. This lesson measures what that costs. It assumes linear regression and Bayes'
# theorem. Plots are saved in `course_plots/`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesglm import datasets, glm

folder = Path("course_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# ## The best model is seldom probable
#
# Crime rates in 47 American states have fifteen candidate predictors, which make 32,768 models.
# A model's posterior probability is proportional to its prior probability times its *evidence*:
# the probability that it gave to the data before it saw them.

# %%
crime = datasets.load("crime")
logs = " + ".join(f"log({name})" for name in crime.columns.drop(["So", "y"]))
average = glm(f"log(y) ~ So + {logs}", crime)
probability = average.models.probability
print(f"The best model has {probability[0]:.1%} of the probability.")
print(f"It takes {(probability.cumsum() < 0.5).sum() + 1} models to reach a half.")
average.plot("models").savefig(folder / "1_models.png", dpi=120)

# %% [markdown]
# An average over models has two sources of variance: that within each model, and that between
# the models' estimates. One model alone reports only the first, and for the terms that it leaves
# out it reports exactly zero.

# %%
best = glm(average.best_model, crime, select=False)
sds = pd.DataFrame({"best model": best.bse, "average": average.bse}).fillna(0)
print(sds.drop("Intercept").round(2))

# %% [markdown]
# ## Do the intervals keep their word?
#
# Simulate data where the truth is known: ten correlated predictors, each with an even chance of a
# modest effect. Then count how often a 90% interval holds the true mean at a new point.

# %%
rng = np.random.default_rng(1)
rows, terms, trials = 40, 10, 150
held = []
for _ in range(trials):
    x = rng.normal(size=(rows + 20, terms)) + 0.7 * rng.normal(size=(rows + 20, 1))
    truth = x @ (rng.normal(0, 0.5, terms) * (rng.random(terms) < 0.5))
    data = pd.DataFrame(x).add_prefix("x").assign(y=rng.normal(truth))
    fit = glm("y ~ .", data[:rows], draws=500)
    limits = {m: fit.predict_interval(data[rows:], alpha=0.1, model=m) for m in ("best", "average")}
    held.append(
        {m: ((t.lower < truth[rows:]) & (truth[rows:] < t.upper)).mean() for m, t in limits.items()}
    )
coverage, errors = pd.DataFrame(held).mean(), pd.DataFrame(held).sem()
print("90% intervals held the truth this often:", coverage.round(2).to_dict())

figure, ax = plt.subplots(figsize=(6, 2.2), layout="constrained")
ax.errorbar(coverage, ["best model", "average"], xerr=2 * errors, fmt="o")
ax.axvline(0.9, color="grey", linestyle=":")
ax.set(xlabel="Coverage of 90% intervals (± 2 standard errors)", ylim=(-0.5, 1.5))
figure.savefig(folder / "1_coverage.png", dpi=120)

# %% [markdown]
# The best model's intervals are too short, because the data were used twice: once to choose the
# model, and again to estimate it.
#
# ## Exercises
#
# 1. Raise `rows` to 400. Does the gap close? What if the effects shrink by √10 as well?
# 2. Make every effect zero. How often does the best model still have a term?
