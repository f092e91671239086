"""Chi-square difference tests of nested models."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads, symmetric_root
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.estimation import dispatch
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices, fitted, is_scaled, rmsea
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.capabilities import Scaling
from bayes_penfa.likelihood.features import DIFFERENCE_TEST, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message, argument
from bayes_penfa.samples.sample import Sample
from bayes_penfa.solvers.penalized import PenalizedMinimum, solve_penalized

# The chi-square below which one model has reproduced another's moments.
_REPRODUCED = 1e-3
_NESTING_STEPS = 200
_COLUMNS = ("chisq", "df", "chisq_diff", "df_diff", "pvalue", "cfi", "rmsea", "rmsea_d")


def nested_tests(
    fits: Mapping[Hashable, Estimate],
    known_nested: bool = False,
    tell: Callable[[str], None] = warn,
) -> pd.DataFrame:
    """A row for each fit in order of df, each tested against the one before it. `tell` warns."""
    _require_comparable(fits, tell)
    indices = {name: fit_indices(fit, fit.table.size) for name, fit in fits.items()}
    names = sorted(fits, key=lambda name: indices[name]["df"])
    rows = [_own_figures(fits[name], indices[name]) for name in names]
    for row, (first, second) in zip(rows[1:], pairwise(names), strict=True):
        wide, narrow = fits[first], _on_sample_of(fits[second], fits[first])
        df = indices[first]["df"], indices[second]["df"]
        with blas_threads(wide.table.size):
            if not (known_nested or _reproduces(wide, narrow)):
                raise PenfaError(
                    f"{second!r} is not nested in {first!r}: it allows moments that {first!r} "
                    "cannot reproduce, so their difference is no chi-square. "
                    + _advice(wide, narrow)
                )
            difference = indices[second]["chisq"] - indices[first]["chisq"]
            row |= _test(wide, narrow, difference, df, f"{first!r} and {second!r}", tell)
    frame = pd.DataFrame(rows, pd.Index(names, tupleize_cols=False), _COLUMNS, dtype=float)
    frame = frame.assign(cfi_diff=frame["cfi"].diff(), rmsea_diff=frame["rmsea"].diff())
    # It follows the columns that earlier releases had.
    rmsea_d = frame.pop("rmsea_d")
    if is_scaled(fits[names[0]]):
        frame["chisq_scaled"] = [indices[name]["chisq_scaled"] for name in names]
    return frame.assign(rmsea_d=rmsea_d)


def _advice(wide: Estimate, narrow: Estimate) -> str:
    """What to do with two fits that are not nested."""
    if not wide.table.ordered:
        return "Compare them by their gbic" + Message(", or with bp.compare.", ".")
    if _shares_thresholds(narrow) and not _shares_thresholds(wide):
        return (
            "With ordinal items, hold the thresholds equal first, then the loadings too, and then "
            "the intercepts (Wu and Estabrook, 2016): equal thresholds free the items' scales."
        )
    return "Compare them by their gbic."


def _shares_thresholds(fit: Estimate) -> bool:
    """Whether some thresholds are held equal."""
    entries = fit.table.index[[row.op == "|" for row in fit.table.rows]]
    free = entries[entries >= 0]
    return len(np.unique(free)) < len(free)


def _own_figures(fit: Estimate, indices: Mapping[str, float]) -> dict[str, float]:
    """The indices that go with the test. The robust ones of ordinal items ignore thresholds."""
    kinds = ("_robust", "_scaled", "") if fit.shows_loglik else ("_scaled", "")
    kind = next(kind for kind in kinds if f"cfi{kind}" in indices)
    chosen = {name: indices[name + kind] for name in ("cfi", "rmsea")}
    return {"chisq": indices["chisq"], "df": indices["df"]} | chosen


def _test(
    wide: Estimate,
    narrow: Estimate,
    difference: float,
    df: tuple[float, float],
    pair: str,
    tell: Callable[[str], None],
) -> dict[str, float]:
    df_diff = df[1] - df[0]
    if df_diff == 0:
        tell(f"{pair} are equivalent models, so there is no difference to test.")
        return {"chisq_diff": difference, "df_diff": 0}
    scaling = Scaling(1.0)
    if is_scaled(wide):
        likelihood = require(wide.likelihood, DIFFERENCE_TEST)
        scaling = likelihood.difference_scaling(fitted(wide, df[0]), fitted(narrow, df[1]))
        if not scaling.factor > 0:
            scaling = _strictly_positive(wide, narrow, df)
        if not scaling.factor > 0:
            tell(
                f"The scaled difference of {pair} has a negative scaling factor, as can happen in "
                "small samples, so it has no test. Fit both without the sandwich, or bootstrap."
            )
            return {"df_diff": df_diff}
    if difference < -_REPRODUCED:
        tell(
            f"Of {pair}, the wider model fits worse: it is at a local optimum, or held by a "
            "penalty against Heywood cases. Start it from the other's estimates, with "
            + Message("start=.", "start() in the syntax.")
        )
        return {"chisq_diff": difference, "df_diff": df_diff}
    difference = scaling.apply(max(difference, 0.0))
    excess = max(difference - df_diff, 0.0) * scaling.factor
    return {
        "chisq_diff": difference,
        "df_diff": df_diff,
        "pvalue": scaling.pvalue(difference, df_diff),
        "rmsea_d": float(rmsea(wide.problem, np.array(excess), df_diff)),
    }


def _strictly_positive(wide: Estimate, narrow: Estimate, df: tuple[float, float]) -> Scaling:
    """Satorra and Bentler's (2010) scaling, which takes the wide model at the narrow estimate."""
    theta = _reproducing(wide, narrow, narrow.theta)
    if theta is None:
        return Scaling(np.nan)
    moved = replace(wide, theta=theta, known_point=None)
    likelihood = require(moved.likelihood, DIFFERENCE_TEST)
    return likelihood.difference_scaling(fitted(moved, df[0]), fitted(narrow, df[1]))


def _require_comparable(fits: Mapping[Hashable, Estimate], tell: Callable[[str], None]) -> None:
    for fit in fits.values():
        require(fit.problem.likelihood, DIFFERENCE_TEST)
    if penalized := [repr(name) for name, fit in fits.items() if len(fit.penalization.rows)]:
        raise PenfaError(
            f"A penalized fit has no chi-square difference test: {listing(penalized)}. Fit with "
            + argument("shrink", None)
            + " (and without diff), or compare the fits by their gbic."
        )
    (first, reference), *others = fits.items()
    for name, fit in others:
        if reason := _data_difference(reference.problem, fit.problem):
            raise PenfaError(
                f"{first!r} and {name!r} were fitted to different data: {reason}. A difference "
                "test needs the same rows, variables and groups, treated in the same way."
            )
        if is_scaled(fit) != is_scaled(reference) or _sandwiches_differ(fit, reference):
            raise PenfaError(
                f"Only one of {first!r} and {name!r} was fitted with "
                + argument("se", "sandwich")
                + ". Fit all with it, for the scaled test, or none."
            )
    if failed := [repr(name) for name, fit in fits.items() if not fit.converged]:
        tell(f"The tests cannot be trusted, because a fit did not converge: {listing(failed)}.")
    if improper := [repr(name) for name, fit in fits.items() if fit.inadmissibility]:
        tell(f"The tests are doubtful, because a solution is not admissible: {listing(improper)}.")
    if selected := [repr(name) for name, fit in fits.items() if fit.history.refitted]:
        tell(f"The p-values ignore that the same data selected the model of {listing(selected)}.")


def _sandwiches_differ(one: Estimate, other: Estimate) -> bool:
    """Imputations are always scaled, but without a design by normal theory unless `se` says so."""
    sample = one.problem.sample
    has_choice = bool(sample.imputations) and sample.design is None and one.shows_loglik
    return has_choice and (one.request.se == "sandwich") != (other.request.se == "sandwich")


def _data_difference(left: Problem, right: Problem) -> str | None:
    """How the data of two problems differ, apart from the order of variables and groups."""
    one = left.sample
    other = right.sample
    if apart := sorted(set(one.variables) ^ set(other.variables)):
        return f"only one has {listing(apart)}"
    if set(one.labels) != set(other.labels):
        return "their groups differ"
    if one.n != other.n:
        return f"they use {one.n:,} and {other.n:,} rows"
    if one.kind != other.kind:
        return f"the variables are {one.kind} in one and {other.kind} in the other"
    if _design_figures(one) != _design_figures(other):
        return "their survey designs differ"
    if set(one.auxiliary) != set(other.auxiliary):
        return "their auxiliary columns differ"
    order = [other.variables.index(name) for name in one.variables]
    left_loss = require(left.likelihood, DIFFERENCE_TEST)
    right_loss = require(right.likelihood, DIFFERENCE_TEST)
    for number, label in enumerate(one.labels):
        cov = left_loss.sample_moments(number)[1]
        theirs = right_loss.sample_moments(other.labels.index(label))[1][np.ix_(order, order)]
        if (np.abs(cov - theirs) > 1e-6 * np.sqrt(np.outer(cov.diagonal(), cov.diagonal()))).any():
            return "their rows, weights or units differ"
    return None


def _design_figures(sample: Sample) -> list[list[int]] | None:
    """The sizes of the clusters and of the strata, in no order of their own."""
    if (design := sample.design) is None:
        return None
    counts = np.bincount(np.concatenate(design.units)), design.sizes
    return [[design.n_roots], *(np.bincount(own).tolist() for own in counts)]


def _on_sample_of(fit: Estimate, other: Estimate) -> Estimate:
    """The same estimate, with the variables and groups in the other's order."""
    table = fit.table
    groups = other.table.groups
    if (table.observed, table.groups) != (other.table.observed, groups):
        rows = tuple(
            row._replace(group=groups.index(table.groups[row.group])) for row in table.rows
        )
        table = replace(table, rows=rows, observed=other.table.observed, groups=groups)
    problem = replace(fit.problem, table=table, sample=other.problem.sample)
    return replace(fit, problem=problem, known_point=None)


def _reproduces(wide: Estimate, narrow: Estimate) -> bool:
    """Bentler and Satorra's (2010) check: does the wide model fit the narrow one's moments?"""
    likelihood = require(narrow.problem.likelihood, DIFFERENCE_TEST)
    rng = np.random.default_rng(0)
    # A parameter that happens to be near zero in this sample would not show, so all are moved.
    step = symmetric_root(narrow.inverse.dense()) @ rng.choice([-1.0, 1.0], narrow.table.size)
    thetas = (narrow.theta + length * step for length in (1, 0.3, 0.1, 0))
    theta = next(theta for theta in thetas if likelihood.at(theta) is not None)
    return _reproducing(wide, narrow, theta) is not None


def _reproducing(wide: Estimate, narrow: Estimate, theta: Floats) -> Floats | None:
    """The wide model's theta whose moments are the narrow one's at this theta, if it has one."""
    likelihood = require(narrow.problem.likelihood, DIFFERENCE_TEST)
    problem = Problem(wide.table, likelihood.reproduced(theta))
    saturated = require(problem.likelihood, DIFFERENCE_TEST).saturated_loglik

    def fits(loss: float) -> bool:
        return 2 * (loss + saturated) < _REPRODUCED

    start = PenalizedMinimum(wide.theta, np.inf, wide.history.ending)
    found = solve_penalized(
        problem.likelihood,
        wide.penalization,
        start,
        max_iter=_NESTING_STEPS,
        n_groups=len(wide.table.groups),
    )
    if fits(found.value):
        return found.x
    afresh = dispatch.estimate(problem, Request())
    return afresh.theta if fits(afresh.point.loss) else None
