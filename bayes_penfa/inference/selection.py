"""Which rows of the table a penalty has set to zero, and which it has made equal."""

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.inference.estimate import Estimate


def shrunk_rows(fit: Estimate) -> Bools:
    """The free rows that are shrunk to zero."""
    shrunk: Bools = np.append(fit.fused_with, 0)[fit.table.index] < 0
    return shrunk


def exact_theta(fit: Estimate, theta: Floats) -> Floats:
    """theta, or draws of it, with the selected zeros and equalities made exact."""
    return np.where(fit.fused_with < 0, 0.0, theta[..., fit.fused_with])


def fusion(fit: Estimate) -> Ints:
    """Parameters by groups: groups that share a value share a number, 0 for the commonest."""
    table = fit.table
    values = table.values(exact_theta(fit, fit.theta)).reshape(len(table.groups), -1).T
    numbers = np.zeros(values.shape, dtype=int)
    for k in np.flatnonzero((values != values[:, :1]).any(axis=1)):
        _, first, which, counts = np.unique(values[k], True, True, True)
        numbers[k] = np.argsort(np.lexsort((first, -counts)))[which]
    return numbers


def compared(fit: Estimate) -> Bools:
    """For each parameter, whether equality between groups was put to the test."""
    table = fit.table
    if table.ties is not None:
        return np.isin(table.blocks, ["loadings", "intercepts", "thresholds"])[
            : table.rows_per_group
        ] & (len(table.groups) > 1)
    entries = np.zeros(table.size + 1, dtype=bool)
    for term in fit.penalization.rows.terms:
        if term.kind == "diff" and term.function._selects:
            entries[term.left] = entries[term.right] = True
    return np.asarray(entries[table.index].reshape(len(table.groups), -1).any(axis=0))


def non_invariant_rows(fit: Estimate) -> Bools:
    """The rows that differ from the other groups: all of them, if no value is the commonest."""
    numbers = fusion(fit)
    no_majority = (numbers == 0).sum(axis=1) == (numbers == 1).sum(axis=1)
    differs: Bools = ((numbers > 0) | no_majority[:, None]) & compared(fit)[:, None]
    return differs.T.ravel()
