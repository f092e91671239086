"""Standardize a sample without erasing the differences in means that its model describes."""

from dataclasses import replace

import numpy as np

from bayes_penfa.samples.panel.waves import Waves
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.shifts import SharedScale, shared_scales
from bayes_penfa.spec.table import ParameterTable


def standardized(sample: Sample, table: ParameterTable) -> Sample:
    """Each variable on its own, but those whose means are compared by one centre and scale."""
    plain = sample.standardized()
    shared = shared_scales(table) if sample.waves is None else _over_time(sample, sample.waves)
    if not shared or plain.scaling is None:
        return plain
    centre, scale = map(np.copy, plain.scaling)
    for variables, centred in shared:
        own = list(variables)
        centre[own], scale[own] = centred * centre[own].mean(), np.sqrt(np.mean(scale[own] ** 2))
    if sample.rows is None:
        groups = tuple(group.rescaled(centre, scale) for group in sample.groups)
        return replace(sample, groups=groups, scaling=(centre, scale))
    rows = sample.rows.rescaled(centre, scale)
    return replace(sample, rows=rows, scaling=(centre, scale)).summarized()


def _over_time(sample: Sample, waves: Waves) -> list[SharedScale]:
    """Each item keeps one origin and one unit in all waves."""
    return [
        SharedScale(tuple(map(sample.variables.index, waves.copies_of(item))), centred=True)
        for item in waves.items
    ]
