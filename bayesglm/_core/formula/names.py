"""What the words of an expression stand for: columns, constants or functions.

Every name becomes an identifier that spells it in hexadecimal. So a column may be called anything,
and its name is never evaluated.
"""

import ast
import keyword
import re
from collections.abc import Container
from dataclasses import dataclass

from bayesglm._core.formula.functions import CONSTANTS, FUNCTIONS, RESERVED, built_in
from bayesglm._core.formula.semantics.calls import Trait, traits_of

HIDDEN = re.compile(r"_([nqsfp])_([0-9a-f]*)_")
_PYTHON_LITERALS = {"True": True, "False": False, "None": None}
_LITERALS = {"TRUE": True, "FALSE": False, "NULL": None, "T": True, "F": False}


def hide(kind: str, text: str) -> str:
    """An identifier for a name (n), one in Q() (q), a string (s), a function (f) or a parameter."""
    return f"_{kind}_{text.encode().hex()}_"


def reveal(match: re.Match[str]) -> str:
    return bytes.fromhex(match[2]).decode()


def revealed(identifier: str) -> str:
    return HIDDEN.sub(reveal, identifier)


def function_named(node: ast.AST) -> str | None:
    match = HIDDEN.fullmatch(node.id) if isinstance(node, ast.Name) else None
    return reveal(match) if match and match[1] == "f" else None


@dataclass(frozen=True)
class NameResolver:
    """The data's names come first, then R's constants. A dot may belong to a name or to Python."""

    known: Container[str]

    def value(self, word: str, may_be_function: bool) -> ast.expr:
        """What a word that is not called stands for."""
        if word in _PYTHON_LITERALS:
            return ast.Constant(_PYTHON_LITERALS[word])
        if found := self._data(word, called=False):
            return found
        if word in _LITERALS:
            return ast.Constant(_LITERALS[word])
        # Most functions' names, such as year, are likelier to be columns that the data lack.
        is_marked = word in RESERVED or word.startswith("contr.") or "::" in word
        if word in CONSTANTS or ((may_be_function or is_marked) and built_in(word) is not None):
            return ast.Name(hide("f", word))
        return self._of_numpy(word) or ast.Name(hide("n", word))

    def function(self, word: str) -> ast.expr:
        """What a word that is called stands for."""
        found = None if word in FUNCTIONS else self._of_numpy(word) or self._data(word, called=True)
        return found or ast.Name(hide("f", word))

    def _data(self, word: str, called: bool) -> ast.expr | None:
        """A quoted name, a string, or the longest known name that it starts with."""
        first, *rest = parts = word.split(".")
        if hidden := HIDDEN.fullmatch(first):
            is_string = hidden[1] == "s"
            node = ast.Constant(ast.literal_eval(reveal(hidden))) if is_string else ast.Name(first)
            return dotted(node, rest)
        for count in range(len(parts) - called, 0, -1):
            if (name := ".".join(parts[:count])) in self.known:
                return dotted(ast.Name(hide("n", name)), parts[count:])
        return None

    @staticmethod
    def _of_numpy(word: str) -> ast.expr | None:
        first, *rest = word.split(".")
        return dotted(ast.Name(hide("f", first)), rest) if first == "np" else None

    def keyword(self, word: str) -> str:
        """An identifier for an argument's name."""
        name = self.text(word) if HIDDEN.fullmatch(word) else word.replace(".", "_")
        is_plain = name.isascii() and name.isidentifier() and not keyword.iskeyword(name)
        return name if is_plain else hide("n", name)

    def text(self, word: str) -> str:
        """The plain text of a word that may be quoted, as after a `$`."""
        hidden = HIDDEN.fullmatch(word)
        return ast.literal_eval(reveal(hidden)) if hidden and hidden[1] == "s" else revealed(word)

    def takes_function(self, function: ast.expr) -> bool:
        """Whether its arguments may name functions."""
        return Trait.TAKES_FUNCTION in traits_of(built_in(function_named(function) or ""))

    def is_of_r(self, node: ast.expr) -> bool:
        """Whether it is a constant of R's, or a call of one of R's functions."""
        if isinstance(node, ast.Subscript):
            return self.is_of_r(node.value)
        if any(isinstance(part, ast.List) for part in ast.walk(node)):
            return False
        name = function_named(node.func if isinstance(node, ast.Call) else node)
        return name is not None and built_in(name) is not None


def dotted(node: ast.expr, attributes: list[str]) -> ast.expr:
    for attribute in attributes:
        node = ast.Attribute(node, attribute)
    return node
