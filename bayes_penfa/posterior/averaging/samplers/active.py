"""The normal posterior of the parameters outside the zero class, kept up to date as classes change.

The log-likelihood of z is `shift @ z - z @ precision @ z / 2`. Class 0 is exactly zero here, and
class k has the prior variance `variances[j, k]`. Only the active set is stored, so that the work
grows with its size, not with the number of candidates.
"""

from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.posterior.libraries.jit import in_place, inner

_LEAST_PIVOT = 1e-12


class Active(NamedTuple):
    """The active set. The first `size[0]` places of `members`, `mean` and `cov` are in use."""

    size: Ints
    members: Ints
    place: Ints
    """Each z's place among the members, or -1."""
    mean: Floats
    cov: Floats
    root: Floats
    """After `refresh`, the inverse of the precision's lower Cholesky factor."""
    work: Floats
    """Two rows: a column of the precision, and its product with `cov`."""

    @classmethod
    def empty(cls, size: int, stack: tuple[int, ...] = ()) -> "Active":
        """Room for so many z, or for a stack of such sets."""
        return cls(
            size=np.zeros((*stack, 1), dtype=np.int64),
            members=np.zeros((*stack, size), dtype=np.int64),
            place=np.zeros((*stack, size), dtype=np.int64),
            mean=np.zeros((*stack, size)),
            cov=np.zeros((*stack, size, size)),
            root=np.zeros((*stack, size, size)),
            work=np.zeros((*stack, 2, size)),
        )


@inner
def one_of(stack: Active, number: int) -> Active:
    """One set of a stack, as a view."""
    return Active(
        stack.size[number],
        stack.members[number],
        stack.place[number],
        stack.mean[number],
        stack.cov[number],
        stack.root[number],
        stack.work[number],
    )


@in_place
def dot(first: Floats, second: Floats) -> float:
    """The inner product. Given slices, the compiler can work on several entries at once."""
    total = 0.0
    for k in range(len(first)):
        total += first[k] * second[k]
    return total


@in_place
def factorize(matrix: Floats, size: int) -> None:
    """Overwrite the lower triangle with its Cholesky factor."""
    for i in range(size):
        row = matrix[i]
        for j in range(i):
            row[j] = (row[j] - dot(row[:j], matrix[j])) / matrix[j, j]
        row[i] = np.sqrt(max(row[i] - dot(row[:i], row), _LEAST_PIVOT))


@in_place
def invert_factor(matrix: Floats, size: int, root: Floats) -> None:
    """Overwrite the lower triangle with its Cholesky factor, and put that one's inverse in `root`.

    `root` is stored transposed, so that `root @ noise` has the covariance inverse(matrix).
    """
    factorize(matrix, size)
    for j in range(size):
        for i in range(j):
            root[j, i] = 0.0
        root[j, j] = 1 / matrix[j, j]
        for i in range(j + 1, size):
            root[j, i] = -dot(matrix[i, j:i], root[j, j:i]) / matrix[i, i]


@in_place
def refresh(
    active: Active, precision: Floats, shift: Floats, variances: Floats, classes: Ints
) -> None:
    """Compute it all afresh, since updates of rank one drift."""
    members = active.members
    cov = active.cov
    root = active.root
    size = 0
    for j in range(len(classes)):
        active.place[j] = size if classes[j] > 0 else -1
        if classes[j] > 0:
            members[size] = j
            size += 1
    active.size[0] = size
    for i in range(size):
        for j in range(i + 1):
            cov[i, j] = precision[members[i], members[j]]
        cov[i, i] += 1 / variances[members[i], classes[members[i]]]
    invert_factor(cov, size, root)
    for i in range(size):
        for j in range(i + 1):
            cov[i, j] = cov[j, i] = dot(root[i, i:size], root[j, i:size])
    centre(active, shift)


@in_place
def centre(active: Active, shift: Floats) -> None:
    """Compute the mean under this shift."""
    solve(active, shift)
    for i in range(active.size[0]):
        active.mean[i] = active.work[1, i]


@in_place
def draw(active: Active, noise: Floats, values: Floats) -> None:
    """Put a draw of the members among the values. `root` must be fresh."""
    for i in range(active.size[0]):
        total = active.mean[i]
        for k in range(i, active.size[0]):
            total += active.root[i, k] * noise[k]
        values[active.members[i]] = total


@in_place
def draw_by_perturbation(
    active: Active, variances: Floats, classes: Ints, of_data: Floats, values: Floats
) -> None:
    """As `draw`, without a root of `cov`: the mean under a shift that has noise added.

    The noise must have the members' posterior precision as its covariance. `of_data` has the
    likelihood's, and the standard normal `values` give the prior's. Both are overwritten.
    """
    for j in range(len(classes)):
        if classes[j] > 0:
            of_data[j] += values[j] / np.sqrt(variances[j, classes[j]])
        values[j] = 0.0
    solve(active, of_data)
    for i in range(active.size[0]):
        values[active.members[i]] = active.mean[i] + active.work[1, i]


@in_place
def solve(active: Active, column: Floats) -> float:
    """Put `cov` times the members' part of a column in `work[1]`; return its product with it."""
    size = active.size[0]
    work = active.work
    cov = active.cov
    product = 0.0
    for i in range(size):
        work[0, i] = column[active.members[i]]
    for i in range(size):
        total = 0.0
        for k in range(size):
            total += cov[i, k] * work[0, k]
        work[1, i] = total
        product += total * work[0, i]
    return product


@in_place
def evidence(
    active: Active, precision: Floats, shift: Floats, j: int, variance: float
) -> tuple[float, float]:
    """The information and the score of z[j], whose prior now has this variance.

    With the other members integrated out, its log-likelihood is score * z - information * z^2 / 2.
    """
    place = active.place[j]
    if place >= 0:
        own = active.cov[place, place]
        return max(1 / own - 1 / variance, 0.0), active.mean[place] / own
    left = precision[j, j] - solve(active, precision[j])
    score = shift[j]
    for i in range(active.size[0]):
        score -= active.work[0, i] * active.mean[i]
    return max(left, 0.0), score


@in_place
def weigh(
    information: float, score: float, variances: Floats, shares: Floats, weights: Floats
) -> float:
    """Put the classes' probabilities in `weights`, and return the log of their normalizer.

    Against zero, a class with the variance v has the Bayes factor
    exp(score^2 v / (2 + 2 v information)) / sqrt(1 + v information).
    """
    top = 0.0
    total = 0.0
    for k in range(len(shares)):
        weights[k] = score * score * variances[k] / (2 + 2 * variances[k] * information)
        top = max(top, weights[k])
    for k in range(len(shares)):
        weights[k] = shares[k] * np.exp(weights[k] - top) / np.sqrt(1 + variances[k] * information)
        total += weights[k]
    for k in range(len(shares)):
        weights[k] /= total
    return float(top + np.log(total))


@in_place
def pick(weights: Floats, uniform: float) -> int:
    """The class that a uniform number falls in."""
    for k in range(len(weights) - 1):
        uniform -= weights[k]
        if uniform < 0:
            return k
    return len(weights) - 1


@in_place
def reclass(
    active: Active, j: int, information: float, score: float, old: float, new: float
) -> None:
    """Change the prior variance of z[j], with `work[1]` as `evidence` left it."""
    if old == 0 and new != 0:
        _enter(active, j, information, score, new)
    elif new != old:
        _change(active, j, old, new)


@in_place
def _enter(active: Active, j: int, information: float, score: float, variance: float) -> None:
    """Border the mean and the covariance with z[j], by the inverse of a partitioned matrix."""
    size = active.size[0]
    cov = active.cov
    solved = active.work[1]
    own = 1 / (information + 1 / variance)
    for i in range(size):
        factor = solved[i] * own
        for k in range(size):
            cov[i, k] += factor * solved[k]
        cov[i, size] = cov[size, i] = -factor
        active.mean[i] -= factor * score
    cov[size, size] = own
    active.mean[size] = own * score
    active.members[size] = j
    active.place[j] = size
    active.size[0] = size + 1


@in_place
def _change(active: Active, j: int, old: float, new: float) -> None:
    """Give the member z[j] a new prior variance. With zero it leaves the set.

    The precision changes in one diagonal cell, so Sherman and Morrison's formula applies.
    """
    size = active.size[0]
    place = active.place[j]
    cov = active.cov
    column = active.work[1]
    step = 1 / (cov[place, place] + new * old / (old - new))
    mean = active.mean[place]
    for i in range(size):
        column[i] = cov[place, i]
    for i in range(size):
        factor = column[i] * step
        for k in range(size):
            cov[i, k] -= factor * column[k]
        active.mean[i] -= factor * mean
    if new == 0:
        last = size - 1
        for i in range(size):
            cov[place, i] = cov[last, i]
        for i in range(size):
            cov[i, place] = cov[i, last]
        active.mean[place] = active.mean[last]
        active.members[place] = active.members[last]
        active.place[active.members[last]] = place
        active.place[j] = -1
        active.size[0] = last
