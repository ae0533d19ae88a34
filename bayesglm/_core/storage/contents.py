"""From a result to the entries of its JSON document, and back.

An entry is a record, an array or the caller's variables, and refers only to entries before it.
"""

import dataclasses
import importlib
import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from bayesglm._core.formula.evaluation import Captured
from bayesglm._core.storage import arguments
from bayesglm._core.storage.frames import FRAME_FORMS, OBJECTS
from bayesglm._core.storage.records import RECORDS
from bayesglm._core.storage.values import STANDARD_FORMS, UnstorableError, ValueForm

FORMS = [*FRAME_FORMS, *STANDARD_FORMS, OBJECTS, arguments.FAMILY]
_BY_TAG = {form.tag: form for form in FORMS}
# A subclass of one of these may behave otherwise, so it is not stored as its base.
_EXACT = (tuple, dict, float)


def record_name(kind: type) -> str | None:
    name = kind.__name__.lstrip("_")
    return name if name in RECORDS and RECORDS[name].module == kind.__module__ else None


def attributes(value: Any) -> dict[str, Any]:
    """Without leading underscores. A class may leave things out, in `__getstate__`."""
    state = value._asdict() if hasattr(value, "_asdict") else value.__getstate__() or {}
    return {name.lstrip("_"): own for name, own in state.items()}


class Packer:
    """Collects the `entries`, and the names of the caller's variables that were `left_out`."""

    def __init__(self, add_array: Callable[[np.ndarray], str], strict: bool = False) -> None:
        self._add_array, self._strict = add_array, strict
        self.entries: list[dict[str, Any]] = []
        self.left_out: set[str] = set()
        # Each object is kept beside its place, so that no other can take its id.
        self._places: dict[int, tuple[int, Any]] = {}

    def pack(self, value: Any) -> Any:
        kind = type(value)
        if value is None or kind in (bool, int, str) or (kind is float and math.isfinite(value)):
            return value
        if kind is list:
            return list(map(self.pack, value))
        if id(value) not in self._places:
            if not (entry := self._entry(value)):
                return self._tagged(value)
            self._places[id(value)] = len(self.entries), value
            self.entries.append(entry)
        return {"entry": self._places[id(value)][0]}

    def _entry(self, value: Any) -> dict[str, Any] | None:
        if (
            isinstance(value, np.ndarray)
            and value.dtype.kind not in "OTV"
            and not np.ma.isMA(value)
        ):
            return {"array": self._add_array(np.asarray(value))}
        if type(value) is Captured:
            return self._variables(value)
        if name := record_name(type(value)):
            found = attributes(value)
            return {
                "record": name,
                "fields": {f: self.pack(found[f]) for f in RECORDS[name].fields},
            }
        return None

    def _variables(self, captured: Captured) -> dict[str, Any]:
        """Functions and the like are only named."""
        outside = {name for name, own in captured.items() if not _is_data(own)} | captured.outside
        self.left_out |= outside
        values = {name: self.pack(own) for name, own in captured.items() if name not in outside}
        return {"variables": values, "outside": sorted(outside)}

    def _tagged(self, value: Any) -> Any:
        if form := _form_of(value):
            return {form.tag: list(map(self.pack, form.parts(value)))}
        if self._strict:
            raise UnstorableError(value)
        return self.pack(arguments.equivalent(value))


def _form_of(value: Any) -> ValueForm | None:
    if arguments.is_family(value):
        return arguments.FAMILY
    if type(value).__module__.startswith("bayesglm.") and not isinstance(value, list):
        raise UnstorableError(value)
    fitting = (form for form in FORMS if isinstance(value, form.types))
    return next((f for f in fitting if f.types not in _EXACT or type(value) is f.types), None)


def _is_data(value: Any) -> bool:
    try:
        Packer(lambda _: "", strict=True).pack(value)
    except (UnstorableError, RecursionError):
        return False
    return True


class Unpacker:
    """Variables that were left out are taken from the `scope`, if it has them."""

    def __init__(self, read_array: Callable[[str], np.ndarray], scope: Mapping[str, Any]) -> None:
        self._read_array, self._scope = read_array, scope
        self._built: list[Any] = []

    def result(self, entries: list[dict[str, Any]]) -> Any:
        for entry in entries:
            self._built.append(self._build(entry))
        return self._built[-1]

    def _build(self, entry: dict[str, Any]) -> Any:
        if "array" in entry:
            return self._read_array(entry["array"])
        if "record" in entry:
            return _record(entry["record"], self._each(entry["fields"]))
        captured = Captured(self._each(entry["variables"]))
        captured.outside = frozenset(entry["outside"])
        captured.update({own: self._scope[own] for own in captured.outside if own in self._scope})
        return captured

    def _each(self, named: dict[str, Any]) -> dict[str, Any]:
        return {name: self._unpack(own) for name, own in named.items()}

    def _unpack(self, value: Any) -> Any:
        if isinstance(value, list):
            return list(map(self._unpack, value))
        if not isinstance(value, dict):
            return value
        [(tag, parts)] = value.items()
        return self._built[parts] if tag == "entry" else _BY_TAG[tag].build(*self._unpack(parts))


def _record(name: str, values: dict[str, Any]) -> Any:
    """Only a class that the table names is ever made."""
    record = RECORDS.get(name)
    if not record or {*values, *record.added} != set(record.fields):
        raise ValueError(f"it has an unknown record, {name}")
    kind = getattr(importlib.import_module(record.module), record.class_name)
    named = {own: values[own.lstrip("_")] for own in record.attributes if own.lstrip("_") in values}
    if record.by_constructor or dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        return kind(**named)
    made = object.__new__(kind)
    vars(made).update(named)
    return made
