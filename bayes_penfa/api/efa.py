"""Exploratory factor analysis."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from bayes_penfa._helpers.float_errors import usual_float_errors
from bayes_penfa.api.exploration import Exploration
from bayes_penfa.errors import check_choice, warn
from bayes_penfa.exploratory import solution as solutions
from bayes_penfa.exploratory.arguments import factor_counts, target_matrix
from bayes_penfa.exploratory.extraction import check_factors
from bayes_penfa.exploratory.items import choose_items
from bayes_penfa.exploratory.rotations import ROTATIONS, Rotator
from bayes_penfa.samples.design import DesignColumns
from bayes_penfa.samples.design_columns import checked_columns
from bayes_penfa.samples.imputations import first_frame
from bayes_penfa.samples.intake import load_sample, no_items, ordinal_items
from bayes_penfa.samples.ordinal.categories import with_positions
from bayes_penfa.samples.replicates import Replicates


@usual_float_errors
def efa(
    data: Any,
    n_factors: int | Iterable[int] | None = None,
    heywood: str | None = "hirose",
    rotation: str | None = "oblimin",
    *,
    variables: Sequence[str] | None = None,
    target: Any = None,
    soft: bool = True,
    criterion: str = "bic",
    missing: str = "fiml",
    ordered: bool | Sequence[str] = False,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    replicates: Replicates | None = None,
    auxiliary: str | Sequence[str] | None = None,
) -> Exploration:
    """Exploratory factor analysis that does not end in a Heywood case.

    Parameters
    ----------
    data : DataFrame, path, Imputations or Moments
    n_factors : int or iterable of int, optional
        One number, or several to choose from. By default from 1 to a few more than parallel
        analysis suggests.
    heywood : {"hirose", "akaike", None}
        The penalty that keeps uniquenesses positive. None is plain maximum likelihood.
    rotation : {"oblimin", "geomin", "varimax", "promax", "target", "none"}
    variables : sequence of str, optional
        The items. By default every numeric column that is not an identifier.
    target : DataFrame or array, optional
        For the target rotation: standardized loadings, items by factors, NaN where unspecified.
    soft : bool
        False gives the penalty the unsoftened weight n/2, which biases the estimates.
    criterion : {"bic", "aic"}
        What chooses among several numbers of factors.
    missing : {"fiml", "listwise", "pairwise"}
    ordered : bool or sequence of str
        The ordinal items, or True for all, as in `Model`.
    weights, cluster, strata : str, optional
        The columns of a survey design, as in `Model`. They are not items.
    replicates, auxiliary : optional
        As in `Model`. Their columns are not items either.

    Returns
    -------
    Exploration
    """
    check_choice("heywood", heywood, ("hirose", "akaike", None))
    check_choice("rotation", rotation, (*ROTATIONS, None))
    check_choice("criterion", criterion, ("bic", "aic"))
    design = checked_columns(DesignColumns(weights, cluster, strata), ())
    frame = first_frame(data)
    items, notes = choose_items(
        with_positions(frame) if ordered is not False else frame,
        variables,
        no_items(data, design, replicates, auxiliary) if variables is None else [],
    )
    check_factors(1, len(items))
    ordinal = ordinal_items(ordered, items, items, data)
    sample = load_sample(
        data,
        items,
        missing=missing,
        ordered=ordinal,
        design=design,
        replicates=replicates,
        auxiliary=auxiliary,
    )
    sample = replace(sample, notes=(*notes, *sample.notes))
    counts = factor_counts(n_factors, sample)
    rotator = Rotator(rotation or "none", target_matrix(target, rotation, items, counts))
    solution = solutions.explore(sample, counts, heywood, soft, rotator, criterion)
    for message in solution.warnings:
        warn(message)
    return Exploration(solution)
