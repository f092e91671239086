"""The transform under which PyMC's samplers can pass between a mixture's classes."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.logprob.transforms import Transform


class Stretch(Transform):  # type: ignore[misc]
    """The coordinates in which samplers see a mixture's values; see `mixture`."""

    name = "stretched"
    ndim_supp = 0

    def __init__(self, narrow: float, wide: float) -> None:
        self.narrow = np.float64(narrow)
        self.wide = np.float64(wide)

    def forward(self, value: Any, *inputs: Any) -> Any:
        return pt.arcsinh(self.wide / self.narrow * pt.sinh(value / self.wide))

    def backward(self, value: Any, *inputs: Any) -> Any:
        return self.wide * pt.arcsinh(self.narrow / self.wide * pt.sinh(value))

    def log_jac_det(self, value: Any, *inputs: Any) -> Any:
        return pt.log(self.narrow * pt.cosh(value) / pt.cosh(self.backward(value) / self.wide))
