"""The arguments of `Fit.average` and `Model.invariance`, checked."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from bayes_penfa.errors import PenfaError, check_count, check_number, check_seed

SHRINK_SCALES = (0.001, 0.1, 0.3)
DEVIATION_SCALES = (0.001, 0.07, 0.3)
SELECTED_ABOVE = 0.9
FLAGGED_ABOVE = 0.7


@dataclass(frozen=True)
class Settings:
    """Without `draws` the chains run until they suffice. Without `scales` the largest may widen."""

    threshold: float
    seed: int | None = None
    draws: int | None = None
    chains: int = 4
    scales: Sequence[float] | None = None
    progress: bool = True

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold, above=0, below=1)
        check_seed(self.seed)
        check_count("chains", self.chains)
        if self.draws is not None:
            check_count("draws", self.draws, least=20)
        if self.scales is not None:
            object.__setattr__(self, "scales", checked_scales(self.scales))


def checked_scales(scales: Sequence[float]) -> tuple[float, ...]:
    """The classes' standard deviations as a tuple."""
    rule = (
        "scales must be two to ten rising standard deviations, the first for the zero class, as in "
        f"{SHRINK_SCALES}; got {scales!r}."
    )
    if isinstance(scales, str) or not hasattr(scales, "__len__") or not 2 <= len(scales) <= 10:
        raise PenfaError(rule)
    for scale in scales:
        check_number("Each of scales", scale, above=1e-8, below=1000, inclusive=True)
    if any(low >= high for low, high in pairwise(scales)):
        raise PenfaError(rule)
    return tuple(map(float, scales))
