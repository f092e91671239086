"""A survey design as a plain record."""

from typing import Any

from bayes_penfa.samples.design import Design, DesignColumns


def design_record(design: Design | None) -> dict[str, Any] | None:
    """The record, or None for a sample without a design."""
    if design is None:
        return None
    arrays = {"weights": design.weights, "units": design.units, "strata": design.strata}
    return arrays | {"columns": design.columns._asdict()}


def read_design(record: dict[str, Any] | None) -> Design | None:
    """The design in a record."""
    if record is None:
        return None
    columns = DesignColumns(**record["columns"])
    return Design(tuple(record["weights"]), tuple(record["units"]), record["strata"], columns)
