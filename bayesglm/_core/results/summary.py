"""A titled set of facts, tables and warnings, as text, HTML or LaTeX."""

import html
import math
import re
import textwrap
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

from bayesglm._core.storage.saving import Storable

_WIDTH = 88
_KEEP_TABS: dict[str, Any] = {"expand_tabs": False, "replace_whitespace": False}
_LATEX = {character: f"\\{character}" for character in "&%$#_{}"}
_LATEX |= {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
_LATEX |= {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}"}
_LATEX |= {"*": "{*}", "`": r"\textasciigrave{}"}


@dataclass(frozen=True)
class Table:
    """Cells are text. The first column is aligned left, and the others right."""

    title: str
    header: list[str]
    rows: list[list[str]]
    footnote: str = ""


def number(value: float, sd: float = 0) -> str:
    """Four significant digits, or enough to show two of its standard deviation."""
    if value == 0:
        return "0"
    if 0 < 100 * sd < abs(value) < math.inf:
        return f"{value:#.{min(3 + int(math.log10(abs(value) / sd)), 15)}g}"
    if 1e3 <= abs(value) < 1e7:
        return f"{value:.0f}"
    return f"{value:#.4g}" if 1e-4 <= abs(value) < 1e3 else f"{value:.3e}"


def figure_text(value: float) -> str:
    """A count without decimals, and anything else to four digits."""
    return f"{value:,.0f}" if (value % 1 == 0 or value > 999) and value < 1e12 else number(value)


def label(level: Any) -> str:
    """A level of a factor, or the levels of a cell."""
    return ", ".join(map(str, level)) if isinstance(level, tuple) else str(level)


class Summary:
    """Prints as text, renders in a notebook, and has `as_text()`, `as_html()` and `as_latex()`."""

    def __init__(
        self, title: str, facts: dict[str, str], tables: list[Table], warnings: list[str]
    ) -> None:
        self._title, self._facts, self._tables, self._warnings = title, facts, tables, warnings

    def as_text(self) -> str:
        """Plain text, for a terminal."""
        margin = max(map(len, self._facts)) + 3
        lines = [self._title, "=" * _WIDTH]
        for name, fact in self._facts.items():
            lines += _wrap(fact, f"{name}:".ljust(margin))
        for table in self._tables:
            lines += ["", table.title, *_text_table(table), *_wrap(table.footnote, "")]
        if self._warnings:
            lines += ["", "Warnings"]
            lines += [line for warning in self._warnings for line in _wrap(warning, "- ")]
        return "\n".join(lines)

    def as_html(self) -> str:
        """An HTML fragment."""

        def row(cells: list[str], tag: str = "td", rest: str = "right") -> str:
            sides = ["left", *[rest] * (len(cells) - 1)]
            parts = (
                f'<{tag} style="text-align: {side}">{html.escape(cell)}</{tag}>'
                for cell, side in zip(cells, sides, strict=True)
            )
            return f"<tr>{''.join(parts)}</tr>"

        facts = "".join(row(list(fact), rest="left") for fact in self._facts.items())
        parts = [f"<h4>{html.escape(self._title)}</h4>", f"<table>{facts}</table>"]
        for table in self._tables:
            body = row(table.header, "th") + "".join(map(row, table.rows))
            parts.append(f"<p><b>{html.escape(table.title)}</b></p><table>{body}</table>")
            parts += [f"<p>{html.escape(table.footnote)}</p>"] * bool(table.footnote)
        parts += [f"<p><b>Warning:</b> {html.escape(warning)}</p>" for warning in self._warnings]
        # The classes stop MathJax from reading a pair of dollar signs as mathematics.
        return '<div class="tex2jax_ignore mathjax_ignore">\n' + "\n".join(parts) + "\n</div>"

    def as_latex(self) -> str:
        """LaTeX that needs no package."""

        def tabular(columns: str, header: list[list[str]], rows: list[list[str]]) -> str:
            lines = [rf"\begin{{tabular}}{{{columns}}}"]
            for group in filter(None, (header, rows)):
                lines += [r"\hline", *(" & ".join(map(_latex, r)) + r" \\" for r in group)]
            return "\n".join([*lines, r"\hline", r"\end{tabular}"])

        facts = [list(fact) for fact in self._facts.items()]
        parts = [rf"\textbf{{{_latex(self._title)}}}", tabular(r"lp{0.7\linewidth}", [], facts)]
        for table in self._tables:
            long = any(len(row[0]) > 40 for row in table.rows)
            columns = (r"p{0.5\linewidth}" if long else "l") + "r" * (len(table.header) - 1)
            parts += [rf"\medskip\textbf{{{_latex(table.title)}}}"]
            parts += [tabular(columns, [table.header], table.rows), _latex(table.footnote)]
        parts += [rf"\emph{{Warning:}} {_latex(warning)}" for warning in self._warnings]
        return "\n\n".join([r"\begin{center}", *filter(None, parts), r"\end{center}"])

    __str__ = __repr__ = as_text
    _repr_html_ = as_html


class Summarised(Storable, ABC):
    """A result, which a notebook shows by its summary."""

    @abstractmethod
    def summary(self) -> Summary:
        """The result's facts, tables and warnings."""

    def _repr_html_(self) -> str:
        return self.summary().as_html()


def _wrap(text: str, lead: str) -> list[str]:
    indent = " " * len(lead)
    return textwrap.wrap(text, _WIDTH, initial_indent=lead, subsequent_indent=indent)


def _text_table(table: Table) -> list[str]:
    header = _folded(table)
    rows = [*header, *table.rows]
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    unbroken = max(len(part) for row in rows for part in re.split("[: ]", row[0])) + 3
    widths[0] = min(widths[0] - 2, max(40, _WIDTH - sum(widths[1:]), min(unbroken, 80)))
    lines: list[str] = []
    for number, (first, *rest) in enumerate(rows):
        # A tab after each colon lets an interaction that is too long for a line break there.
        words = first.split(" ") if " + " in first else [first]
        room = widths[0] - 2 * (len(words) > 1)
        marked = " ".join(w.replace(":", ":\t") if len(w) > room else w for w in words)
        wrapped = textwrap.wrap(marked, widths[0], subsequent_indent="  ", **_KEEP_TABS)
        first_cell = [line.replace("\t", "") for line in wrapped] or [""]
        cells = "".join(cell.rjust(width) for cell, width in zip(rest, widths[1:], strict=True))
        lines += [(first_cell[0].ljust(widths[0]) + cells).rstrip(), *first_cell[1:]]
        lines += ["-" * sum(widths)] * (number == len(header) - 1)
    return lines


def _folded(table: Table) -> list[list[str]]:
    """The header, on several lines if its long names would make the table too wide."""
    first, *names = table.header
    if sum(len(name) + 2 for name in names) < _WIDTH - 20:
        return [table.header]
    room = max((_WIDTH - 30) // len(names), 9)
    columns = [[first], *(textwrap.wrap(name, room) for name in names)]
    height = max(map(len, columns))
    padded = ([""] * (height - len(lines)) + lines for lines in columns)
    return [list(line) for line in zip(*padded, strict=True)]


def _latex(text: str) -> str:
    return "".join(_LATEX.get(character, character) for character in text)
