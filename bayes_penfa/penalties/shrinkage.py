"""The shrinkage priors that have no penalty of the same name."""

from dataclasses import dataclass

from bayes_penfa.errors import check_number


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
