"""Python orders a set of names differently in each process. No result may depend on that."""

import os
import subprocess
import sys

SCRIPT = """
import numpy as np
import pandas as pd
from bayesglm import FormulaError, bic, mi

rng = np.random.default_rng(0)
data = pd.DataFrame(rng.integers(1, 9, (300, 3)), columns=["a", "b", "c"]).astype(float)
data["g"] = rng.choice(["p", "q", "r", "s"], len(data))
print(mi.synthesize(data, {"a", "b", "c", "g"}, m=1, seed=1)[0].to_csv())
print(bic("a ~ factor(g, levels={'p', 'q', 'r', 's'})", data).summary())
try:
    bic("a ~ polyy(b)", data)
except FormulaError as error:
    print(error)
data["product"], data["total"] = data.a * data.b, data.a + data.b + data.c
data.loc[:80, ["a", "b"]] = data.loc[40:100, "c"] = np.nan
print(mi.impute(data, m=1, iterations=3, seed=1)[0].to_csv())
"""


def test_seeded_results_are_the_same_in_every_process():
    def printed(hash_seed):
        environment = os.environ | {"PYTHONHASHSEED": hash_seed}
        return subprocess.check_output([sys.executable, "-c", SCRIPT], env=environment, text=True)

    assert printed("0").splitlines() == printed("4").splitlines()
