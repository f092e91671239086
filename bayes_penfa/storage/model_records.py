"""A model and its data as plain records. docs/saving.md describes every field."""

import io
from typing import Any

import numpy as np
import pandas as pd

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
            "index": _index_record(rows.index),
        },
        "group_column": sample.group_column,
        "has_means": sample.has_means,
        "scaling": sample.scaling,
        "notes": sample.notes,
        "sample_kind": sample.kind,
        "faults": sample.faults,
        "design": design_record(sample.design),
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
        rows and RawRows(rows["values"], rows["group"], rows["used"], _read_index(rows["index"])),
        record["group_column"],
        record["has_means"],
        record["scaling"] and tuple(record["scaling"]),
        tuple(record["notes"]),
        record.get("sample_kind", "continuous"),
        tuple(record.get("faults", ())),
        read_design(record.get("design")),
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
    return Problem(table, sample, record["heywood"], record["soft"])


def _as_saved(saved: OrdinalSample) -> OrdinalSample:
    """With the statistics of its rows. Older files left far values out of polyserials."""
    sample = saved.summarized()
    stored = [correlation(group.covs[0]) for group in saved.groups]
    if np.allclose(stored, [correlation(group.covs[0]) for group in sample.groups]):
        return sample
    return saved.summarized(polyserials=stored)


def _plain(value: object) -> object:
    """Text and numbers stay as they are, and other objects become their text."""
    value = value.item() if isinstance(value, np.number) else value
    if isinstance(value, float) and not np.isfinite(value):
        return None
    return value if isinstance(value, str | int | float | None) else str(value)


def _index_record(index: Any) -> Record:
    names = [_plain(name) for name in getattr(index, "names", [None])]
    if isinstance(index, range | pd.RangeIndex):
        return {"names": names, "range": [index.start, index.stop, index.step]}
    levels = pd.DataFrame({str(k): index.get_level_values(k) for k in range(index.nlevels)})
    try:
        return {"names": names, "parquet": np.frombuffer(levels.to_parquet(), dtype=np.uint8)}
    except (TypeError, ValueError, NotImplementedError):  # Labels of mixed types.
        return {"names": names, "levels": [list(map(_plain, levels[k])) for k in levels]}


def _read_index(record: Record) -> Any:
    names = record["names"]
    if "range" in record:
        return pd.RangeIndex(*record["range"], name=names[0])
    if "parquet" in record:
        frame = pd.read_parquet(io.BytesIO(record["parquet"].tobytes()))
        levels = [frame[column] for column in frame]
    else:
        levels = record["levels"]
    index = pd.MultiIndex.from_arrays(levels) if len(levels) > 1 else pd.Index(levels[0])
    return index.set_names(names)
