"""A model and its data as plain records. FORMAT.md describes every field."""

from dataclasses import replace
from typing import Any

import numpy as np

from bayes_penfa._helpers.arrays import correlation
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.ordinal.categories import Categories
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.sample import RawRows, Sample
from bayes_penfa.samples.statistics import GroupStatistics
from bayes_penfa.spec.expression import parse_expression
from bayes_penfa.spec.parser import parse_constraint
from bayes_penfa.spec.table import Parameter, ParameterTable
from bayes_penfa.spec.tokens import Cursor, statements
from bayes_penfa.storage.design_records import design_record, read_design
from bayes_penfa.storage.index_records import index_record, read_index
from bayes_penfa.storage.moderator_records import moderators_record, read_moderators
from bayes_penfa.storage.wave_records import read_waves, waves_record

Record = dict[str, Any]


def problem_record(problem: Problem) -> Record:
    """The whole table is kept, so that a later change of defaults cannot alter a saved model."""
    table = problem.table
    sample = problem.sample
    rows = sample.rows
    return {
        "heywood": problem.heywood,
        "soft": problem.soft,
        "observed": table.observed,
        "factors": table.factors,
        "groups": table.groups,
        "predictors": table.predictors,
        "parameters": [row._asdict() for row in table.rows],
        "ties": table.ties,
        "definitions": [[name, expression.text] for name, expression in table.definitions],
        "constraints": [constraint.text for constraint in table.constraints],
        "parameterization": table.parameterization,
        "statistics": [
            {
                "observed": g.observed,
                "counts": g.counts,
                "means": g.means,
                "covs": g.covs,
                "n_rows": g.n_rows,
            }
            for g in sample.groups
        ],
        "rows": rows
        and {
            "values": rows.values,
            "group": rows.group,
            "used": rows.used,
            "index": index_record(rows.index),
            "auxiliary": rows.auxiliary,
            "imputed": rows.imputed,
            "moderators": rows.moderators,
        },
        "group_column": sample.group_column,
        "waves": waves_record(sample.waves),
        "moderators": moderators_record(sample.moderators),
        "has_means": sample.has_means,
        "scaling": sample.scaling,
        "notes": sample.notes,
        "sample_kind": sample.kind,
        "faults": sample.faults,
        "design": design_record(sample.design),
        "auxiliary": sample.auxiliary,
        "pairwise": getattr(sample, "pairwise", True),
        "categories": [
            {"item": name, **vars(own)} for name, own in getattr(sample, "categories", {}).items()
        ],
    }


def read_problem(record: Record) -> Problem:
    """The problem in a record."""
    observed = tuple(record["observed"])
    groups = tuple(record["groups"])
    table = ParameterTable(
        tuple(Parameter(**row) for row in record["parameters"]),
        observed,
        tuple(record["factors"]),
        groups,
        tuple(
            (name, parse_expression(Cursor(statements(text)[0])))
            for name, text in record["definitions"]
        ),
        tuple(record["predictors"]),
        record["ties"] and tuple(record["ties"]),
        tuple(parse_constraint(Cursor(statements(t)[0])) for t in record.get("constraints", ())),
        record.get("parameterization", "delta"),
    )
    rows = record["rows"]
    sample = Sample(
        observed,
        groups,
        tuple(GroupStatistics(**group) for group in record["statistics"]),
        rows and _read_rows(rows),
        record["group_column"],
        record["has_means"],
        record["scaling"] and tuple(record["scaling"]),
        tuple(record["notes"]),
        record.get("sample_kind", "continuous"),
        tuple(record.get("faults", ())),
        read_design(record.get("design")),
        auxiliary=tuple(record.get("auxiliary", ())),
        waves=read_waves(record.get("waves")),
        moderators=read_moderators(record.get("moderators")),
    )
    if record.get("categories"):
        categories = {
            own["item"]: Categories(
                tuple(own["answers"]), tuple(own["codes"]), own["labels"] and tuple(own["labels"])
            )
            for own in record["categories"]
        }
        pairwise = record.get("pairwise", True)
        sample = _as_saved(OrdinalSample(**vars(sample), categories=categories, pairwise=pairwise))
    elif rows and rows.get("imputed") is not None:
        sample = replace(sample.summarized(), groups=sample.groups)
    return Problem(table, sample, record["heywood"], record["soft"])


def _read_rows(record: Record) -> RawRows:
    return RawRows(
        values=record["values"],
        group=record["group"],
        used=record["used"],
        index=read_index(record["index"]),
        auxiliary=record.get("auxiliary"),
        imputed=record.get("imputed"),
        moderators=record.get("moderators"),
    )


def _as_saved(saved: OrdinalSample) -> OrdinalSample:
    """With the statistics of its rows. Older files left far values out of polyserials."""
    sample = saved.summarized()
    stored = [correlation(group.covs[0]) for group in saved.groups]
    is_older = sample.pairwise and not sample.imputations
    if not is_older or np.allclose(stored, [correlation(group.covs[0]) for group in sample.groups]):
        return sample
    return sample.with_polyserials(stored)
