"""An estimate's numbers as labelled data frames."""

from collections.abc import Hashable, Mapping
from itertools import compress

import numpy as np
import pandas as pd
from scipy.special import stdtr, stdtrit

from bayes_penfa._helpers.arrays import Floats, Ints, symmetric_root
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.inference import selection
from bayes_penfa.inference.derived import derive, standardized_errors
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.pooling import missing_information
from bayes_penfa.report.definitions import defined_frame
from bayes_penfa.spec.loadings import indicators
from bayes_penfa.spec.table import ParameterTable


def group_number(table: ParameterTable, group: Hashable) -> int:
    """The position of the group with this label."""
    spelled = [str(label) for label in table.groups]
    if group in table.groups:
        return table.groups.index(group)
    if str(group) in spelled:
        return spelled.index(str(group))
    if len(table.groups) == 1 and table.groups[0] is None:
        raise PenfaError(f"This model has no groups, so there is no group {group!r}. Leave it out.")
    raise PenfaError(
        f"There is no group {group!r}. The groups are {listing(map(repr, table.groups))}."
    )


def row_labels(table: ParameterTable) -> pd.DataFrame:
    """What identifies each row of the table, and each definition after them."""
    cells = [(*row[:3], table.groups[row.group], row.label or "") for row in table.rows]
    cells += [(name, ":=", expression.text, None, name) for name, expression in table.definitions]
    columns = dict(
        zip(("lhs", "op", "rhs", "group", "label"), zip(*cells, strict=True), strict=True)
    )
    return pd.DataFrame(columns | {"group": pd.Series(columns["group"], dtype=object)})


def parameter_frame(fit: Estimate, level: float = 0.95) -> pd.DataFrame:
    """A row for each parameter and group. Shrunken parameters have no error and no interval.

    `attrs["notes"]` says which definitions are not defined everywhere.
    """
    table = fit.table
    index = fit.table.index
    estimate = table.values(fit.theta)
    shrunk = selection.shrunk_rows(fit)
    se = np.sqrt(np.maximum(table.variances(fit.cov), 0))
    se[shrunk] = np.nan
    dfs = np.append(fit.row_dfs, np.full(len(table.definitions), fit.typical_df))
    quantiles = stdtrit(dfs, (1 + level) / 2)
    quantile = quantiles[: len(table.rows)]
    fixed = [row.value is not None for row in table.rows]
    penalized = np.append(fit.penalization.rows.covered, False)[index]
    # Tied rows share their one parameter's degree of freedom, so that the column adds up.
    shares = np.append(fit.edfs / np.bincount(index[index >= 0], minlength=table.size), 0.0)
    frame = pd.DataFrame(
        {
            "type": np.where(fixed, "fixed", np.where(penalized, "pen", "free")),
            "estimate": estimate,
            "se": se,
            "lower": estimate - quantile * se,
            "upper": estimate + quantile * se,
            "std_all": derive(fit.problem, fit.theta).standardized,
            "edf": shares[index],
            "shrunk": shrunk,
            "non_invariant": selection.non_invariant_rows(fit),
            "pvalue": np.nan,
            "std_se": np.where(shrunk, np.nan, standardized_errors(fit)),
        }
    )
    notes: list[str] = []
    if table.definitions:
        defined, notes = defined_frame(fit, level)
        frame = pd.concat([frame, defined], ignore_index=True)
    # A penalty biases every estimate that is correlated with a penalized one.
    if not len(fit.penalization.rows):
        errors = frame["se"].where((frame["se"] > 0) & ~frame.index.isin(_held_at_bounds(fit)))
        frame["pvalue"] = 2 * stdtr(dfs, -frame["estimate"].abs() / errors)
    frame["std_lower"] = frame["std_all"] - quantiles * frame["std_se"]
    frame["std_upper"] = frame["std_all"] + quantiles * frame["std_se"]
    if (imputed := fit.imputed_shares) is not None:
        count = len(fit.problem.sample.imputations)
        frame["fmi"] = pd.Series(np.where(shrunk, np.nan, missing_information(imputed, count)))
    frame = pd.concat([row_labels(table), frame], axis=1)
    frame.attrs = {"notes": notes} if notes else {}
    return frame


def _held_at_bounds(fit: Estimate) -> Ints:
    """The rows and definitions that a binding bound leaves no freedom, and so no test."""
    table = fit.table
    if not table.walls.texts:
        return np.zeros(0, dtype=int)

    def spread(root: Floats) -> Floats:
        thetas = fit.theta + np.vstack([np.zeros(table.size), 1e-3 * root.T])
        values = np.column_stack([table.values(thetas), *table.defined(thetas).values()])
        return np.asarray(np.linalg.norm(values[1:] - values[0], axis=0))

    # No error is otherwise far below what it would be with all else known.
    least = spread(np.diag(np.maximum(fit.information.diagonal(), 1e-300) ** -0.5))
    return np.flatnonzero(spread(symmetric_root(fit.inverse.dense())) < 1e-3 * least)


def tied_once(table: ParameterTable, named: pd.DataFrame) -> pd.DataFrame:
    """Of rows by name, those that are one parameter in all groups appear once, with no group."""
    index = table.index.reshape(len(table.groups), -1)
    tied = np.tile((index == index[0]).all(axis=0) & (index[0] >= 0), len(index))
    own = {table.row_name(row): row for row in compress(table.rows, tied)}
    kept = named.drop([name for name, row in own.items() if row.group], errors="ignore")
    return kept.rename({name: row.name for name, row in own.items()})


def loading_grid(
    table: ParameterTable, cells: Mapping[tuple[str, str, str], str]
) -> tuple[list[str], list[list[str]]]:
    """The header and rows of a loading table, from the text of each (lhs, op, rhs)."""
    # Ordinal items have intercepts only to fix them at zero.
    shown = any(
        row.op == "~1" and row.value != 0 and row.lhs in table.observed for row in table.rows
    )
    intercepts = shown if table.ordered else table.has_means
    rows = [
        [
            item,
            *(cells.get((factor, "=~", item), "") for factor in table.factors),
            *([cells.get((item, "~1", ""), "")] if intercepts else []),
            cells[item, "~~", item],
        ]
        for item in indicators(table)
    ]
    last_columns = ["intercept", "uniqueness"] if intercepts else ["uniqueness"]
    return ["", *table.factors, *last_columns], rows


def by_group(table: ParameterTable, group: Hashable, parts: list[pd.DataFrame]) -> pd.DataFrame:
    """One group's part; or, if none is named, all of them under their labels."""
    if group is not None:
        return parts[group_number(table, group)]
    return parts[0] if len(parts) == 1 else pd.concat(parts, keys=table.groups, names=["group"])


def overview_frames(figures: dict[str, object], messages: list[str]) -> dict[str, pd.DataFrame]:
    """The tables that every export carries beside its main one."""
    # pandas' own type for text would drop the messages' wording for the command line.
    texts = pd.DataFrame({"message": pd.Series(messages, dtype=object)})
    return {"fit": pd.DataFrame([figures]), "messages": texts}


def implied_priors(fit: Estimate) -> pd.DataFrame:
    """For each penalized parameter or difference, the sd of the normal prior that it has."""
    rows = fit.penalization.rows
    names = fit.table.names
    if not len(rows):
        raise PenfaError("Nothing is penalized in this fit, so it implies no prior. Use a penalty.")
    labels = [
        names[left] if right == rows.size else f"{names[left]} - {names[right]}"
        for left, right in zip(rows.left, rows.right, strict=True)
    ]
    with np.errstate(divide="ignore"):
        sd = fit.penalization.precisions(fit.theta) ** -0.5
    zero = fit.penalization.zero_rows(fit.theta)
    return pd.DataFrame(
        {"parameter": labels, "estimate": rows.of(fit.theta), "implied_sd": sd, "shrunk": zero}
    )
