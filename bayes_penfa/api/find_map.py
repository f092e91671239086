"""The mode of any PyMC model."""

from collections.abc import Mapping
from typing import Any

from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.errors import check_count


@usual_float_errors
def find_map(
    model: Any, *, start: Mapping[str, Any] | None = None, max_iter: int = 1000
) -> dict[str, Any]:
    """The mode of any continuous PyMC model, by the trust region on PyTensor's derivatives.

    Parameters
    ----------
    model : pymc.Model
    start : dict, optional
        Values of free variables, in place of the model's initial point.
    max_iter : int

    Returns
    -------
    dict
        Each free and deterministic variable's value, as from ``pymc.find_MAP``. A search that does
        not converge raises a `PenfaWarning`.
    """
    from bayes_penfa.posterior.priors.engine import find_mode

    check_count("max_iter", max_iter)
    return find_mode(model, start, max_iter)
