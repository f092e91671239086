"""Estimates and exploratory solutions as plain records. FORMAT.md describes every field."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.exploratory.rotations import Rotator
from bayes_penfa.exploratory.solution import Solution
from bayes_penfa.inference.estimate import Estimate, History
from bayes_penfa.inference.request import Request
from bayes_penfa.penalties.coverage import Choice
from bayes_penfa.penalties.functions import PENALTIES, Penalty
from bayes_penfa.penalties.terms import Penalization, PenaltyTerm
from bayes_penfa.solvers.trust_region import Ending
from bayes_penfa.storage.model_records import Record, problem_record, read_problem
from bayes_penfa.tuning.options import UBRE, Grid

_TUNERS: dict[str, type[UBRE] | type[Grid]] = {"UBRE": UBRE, "Grid": Grid}


def _penalty_record(penalty: Penalty) -> Record:
    return {"name": penalty._name, "arguments": asdict(penalty)}


def _read_penalty(record: Record) -> Penalty:
    return PENALTIES[record["name"]](**record["arguments"])


def _choice_record(choice: Choice) -> Record | None:
    if isinstance(choice, Mapping):
        return {"blocks": {block: _penalty_record(penalty) for block, penalty in choice.items()}}
    return None if choice is None else _penalty_record(choice)


def _read_choice(record: Record | None) -> Choice:
    if record is not None and "blocks" in record:
        return {block: _read_penalty(penalty) for block, penalty in record["blocks"].items()}
    return None if record is None else _read_penalty(record)


def estimate_record(fit: Estimate) -> Record:
    """All that the estimate's other quantities follow from."""
    request = fit.request
    ending = fit.history.ending
    tuning = request.tuning and {
        "name": type(request.tuning).__name__,
        "arguments": asdict(request.tuning),
    }
    return {
        "model": problem_record(fit.problem),
        "theta": fit.theta,
        "terms": [
            vars(term) | {"function": _penalty_record(term.function)}
            for term in fit.penalization.rows.terms
        ],
        "etas": fit.penalization.etas,
        "on_scales": fit.penalization.on_scales,
        "request": vars(request)
        | {
            "shrink": _choice_record(request.shrink),
            "diff": _choice_record(request.diff),
            "tuning": tuning,
        },
        "history": vars(fit.history)
        | {"ending": ending._asdict() | {"gradient": float(np.nan_to_num(ending.gradient))}},
    }


def read_estimate(record: Record) -> Estimate:
    """The estimate in a record, checked by evaluating it."""
    problem = read_problem(record["model"])
    request = record["request"]
    history = record["history"]
    terms = [
        PenaltyTerm(**term | {"function": _read_penalty(term["function"])})
        for term in record["terms"]
    ]
    penalization = Penalization.of(terms, problem.table.size, problem.sample.n).at(record["etas"])
    penalization = replace(penalization, on_scales=record.get("on_scales"))
    tuning = request["tuning"] and _TUNERS[request["tuning"]["name"]](
        **request["tuning"]["arguments"]
    )
    choices: dict[str, Any] = {name: _read_choice(request[name]) for name in ("shrink", "diff")}
    texts = {name: tuple(history[name]) for name in ("warnings", "notes")}
    if record["theta"].shape != (problem.table.size,):
        raise ValueError("the estimates do not match the model")
    fit = Estimate(
        problem,
        penalization,
        record["theta"],
        Request(**request | choices | {"tuning": tuning}),
        History(**history | texts | {"ending": Ending(**history["ending"])}),
    )
    # With the threads that fitting had, J_p gets the very same inverse, and a seed the same draws.
    with blas_threads(problem.table.size):
        if not np.isfinite(fit.gic):
            raise ValueError("the estimates have no likelihood")
    return fit


def solution_record(solution: Solution) -> Record:
    """The unrotated estimate, and the axes that rotate it."""
    return {
        "estimate": estimate_record(solution.fit),
        "rotation": solution.rotator.name,
        "target": solution.rotator.target,
        "axes": solution.axes,
        "candidates": solution.candidates,
        "criterion": solution.criterion,
        "warnings": solution.recorded_warnings,
    }


def read_solution(record: Record) -> Solution:
    """The exploratory solution in a record."""
    fit = read_estimate(record["estimate"])
    if record["axes"].shape != (len(fit.table.factors),) * 2:
        raise ValueError("the rotation does not match the model")
    return Solution(
        fit,
        Rotator(record["rotation"], record["target"]),
        record["axes"],
        tuple(record["candidates"]),
        record["criterion"],
        tuple(record["warnings"]),
    )
