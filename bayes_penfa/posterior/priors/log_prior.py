"""The log prior density of each draw, less a constant, as ArviZ's power scaling needs it."""

import numpy as np
from scipy.special import gammaln, logsumexp

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.penalties.terms import PenaltyRows
from bayes_penfa.posterior.priors.density import Density, Kind


def of_penalty(penalty: tuple[PenaltyRows, Floats], theta: Floats) -> dict[str, Floats]:
    """That of a fit: normal in these rows, with these precisions. Leading axes are kept."""
    rows, precisions = penalty
    padded = np.concatenate([theta, np.zeros((*theta.shape[:-1], 1))], axis=-1)
    return {"penalty": -((padded[..., rows.left] - padded[..., rows.right]) ** 2) @ precisions / 2}


def of_classes(z: Floats, classes: Ints, sds: Floats, blocks: Ints, counts: Floats) -> Floats:
    """That of rows of z and their classes, with the shares integrated out.

    `sds` and the Dirichlet `counts` are blocks by classes.
    """
    own = sds[blocks, classes]
    total = -((z / own) ** 2 / 2 + np.log(own)).sum(axis=1)
    for block, kind in zip(*np.nonzero(counts), strict=True):
        members = (classes[:, blocks == block] == kind).sum(axis=1)
        total += gammaln(counts[block, kind] + members) - gammaln(counts[block, kind])
    return np.asarray(total)


def of_density(density: Density, v: Floats, theta: Floats) -> dict[str, Floats]:
    """By block, that of the PyMC model's variables. Both arrays are by chain and draw."""
    if density.penalty is not None:
        return of_penalty(density.penalty, theta)
    table = density.problem.table
    entry_of = {number: entry for entry, number, _ in density.links}
    pivoted = density.blocks.diagonal(axis1=1, axis2=2)
    found: dict[str, Floats] = {}
    terms = {
        k: _term(density, k, np.log(theta[..., entry_of[k]]) / 2)
        if entry_of.get(k, -1) in pivoted
        else _term(density, k, v[..., k])
        for k in range(len(density.coordinates))
    }
    for mixture in density.mixtures:
        fit = -((mixture.values(v)[..., None] / mixture.scales) ** 2) / 2
        mixed = logsumexp(fit + np.log(mixture.weights(v) / mixture.scales)[..., None, :], axis=-1)
        terms |= zip(mixture.members, np.moveaxis(mixed, -1, 0), strict=True)
    for k, term in terms.items():
        block = table.blocks[table.first_rows[entry_of[k]]] if k in entry_of else "learned_scales"
        found[block] = found.get(block, 0) + term
    return found


def _term(density: Density, number: int, v: Floats) -> Floats:
    own = density.coordinates[number]
    kind, a, b = own[1:4]
    if own.law:
        return own.law.log_density(own.law.value_at(v) ** (1 / own.law.power))
    if kind == Kind.NORMAL:
        return -b * (v - a) ** 2 / 2
    if kind == Kind.VARIANCE:
        return np.asarray((a - 1) * v - b * np.exp(v))
    if kind == Kind.CORRELATION:
        return np.asarray(-(a - 1) * np.logaddexp(0, -v) - (b - 1) * np.logaddexp(0, v))
    if kind == Kind.HALF_NORMAL:
        return np.asarray(-((np.exp(v) / a) ** 2) / 2)
    if kind == Kind.HALF_CAUCHY:
        return np.asarray(-np.log1p((np.exp(v) / a) ** 2))
    if kind == Kind.LAPLACE:
        return -np.abs(v)
    return 0 * v if kind in (Kind.MIXTURE, Kind.SHARE) else -(v**2) / 2
