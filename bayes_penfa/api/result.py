"""What every kind of result offers: a summary, tables, an export, a report and a saved file."""

import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.float_errors import usual_float_errors_in_methods
from bayes_penfa.errors import check_choice, check_count, check_seed
from bayes_penfa.report.document import FORMATS, Section, Summary, as_html
from bayes_penfa.report.export import export
from bayes_penfa.report.prose.findings import Finding, findings_section, results_paragraph
from bayes_penfa.storage import archive
from bayes_penfa.storage.atomic import write_atomically

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page

Tables = Mapping[str, Callable[[int], list[Section]]]
"""For each kind of table, what makes its sections with so many decimals."""


def write_report(page: "Page", path: str | os.PathLike[str]) -> Path:
    """Write the page in the format that the file's name asks for."""
    if Path(path).suffix.lower() != ".docx":
        return write_atomically(path, page.render().encode())
    from bayes_penfa.report.word import word_file

    return write_atomically(path, word_file(page))


@usual_float_errors_in_methods
class Result(ABC):
    """A result, whose attributes cannot be changed from outside."""

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        usual_float_errors_in_methods(cls)

    @abstractmethod
    def _sections(self, brief: bool) -> list[Section]:
        """The summary; or if `brief`, what the object shows of itself."""

    @abstractmethod
    def _findings(self) -> list[Finding]:
        """What was found, in words."""

    @abstractmethod
    def _tables(self) -> Tables:
        """The tables for publication."""

    @abstractmethod
    def _frames(self) -> dict[str, pd.DataFrame]:
        """What is exported, the main table first."""

    @abstractmethod
    def _page(self, seed: int) -> "Page":
        """The contents of the report."""

    @abstractmethod
    def _record(self) -> tuple[str, Mapping[str, Any]]:
        """The kind of saved file, and its contents."""

    def _shown(self, brief: bool) -> list[Section]:
        """The sections, with the findings after the overview and any warnings."""
        sections = self._sections(brief)
        place = 1 + sum(section.alarming for section in sections[:2])
        return [*sections[:place], findings_section(self._findings()), *sections[place:]]

    def _whole_page(self, seed: int) -> "Page":
        check_seed(seed)
        page = self._page(seed)
        return page if page.findings else replace(page, findings=self._findings())

    def summary(self) -> Summary:
        """How the analysis ended, its warnings, its findings in words, and its estimates.

        Returns
        -------
        str
            Text, which a notebook shows as HTML.
        """
        return Summary.of(self._shown(brief=False))

    def table(self, kind: str = "loadings", format: str = "markdown", *, digits: int = 2) -> str:
        """A table for publication.

        Parameters
        ----------
        kind : str
            One of those that the class lists. Every result also has its "findings" in plain
            sentences, and a paragraph of "results" for a paper.
        format : {"markdown", "latex", "html", "text"}
            The LaTeX needs the booktabs package.
        digits : int
            The decimals of the estimates.

        Returns
        -------
        str
        """
        tables: Tables = {
            **self._tables(),
            "findings": lambda _: [findings_section(self._findings())],
            "results": lambda _: [Section("Results", lines=[results_paragraph(self._findings())])],
        }
        check_choice("kind", kind, tables)
        check_choice("format", format, FORMATS)
        check_count("digits", digits, least=0)
        limits.DIGITS.check(digits)
        return "\n\n".join(section.render(format) for section in tables[kind](digits))

    def report(self, path: str | os.PathLike[str], *, seed: int = 0) -> Path:
        """Write the findings, a methods and a results paragraph, tables, plots and references.

        Parameters
        ----------
        path : str or path
            A name that ends in .docx gives a Word file, with tables in APA's style. Any other
            gives one self-contained HTML page.
        seed : int
            For whatever the page draws at random. The page records it.

        Returns
        -------
        pathlib.Path
        """
        return write_report(self._whole_page(seed), path)

    def export(self, path: str | os.PathLike[str]) -> Path:
        """Write the results as CSV (the main table alone), JSON or Excel.

        Parameters
        ----------
        path : str or path
            Its suffix, .csv, .json or .xlsx, gives the format.

        Returns
        -------
        pathlib.Path
        """
        return export(self._frames(), path)

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write the result, with its data, to a file that `load` opens.

        Parameters
        ----------
        path : str or path

        Returns
        -------
        pathlib.Path
        """
        return write_atomically(path, archive.pack(*self._record()))

    def __repr__(self) -> str:
        return Summary.of(self._shown(brief=True))

    def _repr_html_(self) -> str:
        return as_html(self._shown(brief=True))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"This {type(self).__name__} cannot be changed. Fit the model again.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)
