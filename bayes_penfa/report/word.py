"""The report as a Word file, laid out as APA's manual asks. All text goes in as plain runs."""

import io
import re
from collections.abc import Iterable, Sequence
from itertools import count
from typing import Any

import docx
from docx.enum.style import WD_STYLE_TYPE
from docx.enum.text import WD_ALIGN_PARAGRAPH
from docx.oxml import OxmlElement
from docx.oxml.ns import qn
from docx.shared import Inches, Pt, RGBColor

from bayes_penfa.messages import as_shown
from bayes_penfa.report.document import Section
from bayes_penfa.report.page import Drawing, Page, picture
from bayes_penfa.spec.tokens import display_width

_TEXT_WIDTH = 6.5
_FIGURE_HEIGHT = 8.0
"""In inches, between margins of one inch."""
_PIXELS_PER_INCH = 200
_FONT = "Times New Roman"
_TABLE_POINTS = (10, 9, 8, 7)
"""A table takes the largest type at which it fits."""
_EMS_PER_CHARACTER = 0.5
_BROAD = re.compile("[A-Z~=<>%±mw]")
"""These take half as much again."""
_CELL_MARGINS = 0.17
_LONGEST_UNBROKEN = 40
"""Of a cell with words, in characters. Longer ones wrap."""
_KEPT_WHOLE = 35
"""A table with at most so many rows does not break across pages."""
_NOT_XML = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")
_JOURNAL = re.compile(r"(.*[.?] )([^.]+, \d+)(\(.*)")
_ITALIC_P = re.compile(r"(?<=, )(p)(?= [<=] )")


def word_file(page: Page) -> bytes:
    """The file's content."""
    writer = _Writer(page.title)
    writer.heading("Findings")
    writer.paragraph(page.lead)
    writer.sections(page.warnings)
    writer.heading("Method")
    writer.paragraph(as_shown(page.methods))
    writer.heading("Results")
    writer.results(page.results)
    if page.references:
        writer.heading("References")
        for reference in page.references:
            writer.reference(reference)
    if page.syntax:
        writer.heading("Model")
        writer.paragraph(page.syntax.strip(), "Syntax")
        if page.remark:
            writer.paragraph(as_shown(page.remark))
    writer.heading("Tables", new_page=True)
    writer.sections(page.tables)
    if page.drawings:
        writer.heading("Figures", new_page=True)
        writer.figures(page.drawings)
    if page.exploration is not None:
        writer.heading("The exploration that gave the model", new_page=True)
        writer.sections(page.exploration.summary)
        writer.figures(page.exploration.drawings)
    writer.heading("Diagnostics")
    writer.sections(page.checks)
    writer.paragraph(page.colophon, "Note")
    return writer.content()


def _clean(text: str) -> str:
    return _NOT_XML.sub(" ", text)


def _element(tag: str, **attributes: str) -> Any:
    return OxmlElement(f"w:{tag}", {qn(f"w:{name}"): value for name, value in attributes.items()})


def _rules(tag: str, *sides: str) -> Any:
    """Thin black lines on these sides of a table or a cell."""
    borders = _element(tag)
    borders.extend(_element(side, val="single", sz="6", color="000000") for side in sides)
    return borders


def _add_styles(styles: Any) -> None:
    """Everything is formatted through styles, so that an author can restyle it in one place."""

    def add(name: str, points: int, before: int = 0, after: int = 0) -> Any:
        style = styles[name] if name in styles else styles.add_style(name, WD_STYLE_TYPE.PARAGRAPH)
        style.element.get_or_add_rPr().clear()
        style.font.name = _FONT
        style.font.size = Pt(points)
        style.font.color.rgb = RGBColor(0, 0, 0)
        style.paragraph_format.space_before = Pt(before)
        style.paragraph_format.space_after = Pt(after)
        style.paragraph_format.line_spacing = 1
        return style

    add("Normal", 12, after=8).paragraph_format.line_spacing = 1.15
    styles["Title"].element.get_or_add_pPr().clear()
    for name, points in (("Title", 16), ("Heading 1", 12), ("Heading 2", 12), ("Caption", 11)):
        style = add(name, points, before=14, after=6)
        style.font.bold = True
        style.paragraph_format.keep_with_next = True
    for name in ("Title", "Heading 1"):
        styles[name].paragraph_format.alignment = WD_ALIGN_PARAGRAPH.CENTER
    caption = add("Caption Title", 11, after=6)
    caption.font.italic = True
    caption.paragraph_format.keep_with_next = True
    add("Note", 10, before=6, after=6)
    add("Syntax", 9, after=8).font.name = "Courier New"
    reference = add("Reference", 12, after=6).paragraph_format
    reference.left_indent = Inches(0.5)
    reference.first_line_indent = Inches(-0.5)
    for points in _TABLE_POINTS:
        add(f"Label {points}", points, before=1, after=1)
        figure = add(f"Number {points}", points, before=1, after=1)
        figure.paragraph_format.alignment = WD_ALIGN_PARAGRAPH.RIGHT


def _length(text: str) -> float:
    return display_width(text) + len(_BROAD.findall(text)) / 2


def _layout(rows: Sequence[Sequence[str]]) -> tuple[int, list[float]]:
    """A table's size of type, and its columns' widths in inches."""
    lengths = [min(max(map(_length, own)), _LONGEST_UNBROKEN) for own in zip(*rows, strict=True)]
    for points in _TABLE_POINTS:
        widths = [_CELL_MARGINS + own * _EMS_PER_CHARACTER * points / 72 for own in lengths]
        if sum(widths) <= _TEXT_WIDTH:
            break
    return points, [width * _TEXT_WIDTH / sum(widths) for width in widths]


class _Writer:
    """A document that numbers its tables and figures."""

    def __init__(self, title: str) -> None:
        self._document: Any = docx.Document()
        self._numbers = {"Table": count(1), "Figure": count(1)}
        properties = self._document.core_properties
        properties.title = title
        properties.author = ""
        properties.comments = ""
        section = self._document.sections[0]
        section.left_margin = Inches(1)
        section.right_margin = Inches(1)
        _add_styles(self._document.styles)
        self.paragraph(title, "Title")

    def content(self) -> bytes:
        buffer = io.BytesIO()
        self._document.save(buffer)
        return buffer.getvalue()

    def paragraph(self, text: str, style: str | None = None) -> Any:
        return self._document.add_paragraph(_clean(text), style)

    def heading(self, text: str, new_page: bool = False) -> None:
        self.paragraph(text, "Heading 1").paragraph_format.page_break_before = new_page

    def _every_second_italic(self, parts: Iterable[str], style: str | None = None) -> None:
        paragraph = self.paragraph("", style)
        for place, part in enumerate(parts):
            paragraph.add_run(_clean(part)).italic = place % 2 == 1 or None

    def results(self, text: str) -> None:
        self._every_second_italic(_ITALIC_P.split(text))

    def reference(self, text: str) -> None:
        match = _JOURNAL.fullmatch(text)
        self._every_second_italic(match.groups() if match else [text], "Reference")

    def _caption(self, kind: str, title: str) -> None:
        self.paragraph(f"{kind} {next(self._numbers[kind])}", "Caption")
        self.paragraph(title.removesuffix("."), "Caption Title")

    def figures(self, drawings: Iterable[Drawing]) -> None:
        for drawing in drawings:
            drawn = picture(*drawing, _PIXELS_PER_INCH)
            self._caption("Figure", drawn.caption)
            share = min(_TEXT_WIDTH / drawn.width, _FIGURE_HEIGHT / drawn.height, 1)
            self._document.add_picture(io.BytesIO(drawn.png), Inches(share * drawn.width))

    def sections(self, sections: Iterable[Section]) -> None:
        for section in map(Section.worded, sections):
            if not section.rows:
                self.paragraph(section.title, "Heading 2")
                for line in section.lines:
                    self.paragraph(line)
                continue
            self._caption("Table", section.title)
            self._table(section)
            if section.lines:
                self._every_second_italic(["", "Note.", " " + " ".join(section.lines)], "Note")

    def _table(self, section: Section) -> None:
        """Rules above and below the table and under its header, and no others."""
        rows = [section.header, *section.rows] if section.header else list(section.rows)
        points, widths = _layout(rows)
        label, figure = (self._document.styles[f"{kind} {points}"] for kind in ("Label", "Number"))
        table = self._document.add_table(0, len(widths))
        table.autofit = False
        properties = table._tbl.tblPr
        properties.find(qn("w:tblLayout")).addprevious(_rules("tblBorders", "top", "bottom"))
        for column, width in zip(table.columns, widths, strict=True):
            column.width = Inches(width)
        for number, texts in enumerate(rows):
            row = table.add_row()
            is_header = bool(section.header) and number == 0
            is_last = number == len(rows) - 1
            stays = len(rows) <= _KEPT_WHOLE and (bool(section.lines) or not is_last)
            for place, (cell, text) in enumerate(zip(row.cells, texts, strict=True)):
                paragraph = cell.paragraphs[0]
                # By its id: looking a style up for each cell would take most of the time.
                paragraph._p.style = (label if place < section.left else figure).style_id
                paragraph.add_run(_clean(text.strip()))
                if stays or is_header:
                    paragraph.paragraph_format.keep_with_next = True
                if is_header:
                    cell._tc.get_or_add_tcPr().append(_rules("tcBorders", "bottom"))
            if is_header:
                row._tr.get_or_add_trPr().append(_element("tblHeader"))
