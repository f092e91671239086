"""`bayes-penfa invariance`."""

from argparse import ArgumentParser, Namespace

from bayes_penfa.cli import outputs, specification
from bayes_penfa.inference.posterior.settings import FLAGGED_ABOVE


def add_flags(parser: ArgumentParser) -> None:
    """The model with its groups, the draws, and the output."""
    specification.add_flags(parser)
    add = parser.add_argument_group("the comparison").add_argument
    add("--tests", action="store_true", help="add the configural, metric, scalar and strict tests")
    add(
        "--threshold",
        type=float,
        default=FLAGGED_ABOVE,
        metavar="P",
        help=f"the probability above which an item is flagged (default {FLAGGED_ABOVE})",
    )
    add("--draws", type=int, metavar="N", help="in each chain (default: as many as are needed)")
    add("--chains", type=int, default=4, metavar="N", help="(default 4)")
    outputs.add_flags(parser)


def run(options: Namespace) -> bool:
    """Compare the groups."""
    outputs.check(options)
    result = specification.model(options).invariance(
        options.seed, threshold=options.threshold, draws=options.draws, chains=options.chains
    )
    print(result.summary())
    outputs.write(result, options)
    if options.tests:
        print(f"\n{result.table('tests', 'text')}")
    if options.refit:
        print(f"\n{result.refit().summary()}")
    return result._found.quality.mixed
