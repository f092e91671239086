"""`bayes-penfa invariance`."""

from argparse import ArgumentParser, Namespace

from bayes_penfa.cli import outputs, sampling, specification
from bayes_penfa.posterior.settings import FLAGGED_ABOVE


def add_flags(parser: ArgumentParser) -> None:
    """The model with its groups or waves, the draws, and the output."""
    specification.add_flags(parser, comparing=True)
    group = parser.add_argument_group("the comparison")
    group.add_argument(
        "--tests", action="store_true", help="add the configural, metric, scalar and strict tests"
    )
    sampling.add_flags(group, f"an item is flagged (default {FLAGGED_ABOVE})")
    outputs.add_flags(parser, "also print the model in which only the flagged items differ")


def run(options: Namespace) -> bool:
    """Compare the groups or the waves."""
    outputs.check(options)
    result = specification.model(options).invariance(**sampling.averaging_settings(options))
    print(result.summary())
    try:
        if options.tests:
            print(f"\n{result.table('tests', 'text')}")
        if options.refit:
            print(f"\n{result.refit().summary()}")
    finally:  # A classical fit that fails must not cost the comparison.
        outputs.write(result, options)
    return result._draws.diagnostics.mixed
