"""Between plain draws and ArviZ's container of them."""

import json
from dataclasses import asdict, fields
from typing import Any

import numpy as np
import xarray as xr

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.draws import Drawn, Mixing
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.storage.arviz import containers
from bayes_penfa.storage.model_records import Record

_GROUPS = (
    "posterior",
    "sample_stats",
    "log_likelihood",
    "posterior_predictive",
    "prior",
    "prior_predictive",
    "observed_data",
)


def quality_attrs(quality: Quality) -> dict[str, Any]:
    """The diagnostics as attributes that NetCDF can hold."""
    return {name: 1 * value for name, value in asdict(quality).items() if value is not None}


def container_of(drawn: Drawn, extras: Record) -> Any:
    """The container of the draws, with the variables of `extras_of`."""
    with blas_threads():
        variables, coords = containers.quantities(drawn.problem, drawn.theta)
    groups = {"posterior": containers.dataset(variables, coords)}
    attrs = {"method": drawn.method, "warnings": "\n".join(drawn.warnings)}
    attrs |= quality_attrs(drawn.quality) | {"priors": json.dumps(drawn.priors)}
    if (mixing := drawn.mixing) is not None:
        classes: containers.Variables = {
            name: (("parameter",), getattr(mixing, name)) for name in ("nonzero", "deviant")
        }
        groups["sample_stats"] = containers.dataset(classes, coords)
        masks = {name: getattr(mixing, name).tolist() for name in ("shrunk", "compared")}
        attrs["mixture"] = json.dumps({"scales": mixing.scales} | masks)
    for name, record in extras.items():
        arrays = {key: tuple(pair) for key, pair in record["variables"].items()}
        own = xr.Dataset(arrays, record["coords"])
        groups[name] = groups[name].assign(own) if name in groups else own
    return containers.assemble(drawn.problem, groups, attrs)


def drawn_in(container: Any) -> Drawn:
    """The draws in a container of ours."""
    problem, theta = containers.take_apart(container)
    attrs, mixing = compat.group(container, "posterior").attrs, None
    figures = {f.name: np.asarray(attrs[f.name]).item() for f in fields(Quality) if f.name in attrs}
    quality = Quality(
        **figures | {"resampled": bool(attrs.get("resampled", attrs["method"] == "psis"))}
    )
    if "mixture" in attrs:
        prior, classes = json.loads(attrs["mixture"]), compat.group(container, "sample_stats")
        mixing = Mixing(
            {key: tuple(scales) for key, scales in prior["scales"].items()},
            np.array(prior["shrunk"]),
            classes["nonzero"].to_numpy().astype(bool),
            np.array(prior["compared"]),
            classes["deviant"].to_numpy().astype(bool),
        )
    exact = 'Use method="nuts".'
    warnings = attrs["warnings"].splitlines() if "warnings" in attrs else quality.faults(exact)
    priors = json.loads(attrs.get("priors", "{}"))
    return Drawn(problem, theta, attrs["method"], quality, tuple(warnings), mixing, priors)


def extras_of(container: Any, drawn: Drawn) -> Record:
    """The container's variables that do not follow from the draws, as plain arrays."""
    derived = containers.quantities(drawn.problem, drawn.theta[:1, :2])[0]
    found = {}
    for name in _GROUPS:
        if (group := compat.group(container, name)) is None:
            continue
        own = group[[key for key in group.data_vars if name != "posterior" or key not in derived]]
        found[name] = {
            "variables": {key: [own[key].dims, own[key].to_numpy()] for key in own.data_vars},
            "coords": {
                dim: labels.tolist() if labels.dtype.kind == "O" else labels
                for dim, labels in ((dim, own[dim].to_numpy()) for dim in own.coords)
            },
        }
    return found


def container_of_deviations(found: Deviations) -> Any:
    """The container of a comparison of groups."""
    names, draws = found.names, found.draws
    coords = {"group": list(names.groups), "factor": list(names.factors)}
    coords["parameter"] = list(names.parameters)
    variables: containers.Variables = {
        "factor_means": (("group", "factor"), draws.means),
        "factor_sds": (("group", "factor"), draws.sds),
        "common": (("parameter",), draws.common),
        "deviations": (("group", "parameter"), draws.deviations),
    }
    classes: containers.Variables = {"classes": (("group", "parameter"), draws.classes)}
    groups = {
        "posterior": containers.dataset(variables, coords),
        "sample_stats": containers.dataset(classes, coords),
    }
    return compat.container(groups, {"method": "invariance"} | quality_attrs(found.quality))
