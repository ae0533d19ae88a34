"""The call that made a model average, kept so that it can be made again with changes."""

import copy
import functools
import inspect
import itertools
import pkgutil
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ParamSpec, Self, TypeVar

import numpy as np
import pandas as pd

from bayesglm import _limits
from bayesglm._core.formula.design import dot_columns
from bayesglm._core.formula.evaluation import Captured
from bayesglm._core.formula.expressions import hide_quoted
from bayesglm._core.formula.parser import Formula, parse_formula
from bayesglm._core.formula.parts import (
    DISPERSION,
    ZERO,
    Part,
    bars_in,
    names_dispersion,
    with_dispersion,
)
from bayesglm._core.formula.revision import revised, spelt_out
from bayesglm._core.formula.sources import (
    Sources,
    as_frame,
    caller_variables,
    has_rows,
    variables_for_next_call,
)
from bayesglm._errors import DataError, FormulaError, suggestion

Parameters = ParamSpec("Parameters")
Result = TypeVar("Result")
# From this version on, a shallow copy of a frame is safe from later changes to the original.
_COPY_ON_WRITE = int(pd.__version__.split(".")[0]) >= 3


@dataclass(frozen=True, kw_only=True)
class Call:
    """A public `function`, such as "mi.select", and the `arguments` that it was given.

    `variables` are those of the caller's that it read. A `narrowed` call has lost the columns that
    it did not read. `second` is any second part that its formula may have.
    """

    function: str
    arguments: dict[str, Any]
    variables: Captured
    narrowed: bool = False
    second: Part | None = None

    @property
    def formula(self) -> str:
        return self.arguments["formula"]

    @property
    def whole_formula(self) -> str:
        return with_dispersion(self.formula, self.arguments.get("dispersion"))

    @property
    def sources(self) -> Sources:
        """Where the formula's names were found. Several sets are represented by the first."""
        if (counts := self.arguments.get("counts")) is not None:
            names = [*counts.index.names, *pd.DataFrame(self.arguments.get("means")).columns]
            return Sources(pd.DataFrame(columns=names), self.variables)
        given = (self.arguments.get(name) for name in ("data", "sets", "cov"))
        data = next((own for own in given if own is not None), None)
        return Sources(data[0] if isinstance(data, Sequence) else data, self.variables)

    @property
    def _named_columns(self) -> dict[str, Any]:
        """The arguments that may name a column."""
        names = ("weights", "freq_weights", "offset", "exposure", "censored", "zeros", "unseen")
        return {name: self.arguments.get(name) for name in names}

    def _parsed(self) -> Formula:
        sources = self.sources
        dot = dot_columns(sources, self._named_columns)
        return parse_formula(self.whole_formula, sources, dot, _limits.GRAPH_TERMS, self.second)

    def narrow(self) -> Self:
        """With only the columns that were read, since the others may be large or confidential."""
        data, formula = self.arguments.get("data"), self._parsed()
        if data is None:
            return self
        variables = filter(None, (formula.response, *formula.right_side))
        read = {name for variable in variables for name in variable.names()}
        read |= {own for own in self._named_columns.values() if isinstance(own, str)}
        kept = np.array([str(name) in read for name in data.columns], bool)
        arguments = self.arguments | {"data": data.loc[:, kept]}
        return replace(self, arguments=arguments, narrowed=self.narrowed or not kept.all())

    def __getstate__(self) -> dict[str, Any]:
        return vars(self.narrow())

    def _earlier(self, changes: dict[str, Any]) -> Formula:
        """The formula to be changed. A new `dispersion` replaces all the terms of that part."""
        formula = self._parsed()
        replaced = "dispersion" in changes and self.second and not self.second.after_bar
        return formula.parts[0] if replaced else formula

    def _needs_spelling(self, changes: dict[str, Any]) -> bool:
        """A column that `.` left out is gone from a narrowed call, and cannot be subtracted."""
        if self.second and "dispersion" in changes and self.second.is_named_in(self.formula):
            return True
        written = self._parsed().written if self.narrowed else ()
        return any(name not in self.sources for variable in written for name in variable.names())

    def again(self, change: str | None, changes: dict[str, Any], scope: Mapping[str, Any]) -> Any:
        """`scope` has the variables of whoever asks. Those that the first call read come first."""
        function = pkgutil.resolve_name(f"bayesglm:{self.function}")
        known = inspect.signature(function).parameters
        if unknown := [name for name in changes if name not in known]:
            hint = suggestion(unknown[0], known)
            raise DataError(f"{self.function}() has no argument {unknown[0]!r}.{hint}")
        arguments = {name: _snapshot(own) for name, own in self.arguments.items()} | changes
        scope = {**scope, **self.variables}
        if change is not None:
            data = changes.get("data")
            names = {*scope, *self.sources.positions}
            names |= set() if data is None else set(Sources(data, {}).positions)
            earlier = self._earlier(changes)
            earlier = replace(earlier, second=earlier.second or _new_part(change, changes, scope))
            arguments["formula"] = revised(earlier, change, names)
        elif self._needs_spelling(changes):
            arguments["formula"] = spelt_out(self._earlier(changes))
        rewritten = arguments["formula"] != self.formula
        if (
            rewritten
            and "dispersion" not in changes
            and DISPERSION.is_named_in(arguments["formula"])
        ):
            arguments.pop("dispersion", None)  # Its terms are in the formula now.
        try:
            with variables_for_next_call(scope):
                return function(**arguments)
        except (DataError, FormulaError) as error:
            if self.narrowed and "data" not in changes and "is not a column" in str(error):
                remedy = "A stored result keeps only the columns that it used, so pass `data`."
                raise type(error)(f"{error} {remedy}") from None
            raise


def _new_part(change: Any, changes: dict[str, Any], scope: Mapping[str, Any]) -> Part | None:
    """Any that a change brings to a formula of one part."""
    if names_dispersion(change, scope):
        return DISPERSION
    barred = "family" in changes and isinstance(change, str) and bars_in(hide_quoted(change))
    return ZERO if barred else None


class _Recorder(Mapping[str, Any]):
    """A scope that notes which of its variables are `read`."""

    def __init__(self, scope: Mapping[str, Any]) -> None:
        self._scope, self.read = scope, Captured()

    def __getitem__(self, name: str) -> Any:
        self.read[name] = self._scope[name]
        return self.read[name]

    def __contains__(self, name: object) -> bool:
        return name in self._scope

    def __iter__(self) -> Iterator[str]:
        return iter(self._scope)

    def __len__(self) -> int:
        return len(self._scope)


def _snapshot(value: Any) -> Any:
    """The value as it is now, whatever is done to it later."""
    if isinstance(value, pd.DataFrame | pd.Series):
        return value.copy(deep=not _COPY_ON_WRITE)
    if isinstance(value, np.random.Generator):
        return copy.deepcopy(value)
    return copy.copy(value) if has_rows(value) or isinstance(value, dict | set) else value


def repeatable(
    name: str,
) -> Callable[[Callable[Parameters, Result]], Callable[Parameters, Result]]:
    """Make a public function leave its `Call` in the model average that it returns."""

    def decorate(function: Callable[Parameters, Result]) -> Callable[Parameters, Result]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def remembering(*positional: Parameters.args, **named: Parameters.kwargs) -> Result:
            scope = _Recorder(caller_variables())
            try:
                given = signature.bind(*positional, **named).arguments
            except TypeError:
                return function(*positional, **named)  # Python's own message names the function.
            given = {"formula": signature.parameters["formula"].default} | given
            for key in given.keys() & {"keep", "models", "temperatures"}:
                if isinstance(given[key], Iterator):  # It can be read only once, and may not end.
                    given[key] = list(itertools.islice(given[key], _limits.SEQUENCE))
            arguments = {key: _snapshot(own) for key, own in given.items()}
            arguments.pop("executor", None)  # It changes no result, and may be shut down by then.
            if isinstance(given["formula"], str) and given.get("data") is not None:
                given["data"] = arguments["data"] = as_frame(arguments["data"])
            with variables_for_next_call(scope):
                result: Any = function(**given)  # type: ignore[call-arg]
            variables = Captured({key: _snapshot(own) for key, own in scope.read.items()})
            second = result._space.formula.second
            result._call = Call(
                function=name, arguments=arguments, variables=variables, second=second
            )
            return result

        return remembering

    return decorate
