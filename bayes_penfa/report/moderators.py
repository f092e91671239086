"""The words on a sample's moderators, and the section of a fit's slopes on them."""

from collections.abc import Iterator

import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.report.document import Section, interval, number
from bayes_penfa.samples.moderators.coding import Column, Moderators
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.table import SLOPE


def _unit(moderators: Moderators, column: Column) -> str:
    """What one unit of a column is."""
    if len(column.parts) > 1:
        return "a product of centred columns"
    part = column.parts[0]
    if part.level is None:
        return f"mean {part.centre:.3g}, sd {part.scale:.3g}"
    names = list(moderators.levels[part.source].values())
    if len(names) == 2:
        return f"{names[1]} against {names[0]}"
    return f"{len(names)} levels, against {names[0]}"


def moderator_words(moderators: Moderators) -> str:
    """Each moderator with its unit."""
    units = {column.term: _unit(moderators, column) for column in moderators.columns}
    return "; ".join(f"{term} ({unit})" for term, unit in units.items())


def contrast_words(moderators: Moderators) -> dict[str, str]:
    """Each column as a sentence names it, which for a level says what it is compared with."""
    words = {}
    for column in moderators.columns:
        words[column.name] = column.name
        part, *others = column.parts
        if part.level is not None and not others:
            levels = moderators.levels[part.source]
            first = next(iter(levels.values()))
            words[column.name] = f"{part.source} ({levels[part.level]} against {first})"
    return words


def moderator_sentences(sample: Sample) -> Iterator[str]:
    """What a methods paragraph says of the model, if it has moderators."""
    if sample.moderators is None:
        return
    yield (
        "In a moderated factor analysis (Bauer, 2017), the loadings, intercepts, log uniquenesses, "
        "factor means, log factor variances and Fisher-transformed correlations could be linear in "
        f"the centred moderators: {moderator_words(sample.moderators)}."
    )
    if sample.n_categories:
        yield "Thresholds did not depend on them, and uniquenesses were 1 at their means."


def slope_sections(
    params: pd.DataFrame, digits: int = 3, standardized: bool = False
) -> list[Section]:
    """A grid of the parameters that move, by the moderators that move them."""
    slopes = params[(params["op"] == SLOPE) & (params["estimate"] != 0)]
    if not (params["op"] == SLOPE).any():
        return []
    kept = slopes[~slopes["shrunk"]]
    columns = [own for own in dict.fromkeys(slopes["rhs"]) if own in set(kept["rhs"])]
    shown = (
        ["std_all", "std_lower", "std_upper"] if standardized else ["estimate", "lower", "upper"]
    )
    cells = {
        (name, column): f"{number(value, digits)} {interval(lower, upper, digits)}"
        for name, column, value, lower, upper in kept[["lhs", "rhs", *shown]].to_numpy()
    }
    rows = [
        [name, *(cells.get((name, column), "") for column in columns)]
        for name in dict.fromkeys(kept["lhs"])
    ]
    line = (
        "The other tables hold at the moderators' means. A slope is the change for one sd of a "
        "numeric moderator, or from one level to another. A variance changes by its logarithm, and "
        "a correlation by its Fisher z. A blank is zero."
    )
    biased = kept["lhs"][kept["type"] == "pen"]
    if len(biased):
        line += f" The penalty kept slopes of {listing(dict.fromkeys(biased))}."
    return [Section("Slopes on the moderators, with 95% intervals", ["", *columns], rows, [line])]
