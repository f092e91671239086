"""How the data and the table of a model get their moderators."""

from collections.abc import Mapping
from itertools import product
from typing import Any

import pandas as pd

from bayes_penfa.api.model_data import DataOptions, take_in
from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import argument_name
from bayes_penfa.penalties.shrinkage import SmallVariance
from bayes_penfa.reading.names import tidy_name
from bayes_penfa.samples.imputations import Imputations
from bayes_penfa.samples.moderators.intake import with_moderators
from bayes_penfa.samples.moderators.terms import sources_of, terms_of
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec import moderation
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.table import ParameterTable


def take_in_moderators(
    data: Any, syntax: Syntax, options: DataOptions, moderators: Any, time: Any
) -> Sample:
    """The validated sample, with each row's values of the moderators."""
    _refuse_combinations(data, options, time)
    known = set(map(tidy_name, data.columns)) if isinstance(data, pd.DataFrame) else set()
    terms = terms_of(moderators, known, syntax.observed)
    sample, warnings = with_moderators(take_in(data, syntax, options, sources_of(terms)), terms)
    for message in warnings:
        warn(message)
    return sample


def _refuse_combinations(data: Any, options: DataOptions, time: Any) -> None:
    remedy = None
    if options.group is not None:
        other = argument_name("group")
        remedy = f"Name {options.group} among the moderators instead."
    elif time is not None:
        other = argument_name("time")
        remedy = "Take one wave with the moderators, or all waves without them."
    elif options.auxiliary is not None:
        other = argument_name("auxiliary")
        remedy = "Name those columns among the moderators, which also account for missing cells."
    elif isinstance(data, Imputations):
        remedy = "Give the incomplete data, of which every observed answer is used."
        raise PenfaError("A model with moderators cannot take imputations. " + remedy)
    if remedy:
        raise PenfaError(
            argument_name("moderators") + " cannot be combined with " + other + ". " + remedy
        )


def moderated_pymc(table: ParameterTable, sample: Sample, prior: Any, asks_more: bool) -> Any:
    """The PyMC model. Without a `prior`, the items' slopes get BSEM's small variance."""
    from bayes_penfa.posterior.priors.hierarchy import as_priors
    from bayes_penfa.posterior.priors.moderated_graph import moderated_model

    if asks_more:
        raise PenfaError(
            "With moderators, the PyMC model takes only the prior of the items' slopes. Leave out "
            "priors, misfit and rows, and add what you need to the model that you get."
        )
    return moderated_model(Problem(table, sample), as_priors("prior", prior or SmallVariance()))


def table_with_slopes(
    table: ParameterTable, sample: Sample, options: Mapping[str, Any], penalized: bool
) -> ParameterTable:
    """The table with the slopes that `equal` and `partial` leave."""
    assert sample.moderators is not None
    moderation.require_measurement_model(table)
    free = [own.name for own in sample.moderators.columns if not own.is_reference]
    return moderation.moderated(
        table,
        sample.moderators.names,
        sample.moderators.references.tolist(),
        equal=moderation.equal_blocks(options["equal"]),
        freed=set(product(moderation.partial_names(table, options["partial"]), free)),
        penalized=penalized,
    )
