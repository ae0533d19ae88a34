"""From a call with blanks to one completed set of data, and the likelihood of those observed."""

from collections import deque
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayesglm._core.formula.semantics import columns
from bayesglm._core.formula.sources import Sources
from bayesglm._core.response.effects.design import EffectDesign
from bayesglm._core.response.specification import RegressionCall
from bayesglm._core.sampling.diagnostics import diagnose
from bayesglm._core.sampling.options import IMPUTATION, Options
from bayesglm._errors import ConvergenceWarning, DataError, FormulaError, Notes, QuietNotes, listing
from bayesglm._methods.regression.blanks.candidates import may_be_undefined
from bayesglm._methods.regression.blanks.chain import BlankChain
from bayesglm._methods.regression.blanks.incomplete import MOST_LEVELS, IncompleteData
from bayesglm._methods.regression.blanks.outcome import CompletedFit
from bayesglm._methods.regression.blanks.scales import Amount, Labels, Scale, values_of, with_values
from bayesglm._methods.regression.pooling import InformationLoss, PooledFit, with_pooled_likelihood
from bayesglm._methods.regression.preparation import RegressionSetup, prepare

_FEW_VALUES = 5
_KEPT_SETS = 10
_BATCH, _MOST_WARMUP_BATCHES = 25, 40
_FEWEST_SWEEPS, _MOST_SWEEPS = 100, 6_000
# Monte Carlo errors, in standard errors: where the chain stops, and above which it warns.
_AIM, _DOUBTFUL = 0.04, 0.25
_SECONDS, _DRAWS_FOR_A_SWEEP = 4, 10
_ROWS_FOR_A_COEFFICIENT = 2


@dataclass(frozen=True, kw_only=True)
class Imputed:
    """What a result keeps. `sets` has, by column, a few rows of draws of its blanks.

    The first is that of the result's set-up. `labelled` columns have codes, and `bounded` ones
    keep to the range that was seen.
    """

    labelled: list[str]
    bounded: list[str]
    sets: dict[str, np.ndarray] = field(default_factory=dict)


class Completion(NamedTuple):
    """One completed set, the set-up from which the posterior comes, and what the result keeps."""

    own: RegressionSetup
    scored: RegressionSetup
    loss: InformationLoss | None = None
    imputed: Imputed | None = None


@dataclass(frozen=True)
class ObservedColumns:
    """The columns that may be imputed, in the rows that the fit has `used`."""

    data: IncompleteData
    used: np.ndarray
    imputed: Imputed

    @cached_property
    def scales(self) -> dict[str, Scale]:
        found: dict[str, Scale] = {}
        for name in self.data.names:
            seen = _seen(self.data.raw[name], self.used)
            if name in self.imputed.labelled:
                found[name] = Labels.of(seen)
                continue
            own = Amount.of(numbers := seen.to_numpy(float))
            bounded = name in self.imputed.bounded
            found[name] = own.within(numbers.min(), numbers.max()) if bounded else own
        return found

    @cached_property
    def values(self) -> dict[str, np.ndarray]:
        raw = self.data.raw
        return {
            name: values_of(own, raw[name][self.used], name) for name, own in self.scales.items()
        }

    def completed(self, drawn: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        values = {name: own.copy() for name, own in self.values.items()}
        for name, own in drawn.items():
            values[name][np.isnan(values[name])] = own
        return values

    def sources(self, drawn: dict[str, np.ndarray]) -> Sources:
        """Unused rows get some value too, so that they are dropped for their own cause."""
        filled = {}
        for name, own in drawn.items():
            blank = columns.blanks(column := self.data.raw[name])
            values = np.full(blank.sum(), own[0])
            values[self.used[blank]] = own
            filled[name] = with_values(self.scales[name], column, blank, values)
        return self.data.with_columns(filled)


def _seen(column: pd.Series, used: np.ndarray) -> pd.Series:
    if not (known := used & ~columns.blanks(column)).any():
        raise DataError(
            f"{column.name!r} has no value to impute from. Leave it out of the formula."
        )
    return columns.plain(column[known])


def impute(call: RegressionCall, options: Options) -> Completion:
    # As an enumeration does, it gives the same answer every time unless it has a seed.
    options = options if options.seeded else replace(options, entropy=(0,))
    rng, call = np.random.Generator(options.stream(IMPUTATION, 3)), replace(call, missing="drop")
    data = IncompleteData.read(call.parsed(), call.sources, call.per_row)
    first = data.with_columns(data.at_random(rng))
    setup = prepare(replace(call, sources=first, notes=QuietNotes()), keep_design=True)
    used = setup.design.rows.complete
    design = EffectDesign(setup, first)
    observed = _observed(data, used, design)
    if not (blanks := {name: blank[used] for name, blank in data.blanks(used).items()}):
        setup = prepare(call)
        return Completion(setup, setup, None, observed.imputed)
    _check(setup, list(blanks))
    start = {n: values_of(observed.scales[n], design.raw[n], n)[own] for n, own in blanks.items()}
    chain = BlankChain(setup, first, observed.scales, observed.completed(start), blanks, rng)
    _warm_up(chain)
    # Splines, scalings and the prior are learnt again, from values that suit the other columns.
    drawn, strides = chain.drawn(), chain.strides
    sources = observed.sources(drawn)
    setup = prepare(replace(call, sources=sources), keep_design=True)
    if not np.array_equal(setup.design.rows.complete, used):
        raise DataError(
            "Some imputed values make the formula blank. Make its expressions columns of the data."
        )
    chain = BlankChain(setup, sources, observed.scales, observed.completed(drawn), blanks, rng)
    chain.strides = strides
    run = _run(chain, options, call.notes)
    sets = {name: np.array([own[name] for own in [drawn, *run.sets]]) for name in drawn}
    count = sum(map(len, drawn.values()))
    source = (
        f"{count:,} blanks in {listing(drawn, 4)}, drawn {run.sweeps:,} times, with a Monte Carlo "
        f"error of {run.error:.2f} standard errors"
    )
    loss = InformationLoss(run.pooled.fmi(setup), "Imputed", source)
    own, scored = with_pooled_likelihood(setup, run.pooled)
    return Completion(own, scored, loss, replace(observed.imputed, sets=sets))


def _observed(data: IncompleteData, used: np.ndarray, design: EffectDesign) -> ObservedColumns:
    """A number is a label if it has few values, or if the formula makes a level of each."""
    labelled = []
    for name in data.names:
        seen = _seen(data.raw[name], used)
        count, codings = seen.nunique(), (design.codings.get(own) for own in design.readers[name])
        is_factor = any(own and count <= min(len(own.levels), MOST_LEVELS) for own in codings)
        labelled += [name] * (not columns.is_numeric(seen) or count <= _FEW_VALUES or is_factor)
    free = ObservedColumns(data, used, Imputed(labelled=labelled, bounded=[]))
    bounded = [name for name, own in free.scales.items() if may_be_undefined(design, name, own)]
    return replace(free, imputed=Imputed(labelled=labelled, bounded=bounded))


def _check(setup: RegressionSetup, names: list[str]) -> None:
    encoder, width = setup.design.encoder, len(setup.estimable)
    for variable in encoder.whole_column & set(encoder.formula.predictors):
        if not variable.names().keys().isdisjoint(names):
            raise FormulaError(
                f"A row's value of {variable.label} depends on the other rows, so its blanks "
                "cannot be imputed. Make it a column."
            )
    setup.family.check_imputable(setup.response)
    if setup.observations < max(_ROWS_FOR_A_COEFFICIENT * width, width + 5):
        raise DataError(
            f"missing='impute' fits the largest model, whose {width:,} coefficients are too many "
            f"for {setup.observations:,g} observations. It needs two for each, and five to spare. "
            "Use fewer terms."
        )


def _warm_up(chain: BlankChain) -> None:
    """From random values the effects start too weak, so it goes on until they stop growing."""
    last: Any = None
    for _ in range(_MOST_WARMUP_BATCHES):
        now = PooledFit.of([chain.sweep(adapting=True) for _ in range(_BATCH)])
        if last is not None and now.distance_from(last) < 1.5:
            break
        last = now


class _Sweeps(NamedTuple):
    pooled: PooledFit
    error: float
    sweeps: int
    sets: list[dict[str, np.ndarray]]


def _run(chain: BlankChain, options: Options, notes: Notes) -> _Sweeps:
    """Until the pooled estimates are accurate or it has run some seconds; or as `draws` asks."""
    wanted = _FEWEST_SWEEPS
    most = int(np.clip(_SECONDS / chain.seconds_per_sweep, wanted, _MOST_SWEEPS))
    if options.draws:
        most = wanted = max(wanted, options.draws * options.chains // _DRAWS_FOR_A_SWEEP)
    fits: list[CompletedFit] = []
    sets: deque[dict[str, np.ndarray]] = deque(maxlen=_KEPT_SETS)
    for _ in range(5):
        chain.sweep(adapting=False)
    while len(fits) < wanted:
        while len(fits) < wanted:
            fits.append(chain.sweep(adapting=False))
            sets += [chain.drawn()] if len(fits) % (_FEWEST_SWEEPS // _KEPT_SETS) == 0 else []
        pooled, series = PooledFit.of(fits), PooledFit.moments(fits)[0]
        errors = np.sort(diagnose(series[None]).mcse / pooled.errors)
        # The very largest of many rough errors overstates itself.
        error = float(np.sqrt(np.mean(errors[len(errors) * 2 // 3 :] ** 2)))
        wanted = min(int(len(fits) * min(1.1 * (error / _AIM) ** 2, 3)), most) * (error > _AIM)
    # From a short run, the errors are themselves very rough.
    if errors[-1] > max(_DOUBTFUL, 5 / len(fits) ** 0.5):
        notes.warn(
            ConvergenceWarning,
            f"The imputations have not converged: an estimate is uncertain by {errors[-1]:.2f} of "
            "its standard error. Much information is missing, or some columns nearly fix one "
            "another. Run longer with `draws`, such as draws=20_000.",
        )
    return _Sweeps(pooled, error, len(fits), list(sets))
