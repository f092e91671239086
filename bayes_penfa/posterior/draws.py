"""The one type of draws, however they were made."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import INVARIANCE
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.settings import SELECTED_ABOVE, SIGN_IS_SURE_ABOVE
from bayes_penfa.posterior.stated import Stated
from bayes_penfa.spec.template import Template


class Classes(NamedTuple):
    """The mixture prior of theta's entries, and the classes that were drawn under it."""

    scales: Mapping[str, tuple[float, ...]]
    """The classes' standard deviations, under keys like `shrink:loadings`."""
    shrunk: Bools
    """The entries of theta that have a zero class."""
    nonzero: Bools
    """By chain, draw and entry: whether it is outside that class."""
    compared: Bools
    """The entries of theta that may differ between the groups."""
    deviant: Bools
    """By chain, draw and entry: whether its deviation is in the largest class."""


class Coverage(NamedTuple):
    """What a shrinkage prior without classes covers."""

    shrunk: Sequence[int] = ()
    """The entries of theta that it draws to zero."""
    compared: Sequence[Sequence[int]] = ()
    """The sets of entries, each one parameter in all groups, that it draws together."""


@dataclass(frozen=True)
class GroupDraws:
    """What each level of the axis, here called a group, adds to the common values.

    Of two levels, the second has all deviations. Over the groups, the factors' means and log sds
    average 0 in every draw.
    """

    template: Template
    deviations: Floats
    """By chain, draw, group and common value."""
    classes: Ints
    """Of those deviations."""
    own: Floats
    """By chain, draw, group, and entry of `template.own`."""
    allowed: Bools
    """Groups by common values: which deviations exist."""
    scales: Floats
    """The classes' standard deviations, for loadings and for the rest."""
    item_sds: Floats
    """Within groups, pooled. They are the units of those scales."""
    correlations: Floats
    """Of the factors in each group, at the posterior mean."""
    rigid_means: Floats
    """Groups by factors: the means if nothing deviates."""
    across: Floats | None = None
    """By chain and draw, the parameters that belong to no one level."""
    places: Ints | None = None
    """For each entry of theta, its place among all levels' entries and then those `across`."""

    def theta(self, common: Floats, deviations: Floats, own: Floats, across: Floats) -> Floats:
        """The problem's theta, from its parts. Leading axes are kept."""
        template = self.template
        theta = np.empty((*own.shape[:-1], template.table.size))
        theta[..., template.own] = own
        theta[..., template.common] = common[..., None, :] + deviations
        theta = theta.reshape(*common.shape[:-1], -1)
        if self.places is None:
            return theta
        return np.concatenate([theta, across], axis=-1)[..., self.places]

    @property
    def parts(self) -> tuple[Floats, Floats, Floats]:
        """By chain and draw, what `theta` takes besides the common values."""
        none = np.zeros((*self.own.shape[:2], 0))
        return self.deviations, self.own, none if self.across is None else self.across

    @cached_property
    def substantial(self) -> Bools:
        """By chain, draw, group and common value: whether it is in the largest class."""
        return np.asarray(self.classes == self.scales.shape[1] - 1)


@dataclass(frozen=True)
class Draws:
    """Draws of a problem's parameters, with how they were made and how far they can be trusted."""

    problem: Problem
    common: Floats
    """By chain and draw, the values that all groups share. Without `by_group` that is theta."""
    method: str
    """`averaged`, `invariance`, `laplace`, `psis`, `nuts`, or `pymc` for the user's own run."""
    diagnostics: Diagnostics
    warnings: tuple[str, ...] = ()
    classes: Classes | None = None
    priors: Mapping[str, str] = field(default_factory=dict)
    """In words, the priors other than the mixture: under keys like its own, or their subjects."""
    by_group: GroupDraws | None = None
    rotation: str | None = None
    """The rotation that every draw was given, if any."""
    misfit: Misfit | None = None
    """What the model leaves out, unless it was taken as exactly true."""
    coverage: Coverage = field(default_factory=Coverage)
    stated: Sequence[Stated] = ()
    """The informative priors of averaged draws, with which they can be drawn again."""
    added: Sequence[str] = ()
    """The variables that the user added to the PyMC model."""
    log_prior: Mapping[str, Floats] = field(default_factory=dict)
    """By chain and draw, the parts of the log prior density. Only a fresh run has them."""

    @property
    def shape(self) -> tuple[int, int]:
        """The number of chains, and of draws in each."""
        return self.common.shape[0], self.common.shape[1]

    def __len__(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def mean(self) -> Floats:
        """The posterior mean of theta. It is NaN for what a file of format 2 did not keep."""
        common = self.common.mean(axis=(0, 1))
        if self.by_group is None:
            return np.asarray(common)
        means = (part.mean(axis=(0, 1), dtype=float) for part in self.by_group.parts)
        return self.by_group.theta(common, *means)

    @property
    def is_exact(self) -> bool:
        """Whether they follow the exact likelihood, and no approximation to it."""
        return self.method in ("nuts", "pymc")

    @property
    def is_whole(self) -> bool:
        """Whether every parameter has draws. A comparison of groups in format 2 lacks some."""
        return self.by_group is None or not np.isnan(self.by_group.own[0, 0]).any()

    def thin(self, by_chain: Floats, most: int) -> Floats:
        """No more than so many of an array's draws, evenly spaced over all chains, one to a row."""
        return by_chain.reshape(len(self), *by_chain.shape[2:])[:: -(-len(self) // most)]

    def thinned(self, most: int) -> Floats:
        """Those of theta."""
        if self.by_group is None:
            return self.thin(self.common, most)
        parts = self.common, *self.by_group.parts
        if not self.is_whole:
            raise PenfaError(
                "This comparison was saved by an earlier release, which kept no draws of the "
                "uniquenesses, thresholds and factor covariances, and this needs them. Run "
                + INVARIANCE
                + " again."
            )
        return self.by_group.theta(*(self.thin(part, most) for part in parts))

    def at_most(self, most: int) -> "Draws":
        """Those draws of theta and of any misfit as one chain, without their classes."""
        misfit = self.misfit and replace(
            self.misfit,
            covariances=self.thin(self.misfit.covariances, most)[None],
            tau=self.thin(self.misfit.tau, most)[None],
        )
        common = self.thinned(most)[None]
        return replace(
            self, common=common, classes=None, by_group=None, misfit=misfit, log_prior={}
        )

    @property
    def flat(self) -> Floats:
        """All draws of theta, one to a row."""
        return self.thinned(len(self))

    @property
    def theta(self) -> Floats:
        """By chain, draw and entry."""
        return self.flat.reshape(*self.shape, -1)

    @property
    def shrunk(self) -> Bools:
        """The entries of theta that a prior draws to zero."""
        covered = np.isin(np.arange(self.problem.table.size), self.coverage.shrunk)
        return covered | (self.classes.shrunk if self.classes else self.problem.table.marked)

    @property
    def penalized(self) -> Bools:
        """The entries of theta that a prior draws to zero, or to the other groups' values."""
        if self.classes is None:
            return self.shrunk | np.isfinite(self.deviation_probability)
        return self.shrunk | self.classes.compared

    @cached_property
    def deviation_probability(self) -> Floats:
        """For each entry of theta, that of a substantial deviation. NaN where it has none."""
        if self.by_group is not None:
            groups = self.by_group
            found = np.where(groups.allowed, groups.substantial.mean(axis=(0, 1)), np.nan)
            found = axis_of(self.problem.sample).from_both_sides(found)
            others = (np.full(part.shape[2:], np.nan) for part in groups.parts[1:])
            return groups.theta(np.zeros(found.shape[1]), found, *others)
        if self.classes is not None:
            return np.where(self.classes.compared, self.classes.deviant.mean(axis=(0, 1)), np.nan)
        return np.full(self.problem.table.size, np.nan)

    @property
    def usual_threshold(self) -> float:
        """The probability above which a parameter is selected, unless the user gives another."""
        has_zeros = self.classes is not None or (self.method == "averaged" and not self.rotation)
        return SELECTED_ABOVE if has_zeros else SIGN_IS_SURE_ABOVE
