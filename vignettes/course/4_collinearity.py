# %% [markdown]
# # 4. Collinearity and inclusion
#
# An inclusion probability says whether a term is needed, given the others on offer. It does not
# say whether the term is related to the response. Near copies show the difference. Plots are saved
# in `course_plots/`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesglm import datasets, glm

folder = Path("course_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# ## Twins share their credit
#
# `Po1` and `Po2` are the spending on police in two successive years.

# %%
crime = datasets.load("crime")
fit = glm("log(y) ~ log(Po1) + log(Po2) + log(Ineq) + log(Ed)", crime)
print(f"Their correlation is {crime.Po1.corr(crime.Po2):.3f}.")
print(fit.inclusion.round(2))

# %% [markdown]
# Neither is certain. But ask about both at once, by summing over the models.

# %%
models = fit.models
has = [models.model.str.contains(name).rename(name) for name in ("Po1", "Po2")]
joint = models.probability.groupby(has).sum()
print(joint.unstack().round(3))
print(f"At least one is in with probability {1 - joint[False, False]:.4f}.")

draws = fit.draws[["log(Po1)", "log(Po2)"]]
figure, ax = plt.subplots(figsize=(5, 4.5), layout="constrained")
ax.plot(*draws.to_numpy()[:4000].T, ".", alpha=0.2, markeredgewidth=0)
ax.set(xlabel="Coefficient of log(Po1)", ylabel="Coefficient of log(Po2)")
ax.set_title("One, the other, or both along a ridge")
figure.savefig(folder / "4_ridge.png", dpi=120)
print("Standard deviations:", draws.assign(total=draws.sum(axis=1)).std().round(2).to_dict())

# %% [markdown]
# Each coefficient is vague, and their sum is well known. So predictions do not suffer.
#
# ## Many copies dilute one another
#
# Measure one cause five times, each with a little error.

# %%
rng = np.random.default_rng(1)
cause = rng.normal(size=100)
data = pd.DataFrame(cause[:, None] + 0.02 * rng.normal(size=(100, 5))).add_prefix("copy")
data["y"] = rng.normal(0.7 * cause)
copies = glm("y ~ .", data)
copies.plot().savefig(folder / "4_copies.png", dpi=120)
print("Median model:", copies.median_model)
print("Best model:  ", copies.best_model)
print(f"One copy against none: Bayes factor {copies.bayes_factor('copy0', '1'):.0f}")

# %% [markdown]
# No copy reaches a half, so the median model has none, though the evidence for the cause is
# strong. Look at `plot("models")` before you call a term unimportant. Where predictors
# measure one thing, combine them, or list the models that make sense with `models=`.
#
# ## Exercises
#
# 1. Raise the error from 0.02 to 0.5. Why do several copies now enter together?
# 2. Refit the crime data with `keep="log(Po1)"`. What does `log(Po2)`'s probability now mean?
