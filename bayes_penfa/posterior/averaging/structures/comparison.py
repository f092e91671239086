"""What every comparison of levels has in common: its prior, its start, and its draws."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bayes_penfa._helpers.arrays import Bools, Floats, Ints, correlation
from bayes_penfa.posterior.averaging.coordinates.gauge import Position
from bayes_penfa.posterior.averaging.misfit.shared_pairs import shared_probabilities
from bayes_penfa.posterior.averaging.prior import deviation_counts, rare_counts
from bayes_penfa.posterior.averaging.structures.alignment import (
    Expanded,
    aligned,
    descend,
    pooled_correlations,
)
from bayes_penfa.posterior.averaging.structures.compared_model import RIGID_PRECISION, ComparedModel
from bayes_penfa.posterior.averaging.structures.protocol import Batch
from bayes_penfa.posterior.draws import GroupDraws
from bayes_penfa.posterior.settings import DEVIATION_SCALES, SHARED_ABOVE, Settings
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.pairs import omitted_pairs
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.spec.template import MEASUREMENT, Template

_SUBSTANTIAL_FROM = 0.15
_COPIES = 6
"""Of each parameter's draws, that are held at once."""


class Comparison[ModelType: ComparedModel](ABC):
    """The part of a `protocol.Structure` that does not depend on the axis.

    Under misfit, the large pairs that the levels share are free in each, as if the syntax had them.
    The `stated` model gives the factors' signs.
    """

    def __init__(
        self,
        make: Callable[[Template, Sample, Ints | None], ModelType],
        template: Template,
        sample: Sample,
        stated: ParameterTable,
        settings: Settings,
    ) -> None:
        self.template = template
        self.sample = sample
        self.stated_model = model = make(template, sample, None)
        pairs = omitted_pairs(template.table)
        self.pair_probability: Floats = np.zeros(0)
        if settings.misfit and len(pairs) and _is_testable(template):
            correlations = pooled_correlations(model, partial(self.uncalibrated, model))
            found = shared_probabilities(template.table, correlations, model.n_rows, pairs)
            self.pair_probability = found
            model = make(template.with_pairs(pairs[found > SHARED_ABOVE]), sample, pairs)
        self.model = model
        self._marker_signs = model.template.marker_signs(stated)
        self.values_per_draw = _COPIES * len(model.counts) * len(template.common)
        self.least_scales = np.array([settings.scales or DEVIATION_SCALES] * len(MEASUREMENT))
        n_classes = self.least_scales.shape[1]
        cells = int(model.deviates[:, template.blocks[template.common] == "intercepts"].sum())
        self.share_counts = np.array([deviation_counts(cells, n_classes), rare_counts(n_classes)])
        """The priors of the shares: a row for the intercepts, and one for rare deviations."""

    @abstractmethod
    def uncalibrated(self, model: ModelType, position: Position) -> Expanded:
        """The loss as it stands at this position, which is enough to find a start."""

    def aligned(self) -> tuple[Position, Bools]:
        """The first position, and which of the model's candidates look substantial there."""
        expand = partial(self.uncalibrated, self.model)
        position, deviations = aligned(self.model, expand, self._marker_signs)
        return position, np.abs(deviations) > _SUBSTANTIAL_FROM

    def values(self, drawn: Position, classes: Ints) -> dict[str, NDArray[Any]]:
        """Those of a `Batch`, from a stack of positions and each level's classes."""
        template = self.model.template
        # Each draw gets the origins and scales of its own averages.
        theta, common, across = self.model.gauge.normalized(drawn)
        deviations = theta[..., template.common] - common[:, None, template.common]
        values = {
            "common": common[:, template.common],
            "deviations": deviations.astype(np.float32),
            "own": theta[..., template.own],
            "classes": classes,
        }
        return values | {"across": across} if across.size else values

    def watched(self, batch: Batch) -> Floats:
        """The deviations are judged apart, by whether the chains flag the same cells."""
        template = self.model.template
        of_factors = np.isin(template.blocks[template.own], ("factor_means", "factor_variances"))
        factors = batch.values["own"][..., of_factors].reshape(*batch.admissible.shape, -1)
        return np.dstack([factors, batch.values["common"][..., ~self.model.is_threshold]])

    def by_level(self, batch: Batch, position: Position, scales: Floats) -> GroupDraws:
        """What each level adds to the common values, without the large pairs."""
        model = self.model
        covariances = model.template.table.layouts[0].factor_covariances(position.theta)
        rigid = np.full(len(model.blocks), RIGID_PRECISION)
        invariant = descend(partial(self.uncalibrated, model), position, rigid)
        return GroupDraws(
            template=self.template,
            deviations=batch.values["deviations"],
            classes=batch.values["classes"],
            own=batch.values["own"][..., : len(self.template.own)],
            allowed=model.deviates,
            scales=scales,
            item_sds=model.pooled_sds(position.theta),
            correlations=np.array([correlation(own) for own in covariances]),
            rigid_means=invariant.theta[:, model.gauge.means],
        )

    def large_covariances(self, batch: Batch) -> Floats:
        """By chain, draw, level and freed pair."""
        return batch.values["own"][..., len(self.template.own) :]


def _is_testable(template: Template) -> bool:
    """Whether one level has more covariances than parameters that are surely there."""
    p = len(template.table.observed)
    counted = template.entries("loadings", "factor_covariances", "residual_covariances")
    return bool(p * (p - 1) // 2 > np.sum(~template.table.marked[counted]))
