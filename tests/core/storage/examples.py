"""A small result of every kind, which between them hold every kind of record.

Run as a script, it adds those that tests/data/saved lacks, and replaces none.
"""

import functools
import json
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd
from statsmodels.genmod import families

import bayesglm
from bayesglm import bic, cgm, crosstab, datasets, disclosure, ggm, glm, glmer, loglin, mi, priors
from bayesglm._core.storage.archive import VERSION
from common.calls import BRIEF, EXAMPLES, cells, copies, people
from common.paths import ROOT

KEPT = ROOT / "tests" / "data" / "saved"
SHORT = BRIEF | {"draws": 10, "warmup": 10}


def _many_rows():
    """Enough for a cubic to stand in for the likelihood."""
    rng = np.random.default_rng(0)
    x = rng.permutation(1200) / 600 - 1
    return {"x": x, "y": rng.logistic(size=len(x)) < x}


def _with_blanks():
    return people().assign(x=lambda own: own.x.mask(own.k % 4 == 0))


def _poll(formula, **options):
    return loglin(formula, datasets.load("plebiscite"), **options)


def _ordered(prior):
    return loglin("k ~ f + b", cells(), levels={"f": prior}, **SHORT)


def _lifetimes(family):
    return bic("Surv(k, x < 1) ~ y", people(), family=family, draws=20)


def _of(kind, member):
    return lambda: member(result(kind))


_PLACES = {"low": 0, "mid": 1, "top": 3}
_APART = {a: {b: abs(_PLACES[a] - _PLACES[b]) for b in _PLACES} for a in _PLACES}
_MAKERS = {
    **{name: own.run for name, own in EXAMPLES.items() if name != "random_round"},
    "splines": lambda: glm(
        "y ~ poly(x, 2)*b + bs(k, df=4) + relevel(f, 'mid')",
        people(),
        prior=priors.hyper_g(),
        draws=20,
    ),
    "search": lambda: bic(
        "factor(b) ~ x + k + f",
        people(),
        family="binomial",
        link="probit",
        model_prior=priors.beta_binomial.from_moments(1, 0.8),
        method="mcmc",
        **SHORT,
    ),
    "raftery": lambda: glm(
        "y ~ x + k",
        people(),
        prior=priors.raftery(),
        model_prior=priors.bernoulli({"default": 0.3}),
        draws=20,
    ),
    "tempered": lambda: glm(
        "k ~ x",
        people(),
        family="gamma",
        prior=priors.normal(1),
        model_prior=priors.beta_binomial(1, 2),
        temperatures=(1, 2),
        **SHORT,
    ),
    "counts": lambda: glm(
        "k ~ x + offset(x / 9)",
        people(),
        family=families.NegativeBinomial(alpha=0.5),
        freq_weights=np.arange(72) % 3,
        **SHORT | {"seed": np.random.default_rng(1)},
    ),
    "many rows": lambda: glm(
        "y ~ x",
        _many_rows(),
        family="binomial",
        link="cloglog",
        prior=priors.zellner_siow(),
        **SHORT,
    ),
    "ordinal": lambda: glm("I(k %% 3) ~ x", people(), family="ordinal", **SHORT),
    "multinomial": lambda: glm("f ~ x", people(), family="multinomial", **SHORT),
    "zero-inflated": lambda: glm(
        "I(k * (x > 0)) ~ x | f", people(), family="zero_inflated_negative_binomial", **SHORT
    ),
    **{
        family: lambda family=family: bic(
            "I(k * (x > 0)) ~ x | f + offset(x / 9)", people(), family=family, draws=20
        )
        for family in ("zero_inflated_poisson", "hurdle_poisson", "hurdle_negative_binomial")
    },
    "imputed blanks": lambda: bic(
        "I(k > 5) ~ x + y", _with_blanks(), family="binomial", missing="impute", draws=20
    ),
    "unequal variances": lambda: glm("k ~ x", people(), dispersion="f", **SHORT),
    "beta-binomial": lambda: bic(
        "cbind(k, 40 - k) ~ x", people(), family="beta_binomial", criterion="aicc", draws=20
    ),
    "student": lambda: glm("y ~ x", people(), family="student_t", **SHORT),
    "cox": lambda: glm("Surv(k, x < 1) ~ y + strata(f)", people(), family="cox", **SHORT),
    **{
        name: functools.partial(_lifetimes, name)
        for name in ("weibull", "lognormal", "loglogistic")
    },
    "nested groups": lambda: glmer("k ~ x + (1 | g/b)", people(), family="poisson", **SHORT),
    "dispersed groups": lambda: glmer(
        "k ~ x + (1 | g)", people(), family="negative_binomial", **SHORT
    ),
    "listed mixed": lambda: glmer(
        "y ~ x + (x | g)", people(), models=["x", "x + (x | g)"], **BRIEF
    ),
    "non-response": lambda: _poll("count ~ Y1*Y2 + R1*R2", missing=True, **SHORT),
    "dirichlet": lambda: _poll("count ~ Y1*Y2", missing="mar", select=False, **SHORT),
    "derived": lambda: loglin(
        "k ~ f + b + I(f == 'low' & b)", cells(), prior=priors.separate_scales(), **SHORT
    ),
    "decomposable": lambda: loglin(
        "~ (f + b + I(x > 0))^2",
        people(),
        space="decomposable",
        prior=priors.normal(1, 0.1),
        **SHORT,
    ),
    "histogram": lambda: bayesglm.smooth("~ f", people(), mean=0, cov=1),
    "by cell": lambda: crosstab(
        [[3, 1], [0, 1]], prior=priors.dirichlet([[8, 2], [2, 8]]), draws=100
    ),
    "neighbours": lambda: _ordered(priors.car({"low": ["mid"], "mid": ["top"]})),
    "distances": lambda: _ordered(priors.distance(_APART)),
    "covariance": lambda: ggm(
        cov=people()[["x", "y", "k"]].cov(), nobs=72, prior=priors.g_wishart(), **SHORT
    ),
    "imputed graph": lambda: ggm(
        data=people()[["x", "y", "k"]].mask(np.eye(72, 3, dtype=bool)), missing="impute", **SHORT
    ),
    "hierarchical": lambda: cgm("~ (x + f + b)^2", people(), space="hierarchical", **SHORT),
    "augmented": lambda: mi.select("y ~ x + k", copies(people()), **SHORT),
    "pooled bic": lambda: mi.select(
        "b ~ x + k", copies(people()), family="binomial", method="bic", **SHORT
    ),
    "parent area": lambda: disclosure(
        "k ~ f + b", cells(), prior=priors.parent_area(cells()), **SHORT
    ),
    "directions": lambda: crosstab("~ f + b + I(x > 0)", people()).directions(),
    "released": _of("synthesize", lambda sets: sets.release(seed=0)),
    "two stages": _of("impute", lambda sets: mi.synthesize(sets, "k", m=2, seed=0)),
    "odds ratio": lambda: crosstab("~ b + I(x > 0)", people(), draws=100).odds_ratio(),
    "contrast": _of("glm", lambda fit: fit.contrast("x - k")),
    "check": _of("glm", lambda fit: fit.ppc()),
    "loo": _of("glm", lambda fit: fit.loo()),
    "wald": _of("pool", lambda pooled: pooled.wald("f")),
    "corrected test": _of("smooth", lambda smoothed: smoothed.test()),
    "sensitivity": _of("non-response", lambda fit: fit.sensitivity("Y1:R1", 1, {"Y1": "yes"})),
}
KINDS = list(_MAKERS)


@functools.cache
def result(kind):
    with warnings.catch_warnings(action="ignore"):
        return _MAKERS[kind]()


def exactly(value):
    """Text, or lists of it, from which no digit is lost."""
    if isinstance(value, pd.DataFrame | pd.Series):
        digest = pd.util.hash_pandas_object(pd.DataFrame(value)).sum()
        return f"{value!r} {value.dtypes!r} {digest}"
    if isinstance(value, dict):
        return {str(name): exactly(own) for name, own in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return list(map(exactly, value))
    return repr(value)


def shown(value):
    """What a result shows and how it goes on, without new rows."""
    found = {"repr": repr(value), "summary": getattr(value, "summary", str)()}
    for name in (name for name in dir(value) if not name.startswith("_")):
        with suppress(bayesglm.DataError):  # A fit to a covariance matrix has no residuals.
            found |= {} if callable(member := getattr(value, name)) else {name: member}
    if hasattr(value, "extend"):
        found["extended"] = value.extend(6).draws
    return exactly(found)


def predictions(value):
    """For some of its own rows, given as new ones."""
    if not hasattr(value, "update"):
        return None
    return value.predict(value._call.sources.frame.iloc[[2, 0, 1]])


def figures(value):
    """The numbers that a later release must find in a kept file."""
    names = ("params", "inclusion", "bse", "pvalue", "b2", "mean", "cells", "marginals", "table")
    found = {name: getattr(value, name, None) for name in (*names, "common", "elpd")}
    found["predictions"] = predictions(value)
    if isinstance(value, mi.Imputations):
        found["last set"] = value[-1]
    return {
        name: pd.DataFrame([own] if np.isscalar(own) else own)
        .select_dtypes("number")
        .to_numpy(float)
        .ravel()[:8]
        .tolist()
        for name, own in found.items()
        if own is not None and not callable(own)
    }


def file_name(kind):
    return f"{kind.replace(' ', '_')}.bayesglm"


if __name__ == "__main__":
    folder = KEPT / f"format_{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    index = folder / "figures.json"
    known = json.loads(index.read_text()) if index.exists() else {}
    for kind in (kind for kind in KINDS if not any(KEPT.glob(f"*/{file_name(kind)}"))):
        result(kind).save(folder / file_name(kind))
        known[file_name(kind)] = figures(result(kind))
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in known.items())
    index.write_text("{\n" + ",\n".join(lines) + "\n}\n")
