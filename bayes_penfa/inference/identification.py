"""Local identification: does the Jacobian of the implied moments have full column rank?"""

from itertools import compress

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from bayes_penfa._helpers.arrays import Floats, Ints, cholesky
from bayes_penfa.errors import IdentificationError, listing
from bayes_penfa.inference.own_items import nested, own_items
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.bordered import Bordered
from bayes_penfa.likelihood.features import MOMENT_RANK, require, supports
from bayes_penfa.likelihood.losses import point_or_fail
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import Message, argument
from bayes_penfa.penalties.terms import PenaltyRows
from bayes_penfa.spec.table import ParameterTable

_RANK_TOLERANCE = 1e-11
_ZERO_EIGENVALUE = 1e-14
"""As a share of the largest."""
_SHARES_OF_JITTER = (1.0, 0.3, 0.1, 0.01)


def _flat_axes(scaled: Floats) -> Floats:
    """The directions along which a matrix is not positive, as columns."""
    if not scaled.size or cholesky(scaled) is not None:
        return np.zeros((len(scaled), 0))
    values, vectors = np.linalg.eigh(scaled)
    return np.asarray(vectors[:, values <= max(values[0], 0)])


def flat_directions(matrix: Blocks, diagonal: Floats, tolerance: float) -> Ints:
    """The entries that take part in directions along which the matrix is not positive."""
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    bordered = Bordered.of(matrix).standardized(scale, -tolerance)
    weight = np.zeros(matrix.size)
    for own in bordered.groups:
        weight[own.entries] = np.linalg.norm(_flat_axes(own.block), axis=1)
    if not bordered.groups:
        weight[:] = np.linalg.norm(_flat_axes(bordered.corner), axis=1)
    elif not weight.any():
        inverses = [np.linalg.inv(own.block) for own in bordered.groups]
        complement, reach = bordered.eliminated(inverses)
        weight = np.linalg.norm(reach @ _flat_axes(complement), axis=1)
    return np.flatnonzero(weight > 0.02 * weight.max(initial=0))


def _generic_gram(problem: Problem, theta: Floats, start: Floats) -> Blocks:
    """A matrix that is singular along the directions that the data leave open at theta.

    Without moments it is J, which exists only where the loss does: so theta moves toward the start.
    """
    likelihood = problem.likelihood
    if supports(likelihood, MOMENT_RANK):
        return require(likelihood, MOMENT_RANK).moment_gram(theta, np.sqrt(problem.sample.variance))
    for share in _SHARES_OF_JITTER:
        if (point := likelihood.at(start + share * (theta - start))) is not None:
            return point.information("fisher")
    return point_or_fail(likelihood.at(start)).information("fisher")


def _excess_of_parameters(problem: Problem) -> str:
    """A sentence on the counts, if the model has more parameters than the sample has moments."""
    if not supports(problem.likelihood, MOMENT_RANK):
        return ""
    moments = require(problem.likelihood, MOMENT_RANK).n_moments
    if problem.table.size <= moments:
        return ""
    return f" It has {problem.table.size} free parameters for {moments} sample moments."


class GenericRank:
    """Identification at a point in general position, which holds for almost all values."""

    def __init__(self, problem: Problem, start: Floats, units: Floats) -> None:
        table = problem.table
        is_mean = np.array([table.rows[k].op == "~1" for k in table.first_rows], dtype=bool)
        jitter = np.random.default_rng(0).uniform(-0.25, 0.25, table.size)
        # Curvature alone would identify a factor's slopes beside all its items', and too weakly.
        jitter[table.is_slope] = 0
        theta = np.where(is_mean, 4 * jitter * units, start + jitter * units)
        self._problem = problem
        self._gram = _generic_gram(problem, theta, start)
        self.undetermined = flat_directions(self._gram, self._gram.diagonal(), _RANK_TOLERANCE)
        """The entries of theta that the likelihood alone leaves open."""

    def undetermined_given(self, rows: PenaltyRows, held: Floats | float = 1.0) -> Ints:
        """The entries that stay open when the rows are held, each with the given weight."""
        if not self.undetermined.size or not len(rows):
            return self.undetermined
        diagonal = self._gram.diagonal()
        stiffness = np.where(diagonal > 0, diagonal, 1.0)[rows.left] * held
        return flat_directions(rows.added_to(self._gram, stiffness), diagonal, _RANK_TOLERANCE)

    def require(self, rows: PenaltyRows) -> None:
        """Refuse a model that not even its penalty identifies."""
        table = self._problem.table
        if self.undetermined.size:
            _require_scales(self._problem)
        if (entries := self.undetermined_given(rows)).size:
            raise IdentificationError(
                "The model is not identified: these parameters can change together without "
                f"changing the fit: {listing([table.names[k] for k in entries], 40)}."
                f"{_excess_of_parameters(self._problem)} " + remedy_for_open(table, entries, rows)
            )


def remedy_for_open(table: ParameterTable, entries: Ints, penalized: PenaltyRows) -> str:
    """The likeliest reason why these entries of theta are undetermined, and its remedy."""
    rows = [table.rows[k] for k in table.first_rows[entries]]
    blocks = {table.blocks[k] for k in table.first_rows[entries]}
    if (table.marked & ~penalized.covered)[entries].any():
        shrink = Message("`shrink`", "--shrink")
        return "Give " + shrink + " a penalty that covers the parameters marked as penalized."
    if blocks <= {"intercepts", "factor_means", "thresholds"}:
        return "A mean needs an origin: fix one of them, as in x1 ~ 0*1."
    if "paths" in blocks and any(layout.depth is None for layout in table.layouts):
        return (
            "Each variable in a feedback loop needs a predictor that the others lack. Add those, "
            "or remove a path."
        )
    items = own_items(table)
    involved = np.isin(table.factors, [row.lhs for row in rows])
    parts = nested(items)
    pairs = [(row.lhs, row.rhs) for row in rows if row.op == "~~"]
    if any((table.factors[a], table.factors[b]) in pairs for a, b in np.argwhere(parts)):
        return (
            "The factors of a bifactor model must not correlate. Fix their covariances to 0; "
            + argument("orthogonal", True)
            + " does so for those that the syntax leaves out."
        )
    if short := list(compress(table.factors, involved & (items.sum(axis=0) < 3))):
        return (
            "A factor needs three indicators, or two and a correlation with another factor, and "
            f"these have fewer: {listing(short)}. Add indicators, or fix their loadings."
        )
    if "residual_covariances" in blocks:
        return "There are too many residual covariances. Remove one of these."
    rivals = involved[:, None] & involved & ~parts & ~np.eye(len(parts), dtype=bool)
    if "loadings" in blocks and (items.T @ items & rivals).any():
        return (
            "Where items load on several factors, give each factor one item whose other loadings "
            "are fixed to 0 (0*x1). Or list only each factor's own items, and use "
            + argument("cross_loadings", True)
            + " with a penalty."
        )
    return "Fix or penalize some of them."


def _require_scales(problem: Problem) -> None:
    """A penalty cannot set a factor's scale: it would trade the loadings for a huge variance."""
    table = problem.table
    scaled = {name for row in table.rows if row.value and row.op != "~1" for name in row[:3:2]}
    constrained = (table.rows[k] for k in table.dependents.rows)
    scaled |= {name for row in constrained if row.op != "~1" for name in row[:3:2]}
    owners: dict[str, set[str]] = {}
    for row in table.rows:
        if row.label:
            owners.setdefault(row.label, set()).add(row.lhs)
    scaled |= {name for names in owners.values() if len(names) > 1 for name in names}
    if open_ := [factor for factor in table.factors if factor not in scaled]:
        involved = [row for row in table.rows if row.lhs == open_[0] and row.value is None]
        raise IdentificationError(
            f"The model is not identified: nothing sets the scale of {listing(open_)}, so "
            f"{listing(map(table.row_name, involved))} can change together. Fix one loading to 1, "
            f"or the variance ({open_[0]} ~~ 1*{open_[0]}), as "
            + argument("std_lv", True)
            + " does unless the syntax frees it."
        )


def smallest_singular_value(problem: Problem, theta: Floats, fused_with: Ints) -> float:
    """Huang's check: that of the moments' Jacobian by the distinct nonzero parameters."""
    likelihood = require(problem.likelihood, MOMENT_RANK)
    gram = likelihood.moment_gram(theta, np.ones(len(problem.table.observed))).fused(fused_with)
    if not gram.size:
        return np.nan
    bordered = Bordered.of(gram)
    if bordered.groups and bordered.shared.size:
        least = _least_eigenvalue(bordered)
        largest = float(gram.diagonal().max())
    else:
        blocks = [bordered.corner, *(own.block for own in bordered.groups)]
        values = np.concatenate([np.linalg.eigvalsh(block) for block in blocks])
        least = float(values.min())
        largest = float(values.max())
    return float(np.sqrt(least)) if least > _ZERO_EIGENVALUE * largest else 0.0


def _least_eigenvalue(matrix: Bordered) -> float:
    """By Lanczos's method on the inverse; zero unless the matrix is positive definite."""
    if (solve := matrix.solver(np.zeros(matrix.size))) is None:
        return 0.0
    inverse = LinearOperator((matrix.size, matrix.size), solve, dtype=float)
    start = np.random.default_rng(0).standard_normal(matrix.size)
    return float(1 / eigsh(inverse, 1, v0=start, tol=1e-6, return_eigenvectors=False)[0])
