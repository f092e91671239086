"""The report: one HTML page that needs no other file and runs no script."""

import base64
import io
import platform
import warnings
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
from bayes_penfa.report.prose.literature import references
from bayes_penfa.report.prose.methods import exploration_methods, fit_methods, origin_methods

_PIXELS_PER_INCH = 140
_SHOWN_PIXELS_PER_INCH = 90
_LARGEST_FOR_UBRE_CURVE = 1200

Drawing = tuple[str, Callable[[], Axes]]
"""A caption, and what draws its plot."""


class Picture(NamedTuple):
    """A PNG in base 64, with its caption and its width on the page."""

    caption: str
    data: str
    width: int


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


def _picture(caption: str, draw: Callable[[], Axes]) -> Picture:
    buffer = io.BytesIO()
    # The page has its own look, whatever style the user has chosen for plots.
    with style.context("default"), warnings.catch_warnings():
        figure = draw().figure
        assert isinstance(figure, Figure)
        # A name in a script that the font lacks shows as boxes here, and properly in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=_PIXELS_PER_INCH, metadata={"Software": None})
    return Picture(
        caption=as_shown(caption),
        data=base64.b64encode(buffer.getvalue()).decode(),
        width=round(figure.get_figwidth() * _SHOWN_PIXELS_PER_INCH),
    )


@dataclass(frozen=True)
class Page:
    """The contents of a report. A part that is empty is left out."""

    summary: Sequence[Section]
    """The first section gives the title. It and the warnings come first, the rest as tables."""
    drawings: Sequence[Drawing]
    methods: str
    syntax: str = ""
    remark: str = ""
    """A sentence below the syntax."""
    diagnostics: Sequence[Section] = ()
    seed: int | None = None
    exploration: "Page | None" = None
    """The page of the exploratory analysis that gave the model. `with_exploration` sets it."""

    def render(self) -> str:
        """The HTML. Sections escape their own text, and the template escapes all else."""

        def marked(sections: Iterable[Section]) -> list[Markup]:
            return [Markup(section.render("html")) for section in sections]

        first, *rest = self.summary
        before = self.exploration or Page(summary=[], drawings=[], methods="")
        names = ("numpy", "scipy", "pandas", "arviz", "matplotlib")
        versions = [f"bayes-penfa {__version__}", f"Python {platform.python_version()}"]
        environment = Environment(loader=PackageLoader("bayes_penfa.report"), autoescape=True)
        return environment.get_template("report.html").render(
            title=as_shown(first.title),
            style=Markup(STYLE),
            head=marked([first, *(section for section in rest if section.alarming)]),
            tables=marked(section for section in rest if not section.alarming),
            diagnostics=marked(self.diagnostics),
            pictures=[_picture(*drawing) for drawing in self.drawings],
            explored=marked(before.summary),
            explored_pictures=[_picture(*drawing) for drawing in before.drawings],
            syntax=self.syntax.strip(),
            remark=as_shown(self.remark),
            methods=as_shown(self.methods),
            references=references(self.methods),
            versions=versions + [f"{name} {version(name)}" for name in names],
            seed=self.seed,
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
