"""What the command line accepts."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter

from bayes_penfa._version import __version__
from bayes_penfa.cli import anova, demo, explore, fit, invariance

# Each module has `add_flags`, and `run`, which returns whether its result is sound.
_COMMANDS = {
    "demo": (demo, "fit the nine tests of the example data"),
    "explore": (explore, "find the factors in a data file, then a sparse solution with intervals"),
    "fit": (fit, "fit a model file to a data file"),
    "invariance": (
        invariance,
        "find the items that differ between groups or waves, and compare the means",
    ),
    "anova": (anova, "test nested models that fit has saved"),
}
_EXAMPLES = """examples:
  bayes-penfa demo
  bayes-penfa explore survey.xlsx --write-model model.txt
  bayes-penfa fit model.txt survey.xlsx --cross-loadings --posterior averaged --report report.html
  bayes-penfa invariance model.txt survey.sav --group country --report countries.html

A model file holds lavaan syntax, such as:
  visual =~ x1 + x2 + x3
  verbal =~ x4 + x5 + x6

exit status: 0 done; 1 bad input; 2 bad usage; 3 the result did not converge or is not admissible"""


def build_parser() -> ArgumentParser:
    """The parser of all commands."""
    parser = ArgumentParser(
        prog="bayes-penfa",
        description="Penalized factor analysis: which loadings are zero, which items work alike\n"
        "across groups, and how sure you can be.",
        epilog=_EXAMPLES,
        formatter_class=RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    for name, (module, purpose) in _COMMANDS.items():
        # An abbreviation that works today would break when a later flag shares it.
        command = commands.add_parser(
            name, help=purpose, description=purpose.capitalize() + ".", allow_abbrev=False
        )
        module.add_flags(command)
        command.set_defaults(run=module.run)
    return parser
