"""`impute` at its defaults beside R's mice, on three public data sets. It needs R with mice.

mice gets 100 sets of 20 sweeps, with BMI passive and kept out of the models of its parts.
"""

import io
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from bayesglm import mi

FORMULAS = {
    "boys": ["wgt ~ age + hgt", "bmi ~ age", "hc ~ age + hgt + wgt", "hgt ~ age", "tv ~ age"],
    "nhanes2": ["chl ~ age + bmi", "bmi ~ age + hyp + chl"],
    "airquality": ["Ozone ~ Solar.R + Wind + Temp", "log(Ozone) ~ Solar.R + Wind + Temp"],
}
ORDERED = {"gen", "phb"}
SCRIPT = """
suppressMessages(library(mice))
given <- commandArgs(TRUE); d <- get(given[1]); write.csv(d, given[2], row.names = FALSE)
method <- make.method(d); uses <- make.predictorMatrix(d)
if (given[1] == "boys") {
  method["bmi"] <- "~ I(wgt / (hgt / 100)^2)"; uses[c("hgt", "wgt"), "bmi"] <- 0
}
sets <- mice(d, 100, method, uses, maxit = 20, seed = 1, printFlag = FALSE)
for (f in given[-(1:2)]) {
  found <- summary(pool(lapply(complete(sets, "all"), lm, formula = as.formula(f))))[-1, ]
  write.table(cbind(f, found[2:3]), sep = ",", row.names = FALSE, col.names = FALSE)
}
"""


def from_mice(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The data, and each formula's slopes with their standard errors."""
    with tempfile.TemporaryDirectory() as folder:
        script, path = Path(folder, "peer.R"), Path(folder, "data.csv")
        script.write_text(SCRIPT)
        command = ["Rscript", str(script), name, str(path), *FORMULAS[name]]
        printed = subprocess.run(command, capture_output=True, text=True, check=True).stdout
        data = pd.read_csv(path)
    for column in ORDERED.intersection(data):
        data[column] = pd.Categorical(data[column], ordered=True)
    return data, pd.read_csv(io.StringIO(printed), names=["formula", "slope", "error"])


def compare(name: str, seeds: int) -> None:
    data, peer = from_mice(name)
    runs = [mi.impute(data, seed=seed) for seed in range(seeds)]
    for formula, own in peer.groupby("formula", sort=False):
        slopes = np.array([mi.pool(sets, formula).params.to_numpy()[1:] for sets in runs])
        apart = (slopes - own.slope.to_numpy()) / own.error.to_numpy()
        mean, worst = np.abs(apart.mean(axis=0)).max(), np.abs(apart).max()
        print(f"{name}, {formula}: {mean:.2f} standard errors apart, and at most {worst:.2f}")
    for column in data.columns[data.isna().any()].intersection(
        data.select_dtypes("number").columns
    ):
        drawn = pd.concat(done[column][data[column].isna()] for sets in runs for done in sets)
        ranges = (f"{own.min():g} to {own.max():g}" for own in (data[column], drawn))
        print("  {}: observed {}, imputed {}".format(column, *ranges), flush=True)


if __name__ == "__main__":
    for name in sys.argv[1:] or FORMULAS:
        compare(name, 20)
