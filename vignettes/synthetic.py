# %% [markdown]
# # Synthetic data
#
# From an agency's confidential data to an analyst's test. The 189 births stand in for confidential
# records. Plots are saved in `synthetic_plots/`.

# %%
from pathlib import Path

from bayesglm import datasets, mi

plots = Path("synthetic_plots")
plots.mkdir(exist_ok=True)

# %% [markdown]
# The agency replaces each mother's age and weight, and whether her baby was underweight.

# %%
births = datasets.load("birthweight")
rules = ["14 <= age <= 50", "lwt >= 70"]
sets = mi.synthesize(births, ["age", "lwt", "low"], m=10, rules=rules, seed=1)
print(sets.models[["method", "values"]], end="\n\n")

# %% [markdown]
# Before it releases them, it checks what the copies keep and what they give away.

# %%
formula = "low ~ age + lwt + race + smoke + ptd"
utility = mi.utility(sets, births, formula, family="binomial")
print(utility.summary(), end="\n\n")
utility.plot("intervals").savefig(plots / "utility.png")
risk = mi.risk(sets, births, tolerance={"age": 1, "lwt": 5})
print(risk.summary(), end="\n\n")
risk.plot().savefig(plots / "risk.png")
frames = list(sets.release(seed=2))  # A real release has no seed.

# %% [markdown]
# The analyst has the frames, and is told that they are partially synthetic.

# %%
released = mi.Imputations(frames, design="synthetic")
pooled = mi.pool(released, formula, family="binomial")
print(pooled.summary(), end="\n\n")
pooled.plot().savefig(plots / "pooled.png")

# %% [markdown]
# Do race and smoking matter? The two tests should agree.

# %%
print(pooled.wald("race + smoke"))
print(mi.lr_test(released, formula, "low ~ age + lwt + ptd", family="binomial"), end="\n\n")

# %% [markdown]
# The agency has also said which model drew `low`, so the analyst can average over models.

# %%
fit = mi.select(formula, released, family="binomial", imputer="low ~ .", seed=1)
print(fit.inclusion.round(2))
