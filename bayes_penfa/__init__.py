"""Penalized factor analysis and structural equation models, with a Bayesian view.

The names in ``__all__`` are the public interface. Every module below them is private.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING, Any

from bayes_penfa import _interrupts, datasets  # noqa: F401 - it must precede the slow imports.
from bayes_penfa._version import __version__
from bayes_penfa.api.check import check
from bayes_penfa.api.compare import anova, compare
from bayes_penfa.api.efa import efa
from bayes_penfa.api.exploration import Exploration
from bayes_penfa.api.find_map import find_map
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.invariance import Invariance
from bayes_penfa.api.load import load
from bayes_penfa.api.model import Model
from bayes_penfa.api.path import Path
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.api.simulate import simulate
from bayes_penfa.api.study import study
from bayes_penfa.errors import PenfaError, PenfaWarning
from bayes_penfa.penalties.functions import MCP, SCAD, Alasso, Lasso, Ridge
from bayes_penfa.penalties.shrinkage import Horseshoe, Mixture, SmallVariance
from bayes_penfa.reading.files import read_data
from bayes_penfa.samples.imputations import Imputations
from bayes_penfa.samples.moments import Moments
from bayes_penfa.samples.replicates import Replicates
from bayes_penfa.tuning.options import UBRE, Grid

if TYPE_CHECKING:
    from bayes_penfa import plots

__all__ = [
    "MCP",
    "SCAD",
    "UBRE",
    "Alasso",
    "Exploration",
    "Fit",
    "Grid",
    "Horseshoe",
    "Imputations",
    "Invariance",
    "Lasso",
    "Mixture",
    "Model",
    "Moments",
    "Path",
    "PenfaError",
    "PenfaWarning",
    "Posterior",
    "Replicates",
    "Ridge",
    "SmallVariance",
    "__version__",
    "anova",
    "check",
    "compare",
    "datasets",
    "efa",
    "find_map",
    "load",
    "plots",
    "read_data",
    "simulate",
    "study",
]


def __getattr__(name: str) -> Any:
    """Import matplotlib only when a plot is asked for."""
    if name == "plots":
        return _import_module("bayes_penfa.plots")
    raise AttributeError(f"module 'bayes_penfa' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
