"""Work out which parameters `shrink` and `diff` cover."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_penfa import messages
from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.errors import PenfaError, listing, nearest
from bayes_penfa.messages import Message, python_only
from bayes_penfa.penalties.functions import PENALTIES, Penalty
from bayes_penfa.penalties.terms import PenaltyTerm
from bayes_penfa.spec.table import ParameterTable

SHRINK_BLOCKS = (
    "loadings",
    "intercepts",
    "paths",
    "factor_covariances",
    "residual_covariances",
    "factor_means",
)
DIFF_BLOCKS = (*SHRINK_BLOCKS, "uniquenesses", "thresholds")
SMOOTHING = 1e-8

Choice = Penalty | Mapping[str, Penalty] | None
_DIFF = Message("diff", "--diff")


def as_choice(argument: str, given: Any) -> Choice:
    """The user's `shrink` or `diff`, with names turned into penalties."""
    if isinstance(given, Mapping):
        chosen = {b: _as_penalty(argument, p) for b, p in given.items() if p is not None}
        return chosen or None
    return None if given is None else _as_penalty(argument, given)


def _as_penalty(argument: str, given: Any) -> Penalty:
    if isinstance(given, str) and given.lower() in PENALTIES:
        return PENALTIES[given.lower()]()
    if isinstance(given, Penalty):
        return given
    raise PenfaError(
        f"{argument} must be None, one of {', '.join(map(repr, PENALTIES))}, a penalty such as "
        + python_only("bp.Lasso(eta=0.05)")
        + f", or a dict of those by block; got {given!r}."
    )


def _check_blocks(argument: str, blocks: Mapping[str, object], known: tuple[str, ...]) -> None:
    for block in blocks:
        if block in known:
            continue
        if argument == "shrink" and block in ("uniquenesses", "factor_variances", "variances"):
            raise PenfaError(
                f"{block} cannot be shrunk: a variance shrunk to zero is a Heywood case. To keep "
                "variances away from zero use "
                + messages.argument("heywood", "hirose")
                + "; to compare uniquenesses between groups use "
                + _DIFF
                + "."
            )
        near = nearest(str(block), known)
        hint = f" Did you mean {near!r}?" if near else ""
        raise PenfaError(f"{argument} has no block {block!r}.{hint} Use {', '.join(known)}.")


def _marks_cross_loadings(table: ParameterTable) -> bool:
    """Whether every item has a loading on every factor, and some of those are marked."""
    rows = [row for row in table.rows if row.op == "=~" and row.rhs not in table.factors]
    cells = len({row.lhs for row in rows}) * len({row.rhs for row in rows}) * len(table.groups)
    return len(rows) == cells and any(row.pen for row in rows)


def shrunk_entries(table: ParameterTable, choice: Any) -> list[tuple[str, Any, Ints]]:
    """Each block that `shrink` covers, with what was chosen for it and its entries of theta."""
    blocks = np.array([table.blocks[k] for k in table.first_rows])
    if isinstance(choice, Mapping):
        _check_blocks("shrink", choice, SHRINK_BLOCKS)
        if empty := [block for block in choice if block not in blocks]:
            raise PenfaError(
                f"There are no free {listing(empty)} to shrink. Add them to the syntax (for "
                "instance x1 ~~ x2, or x1 ~ 1), or leave the block out."
            )
        named: list[tuple[str, Any, Ints]] = [
            (b, choice[b], np.flatnonzero(blocks == b)) for b in SHRINK_BLOCKS if b in choice
        ]
        if "loadings" in choice or not _marks_cross_loadings(table):
            return named
        # Left free, they would leave the model unidentified.
        marked = np.flatnonzero(table.marked & (blocks == "loadings"))
        return [("loadings", next(iter(choice.values())), marked), *named]
    covered = table.marked if table.marked.any() else blocks == "loadings"
    found = [(b, choice, np.flatnonzero(covered & (blocks == b))) for b in SHRINK_BLOCKS]
    return [part for part in found if part[2].size]


def slope_entries(table: ParameterTable, choice: Any) -> list[tuple[str, Any, Ints]]:
    """The same for the marked slopes on moderators. A dict's first penalty covers what it omits."""
    slopes, moved = table.moderation
    is_marked = np.array([table.rows[k].pen for k in slopes], dtype=bool)
    found = []
    for block in ("loadings", "intercepts"):
        entries = table.index[slopes[is_marked & np.equal(table.blocks, block)[moved]]]
        function = choice
        if isinstance(choice, Mapping):
            function = choice.get(block, next(iter(choice.values())))
        if entries.size and function is not None:
            found.append((f"{block[:-1]}_slopes", function, entries))
    return found


def compared_entries(table: ParameterTable, choice: Any) -> list[tuple[str, Any, Ints]]:
    """Each block that `diff` covers, with its entries of theta as parameters by groups."""
    if len(table.groups) < 2:
        raise PenfaError(
            _DIFF
            + " penalizes differences between groups, and this model has one group. Give "
            + Message("Model(..., group=<column>)", "--group COLUMN")
            + ", or leave "
            + _DIFF
            + " out."
        )
    named = isinstance(choice, Mapping)
    usual = ["loadings", "intercepts"]
    if "thresholds" in table.blocks:
        usual.append("thresholds")
    chosen = choice if isinstance(choice, Mapping) else dict.fromkeys(usual, choice)
    _check_blocks("diff", chosen, DIFF_BLOCKS)
    index = table.index.reshape(len(table.groups), -1).T
    lowest = np.where(index >= 0, index, table.size).min(axis=1)
    can_differ = index.max(axis=1) > lowest
    blocks = np.array(table.blocks[: len(index)])
    found = [(b, chosen[b], index[can_differ & (blocks == b)]) for b in DIFF_BLOCKS if b in chosen]
    empty = [block for block, _, entries in found if not entries.size]
    if (named and empty) or len(empty) == len(found):
        raise PenfaError(
            f"No {' or '.join(empty)} can differ between the groups: they are absent, fixed, or "
            "tied by labels. Free them in the syntax, or name other blocks in diff."
        )
    return [part for part in found if part[2].size]


def build_terms(
    table: ParameterTable, shrink: Choice, diff: Choice, units: Floats, smoothing: float
) -> list[PenaltyTerm]:
    """The terms, with weights of 1. `units` is the natural size of each parameter."""
    # The width is the paper's, unless the data's units are so extreme that it would not be small.
    width = smoothing**0.5 * units / np.clip(units, 0.1, 100)
    shrunk = [] if shrink is None else shrunk_entries(table, shrink)
    if table.is_slope.any():
        shrunk += slope_entries(table, diff or shrink)
        diff = None
    terms = []
    for block, function, left in shrunk:
        right = np.full(len(left), table.size)
        terms.append(
            PenaltyTerm("shrink", block, function, left, right, np.ones(len(left)), width[left])
        )
    if diff is not None:
        first, second = np.triu_indices(len(table.groups), 1)
        for block, function, entries in compared_entries(table, diff):
            left = entries[:, first].ravel()
            right = entries[:, second].ravel()
            distinct = (left >= 0) & (right >= 0) & (left != right)
            left = left[distinct]
            right = right[distinct]
            terms.append(
                PenaltyTerm("diff", block, function, left, right, np.ones(len(left)), width[left])
            )
    return terms
