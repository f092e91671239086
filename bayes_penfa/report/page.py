"""The contents of a report, and the HTML page that shows them."""

import io
import platform
import warnings
from base64 import b64encode
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import NamedTuple

from jinja2 import Environment, PackageLoader
from markupsafe import Markup
from matplotlib import style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bayes_penfa._version import __version__
from bayes_penfa.exploratory.solution import Solution
from bayes_penfa.inference import selection
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.features import RESIDUALS, supports
from bayes_penfa.messages import as_shown
from bayes_penfa.report import frames, rotated, summary
from bayes_penfa.report.document import STYLE, Section
from bayes_penfa.report.figures import curves, diagram, matrices, rows
from bayes_penfa.report.figures.style import detached
from bayes_penfa.report.figures.subject import Pattern
from bayes_penfa.report.prose.findings import Finding, findings_section, results_paragraph
from bayes_penfa.report.prose.literature import references
from bayes_penfa.report.prose.methods import exploration_methods, fit_methods, origin_methods

_PIXELS_PER_INCH = 140
_SHOWN_PIXELS_PER_INCH = 90
_LARGEST_FOR_UBRE_CURVE = 1200

Drawing = tuple[str, Callable[[], Axes]]
"""A caption, and what draws its plot."""


class Picture(NamedTuple):
    """A drawn plot, with its size in inches."""

    caption: str
    png: bytes
    width: float
    height: float


def _drawings(fit: Estimate) -> Iterator[Drawing]:
    table = fit.table
    pattern = Pattern.of(fit)
    if table.factors:
        yield (
            "Standardized loadings. A blank is zero.",
            lambda: matrices.loadings(detached, pattern, None),
        )
    if selection.compared(fit).any():
        yield "Which groups share a value.", lambda: matrices.invariance(detached, fit)
    yield (
        "Path diagram, with standardized estimates.",
        lambda: diagram.path_diagram(detached, pattern, 0),
    )
    intervals = frames.tied_once(table, rows.fit_intervals(fit))
    if (intervals["op"].isin(["=~", "~"]) & intervals["lower"].notna()).any():
        yield (
            "Loadings and paths, with their intervals.",
            lambda: rows.forest(detached, {"": intervals}, None),
        )
    if len(table.observed) > 1 and supports(fit.problem.likelihood, RESIDUALS):
        yield (
            "What the model leaves unexplained.",
            lambda: matrices.residuals(detached, pattern, None),
        )
    if fit.history.tuner == "ubre" and fit.converged and table.size <= _LARGEST_FOR_UBRE_CURVE:
        yield "The tuning criterion around the chosen eta.", lambda: curves.ubre(detached, fit)


def picture(caption: str, draw: Callable[[], Axes], pixels_per_inch: int) -> Picture:
    """The plot, drawn."""
    buffer = io.BytesIO()
    # The page has its own look, whatever style the user has chosen for plots.
    with style.context("default"), warnings.catch_warnings():
        figure = draw().figure
        assert isinstance(figure, Figure)
        # A name in a script that the font lacks shows as boxes here, and properly in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=pixels_per_inch, metadata={"Software": None})
    return Picture(as_shown(caption), buffer.getvalue(), *figure.get_size_inches())


@dataclass(frozen=True)
class Page:
    """The contents of a report, in any format. A part that is empty is left out."""

    summary: Sequence[Section]
    """The first section gives the title, and says how the analysis ended."""
    drawings: Sequence[Drawing]
    methods: str
    syntax: str = ""
    remark: str = ""
    """A sentence below the syntax."""
    diagnostics: Sequence[Section] = ()
    seed: int | None = None
    exploration: "Page | None" = None
    """The page of the exploratory analysis that gave the model. `with_exploration` sets it."""
    findings: Sequence[Finding] = ()

    @property
    def title(self) -> str:
        """The kind of analysis."""
        return as_shown(self.summary[0].title)

    @property
    def lead(self) -> str:
        """The findings in plain sentences."""
        return as_shown(findings_section(self.findings).lines[0])

    @property
    def results(self) -> str:
        """The findings as a paper gives them."""
        return results_paragraph(self.findings)

    @property
    def warnings(self) -> list[Section]:
        """The sections that follow the findings at once."""
        return [section for section in self.summary[1:] if section.alarming]

    @property
    def tables(self) -> list[Section]:
        """The estimates."""
        return [section for section in self.summary[1:] if not section.alarming]

    @property
    def checks(self) -> list[Section]:
        """The data, how the analysis ended, and the diagnostics."""
        return [replace(self.summary[0], title="The data and the estimation"), *self.diagnostics]

    @property
    def references(self) -> list[str]:
        """The works that the paragraphs cite."""
        return references(self.methods)

    @property
    def colophon(self) -> str:
        """What it takes to repeat the analysis."""
        names = ("numpy", "scipy", "pandas", "arviz", "matplotlib")
        versions = [f"bayes-penfa {__version__}", f"Python {platform.python_version()}"]
        versions += [f"{name} {version(name)}" for name in names]
        seed = "" if self.seed is None else f" Seed of the diagnostics: {self.seed}."
        return f"{', '.join(versions)}.{seed}"

    def render(self) -> str:
        """The HTML, which runs no script. Sections escape their text, and the template all else."""

        def marked(sections: Iterable[Section]) -> list[Markup]:
            return [Markup(section.render("html")) for section in sections]

        def images(drawings: Iterable[Drawing]) -> list[tuple[str, int, str]]:
            drawn = (picture(*drawing, _PIXELS_PER_INCH) for drawing in drawings)
            return [
                (
                    own.caption,
                    round(own.width * _SHOWN_PIXELS_PER_INCH),
                    b64encode(own.png).decode(),
                )
                for own in drawn
            ]

        environment = Environment(loader=PackageLoader("bayes_penfa.report"), autoescape=True)
        return environment.get_template("report.html").render(
            page=self, style=Markup(STYLE), marked=marked, images=images, shown=as_shown
        )


def fit_page(fit: Estimate, syntax: str, diagnostics: Sequence[Section], seed: int) -> Page:
    """The report of a fit."""
    imposed = "The zeros and equalities that the penalty selected are imposed on this model."
    return Page(
        summary=summary.fit_sections(fit, frames.parameter_frame(fit)),
        drawings=list(_drawings(fit)),
        methods=fit_methods(fit),
        syntax=syntax,
        remark=imposed if fit.history.refitted else "",
        diagnostics=diagnostics,
        seed=seed,
    )


def exploration_page(solution: Solution) -> Page:
    """The report of an exploratory solution."""
    drawings: list[Drawing] = [
        ("The eigenvalues, beside those of chance.", lambda: curves.scree(detached, solution)),
        ("Rotated, standardized loadings.", lambda: matrices.loadings(detached, solution, None)),
    ]
    return Page(
        summary=rotated.exploratory_sections(solution),
        drawings=drawings,
        methods=exploration_methods(solution),
    )


def with_exploration(page: Page, solution: Solution) -> Page:
    """The report of any result, with the exploratory analysis that gave its model."""
    methods = origin_methods(solution) + " " + page.methods
    return replace(page, exploration=exploration_page(solution), methods=methods)
