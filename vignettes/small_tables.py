# %% [markdown]
# # Small tables
#
# Simpson's paradox in Berkeley's admissions, and the grades of 40 small schools. The analyses
# follow Leonard and Hsu (1994). Plots are saved in `small_tables_plots/`.

# %%
from pathlib import Path

from bayesglm import crosstab, datasets, smooth

plots = Path("small_tables_plots")
plots.mkdir(exist_ok=True)

# %% [markdown]
# Over all, women were much less likely to be admitted.

# %%
berkeley = datasets.load("berkeley")
print(crosstab("count ~ gender + admit", berkeley).odds_ratio(), end="\n\n")

# %% [markdown]
# Within departments they were not, and in department A they were favoured.

# %%
departments = crosstab("count ~ gender + admit", berkeley, by="dept")
print(departments.summary(), end="\n\n")
departments.plot().savefig(plots / "departments.png")

# %% [markdown]
# Splitting by each factor in turn finds that, and why: women applied to the harder departments.

# %%
directions = crosstab("count ~ admit + gender + dept", berkeley).directions()
print(directions.summary(), end="\n\n")
directions.plot().savefig(plots / "directions.png")

# %% [markdown]
# A school with nine pupils says little on its own, so each borrows from the others.

# %%
grades = smooth("count ~ grade | school", datasets.load("schools"))
print(grades.summary(), end="\n\n")
grades.plot().savefig(plots / "schools.png")
print(grades.predict_interval().loc[40].assign(raw=grades.raw.loc[40]).round(2), end="\n\n")

# %% [markdown]
# Schools differ, so a test that treats all pupils as independent overstates its evidence.

# %%
test = grades.test([0.10, 0.20, 0.25, 0.25, 0.05, 0.15])
print(f"X² = {test.pearson:.1f}, or corrected {test.statistic:.1f}, with p = {test.pvalue:.2f}")
