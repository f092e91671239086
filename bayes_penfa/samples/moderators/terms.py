"""Read what the user calls a moderator: a column, a product of columns, or a square."""

import re
from collections.abc import Collection, Sequence
from typing import NamedTuple

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.messages import argument_name
from bayes_penfa.reading.names import matching, tidy_name

_POWER = re.compile(r"(.+?)\s*(?:\^|\*\*)\s*([23])")
_AS_LEVELS = re.compile(r"(?:factor|C)\((.+)\)")
_MODERATORS = argument_name("moderators")


class Term(NamedTuple):
    """A moderator, as the product of some columns of the data."""

    name: str
    sources: tuple[str, ...]
    as_levels: frozenset[str]
    """The sources that are categorical even if they hold numbers."""


def terms_of(given: object, known: Collection[str], items: Sequence[str]) -> list[Term]:
    """The terms of the argument. A name among the `known` columns is never taken apart."""
    names = [given] if isinstance(given, str) else given
    if not isinstance(names, Collection) or not all(isinstance(name, str) for name in names):
        raise PenfaError(_MODERATORS + f" must be a list of column names; got {given!r}.")
    if not len(names):
        raise PenfaError(_MODERATORS + " names no column. Name at least one, or leave it out.")
    terms = [_term(tidy_name(name), known) for name in names]
    products = [tuple(sorted(term.sources)) for term in terms]
    if twice := [term.name for k, term in enumerate(terms) if products[k] in products[:k]]:
        raise PenfaError(_MODERATORS + f" names {listing(twice)} twice. Name each one once.")
    if both := matching(items, sources_of(terms)):
        raise PenfaError(
            f"{listing(both)} cannot be both a moderator and an item of the model. Take it out of "
            "one of the two."
        )
    return terms


def sources_of(terms: Sequence[Term]) -> list[str]:
    """The columns of the data that these terms need."""
    return list(dict.fromkeys(source for term in terms for source in term.sources))


def _term(name: str, known: Collection[str]) -> Term:
    if name in known:
        return Term(name, (name,), frozenset())
    sources: list[str] = []
    as_levels = set()
    labels = []
    for piece in re.split(r"\s*(?::|(?<!\*)\*(?!\*))\s*", name):
        power = _POWER.fullmatch(piece)
        source = power[1] if power else piece
        if wrapped := _AS_LEVELS.fullmatch(source):
            source = wrapped[1].strip()
            as_levels.add(source)
        if not source:
            raise PenfaError(
                f"The moderator {name!r} cannot be read. Write a column's name, a product such as "
                "age:sex, or a square such as age^2."
            )
        sources += [source] * (int(power[2]) if power else 1)
        labels.append(piece if power else source)
    return Term(":".join(labels) if as_levels else name, tuple(sources), frozenset(as_levels))
