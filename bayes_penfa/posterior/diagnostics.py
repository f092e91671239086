"""How far a set of draws can be trusted, in figures and in words."""

import secrets
from dataclasses import dataclass

from bayes_penfa.messages import argument, posterior_method

HIGHEST_K = 0.7
HIGHEST_R_HAT = 1.05
FEWEST_EFFECTIVE = 400
LARGEST_ERROR = 0.6
"""Of the expansion: the sd of the log importance weights over the root of the parameters' number.

To first order, that bounds how far the exact loss would move the means, as a root mean square in
posterior standard deviations. In simulations the intervals kept their coverage up to this.
"""
_GROSS_ERROR = 0.9
USE_NUTS = "Use " + posterior_method("nuts") + "."
_NEAR_BOUNDARY = 0.1


def known_seed(seed: int | None) -> int:
    """The user's seed, or else a fresh one that a report can state."""
    return secrets.randbelow(2**31) if seed is None else int(seed)


@dataclass(frozen=True)
class Diagnostics:
    """The diagnostics, and the sampler's settings. What does not apply to a method is None."""

    max_r_hat: float | None = None
    min_ess_bulk: float | None = None
    pareto_k: float | None = None
    expansion_error: float | None = None
    resampled: bool = False
    inadmissible_share: float | None = None
    divergences: int | None = None
    min_ess_tail: float | None = None
    importance_ess: float | None = None
    warm_up: int | None = None
    """The iterations of each chain that were dropped."""
    thinning: int | None = None
    target_accept: float | None = None
    seed: int | None = None

    @property
    def mixed(self) -> bool:
        """Whether the chains agree."""
        return self.max_r_hat is None or self.max_r_hat <= HIGHEST_R_HAT

    @property
    def poor_expansion(self) -> bool:
        """Whether the expansion is off in single parameters, and weights cannot mend it.

        Many small errors add up to a large k in any big model, so k alone would always complain.
        """
        error = self.expansion_error or 0
        return error > (LARGEST_ERROR if (self.pareto_k or 0) > HIGHEST_K else _GROSS_ERROR)

    def mixing_faults(self) -> list[str]:
        """What is wrong with the chains."""
        found = []
        if not self.mixed:
            found.append(
                f"The chains disagree: R-hat is {self.max_r_hat:.2f}, above {HIGHEST_R_HAT}. Ask "
                "for more draws. If that does not help, the data allow several quite different "
                "patterns, and the probabilities are rough; fix what theory settles in the syntax."
            )
        elif self.min_ess_bulk is not None and self.min_ess_bulk < FEWEST_EFFECTIVE:
            found.append(
                f"The smallest bulk ESS is {self.min_ess_bulk:.0f}, below {FEWEST_EFFECTIVE}, so "
                "the ends of some intervals are noisy. Ask for more draws."
            )
        if self.divergences:
            found.append(
                f"{self.divergences} iterations diverged, so part of the posterior may be missed. "
                "Raise target_accept, or tighten the priors."
            )
        return found

    def faults(self, exact: str, where: str = "") -> list[str]:
        """What is wrong. `exact` is the advice for a poor expansion, found `where`."""
        found = self.mixing_faults()
        if self.poor_expansion:
            found.append(
                f"The quadratic expansion of the likelihood is poor{where}: it may move a typical "
                f"estimate by {self.expansion_error:.2f} of its posterior sd. That happens where "
                "the data say little about some parameters, or the model fits badly. Take the "
                "intervals as rough. " + exact
            )
        if (self.inadmissible_share or 0) > _NEAR_BOUNDARY:
            found.append(
                f"{self.inadmissible_share:.0%} of the normal draws were inadmissible (a negative "
                "variance, a correlation beyond 1, or past a bound): the model is near a Heywood "
                "case or a bound. Revise it, or fit with "
                + argument("heywood", "hirose")
                + ". "
                + exact
            )
        return found
