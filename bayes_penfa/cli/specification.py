"""The arguments that make a `Model`."""

from argparse import ArgumentParser, Namespace

from bayes_penfa.api.model import Model
from bayes_penfa.cli import inputs
from bayes_penfa.reading.decoding import read_syntax


def add_flags(parser: ArgumentParser) -> None:
    """The model file, the data file, and the model's options."""
    parser.add_argument("model", metavar="MODEL_FILE", help="a text file of lavaan syntax")
    inputs.add_flags(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--group", metavar="COLUMN", help="the column that defines groups")
    add("--cross-loadings", action="store_true", help="add every omitted loading, as penalized")
    add("--std-lv", action="store_true", help="scale factors by a variance of 1")
    add("--orthogonal", action="store_true", help="make the factors uncorrelated")
    add("--standardize", action="store_true", help="standardize the variables")


def model(options: Namespace) -> Model:
    """The model with its data."""
    return Model(
        read_syntax(options.model, options.encoding),
        inputs.data(options, options.group),
        **{
            key: vars(options)[key]
            for key in ("group", "std_lv", "standardize", "cross_loadings", "missing", "orthogonal")
        },
    )
