"""Titled tables and paragraphs of plain text, and their rendering. Every cell is escaped."""

import html
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from bayes_penfa.messages import as_shown
from bayes_penfa.spec.tokens import display_width

FORMATS = ("markdown", "latex", "html", "text")
STYLE = """
.penfa table { border-collapse: collapse; margin: .3em 0 .6em; font-variant-numeric: tabular-nums }
.penfa th, .penfa td { padding: .12em .7em; text-align: right; white-space: pre; border: 0 }
.penfa thead th { border-bottom: 1px solid #888 }
.penfa th.left, .penfa td.left { text-align: left; white-space: normal }
.penfa .remark { opacity: .75; font-size: .9em; max-width: 50em }
.penfa .warning { border-left: 4px solid #d55e00; padding: .2em .7em; max-width: 50em }
"""
_LATEX = {
    **{character: f"\\{character}" for character in "&%$#_{}"},
    **{character: f"{{{character}}}" for character in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}


def number(value: float, digits: int = 3) -> str:
    """A figure with fixed decimals; blank for NaN, and never a negative zero."""
    if np.isnan(value):
        return ""
    return f"{value:.{digits}e}" if abs(value) >= 1e12 else f"{value:z.{digits}f}"


def interval(lower: float, upper: float, digits: int) -> str:
    """Both ends in brackets, or nothing."""
    return "" if np.isnan(lower) else f"[{number(lower, digits)}, {number(upper, digits)}]"


def probability(value: float) -> str:
    """A p-value, which is never shown as zero."""
    return "<0.001" if value < 0.001 else number(value)


@dataclass(frozen=True)
class Section:
    """A table, lines of prose, or both. The first `left` columns are labels, the rest figures."""

    title: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    lines: Sequence[str] = ()
    left: int = 1
    alarming: bool = False

    def worded(self) -> "Section":
        """The section in the wording for whoever is reading."""
        return replace(
            self,
            title=as_shown(self.title),
            header=[as_shown(cell) for cell in self.header],
            rows=[[as_shown(cell) for cell in row] for row in self.rows],
            lines=[as_shown(line) for line in self.lines],
        )

    def render(self, format: str) -> str:
        """That, in one of FORMATS."""
        writers = {"markdown": _markdown, "latex": _latex, "html": _html, "text": _text}
        return writers[format](self.worded())


def _printable(cell: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f]", " ", cell)


def _padded(section: Section, rows: Sequence[Sequence[str]]) -> list[list[str]]:
    widths = [max(map(display_width, column)) for column in zip(*rows, strict=True)]
    return [
        [
            cell + gap if k < section.left else gap + cell
            for k, (cell, width) in enumerate(zip(row, widths, strict=True))
            for gap in [" " * (width - display_width(cell))]
        ]
        for row in rows
    ]


def _text(section: Section) -> str:
    rows = [[_printable(cell) for cell in row] for row in (section.header, *section.rows) if row]
    lines = [section.title] + [("  " + "  ".join(row)).rstrip() for row in _padded(section, rows)]
    for line in section.lines:
        first = "  ! " if section.alarming else "  "
        wrapper = textwrap.TextWrapper(96, first, " " * len(first), break_on_hyphens=False)
        lines += wrapper.wrap(_printable(line))
    return "\n".join(lines)


def _markdown(section: Section) -> str:
    def escape(cell: str) -> str:
        return re.sub(r"([\\`*_\[\]|~$])", r"\\\1", html.escape(_printable(cell), quote=False))

    parts = [f"**{escape(section.title)}**"]
    if section.rows:
        header = section.header or [""] * len(section.rows[0])
        rows = _padded(section, [[escape(cell) for cell in row] for row in (header, *section.rows)])
        dashes = ["-" * max(len(cell) - 1, 2) for cell in rows[0]]
        rows.insert(1, [f":{d}" if k < section.left else f"{d}:" for k, d in enumerate(dashes)])
        parts.append("\n".join(f"| {' | '.join(row)} |" for row in rows))
    return "\n\n".join([*parts, *map(escape, section.lines)])


def _latex(section: Section) -> str:
    def escape(cell: str) -> str:
        text = "".join(_LATEX.get(character, character) for character in _printable(cell).strip())
        return re.sub(r"^-(?=\d)", "$-$", text)

    def line(row: Sequence[str]) -> str:
        return " & ".join(map(escape, row)) + r" \\"

    count = len(section.rows[0]) if section.rows else 1
    columns = "".join("l" if k < section.left else "r" for k in range(count))
    return "\n".join(
        [
            r"\begin{table}[ht]",
            r"\centering",
            rf"\caption{{{escape(section.title)}}}",
            rf"\begin{{tabular}}{{{columns}}}",
            r"\toprule",
            *([line(section.header), r"\midrule"] if section.header else []),
            *map(line, section.rows),
            r"\bottomrule",
            r"\end{tabular}",
            *(rf"\par\smallskip{{\footnotesize {escape(text)}}}" for text in section.lines),
            r"\end{table}",
        ]
    )


def _html(section: Section) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        cells = []
        for k, cell in enumerate(row):
            opening = f"{tag} class=left" if k < section.left else tag
            cells.append(f"<{opening}>{html.escape(cell)}</{tag}>")
        return f"<tr>{''.join(cells)}</tr>"

    parts = [f"<h4>{html.escape(section.title)}</h4>"]
    if section.rows:
        head = f"<thead>{line(section.header, 'th')}</thead>" if section.header else ""
        body = "\n".join(line(row, "td") for row in section.rows)
        parts.append(f"<table>{head}<tbody>\n{body}\n</tbody></table>")
    kind = "warning" if section.alarming else "remark" if section.rows else "plain"
    return "\n".join(parts + [f"<p class={kind}>{html.escape(text)}</p>" for text in section.lines])


def as_html(sections: Sequence[Section]) -> str:
    """The sections as a styled fragment for a notebook, where dollar signs are not mathematics."""
    body = "\n".join(section.render("html") for section in sections)
    return (
        f'<div class="penfa tex2jax_ignore mathjax_ignore"><style>{STYLE}</style>\n{body}\n</div>'
    )


class Summary(str):
    """Text that a notebook shows as HTML."""

    _html: str

    @classmethod
    def of(cls, sections: Sequence[Section]) -> Self:
        """The summary of these sections."""
        summary = cls("\n\n".join(section.render("text") for section in sections))
        summary._html = as_html(sections)
        return summary

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return self._html
