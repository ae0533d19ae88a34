"""A formula's variables, such as `log(M.F)`, translated from R to Python.

Every name becomes an identifier that spells it in hexadecimal. So a column may be called anything,
and its name is never evaluated.
"""

import ast
import functools
import keyword
import re
from collections.abc import Container
from dataclasses import dataclass, field

from bayesglm._core.formula.functions import CONSTANTS, FUNCTIONS, RESERVED, built_in
from bayesglm._core.formula.semantics.calls import Trait, traits_of
from bayesglm._core.formula.syntax import EVERY, FROM_ONE, LETTER, WORD, read_expression
from bayesglm._errors import FormulaError

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_QUOTED = re.compile(rf"(?<!{WORD})Q\(\s*(?P<q>{_STRING})\s*\)|`(?P<name>[^`]+)`|{_STRING}")
_HIDDEN = re.compile(r"_([nqsfp])_([0-9a-f]*)_")
_PYTHON_LITERALS = {"True": True, "False": False, "None": None}
_LITERALS = {"TRUE": True, "FALSE": False, "NULL": None, "T": True, "F": False}
_UNREAD = {
    r"(?<!\))\s+if\s": "Write ifelse(condition, yes, no).",
    r"\blambda\s+\w+\s*[:,]": "Write function(v) and its value, or name a function of yours.",
    "%ia%": "Write the interaction with the straight line alone, as in rcs(x, 4) + x:g.",
    r"^[^(]*[^(<>=!]=(?!=)": "Equality is written ==.",
}


def hide(kind: str, text: str) -> str:
    """An identifier for a name (n), one in Q() (q), a string (s), a function (f) or a parameter."""
    return f"_{kind}_{text.encode().hex()}_"


def _reveal(match: re.Match[str]) -> str:
    return bytes.fromhex(match[2]).decode()


def revealed(identifier: str) -> str:
    return _HIDDEN.sub(_reveal, identifier)


def hide_quoted(text: str) -> str:
    """Replace quoted names and strings by identifiers, so that brackets can be matched."""

    def replace(match: re.Match[str]) -> str:
        if match["q"]:
            return hide("q", ast.literal_eval(match["q"]))
        return hide("n", match["name"]) if match["name"] else hide("s", match[0])

    return _QUOTED.sub(replace, text)


def quote(name: str) -> str:
    """A column's name as a formula must spell it."""
    if re.fullmatch(rf"{LETTER}{WORD}*", name):
        return name
    return f"Q({name!r})" if "`" in name or not name else f"`{name}`"


def show(text: str) -> str:
    """Undo all hiding."""

    def replace(match: re.Match[str]) -> str:
        plain = _reveal(match)
        return {"n": quote(plain), "q": f"Q({plain!r})"}.get(match[1], plain)

    return _HIDDEN.sub(replace, text)


@dataclass(frozen=True)
class Variable:
    """A column, or an expression in columns. Spellings of the same one compare equal."""

    code: str
    label: str = field(compare=False)
    source: str = field(compare=False)
    column: str | None = field(default=None, compare=False)

    @classmethod
    def named(cls, name: str) -> "Variable":
        return cls(hide("n", name), name, quote(name), name)

    def names(self) -> dict[str, bool]:
        """The values that it reads, each with whether it serves only as a keyword's value."""
        return dict(_names(self.code)) if self.column is None else {self.column: False}

    def functions(self) -> list[str]:
        return [_reveal(m) for m in _HIDDEN.finditer(self.code) if m[1] == "f"]

    @property
    def is_offset(self) -> bool:
        if not self.code.startswith(hide("f", "offset")):
            return False
        call = ast.parse(self.code, mode="eval").body
        return isinstance(call, ast.Call) and function_named(call.func) == "offset"

    @property
    def is_wrapped_column(self) -> bool:
        """Whether it is one function of one column, such as factor(g)."""
        return bool(re.fullmatch(r"\w+\(\w+\)", self.code))


def function_named(node: ast.AST) -> str | None:
    match = _HIDDEN.fullmatch(node.id) if isinstance(node, ast.Name) else None
    return _reveal(match) if match and match[1] == "f" else None


def is_python_call(node: ast.AST, callers: Container[str]) -> bool:
    """Whether it calls a method, a function of numpy's, or one of the `callers` functions."""
    if not isinstance(node, ast.Call):
        return False
    name = function_named(node.func)
    return name is None or name in callers


def names_in(tree: ast.AST) -> dict[str, bool]:
    found: dict[str, bool] = {}

    def collect(node: ast.AST, option: bool) -> None:
        match = _HIDDEN.fullmatch(node.id) if isinstance(node, ast.Name) else None
        if match and match[1] == "n":
            found[_reveal(match)] = found.get(_reveal(match), True) and option
        for child in ast.iter_child_nodes(node):
            collect(child, option or isinstance(node, ast.keyword))

    collect(tree, False)
    return found


@functools.lru_cache(256)
def _names(code: str) -> dict[str, bool]:
    return names_in(ast.parse(code, mode="eval"))


def parse_variable(text: str, known: Container[str]) -> Variable:
    """Translate one variable, whose quoted parts are hidden. `known` has the names of the data."""
    text = text.strip()
    hidden = _HIDDEN.fullmatch(text)
    if hidden and hidden[1] in "nq":
        plain = Variable.named(_reveal(hidden))
        return (
            plain
            if hidden[1] == "n"
            else Variable(plain.code, show(text), show(text), plain.column)
        )
    if not hidden and re.fullmatch(rf"{WORD}+", text) and (text in known or "." not in text):
        return Variable.named(text)
    try:
        code = ast.unparse(read_expression(text, _Names(known)))
        ast.parse(code, mode="eval")
    except (SyntaxError, ValueError) as error:
        hint = next((hint for pattern, hint in _UNREAD.items() if re.search(pattern, text)), None)
        reason = hint or show(error.args[0])
        raise FormulaError(f"Cannot read the expression {show(text)!r}. {reason}") from None
    label = show(_respell(code, text))
    # Q("x") and x are the same variable.
    return Variable(_HIDDEN.sub(lambda m: m[0].replace("_q_", "_n_"), code), label, show(text))


@dataclass(frozen=True)
class _Names:
    """The data's names come first, then R's constants. A dot may belong to a name or to Python."""

    known: Container[str]

    def value(self, word: str, may_be_function: bool) -> ast.expr:
        if word in _PYTHON_LITERALS:
            return ast.Constant(_PYTHON_LITERALS[word])
        if found := self._data(word, called=False):
            return found
        if word in _LITERALS:
            return ast.Constant(_LITERALS[word])
        # Most functions' names, such as year, are likelier to be columns that the data lack.
        is_function = (
            may_be_function or word in RESERVED or word.startswith("contr.") or "::" in word
        )
        if word in CONSTANTS or (is_function and built_in(word) is not None):
            return ast.Name(hide("f", word))
        return self._of_numpy(word) or ast.Name(hide("n", word))

    def function(self, word: str) -> ast.expr:
        found = None if word in FUNCTIONS else self._of_numpy(word) or self._data(word, called=True)
        return found or ast.Name(hide("f", word))

    def _data(self, word: str, called: bool) -> ast.expr | None:
        """A quoted name, a string, or the longest known name that it starts with."""
        first, *rest = parts = word.split(".")
        if hidden := _HIDDEN.fullmatch(first):
            is_string = hidden[1] == "s"
            node = ast.Constant(ast.literal_eval(_reveal(hidden))) if is_string else ast.Name(first)
            return _dotted(node, rest)
        for count in range(len(parts) - called, 0, -1):
            if (name := ".".join(parts[:count])) in self.known:
                return _dotted(ast.Name(hide("n", name)), parts[count:])
        return None

    @staticmethod
    def _of_numpy(word: str) -> ast.expr | None:
        first, *rest = word.split(".")
        if first != "np":
            return None
        return _dotted(ast.Name(hide("f", first)), rest)

    def parameter(self, word: str) -> str:
        return hide("p", word)

    def keyword(self, word: str) -> str:
        name = self.text(word) if _HIDDEN.fullmatch(word) else word.replace(".", "_")
        is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        return name if is_plain else hide("n", name)

    def text(self, word: str) -> str:
        hidden = _HIDDEN.fullmatch(word)
        return ast.literal_eval(_reveal(hidden)) if hidden and hidden[1] == "s" else revealed(word)

    def takes_function(self, function: ast.expr) -> bool:
        return Trait.TAKES_FUNCTION in traits_of(built_in(function_named(function) or ""))

    def is_of_r(self, node: ast.expr) -> bool:
        if isinstance(node, ast.Subscript):
            return self.is_of_r(node.value)
        if any(isinstance(part, ast.List) for part in ast.walk(node)):
            return False
        name = function_named(node.func if isinstance(node, ast.Call) else node)
        return name is not None and built_in(name) is not None


def _dotted(node: ast.expr, attributes: list[str]) -> ast.expr:
    for attribute in attributes:
        node = ast.Attribute(node, attribute)
    return node


def _respell(code: str, original: str) -> str:
    """Python's tidy spelling of an expression, with the R operators that the user typed."""
    swaps = {
        " ** ": "^" if "^" in original else " ** ",
        " / ": " / " if " / " in original else "/",
        " and ": " & ",
        " or ": " | ",
        "not ": "!",
        " in ": " %in% ",
        " is ": " ~ ",
        f"{FROM_ONE}, ": "",
        EVERY: "",
        "True": "TRUE" if "TRUE" in original else "True",
        "False": "FALSE" if "FALSE" in original else "False",
    }
    pattern = f"{_STRING}| not in |" + "|".join(map(re.escape, swaps))
    return re.sub(
        rf"{pattern}|lambda (?P<parameters>[\w, ]+):",
        lambda m: f"function({m['parameters']})" if m["parameters"] else swaps.get(m[0], m[0]),
        code,
    )
