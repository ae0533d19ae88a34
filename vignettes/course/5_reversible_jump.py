# %% [markdown]
# # 5. Watching a reversible jump chain
#
# A logistic model's evidence has no closed form. A reversible jump chain does without it: it moves
# among models and their coefficients together, and spends time in each model in proportion to its
# posterior probability. Plots are saved in `course_plots/`.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from bayesglm import ConvergenceWarning, datasets, glm

folder = Path("course_plots")
folder.mkdir(exist_ok=True)
births = datasets.load("birthweight")
formula = "low ~ age + lwt + smoke + ptd + ht + ui"
fit = glm(formula, births, family="binomial", seed=1)

# %% [markdown]
# ## The first steps
#
# A coefficient is exactly zero while its term is out. When the term is born, it needs a value that
# suits the data, or the jump will be refused. bayesglm draws it from a normal approximation, and
# the acceptance test corrects for the approximation exactly.

# %%
steps = fit.draws.loc[0].drop(columns="Intercept")[:80]
figure, (above, below) = plt.subplots(2, figsize=(8, 4.5), sharex=True, layout="constrained")
above.imshow(steps.T != 0, aspect="auto", cmap="Blues", vmax=1.3, interpolation="nearest")
above.set(yticks=range(steps.shape[1]), yticklabels=steps.columns, title="Terms in the model")
below.plot(steps.ht, "o-", markersize=3, linewidth=0.5)
below.set(xlabel="Draw", ylabel="Coefficient of ht")
figure.savefig(folder / "5_steps.png", dpi=120)

# %% [markdown]
# ## Counting visits
#
# The share of draws with a term estimates its inclusion probability. The ratio of visits to two
# models estimates their Bayes factor, since their prior probabilities are equal. `bayes_factor`
# finds it another way, by bridge sampling within each model.

# %%
counted = (fit.draws.ht != 0).mean()
print(f"ht is in {counted:.3f} of the draws, ± {fit.inclusion_mcse['ht']:.3f}.")
first, second = fit.models[:2].itertuples()
print(f"{first.model} against {second.model}")
print(f"  by visits: {first.probability / second.probability:.2f}")
print(f"  by bridge sampling: {fit.bayes_factor(first.model, second.model):.2f}")

# %% [markdown]
# ## Has it run long enough?
#
# Chains start far apart. If they have forgotten where, their running means meet. A low rate of
# births and deaths is no fault: it means that most terms are clearly in or out. Many are tried
# between one draw and the next.

# %%
fit.plot("running").savefig(folder / "5_running.png", dpi=120)
print(fit.acceptance.round(2))
print(fit.diagnostics.round(3))

# %% [markdown]
# A run that is too short says so, and its reported error tells how far off it may be.

# %%
with warnings.catch_warnings(record=True) as caught:
    warnings.simplefilter("always", ConvergenceWarning)
    short = [glm(formula, births, family="binomial", draws=25, seed=seed) for seed in range(30)]
print(caught[0].message)
spread = np.std([run.inclusion["ht"] for run in short], ddof=1)
reported = np.mean([run.inclusion_mcse["ht"] for run in short])
print(f"Over 30 seeds, ht's probability has sd {spread:.3f}. The runs reported {reported:.3f}.")

# %% [markdown]
# ## Exercises
#
# 1. Use `fit.extend` to make four times the draws. By what factor does the error fall?
# 2. Refit with `temperatures=(1, 2, 4)`. Why is nothing gained here? When would it help?
