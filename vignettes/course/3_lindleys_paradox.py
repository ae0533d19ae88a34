# %% [markdown]
# # 3. Lindley's paradox and the prior's scale
#
# For estimation, a very wide prior is harmless. For choosing a model it is decisive: it spreads
# the larger model's bets over effects that did not happen, and so hands victory to the smaller
# one. Plots are saved in `course_plots/`.

# %%
import warnings
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import statsmodels.formula.api as smf

from bayesglm import PriorWarning, datasets, glm, priors

folder = Path("course_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# ## A significant effect
#
# States where offenders are likelier to be imprisoned have less crime.

# %%
crime, formula = datasets.load("crime"), "y ~ Prob"
test = smf.ols(formula, crime).fit()
print(f"Slope {test.params['Prob']:.0f}, p = {test.pvalues['Prob']:.4f}")

# %% [markdown]
# ## Widen the prior
#
# `unit_information(k)` gives the slope k times the variance that one observation would leave.
# Follow the estimate within the larger model, and that model's probability. The tightest of these
# priors conflict with the data, as we intend, so their warnings are silenced.

# %%
warnings.simplefilter("ignore", PriorWarning)
found = {}
for k in np.geomspace(1e-3, 1e7, 21):
    prior = priors.unit_information(k)
    found[k] = {
        "slope": glm(formula, crime, prior=prior, select=False).params["Prob"],
        "probability": glm(formula, crime, prior=prior).inclusion["Prob"],
    }
table = pd.DataFrame(found).T.rename_axis("k")
print(table[::4].round(3))

figure, (above, below) = plt.subplots(2, figsize=(6, 5), sharex=True, layout="constrained")
above.semilogx(table.slope)
above.set(ylabel="Estimate of the slope", title="The estimate settles, and the verdict reverses")
below.semilogx(table.probability)
below.set(xlabel="k, the prior's variance", ylabel="Probability of an effect", ylim=(0, 1))
figure.savefig(folder / "3_scale.png", dpi=120)

# %% [markdown]
# Past k = 1 the estimate hardly moves, but the Bayes factor falls as 1/√k. So any p-value can go
# with near certainty of no effect. That is Lindley's paradox. A flat prior is the limit, and it is
# why only parameters that all models share, such as the intercept, may have one.
#
# ## What to do
#
# Choose a scale that you can defend, or give the scale a prior of its own. Report more than one.

# %%
choices = [priors.unit_information(), priors.zellner_siow(), priors.hyper_g(), priors.raftery()]
for prior in choices:
    factor = glm(formula, crime, prior=prior).bayes_factor("Prob")
    print(f"Bayes factor {factor:5.1f} under {prior}")
odds = (table.probability / (1 - table.probability)).max()
print(f"No k gives more than {odds:.0f}, though 1/p is {1 / test.pvalues['Prob']:.0f}.")

# %% [markdown]
# ## Exercises
#
# 1. Why does the probability tend to a half as k tends to zero?
# 2. Use `priors.normal(1)`, and then again with `Prob` in per cent. Why does the answer change,
#    when under `unit_information()` it does not?
