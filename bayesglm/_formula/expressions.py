"""A formula's variables, such as `log(M.F)`, translated from R to Python.

Every name becomes an identifier that spells it in hexadecimal. So a column may be called anything,
and its name is never evaluated.
"""

import ast
import functools
import re
from collections.abc import Container
from dataclasses import dataclass, field

from bayesglm._errors import FormulaError
from bayesglm._formula.functions import FUNCTIONS

# Beyond ASCII everything but spaces may be in a name: `\w` lacks the vowel signs of many scripts.
LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f\s])"
WORD = rf"(?:[0-9.]|{LETTER})"
_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_QUOTED = re.compile(rf"(?<!{WORD})Q\(\s*(?P<q>{_STRING})\s*\)|`(?P<name>[^`]+)`|{_STRING}")
_PIECE = re.compile(
    rf"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)L?"
    rf"|(?P<name>\.?{LETTER}{WORD}*)(?=\s*(?P<next>\(|=(?!=))?)"
    rf"|%in%|%/%|%%|&&?|\|\|?|!(?!=)|\^"
)
_RANGE = re.compile(r"((?<=[(,=%])\s*-?[0-9]+)\s*:\s*([0-9]+)(?=\s*[,)&|])")
_HIDDEN = re.compile(r"_([nqsf])_([0-9a-f]*)_")
_OPERATORS = {"%in%": "@_in@", "%/%": "@_quotient@", "%%": "@_remainder@", "!": " not ", "^": "**"}
_OPERATORS |= {"&": " and ", "&&": " and ", "|": " or ", "||": " or "}
_LITERALS = {"TRUE": "True", "FALSE": "False", "NULL": "None", "T": "True", "F": "False"}
_PYTHON_WORDS = {"True", "False", "None", "and", "or", "not", "in"}


def hide(kind: str, text: str) -> str:
    """An identifier for a name (n), a name in Q() (q), a string (s) or a function's name (f)."""
    return f"_{kind}_{text.encode().hex()}_"


def _reveal(match: re.Match[str]) -> str:
    return bytes.fromhex(match[2]).decode()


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


@functools.lru_cache(256)
def _names(code: str) -> dict[str, bool]:
    found: dict[str, bool] = {}

    def collect(node: ast.AST, option: bool) -> None:
        match = _HIDDEN.fullmatch(node.id) if isinstance(node, ast.Name) else None
        if match and match[1] == "n":
            found[_reveal(match)] = found.get(_reveal(match), True) and option
        for child in ast.iter_child_nodes(node):
            collect(child, option or isinstance(node, ast.keyword))

    collect(ast.parse(code, mode="eval"), False)
    return found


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
        ranges = text if "[" in text else _RANGE.sub(r"seq(\1, \2)", text)
        tree = ast.parse(_PIECE.sub(lambda m: _to_python(m, known), ranges).strip(), mode="eval")
    except (SyntaxError, ValueError):
        raise FormulaError(f"Cannot read the expression {show(text)!r}.") from None
    code = ast.unparse(_PercentOperators().visit(tree))
    label = show(_respell(code, text))
    # Q("x") and x are the same variable.
    return Variable(_HIDDEN.sub(lambda m: m[0].replace("_q_", "_n_"), code), label, show(text))


def _to_python(match: re.Match[str], known: Container[str]) -> str:
    name = match["name"]
    if not name:
        return match["number"] or _OPERATORS[match[0]]
    if hidden := _HIDDEN.match(name):
        return _reveal(hidden) if hidden[1] == "s" else name
    if match["next"] == "=":
        return name.replace(".", "_")
    if name.startswith(".") and match.string[: match.start()].rstrip().endswith((")", "]")):
        return name
    parts = name.split(".")
    called = match["next"] == "("
    if called and name in FUNCTIONS:
        return hide("f", name)
    if called and parts[0] in ("np", "contr"):
        return ".".join([hide("f", parts[0]), *parts[1:]])
    for count in range(len(parts) - called, 0, -1):
        if ".".join(parts[:count]) in known and not (len(parts) == 1 and name in _PYTHON_WORDS):
            return ".".join([hide("n", ".".join(parts[:count])), *parts[count:]])
    if name in _LITERALS or name in _PYTHON_WORDS:
        return _LITERALS.get(name, name)
    if parts[0] in FUNCTIONS:
        return ".".join([hide("f", parts[0]), *parts[1:]])
    return hide("f" if called else "n", name)


class _PercentOperators(ast.NodeTransformer):
    """Turns `a @_in@ b` and its like into operators that bind tighter than `*`, as R's do."""

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        marked = node.left
        if not (isinstance(marked, ast.BinOp) and isinstance(marked.right, ast.Name)):
            return node
        if marked.right.id not in ("_in", "_quotient", "_remainder"):
            return node
        name, left = marked.right.id, marked.left

        def join(first: ast.expr) -> ast.expr:
            if name == "_in":
                return ast.Compare(first, [ast.In()], [node.right])
            return ast.BinOp(
                first, ast.Mod() if name == "_remainder" else ast.FloorDiv(), node.right
            )

        product = isinstance(left, ast.BinOp) and isinstance(left.op, ast.Mult | ast.Div)
        # A product in brackets starts to the right of the whole.
        if isinstance(left, ast.BinOp) and product and left.col_offset == marked.col_offset:
            left.right = join(left.right)
            return left
        return ast.copy_location(join(left), node)


def _respell(code: str, original: str) -> str:
    """Python's tidy spelling of an expression, with the R operators that the user typed."""
    swaps = {
        " ** ": "^" if "^" in original else " ** ",
        " / ": " / " if " / " in original else "/",
        " and ": " & ",
        " or ": " | ",
        "not ": "!",
        " in ": " %in% ",
        "True": "TRUE" if "TRUE" in original else "True",
        "False": "FALSE" if "FALSE" in original else "False",
    }
    pattern = f"{_STRING}| not in |" + "|".join(map(re.escape, swaps))
    return re.sub(pattern, lambda match: swaps.get(match[0], match[0]), code)
