"""The unpenalized fit of the model that a penalty selected."""

from dataclasses import replace
from itertools import compress

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import IdentificationError, listing
from bayes_penfa.estimation.dispatch import estimate
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.inference import signs
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.request import Request
from bayes_penfa.inference.selection import exact_theta
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import REFIT
from bayes_penfa.solvers.bounded import binding
from bayes_penfa.spec.table import ParameterTable


def refit(fit: Estimate) -> Estimate:
    """Maximum likelihood with the zeros and equalities that the penalty selected."""
    return refit_pattern(fit.problem, fit.request, fit.fused_with, exact_theta(fit, fit.theta))


def refit_pattern(source: Problem, asked: Request, fused_with: Ints, start: Floats) -> Estimate:
    """Maximum likelihood where each entry of theta equals the one it is fused with, or 0 for -1."""
    table = source.table
    ties = [int(fused_with[k]) if k >= 0 else -1 for k in table.index]
    dependent: dict[str | None, int] = {}
    for k in table.dependents.rows:
        ties[k] = dependent.setdefault(table.rows[k].label, table.size + len(dependent))
    starts = table.values(start).tolist()
    unmarked = (row._replace(pen=False, was_pen=row.pen or row.was_pen) for row in table.rows)
    rows = tuple(
        row._replace(value=row.value or 0.0, start=None) if tie < 0 else row._replace(start=start)
        for row, tie, start in zip(unmarked, ties, starts, strict=True)
    )
    problem = replace(source, table=replace(table, rows=rows, ties=tuple(ties)).settled())
    request = Request(information=asked.information, se=asked.se)
    try:
        result = estimate(problem, request)
    except IdentificationError as error:
        raise IdentificationError(
            "The selected zeros and equalities are too few, or too many, to identify the model "
            "without its penalty; try another gamma or eta before " + REFIT + ". " + error.args[0]
        ) from error
    reference = np.array(starts)[problem.table.first_rows]
    units = next(starting_points(problem)).units
    theta = signs.align(result.theta, reference, signs.reflections(problem), units)
    history = replace(result.history, refitted=True)
    return replace(result, theta=theta, known_point=None, history=history)


def with_stated_names(fit: Estimate, stated: ParameterTable) -> Estimate:
    """A refit whose table was built anew, with the labels and definitions of the user's model."""
    table = fit.table
    assert table.ties is not None, "or the labels would tie parameters"
    known = {(row.name, row.group): row for row in stated.rows}
    rows = []
    for row in table.rows:
        own = known.get((row.name, row.group), row)
        rows.append(row._replace(label=own.label, was_pen=own.pen))
    table = replace(table, rows=tuple(rows), definitions=stated.definitions)
    return replace(fit, problem=replace(fit.problem, table=table), known_point=None)


def held_at_bounds(fit: Estimate) -> Estimate:
    """The same fit with each bound that it lies on made an equation, so that it is stationary.

    A bound on which the penalty holds a parameter at zero stays a bound.
    """
    table = fit.table
    walls = fit.table.walls
    pressed = binding(walls, fit.theta, fit.information)[0]
    held = set(compress(walls.texts, pressed & walls.normals[:, fit.fused_with >= 0].any(axis=1)))
    if not held:
        return fit
    equations = (own._replace(op="==") if own.text in held else own for own in table.constraints)
    table = replace(table, constraints=tuple(equations)).settled()
    result = estimate(replace(fit.problem, table=table), fit.request)
    note = f"The estimate lies on a bound, which is taken as an equation: {listing(sorted(held))}."
    return replace(result, history=replace(result.history, notes=(*result.history.notes, note)))
