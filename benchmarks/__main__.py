"""Times bayesglm on one thread, beside each R peer that is installed.

`python benchmarks` runs the workloads that have targets, `python benchmarks all` runs the others
too, and `python benchmarks NAME ...` runs some. It fails if a peer's answers disagree with ours.
"""

import importlib
import os
import sys

# Before numpy loads, and for R too.
os.environ["OPENBLAS_NUM_THREADS"] = os.environ["OMP_NUM_THREADS"] = "1"

NAMES = ["regression", "tables", "graphs", "mixed", "scale", "effects", "synthesis", "disclosure"]
NAMES += ["survival", "families"]
MODULES = [importlib.import_module(name) for name in NAMES]
TARGETS = {name: job for module in MODULES for name, job in module.TARGETS.items()}
JOBS = TARGETS | {name: job for module in MODULES for name, job in module.OTHERS.items()}

chosen = list(JOBS) if sys.argv[1:] == ["all"] else sys.argv[1:] or list(TARGETS)
if not set(chosen) <= set(JOBS):
    sys.exit(f"The workloads are: {', '.join(JOBS)}.")
disagreements = 0
for name in chosen:
    line = JOBS[name]()
    disagreements += "DISAGREE" in line
    print(f"{name}: {line}", flush=True)
sys.exit(disagreements > 0)
