# %% [markdown]
# # 2. BIC against Bayes factors
#
# A Bayes factor is the ratio of two models' evidence. It turns prior odds into posterior odds.
# BIC = −2 log L + k log n needs only a maximum-likelihood fit, and exp(−ΔBIC/2) approximates the
# Bayes factor under a prior that is worth one observation. Plots are saved in `course_plots/`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bayesglm import bic, datasets, glm, priors

folder = Path("course_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# ## One comparison, three ways
#
# Does a mother's weight help to predict a low birth weight, once earlier premature labour is known?

# %%
births = datasets.load("birthweight")
by_bic = bic("low ~ lwt + ptd", births, family="binomial")
scores = by_bic.models.set_index("model").bic
bayes = glm("low ~ lwt + ptd", births, family="binomial", seed=1)
print(f"By hand, from BIC: {np.exp((scores['ptd'] - scores['lwt + ptd']) / 2):.2f}")
print(f"From bic():        {by_bic.bayes_factor('lwt + ptd', 'ptd'):.2f}")
print(f"From glm():        {bayes.bayes_factor('lwt + ptd', 'ptd'):.2f}")

# %% [markdown]
# ## When is BIC good?
#
# Hold the strength of the evidence fixed, at t = 3 for one slope, and let the rows grow.

# %%
rng = np.random.default_rng(1)


def with_t_statistic(t: float, rows: int) -> pd.DataFrame:
    """Data whose slope has exactly this t statistic."""
    _, x, noise = np.linalg.qr(np.c_[np.ones(rows), rng.normal(size=(rows, 2))])[0].T
    return pd.DataFrame({"x": x, "y": t * x + np.sqrt(rows - 2) * noise})


factors = {}
for rows in (8, 15, 30, 100, 300, 1000, 10_000):
    data = with_t_statistic(3, rows)
    factors[rows] = {
        "BIC": bic("y ~ x", data).bayes_factor("x"),
        "unit information": glm("y ~ x", data).bayes_factor("x"),
        "Zellner-Siow": glm("y ~ x", data, prior=priors.zellner_siow()).bayes_factor("x"),
    }
table = pd.DataFrame(factors).T.rename_axis("rows")
print(table.round(2))

figure, ax = plt.subplots(figsize=(6, 3.8), layout="constrained")
table.plot(ax=ax, loglog=True, style=["o-", "s--", "^:"], color=["#0072B2", "#E69F00", "#009E73"])
ax.axhline(1, color="grey", linewidth=1)
ax.set(xlabel="Rows", ylabel="Bayes factor for the slope", title="Evidence when t = 3")
figure.savefig(folder / "2_factors.png", dpi=120)

# %% [markdown]
# Three things show.
#
# - With many rows, BIC meets the unit-information Bayes factor. With few, it overstates the case
#   for the larger model.
# - It never meets the Zellner–Siow one. The prior does not wash out of a Bayes factor, as it does
#   from an estimate. So BIC is not free of priors: it stands for one of them.
# - The same t, and so about the same p-value, is less and less evidence as the rows grow.
#   That is the next lesson.
#
# ## Exercises
#
# 1. For which t is BIC indifferent at 100 rows, and at 10,000? Compare with √(log n).
# 2. Compare `inclusion` from `bic` and `glm` for `"low ~ ."`. Which term differs most?
