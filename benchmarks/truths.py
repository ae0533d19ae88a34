"""Data from fixed truths, each fitted at the defaults and by maximum likelihood on the true model.

Chains are short, and nothing else departs from the defaults.
"""

import itertools
import subprocess
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from harness import installed
from scipy import optimize, special, stats
from simulation import Random, respond, respond_in_parts

import bayesglm as bg

SHORT = {"draws": 1000, "chains": 2, "warmup": 300, "seed": 0}
# An estimate and its 95% limits.
Interval = tuple[float, float, float]
UNKNOWN = (np.nan, np.nan, np.nan)
_LOG_DISPERSIONS = {
    "gaussian": {"sigma": 0},
    "student_t": {"sigma": 0},
    "gamma": {"dispersion": np.log(0.5)},
    "negative_binomial": {"alpha": np.log(0.5)},
    "beta_binomial": {"rho": np.log(0.2)},
}


@dataclass
class Outcome:
    """By target: its `truth`, `ours`, and maximum likelihood's answer, the `reference`.

    Dispersions and totals are `scales`, and are judged however uncertain they are. `idle` has the
    probabilities of the terms that do not belong.
    """

    truth: dict[str, float]
    ours: dict[str, Interval]
    reference: dict[str, Interval]
    scales: tuple[str, ...] = ()
    idle: list[float] = field(default_factory=list)
    prior: Any = None


def quietly(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """A reference's warnings are not ours."""
    with warnings.catch_warnings(action="ignore"):
        return function(*arguments, **options)


def intervals(fit: Any, names: Any) -> dict[str, Interval]:
    """Of coefficients, and of the logarithms of other parameters."""
    table, found = pd.concat([fit.params, fit.conf_int()], axis=1), {}
    for name in names:
        if name in table.index:
            found[name] = tuple(table.loc[name])
        elif name not in fit._point_estimates:
            draws = fit.draws[name]
            found[name] = tuple(np.log(np.quantile(draws, [0.5, 0.025, 0.975]) + 1e-300))
    return found


def outcome(fit: Any, reference: Any, truth: dict[str, float], idle: list[str]) -> Outcome:
    ours = intervals(fit, truth)
    scales = tuple(name for name in ours if name not in fit.params.index)
    theirs = reference if isinstance(reference, dict) else intervals(reference, truth)
    return Outcome(truth, ours, theirs, scales, fit.inclusion[idle].tolist(), fit.prior)


def regression_data(
    rng: Random, family: str, rows: int, level: float, effect: float, idle: int, options: Any
) -> tuple[pd.DataFrame, dict[str, Any], dict[str, float]]:
    """A uniform `x` of sd 1 and a balanced `t` have the effect. The first idle term follows x."""
    x, t = rng.uniform(-(3**0.5), 3**0.5, rows), np.arange(rows) % 2
    noise = rng.normal(size=(rows, idle))
    noise[:, 0] = 0.5 * x + 0.75**0.5 * noise[:, 0]
    data = pd.DataFrame(noise).add_prefix("z").assign(x=x, t=t)
    slope = options.pop("slope", effect / 2)
    data, extras = respond(rng, data, family, level + slope * x + effect * (t - 0.5), **options)
    first = "1: " * (family == "multinomial")
    truth = {f"{first}x": slope, f"{first}t": effect, **_LOG_DISPERSIONS.get(family, {})}
    return data, {"family": family, **extras}, truth


def regression(
    function: Callable[..., Any],
    family: str,
    rows: int,
    level: float,
    effect: float,
    rng: Random,
    idle: int = 4,
    **options: Any,
) -> Outcome:
    data, arguments, truth = regression_data(rng, family, rows, level, effect, idle, options)
    reference = quietly(bg.bic, "y ~ x + t", data, select=False, **arguments)
    fit = function("y ~ .", data, **arguments, **SHORT)
    return outcome(fit, reference, truth, list(data.filter(like="z")))


def survival(
    function: Callable[..., Any],
    family: str,
    rows: int,
    censored: float,
    effect: float,
    rng: Random,
) -> Outcome:
    """Log times have a scale of 0.5, and a Cox model's are Weibull. A share is `censored`."""
    data, _, truth = regression_data(rng, "gaussian", rows, 0, effect, 4, {})
    truth = {name: truth[name] for name in "xt"}
    eta, noise = truth["x"] * data.x + effect * data.t, -rng.gumbel(size=rows)
    noise = {"lognormal": rng.normal(size=rows), "loglogistic": rng.logistic(size=rows)}.get(
        family, noise
    )
    time = (noise - eta) / 2 if family == "cox" else eta + noise / 2
    end = rng.normal(size=rows)
    end += np.quantile(time - end, 1 - censored)
    data = data.assign(y=np.exp(np.minimum(time, end)), event=time <= end)
    truth |= {} if family == "cox" else {"scale": np.log(0.5)}
    reference = quietly(bg.bic, "Surv(y, event) ~ x + t", data, family=family, select=False)
    fit = function("Surv(y, event) ~ .", data, family=family, **SHORT)
    return outcome(fit, reference, truth, list(data.filter(like="z")))


def two_parts(
    function: Callable[..., Any],
    family: str,
    rows: int,
    level: float,
    effect: float,
    second: tuple[float, float],
    rng: Random,
) -> Outcome:
    """`second` is the other part's level, and its slope in x. Both parts may have any term."""
    data, _, truth = regression_data(rng, "gaussian", rows, 0, effect, 2, {})
    truth = {name: truth[name] for name in "xt"}
    eta = np.array(
        [level + truth["x"] * data.x + effect * (data.t - 0.5), np.polyval(second[::-1], data.x)]
    )
    data["y"] = respond_in_parts(rng, family, *eta)
    part = "dispersion" if family == "gaussian" else "zero"
    idle = [
        "z0",
        "z1",
        *(f"{part}({own})" for own in ["z0", "z1", "t", "x"][: 4 - bool(second[1])]),
    ]
    truth |= {f"{part}(x)": second[1]} if second[1] else {}
    truth |= {"alpha": np.log(0.5)} if family.endswith("binomial") else {}
    true = f"y ~ x + t + {part}({'x' if second[1] else 1})"
    reference = quietly(bg.bic, true, data, family=family, select=False)
    return outcome(
        function(f"y ~ . + {part}(.)", data, family=family, **SHORT), reference, truth, idle
    )


def incomplete(
    function: Callable[..., Any], family: str, rows: int, effect: float, kind: str, rng: Random
) -> Outcome:
    """x, z and a factor each have blanks, more often where y is high. The reference has none.

    The `kind` is "normal", "skewed" for a log-normal x, or "curved" for a z that follows x².
    """
    x = rng.normal(size=rows)
    z = 0.5 * ((x**2 - 1) / 2**0.5 if kind == "curved" else x) + 0.75**0.5 * rng.normal(size=rows)
    f = np.digitize(0.5 * x + rng.normal(size=rows), [-0.5, 0.5])
    x = np.exp(0.7 * x) - 1.3 if kind == "skewed" else x
    data = pd.DataFrame({"x": x, "z": z, "f": np.array(list("abc"))[f], "w": rng.normal(size=rows)})
    truth = {"x": effect, "z": -effect, "f[T.b]": 2 * effect, "x:z": effect}
    eta = effect * (x - z + 2 * (f == 1) + x * z - 1)
    data, extras = respond(rng, data, family, eta)
    reference = quietly(bg.bic, "y ~ x*z + f", data, family=family, select=False)
    high = stats.rankdata(data.y) / rows
    for name in "xzf":
        data[name] = data[name].mask(rng.random(rows) < 0.4 * high)
    fit = function(
        "y ~ x*z + f + w + x:w", data, family=family, missing="impute", **extras, **SHORT
    )
    return outcome(fit, reference, truth | _LOG_DISPERSIONS.get(family, {}), ["w", "x:w"])


def selection(family: str, rows: int, level: float, effect: float, rng: Random) -> Outcome:
    """The reference has the real data."""
    data, arguments, truth = regression_data(rng, family, rows, level, effect, 4, {})
    reference = quietly(bg.bic, "y ~ x + t", data, select=False, **arguments)
    sets = bg.mi.synthesize(data, "y", seed=int(rng.integers(2**31)))
    fit = bg.mi.select("y ~ .", sets, **arguments, draws=300, chains=2, seed=0)
    return outcome(fit, reference, truth, list(data.filter(like="z")))


def pooling(family: str, rows: int, level: float, effect: float, rng: Random) -> Outcome:
    """A quarter of `x` is blank, more often where `t` is 1. The reference has the whole data."""
    data, arguments, truth = regression_data(rng, family, rows, level, effect, 2, {})
    truth = {name: truth[name] for name in "xt"}
    reference = quietly(bg.bic, "y ~ x + t", data, select=False, **arguments)
    data["x"] = data.x.where(rng.random(rows) > 0.15 + 0.2 * data.t)
    fit = bg.mi.pool(bg.mi.impute(data, seed=int(rng.integers(2**31))), "y ~ x + t", **arguments)
    return Outcome(truth, intervals(fit, truth), intervals(reference, truth))


def mixed_data(
    rng: Random, family: str, groups: int, size: int, level: float, effect: float, sd: float
) -> pd.DataFrame:
    """`t` is given to whole groups, and `x` varies within them. `w` and `z` are idle twins."""
    g = np.arange(groups).repeat(size)
    x, z = rng.normal(size=(2, len(g)))
    data = pd.DataFrame({"g": g, "t": g % 2, "x": x, "z": z, "w": rng.normal(size=groups)[g]})
    eta = level + effect * (g % 2 - 0.5) + 0.5 * x + sd * rng.normal(size=groups)[g]
    return respond(rng, data, family, eta)[0]


def mixed(
    family: str, groups: int, size: int, level: float, effect: float, sd: float, rng: Random
) -> Outcome:
    data = mixed_data(rng, family, groups, size, level, effect, sd)
    chosen = {"family": "binomial", "link": family} if family == "cloglog" else {"family": family}
    fit = bg.glmer("y ~ t + x + w + z + (1 | g)", data, **chosen, **SHORT)
    truth = {"t": effect, "x": 0.5, "sd(1 | g)": np.log(sd)}
    return outcome(fit, {}, truth | _LOG_DISPERSIONS.get(family, {}), ["w", "z"])


def mixed_references(arguments: tuple[Any, ...], seeds: range) -> list[dict[str, Interval]]:
    """By R's lme4, with Wald intervals, if it is installed and has the family."""
    family = arguments[0]
    if family == "ordinal" or not installed("lme4"):
        return [{} for _ in seeds]
    frames = [mixed_data(np.random.default_rng(s), *arguments).assign(seed=s) for s in seeds]
    call = {
        "gaussian": "lmer(f, d, REML = FALSE)",
        "gamma": "glmer(f, d, Gamma('log'))",
        "cloglog": "glmer(f, d, binomial('cloglog'))",
        "negative_binomial": "glmer.nb(f, d)",
    }.get(family, f"glmer(f, d, {family})")
    script = (
        "library(lme4); f <- y ~ t + x + (1 | g); whole <- read.csv('data.csv'); "
        f"for (d in split(whole, whole$seed)) cat(tryCatch({{ m <- {call}; "
        "c(fixef(m)[2:3], sqrt(diag(as.matrix(vcov(m))))[2:3]) }, "
        "error = function(e) rep(NaN, 4)), '\\n')"
    )
    with tempfile.TemporaryDirectory() as folder:
        pd.concat(frames).to_csv(Path(folder, "data.csv"))
        done = subprocess.run(
            ["Rscript", "-e", script], cwd=folder, capture_output=True, check=True
        )
    fits = np.loadtxt(done.stdout.decode().replace("NA", "nan").splitlines()).reshape(-1, 2, 2)
    return [{name: wald(*own) for name, own in zip("tx", fit.T, strict=True)} for fit in fits]


def wald(estimate: float, error: float, df: float = np.inf) -> Interval:
    reach = stats.t.ppf(0.975, df) * error
    return estimate, estimate - reach, estimate + reach


def cells(*sizes: int) -> pd.DataFrame:
    return pd.DataFrame(itertools.product(*map(range, sizes))).add_prefix("v")


def population(
    lists: int, regions: int, people: int, reach: float, odds_ratio: float, rng: Random
) -> Outcome:
    """The first two lists have this odds ratio. Regions differ in size by up to a factor of 2."""
    data = cells(*[2] * lists, regions)
    names, on = list(data)[:lists], data.to_numpy()[:, :lists]
    shares = np.where(on, reach, 1 - reach).prod(axis=1) * odds_ratio ** (on[:, 0] * on[:, 1])
    shares *= np.linspace(1, 2, regions)[data.iloc[:, -1]]
    data["count"] = np.where(on.any(axis=1), rng.multinomial(people, shares / shares.sum()), np.nan)
    region = f" + v{lists}" * (regions > 1)
    true = f"count ~ {' + '.join(names)}{region}" + " + v0:v1" * (odds_ratio != 1)
    reference = quietly(bg.loglin, true, data, select=False, method="bic", seed=0)
    fit = bg.loglin(f"count ~ ({' + '.join(names)})^2{region}", data, **SHORT)
    ours, theirs = {"total": log_total(fit)}, {"total": quietly(log_total, reference)}
    idle = fit.inclusion.filter(like=":").drop(["v0:v1"] * (odds_ratio != 1)).tolist()
    return Outcome({"total": np.log(people)}, ours, theirs, ("total",), idle, fit.prior)


def table(sizes: tuple[int, ...], mean: float, main: float, joint: float, rng: Random) -> Outcome:
    """The first two factors have two levels, a `joint` effect, and the first a `main` one."""
    data = cells(*sizes)
    first, second = (1 - 2 * data[name] for name in ("v0", "v1"))
    rate = np.exp(main * first + joint * first * second + 0.2 * data.iloc[:, -1])
    data["count"] = rng.poisson(mean * rate / rate.mean())
    true = f"count ~ {' + '.join(list(data)[:-1])} + v0:v1"
    reference = quietly(bg.loglin, true, data, select=False, method="bic")
    fit = bg.loglin("count ~ .^2", data, **SHORT)
    idle = list(fit.inclusion.filter(like=":").drop("v0:v1").index)
    return outcome(fit, reference, {"v0[S.0]": main, "v0[S.0]:v1[S.0]": joint}, idle)


def square(size: int, people: int, agreement: float, trend: float, rng: Random) -> Outcome:
    """Two ratings, over the models with extra agreement, uniform association, and saturation."""
    data = cells(size, size)
    a, b = (data[name] - (size - 1) / 2 for name in ("v0", "v1"))
    rate = np.exp(agreement * (a == b) + trend * (a * b - (a**2 + b**2) / 2) + 0.1 * a)
    data["count"] = rng.poisson(people * rate / rate.sum())
    effects = {"I(v0 == v1)": agreement, "I(v0 * v1)": trend}
    true = " + ".join(["count ~ v0 + v1", *filter(effects.get, effects)])
    reference = quietly(bg.loglin, true, data, select=False, method="bic", coding="treatment")
    fit = bg.loglin(f"count ~ v0*v1 + {' + '.join(effects)}", data, coding="treatment", **SHORT)
    truth = {"I(v0 == v1)[T.True]": agreement, "I(v0 * v1)": trend}
    idle = ["v0:v1", *itertools.filterfalse(effects.get, effects)]
    return outcome(fit, reference, {name: value for name, value in truth.items() if value}, idle)


def catchability(
    lists: int,
    people: int,
    unseen: float,
    spread: float,
    rng: Random,
    pairs: bool = False,
    keep: bool = False,
) -> Outcome:
    """Darroch's term has the coefficient `spread`, and the share `unseen` is on no list.

    With `pairs`, every pair of lists is a candidate too, and together those can make that term.
    There, and where the term is weak, the total is the only target.
    """
    data = cells(*[2] * lists)
    names, caught = list(data), data.sum(axis=1)
    shape = spread * caught**2 + data @ np.linspace(-0.3, 0.3, lists)
    reach = optimize.brentq(lambda x: 1 / np.exp(shape + x * caught).sum() - unseen, -30, 30)
    data["count"] = rng.multinomial(people, special.softmax(shape + reach * caught))
    data.loc[0, "count"] = np.nan
    mains = " + ".join(names)
    term = f"I(({mains})^2)"
    reference = quietly(bg.loglin, f"count ~ {mains} + {term}", data, select=False, method="bic")
    fit = bg.loglin(f"count ~ ({mains})^{1 + pairs} + {term}", data, keep=[term] * keep, **SHORT)
    truth = {term: spread} if spread > 0.2 and not pairs else {}
    ours, theirs = (intervals(own, truth) | {"total": log_total(own)} for own in (fit, reference))
    idle = fit.inclusion[[*fit.inclusion.filter(like=":").index, *[term] * (not spread)]].tolist()
    return Outcome(truth | {"total": np.log(people)}, ours, theirs, ("total",), idle, fit.prior)


def log_total(fit: Any) -> Interval:
    return tuple(np.log([fit.total().median, *fit.total().interval()]))


def chain(variables: int, rows: int, correlation: float, rng: Random) -> Outcome:
    """Each variable depends on the one before. The targets are the first and a middle edge."""

    def partials(cov: np.ndarray) -> np.ndarray:
        precision = np.diag(np.r_[0, -1 / cov.diagonal()[1:-1], 0])
        for pair in (slice(at, at + 2) for at in range(variables - 1)):
            precision[pair, pair] += np.linalg.inv(cov[pair, pair])
        return -precision.diagonal(1) / np.sqrt(
            precision.diagonal()[1:] * precision.diagonal()[:-1]
        )

    cov = correlation ** np.abs(np.subtract.outer(range(variables), range(variables)))
    data = pd.DataFrame(rng.multivariate_normal(np.zeros(variables), cov, rows)).add_prefix("v")
    fit, edges = bg.ggm("~ .^2", data, **SHORT), [f"v{at}:v{at + 1}" for at in range(variables - 1)]
    true, estimated = partials(cov), partials(data.cov().to_numpy())
    truth = {edges[at]: true[at] for at in (0, variables // 2)}
    reference = {edge: (own, np.nan, np.nan) for edge, own in zip(edges, estimated, strict=True)}
    return outcome(fit, reference, truth, list(fit.inclusion.drop(edges).index))


def mixed_graph(space: str, size: int, shift: float, rng: Random) -> Outcome:
    """Two factors make six cells of this size. One level shifts `x`, and `y` is noise.

    An idle term is an edge or, where they are chosen apart, an unequal variance.
    """
    data = cells(2, 3, size).drop(columns="v2").map("abc".__getitem__)
    data = data.assign(x=rng.normal(shift * (data.v1 == "c")), y=rng.normal(size=len(data)))
    fit = bg.cgm("~ .^2", data, space=space, **SHORT)
    ours = tuple(fit.predict_interval({"v1": "c"}, target="x").iloc[0])
    own = data.x[data.v1 == "c"]
    idle = fit.inclusion.filter(regex=r"^\w+:\w+$").drop(["v1:x"] * bool(shift)).tolist()
    idle += fit.interactions.filter(regex=r"^\w+:I\(").tolist() * (space == "hierarchical")
    reference = wald(own.mean(), own.sem(), len(own) - 1)
    return Outcome({"mean": shift}, {"mean": ours}, {"mean": reference}, ("mean",), idle)


def cross_table(people: int, log_odds_ratio: float, rng: Random) -> Outcome:
    shares = np.exp(np.array([[1, -1], [-1, 1]]) * log_odds_ratio / 4) * [[1], [2]]
    counts = rng.multinomial(people, shares.ravel() / shares.sum()).reshape(2, 2)
    ratio, padded = bg.crosstab(counts, seed=0).odds_ratio(), counts + 0.5 * (counts == 0).any()
    ours = tuple(np.log([ratio.median, *ratio.interval()]))
    reference = wald(np.log(padded).ravel() @ [1, -1, -1, 1], np.sqrt((1 / padded).sum()))
    return Outcome({"odds": log_odds_ratio}, {"odds": ours}, {"odds": reference}, ("odds",))


def multinomials(groups: int, people: int, sd: float, rng: Random) -> Outcome:
    """Four categories. The targets are the first one's probability in three groups."""
    shares = np.exp(sd * rng.normal(size=(groups, 4)) + [0.5, 0, 0, -0.5])
    shares /= shares.sum(axis=1, keepdims=True)
    counts = rng.multinomial(people, shares)
    limits = bg.smooth(counts).predict_interval().to_numpy().reshape(groups, 4, 3)[:, 0]
    seen, names = counts[:, 0] / people, ("first", "second", "third")
    ours = {name: tuple(limits[at] - shares[at, 0]) for at, name in enumerate(names)}
    errors = np.sqrt(seen * (1 - seen) / people)
    reference = {name: wald(seen[at] - shares[at, 0], errors[at]) for at, name in enumerate(names)}
    return Outcome(dict.fromkeys(names, 0), ours, reference, names)


def rounded_table(mean: float, rng: Random) -> Outcome:
    """A 2 x 3 table, whose cells and margins are rounded to 5. The reference is the figure."""
    counts = rng.poisson(mean, (2, 3))
    whole = np.pad(counts, (0, 1))
    whole[-1] = whole.sum(axis=0)
    whole[:, -1] = whole.sum(axis=1)
    published = pd.DataFrame(itertools.product(["a", "b", "Total"], ["c", "d", "e", "Total"]))
    published = published.add_prefix("v")
    published["count"] = bg.random_round(whole.ravel(), base=5, seed=rng)
    risk = bg.disclosure("count ~ v0 + v1", published, base=5, **SHORT)
    ours = tuple(risk.cells[["mean", "lower", "upper"]].iloc[0] - counts[0, 0])
    figure = (published["count"][0] - counts[0, 0], np.nan, np.nan)
    return Outcome({"cell": 0}, {"cell": ours}, {"cell": figure}, ("cell",))
