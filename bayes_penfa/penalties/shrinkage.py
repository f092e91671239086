"""The shrinkage priors that have no penalty of the same name."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from bayes_penfa.errors import PenfaError, check_number


@dataclass(frozen=True)
class SmallVariance:
    """The prior of Bayesian SEM: normal, with mean zero and a small, fixed standard deviation.

    It is ``Ridge(eta=1 / (N * sd**2))``. On group differences it gives approximate invariance.

    Parameters
    ----------
    sd : float
        In the parameter's own units, so 0.1 suits variables whose variance is near 1.
    """

    sd: float = 0.1

    def __post_init__(self) -> None:
        check_number("sd", self.sd, above=0)


@dataclass(frozen=True)
class Horseshoe:
    """The regularized horseshoe: most values are near zero, and the rest are hardly shrunk.

    Parameters
    ----------
    scale : float
        Of the half-Cauchy prior on the global scale, in standardized units.
    slab : float
        The prior standard deviation of the large values, in standardized units.
    """

    scale: float = 0.05
    slab: float = 0.5

    def __post_init__(self) -> None:
        check_number("scale", self.scale, above=0)
        check_number("slab", self.slab, above=0)


@dataclass(frozen=True)
class Mixture:
    """The prior of `Fit.average`: each value is zero, small or substantial, with learned shares.

    A standardized value is normal with mean zero, and the standard deviation of its class. The
    classes' shares have a flat Dirichlet prior, for each block.

    Parameters
    ----------
    scales : sequence of float
        The classes' standard deviations, rising, in standardized units. The first stands for zero.
    """

    scales: Sequence[float] = (0.001, 0.1, 0.3)

    def __post_init__(self) -> None:
        scales = self.scales
        rule = (
            "scales must be two to ten rising standard deviations, the first for the zero class, "
            f"as in (0.001, 0.1, 0.3); got {scales!r}."
        )
        if isinstance(scales, str) or not hasattr(scales, "__len__") or not 2 <= len(scales) <= 10:
            raise PenfaError(rule)
        for scale in scales:
            check_number("Each of scales", scale, above=1e-8, below=1000, inclusive=True)
        if any(low >= high for low, high in pairwise(scales)):
            raise PenfaError(rule)
        object.__setattr__(self, "scales", tuple(map(float, scales)))
