"""Reading an expression, in R's syntax or Python's, into a Python tree with R's precedence."""

import ast
import re

from bayesglm._core.formula.names import NameResolver, dotted, hide

# Beyond ASCII everything but spaces may be in a name: `\w` lacks the vowel signs of many scripts.
LETTER = r"(?:[A-Za-z_]|[^\x00-\x7f\s])"
WORD = rf"(?:[0-9.]|{LETTER})"
# They mark a subscript as R's, and an index of it as left empty.
FROM_ONE, EVERY = "__from_one__", "__every__"
OPERATOR = r"%[A-Za-z/*>]*%|\*\*|//|<<|>>|[<>=!]=|&&|\|\||\|>|\S"
_NUMBER = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?L?"
_NAME = rf"\.?{LETTER}{WORD}*(?::::?{LETTER}{WORD}*)?"
_TOKEN = re.compile(rf"{_NUMBER}|{_NAME}|{OPERATOR}")
_PYTHON_SLICE = re.compile(r"[\[,]\s*:|:\s*[\],]")

# How tightly each operator binds.
_CASE, _OR, _AND, _NOT, _RELATION = range(5)
_SHIFT, _SUM, _PRODUCT, _SPECIAL, _RANGE, _SIGN, _POWER = range(5, 12)
_LOGIC: dict[str, tuple[int, type[ast.boolop]]] = dict.fromkeys(["|", "||", "or"], (_OR, ast.Or))
_LOGIC |= dict.fromkeys(["&", "&&", "and"], (_AND, ast.And))
_RELATIONS = {"==": ast.Eq, "!=": ast.NotEq, "<": ast.Lt, "<=": ast.LtE, ">": ast.Gt, ">=": ast.GtE}
_RELATIONS |= {"in": ast.In, "not in": ast.NotIn}
_MEMBERSHIP = {"%in%": ast.In, "%nin%": ast.NotIn, "%notin%": ast.NotIn}
_ARITHMETIC = {
    **{"<<": (_SHIFT, ast.LShift), ">>": (_SHIFT, ast.RShift)},
    **{"+": (_SUM, ast.Add), "-": (_SUM, ast.Sub)},
    **{"*": (_PRODUCT, ast.Mult), "/": (_PRODUCT, ast.Div), "@": (_PRODUCT, ast.MatMult)},
    **{"%": (_PRODUCT, ast.Mod), "//": (_PRODUCT, ast.FloorDiv)},
    **{"%%": (_SPECIAL, ast.Mod), "%/%": (_SPECIAL, ast.FloorDiv), "%*%": (_SPECIAL, ast.MatMult)},
    **dict.fromkeys(["^", "**"], (_POWER, ast.Pow)),
}
_PREFIXES = {"-": (_SIGN, ast.USub), "+": (_SIGN, ast.UAdd), "~": (_SIGN, ast.Invert)}
_PREFIXES |= dict.fromkeys(["!", "not"], (_NOT, ast.Not))
_RANKS = {
    **{symbol: rank for symbol, (rank, _) in (_LOGIC | _ARITHMETIC).items()},
    **dict.fromkeys(_RELATIONS, _RELATION),
    **dict.fromkeys([*_MEMBERSHIP, "|>", "%>%"], _SPECIAL),
    **{":": _RANGE, "~": _CASE},
}


def read_expression(text: str, names: NameResolver) -> ast.expr:
    reader = _Reader(text, names)
    tree = reader.expression(_OR)
    reader.expect("")
    return tree


class _Reader:
    """Precedence climbing: an operand, then each operator that binds tightly enough."""

    def __init__(self, text: str, names: NameResolver) -> None:
        self.tokens, self.at, self.names = [*_TOKEN.findall(text), "", ""], 0, names
        self.parameters: list[str] = []
        # R has neither of these, so they show that subscripts count from 0.
        self.in_python = bool(_PYTHON_SLICE.search(text) or re.search(r"\[\s*0\s*\]", text))

    @property
    def next(self) -> str:
        return self.tokens[self.at]

    def take(self) -> str:
        if not self.next:
            raise SyntaxError("It ends too soon.")
        self.at += 1
        return self.tokens[self.at - 1]

    def accept(self, token: str) -> bool:
        found = self.next == token
        self.at += found
        return found

    def expect(self, token: str) -> None:
        if not self.accept(token):
            raise SyntaxError(f"{self.take()!r} is out of place.")

    def operator(self) -> str:
        return "not in" if self.tokens[self.at : self.at + 2] == ["not", "in"] else self.next

    def expression(self, lowest: int, ranges: bool = True, functions: bool = False) -> ast.expr:
        """Without `ranges` a colon ends it. With `functions` it may be a function's bare name."""
        left, joined = self.operand(ranges, functions), None
        while (rank := _RANKS.get(symbol := self.operator(), -1)) >= lowest:
            if symbol == ":" and not ranges:
                break
            self.at += len(symbol.split())
            if symbol in ("|>", "%>%"):
                left = self.piped(left)
                continue
            right = self.expression(_SIGN if rank == _POWER else rank + 1, ranges)
            left, joined = self.join(left, symbol, right, rank == joined), rank
        return left

    def join(self, left: ast.expr, symbol: str, right: ast.expr, continues: bool) -> ast.expr:
        """With `continues`, the left side is an unbracketed run of operators of the same rank."""
        if symbol in _ARITHMETIC:
            return ast.BinOp(left, _ARITHMETIC[symbol][1](), right)
        if symbol in _LOGIC:
            earlier = left.values if continues and isinstance(left, ast.BoolOp) else [left]
            return ast.BoolOp(_LOGIC[symbol][1](), [*earlier, right])
        if symbol == ":":
            return ast.Call(self.names.function("seq"), [left, right], [])
        # `is` has no other use, so it stands for the `~` of case_when().
        relation = (_RELATIONS | _MEMBERSHIP).get(symbol, ast.Is)()
        if continues and symbol in _RELATIONS and isinstance(left, ast.Compare):
            return ast.Compare(left.left, [*left.ops, relation], [*left.comparators, right])
        return ast.Compare(left, [relation], [right])

    def piped(self, value: ast.expr) -> ast.expr:
        function = self.names.function(self.word())
        call = self.call(function) if self.accept("(") else ast.Call(function, [], [])
        return ast.Call(function, [value, *call.args], call.keywords)

    def word(self) -> str:
        if not re.fullmatch(_NAME, word := self.take()):
            raise SyntaxError(f"{word!r} is out of place.")
        return word

    def operand(self, ranges: bool, functions: bool) -> ast.expr:
        if self.next in _PREFIXES:
            rank, kind = _PREFIXES[self.take()]
            return ast.UnaryOp(kind(), self.expression(rank, ranges))
        node = self.atom(functions)
        while True:
            if self.accept("("):
                node = self.call(node)
            elif self.accept("["):
                node = self.subscript(node)
            elif self.accept("$"):
                node = ast.Subscript(node, ast.Constant(self.names.text(self.word())))
            elif re.match(rf"\.{LETTER}", self.next):
                node = dotted(node, self.take().split(".")[1:])
            else:
                return node

    def atom(self, functions: bool) -> ast.expr:
        if re.fullmatch(_NUMBER, self.next):
            digits = self.take().removesuffix("L")
            return ast.Constant(int(digits) if digits.isdigit() else float(digits))
        if self.accept("("):
            items = self.items(")")
            bracketed = len(items) == 1 and self.tokens[self.at - 2] != ","
            return items[0] if bracketed else ast.Tuple(items)
        if self.accept("["):
            return ast.List(self.items("]"))
        if self.accept("{"):
            return self.braces()
        word = "function" if self.accept("\\") else self.word()
        if word in ("function", "if") and self.accept("("):
            return self.function() if word == "function" else self.branches()
        if word in self.parameters:
            return ast.Name(hide("p", word))
        if self.next == "(":
            return self.names.function(word)
        return self.names.value(word, functions and self.next in (",", ")"))

    def function(self) -> ast.expr:
        words: list[str] = []
        while self.more(")", not words):
            words.append(self.word())
        outer, self.parameters = self.parameters, [*self.parameters, *words]
        body, self.parameters = self.expression(_OR), outer
        arguments = [ast.arg(hide("p", word)) for word in words]
        return ast.Lambda(ast.arguments([], arguments, None, [], [], None, []), body)

    def branches(self) -> ast.expr:
        parts = [self.expression(_OR)]
        for separator in (")", "else"):
            self.expect(separator)
            parts.append(self.expression(_OR))
        return ast.Call(self.names.function("ifelse"), parts, [])

    def more(self, closing: str, first: bool) -> bool:
        """Whether another item comes before the closing bracket."""
        if not first and not self.accept(","):
            self.expect(closing)
            return False
        return not self.accept(closing)

    def item(self, functions: bool = False) -> ast.expr:
        if self.accept("*"):
            return ast.Starred(self.expression(_OR))
        return self.expression(_CASE, functions=functions)

    def items(self, closing: str) -> list[ast.expr]:
        items: list[ast.expr] = []
        while self.more(closing, not items):
            items.append(self.item())
        return items

    def braces(self) -> ast.expr:
        """Python's dict or set, or R's braces round an expression."""
        keys: list[ast.expr] = []
        values = []
        while self.more("}", not keys):
            keys.append(self.expression(_OR, ranges=False))
            if self.accept(":"):
                values.append(self.expression(_OR))
        if len(values) == len(keys):
            return ast.Dict([*keys], values)
        if values:
            raise SyntaxError("Each key of a dict needs a value.")
        is_bracketed = len(keys) == 1 and not isinstance(keys[0], ast.Constant)
        return keys[0] if is_bracketed else ast.Set(keys)

    def call(self, function: ast.expr) -> ast.Call:
        call, functions = ast.Call(function, [], []), self.names.takes_function(function)
        while self.more(")", not call.args and not call.keywords):
            if self.accept("**"):
                call.keywords.append(ast.keyword(None, self.expression(_OR)))
            elif self.next == ",":  # An argument left empty.
                call.args.append(ast.Constant(None))
            elif self.tokens[self.at + 1] == "=":
                name = self.names.keyword(self.word())
                self.take()
                call.keywords.append(ast.keyword(name, self.item(functions)))
            else:
                call.args.append(self.item(functions and bool(call.args)))
        return call

    def subscript(self, value: ast.expr) -> ast.expr:
        """R's if an index is left empty or if it follows a call of R's, and otherwise Python's."""
        of_r = self.next == "," or (self.names.is_of_r(value) and not self.in_python)
        indices: list[ast.expr] = [ast.Name(FROM_ONE)] * of_r
        doubled = of_r and self.accept("[")
        while True:
            if self.next in (",", "]") and of_r:
                indices.append(ast.Name(EVERY))
            elif of_r and self.tokens[self.at : self.at + 2] == ["drop", "="]:
                self.at += 3  # One column is the same to a model, as a matrix or not.
            else:
                indices.append(self.expression(_OR) if of_r else self.slice())
            if not self.accept(","):
                break
        for _ in range(1 + doubled):
            self.expect("]")
        return ast.Subscript(value, ast.Tuple(indices) if len(indices) > 1 else indices[0])

    def slice(self) -> ast.expr:
        parts: list[ast.expr | None] = []
        while not parts or (len(parts) < 3 and self.accept(":")):
            empty = self.next in (":", ",", "]")
            parts.append(None if empty else self.expression(_OR, ranges=False))
        if len(parts) > 1:
            return ast.Slice(*[*parts, None][:3])
        if parts[0] is None:
            raise SyntaxError("To pick rows, use the rows of `data`.")
        return parts[0]
