"""Whether the shape of the covariates biases their paths to ordinal items.

Polyserial correlations take a covariate to be normal. An ordered probit regression does not, so
the two are compared on the same rows.
"""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import ndtr

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import listing
from bayes_penfa.messages import SAMPLE
from bayes_penfa.samples.ordinal.margins import FAR, Thresholds, density
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.ordinal.serial import Polyserials

_MOST_ROWS = 20_000
_LEAST_ROWS_EACH = 20
"""For each parameter of the regression."""
_SKEWED = 0.5
_KURTOTIC = 1.0
_LEAST_BIAS = 0.04
"""Of a slope, in residual standard deviations for one of the covariate."""
_LEAST_SHARE = 0.08
"""Of the slope itself."""
_MOST_STEPS = 40
_TOLERANCE = 1e-4


def shape_warnings(sample: OrdinalSample, covariates: Sequence[str]) -> list[str]:
    """Name the covariates that are so far from normal that their slopes come out wrong."""
    names = [name for name in covariates if name not in sample.categories]
    columns = [sample.variables.index(name) for name in names]
    odd: dict[str, None] = {}
    biases: dict[str, float] = {}
    for group in sample.groups if names else ():
        step = len(group.summary.rows) // _MOST_ROWS + 1
        rows = group.summary.rows[::step]
        complete = ~np.isnan(rows[:, columns]).any(axis=1)
        for item in sample.categories:
            column = rows[:, sample.variables.index(item)]
            used = complete & ~np.isnan(column)
            answers, codes = np.unique(column[used], return_inverse=True)
            x = rows[:, columns][used]
            if len(answers) < 2 or len(x) < _LEAST_ROWS_EACH * (len(answers) + len(names)):
                continue
            weights = group.summary.weights[::step][used]
            if not np.ptp(x, axis=0).all():
                continue
            z = x - np.average(x, axis=0, weights=weights)
            z /= np.sqrt(np.average(z**2, axis=0, weights=weights))
            skew, kurtosis = (np.average(z**k, axis=0, weights=weights) for k in (3, 4))
            is_odd = (np.abs(skew) > _SKEWED) | (np.abs(kurtosis - 3) > _KURTOTIC)
            if is_odd.any() and (bias := _bias(codes, z, weights / weights.mean())):
                odd |= dict.fromkeys(compress(names, is_odd))
                biases[item] = max(bias, biases.get(item, 0.0))
    if not biases:
        return []
    return [
        f"The distribution of {listing(odd)} is far from normal, which biases the paths to the "
        f"ordinal items {listing(biases, 6)}: their slopes differ by up to "
        f"{max(biases.values()):.0%} from those of a probit regression. This fit takes covariates "
        "to be normal, whereas lavaan conditions on them. Transform a skewed covariate, make a "
        "two-valued one the group, or use " + SAMPLE + ", whose likelihood conditions on them."
    ]


def _bias(codes: Ints, z: Floats, weights: Floats) -> float:
    """The largest share by which a slope is off, among those that are clearly so; else 0."""
    count = z.shape[1]
    sizes = np.array([codes.max() + 1])
    placed = np.ones(sizes[0] - 1, dtype=bool)
    thresholds = Thresholds.of_rows(codes[:, None].astype(float), sizes, weights, placed)
    pairs = np.zeros(count, dtype=int), np.arange(count)
    correlations = Polyserials(thresholds, *pairs, (codes[None], z.T), weights).values
    try:
        standardized = np.linalg.solve((z.T * weights) @ z / len(z), correlations)
        residual_sd = np.sqrt(max(1 - float(standardized @ correlations), 0.01))
        as_normal = standardized / residual_sd
        found = probit_slopes(codes, z, weights, np.append(np.zeros(count), thresholds.values))
    except np.linalg.LinAlgError:
        return 0.0
    if found is None:
        return 0.0
    slopes, errors = found
    gaps = np.abs(as_normal - slopes)
    shares = gaps / np.maximum(np.abs(slopes), np.abs(as_normal)).clip(_LEAST_BIAS)
    is_clear = (gaps > np.maximum(errors, _LEAST_BIAS)) & (shares > _LEAST_SHARE)
    return float(shares[is_clear].max(initial=0.0))


def probit_slopes(
    codes: Ints, z: Floats, weights: Floats, start: Floats
) -> tuple[Floats, Floats] | None:
    """The slopes of an ordered probit and their errors, by Newton's method; None if it diverges.

    `start` holds the slopes and then the thresholds.
    """
    count = z.shape[1]
    cuts = np.arange(len(start) - count)
    # An answer's lower and upper edge are linear in the parameters.
    designs = [np.hstack([-z, (codes + side)[:, None] == cuts + 1]) for side in (0, 1)]
    is_open = [codes == 0, codes == len(cuts)]
    theta = start.copy()
    for _ in range(_MOST_STEPS):
        low = np.where(is_open[0], -4 * FAR, designs[0] @ theta)
        high = np.where(is_open[1], 4 * FAR, designs[1] @ theta)
        shares = np.where(low > 0, ndtr(-low) - ndtr(-high), ndtr(high) - ndtr(low))
        if (shares <= 0).any():
            return None
        at_low = density(low) / shares
        at_high = density(high) / shares
        scores = at_high[:, None] * designs[1] - at_low[:, None] * designs[0]
        information = (scores.T * weights) @ scores
        information += (designs[1].T * (weights * high * at_high)) @ designs[1]
        information -= (designs[0].T * (weights * low * at_low)) @ designs[0]
        step = np.linalg.solve(information, weights @ scores)
        theta += step / max(np.abs(step).max(), 1.0)
        if np.abs(step).max() < _TOLERANCE:
            return theta[:count], np.sqrt(np.linalg.inv(information).diagonal()[:count])
    return None
