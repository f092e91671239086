"""Compare penalized fits and sampled models by their predictions of the same rows."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import ANOVA, AVERAGE, SAMPLE, posterior_method
from bayes_penfa.posterior import pointwise
from bayes_penfa.posterior.approximate.run import posterior
from bayes_penfa.posterior.checks.predictive import predictive_p, refusal_to_check
from bayes_penfa.posterior.diagnostics import HIGHEST_K
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.left_out import with_all_pairs
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.nuts.run import Sampling, run_nuts
from bayes_penfa.posterior.priors.hierarchy import penalized_density
from bayes_penfa.posterior.summary import selection_probability
from bayes_penfa.spec.table import ParameterTable

_NOTICEABLE = 2.0
"""Two exact runs of one model differ by less."""
_EXACT = "To rank models that are close, draw them all by " + SAMPLE + ", or give their fits."


def posterior_of(result: Estimate | Draws, sampling: Sampling) -> Draws:
    """Draws as they are, or new ones for an estimate: by NUTS, or normal for ordinal items."""
    if isinstance(result, Draws):
        return result
    if result.problem.table.ordered and not refusal_to_check(result.problem):
        return posterior(result, "laplace", sampling, ()).draws
    return run_nuts(penalized_density(result), sampling, result.theta).draws


def _require_likelihoods(results: Mapping[Any, Any], problems: Mapping[Any, Problem]) -> None:
    first = next(iter(problems))
    for name, problem in problems.items():
        if differing := set(problem.table.ordered) ^ set(problems[first].table.ordered):
            raise PenfaError(
                f"Only one of {first!r} and {name!r} treats {listing(sorted(differing))} as "
                "ordinal. The probability of an answer cannot be set against a continuous "
                "density, so leave-one-out cannot compare them. Give both the same `ordered`."
            )
    for name, problem in problems.items():
        if isinstance(results[name], Estimate) and not problem.likelihood.has_loglik:
            raise PenfaError(
                f"{name!r} is a least squares fit of ordinal items, which has no likelihood for "
                "leave-one-out comparison. Give the result of "
                + AVERAGE
                + " or "
                + SAMPLE
                + ", or "
                "compare nested fits with " + ANOVA + "."
            )


def _require_same_rows(problems: Mapping[Any, Problem]) -> None:
    def data(name: Any) -> tuple[list[str], Floats]:
        names = problems[name].table.observed
        rows = pointwise.used_rows(problems[name], f"Comparing {name!r} by leave-one-out")
        return sorted(names), rows.values[:, np.argsort(names)]

    if any(problem.sample.design for problem in problems.values()):
        raise PenfaError(
            "Leave-one-out takes rows as independent and equally weighted, so it would ignore the "
            "survey design. Compare nested fits with " + ANOVA + "."
        )
    if any(
        problem.sample.auxiliary and not problem.sample.complete for problem in problems.values()
    ):
        raise PenfaError(
            "Leave-one-out would ignore the auxiliary columns, which the fits rest on. Compare "
            "nested fits with " + ANOVA + "."
        )
    first = next(iter(problems))
    names, values = data(first)
    for other in problems:
        own_names, own = data(other)
        if own_names != names:
            reason = f"different variables ({listing(sorted(set(names) ^ set(own_names)))})"
        elif len(own) != len(values):
            reason = f"different rows ({len(values)} and {len(own)} of them)"
        elif not np.allclose(own, values, rtol=1e-9, atol=0, equal_nan=True):
            reason = "different rows, or the same rows in another order or on another scale"
        else:
            continue
        raise PenfaError(
            f"{first!r} and {other!r} were fitted to {reason}, so their predictions cannot be "
            "compared. Fit both to the same data, with the same `missing` and `standardize`."
        )


def _cross_loadings(result: Estimate | Draws, table: ParameterTable) -> int:
    """The nonzero loadings beyond each item's first, summed over groups."""
    if isinstance(result, Estimate):
        nonzero = table.values(exact_theta(result, result.theta)) != 0
    else:
        nonzero = selection_probability(result)[: len(table.rows)] > result.usual_threshold
    items = [
        (row.rhs, row.group)
        for row, kept in zip(table.rows, nonzero, strict=True)
        if kept and row.op == "=~"
    ]
    return len(items) - len(set(items))


def _is_approximate(result: Estimate | Draws) -> bool:
    if isinstance(result, Estimate):
        return False
    return not (result.is_exact or result.diagnostics.resampled)


def _route(result: Estimate | Draws) -> tuple[str, bool] | None:
    return None if isinstance(result, Estimate) else (result.method, result.misfit is None)


def _warn_of_approximations(
    results: Mapping[Any, Estimate | Draws],
    scores: Mapping[Any, Floats],
    figures: Mapping[Any, Any],
) -> None:
    """Say where the way of drawing, not the model, may be what a gap shows.

    Approximate draws have tails in the wrong places, which leave-one-out weighs heavily. In trials
    that cost up to half of p_loo, so a gap beyond the whole of it stands.
    """
    for name, result in results.items():
        if not (isinstance(result, Draws) and _is_approximate(result)):
            continue
        for other, rival in results.items():
            if _route(rival) == _route(result):
                continue
            gap = scores[other].sum() - scores[name].sum()
            is_same_model = rival.problem.table.names == result.problem.table.names
            if _NOTICEABLE < gap < figures[name]["p_loo"]:
                warn(
                    f"{name!r} is {gap:.1f} behind {other!r}, but its draws are approximate. That "
                    "alone can cost so much elpd, most of all in small samples. " + _EXACT
                )
                break
            if is_same_model and abs(gap) > _NOTICEABLE and not _is_approximate(rival):
                besides = " It also predicts with the residual covariances that the syntax omits."
                warn(
                    f"{name!r} and {other!r} have the same parameters, but differ by "
                    f"{abs(gap):.1f}. The draws of {name!r} are approximate, which costs elpd."
                    + (besides if result.misfit else "")
                )
                break


def compare(results: Mapping[Any, Estimate | Draws], sampling: Sampling) -> pd.DataFrame:
    """The table, best model first."""
    problems = {name: result.problem for name, result in results.items()}
    _require_likelihoods(results, problems)
    _require_same_rows(problems)
    mixed = len({problem.table.has_means for problem in problems.values()}) > 1
    figures = {}
    scores = {}
    for name, result in results.items():
        rng = np.random.default_rng(sampling.seed)
        draws = with_all_pairs(posterior_of(result, sampling))
        problem = draws.problem
        theta = draws.theta
        rows = pointwise.used_rows(problem, "compare")
        flat = theta.reshape(-1, theta.shape[-1])
        with blas_threads():
            values = pointwise.log_likelihood(problem, flat, rows, rng if mixed else None)
        found = compat.loo(theta, values.reshape(*theta.shape[:2], -1))
        if doubtful := int((found.pareto_k > HIGHEST_K).sum()):
            remedy = "Look for outliers, or take more draws."
            if found.resampled:
                remedy = (
                    "Its draws repeat, as resampled ones do. Take more, or use "
                    + posterior_method("nuts")
                    + "."
                )
            elif _is_approximate(result):
                remedy = "Its draws come from an approximation, which causes this. " + _EXACT
            warn(
                f"Leave-one-out for {name!r} is unreliable: Pareto k is above {HIGHEST_K} for "
                f"{doubtful} row(s). " + remedy
            )
        scores[name] = found.pointwise
        figures[name] = {
            "p_loo": found.effective_parameters,
            "ppp": predictive_p(draws, rng),
            "cross_loadings": _cross_loadings(result, result.problem.table),
            "max_pareto_k": float(found.pareto_k.max()),
            "warning": doubtful > 0,
        }
    order = sorted(scores, key=lambda name: -scores[name].sum())
    _warn_of_approximations(results, scores, figures)
    records = []
    for name in order:
        own = scores[name]
        gap = scores[name] - scores[order[0]]
        errors = np.sqrt(len(own)) * np.std([own, gap], axis=1)
        head = {"elpd_loo": own.sum(), "se": errors[0], "elpd_diff": gap.sum(), "dse": errors[1]}
        records.append(head | figures[name])
    return pd.DataFrame(records, pd.Index(order, name="model", tupleize_cols=False))
