"""The report: one HTML page that needs no other file and runs no script."""

import base64
import io
import platform
import warnings
from collections.abc import Callable, Iterator
from importlib.metadata import version
from typing import NamedTuple

from jinja2 import Environment, PackageLoader
from markupsafe import Markup
from matplotlib.axes import Axes

from bayes_penfa._version import __version__
from bayes_penfa.inference import selection
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report import frames, summary
from bayes_penfa.report.document import STYLE, Section
from bayes_penfa.report.figures import curves, diagram, matrices, rows
from bayes_penfa.report.figures.style import detached
from bayes_penfa.report.methods import methods

_PIXELS_PER_INCH = 140
_LARGEST_FOR_UBRE_CURVE = 1200


class Picture(NamedTuple):
    """A PNG in base 64, with its caption and its width on the page."""

    caption: str
    data: str
    width: int


def _drawings(fit: Estimate) -> Iterator[tuple[str, Callable[[], Axes]]]:
    table = fit.table
    if table.factors:
        yield (
            "Standardized loadings. A blank is zero.",
            lambda: matrices.loadings(detached, fit, None),
        )
    if selection.compared(fit).any():
        yield "Which groups share a value.", lambda: matrices.invariance(detached, fit)
    yield (
        "Path diagram, with standardized estimates.",
        lambda: diagram.path_diagram(detached, fit, 0),
    )
    intervals = rows.fit_intervals(fit)
    if (intervals["op"].isin(["=~", "~"]) & intervals["lower"].notna()).any():
        yield (
            "Loadings and paths, with their intervals.",
            lambda: rows.forest(detached, {"": intervals}, None),
        )
    if len(table.observed) > 1:
        yield "What the model leaves unexplained.", lambda: matrices.residuals(detached, fit, None)
    if fit.history.tuner == "ubre" and fit.converged and table.size <= _LARGEST_FOR_UBRE_CURVE:
        yield "The tuning criterion around the chosen eta.", lambda: curves.ubre(detached, fit)


def _picture(caption: str, draw: Callable[[], Axes]) -> Picture:
    figure, buffer = draw().get_figure(root=True), io.BytesIO()
    assert figure is not None
    with warnings.catch_warnings():
        # A name in a script that the font lacks shows as boxes here, and properly in the tables.
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(buffer, format="png", dpi=_PIXELS_PER_INCH, metadata={"Software": None})
    return Picture(
        caption, base64.b64encode(buffer.getvalue()).decode(), round(figure.get_figwidth() * 90)
    )


def fit_page(fit: Estimate, syntax: str, diagnosis: Section, seed: int) -> str:
    """The page. Sections escape their own text, and the template escapes all else."""
    sections = summary.fit_sections(fit, frames.parameter_frame(fit))
    head = 1 + bool(fit.warnings)
    paragraph, references = methods(fit)
    libraries = [
        f"{name} {version(name)}" for name in ("numpy", "scipy", "pandas", "arviz", "matplotlib")
    ]
    environment = Environment(loader=PackageLoader("bayes_penfa.report"), autoescape=True)
    return environment.get_template("report.html").render(
        title=sections[0].title,
        style=Markup(STYLE),
        head=[Markup(section.render("html")) for section in sections[:head]],
        tables=[Markup(section.render("html")) for section in sections[head:]],
        diagnosis=Markup(diagnosis.render("html")),
        pictures=[_picture(*drawing) for drawing in _drawings(fit)],
        syntax=syntax.strip(),
        refitted=fit.history.refitted,
        methods=paragraph,
        references=references,
        versions=[f"bayes-penfa {__version__}", f"Python {platform.python_version()}", *libraries],
        seed=seed,
    )
