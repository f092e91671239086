"""Draws as plain records. docs/saving.md describes every field."""

from dataclasses import asdict, fields

import numpy as np

from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.deviations import Deviations, GroupDraws, Names
from bayes_penfa.posterior.diagnostics import Quality
from bayes_penfa.posterior.draws import Drawn, Mixing
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.storage.model_records import Record


def quality_record(quality: Quality) -> Record:
    """The diagnostics, as text where JSON has no such number."""
    return {
        name: value if value is None or np.isfinite(value) else str(value)
        for name, value in asdict(quality).items()
    }


def read_quality(record: Record) -> Quality:
    """The diagnostics in a record."""
    return Quality(**{k: float(v) if isinstance(v, str) else v for k, v in record.items()})  # type: ignore[arg-type]


def drawn_record(drawn: Drawn) -> Record:
    """The draws, without their problem."""
    return {
        "theta": drawn.theta,
        "method": drawn.method,
        "quality": quality_record(drawn.quality),
        "warnings": drawn.warnings,
        "mixing": drawn.mixing and drawn.mixing._asdict(),
        "priors": dict(drawn.priors),
    }


def read_drawn(record: Record, problem: Problem) -> Drawn:
    """The draws of this problem in a record."""
    theta, mixing = record["theta"], record["mixing"]
    if theta.ndim != 3 or theta.shape[2] != problem.table.size:
        raise ValueError("the draws do not match the model")
    if mixing is not None:
        scales = {key: tuple(own) for key, own in mixing["scales"].items()}
        mixing = Mixing(**mixing | {"scales": scales})
        if {mixing.nonzero.shape, mixing.deviant.shape} != {theta.shape}:
            raise ValueError("the classes do not match the draws")
    quality = read_quality(record["quality"])
    warnings, priors = tuple(record["warnings"]), dict(record.get("priors", {}))
    return Drawn(problem, theta, record["method"], quality, warnings, mixing, priors)


def deviations_record(found: Deviations) -> Record:
    """A comparison of groups, without its labels, which are the model's."""
    return {field.name: getattr(found, field.name) for field in fields(found)} | {
        "names": {"item": found.names.item, "factor": found.names.factor},
        "draws": found.draws._asdict(),
        "quality": quality_record(found.quality),
    }


def read_deviations(record: Record, table: ParameterTable) -> Deviations:
    """The comparison in a record."""
    names = Names(table.groups, table.observed, table.factors, **record["names"])
    draws = GroupDraws(**record["draws"])
    if draws.classes.shape[2:] != (len(names.groups), len(names.item)):
        raise ValueError("the draws do not match the model")
    rest: Record = {"quality": read_quality(record["quality"]), "faults": tuple(record["faults"])}
    rest |= {"names": names, "draws": draws}
    return Deviations(**record | rest)
