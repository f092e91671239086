"""A sample's moderators as a plain record."""

from typing import Any

from bayes_penfa.samples.moderators.coding import Column, Moderators, Part


def moderators_record(moderators: Moderators | None) -> dict[str, Any] | None:
    """The levels are pairs, because the keys of JSON can only be text."""
    if moderators is None:
        return None
    return {
        "columns": [
            own._asdict() | {"parts": [part._asdict() for part in own.parts]}
            for own in moderators.columns
        ],
        "levels": [[name, list(own.items())] for name, own in moderators.levels.items()],
        "item_covariances": moderators.item_covariances,
    }


def read_moderators(record: dict[str, Any] | None) -> Moderators | None:
    """The moderators in a record."""
    if record is None:
        return None
    return Moderators(
        columns=tuple(
            Column(**own | {"parts": tuple(Part(**part) for part in own["parts"])})
            for own in record["columns"]
        ),
        levels={name: dict(own) for name, own in record["levels"]},
        item_covariances=record["item_covariances"],
    )
