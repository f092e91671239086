"""The values that all groups share, drawn with every group's deviations integrated out."""

# Compiled code draws from numba's own stream, which has the legacy names.
# ruff: noqa: NPY002

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.averaging.samplers import active as sets
from bayes_penfa.posterior.libraries.jit import in_place, inner


@inner
def normals(count: int) -> Floats:
    """So many standard normal numbers."""
    noise = np.empty(count)
    for k in range(count):
        noise[k] = np.random.standard_normal()
    return noise


@in_place
def multiply(matrix: Floats, vector: Floats, product: Floats) -> None:
    """Put `matrix @ vector` in `product`."""
    for i in range(len(product)):
        total = 0.0
        for k in range(len(vector)):
            total += matrix[i, k] * vector[k]
        product[i] = total


class Common(NamedTuple):
    """What is known of the common values, whatever the classes."""

    precision: Floats
    """That of all terms without any deviation, made definite along the open axes."""
    open_axes: Floats
    """One to a row: the mere changes of origin or scale, along which the values do not move."""

    @classmethod
    def of(cls, precisions: Floats, projector: Floats) -> "Common":
        """Given each term's precision, and the projector onto the other directions."""
        open_part = np.eye(len(projector)) - projector
        factor, order = lapack.dpstrf(open_part, lower=1)[:2]
        axes = np.tril(factor)[np.argsort(order), : round(open_part.trace())]
        return cls(precisions.sum(axis=0) + open_part, np.ascontiguousarray(axes.T))


@inner
def draw_common(
    precisions: Floats,
    shifts: Floats,
    variances: Floats,
    common: Common,
    stack: sets.Active,
    classes: Ints,
) -> Floats:
    """A draw of the common values given the classes. It refreshes each term's active set."""
    n_terms, size = classes.shape
    precision = np.empty((size, size))
    for i in range(size):
        for j in range(i + 1):
            precision[i, j] = common.precision[i, j]
    shift = np.zeros(size)
    for g in range(n_terms):
        active = sets.one_of(stack, g)
        sets.refresh(active, precisions[g], shifts[g], variances, classes[g])
        _add_marginal(precisions[g], shifts[g], active, precision, shift)
    return _draw(precision, shift, common.open_axes)


@inner
def _add_marginal(
    own_precision: Floats, own_shift: Floats, active: sets.Active, precision: Floats, shift: Floats
) -> None:
    """Add -P C P, below the diagonal, and s - P m. C and m are the active deviations' moments."""
    size = len(shift)
    count = active.size[0]
    row = np.empty(size)
    lost = np.empty((size, count))
    for j in range(size):
        shift[j] += own_shift[j]
    for k in range(count):
        for j in range(size):
            shift[j] -= own_precision[active.members[k], j] * active.mean[k]
            row[j] = 0.0
        for i in range(k + 1):
            weight = active.root[i, k]
            source = own_precision[active.members[i]]
            for j in range(size):
                row[j] += weight * source[j]
        for j in range(size):
            lost[j, k] = row[j]
    for i in range(size):
        own = lost[i]
        for j in range(i + 1):
            precision[i, j] -= sets.dot(own, lost[j])


@in_place
def _forward(factor: Floats, vector: Floats) -> None:
    """Overwrite the vector with its solution by a lower triangle."""
    for i in range(len(vector)):
        vector[i] = (vector[i] - sets.dot(factor[i, :i], vector)) / factor[i, i]


@in_place
def _remove(direction: Floats, vector: Floats) -> None:
    """Take out of the vector its part along a direction of length 1."""
    part = sets.dot(direction, vector)
    for i in range(len(vector)):
        vector[i] -= part * direction[i]


@inner
def _draw(precision: Floats, shift: Floats, open_axes: Floats) -> Floats:
    """A normal draw, given that it is zero along the open axes. It overwrites P and s.

    With the precision L L', the draw is x = L'^-1 u, and u has independent entries. The condition
    makes u orthogonal to each L^-1 axis.
    """
    size = len(shift)
    sets.factorize(precision, size)
    _forward(precision, shift)
    draw = normals(size)
    for i in range(size):
        draw[i] += shift[i]
    directions = np.empty(open_axes.shape)
    for k in range(len(open_axes)):
        direction = directions[k]
        for i in range(size):
            direction[i] = open_axes[k, i]
        _forward(precision, direction)
        for earlier in range(k):
            _remove(directions[earlier], direction)
        length = np.sqrt(sets.dot(direction, direction))
        for i in range(size):
            direction[i] /= length
        _remove(direction, draw)
    for i in range(size - 1, -1, -1):
        value = draw[i] / precision[i, i]
        draw[i] = value
        for k in range(i):
            draw[k] -= value * precision[i, k]
    return draw
