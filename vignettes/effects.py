# %% [markdown]
# # From a logistic fit to a table and a figure
#
# Does a mother's age bear on the risk of a low birth weight, and does that depend on how often she
# saw a doctor in the first trimester (`ftv`)? The figure is saved in `effects_plots/`.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

from bayesglm import datasets, glm

folder = Path("effects_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# The interaction is the question, so every model keeps it. The other terms are possible
# confounders, and the result averages over which of them to adjust for.

# %%
print(datasets.describe("birthweight"), end="\n\n")
births = datasets.load("birthweight")
formula = "low ~ age*ftv + lwt + smoke + ptd + ht"
fit = glm(formula, births, family="binomial", keep="age*ftv", seed=1)

# %% [markdown]
# Odds ratios, each given that its term is in the model. They are skewed, so quote the median.
# Those of `ftv` compare mothers at an age of 0, and mean nothing alone.

# %%
odds = fit.table(conditional=True, exponentiate=True)
print(odds[["inclusion", "median", "lower", "upper"]].round(2), end="\n\n")

# %% [markdown]
# The `age` row is for mothers with no visit. For those with two or more, add the interaction.

# %%
print(fit.contrast("age + age:ftv[T.two_or_more]"), end="\n\n")

# %% [markdown]
# Risks are easier to read than odds. Each effect goes through every term that holds its variable,
# and is averaged over the mothers and over the models. Where a model lacks the variable its effect
# is 0, so the two probabilities sum to the chance that the variable matters at all.

# %%
print(fit.effects().round(3).to_string(), end="\n\n")
print("Risk ratios:")
print(fit.effects(["ptd", "ht"], scale="ratio").round(2).to_string(), end="\n\n")

# %% [markdown]
# The risk for each number of visits if every mother were 18, or 30, and then the differences.

# %%
ages = {"age": [18, 30]}
print(fit.means("ftv", at=ages).round(2), end="\n\n")
print(fit.means("ftv", at=ages, pairs=True).round(2).to_string(), end="\n\n")

# %% [markdown]
# The table for the paper: the change in risk for each year of age, in percentage points, among the
# mothers with each number of visits.

# %%
slopes = fit.effects("age", by="ftv").loc["age", "slope"]
points = 100 * slopes[["mean", "lower", "upper"]]
table = pd.DataFrame(
    {
        "Points a year": points["mean"].map("{:.1f}".format),
        "95% interval": [f"{low:.1f} to {high:.1f}" for _, low, high in points.to_numpy()],
        "P(falls with age)": slopes["prob_negative"].map("{:.2f}".format).replace("1.00", ">0.99"),
    }
).rename_axis("Visits")
print(table, end="\n\n")
table.to_csv(folder / "table.csv")

# %% [markdown]
# And the figure. Each panel is an ordinary matplotlib axes, so its labels can be changed.

# %%
figure, (left, right) = plt.subplots(
    1, 2, figsize=(7.5, 3.4), width_ratios=[2.5, 1], sharey=True, layout="constrained"
)
fit.plot("effect", left, terms=["age", "ftv"])
fit.plot("effect", right, terms="ptd")
left.set(xlabel="Mother's age (years)", ylabel="Risk of a low birth weight", ylim=(0, 1))
left.legend(left.lines, ["No visit", "One", "Two or more"], frameon=False, loc=(0.27, 0.72))
right.set(xlabel="Earlier premature labour", ylabel="", xticklabels=["No", "Yes"])
for ax, letter in ((left, "A"), (right, "B")):
    ax.set_title(letter, loc="left", fontweight="bold")
    ax.spines[["top", "right"]].set_visible(False)
figure.savefig(folder / "risk.png", dpi=300)
