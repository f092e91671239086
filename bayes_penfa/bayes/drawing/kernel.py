"""The log posterior and its gradient, compiled once for all models.

Compiling a PyMC graph takes far longer than sampling from it, and has to be redone for each model.
These loops take the model as arrays, so numba compiles them once and keeps the result on disk. The
tests hold them to the PyMC graphs. Products skip zeros, so the sparse factor goes on the left.
"""

import math

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.bayes.jit import compiled


@compiled
def _product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((left.shape[0], right.shape[1]))
    for i in range(left.shape[0]):
        for k in range(left.shape[1]):
            weight = left[i, k]
            if weight != 0:
                for j in range(right.shape[1]):
                    result[i, j] += weight * right[k, j]
    return result


@compiled
def _transposed(matrix: Floats) -> Floats:
    result = np.zeros((matrix.shape[1], matrix.shape[0]))
    for i in range(matrix.shape[0]):
        for j in range(matrix.shape[1]):
            result[j, i] = matrix[i, j]
    return result


@compiled
def _invert(matrix: Floats) -> float:
    """Gauss-Jordan in place. Returns the log determinant, or NaN if a pivot is not positive."""
    size, log_det = len(matrix), 0.0
    row = np.zeros(size)
    for k in range(size):
        pivot = matrix[k, k]
        log_det += math.log(pivot) if pivot > 0 else math.nan
        matrix[k, k] = 1.0
        for j in range(size):
            row[j] = matrix[k, j] / pivot
        for i in range(size):
            weight = matrix[i, k]
            if i != k and weight != 0:
                matrix[i, k] = 0.0
                for j in range(size):
                    matrix[i, j] -= weight * row[j]
        for j in range(size):
            matrix[k, j] = row[j]
    return log_det


@compiled
def _misfit(sigma: Floats, count: float, products: Floats, misfit: Floats) -> float:
    """Add one pattern's part of twice the derivative by Sigma, and return its loss."""
    size, precision = len(sigma), np.zeros(sigma.shape)
    for i in range(size):
        for j in range(size):
            precision[i, j] = sigma[i, j] if products[i, i] >= 0 and products[j, j] >= 0 else i == j
    loss = _invert(precision)
    for i in range(size):
        if products[i, i] < 0:
            precision[i, i] = 0.0
    weighted = _product(precision, products)
    fitted = _product(weighted, precision)
    for i in range(size):
        loss += weighted[i, i]
        for j in range(size):
            misfit[i, j] += count * (precision[i, j] - fitted[i, j])
    return float(count * loss / 2)


@compiled
def _group_loss(
    theta: Floats,
    gradient: Floats,
    fixed: Floats,
    centre: Floats,
    cells: Floats,
    counts: Floats,
    products: Floats,
    has_means: bool,
) -> float:
    """One group's loss. A cell is (matrix, head, tail, entry, guard's c, sample variance)."""
    size, visible = fixed.shape[1], len(centre)
    total, omega, check = np.zeros((size, size)), np.zeros((size, size)), np.zeros((size, size))
    for i in range(size):
        for j in range(size):
            total[i, j], omega[i, j] = (i == j) - fixed[0, i, j], fixed[1, i, j]
    for c in range(len(cells)):
        i, j, value = int(cells[c, 1]), int(cells[c, 2]), theta[int(cells[c, 3])]
        if cells[c, 0] == 0:
            total[i, j] = -value
        else:
            omega[i, j] = omega[j, i] = value
    for i in range(size):
        for j in range(size):
            check[i, j] = 1.0 if i == j and omega[i, i] == 0 else omega[i, j]
    if math.isnan(_invert(check)):
        return math.nan
    _invert(total)
    reach, misfit, loss = np.zeros((visible, size)), np.zeros((visible, visible)), 0.0
    for i in range(visible):
        for j in range(size):
            reach[i, j] = total[i, j]
        reach[i, visible - 1] -= centre[i]
    back = _transposed(reach)
    sigma = _product(reach, _product(omega, back))
    for k in range(len(counts)):
        loss += _misfit(sigma, counts[k], products[k], misfit)
    for c in range(len(cells)):
        if cells[c, 4] > 0:
            i, entry, variance = int(cells[c, 1]), int(cells[c, 3]), cells[c, 5]
            weight = cells[c, 4] / theta[entry]
            if variance == 0:  # Akaike's penalty, which takes the implied variance.
                offset = sigma[i, visible - 1] if has_means else 0.0
                variance = sigma[i, i] - offset**2
                misfit[i, i] += 2 * weight
                misfit[i, visible - 1] -= 2 * weight * offset
                misfit[visible - 1, i] -= 2 * weight * offset
            loss += weight * variance
            gradient[entry] += weight * variance / theta[entry]
    by_omega = _product(back, _transposed(_product(back, misfit)))
    by_path = _product(total, _product(omega, by_omega))
    for c in range(len(cells)):
        i, j = int(cells[c, 1]), int(cells[c, 2])
        slope = by_path[j, i] if cells[c, 0] == 0 else by_omega[i, j] * (0.5 if i == j else 1.0)
        gradient[int(cells[c, 3])] -= slope
    return loss


@compiled
def _coordinates(v: Floats, structure: Ints, constants: Floats, parts: Floats) -> float:
    """The log prior. The parts are x, dx/dv, dx/d(log scale) and d(log prior)/dv; see `Kind`."""
    logp = 0.0
    for n in range(len(v)):
        kind, a, b, z = structure[n, 0], constants[n, 0], constants[n, 1], v[n]
        x, slope, by_scale = z, 1.0, 0.0
        if kind == 0:
            own, pull = -b * (z - a) ** 2 / 2, -b * (z - a)
        elif kind == 1:
            sd = math.exp(z)
            x, slope, own, pull = sd * sd, 2 * sd * sd, a * z - b * sd, a - b * sd
        elif kind == 2:
            x = math.tanh(z / 2)
            own = a * math.log1p(x) + b * math.log1p(-x)
            slope, pull = (1 - x * x) / 2, (a * (1 - x) - b * (1 + x)) / 2
        elif kind <= 5:
            scale, local = structure[n, 1], structure[n, 2]
            s = math.exp((v[scale] if scale >= 0 else 0.0) + (v[local] if local >= 0 else 0.0))
            damping = 1 / (1 + (s / b) ** 2) if kind == 5 else 1.0
            slope = a * s * math.sqrt(damping)
            x, by_scale = slope * z, slope * z * damping
            own, pull = (-abs(z), -math.copysign(1.0, z)) if kind == 4 else (-z * z / 2, -z)
        else:
            square = (math.exp(z) / a) ** 2
            own = z - (square / 2 if kind == 6 else math.log1p(square))
            pull = 1 - (square if kind == 6 else 2 * square / (1 + square))
        logp += own
        parts[0, n], parts[1, n], parts[2, n], parts[3, n] = x, slope, by_scale, pull
    return logp


@compiled
def _fill_variances(theta: Floats, block: Ints, priors: Floats, weights: Floats) -> float:
    """Turn a block's pivots into variances, and return their log prior; see `pivots`.

    Row j of `weights` becomes the combination of the variables that is the residual of the j-th.
    """
    logp, pivots = 0.0, np.zeros(len(block))
    for j in range(len(block)):
        entry = block[j, j]
        pivots[j], weights[j, j] = theta[entry], 1.0
        for k in range(j):
            shared = 0.0
            for m in range(k + 1):
                shared += weights[k, m] * theta[block[j, m]]
            theta[entry] += shared * shared / pivots[k]
            for m in range(k + 1):
                weights[j, m] -= shared / pivots[k] * weights[k, m]
        sd = math.sqrt(theta[entry])
        logp += (priors[entry, 0] - 2) * math.log(sd) - priors[entry, 1] * sd
    return logp


@compiled
def _by_pivots(
    theta: Floats, block: Ints, priors: Floats, weights: Floats, gradient: Floats
) -> None:
    """Carry the gradient back through `_fill_variances`. A pivot is w' Omega w."""
    for j in range(len(block) - 1, -1, -1):
        entry = block[j, j]
        sd = math.sqrt(theta[entry])
        gradient[entry] += (priors[entry, 0] - 2 - priors[entry, 1] * sd) / (2 * sd * sd)
        slope = gradient[entry]
        for k in range(j + 1):
            if k < j:
                gradient[block[k, k]] -= slope * weights[j, k] ** 2
            for m in range(k):
                gradient[block[k, m]] -= 2 * slope * weights[j, k] * weights[j, m]


@compiled
def log_posterior(
    u: Floats,
    frame: Floats,
    structure: Ints,
    constants: Floats,
    priors: Floats,
    blocks: Ints,
    links: Floats,
    covariances: Floats,
    rows: Floats,
    fixed: Floats,
    centres: Floats,
    cells: Floats,
    counts: Floats,
    products: Floats,
    bounds: Ints,
    size: int,
    has_means: bool,
    flat: bool,
) -> tuple[float, Floats]:
    """The log density at v = frame[-1] + u @ frame[:-1], less a constant, and its gradient."""
    count = len(u)
    v, parts, result = np.zeros(count), np.zeros((4, count)), np.zeros(count)
    for i in range(count + 1):
        weight = u[i] if i < count else 1.0
        for j in range(count):
            v[j] += weight * frame[i, j]
    logp = _coordinates(v, structure, constants, parts)
    # theta has an appended 0, for rows of one parameter, and a 1, for variances that are fixed.
    theta, gradient, sds = np.zeros(size + 2), np.zeros(size + 2), np.zeros(len(covariances))
    theta[-1] = 1.0
    for k in range(len(links)):
        theta[int(links[k, 0])] += links[k, 2] * parts[0, int(links[k, 1])]
    weights = np.zeros(blocks.shape)
    for k in range(len(blocks)):
        logp += _fill_variances(theta, blocks[k], priors, weights[k])
    for k in range(len(covariances)):
        variances = theta[int(covariances[k, 1])] * theta[int(covariances[k, 2])]
        sds[k] = covariances[k, 3] * math.sqrt(variances)
        theta[int(covariances[k, 0])] *= sds[k]
        logp += flat * math.log(sds[k])
    for k in range(len(rows)):
        left, right = int(rows[k, 0]), int(rows[k, 1])
        force = rows[k, 2] * (theta[left] - theta[right])
        logp -= force * (theta[left] - theta[right]) / 2
        gradient[left] -= force
        gradient[right] += force
    for g in range(len(fixed)):
        own, first, last = cells[bounds[g, 0] : bounds[g + 1, 0]], bounds[g, 1], bounds[g + 1, 1]
        logp -= _group_loss(
            theta,
            gradient,
            fixed[g],
            centres[g],
            own,
            counts[first:last],
            products[first:last],
            has_means,
        )
    if not math.isfinite(logp):
        return -math.inf, result
    for k in range(len(covariances)):
        entry = int(covariances[k, 0])
        for end in range(1, 3):
            variance = int(covariances[k, end])
            gradient[variance] += (gradient[entry] * theta[entry] + flat) / (2 * theta[variance])
        gradient[entry] *= sds[k]
    for k in range(len(blocks)):
        _by_pivots(theta, blocks[k], priors, weights[k], gradient)
    for k in range(len(links)):
        n, slope = int(links[k, 1]), links[k, 2] * gradient[int(links[k, 0])]
        parts[3, n] += slope * parts[1, n]
        for end in range(1, 3):
            if structure[n, end] >= 0:
                parts[3, structure[n, end]] += slope * parts[2, n]
    for i in range(count):
        total = 0.0
        for j in range(count):
            total += frame[i, j] * parts[3, j]
        result[i] = total
    return logp, result
