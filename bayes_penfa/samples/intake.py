"""Turn whatever the user gave as data into a sample."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import replace
from math import inf
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa.errors import PenfaError, check_choice, listing, nearest, warn
from bayes_penfa.messages import Message, argument, argument_name
from bayes_penfa.reading.matrices import row_type_columns
from bayes_penfa.reading.names import matching, tidy_name
from bayes_penfa.reading.remarks import Remarks
from bayes_penfa.reading.value_labels import recoded, without_labels
from bayes_penfa.samples import chunks, columns, screening
from bayes_penfa.samples import design_columns as survey
from bayes_penfa.samples.design import DesignColumns
from bayes_penfa.samples.imputations import Imputations, first_frame
from bayes_penfa.samples.moment_files import moments_in
from bayes_penfa.samples.moments import Moments
from bayes_penfa.samples.ordinal.reducer import OrdinalReducer
from bayes_penfa.samples.ordinal.tied_items import Tie
from bayes_penfa.samples.partitions import reduce_dask
from bayes_penfa.samples.patterns import as_names, expanded
from bayes_penfa.samples.pooling import pooled
from bayes_penfa.samples.reduction import KEPT_CELLS, Reducer
from bayes_penfa.samples.replicates import scheme_of
from bayes_penfa.samples.sample import Sample

_ORDERED = argument_name("ordered")
_AUXILIARY = argument_name("auxiliary")
_ORDINAL_VARIABLES = limits.Limit(
    250, "variables in a model with ordinal items", "Fit the scales separately."
)


def load_sample(
    data: Any,
    variables: Sequence[str],
    *,
    group: str | None = None,
    missing: str = "fiml",
    standardize: bool = False,
    ordered: Sequence[str] = (),
    ties: Sequence[Tie] = (),
    design: DesignColumns = DesignColumns(),  # noqa: B008 - it cannot be changed.
    replicates: Any = None,
    auxiliary: Any = None,
    moderators: Sequence[str] = (),
) -> Sample:
    """The validated sample. Dropped rows and likely mistakes raise warnings."""
    check_choice("missing", missing, ("fiml", "listwise", "pairwise"))
    if missing == "pairwise" and not ordered:
        raise PenfaError(
            argument("missing", "pairwise")
            + " is for models with ordinal items ("
            + argument("ordered")
            + "). For continuous variables use "
            + argument("missing", "fiml")
            + ", which also keeps every observed cell."
        )
    limits.VARIABLES.check(len(variables))
    if group is not None and not isinstance(group, str):
        raise PenfaError(f"group must be the name of one column; got {type(group).__name__}.")
    if group in variables:
        raise PenfaError(f"{group} cannot be both the group column and a variable of the model.")
    if ordered:
        _ORDINAL_VARIABLES.check(len(variables))
    design = survey.checked_columns(design, variables)
    imputations = data if isinstance(data, Imputations) else None
    data = first_frame(data)
    if _are_moments(data):
        sample = _given_moments(data, variables, group)
    else:
        helpers = _auxiliary_columns(auxiliary, data, variables, missing, imputations is not None)
        if group in helpers:
            raise PenfaError(
                f"The groups are fitted apart, so {group} is used for the missing cells already. "
                "Leave it out of " + _AUXILIARY + "."
            )
        reducer = Reducer(
            variables=(*variables, *helpers),
            group=group and tidy_name(group),
            listwise=missing == "listwise",
            design=design,
            n_auxiliary=len(helpers),
            replicates=scheme_of(replicates, data, design, variables),
            moderators=tuple(moderators),
            is_imputed=imputations is not None,
        )
        if ordered:
            reducer = OrdinalReducer(
                **vars(reducer),
                ordered=tuple(ordered),
                ties=tuple(ties),
                pairwise=missing == "pairwise" or imputations is not None or bool(moderators),
            )
        try:
            sample = _of_rows(data, reducer)
        except chunks.MatrixError as found:
            if not row_type_columns(found.table.columns):
                raise
            sample = _given_moments(moments_in(found.table, None, group), variables, group)
        if imputations is not None:
            sample = pooled(sample, imputations, [*reducer.labels, *reducer.carried])
    if ordered and not sample.n_categories:
        raise PenfaError(
            _ORDERED
            + " needs raw rows: thresholds, polychoric correlations and their errors cannot be had "
            "from "
            + Message("Moments or a covariance matrix", "a covariance matrix")
            + ". Give the rows, or leave "
            + _ORDERED
            + " out."
        )
    if (any(design) or replicates is not None) and sample.design is None:
        raise PenfaError(
            "A survey design needs the rows, and these data are summary statistics. Give the raw "
            "data, or leave "
            + Message(
                "weights, cluster, strata and replicates",
                "--weights, --cluster, --strata and --replicates",
            )
            + " out."
        )
    if auxiliary is not None and len(auxiliary) and sample.complete:
        note = "The auxiliary columns were not needed: no cell of the model's variables is missing."
        sample = replace(sample, notes=(*sample.notes, note))
    return sample.standardized() if standardize else sample


def _auxiliary_columns(
    given: Any, data: Any, variables: Sequence[str], missing: str, is_imputed: bool
) -> list[str]:
    """The columns that `auxiliary` names, if they can be of use."""
    if given is None or (isinstance(given, list | tuple) and not given):
        return []
    names = list(dict.fromkeys(expanded(as_names(given, _AUXILIARY), data, never=variables)))
    if is_imputed:
        raise PenfaError(
            "Imputed data have no gaps for auxiliary columns to fill. Use those columns when you "
            "impute, and leave " + _AUXILIARY + " out."
        )
    if missing != "fiml":
        raise PenfaError(
            argument("missing", missing) + " makes no use of auxiliary columns. Leave out one of "
            "the two arguments."
        )
    if own := [name for name in names if name in variables]:
        raise PenfaError(
            f"The model has {listing(own)} already, and uses it for the missing cells. Leave it "
            "out of " + _AUXILIARY + "."
        )
    limits.VARIABLES.check(len(variables) + len(names))
    return names


def _of_rows(data: Any, reducer: Reducer) -> Sample:
    remarks = Remarks()
    if isinstance(data, pd.DataFrame):
        data = _with_true_labels(data, reducer, remarks)
    if chunks.is_dask(data) and not isinstance(reducer, OrdinalReducer):
        sample, warnings = reduce_dask(
            reducer, data, inf if reducer.needs_rows else KEPT_CELLS, remarks
        )
    else:
        rows = chunks.respondents(data, reducer.wanted, remarks, reducer.roles)
        sample, warnings = reducer.of_chunks(rows, _cells_to_keep(data, reducer))
    for message in warnings:
        warn(message)
    return replace(sample, notes=(*remarks.said, *sample.notes))


def _with_true_labels(frame: pd.DataFrame, reducer: Reducer, remarks: Remarks) -> pd.DataFrame:
    """The frame without the value labels of columns that were recoded after reading."""
    stale = recoded(frame, [reducer.group] if reducer.group else [])
    if stale:
        remarks.warn(
            f"The column {stale[0]} no longer holds the codes of the file, so its value labels may "
            "be out of date, and the groups are named by their codes. To name them, put the names "
            "in the column."
        )
    if isinstance(reducer, OrdinalReducer):
        stale += recoded(frame, reducer.ordered)
    return without_labels(frame, stale)


def _cells_to_keep(data: Any, reducer: Reducer) -> float:
    if reducer.needs_rows or not chunks.is_file(data) or isinstance(reducer, OrdinalReducer):
        return inf
    # Where a file tells its length, rows are not gathered only to be let go again.
    cells = chunks.as_file(data)._stated_rows() * len(reducer.variables)
    return KEPT_CELLS if cells <= KEPT_CELLS else 0


def _are_moments(data: Any) -> bool:
    parts = data.values() if isinstance(data, Mapping) else [data]
    return any(isinstance(part, Moments) for part in parts)


def _given_moments(data: Any, variables: Sequence[str], group: str | None) -> Sample:
    if not isinstance(data, Moments):
        by_label = {columns.plain_label(label): part for label, part in data.items()}
        return replace(_of_moments(by_label, variables), group_column=group or "group")
    if group is not None:
        raise PenfaError(
            Message(
                "One set of Moments cannot be split into groups. Pass a dict of Moments by "
                "group, or leave group out.",
                "One matrix cannot be split into groups. Add --moments if the file holds one for "
                "each group, or leave --group out.",
            )
        )
    return _of_moments({None: data}, variables)


def _of_moments(by_label: Mapping[Hashable, Any], variables: Sequence[str]) -> Sample:
    limits.GROUPS.check(len(by_label))
    if not all(isinstance(part, Moments) for part in by_label.values()):
        raise PenfaError("Every group in the dict must be given as Moments.")
    with_means = {part.mean is not None for part in by_label.values()}
    if len(with_means) > 1:
        raise PenfaError(
            "Some groups' "
            + Message("Moments", "matrices")
            + " have means and some do not. Give all or none."
        )
    groups = tuple(part._statistics(variables) for part in by_label.values())
    sample = Sample(tuple(variables), tuple(by_label), groups, has_means=with_means.pop())
    screening.check_sample(sample)
    return sample


def other_columns(data: Any, design: DesignColumns, replicates: Any, auxiliary: Any) -> list[str]:
    """The columns that these arguments name."""
    names = list(filter(None, design))
    if _are_moments(data):
        return names
    data = first_frame(data)
    if scheme := scheme_of(replicates, data, design, ()):
        names += scheme.columns
    return names + _auxiliary_columns(auxiliary, data, (), "fiml", False)


def no_items(data: Any, design: DesignColumns, replicates: Any, auxiliary: Any) -> list[str]:
    """Those, and the columns that only serve the imputations."""
    own = data._bookkeeping if isinstance(data, Imputations) else []
    return other_columns(data, design, replicates, auxiliary) + own


def ordinal_items(
    ordered: Any, usual: Sequence[str], variables: Sequence[str], data: Any = None
) -> list[str]:
    """The variables that `ordered` names, in the model's order. True stands for the usual ones."""
    if ordered is None or isinstance(ordered, bool | np.bool_):
        return list(usual) if ordered else []
    names = [ordered] if isinstance(ordered, str) else ordered
    if isinstance(names, Mapping) or not isinstance(names, Iterable):
        raise PenfaError(f"ordered must be True or a list of names; got {ordered!r}.")
    names = [tidy_name(name) for name in names]
    # One list may serve several models of the same frame.
    in_data = set(map(tidy_name, getattr(first_frame(data), "columns", ())))
    known = {*variables, *in_data}
    for name, variable in matching(variables, names).items():
        if not {name, variable} <= in_data:
            names[names.index(name)] = variable
    if unknown := [name for name in names if name not in known]:
        near = nearest(unknown[0], variables)
        raise PenfaError(
            _ORDERED
            + f" names {listing(unknown)}, which is no observed variable of the model. "
            + (f"Did you mean {near}?" if near else "Leave it out, or add it to the model.")
        )
    return [name for name in variables if name in names]
