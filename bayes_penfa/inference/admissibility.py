"""The six checks of Joreskog and Sorbom for an admissible factor solution."""

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, cholesky
from bayes_penfa.errors import listing
from bayes_penfa.inference.advice import DEFAULT_SOLVER, heywood_option
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import GroupLayout, variable_names

_NULL_LOADING = 1e-3


def inadmissibility(
    problem: Problem, theta: Floats, solver: str = DEFAULT_SOLVER, penalized: bool = False
) -> list[str]:
    """Why the solution is inadmissible; empty if it is not. The options choose the remedies."""
    found = []
    for group, layout in enumerate(problem.layouts):
        paths, residual = layout.matrices(theta)
        reasons = _covariance_faults(problem, layout, residual, solver)
        reasons += _loading_faults(problem, group, paths, residual, penalized)
        found += [f"{cause}{problem.table.in_group(group)}. " + remedy for cause, remedy in reasons]
    return found


def _varying(layout: GroupLayout) -> Ints:
    """The variables whose residual variance is not fixed to zero."""
    return np.flatnonzero(layout.pattern[1].diagonal())


def _covariance_faults(
    problem: Problem, layout: GroupLayout, residual: Floats, solver: str
) -> list[tuple[str, str]]:
    varying = _varying(layout)
    if cholesky(residual.take(varying, 0).take(varying, 1)) is not None:
        return []
    names = variable_names(problem.table)
    found: list[tuple[str, str]] = []
    parts = (
        (varying[varying < layout.n_observed], "uniqueness", "residual"),
        (varying[varying >= layout.n_visible], "factor variance", "factor"),
    )
    for members, variance, kind in parts:
        block = residual[np.ix_(members, members)]
        if negative := [
            f"{names[k]} ({residual[k, k]:.3g})" for k in members if residual[k, k] <= 0
        ]:
            remedy = "Check the fixed values and the constraints, or revise the model."
            is_fixed = (layout.fixed[1].diagonal()[members] < 0).any()
            if not is_fixed and (option := heywood_option(problem, solver)):
                remedy = (
                    "Fit with "
                    + option
                    + ", which keeps uniquenesses positive, or revise the model."
                )
            if kind == "factor":
                remedy = "The factor may not be supported by the data; drop it or revise the model."
            found.append((f"Negative {variance} (a Heywood case) for {listing(negative)}", remedy))
        elif members.size and cholesky(block) is None:
            sd = np.sqrt(block.diagonal())
            weight = np.abs(np.linalg.eigh(block / np.outer(sd, sd))[1][:, 0])
            involved = listing(names[k] for k in members[weight > 0.25 * weight.max()])
            cause = f"The {kind} covariance matrix is not positive definite, through {involved}"
            found.append((cause, "Their correlations are too high to be real; merge or drop one."))
    cause = "The joint covariance matrix of residuals and factors is not positive definite"
    return found or [(cause, "Remove a covariance between an item and a factor.")]


def _loading_faults(
    problem: Problem, group: int, paths: Floats, residual: Floats, penalized: bool
) -> list[tuple[str, str]]:
    layout = problem.layouts[group]
    table = problem.table
    if not table.factors:
        return []
    total = layout.total_effects(paths)[layout.n_visible :]
    if layout.has_means:
        total[:, layout.n_observed] = 0
    factor_sd = np.sqrt(np.abs(((total @ residual) * total).sum(axis=1)))
    constant_sd = [1.0] if layout.has_means else []
    sd = np.concatenate([np.sqrt(problem.sample.groups[group].variance), constant_sd, factor_sd])
    present = layout.loading_pattern[:, layout.n_visible :]
    loadings = paths[:, layout.n_visible :] * present * factor_sd / np.maximum(sd, 1e-150)[:, None]
    names = variable_names(table)
    found = []
    ending = ", or weaken the penalty (a smaller eta or gamma)." if penalized else "."
    null = present.any(axis=1) & (np.abs(loadings).max(axis=1) < _NULL_LOADING) & (sd > 0)
    if null.any():
        cause = f"No loading is left for {listing(names[k] for k in np.flatnonzero(null))}"
        found.append((cause, "Drop the item" + ending))
    gram = loadings.T @ loadings
    gram.flat[:: len(gram) + 1] -= _NULL_LOADING**2
    if cholesky(gram) is None and _can_have_full_rank(layout):
        weight = np.abs(np.linalg.eigh(gram)[1][:, 0])
        involved = listing(np.array(table.factors)[weight > 0.25 * weight.max()])
        cause = f"The loading matrix is not of full column rank, through {involved}"
        found.append((cause, "Use fewer factors" + ending))
    return found


def _can_have_full_rank(layout: GroupLayout) -> bool:
    """Some models, such as those with random intercepts, always have dependent columns."""
    generic = layout.stated_matrices(
        np.random.default_rng(0).uniform(1, 2, int(layout.links.entry.max(initial=0)) + 1)
    )[0]
    columns = (generic * layout.loading_pattern)[:, layout.n_visible :]
    return bool(np.linalg.matrix_rank(columns) == columns.shape[1])


def admissible_draws(problem: Problem, draws: Floats) -> Bools:
    """For each row of draws, whether it is within the bounds, with proper covariance matrices."""
    admissible = problem.table.walls.holds(draws)
    values = problem.table.values(draws)
    free = np.array([row.value is None for row in problem.table.rows])
    for layout in problem.layouts:
        free[layout.responses.implied_rows] = True
        variances = layout.rows[
            (layout.matrix == 1) & (layout.head == layout.tail) & free[layout.rows]
        ]
        admissible &= (values[:, variances] > 0).all(axis=1)
        linked = np.flatnonzero(layout.pattern[1].sum(axis=1) > 1)
        if linked.size:
            place = np.full(layout.n_variables, -1)
            place[linked] = np.arange(len(linked))
            inside = (layout.matrix == 1) & (place[layout.head] >= 0) & (place[layout.tail] >= 0)
            head = place[layout.head[inside]]
            tail = place[layout.tail[inside]]
            block = np.zeros((len(draws), len(linked), len(linked)))
            block[:, head, tail] = block[:, tail, head] = values[:, layout.rows[inside]]
            admissible &= np.linalg.eigvalsh(block)[:, 0] > -1e-12
    return admissible
