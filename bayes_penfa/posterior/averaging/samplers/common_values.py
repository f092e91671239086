"""The values that all groups share, drawn with every group's deviations integrated out."""

# Compiled code draws from numba's own stream, which has the legacy names.
# ruff: noqa: NPY002

import numpy as np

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


@inner
def draw_common(
    precisions: Floats,
    shifts: Floats,
    variances: Floats,
    projector: Floats,
    stack: sets.Active,
    classes: Ints,
) -> Floats:
    """A draw of the common values given the classes. It refreshes each term's active set."""
    n_terms, size = classes.shape
    precision = np.zeros((size, size))
    shift = np.zeros(size)
    for g in range(n_terms):
        active = sets.one_of(stack, g)
        sets.refresh(active, precisions[g], shifts[g], variances, classes[g])
        _add_marginal(precisions[g], shifts[g], active, precision, shift)
    _project(precision, shift, projector)
    return _draw(precision, shift, projector)


@inner
def _add_marginal(
    own_precision: Floats, own_shift: Floats, active: sets.Active, precision: Floats, shift: Floats
) -> None:
    """Add P - P C P and s - P m, where C and m are the moments of one group's active deviations."""
    size = len(shift)
    row = np.empty(size)
    for i in range(size):
        shift[i] += own_shift[i]
        for j in range(size):
            precision[i, j] += own_precision[i, j]
    for k in range(active.size[0]):
        for j in range(size):
            shift[j] -= own_precision[active.members[k], j] * active.mean[k]
            row[j] = 0.0
        for i in range(k + 1):
            weight = active.root[i, k]
            source = own_precision[active.members[i]]
            for j in range(size):
                row[j] += weight * source[j]
        for i in range(size):
            weight = row[i]
            target = precision[i]
            for j in range(size):
                target[j] -= weight * row[j]


@inner
def _project(precision: Floats, shift: Floats, projector: Floats) -> None:
    """Replace P by Q P Q + (I - Q) and s by Q s, so that the open directions are definite."""
    size = len(shift)
    half = np.empty((size, size))
    for i in range(size):
        multiply(precision, projector[i], half[i])
    for i in range(size):
        multiply(projector, half[i], precision[i])
        for j in range(size):
            precision[i, j] += (i == j) - projector[i, j]
    multiply(projector, shift, half[0])
    for i in range(size):
        shift[i] = half[0, i]


@inner
def _draw(precision: Floats, shift: Floats, projector: Floats) -> Floats:
    """Q R (R' s + noise), where R R' is the inverse of the precision, which is overwritten."""
    size = len(shift)
    root = np.empty((size, size))
    noise = normals(size)
    sets.invert_factor(precision, size, root)
    for i in range(size):
        for k in range(i, size):
            noise[k] += root[i, k] * shift[i]
    multiply(root, noise, shift)
    multiply(projector, shift, noise)
    return noise
