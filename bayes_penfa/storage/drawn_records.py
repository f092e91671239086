"""Draws as plain records. docs/saving.md describes every field."""

from dataclasses import asdict

import numpy as np

from bayes_penfa.inference.posterior.draws import Drawn, Mixing
from bayes_penfa.inference.posterior.quality import Quality
from bayes_penfa.likelihood.problem import Problem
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
    return Drawn(problem, theta, record["method"], quality, tuple(record["warnings"]), mixing)
