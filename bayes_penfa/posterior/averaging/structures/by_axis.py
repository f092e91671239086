"""The structure that each axis of comparison takes."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.estimation.odd_codings import check_codings
from bayes_penfa.posterior.averaging.engine import average
from bayes_penfa.posterior.averaging.structures.groups import GroupStructure
from bayes_penfa.posterior.averaging.structures.protocol import Structure
from bayes_penfa.posterior.averaging.structures.waves import WaveStructure
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import Settings
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import Template

_STRUCTURES: dict[str, Callable[[Template, Sample, ParameterTable, Settings], Structure[Any]]] = {
    "groups": GroupStructure,
    "waves": WaveStructure,
}


def compare(
    template: Template, sample: Sample, stated: ParameterTable, settings: Settings
) -> Draws:
    """The posterior of the levels' deviations. The `stated` model gives the factors' signs."""
    odd = check_codings(axis_of(sample), template.table.observed)
    with blas_threads():
        structure = _STRUCTURES[axis_of(sample).kind](template, sample, stated, settings)
    draws = average(structure, settings)
    return replace(draws, warnings=(*odd, *draws.warnings))
