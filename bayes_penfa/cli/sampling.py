"""The flags that `average` and `invariance` share."""

from argparse import Namespace, _ArgumentGroup
from typing import Any

from bayes_penfa.cli.inputs import names


class _NotGiven(int):
    """A default that can be told from the same number given by the user."""


def numbers(text: str) -> list[float]:
    """Numbers that are given with commas."""
    return [*map(float, names(text))]


def add_flags(group: _ArgumentGroup, threshold: str, draws: int | None = None) -> None:
    """The mixture prior and the chains.

    `threshold` says what follows from passing it. `draws` is the default for posteriors that do
    not lengthen their own chains, if the command has any.
    """
    add = group.add_argument
    add("--threshold", type=float, metavar="P", help=f"the probability above which {threshold}")
    add(
        "--scales",
        type=numbers,
        metavar="SDS",
        help="the standardized sds of the prior's classes, as 0.001,0.1,0.3",
    )
    if draws is None:
        default = None
        usual = "as many as are needed"
    else:
        default = _NotGiven(draws)
        usual = f"as many as are needed for averaging, and otherwise {draws}"
    add("--draws", type=int, default=default, metavar="N", help=f"in each chain (default: {usual})")
    add(
        "--no-misfit",
        action="store_true",
        help="take the model as exactly true, which gives too narrow intervals if it is not",
    )
    add("--chains", type=int, default=4, metavar="N", help="(default 4)")


def settings(options: Namespace) -> dict[str, Any]:
    """Those that were given, as arguments."""
    keys = ("seed", "threshold", "scales", "draws", "chains")
    return {key: value for key in keys if (value := vars(options).get(key)) is not None}


def averaging_settings(options: Namespace) -> dict[str, Any]:
    """As `settings`, but the chains are lengthened as needed unless --draws was given."""
    given = settings(options) | {"misfit": not options.no_misfit}
    if isinstance(given.get("draws"), _NotGiven):
        del given["draws"]
    return given
