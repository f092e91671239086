"""How the data of a model over time become a `Sample` with a row for each person."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from typing import Any

from bayes_penfa.api.model_data import DataOptions
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples.design_columns import checked_columns
from bayes_penfa.samples.imputations import Imputations, first_frame
from bayes_penfa.samples.intake import load_sample, ordinal_items, other_columns
from bayes_penfa.samples.ordinal.categories import MOST_CATEGORIES, ordered_text
from bayes_penfa.samples.ordinal.tied_items import Tie
from bayes_penfa.samples.panel.intake import Panel, Wanted, read_panel
from bayes_penfa.samples.panel.waves import Waves
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.waves import require_items, require_measurement_model


def take_in_waves(
    data: Any, syntax: Syntax, options: DataOptions, time: Any, person: Any
) -> Sample:
    """The validated sample of each item in each wave."""
    require_measurement_model(syntax)
    if not isinstance(options.group, str | None):
        raise PenfaError(
            f"group must be the name of one column; got {type(options.group).__name__}."
        )
    design = checked_columns(options.design, syntax.observed)
    roles = {"group": options.group and tidy_name(options.group)}
    roles |= {"weights": design.weights, "cluster": design.cluster, "strata": design.strata}
    of_people = {role: name for role, name in roles.items() if name}
    numbers = other_columns(data, design, options.replicates, options.auxiliary)
    of_people |= {name: name for name in numbers if name not in of_people.values()}
    wanted = Wanted(syntax.observed, syntax.factors, of_people)
    panel = read_panel(first_frame(data), time, person, wanted)
    wide: Any = panel.frame
    if isinstance(data, Imputations):
        wide = data._each(lambda frame: read_panel(frame, time, person, wanted).frame)
    waves = panel.waves
    require_items(syntax, waves.copies, waves.labels)
    ordinal = _ordinal_items(options.ordered, syntax, panel, data)
    copies = {name for item in ordinal for name in waves.copies_of(item)}
    sample = load_sample(
        wide,
        waves.variables,
        group=options.group,
        missing=options.missing,
        ordered=[name for name in waves.variables if name in copies],
        ties=_ties(waves, ordinal),
        design=options.design,
        replicates=options.replicates,
        auxiliary=options.auxiliary,
    )
    for item in ordinal:
        if len({sample.n_categories[name] for name in waves.copies_of(item)}) > 1:
            raise PenfaError(
                f"The categories of {listing(waves.copies_of(item))} differ, so the waves cannot "
                f"be compared. Give {item} the same categories in every wave."
            )
    return replace(sample, waves=waves, notes=(*panel.notes, *sample.notes))


def _ordinal_items(ordered: Any, syntax: Syntax, panel: Panel, data: Any) -> list[str]:
    """An item is ordinal in all waves if it is named, or any of its columns is."""
    waves = panel.waves
    named = ordinal_items(ordered, waves.items, [*waves.items, *waves.variables], data)
    found = {*named, *syntax.ordered}
    if ordered is None:
        found |= ordered_text(panel.frame, waves.variables)
    return [item for item in waves.items if not found.isdisjoint([item, *waves.copies_of(item)])]


def _ties(waves: Waves, ordinal: Sequence[str]) -> list[Tie]:
    """Every threshold that an item may have must separate the same answers in all waves."""
    return [
        ((earlier, k), (later, k))
        for item in ordinal
        for earlier, later in pairwise(waves.copies_of(item))
        for k in range(1, MOST_CATEGORIES + 1)
    ]
