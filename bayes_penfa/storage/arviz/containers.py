"""Put draws, and the labelled quantities that follow from them, in ArviZ's container."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa._version import __version__
from bayes_penfa.errors import PenfaError
from bayes_penfa.exploratory.solution import Factors
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.reliability import reliabilities
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.spec.layout import variable_names
from bayes_penfa.spec.loadings import indicators, loading_matrix
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.storage import archive
from bayes_penfa.storage.model_records import problem_record, read_problem

Variables = dict[str, tuple[tuple[str, ...], Any]]
"""Each variable's own dimensions, and its values by chain and draw."""
_LIBRARY = {"inference_library": "bayes_penfa", "inference_library_version": __version__}


def dataset(variables: Variables, coords: Mapping[str, Any]) -> Any:
    """A dataset of variables by chain and draw, with the coordinates that they use."""
    chains, draws = next(iter(variables.values()))[1].shape[:2]
    used = {dim for dims, _ in variables.values() for dim in dims}
    return xr.Dataset(
        {name: (("chain", "draw", *dims), values) for name, (dims, values) in variables.items()},
        {"chain": np.arange(chains), "draw": np.arange(draws)}
        | {d: coords[d] for d in coords if d in used},
        _LIBRARY,
    )


def _cells(table: ParameterTable, values: Floats, block: str) -> tuple[list[str], Floats]:
    """The names and values of a block's rows, with an axis for the groups."""
    per_group = table.rows_per_group
    rows = np.flatnonzero(np.equal(table.blocks[:per_group], block))
    by_group = values.reshape(*values.shape[:-1], len(table.groups), per_group)
    return [table.rows[k].name for k in rows], by_group[..., rows]


def quantities(problem: Problem, theta: Floats) -> tuple[Variables, dict[str, Any]]:
    """theta and all that is reported beside it, and their coordinates."""
    table, groups = problem.table, range(len(problem.table.groups))
    values, derived = table.values(theta), derive(problem, theta)
    names, factors = variable_names(table), list(table.factors)
    coords: dict[str, Any] = {
        "parameter": table.names,
        "group": list(table.groups),
        "item": list(table.observed),
    }
    coords |= {"indicator": indicators(table), "factor": factors, "other_factor": factors}
    found: Variables = {}
    if factors:
        for name, by_row in (("loadings", values), ("standardized_loadings", derived.standardized)):
            matrices = [loading_matrix(table, by_row, group) for group in groups]
            found[name] = (("indicator", "factor"), np.stack(matrices, axis=2))
        cov = np.stack([layout.factor_covariances(theta) for layout in problem.layouts], axis=2)
        with np.errstate(invalid="ignore"):
            sd = np.sqrt(cov.diagonal(axis1=-2, axis2=-1))
        found["factor_covariances"] = (("factor", "other_factor"), cov)
        found["factor_correlations"] = (
            ("factor", "other_factor"),
            cov / sd[..., None] / sd[..., None, :],
        )
        measured = [names.index(name) for name in coords["indicator"]]
        found["communalities"] = (("indicator",), derived.r_squared[..., measured])
        found["omega"] = (("factor",), reliabilities(problem, theta)["omega"])
    for block, dim in (
        ("uniquenesses", "item"),
        ("intercepts", "item"),
        ("factor_means", "factor"),
    ):
        if block in table.blocks:
            found[block] = ((dim,), _cells(table, values, block)[1])
    for block, dim in (("paths", "path"), ("residual_covariances", "pair")):
        if block in table.blocks:
            coords[dim], raw = _cells(table, values, block)
            found[block] = ((dim,), raw)
            found[f"standardized_{block}"] = ((dim,), _cells(table, derived.standardized, block)[1])
    for block, dim in (("thresholds", "threshold"), ("scales", "scale")):
        if block in table.blocks:
            coords[dim], raw = _cells(table, values, block)
            found[block] = ((dim,), raw)
    variables: Variables = {"theta": (("parameter",), theta)}
    for name, (dims, array) in found.items():
        variables[name] = (("group", *dims), array) if len(groups) > 1 else (dims, array[:, :, 0])
    if defined := table.defined(theta):
        coords["definition"] = list(defined)
        variables["defined"] = (("definition",), np.stack(list(defined.values()), axis=-1))
    return variables, coords


def assemble(problem: Problem, groups: Mapping[str, Any], attrs: Mapping[str, Any]) -> Any:
    """The container, with the model and its data inside, so that it can be checked and compared."""
    content = archive.pack("model", problem_record(problem), compress=False)
    saved = xr.Dataset({"saved_model": ("byte", np.frombuffer(content, dtype=np.uint8))})
    groups["posterior"].attrs.update(attrs)
    return compat.container({**groups, "constant_data": saved}, _LIBRARY | dict(attrs))


def take_apart(draws: Any) -> tuple[Problem, Floats]:
    """The problem in a container of ours, and theta by chain and draw."""
    saved, posterior = compat.group(draws, "constant_data"), compat.group(draws, "posterior")
    if saved is None or posterior is None or "saved_model" not in saved:
        raise PenfaError(
            f"Expected a Fit, or the result of fit.posterior() or model.sample(); got a "
            f"{type(draws).__name__} that holds no model."
        )
    with archive.reporting_damage("The model inside these draws"):
        problem = read_problem(
            archive.unpack(saved["saved_model"].to_numpy().astype(np.uint8).tobytes())
        )
    return problem, posterior["theta"].transpose("chain", "draw", "parameter").to_numpy()


def exploratory_container(drawn: Factors, table: ParameterTable, chains: int) -> Any:
    """The container of an exploratory solution's rotated draws."""
    loadings, correlations, psi, sd = (part.reshape(chains, -1, *part.shape[1:]) for part in drawn)
    variables: Variables = {
        "loadings": (("indicator", "factor"), loadings * sd[..., None]),
        "standardized_loadings": (("indicator", "factor"), loadings),
        "factor_correlations": (("factor", "other_factor"), correlations),
        "uniquenesses": (("item",), psi * sd**2),
        "communalities": (("indicator",), 1 - psi),
    }
    items, factors = list(table.observed), list(table.factors)
    coords = {"indicator": items, "item": items, "factor": factors, "other_factor": factors}
    admissible = (psi > 0).all(axis=-1)
    groups = {
        "posterior": dataset(variables, coords),
        "sample_stats": dataset({"admissible": ((), admissible)}, {}),
    }
    return compat.container(
        groups, _LIBRARY | {"method": "laplace", "inadmissible_share": 1 - admissible.mean()}
    )
