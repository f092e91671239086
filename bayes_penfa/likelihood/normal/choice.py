"""The loss that suits a sample of continuous variables."""

from collections.abc import Sequence

from bayes_penfa.likelihood.normal.auxiliary import AuxiliaryLikelihood
from bayes_penfa.likelihood.normal.imputed import ImputedLikelihood
from bayes_penfa.likelihood.normal.maximum_likelihood import NormalLikelihood
from bayes_penfa.likelihood.structure import Structure
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import ParameterTable


def normal_likelihood(
    table: ParameterTable, sample: Sample, structures: Sequence[Structure]
) -> NormalLikelihood:
    """Auxiliary columns tell nothing where the model's own variables are complete."""
    if sample.imputations:
        return ImputedLikelihood(table, sample, structures)
    if sample.auxiliary and not sample.complete:
        return AuxiliaryLikelihood(table, sample, structures)
    return NormalLikelihood(table, sample, structures)
