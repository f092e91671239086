"""Draws as plain records. FORMAT.md describes every field."""

import math
from dataclasses import asdict, fields
from typing import Any

import numpy as np

from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Classes, Coverage, Draws, GroupDraws
from bayes_penfa.posterior.misfit import Misfit
from bayes_penfa.posterior.stated import priors_record, read_priors
from bayes_penfa.spec.table import Parameter, ParameterTable
from bayes_penfa.spec.template import Template, template_of
from bayes_penfa.storage.model_records import Record


def draws_record(draws: Draws) -> Record:
    """The draws, without their problem."""
    by_group = None
    if draws.by_group is not None:
        by_group = {field.name: getattr(draws.by_group, field.name) for field in fields(GroupDraws)}
        by_group["template"] = _template_record(draws.by_group.template)
    return {
        "theta": draws.common,
        "method": draws.method,
        # JSON has no infinite numbers.
        "quality": {
            name: value if value is None or math.isfinite(value) else str(value)
            for name, value in asdict(draws.diagnostics).items()
        },
        "warnings": draws.warnings,
        "mixing": draws.classes and draws.classes._asdict(),
        "priors": dict(draws.priors),
        "coverage": draws.coverage._asdict(),
        "stated": priors_record(draws.stated),
        "added": list(draws.added),
        "by_group": by_group,
        "rotation": draws.rotation,
        "misfit": draws.misfit and vars(draws.misfit),
    }


def read_draws(record: Record, problem: Problem) -> Draws:
    """The draws of this model in a record."""
    common = record["theta"]
    size = problem.table.size
    by_group = None
    if record.get("by_group"):
        axis = axis_of(problem.sample)
        template = _read_template(record["by_group"].get("template"), problem.table)
        by_group = GroupDraws(**record["by_group"] | {"template": template})
        size = len(template.common)
        if by_group.classes.shape[2:] != (len(axis.labels), size):
            raise ValueError("the deviations do not match the model")
        problem = Problem(axis.whole(template.untied(axis.labels)), problem.sample)
    if common.ndim != 3 or common.shape[2] != size:
        raise ValueError("the draws do not match the model")
    figures: dict[str, Any] = {
        name: float(value) if isinstance(value, str) else value
        for name, value in record["quality"].items()
    }
    return Draws(
        problem=problem,
        common=common,
        method=record["method"],
        diagnostics=Diagnostics(**figures),
        warnings=tuple(record["warnings"]),
        classes=record["mixing"] and _read_classes(record["mixing"], common.shape),
        priors=dict(record.get("priors", {})),
        coverage=Coverage(**record.get("coverage", {})),
        stated=read_priors(record.get("stated", ())),
        added=record.get("added", ()),
        by_group=by_group,
        rotation=record.get("rotation"),
        misfit=_read_misfit(record.get("misfit"), (*common.shape[:2], len(problem.table.groups))),
    )


def _template_record(template: Template) -> Record:
    table = template.table
    return {
        "parameters": [row._asdict() for row in table.rows],
        "observed": table.observed,
        "factors": table.factors,
        "anchored": template.anchored,
    }


def _read_template(record: Record | None, of_groups: ParameterTable) -> Template:
    """Format 2 kept none, and compared only groups."""
    if record is None:
        return template_of(of_groups)
    table = ParameterTable(
        rows=tuple(Parameter(**row) for row in record["parameters"]),
        observed=tuple(record["observed"]),
        factors=tuple(record["factors"]),
        groups=(None,),
        parameterization=of_groups.parameterization,
    )
    return Template(table, record["anchored"])


def _read_misfit(record: Record | None, shape: tuple[int, ...]) -> Misfit | None:
    if record is None:
        return None
    misfit = Misfit(**record)
    if misfit.tau.shape != shape or misfit.covariances.shape != (*shape, len(misfit.drawn)):
        raise ValueError("the misfit does not match the draws")
    return misfit


def _read_classes(record: Record, shape: tuple[int, ...]) -> Classes:
    classes = Classes(**record)
    classes = classes._replace(scales={key: tuple(own) for key, own in classes.scales.items()})
    if {classes.nonzero.shape, classes.deviant.shape} != {shape}:
        raise ValueError("the classes do not match the draws")
    return classes


def migrated_deviations(old: Record, template: Template) -> Record:
    """The record of draws that format 2's `deviations` stand for. What it did not keep is NaN."""
    draws = old["draws"]
    common = np.full((*draws["common"].shape[:2], len(template.common)), np.nan)
    is_kept = template.blocks[template.common] != "thresholds"
    common[..., is_kept] = draws["common"]

    def with_thresholds(array: Any) -> Any:
        """They were held equal."""
        found = np.zeros((*array.shape[:-1], len(is_kept)), array.dtype)
        found[..., is_kept] = array
        return found

    own = np.full((*draws["means"].shape[:3], len(template.own)), np.nan)
    own[..., template.blocks[template.own] == "factor_means"] = draws["means"]
    own[..., template.blocks[template.own] == "factor_variances"] = draws["sds"] ** 2
    kept = ("scales", "item_sds", "correlations", "rigid_means")
    return {
        "theta": common,
        "method": "invariance",
        "quality": old["quality"],
        "warnings": old["faults"],
        "mixing": None,
        "by_group": {name: with_thresholds(draws[name]) for name in ("deviations", "classes")}
        | {"own": own, "allowed": with_thresholds(old["allowed"])}
        | {name: old[name] for name in kept},
    }
