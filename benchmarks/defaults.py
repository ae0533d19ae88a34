"""The study of the defaults: do they find a known truth?

`python benchmarks/defaults.py` prints the manual's tables, in about 25 minutes on two cores.
`python benchmarks/defaults.py glmer loglin` runs some functions. It fails if a cell misleads: if
its intervals cover clearly less than 90% of the time in the fits that do not warn.
"""

import re
import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import truths
from scipy import stats
from simulation import in_parallel, markdown
from truths import UNKNOWN, Outcome

from bayesglm import ConvergenceWarning, DataError, bic, glm, priors

# An effect is clear if it is this many standard errors from zero.
CLEAR = 4
# These follow from the size of the problem alone, so they excuse nothing.
ROUTINE = r"The formula has .* coefficients|With \d+ selectable terms"
FIRST_CHOICES = (None, priors.unit_information(), priors.inverse_gamma_g())
FIRST_CHOICES += (priors.partial_correlation(),)


class Cell(NamedTuple):
    label: str
    draw: Callable[..., Outcome]
    replicates: int = 200


def cell(label: str, draw: Any, *arguments: Any, replicates: int = 200, **options: Any) -> Cell:
    return Cell(label, partial(draw, *arguments, **options), replicates)


def regressions(function: Any) -> list[Cell]:
    def one(label: str, family: str, rows: int, *rest: float, **options: Any) -> Cell:
        label = f"{label}, {rows:,} rows"
        return cell(label, truths.regression, function, family, rows, *rest, **options)

    return [
        one("Gaussian, weak", "gaussian", 100, 0, 0.4),
        one("Gaussian", "gaussian", 15, 0, 3),
        one("Gaussian", "gaussian", 100, 0, 1),
        one("Gaussian", "gaussian", 10_000, 0, 0.1),
        one("Gaussian, huge", "gaussian", 15, 0, 1000),
        one("Gaussian, huge", "gaussian", 100, 0, 20),
        one("Gaussian, one effect 1,000 times another", "gaussian", 100, 0, 1, slope=1000),
        one("Gaussian, 200 columns", "gaussian", 60, 0, 3, idle=198, replicates=60),
        one("Binary", "binomial", 300, 0, 1.5),
        one("Binary, huge", "binomial", 200, 0, 6),
        one("Binary, 2% events", "binomial", 10_000, -4, 1, replicates=100),
        one("1,000 trials, huge", "binomial", 15, -2, 4, trials=1000),
        one("Poisson, mean 0.1", "poisson", 1000, np.log(0.1), 1),
        one("Poisson, mean 5, weak", "poisson", 100, np.log(5), 0.15),
        one("Poisson, mean 5", "poisson", 15, np.log(5), 1.2),
        one("Poisson, mean 5", "poisson", 100, np.log(5), 0.5),
        one("Poisson, huge", "poisson", 40, np.log(50), 4.6),
        one("Poisson, huge", "poisson", 10_000, np.log(50), 4.6, replicates=100),
        one("Poisson, mean 100,000", "poisson", 100, np.log(1e5), 0.5),
        one("Negative binomial", "negative_binomial", 100, np.log(10), 1),
        one("Negative binomial, huge", "negative_binomial", 30, np.log(1e3), 4.6),
        one("Gamma", "gamma", 100, 0, 1),
        one("Gamma, huge", "gamma", 15, 0, 6),
        one("Ordinal", "ordinal", 200, 0, 1.5),
        one("Ordinal, huge", "ordinal", 200, 0, 8, thresholds=(-5, 0, 5)),
        one("Ordinal, 10 categories", "ordinal", 100, 0, 2, thresholds=np.linspace(-3, 3, 9)),
        one("Multinomial", "multinomial", 300, 0, 1.5),
        one("Multinomial, huge", "multinomial", 300, 0, 6),
        one("Beta-binomial, 20 trials", "beta_binomial", 100, -1, 1, trials=20),
        one("Beta-binomial, 1,000 trials, huge", "beta_binomial", 30, -1, 4, trials=1000),
        one("t, 3 df", "student_t", 100, 0, 1.5),
        one("t, 1 df, huge", "student_t", 100, 0, 1000, df=1),
        one("t, normal errors", "student_t", 30, 0, 3, df=1e6),
    ]


def lifetimes(function: Any) -> list[Cell]:
    def one(label: str, family: str, rows: int, *rest: float) -> Cell:
        return cell(f"{label}, {rows:,} rows", truths.survival, function, family, rows, *rest)

    return [
        one("Cox", "cox", 200, 0.3, 1),
        one("Cox, huge", "cox", 100, 0.3, 6),
        one("Cox, 95% censored", "cox", 1000, 0.95, 2),
        one("Weibull", "weibull", 100, 0.3, 0.8),
        one("Weibull, huge", "weibull", 40, 0.3, 8),
        one("Weibull, 95% censored", "weibull", 1000, 0.95, 1.2),
        one("Log-normal", "lognormal", 100, 0.3, 0.8),
        one("Log-logistic", "loglogistic", 100, 0.3, 1.2),
    ]


def in_two_parts(function: Any) -> list[Cell]:
    def one(label: str, family: str, rows: int, *rest: Any) -> Cell:
        return cell(f"{label}, {rows:,} rows", truths.two_parts, function, family, rows, *rest)

    poisson, wide = "zero_inflated_poisson", "zero_inflated_negative_binomial"
    return [
        one("Zero-inflated Poisson", poisson, 300, np.log(4), 0.6, (-0.7, 1.2)),
        one("Zero-inflated Poisson, huge", poisson, 200, np.log(200), 4, (-1, 3)),
        one("Zero-inflated Poisson, no extra zeros", poisson, 200, np.log(1.5), 0.8, (-30, 0)),
        one("Zero-inflated negative binomial", wide, 400, np.log(5), 1, (-0.7, 1.2)),
        one("Zero-inflated negative binomial, mean 1", wide, 300, 0, 1.5, (-1.5, 0)),
        one("Hurdle Poisson", "hurdle_poisson", 200, np.log(3), 0.8, (0.5, 1.2)),
        one("Hurdle negative binomial", "hurdle_negative_binomial", 300, np.log(3), 1.2, (0.5, 1)),
        one("Hurdle negative binomial, huge", "hurdle_negative_binomial", 150, 5, 4, (1, 3)),
        one("Unequal variances", "gaussian", 100, 0, 1.2, (0, 0.5)),
        one("Unequal variances, huge", "gaussian", 40, 0, 20, (0, 2)),
    ]


def with_blanks(function: Any) -> list[Cell]:
    def one(label: str, family: str, rows: int, *rest: Any, count: int = 100) -> Cell:
        label = f"{label}, {rows:,} rows"
        return cell(label, truths.incomplete, function, family, rows, *rest, replicates=count)

    return [
        one("Gaussian", "gaussian", 200, 0.6, "normal", count=400),
        one("Gaussian, huge", "gaussian", 200, 10, "normal", count=300),
        one("Gaussian, a skewed predictor", "gaussian", 300, 0.6, "skewed"),
        one("Gaussian, predictors related by a curve", "gaussian", 300, 0.6, "curved"),
        one("Binary", "binomial", 600, 1, "normal", count=300),
    ]


def mixed(label: str, family: str, groups: int, size: int, *rest: float) -> Cell:
    label, rows = f"{label}, {groups} groups of {size}", groups * size
    count = 400 if rows < 50 else 50 if rows > 2000 else 100
    return cell(label, truths.mixed, family, groups, size, *rest, replicates=count)


def square(label: str, *arguments: Any) -> Cell:
    return cell(label, truths.square, *arguments)


def unequal(label: str, *arguments: Any, **options: Any) -> Cell:
    return cell(label, truths.catchability, *arguments, **options)


def population(label: str, *arguments: float) -> Cell:
    return cell(label, truths.population, *arguments, replicates=100)


STUDY = {
    "glm": regressions(glm) + lifetimes(glm) + in_two_parts(glm),
    "bic": regressions(bic) + lifetimes(bic) + in_two_parts(bic),
    'glm(missing="impute")': with_blanks(glm),
    "glmer": [
        mixed("Gaussian, weak", "gaussian", 20, 5, 0, 0.7, 0.7),
        mixed("Gaussian", "gaussian", 5, 3, 0, 6, 1),
        mixed("Gaussian", "gaussian", 30, 6, 0, 2, 1),
        mixed("Gaussian", "gaussian", 500, 20, 0, 0.5, 1),
        mixed("Gaussian, group sd 100", "gaussian", 12, 5, 0, 400, 100),
        mixed("Gaussian, group sd 10,000", "gaussian", 12, 5, 0, 30_000, 10_000),
        mixed("Binary", "binomial", 60, 10, 0, 1.5, 1),
        mixed("Binary, cloglog", "cloglog", 60, 10, -1, 1.2, 0.7),
        mixed("Ordinal", "ordinal", 40, 8, 0, 2, 1),
        mixed("Poisson, mean 0.1", "poisson", 100, 20, np.log(0.1), 1, 0.5),
        mixed("Poisson, mean 30", "poisson", 12, 5, np.log(30), 1, 0.3),
        mixed("Poisson, mean 100,000", "poisson", 20, 5, np.log(1e5), 1, 0.5),
        mixed("Gamma", "gamma", 30, 6, 0, 1.5, 0.7),
        mixed("Gamma", "gamma", 60, 2, 10, 1.5, 0.7),
        mixed("Negative binomial, mean 5", "negative_binomial", 30, 6, np.log(5), 1.5, 0.7),
    ],
    "loglin": [
        population("3 lists of half of 100 people", 3, 1, 100, 0.5, 1),
        population("3 lists of 10% of 1,000", 3, 1, 1000, 0.1, 1),
        population("The same in 30 regions", 3, 30, 1000, 0.1, 1),
        population("3 lists of 25% of 2,000 in 10 regions, two dependent", 3, 10, 2000, 0.25, 3),
        population("6 lists of 5% of 5,000, two dependent", 6, 1, 5000, 0.05, 4),
        population("4 lists of 20% of a million, two dependent", 4, 1, 10**6, 0.2, 2),
        cell("8 cells, mean 10, weak", truths.table, (2, 2, 2), 10, 0.2, 0.2),
        cell("8 cells, mean 30", truths.table, (2, 2, 2), 30, 0.5, 0.4),
        cell("8 cells, mean 100,000, huge", truths.table, (2, 2, 2), 1e5, 3, 2),
        cell("48 cells, mean 10", truths.table, (2, 2, 3, 4), 10, 0.6, 0.3),
        cell("900 cells, mean 0.1", truths.table, (2, 2, 5, 5, 3, 3), 0.1, 0.5, 0.9, replicates=60),
        square("Agreement 1.5, 3 × 3, 150 people", 3, 150, 1.5, 0),
        square("Agreement 5, 4 × 4, 500 people", 4, 500, 5, 0),
        square("Agreement 3, 5 × 5, a million people", 5, 10**6, 3, 0),
        square("Association 0.3, 5 × 5, 300 people", 5, 300, 0, 0.3),
        square("Association 2, 6 × 6, 1,000 people", 6, 1000, 0, 2),
        square("Agreement 1 and association 0.4, 5 × 5, 2,000 people", 5, 2000, 1, 0.4),
        unequal("Equal catchability, 4 lists of 1,000", 4, 1000, 0.3, 0),
        unequal("Catchability 0.15, weak, 3 lists of 500", 3, 500, 0.3, 0.15),
        unequal("The same with the term kept", 3, 500, 0.3, 0.15, keep=True),
        unequal("Catchability 0.25, 4 lists of 2,000", 4, 2000, 0.4, 0.25),
        unequal("The same among all pairs of lists", 4, 2000, 0.4, 0.25, pairs=True),
        unequal("Catchability 0.6, 4 lists of 2,000", 4, 2000, 0.7, 0.6),
        unequal("Catchability 0.3, 5 lists of a million", 5, 10**6, 0.6, 0.3),
    ],
    "ggm": [
        cell("5 variables, weak, 100 rows", truths.chain, 5, 100, 0.2),
        cell("5 variables, 15 rows", truths.chain, 5, 15, 0.8),
        cell("5 variables, 100 rows", truths.chain, 5, 100, 0.5),
        cell("5 variables, 10,000 rows", truths.chain, 5, 10_000, 0.5),
        cell("5 variables, correlation 0.999, 100 rows", truths.chain, 5, 100, 0.999),
        cell("12 variables, 100 rows", truths.chain, 12, 100, 0.6, replicates=100),
        cell("25 variables, 100 rows", truths.chain, 25, 100, 0.6, replicates=60),
    ],
    "cgm": [
        cell(f"{label}, 6 cells of {size}", truths.mixed_graph, space, size, shift, replicates=100)
        for label, space, size, shift in [
            ("No edge", "graphical", 4, 0),
            ("No edge, hierarchical", "hierarchical", 4, 0),
            ("A shift of 4 sds", "graphical", 4, 4),
            ("A shift of 4 sds, hierarchical", "hierarchical", 4, 4),
            ("No edge, hierarchical", "hierarchical", 15, 0),
            ("A shift of 1 sd", "graphical", 50, 1),
            ("A shift of 20 sds", "graphical", 50, 20),
        ]
    ],
    "mi.select": [
        cell("Gaussian, 200 rows", truths.selection, "gaussian", 200, 0, 1, replicates=100),
        cell("Gaussian, huge, 30 rows", truths.selection, "gaussian", 30, 0, 20, replicates=400),
        cell("Binary, huge, 500 rows", truths.selection, "binomial", 500, 0, 5, replicates=100),
    ],
    "mi.pool": [
        cell("Gaussian, 30 rows", truths.pooling, "gaussian", 30, 0, 3),
        cell("Gaussian, huge, 200 rows", truths.pooling, "gaussian", 200, 0, 20),
        cell("Binary, 1,000 rows", truths.pooling, "binomial", 1000, 0, 1),
    ],
    "crosstab": [
        cell("Odds ratio 3, 15 people", truths.cross_table, 15, np.log(3)),
        cell("Odds ratio 1,000, 200 people", truths.cross_table, 200, np.log(1000)),
        cell("Odds ratio 3, 400,000 people", truths.cross_table, 400_000, np.log(3)),
    ],
    "smooth": [
        cell("5 groups of 30", truths.multinomials, 5, 30, 0.5),
        cell("100 groups of 10", truths.multinomials, 100, 10, 0.5),
        cell("20 groups of 100,000, far apart", truths.multinomials, 20, 100_000, 2),
    ],
    "disclosure": [
        cell(f"Cells of mean {mean:,}", truths.rounded_table, mean, replicates=100)
        for mean in (0.1, 5, 100_000)
    ],
}
HEADER = ["Truth", "Fits", "Covered", "By ML", "Bias", "Of ML", "False terms", "Gave way", "Warned"]


def replicate(own: Cell, seed: int) -> tuple[Outcome, bool] | None:
    """Also whether it warned, of anything but short chains or size. None for refused data."""
    with warnings.catch_warnings(record=True, action="always") as caught:
        try:
            found = own.draw(np.random.default_rng(seed))
        except DataError:
            return None
    heeded = [w for w in caught if w.category is not ConvergenceWarning]
    return found, any(not re.match(ROUTINE, str(warning.message)) for warning in heeded)


def run(function: str, number: int) -> tuple[list[str], bool]:
    """A row of the table, and whether the cell misleads."""
    own = STUDY[function][number]
    seeds = range(own.replicates)
    results = [replicate(own, seed) for seed in seeds]
    if own.draw.func is truths.mixed:
        for result, fit in zip(results, truths.mixed_references(own.draw.args, seeds), strict=True):
            if result:
                result[0].reference.update(fit)
    outcomes, warned = zip(*filter(None, results), strict=True)
    row, misleads = summarise(list(outcomes), np.array(warned))
    row = [own.label, str(len(outcomes)), *row]
    print(function, *row, "MISLEADS" * misleads, sep=" | ", file=sys.stderr, flush=True)
    return row, misleads


def summarise(outcomes: list[Outcome], warned: np.ndarray) -> tuple[list[str], bool]:
    """Coverage is the least, and bias the largest, over the targets that are judged."""
    first = outcomes[0]
    names = [name for name in first.truth if all(name in own.ours for own in outcomes)]
    truth = np.array([first.truth[name] for name in names])
    ours, theirs = (
        np.array([[found.get(name, UNKNOWN) for name in names] for found in each]) - truth[:, None]
        for each in ([o.ours for o in outcomes], [o.reference for o in outcomes])
    )
    known = np.isfinite(theirs[..., 0]).mean(axis=0) > 0.9
    errors = np.where(known, theirs[..., 0], ours[..., 0])
    spread = stats.median_abs_deviation(errors, scale="normal", nan_policy="omit")
    spread = np.where(spread > 0, spread, np.nanstd(errors, axis=0))
    scales = np.isin(names, first.scales)
    clear = scales | (np.abs(truth) > CLEAR * spread)
    # A cell with no clear effect shows what becomes of its weak ones.
    weak = not (clear & ~scales).any() and not scales.all()
    shown = ~scales if weak else clear
    missed = (ours[..., 1] > 1e-12) | (ours[..., 2] < -1e-12)
    silent = (missed & ~warned[:, None]).sum(axis=0)[clear].max(initial=0)
    misleads = stats.binom.sf(silent - 1, max((~warned).sum(), 1), 0.1) < 0.05

    def coverage(limits: np.ndarray) -> str:
        given = shown & (np.isfinite(limits[..., 1]).mean(axis=0) > 0.9)
        inside = (limits[..., 1] <= 1e-12) & (limits[..., 2] >= -1e-12)
        return f"{inside.mean(axis=0)[given].min():.0%}" if given.any() else ""

    def bias(limits: np.ndarray, given: np.ndarray) -> str:
        sizes = np.nanmedian(limits[:, given, 0], axis=0) / spread[given] if given.any() else []
        return f"{max(sizes, key=abs):.2f}".replace("-", "−") if len(sizes) else ""

    idle = np.concatenate([own.idle for own in outcomes])
    gave_way = np.mean([own.prior not in FIRST_CHOICES for own in outcomes])
    covered = f"({coverage(ours)})" if weak else coverage(ours)
    row = [covered, coverage(theirs), bias(ours, shown), bias(theirs, shown & known)]
    false = f"{(idle > 0.5).mean():.1%}" if len(idle) else ""
    return [*row, false, f"{gave_way:.0%}", f"{warned.mean():.0%}"], bool(misleads)


def main(functions: list[str]) -> bool:
    jobs = [(name, number) for name in functions for number in range(len(STUDY[name]))]
    found = dict(zip(jobs, in_parallel(run, jobs), strict=True))
    for name in functions:
        rows = [row for (function, _), (row, _) in found.items() if function == name]
        print(f"### `{name}`\n\n{markdown(HEADER, rows)}")
    return any(misleads for _, misleads in found.values())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:] or list(STUDY)))
