"""Draws of theta, however they were made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.settings import SELECTED_ABOVE


class Mixing(NamedTuple):
    """The mixture prior, and the classes that were drawn under it."""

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


@dataclass(frozen=True)
class Drawn:
    """theta by chain and draw."""

    problem: Problem
    theta: Floats
    method: str
    """`averaged`, `laplace`, `psis` or `nuts`."""
    quality: Quality
    warnings: tuple[str, ...] = ()
    mixing: Mixing | None = None
    priors: Mapping[str, str] = field(default_factory=dict)
    """In words, the priors of NUTS other than `mixing`, under keys like its own."""

    @cached_property
    def flat(self) -> Floats:
        """The draws of all chains, one to a row."""
        return self.theta.reshape(-1, self.theta.shape[-1])

    def thinned(self, most: int) -> Floats:
        """No more than so many of them, evenly spaced."""
        return self.flat[:: -(-len(self.flat) // most)]

    @property
    def usual_threshold(self) -> float:
        """Of selection. Without a zero class, it asks that the 95% interval leave out zero."""
        return 0.975 if self.mixing is None else SELECTED_ABOVE
