"""Whether an item's or a factor's mean bends along a moderator, where the model has a line."""

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.likelihood.moderated.loss import ModeratedLoss, Terms, with_ones

_CLEAR = 4.0
"""In standard errors of the score test."""
_NOTABLE = 0.1
"""The root mean square of the bend, in standard deviations of the item or the factor."""
_IN_THE_MODEL = 1e-6


def bend_warnings(loss: ModeratedLoss[Terms], theta: Floats) -> list[str]:
    """For each numeric moderator, the clearest bend, by a score test of its square."""
    sample = loss.sample
    rows = sample.require_rows("A moderator")
    moderators = sample.moderators
    assert moderators is not None
    assert rows.moderators is not None
    parameters = loss.parameters
    table = parameters.table
    means = parameters.kinds.means
    scores = np.empty((sample.n, len(means)))
    for block, terms in loss.point(theta).by_block():
        scores[block.positions] = terms.scores[0][means].T
    names = np.array([*table.observed, *table.factors])[parameters.left[means]]
    variances = np.append(loss.models(theta).cov[0].diagonal(), np.ones(len(table.factors)))
    sds = np.sqrt(variances[parameters.left[means]])
    design = with_ones(moderators.coded(rows.moderators[rows.used]))
    weights = sample.row_design.weights[0]
    found = []
    for column, values in zip(moderators.columns, design.T[1:], strict=True):
        if len(column.parts) > 1 or column.parts[0].level is not None:
            continue
        roots = np.sqrt(weights)
        square = values**2 - design @ np.linalg.lstsq(design * roots[:, None], values**2 * roots)[0]
        if square.std() < _IN_THE_MODEL:
            continue
        by_row = scores * square[:, None] / square.std()
        totals = np.abs(weights @ by_row)
        every = [(0, slice(None), np.arange(len(means)), by_row)]
        tests = totals / np.sqrt(sample.row_design.variances(every, len(means)))
        sizes = totals / (weights @ scores**2) / sds
        tests[sizes < _NOTABLE] = 0
        if tests.max() > _CLEAR:
            found.append(
                f"{names[tests.argmax()]} does not follow a straight line along {column.name}. "
                "That can pass for bias, and distort the effects on the factors. Add "
                f"{column.name}^2 to the moderators."
            )
    return found
