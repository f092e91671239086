"""The arguments that make a `Model`."""

from argparse import SUPPRESS, ArgumentParser, Namespace
from collections.abc import Hashable
from typing import Any

from bayes_penfa.api.model import Model
from bayes_penfa.cli import inputs
from bayes_penfa.errors import PenfaError
from bayes_penfa.reading.decoding import read_syntax
from bayes_penfa.samples.columns import settled
from bayes_penfa.spec.build import DEFAULTS
from bayes_penfa.spec.thresholds import SCALED_BY

_OPTIONS = (
    *("group", "person", "moderators", "std_lv", "standardize", "cross_loadings", "orthogonal"),
    *("equal", "partial", "defaults", "parameterization"),
)


def add_flags(parser: ArgumentParser, comparing: bool = False) -> None:
    """The model file, the data file, and the model's options.

    A command that is `comparing` the groups sets scales and equalities itself.
    """
    parser.add_argument("model", metavar="MODEL_FILE", help="a text file of lavaan syntax")
    inputs.add_flags(parser)
    add = parser.add_argument_group("the model").add_argument
    add("--group", metavar="COLUMN", help="the column that defines groups")
    add(
        "--time",
        metavar="WAVES",
        help="the column of waves; for wide data each wave's pattern, as '2006={}_1,2008={}_2'",
    )
    add("--person", metavar="COLUMN", help="with a column of waves, the column of people")
    add(
        "--moderators",
        metavar="COLUMNS",
        type=inputs.names,
        action="extend",
        help="columns along which items may be biased, such as 'age,sex,age:sex,age^2'",
    )
    add("--cross-loadings", action="store_true", help="add every omitted loading, as penalized")
    add("--orthogonal", action="store_true", help="make the factors uncorrelated")
    add("--standardize", action="store_true", help="standardize the variables")

    def add_setting(flag: str, help: str, **more: Any) -> None:
        # Still accepted, so that one line of flags serves both commands.
        add(flag, help=SUPPRESS if comparing else help, **more)

    listed = {"type": inputs.names, "action": "extend"}
    add_setting("--std-lv", "scale factors by a variance of 1", action="store_true")
    add_setting("--parameterization", "for ordinal items", choices=SCALED_BY, default="delta")
    add_setting("--defaults", "complete the syntax as this lavaan function does", choices=DEFAULTS)
    add_setting(
        "--equal",
        "what is equal in all groups and waves, such as loadings,intercepts",
        metavar="KINDS",
        **listed,
    )
    add_setting(
        "--partial",
        "parameters that --equal leaves out, such as 'x3~1,visual=~x2'",
        metavar="NAMES",
        **listed,
    )


def _waves(given: str | None) -> str | dict[Hashable, str] | None:
    """A column's name, or each wave's pattern under its label."""
    if given is None or "{}" not in given:
        return given
    entries = [entry.partition("=") for entry in inputs.names(given)]
    spelled = [label.strip() for label, _, _ in entries]
    if len(set(spelled)) < len(spelled) or not all(sign for _, sign, _ in entries):
        raise PenfaError(
            "--time needs one label for each pattern, as in '2006={}_1,2008={}_2'; "
            f"got {given!r}."
        )
    return dict(zip(settled(spelled), (pattern for _, _, pattern in entries), strict=True))


def model(options: Namespace) -> Model:
    """The model with its data."""
    return Model(
        read_syntax(options.model, options.encoding),
        inputs.data(options, options.group),
        time=_waves(options.time),
        **inputs.description(options),
        **{key: vars(options)[key] for key in _OPTIONS},
    )
