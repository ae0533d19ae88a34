# %% [markdown]
# # Mixed models
#
# Does a random slope belong in the model? Plots are saved in `mixed_plots/`.

# %%
from pathlib import Path

import pandas as pd

from bayesglm import datasets, glmer, priors

folder = Path("mixed_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# People slow down when they lose sleep. Do they all slow down at the same rate?
# The fit warns of three outlying days, which a full analysis would look into.

# %%
print(datasets.describe("sleep"), end="\n\n")
sleep = datasets.load("sleep")
fit = glmer("Reaction ~ Days + (Days | Subject)", sleep, seed=1)
print(fit.summary(), end="\n\n")
fit.plot("caterpillar").savefig(folder / "subjects.png", dpi=120)

# %% [markdown]
# The chains never leave the slopes out, so the two models are compared directly.

# %%
factor = fit.bayes_factor("Days + (Days | Subject)", "Days + (1 | Subject)")
print(f"Bayes factor for the random slope: {factor:.0e}\n")

# %% [markdown]
# After a week: a subject who was seen, one who was not, and the population's mean.

# %%
week = pd.DataFrame({"Days": 7, "Subject": [308, 0]}, index=["subject 308", "a new subject"])
everyone = pd.DataFrame({"Days": 7}, index=["population"])
rows = [fit.predict_interval(week), fit.predict_interval(everyone, random=False)]
print(pd.concat(rows).round(), end="\n\n")

# %% [markdown]
# New cases of a disease in 15 herds of cattle. Both the period and the herd seem to matter.

# %%
print(datasets.describe("cattle"), end="\n\n")
cattle = datasets.load("cattle")
formula = "cbind(incidence, size - incidence) ~ factor(period) + (1 | herd)"
herds = glmer(formula, cattle, family="binomial", seed=1)
print(herds.summary(), end="\n\n")
herds.plot("caterpillar").savefig(folder / "herds.png", dpi=120)

# %% [markdown]
# But that fit warns of overdispersion: the disease is contagious, so cases cluster. An effect for
# each row allows for that.

# %%
formula += " + (1 | herd:period)"
outbreaks = glmer(formula, cattle, family="binomial", seed=1)
outbreaks.plot("models").savefig(folder / "models.png", dpi=120)
print("Outbreaks explain the data better than lasting differences between herds do:")

# %% [markdown]
# A variance's probability depends on its prior's scale, so try another.

# %%
narrow = glmer(formula, cattle, family="binomial", re_prior=priors.half_cauchy(0.25), seed=1)
table = {"herds": herds, "outbreaks": outbreaks, "outbreaks, scale 0.25": narrow}
print(pd.DataFrame({name: each.inclusion for name, each in table.items()}).round(2))
