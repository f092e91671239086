"""A survey design as a plain record."""

from typing import Any

from bayes_penfa.samples.design import Design, DesignColumns
from bayes_penfa.samples.replicates import ReplicateDesign, Scheme


def design_record(design: Design | None) -> dict[str, Any] | None:
    """The record, or None for a sample without a design."""
    if design is None:
        return None
    arrays: dict[str, Any] = {
        "weights": design.weights,
        "units": design.units,
        "strata": design.strata,
    }
    if isinstance(design, ReplicateDesign):
        arrays |= {"replicates": vars(design.scheme), "deviations": design.deviations}
    return arrays | {"columns": design.columns._asdict()}


def read_design(record: dict[str, Any] | None) -> Design | None:
    """The design in a record."""
    if record is None:
        return None
    columns = DesignColumns(**record["columns"])
    plain = tuple(record["weights"]), tuple(record["units"]), record["strata"], columns
    if (saved := record.get("replicates")) is None:
        return Design(*plain)
    scheme = Scheme(tuple(saved["columns"]), saved["method"], saved["fay"])
    return ReplicateDesign(*plain, scheme=scheme, deviations=tuple(record["deviations"]))
