"""`bayes-penfa demo`."""

from argparse import ArgumentParser, Namespace

from bayes_penfa import datasets
from bayes_penfa.api.model import Model

_DEMO = "visual =~ x1 + x2 + x3\nverbal =~ x4 + x5 + x6\nspeed  =~ x7 + x8 + x9"


def add_flags(parser: ArgumentParser) -> None:
    """It has none."""


def run(options: Namespace) -> bool:
    """Fit the nine tests."""
    print(
        "Nine tests of Holzinger and Swineford (1939), with all cross-loadings "
        f"penalized:\n\n{_DEMO}\n"
    )
    result = Model(_DEMO, datasets.holzinger_swineford(), std_lv=True, cross_loadings=True).fit()
    print(result.average(seed=0).summary())
    print("\nNext, with your own data: bayes-penfa explore DATA_FILE")
    return result.converged and result.admissible
