"""`bayes-penfa anova`."""

from argparse import ArgumentParser, Namespace

from bayes_penfa.api.compare import anova
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.load import load
from bayes_penfa.errors import PenfaError
from bayes_penfa.report.nested import nested_section


def add_flags(parser: ArgumentParser) -> None:
    """The fits to compare."""
    parser.add_argument(
        "fits", nargs="+", metavar="FIT", help="files from fit --shrink none --save, in any order"
    )


def run(options: Namespace) -> bool:
    """Print the difference tests."""
    fits = {}
    for name in options.fits:
        if not isinstance(fit := load(name), Fit):
            raise PenfaError(f"{name} holds no fit. Name files that `fit --save` wrote.")
        fits[name] = fit
    if len(fits) < 2:
        raise PenfaError("A difference test needs two or more fits. Name another file.")
    print(nested_section(anova(fits)).render("text"))
    return all(fit.converged and fit.admissible for fit in fits.values())
