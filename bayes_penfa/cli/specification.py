"""The arguments that make a `Model`."""

from argparse import ArgumentParser, Namespace

from bayes_penfa.api.model import Model
from bayes_penfa.cli import inputs
from bayes_penfa.reading.decoding import read_syntax
from bayes_penfa.spec.build import DEFAULTS
from bayes_penfa.spec.thresholds import SCALED_BY

_OPTIONS = (
    *("group", "std_lv", "standardize", "cross_loadings", "missing", "orthogonal"),
    *(
        "equal",
        "partial",
        "defaults",
        "ordered",
        "parameterization",
        "weights",
        "cluster",
        "strata",
    ),
)


def add_flags(parser: ArgumentParser) -> None:
    """The model file, the data file, and the model's options."""
    parser.add_argument("model", metavar="MODEL_FILE", help="a text file of lavaan syntax")
    inputs.add_flags(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--group", metavar="COLUMN", help="the column that defines groups")
    add("--weights", metavar="COLUMN", help="the column of sampling weights")
    add("--cluster", metavar="COLUMN", help="the column of clusters, such as schools")
    add("--strata", metavar="COLUMN", help="the column of strata")
    add("--cross-loadings", action="store_true", help="add every omitted loading, as penalized")
    add("--std-lv", action="store_true", help="scale factors by a variance of 1")
    add("--orthogonal", action="store_true", help="make the factors uncorrelated")
    add("--standardize", action="store_true", help="standardize the variables")
    add(
        "--ordered",
        metavar="ITEMS",
        nargs="?",
        const=True,
        type=_listed,
        help="the ordinal items, such as a1,a2; with no names, every indicator",
    )
    add("--parameterization", choices=SCALED_BY, default="delta", help="for ordinal items")
    add("--defaults", choices=DEFAULTS, help="complete the syntax as this lavaan function does")
    add(
        "--equal",
        metavar="KINDS",
        type=_listed,
        action="extend",
        help="what is equal in all groups, such as loadings,intercepts",
    )
    add(
        "--partial",
        metavar="NAMES",
        type=_listed,
        action="extend",
        help="parameters that --equal leaves out, such as 'x3~1,visual=~x2'",
    )


def _listed(text: str) -> list[str]:
    return [part.strip() for part in text.split(",") if part.strip()]


def model(options: Namespace) -> Model:
    """The model with its data."""
    return Model(
        read_syntax(options.model, options.encoding),
        inputs.data(options, options.group),
        **{key: vars(options)[key] for key in _OPTIONS},
    )
