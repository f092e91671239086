"""The chi-square test and the fit indices, as lavaan defines them."""

import numpy as np
from scipy.special import chdtrc

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem


def comparative_indices(problem: Problem, chisq: Floats, df: float) -> dict[str, Floats]:
    """RMSEA, CFI and TLI for one chi-square or for an array of them."""
    base_chisq, base_df = problem.likelihood.baseline()
    excess = np.maximum(chisq - df, 0)
    if df < 1e-6 or base_df <= 0:
        return {"rmsea": 0 * excess, "cfi": 1 + 0 * excess, "tli": 1 + 0 * excess}
    base_ratio = base_chisq / base_df
    return {
        "rmsea": np.sqrt(excess / (df * problem.sample.n) * len(problem.table.groups)),
        "cfi": 1 - excess / np.maximum(excess, max(base_chisq - base_df, 1e-300)),
        "tli": (base_ratio - chisq / df) / (base_ratio - 1),
    }


def residuals(estimate: Estimate, group: int) -> tuple[Floats, Floats]:
    """Observed less implied means and covariances, in units of the observed deviations."""
    sample_mean, sample_cov = estimate.problem.likelihood.sample_moments(group)
    mean, cov = estimate.problem.layouts[group].observed_moments(estimate.theta)
    sd = np.sqrt(sample_cov.diagonal())
    return (sample_mean - mean) / sd, (sample_cov - cov) / np.outer(sd, sd)


def _srmr(estimate: Estimate) -> float:
    sample, total = estimate.problem.sample, 0.0
    for number, group in enumerate(sample.groups):
        means, covs = residuals(estimate, number)
        cells = covs[np.triu(group.together[:-1, :-1] > 0)]
        cells = np.append(cells, means) if estimate.table.has_means else cells
        total += group.n * np.sqrt(np.mean(cells**2))
    return total / sample.n


def fit_indices(estimate: Estimate, n_parameters: float | None = None) -> dict[str, float]:
    """The indices. The model has its effective number of parameters, unless one is given."""
    problem = estimate.problem
    chisq = max(2 * (problem.likelihood.saturated_loglik - estimate.loglik), 0.0)
    df = problem.likelihood.n_moments - (estimate.edf if n_parameters is None else n_parameters)
    testable = df > 1e-6
    indices = {"chisq": chisq, "df": df, "pvalue": chdtrc(df, chisq) if testable else np.nan}
    indices |= comparative_indices(problem, np.array(chisq), df)
    indices["srmr"] = _srmr(estimate)
    if estimate.request.se == "sandwich":
        spent = np.vdot(estimate.inverse, estimate.score_covariance)
        scaling = (problem.likelihood.saturated_trace() - spent) / df if testable else np.nan
        indices["scaling"], indices["chisq_scaled"] = scaling, chisq / scaling
        indices["pvalue_scaled"] = chdtrc(df, chisq / scaling)
    return {name: float(value) for name, value in indices.items()}
