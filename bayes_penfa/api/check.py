"""Check a posterior against its data."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.from_draws import FromDraws
from bayes_penfa.errors import check_number
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.report.document import Section, as_html
from bayes_penfa.report.posterior.check import check_section


@dataclass(frozen=True, repr=False)
class Check:
    """How well a posterior reproduces the data.

    Attributes
    ----------
    ppp : float
        The posterior predictive p-value of the chi-square. Near 0.5 is good; under 0.05 is misfit.
    effective_parameters : float
        The mean deviance less that of the mean implied moments.
    indices : DataFrame
        The `mean`, `lower` and `upper` of the Bayesian `rmsea`, `cfi` and `tli`. They use
        `effective_parameters` (the pD of DIC) and the baseline's maximum likelihood chi-square,
        where blavaan's default is the pD of leave-one-out and the draws of a sampled baseline.
    discrepancies : DataFrame
        The `observed` and the `replicated` chi-square of each draw.
    residuals : DataFrame
        For each `group` and pair of variables, the `observed` correlation, and the `mean`, `lower`
        and `upper` of that less the replicated one.
    """

    ppp: float
    effective_parameters: float
    indices: pd.DataFrame
    discrepancies: pd.DataFrame
    residuals: pd.DataFrame

    def _sections(self) -> list[Section]:
        return [check_section(self, self.discrepancies.attrs.get("is_ordinal", False))]

    def __repr__(self) -> str:
        return self._sections()[0].render("text")

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def draws_of(result: Any) -> Draws:
    """The draws of a result, or those in ArviZ's container."""
    from bayes_penfa.storage.arviz import draws_in

    return result._draws if isinstance(result, FromDraws) else draws_in(result)


def unwrapped(result: Any) -> Estimate | Draws:
    """The estimate of a fit, or the draws of anything else."""
    return result._estimate if isinstance(result, Fit) else draws_of(result)


@usual_float_errors
def check(
    result: Any, *, level: float = 0.95, seed: int | None = None, progress: bool = True
) -> Check:
    """The posterior predictive p-value, Bayesian fit indices and residual correlations.

    Parameters
    ----------
    result : Fit, Posterior, Invariance, or the result of `Fit.posterior` or `Model.sample`
        A fit is first sampled by NUTS, or with ordinal items by its normal approximation. The
        model of the syntax is what is checked, without any
        residual covariances that a posterior allows for besides.
    level : float
        Of the intervals.
    seed : int, optional
    progress : bool

    Returns
    -------
    Check
    """
    from bayes_penfa.posterior.checks.comparison import posterior_of
    from bayes_penfa.posterior.checks.predictive import check_draws
    from bayes_penfa.posterior.nuts.run import Sampling

    check_number("level", level, above=0, below=1)
    draws = posterior_of(unwrapped(result), Sampling(seed=seed, tune=500, progress=progress))
    found = check_draws(draws, level, np.random.default_rng(seed))
    found.discrepancies.attrs["is_ordinal"] = bool(draws.problem.table.ordered)
    return Check(**found._asdict())
