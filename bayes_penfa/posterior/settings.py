"""The arguments of `Fit.average` and `Model.invariance`, checked."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayes_penfa.errors import check_count, check_number, check_seed, check_switch
from bayes_penfa.penalties.shrinkage import Mixture

SHRINK_SCALES = Mixture().scales
DEVIATION_SCALES = (0.001, 0.07, 0.3)
SELECTED_ABOVE = 0.9
SIGN_IS_SURE_ABOVE = 0.975
"""Without a zero class, a parameter is selected if its 95% interval leaves out zero."""
FLAGGED_ABOVE = 0.7
SHARED_ABOVE = 0.5
"""With a higher probability of being large, a residual pair is free in every group."""
SALIENT_BEYOND = 0.2
"""A standardized value that is larger than this, either way, matters."""


@dataclass(frozen=True)
class Settings:
    """Without `draws` the chains run until they suffice. Without `scales` the largest may widen."""

    threshold: float
    seed: int | None = None
    draws: int | None = None
    chains: int = 4
    scales: Sequence[float] | None = None
    progress: bool = True
    misfit: bool = True
    priors: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        check_number("threshold", self.threshold, above=0, below=1)
        check_seed(self.seed)
        check_switch("misfit", self.misfit)
        check_count("chains", self.chains)
        if self.draws is not None:
            check_count("draws", self.draws, least=20)
        if self.scales is not None:
            object.__setattr__(self, "scales", Mixture(self.scales).scales)


def scales_words(scales: Sequence[float]) -> str:
    """The classes' standard deviations."""
    return ", ".join(f"{scale:.2g}" for scale in scales)
