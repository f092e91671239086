"""Former home of the losses' protocols."""

from bayes_penfa.likelihood.blocks import Blocks  # ALIAS
from bayes_penfa.likelihood.losses import Loss, point_or_fail  # ALIAS

__all__ = ["Blocks", "Loss", "point_or_fail"]
