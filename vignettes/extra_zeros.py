# %% [markdown]
# # Who publishes, and how much?
#
# Three in ten of these doctoral students published nothing. Is that because they were unlucky, or
# because they are of another kind? The figures are saved in `extra_zeros_plots/`.

# %%
from pathlib import Path

import pandas as pd

from bayesglm import bic, datasets, glm

folder = Path("extra_zeros_plots")
folder.mkdir(exist_ok=True)
print(datasets.describe("articles"), end="\n\n")
articles = datasets.load("articles")

# %% [markdown]
# A Poisson regression is sure of several terms. But it fails its checks, and warns: the counts vary
# too much, and too many are zero. A mentor's articles are very skewed, so they enter by their log.

# %%
terms = "fem + mar + kid5 + phd + log1p(ment)"
poisson = bic(f"art ~ {terms}", articles, family="poisson")
print(poisson.checks[["statistic", "passed"]].round(2), end="\n\n")

# %% [markdown]
# Each remedy is one argument away. A zero part has its own terms, after a bar. A zero-inflated
# model says that some students would never publish. A hurdle treats the first article apart.

# %%
fits = {"poisson": poisson, "negative_binomial": poisson.update(family="negative_binomial")}
for family in ("zero_inflated_poisson", "hurdle_negative_binomial"):
    fits[family] = poisson.update(". ~ . | kid5 + log1p(ment)", family=family)
inclusion = pd.DataFrame({name: fit.inclusion for name, fit in fits.items()})
print(inclusion.round(2).to_string(na_rep=""), end="\n\n")

# %% [markdown]
# Once the counts may be overdispersed, the evidence about sex and children is far weaker. Which
# family is to be believed? The plain negative binomial predicts as well as any, so these zeros need
# no part of their own. Extra zeros alone do not mend the Poisson, and that fit warned of it.

# %%
print("Leave-one-out, where higher is better:")
for name, fit in fits.items():
    print(f"{name:26} {fit.update(draws=1000).loo().elpd:.0f}")

# %% [markdown]
# A hurdle still answers a question that the others do not: what bears on publishing at all? Its
# zero part has odds ratios for that, and its other part has rate ratios.

# %%
hurdle = glm(f"art ~ {terms} | {terms}", articles, family="hurdle_negative_binomial", seed=1)
print("", hurdle.summary(exponentiate=True), sep="\n", end="\n\n")
hurdle.plot("inclusion").savefig(folder / "inclusion.png")

# %% [markdown]
# Predictions may be of one part, or of the mean that comes from both.

# %%
students = pd.DataFrame({"ment": [0, 5, 30]}, index=["none", "five", "thirty"])
students = students.assign(fem="Women", mar="Single", kid5=0, phd=3.0)
print("The chance of publishing, by the mentor's articles:")
print(hurdle.predict_interval(students, which="zero").round(2), end="\n\n")
print("The mean number of articles:")
print(hurdle.predict_interval(students).round(2))
hurdle.plot("effect", terms="ment").savefig(folder / "mentor.png")
