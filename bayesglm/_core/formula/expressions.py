"""A formula's variables, such as `log(M.F)`, translated from R to Python."""

import ast
import functools
import re
from collections.abc import Container
from dataclasses import dataclass, field

from bayesglm._core.formula.names import HIDDEN, NameResolver, function_named, hide, reveal
from bayesglm._core.formula.syntax import EVERY, FROM_ONE, LETTER, WORD, read_expression
from bayesglm._errors import FormulaError

_STRING = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'"""
_QUOTED = re.compile(rf"(?<!{WORD})Q\(\s*(?P<q>{_STRING})\s*\)|`(?P<name>[^`]+)`|{_STRING}")
_UNREAD = {
    r"(?<!\))\s+if\s": "Write ifelse(condition, yes, no).",
    r"\blambda\s+\w+\s*[:,]": "Write function(v) and its value, or name a function of yours.",
    "%ia%": "Write the interaction with the straight line alone, as in rcs(x, 4) + x:g.",
    r"^[^(]*[^(<>=!]=(?!=)": "Equality is written ==.",
}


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
        plain = reveal(match)
        return {"n": quote(plain), "q": f"Q({plain!r})"}.get(match[1], plain)

    return HIDDEN.sub(replace, text)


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
        return [reveal(m) for m in HIDDEN.finditer(self.code) if m[1] == "f"]

    def is_call_of(self, *names: str) -> bool:
        """Whether the whole of it is a call of a function with one of these names."""
        if not self.code.startswith(tuple(hide("f", name) for name in names)):
            return False
        call = ast.parse(self.code, mode="eval").body
        return isinstance(call, ast.Call) and function_named(call.func) in names

    @property
    def is_offset(self) -> bool:
        return self.is_call_of("offset")

    @property
    def is_surv(self) -> bool:
        return self.is_call_of("Surv", "survival::Surv")

    @property
    def is_strata(self) -> bool:
        return self.is_call_of("strata", "survival::strata")

    @property
    def is_wrapped_column(self) -> bool:
        """Whether it is one function of one column, such as factor(g)."""
        return bool(re.fullmatch(r"\w+\(\w+\)", self.code))


def is_python_call(node: ast.AST, callers: Container[str]) -> bool:
    """Whether it calls a method, a function of numpy's, or one of the `callers` functions."""
    if not isinstance(node, ast.Call):
        return False
    name = function_named(node.func)
    return name is None or name in callers


def names_in(tree: ast.AST) -> dict[str, bool]:
    found: dict[str, bool] = {}

    def collect(node: ast.AST, option: bool) -> None:
        match = HIDDEN.fullmatch(node.id) if isinstance(node, ast.Name) else None
        if match and match[1] == "n":
            found[reveal(match)] = found.get(reveal(match), True) and option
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
    hidden = HIDDEN.fullmatch(text)
    if hidden and hidden[1] in "nq":
        name, shown = reveal(hidden), show(text)
        return Variable(hide("n", name), name if hidden[1] == "n" else shown, shown, column=name)
    if not hidden and re.fullmatch(rf"{WORD}+", text) and (text in known or "." not in text):
        return Variable.named(text)
    try:
        code = ast.unparse(read_expression(text, NameResolver(known)))
        ast.parse(code, mode="eval")
    except (SyntaxError, ValueError) as error:
        hint = next((hint for pattern, hint in _UNREAD.items() if re.search(pattern, text)), None)
        reason = hint or show(error.args[0])
        raise FormulaError(f"Cannot read the expression {show(text)!r}. {reason}") from None
    label = show(_respell(code, text))
    # Q("x") and x are the same variable.
    return Variable(HIDDEN.sub(lambda m: m[0].replace("_q_", "_n_"), code), label, show(text))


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
    pattern = "|".join([_STRING, " not in ", *map(re.escape, swaps), r"lambda ([\w, ]+):"])
    return re.sub(pattern, lambda m: f"function({m[1]})" if m[1] else swaps.get(m[0], m[0]), code)
