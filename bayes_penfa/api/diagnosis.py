"""The result of `Fit.diagnose`."""

from dataclasses import dataclass

import numpy as np

from bayes_penfa.errors import check_count, check_seed
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report.document import Section, as_html


@dataclass(frozen=True, repr=False)
class Diagnosis:
    """Whether the normal approximation to the posterior can be trusted.

    Attributes
    ----------
    pareto_k : float
        The tail index of the importance weights. Above 0.7 the approximation misses a tail.
    ess : float
        The effective number of draws under those weights.
    inadmissible_share : float
        The share of draws with a negative variance or an improper covariance matrix.
    draws : int
    reliable : bool
    verdict : str
        The conclusion, and what to do next.
    """

    pareto_k: float
    ess: float
    inadmissible_share: float
    draws: int
    reliable: bool
    verdict: str

    def _section(self) -> Section:
        rows = [
            ["Pareto k", f"{self.pareto_k:.2f}"],
            ["Effective draws", f"{self.ess:,.0f} of {self.draws:,}"],
            ["Inadmissible draws", f"{self.inadmissible_share:.1%}"],
        ]
        return Section("Normal approximation", (), rows, [self.verdict], 2, not self.reliable)

    def __repr__(self) -> str:
        return self._section().render("text")

    def _repr_html_(self) -> str:
        return as_html([self._section()])


def diagnose(fit: Estimate, draws: int, seed: int | None) -> Diagnosis:
    """The diagnosis from this many draws."""
    from bayes_penfa.posterior.approximate import importance

    check_count("draws", draws, least=100)
    check_seed(seed)
    weighted = importance.weigh(fit, draws, np.random.default_rng(seed))
    reliable, verdict = importance.verdict(fit, weighted)
    return Diagnosis(
        pareto_k=weighted.pareto_k,
        ess=weighted.ess,
        inadmissible_share=weighted.inadmissible_share,
        draws=draws,
        reliable=reliable,
        verdict=verdict,
    )
