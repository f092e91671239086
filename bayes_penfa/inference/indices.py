"""The chi-square test and the fit indices, as lavaan defines them."""

from dataclasses import replace
from itertools import combinations_with_replacement

import numpy as np
from scipy.special import chdtrc

from bayes_penfa._arrays import Floats
from bayes_penfa.inference.covariance import score_products
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.identification import count_moments
from bayes_penfa.likelihood.normal import point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.statistics import LOG_2PI
from bayes_penfa.spec.table import Parameter, ParameterTable


def saturated_loglik(problem: Problem) -> float:
    """The log-likelihood of unrestricted means and covariances."""
    return sum(group.saturated.loglik for group in problem.sample.groups)


def baseline(problem: Problem) -> tuple[float, int]:
    """Chi-square and df of the model in which only exogenous observed variables covary."""
    table = problem.table
    linked = np.isin(table.observed, table.predictors)
    loglik = 0.0
    for group in problem.sample.groups:
        loglik -= 0.5 * (group.available * (LOG_2PI + np.log(group.variance) + 1))[~linked].sum()
        if linked.any():
            loglik += group.select(np.flatnonzero(linked)).saturated.loglik
    count = len(linked) * (1 + table.has_means) + linked.sum() * (linked.sum() - 1) // 2
    df = count_moments(problem) - int(count) * len(table.groups)
    return 2 * (saturated_loglik(problem) - float(loglik)), df


def comparative_indices(problem: Problem, chisq: Floats, df: float) -> dict[str, Floats]:
    """RMSEA, CFI and TLI for one chi-square or for an array of them."""
    base_chisq, base_df = baseline(problem)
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
    saturated = estimate.problem.sample.groups[group].saturated
    mean, cov = estimate.problem.layouts[group].observed_moments(estimate.theta)
    sd = np.sqrt(saturated.cov.diagonal())
    return (saturated.mean - mean) / sd, (saturated.cov - cov) / np.outer(sd, sd)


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
    chisq = max(2 * (saturated_loglik(problem) - estimate.loglik), 0.0)
    df = count_moments(problem) - (estimate.edf if n_parameters is None else n_parameters)
    testable = df > 1e-6
    indices = {"chisq": chisq, "df": df, "pvalue": chdtrc(df, chisq) if testable else np.nan}
    indices |= comparative_indices(problem, np.array(chisq), df)
    indices["srmr"] = _srmr(estimate)
    if estimate.request.se == "sandwich":
        spent = np.vdot(estimate.inverse, estimate.score_products)
        scaling = (_saturated_trace(problem) - spent) / df if testable else np.nan
        indices["scaling"], indices["chisq_scaled"] = scaling, chisq / scaling
        indices["pvalue_scaled"] = chdtrc(df, chisq / scaling)
    return {name: float(value) for name, value in indices.items()}


def _saturated_trace(problem: Problem) -> float:
    """tr(J^-1 K) of the saturated model, K the score products: for Yuan and Bentler's scaling."""
    sample, total = problem.sample, 0.0
    for group, rows in zip(sample.groups, sample.group_rows("The scaled chi-square"), strict=True):
        mean, cov = group.saturated[:2]
        if group.complete:
            distances = ((rows - mean) * np.linalg.solve(cov, (rows - mean).T).T).sum(axis=1)
            total += (np.mean(distances**2) - len(mean)) / 2 + len(mean) * problem.table.has_means
            continue
        names = sample.variables
        cells = [Parameter(a, "~~", b, 0) for a, b in combinations_with_replacement(names, 2)]
        cells += [Parameter(name, "~1", "", 0) for name in names]
        alone = replace(sample.with_rows([rows]), labels=(None,))
        saturated = Problem(ParameterTable(tuple(cells), names, (), (None,)), alone)
        theta = np.append(cov[np.triu_indices(len(names))], mean)
        hessian = point_or_fail(saturated.likelihood.at(theta)).information("hessian").dense()
        scale = np.sqrt(np.outer(*[np.maximum(hessian.diagonal(), 1e-300)] * 2))
        inverse = np.linalg.pinv(hessian / scale, 1e-10, hermitian=True)
        total += np.vdot(inverse, score_products(saturated, theta) / scale)
    return float(total)
