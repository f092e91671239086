"""Posterior predictive checks, and the Bayesian fit indices of Garnier-Villarreal and Jorgensen."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads, correlation, masked_inverses
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.admissibility import admissible_draws
from bayes_penfa.inference.indices import comparative_indices
from bayes_penfa.likelihood import batches
from bayes_penfa.likelihood.normal_only import require_normal
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report.document import Section, as_html, number
from bayes_penfa.samples.statistics import GroupStatistics

_MOST_DRAWS, _MOST_CELLS = 2000, 20_000_000
_UNLIKE_BLAVAAN = (
    "The indices use the pD of DIC and a maximum likelihood baseline. blavaan's default is the pD "
    "of leave-one-out and a sampled baseline, so its figures differ a little."
)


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
        residuals = self.residuals
        outside = residuals[(residuals["lower"] > 0) | (residuals["upper"] < 0)]
        worst = outside.loc[outside["mean"].abs().nlargest(5).index]
        rows = [[name.upper(), *map(number, row)] for name, row in self.indices.iterrows()]
        rows += [
            [f"{left} with {right}" + f" in {group}" * (group is not None), *map(number, figures)]
            for group, left, right, _, *figures in worst.itertuples(index=False)
        ]
        line = (
            f"Posterior predictive p-value {self.ppp:.3f}, with {self.effective_parameters:.1f} "
            f"effective parameters. {len(outside)} of {len(residuals)} residual correlations have "
            "an interval that excludes zero"
            + ("; the largest are listed." if len(outside) else ".")
        )
        lines = [line, _UNLIKE_BLAVAAN]
        return [Section("Posterior predictive check", ["", "mean", "lower", "upper"], rows, lines)]

    def __repr__(self) -> str:
        return self._sections()[0].render("text")

    def _repr_html_(self) -> str:
        return as_html(self._sections())


def _loss(statistics: GroupStatistics, mean: Floats, cov: Floats) -> float:
    offset = np.append(mean - statistics.centre, 1.0)
    precisions, log_dets = masked_inverses(
        np.pad(cov, (0, 1)) + np.outer(offset, offset), statistics.pairs
    )
    traces = (precisions * statistics.products).sum(axis=(1, 2)) - 1
    return float(statistics.counts @ (log_dets + traces)) / 2 + statistics.constant


def _replicate(n: int, cov: Floats, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """For each covariance matrix, the chi-square and the correlations of n new rows."""
    count, p = cov.shape[:2]
    # Bartlett's decomposition gives their scatter matrix without drawing the rows.
    root = np.tril(rng.standard_normal(cov.shape), -1)
    squares = rng.chisquare(n - 1 - np.arange(p), (count, p))
    root[:, np.arange(p), np.arange(p)] = np.sqrt(squares)
    chisq = (root**2).sum(axis=(1, 2)) - n * np.log(squares / n).sum(axis=1) - n * p
    coloured = np.linalg.cholesky(cov) @ root
    coloured /= np.linalg.norm(coloured, axis=2, keepdims=True)
    return chisq, coloured @ coloured.swapaxes(1, 2)


def _summarized(values: Floats, level: float) -> dict[str, Floats]:
    lower, upper = np.quantile(values, [(1 - level) / 2, (1 + level) / 2], axis=0)
    return {"mean": values.mean(axis=0), "lower": lower, "upper": upper}


def check_draws(problem: Problem, theta: Floats, level: float, rng: np.random.Generator) -> Check:
    """The check, from an evenly spaced selection of the admissible draws."""
    table, normal = problem.table, require_normal(problem, "check")
    theta = theta.reshape(-1, table.size)
    theta = theta[admissible_draws(problem, theta)]
    if len(theta) < 10:
        raise PenfaError('Too few draws are admissible to check the model. Use method="nuts".')
    most = min(_MOST_DRAWS, max(_MOST_CELLS // problem.layouts[0].n_variables ** 2, 200))
    theta = theta[:: -(-len(theta) // most)]
    p, residuals = len(table.observed), []
    first, second = np.triu_indices(p, 1)
    replicated, loss_at_mean = np.zeros(len(theta)), 0.0
    with blas_threads():
        losses = batches.losses(problem, theta)
        for group, statistics in enumerate(problem.sample.groups):
            mean, cov = normal.observed_moments(group, theta)
            loss_at_mean += _loss(statistics, mean.mean(axis=0), cov.mean(axis=0))
            chisq, correlations = _replicate(statistics.n, cov, rng)
            replicated += chisq + table.has_means * rng.chisquare(p, len(theta))
            observed = correlation(statistics.saturated.cov)[first, second]
            # Correlations from fewer joint observations vary more.
            together = statistics.together[first, second]
            implied = np.array([correlation(own)[first, second] for own in cov])
            noise = (correlations[:, first, second] - implied) * np.sqrt(
                statistics.n / np.maximum(together, 1)
            )
            names = np.array(table.observed)
            frame = {
                "group": table.groups[group],
                "lhs": names[first],
                "rhs": names[second],
                "observed": observed,
            }
            residuals.append(
                pd.DataFrame(frame | _summarized(observed - implied - noise, level))[together > 0]
            )
    moments = problem.likelihood.n_moments
    replicated *= moments / (len(table.groups) * (p * (p + 1) // 2 + p * table.has_means))
    observed_chisq = 2 * (losses + problem.likelihood.saturated_loglik)
    effective = 2 * float(losses.mean() - loss_at_mean)
    baseline = problem.likelihood.baseline()
    indices = comparative_indices(
        problem, observed_chisq - effective, moments - effective, baseline
    )
    return Check(
        float((replicated >= observed_chisq).mean()),
        effective,
        pd.DataFrame(_summarized(np.column_stack(list(indices.values())), level), list(indices)),
        pd.DataFrame({"observed": observed_chisq, "replicated": replicated}),
        pd.concat(residuals, ignore_index=True),
    )
