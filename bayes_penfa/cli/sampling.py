"""The flags that `average` and `invariance` share."""

import sys
from argparse import Namespace, _ArgumentGroup
from typing import Any

from bayes_penfa.cli.inputs import names


def numbers(text: str) -> list[float]:
    """Numbers that are given with commas."""
    return [*map(float, names(text))]


def add_flags(group: _ArgumentGroup, threshold: str, draws: int | None = None) -> None:
    """The mixture prior and the chains. `threshold` says what follows from passing it."""
    add = group.add_argument
    add("--threshold", type=float, metavar="P", help=f"the probability above which {threshold}")
    add(
        "--scales",
        type=numbers,
        metavar="SDS",
        help="the standardized sds of the prior's classes, as 0.001,0.1,0.3",
    )
    usual = draws or "as many as are needed"
    add("--draws", type=int, default=draws, metavar="N", help=f"in each chain (default: {usual})")
    add("--chains", type=int, default=4, metavar="N", help="(default 4)")


def settings(options: Namespace) -> dict[str, Any]:
    """Those that were given, as arguments. A log file gets no progress bar."""
    keys = ("seed", "threshold", "scales", "draws", "chains")
    given = {key: value for key in keys if (value := vars(options).get(key)) is not None}
    return given | {"progress": sys.stderr.isatty()}
