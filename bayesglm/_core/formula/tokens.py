"""Cutting a right side into variables, numbers and the operators that join terms."""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import Enum, auto

from bayesglm._core.formula.syntax import LETTER, OPERATOR, WORD

_START = re.compile(rf"\s*(?:(?P<word>{WORD}+(?::::?{WORD}+)?)|(?P<operator>{OPERATOR}))")
_SUFFIX = re.compile(rf"\s*(?P<bracket>[(\[])|\s*\$\s*{WORD}+|\.{LETTER}{WORD}*")
_BRACKET = re.compile(r"[][(){}]")
_OF_CONDITIONS = {"<", "<=", ">", ">=", "==", "!=", "&", "&&"}
_BARS = {"|", "||"}
_LOOSE = {"+", "-", "*", "/", "%in%", *_BARS}
_OF_TERMS = {":", "^", "**", ".", *_LOOSE}


class TokenType(Enum):
    VARIABLE = auto()
    NUMBER = auto()
    OPERATOR = auto()


@dataclass(frozen=True)
class Token:
    """An expression that is no name or call needs its `brackets` to stand as a term.

    What lies in round brackets is one token at first, and `inner` has the tokens within it.
    """

    text: str
    kind: TokenType
    brackets: str = ""
    inner: list["Token"] | None = None

    @property
    def symbol(self) -> str:
        return self.text if self.kind is TokenType.OPERATOR else ""


def tokenize(text: str) -> list[Token]:
    """Quoted parts are hidden, and the brackets match."""
    pieces = _pieces(text)
    if _is_condition(pieces) and any(piece.symbol == "+" for piece in pieces):
        raise SyntaxError("A comparison goes in brackets, as in z + (x > 0), or inside I().")
    return list(_tokens(pieces))


def _closing(text: str, opening: int) -> int:
    depth = 0
    for match in _BRACKET.finditer(text, opening):
        depth += 1 if match[0] in "([{" else -1
        if not depth:
            if text[opening] + match[0] in ("()", "[]", "{}"):
                return match.end()
            break
    raise SyntaxError("Its brackets do not match.")


def _pieces(text: str) -> list[Token]:
    pieces, at = [], 0
    while match := _START.match(text, at):
        found, at = match["word"] or match["operator"], match.end()
        start = at - len(found)
        if found in ("(", "{"):
            at = _closing(text, start)
            inner = _pieces(text[start + 1 : at - 1]) if found == "(" else None
            brackets = found + text[at - 1]
            pieces.append(Token(text[start + 1 : at - 1], TokenType.VARIABLE, brackets, inner))
        elif match["operator"] or found == ".":
            pieces.append(Token(found, TokenType.OPERATOR))
        elif re.fullmatch(r"[0-9.]+L?", found):
            pieces.append(Token(found.removesuffix("L"), TokenType.NUMBER))
        else:
            while suffix := _SUFFIX.match(text, at):
                at = _closing(text, suffix.end() - 1) if suffix["bracket"] else suffix.end()
            pieces.append(Token(text[start:at], TokenType.VARIABLE))
    return pieces


def _is_condition(pieces: list[Token]) -> bool:
    """Whether it is one logical expression, and not terms or a random effect."""
    symbols = [piece.symbol for piece in pieces]
    if bars := [at for at, symbol in enumerate(symbols) if symbol in _BARS]:
        left, right = pieces[: bars[0]], pieces[bars[0] + 1 :]
        if not left or (left[0].text in ("0", "1") and not _is_condition(left)):
            return False
        return symbols[0] == "!" or _is_condition(right)
    if len(pieces) == 1 and pieces[0].inner:
        return _is_condition(pieces[0].inner)
    # Terms are not nested in a list of values.
    tables = (after for before, after in itertools.pairwise(pieces) if before.symbol == "%in%")
    listed = any(table.kind is TokenType.NUMBER or table.text[:2] == "c(" for table in tables)
    return symbols[:1] == ["!"] or not _OF_CONDITIONS.isdisjoint(symbols) or listed


def _joined(pieces: list[Token]) -> Token:
    if len(pieces) == 1:
        inner = pieces[0].inner or []
        return _joined(inner) if len(inner) == 1 else pieces[0]
    text = " ".join(own.brackets[:1] + own.text + own.brackets[1:] for own in pieces)
    return Token(text, TokenType.VARIABLE, "()")


def _tokens(pieces: list[Token]) -> Iterator[Token]:
    if _is_condition(pieces):
        yield _joined(pieces)
        return
    symbols = [piece.symbol for piece in pieces]
    if "!" in symbols:  # It reaches to the end, as in R.
        yield from _tokens(pieces[: symbols.index("!")])
        if "+" in symbols[symbols.index("!") :]:
            raise SyntaxError("A negation goes in brackets, as in (!flag) + x.")
        yield _joined(pieces[symbols.index("!") :])
        return
    for _, group in itertools.groupby(pieces, lambda piece: piece.symbol in _LOOSE):
        run = list(group)
        # An operator such as %% means nothing between terms, so it makes one variable.
        if any(piece.symbol and piece.symbol not in _OF_TERMS for piece in run):
            yield _joined(run)
            continue
        for piece in run:
            if piece.inner is None or _is_condition(piece.inner):
                yield _joined([piece])
            else:
                yield Token("(", TokenType.OPERATOR)
                yield from _tokens(piece.inner)
                yield Token(")", TokenType.OPERATOR)
