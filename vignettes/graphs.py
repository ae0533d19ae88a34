# %% [markdown]
# # Graphical models
#
# How do five examinations relate, and which iris is this? Plots are saved in `graphs_plots/`.

# %%
from pathlib import Path

import pandas as pd

from bayesglm import cgm, datasets, ggm, priors

folder = Path("graphs_plots")
folder.mkdir(exist_ok=True)

# %% [markdown]
# All five marks are correlated. The graph shows which links remain, given the other marks.

# %%
print(datasets.describe("marks"), end="\n\n")
marks = datasets.load("marks")
fit = ggm("~ .^2", marks, seed=1)
print(fit.summary(), end="\n\n")
fit.plot("graph").savefig(folder / "marks.png", dpi=120)
print("Algebra joins two triangles: given it, one pair of subjects says little of the other.\n")

# %% [markdown]
# The doubtful edges depend on the prior, and the clear ones do not.

# %%
conjugate = ggm("~ .^2", marks, prior=priors.g_wishart(3), seed=1)
print(pd.DataFrame({"default": fit.inclusion, "G-Wishart": conjugate.inclusion}).round(2))

# %% [markdown]
# Any mark can be predicted from whichever others a student has.

# %%
students = pd.DataFrame({"algebra": [60, 60, None], "analysis": [None, 30, 30]})
predicted = fit.predict_interval(students, target="statistics", kind="prediction")
print("\nThe statistics mark:", students.join(predicted.round(1)), sep="\n", end="\n\n")

# %% [markdown]
# Two marks can be predicted together, given a third.

# %%
pupils = fit.sample(10_000, given={"algebra": 60})
both = ((pupils.analysis > 50) & (pupils.statistics > 50)).mean()
print(f"With 60 in algebra, the chance of over 50 in analysis and statistics is {both:.2f}.\n")
fit.plot("density", terms="statistics", given={"algebra": 60}).savefig(
    folder / "given.png", dpi=120
)

# %% [markdown]
# If each pupil had missed one exam, no row would be complete. The graph can still be found.

# %%
missed = {name: marks[name].mask(marks.index % 5 == at) for at, name in enumerate(marks)}
filled = ggm("~ .^2", missed, missing="impute", seed=1)
table = filled.inclusion.to_frame("with blanks").assign(whole=fit.inclusion, fmi=filled.fmi)
print(table.round(2), end="\n\n")

# %% [markdown]
# With a discrete variable, the means and covariances may differ by its levels.

# %%
print(datasets.describe("iris"), end="\n\n")
iris = datasets.load("iris")
flowers = cgm("~ .^2", iris, seed=1)
print(flowers.summary(), end="\n\n")
flowers.plot("graph").savefig(folder / "iris.png", dpi=120)
flowers.plot("models").savefig(folder / "iris_models.png", dpi=120)
flowers.plot("density", terms=["petal_length", "species"]).savefig(folder / "petals.png", dpi=120)

# %% [markdown]
# Classify with all four measurements, then with the sepals alone.

# %%
for name, known in ("all four", iris), ("the sepals", iris[["sepal_length", "sepal_width"]]):
    guess = flowers.predict(known, target="species").idxmax(axis=1)
    print(f"From {name}, {(guess != iris.species).sum()} of {len(iris)} are misclassified.")

# %% [markdown]
# Those flowers were also the training data. A fairer test holds half of them back.

# %%
train, test = iris.iloc[::2], iris.iloc[1::2]
half = cgm("~ .^2", train, seed=1)
wrong = half.predict(test, target="species").idxmax(axis=1) != test.species
print(f"Of {len(test)} new flowers, {wrong.sum()} are misclassified.")
print(f"Their mean log probability is {half.logpdf(test, target='species').mean():.3f}.")
print("\nSimulated flowers:", flowers.sample(4).round(1), sep="\n")
