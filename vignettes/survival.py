# %% [markdown]
# # Which measurements predict survival?
#
# Patients with advanced lung cancer were rated for how well they managed daily life: twice by a
# physician, and once by themselves. The ratings overlap, so a single model would overstate what is
# known of each. The figures are saved in `survival_plots/`.

# %%
from pathlib import Path

import pandas as pd

from bayesglm import bic, datasets, glm

folder = Path("survival_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# A `status` of 2 is a death, and 1 means that the patient was alive when last seen. The evidence
# grows with the deaths, so they are the n of BIC and of the prior.

# %%
print(datasets.describe("lung"), end="\n\n")
lung = datasets.load("lung").drop(columns=["inst", "meal.cal"]).dropna()
fit = glm("Surv(time, status) ~ .", lung, family="cox", seed=1)
print(fit.summary(exponentiate=True), end="\n\n")

# %% [markdown]
# Those hazard ratios count as 1 where a term is out. Given that it is in, they are these.

# %%
ratios = fit.table(conditional=True, exponentiate=True)
print(ratios[["inclusion", "median", "lower", "upper"]].round(2), end="\n\n")

# %% [markdown]
# A patient would rather know the chance of living a year. Here are a man and a woman, each with a
# good rating and with a poor one. The intervals allow for the choice of model, the coefficients and
# the baseline hazard.

# %%
patients = pd.DataFrame(
    {"sex": [1, 2, 1, 2], "ph.ecog": [0, 0, 2, 2], "ph.karno": [90, 90, 70, 70]},
    index=["man, good", "woman, good", "man, poor", "woman, poor"],
)
patients = patients.assign(**{"age": 63, "pat.karno": patients["ph.karno"], "wt.loss": 7})
print("One-year survival:")
print(fit.predict_interval(patients, which="survival", times=365).round(2), end="\n\n")

# %% [markdown]
# Each curve gives all the patients one sex, leaves them otherwise as they were, and averages.

# %%
fit.plot("survival", terms="sex").savefig(folder / "by_sex.png")

# %% [markdown]
# The model takes each hazard ratio to be the same at all times, and the fit checked that. Had it
# failed for sex, the remedy would be a baseline hazard for each.

# %%
print(fit.checks[["statistic", "passed"]].round(2), end="\n\n")
by_sex = fit.update(". ~ . - sex + strata(sex)")
print(by_sex.inclusion.round(2), end="\n\n")
by_sex.plot("survival").savefig(folder / "strata.png")

# %% [markdown]
# A parametric family gives median times, and can look past the end of the study. Leave-one-out
# says which predicts best; higher is better. The last two fits also warn that their distribution is
# wrong, and point to the Weibull.

# %%
for family in ("cox", "weibull", "loglogistic", "lognormal"):
    print(f"{family:12} {fit.update(family=family).loo().elpd:.0f}")
weibull = bic(fit.formula, lung, family="weibull")
print("\nMedian days:")
print(weibull.predict_interval(patients).round())
