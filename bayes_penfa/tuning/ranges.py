"""Find from the data over which range each eta matters."""

import numpy as np

from bayes_penfa._arrays import Floats
from bayes_penfa.penalties.functions import Alasso, Penalty
from bayes_penfa.penalties.terms import Rows


def row_variances(rows: Rows, information: Floats) -> Floats:
    """Each row's sampling variance if all other parameters were known."""
    variances = np.append(1 / np.maximum(information, 1e-12 * information.max()), 0.0)
    return variances[rows.left] + variances[rows.right]


def vanishing_etas(rows: Rows, theta: Floats, information: Floats) -> Floats:
    """For each term, roughly the eta at which its last row reaches zero.

    `theta` is a lightly penalized estimate and `information` the diagonal of its information.
    For a ridge it is the eta that halves the rows.
    """
    variances = row_variances(rows, information)
    # A row is taken to be one standard error from zero at least.
    sizes = np.where(rows.selects, np.maximum(np.abs(rows.of(theta)), np.sqrt(variances)), 1.0)
    etas = sizes / (variances * rows.weights)
    return np.array([etas[span].max() for span in rows.spans])


def noise_etas(rows: Rows, information: Floats, errors: float) -> Floats:
    """For each term, the eta that would just remove a typical row of that many standard errors."""
    se = np.sqrt(row_variances(rows, information))
    return np.array(
        [
            errors ** (1 + a) * float(np.median(se[span])) ** (a - 1) / rows.n
            for term, span in zip(rows.terms, rows.spans, strict=True)
            for a in [exponent(term.function)]
        ]
    )


def exponent(function: Penalty) -> float:
    """The power of the pilot estimate in the weights."""
    return function.a if isinstance(function, Alasso) else 0.0
