"""What the imputer's models imply for an analyst's search among models."""

import itertools
from collections.abc import Iterable
from typing import Any

from bayesglm._core.formula.design import read_formula
from bayesglm._core.formula.expressions import Variable
from bayesglm._core.formula.parser import Formula
from bayesglm._core.formula.sources import Sources
from bayesglm._errors import DataWarning, FormulaError, Notes, listing
from bayesglm.mi._sets import Imputations, Record, as_list, provenance


def read_imputer(
    sets: Imputations, imputer: Any, formula: Formula, scope: Any, notes: Notes
) -> list[Record]:
    """The models in the order of synthesis. With none, the imputer counts as saturated."""
    if imputer is None and not provenance(sets).records and sets.design == "synthetic":
        notes.warn(
            DataWarning,
            "These sets do not record how they were made, so the imputer's model is taken to be "
            "saturated. A term that it lacked will look unimportant. Give it as `imputer`.",
        )
    if imputer is None:
        return list(provenance(sets).records)
    sources, records = Sources(sets[0], scope, "sets"), []
    for text in as_list(imputer):
        parsed = read_formula(text, sources, {})
        if parsed.response is None:
            assert formula.response
            parsed = read_formula(f"{formula.response.source} ~ {text.split('~')[-1]}", sources, {})
        assert parsed.response
        if not (drawn := _columns([parsed.response], sources)):
            raise FormulaError(f"`imputer`: the left side of {text!r} is no column of the sets.")
        terms = tuple(_columns(term.variables, sources) for term in parsed.terms)
        whole = parsed.with_terms(parsed.terms)
        records += [Record(name, "synthetic", "", whole, terms, (), 0) for name in sorted(drawn)]
    return records


def _columns(variables: Iterable[Variable], sources: Sources) -> frozenset[str]:
    return frozenset(
        n for variable in variables for n in variable.names() if n in sources.positions
    )


def check_congenial(
    records: list[Record], formula: Formula, sets: Imputations, notes: Notes
) -> None:
    """Warn of terms whose tie to the response was not in the model that drew the last of them."""
    assert formula.response
    sources = Sources(sets[0], {})
    response, lacking = _columns([formula.response], sources), []
    for term in formula.terms:
        joint = _columns(term.variables, sources)
        for record in itertools.islice(
            (r for r in records[::-1] if r.column in joint | response), 1
        ):
            others = (joint | response) - {record.column, *record.by}
            others -= response if record.column in response else frozenset()
            # A table holds every interaction of its predictors.
            held = (
                [frozenset().union(*record.terms)] if record.method == "dirichlet" else record.terms
            )
            # The columns of one response, such as a time and its event, need not interact.
            needs = [others - response | {own} for own in others & response] or [others]
            if others and not all(any(own <= columns for columns in held) for own in needs):
                lacking.append(term.label)
    if lacking:
        notes.warn(
            DataWarning,
            f"The imputer's model lacked {listing(lacking)}, so the copies say little of it. It "
            "will look less important than it may be.",
        )


def imputer_terms(records: list[Record], formula: Formula, sets: Imputations) -> list[int]:
    """The formula's terms that the model of the response held: all, if it was not synthesised."""
    assert formula.response
    sources, every = Sources(sets[0], {}), list(range(len(formula.terms)))
    own = [record for record in records if record.column in _columns([formula.response], sources)]
    if not own:
        return every
    needs = [_columns(term.variables, sources) - set(own[-1].by) for term in formula.terms]
    return [t for t in every if any(needs[t] <= held for held in (*own[-1].terms, frozenset()))]
