"""Find from the data over which range each eta matters."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.penalties.functions import Alasso, Penalty
from bayes_penfa.penalties.terms import PenaltyRows


def row_variances(rows: PenaltyRows, information: Floats) -> Floats:
    """Each row's sampling variance if all other parameters were known."""
    variances = np.append(1 / np.where(information > 0, information, 1.0), 0.0)
    return np.asarray(variances[rows.left] + variances[rows.right])


def vanishing_etas(rows: PenaltyRows, theta: Floats, information: Floats) -> Floats:
    """For each term, roughly the eta at which its last row reaches zero.

    `theta` is a lightly penalized estimate and `information` the diagonal of its information.
    For a ridge it is the eta that halves the rows.
    """
    variances = row_variances(rows, information)
    # A row is taken to be one standard error from zero at least.
    sizes = np.where(rows.selects, np.maximum(np.abs(rows.of(theta)), np.sqrt(variances)), 1.0)
    # A row without weight is spared, and any eta will do for a term that has no other.
    etas = sizes / (variances * np.where(rows.weights > 0, rows.weights, np.inf))
    return np.array([etas[span].max() or 1.0 for span in rows.spans])


def first_etas(rows: PenaltyRows, theta: Floats, information: Floats, gamma: float) -> Floats:
    """Where the search by UBRE begins.

    UBRE can have several stationary points, mostly with groups or steep weights, so the start
    comes from the data alone. Were the rows independent, UBRE would remove those within about
    sqrt(gamma) standard errors of zero; this is the eta that does so, or for steep weights one
    above it. It stays well below the eta that would collapse a factor or fuse a whole block.
    """
    se = np.sqrt(row_variances(rows, information))
    partners = rows.diagonal(1.0 * (rows.right < rows.size))[rows.left] + (rows.right == rows.size)
    etas = []
    margins = []
    for term, span in zip(rows.terms, rows.spans, strict=True):
        a = exponent(term.function)
        errors = gamma**0.5 * (2 if a > 1 else 1)
        eta = errors ** (1 + a) * np.median(se[span]) ** (a - 1) / (rows.n * partners[span].mean())
        etas.append(eta if term.function._selects else np.inf)
        # Steep weights leave few differences to remove, and a start far below keeps them all.
        margins.append(4 if a > 1 and term.kind == "diff" else 20)
    return np.minimum(etas, vanishing_etas(rows, theta, information) / margins)


def exponent(function: Penalty) -> float:
    """The power of the pilot estimate in the weights."""
    return function.a if isinstance(function, Alasso) else 0.0
