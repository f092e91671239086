"""How well chains have mixed, judged from the draws in hand."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.libraries import compat

_SHORTEST_CHAIN = 8


class Mixing(NamedTuple):
    """For each entry of theta its R-hat and its effective sizes. They are worst where undefined."""

    r_hat: Floats
    bulk: Floats
    tail: Floats

    def diagnostics(self) -> Diagnostics:
        """The worst of each."""
        return Diagnostics(
            max_r_hat=float(self.r_hat.max()),
            min_ess_bulk=float(self.bulk.min()),
            min_ess_tail=float(self.tail.min()),
        )


def mixing_of(theta: Floats) -> Mixing:
    """From draws by chain, draw and entry."""
    r_hat, bulk = compat.convergence(theta)
    tail = compat.tail_ess(theta) if theta.shape[1] >= _SHORTEST_CHAIN else bulk
    return Mixing(np.nan_to_num(r_hat, nan=np.inf), np.nan_to_num(bulk), np.nan_to_num(tail))


def rejudged(draws: Draws, divergences: int | None) -> Draws:
    """These draws with diagnostics of their own, in place of those of the whole run."""
    old = draws.diagnostics
    found = mixing_of(draws.theta).diagnostics()
    new = replace(
        old,
        max_r_hat=found.max_r_hat,
        min_ess_bulk=found.min_ess_bulk,
        min_ess_tail=found.min_ess_tail,
        divergences=divergences,
    )
    kept = [message for message in draws.warnings if message not in old.mixing_faults()]
    return replace(draws, diagnostics=new, warnings=(*kept, *new.mixing_faults()))
