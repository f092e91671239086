"""Between plain draws and ArviZ's container, which carries their model and so stands alone."""

import json
import zlib
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa._version import __version__
from bayes_penfa.errors import PenfaError
from bayes_penfa.inference.reliability import Omitted
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import INVARIANCE, python_only
from bayes_penfa.posterior.deviations import Deviations
from bayes_penfa.posterior.diagnostics import USE_NUTS, Diagnostics
from bayes_penfa.posterior.draws import Classes, Coverage, Draws
from bayes_penfa.posterior.extras import Extras, add_variables
from bayes_penfa.posterior.left_out import omitted_covariances
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.mixing import rejudged
from bayes_penfa.posterior.quantities import Variables, labelled, quantities
from bayes_penfa.storage import archive
from bayes_penfa.storage.model_records import problem_record, read_problem

_LIBRARY = {"inference_library": "bayes_penfa", "inference_library_version": __version__}
_CONSTANT = ("pairs", "probability", "drawn", "noise")
"""The parts of a `Misfit` that are no draws."""
_GROUPS = (
    "posterior",
    "sample_stats",
    "log_likelihood",
    "log_prior",
    "posterior_predictive",
    "prior",
    "prior_predictive",
    "observed_data",
)


def container_of(draws: Draws, extras: Extras) -> Any:
    """The container of the draws, with the labelled quantities that follow from them."""
    with blas_threads():
        groups = _of_groups(Deviations(draws)) if draws.by_group else _of_theta(draws)
        if draws.misfit is not None:
            for name, more in _of_misfit(draws, draws.misfit).items():
                add_variables(groups, name, more)
    for name, more in extras.items():
        add_variables(groups, name, more)
    attrs = _attrs(draws)
    datasets = {name: compat.dataset(**own, attrs=_LIBRARY) for name, own in groups.items()}
    datasets["posterior"].attrs.update(attrs)
    compat.make_room_for_traces(datasets["posterior"])
    return compat.container(datasets, _LIBRARY | attrs)


def _of_theta(draws: Draws) -> Extras:
    variables, coords = quantities(draws.problem, draws.theta, _omitted(draws))
    groups = {"posterior": labelled(variables, coords)}
    if draws.classes is not None:
        classes: Variables = {
            "nonzero": (("parameter",), draws.classes.nonzero),
            "deviant": (("parameter",), draws.classes.deviant),
        }
        groups["sample_stats"] = labelled(classes, coords)
    content = archive.pack("model", problem_record(draws.problem), compress=False)
    saved = {"saved_model": (("byte",), np.frombuffer(content, dtype=np.uint8))}
    return groups | {"constant_data": {"variables": saved, "coords": {}}}


def _omitted(draws: Draws) -> Omitted | None:
    omitted = omitted_covariances(draws, None)[1]
    if omitted is None:
        return None
    by_chain = omitted.covariances.reshape(*draws.shape, *omitted.covariances.shape[1:])
    return omitted._replace(covariances=by_chain)


def _of_misfit(draws: Draws, misfit: Misfit) -> Extras:
    """Tau and the large covariances. Their axis of groups is left out where there is one group."""
    table = draws.problem.table
    names = [f"{table.observed[i]}~~{table.observed[j]}" for i, j in misfit.pairs[misfit.drawn]]
    variables: Variables = {
        "misfit": (("group",), misfit.tau),
        "large_covariances": (("group", "screened_pair"), misfit.covariances),
    }
    if len(table.groups) == 1:
        variables = {name: (dims[1:], own[:, :, 0]) for name, (dims, own) in variables.items()}
    if not names:
        del variables["large_covariances"]
    return {"posterior": labelled(variables, {"group": list(table.groups), "screened_pair": names})}


def _of_groups(found: Deviations) -> Extras:
    template = found.by_group.template
    level = found.axis.noun
    coords = {
        level: list(found.axis.labels),
        "factor": list(found.names.factors),
        "parameter": found.names.parameters,
        "own_parameter": [template.rows[k].name for k in template.own],
    }
    variables: Variables = {
        "factor_means": ((level, "factor"), found.factor_means),
        "factor_sds": ((level, "factor"), found.factor_sds),
        "common": (("parameter",), found.draws.common),
        "deviations": ((level, "parameter"), found.by_group.deviations),
    }
    if found.draws.is_whole:
        variables["own"] = ((level, "own_parameter"), found.by_group.own)
    classes: Variables = {"classes": ((level, "parameter"), found.by_group.classes)}
    return {"posterior": labelled(variables, coords), "sample_stats": labelled(classes, coords)}


def _attrs(draws: Draws) -> dict[str, Any]:
    """What is not an array, as text and numbers that NetCDF can hold."""
    attrs: dict[str, Any] = {"method": draws.method, "warnings": "\n".join(draws.warnings)}
    for name, value in asdict(draws.diagnostics).items():
        if value is not None:
            attrs[name] = int(value) if isinstance(value, bool) else value
    attrs["priors"] = json.dumps(draws.priors)
    attrs["coverage"] = json.dumps(draws.coverage)
    attrs["added"] = json.dumps(list(draws.added))
    attrs["checksum"] = _checksum(draws.common)
    if draws.rotation is not None:
        attrs["rotation"] = draws.rotation
    if (misfit := draws.misfit) is not None:
        attrs["omitted"] = json.dumps({name: getattr(misfit, name).tolist() for name in _CONSTANT})
    if (classes := draws.classes) is not None:
        masks = {"shrunk": classes.shrunk.tolist(), "compared": classes.compared.tolist()}
        attrs["mixture"] = json.dumps({"scales": classes.scales} | masks)
    return attrs


def _checksum(theta: Floats) -> str:
    """It tells whether the diagnostics are still those of the draws in a container."""
    return f"{theta.shape[0]} chains, {zlib.crc32(np.ascontiguousarray(theta).data):08x}"


def draws_in(container: Any) -> Draws:
    """The draws in a container of ours."""
    if getattr(container, "attrs", {}).get("method") == "invariance":
        raise PenfaError(
            "These are the draws of " + INVARIANCE + ", and are for ArviZ. Use the result itself, "
            "which has the parameters, the tables and the report."
        )
    problem = _problem_in(container)
    posterior = compat.group(container, "posterior")
    attrs = posterior.attrs
    figures = {
        f.name: np.asarray(attrs[f.name]).item() for f in fields(Diagnostics) if f.name in attrs
    }
    figures["resampled"] = bool(attrs.get("resampled", attrs["method"] == "psis"))
    diagnostics = Diagnostics(**figures)
    warnings = (
        attrs["warnings"].splitlines() if "warnings" in attrs else diagnostics.faults(USE_NUTS)
    )
    theta = compat.by_draw(posterior, "theta")
    if theta.shape[2:] != (problem.table.size,) or not theta.size:
        raise PenfaError(
            "These draws have been cut to none, or lack some parameters. Keep them all."
        )
    statistics = compat.statistics_of(container)
    draws = Draws(
        problem=problem,
        common=theta,
        method=attrs["method"],
        diagnostics=diagnostics,
        warnings=tuple(warnings),
        classes=_classes_in(statistics, json.loads(attrs["mixture"]))
        if "mixture" in attrs
        else None,
        priors=json.loads(attrs.get("priors", "{}")),
        rotation=attrs.get("rotation"),
        misfit=_misfit_in(posterior, json.loads(attrs["omitted"])) if "omitted" in attrs else None,
        coverage=Coverage(*json.loads(attrs.get("coverage", "[]"))),
        added=json.loads(attrs.get("added", "[]")),
    )
    if diagnostics.max_r_hat is None or attrs.get("checksum") == _checksum(theta):
        return draws
    diverging = statistics.get("diverging")
    return rejudged(draws, None if diverging is None else int(diverging.sum()))


def _misfit_in(posterior: Any, constants: dict[str, Any]) -> Misfit:
    tau = compat.by_draw(posterior, "misfit")
    shape = (*tau.shape[:2], len(constants["noise"]))
    covariances: Floats = np.zeros((*shape, 0))
    if constants["drawn"]:
        covariances = compat.by_draw(posterior, "large_covariances").reshape(*shape, -1)
    return Misfit(
        tau=tau.reshape(shape),
        covariances=covariances,
        pairs=np.array(constants["pairs"]),
        probability=np.array(constants["probability"]),
        drawn=np.array(constants["drawn"], dtype=int),
        noise=np.array(constants["noise"]),
    )


def holds_model(container: Any) -> bool:
    """Whether it is a container of ours."""
    saved = compat.group(container, "constant_data")
    return (
        not (saved is None or compat.group(container, "posterior") is None)
        and "saved_model" in saved
    )


def _problem_in(container: Any) -> Problem:
    saved = compat.group(container, "constant_data")
    if not holds_model(container):
        raise PenfaError(
            python_only("Expected a result, or the draws of its posterior() or of Model.sample; ")
            + f"got a {type(container).__name__} that holds no model. "
            + python_only("For the draws of pm.sample, use bp.Posterior(draws, model=model).")
        )
    with archive.reporting_damage("The model inside these draws"):
        content = saved["saved_model"].to_numpy().astype(np.uint8).tobytes()
        return read_problem(archive.unpack(content))


def _classes_in(statistics: dict[str, Any], prior: dict[str, Any]) -> Classes:
    if "nonzero" not in statistics:
        raise PenfaError(
            "The sample_stats of these draws are gone, or are not those of their posterior group, "
            "and they say which parameters are zero. Select draws from all groups alike."
        )
    return Classes(
        scales={key: tuple(scales) for key, scales in prior["scales"].items()},
        shrunk=np.array(prior["shrunk"]),
        nonzero=statistics["nonzero"].astype(bool),
        compared=np.array(prior["compared"]),
        deviant=statistics["deviant"].astype(bool),
    )


def extras_in(container: Any, draws: Draws) -> Extras:
    """The container's variables that do not follow from the draws, as plain arrays."""
    derived = {*quantities(draws.problem, draws.theta[:1, :2])[0], "misfit", "large_covariances"}
    found = {}
    for name in _GROUPS:
        if (group := compat.group(container, name)) is None:
            continue
        if name == "sample_stats" and (group := compat.kept_statistics(container)) is None:
            continue
        kept = [key for key in group.data_vars if name != "posterior" or key not in derived]
        own = group[[key for key in kept if group[key].dtype != object]]
        coords = {dim: own[dim].to_numpy() for dim in own.coords}
        # The draws are numbered anew, as those of theta are.
        coords |= {dim: np.arange(own.sizes[dim]) for dim in ("chain", "draw") if dim in own.dims}
        found[name] = {
            "variables": {key: [own[key].dims, own[key].to_numpy()] for key in own.data_vars},
            "coords": {
                dim: labels.tolist() if labels.dtype == object else labels
                for dim, labels in coords.items()
            },
        }
    return found
