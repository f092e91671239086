"""A posterior's summaries as labelled data frames."""

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.posterior.summary import (
    MeanAndInterval,
    pair_summary,
    parameter_summary,
    r_squared_draws,
    reliability_summary,
    row_draws,
    shortest_interval,
    summarize,
    typical_theta,
)
from bayes_penfa.posterior.verdicts import group_fits
from bayes_penfa.report import frames
from bayes_penfa.report.figures.subject import Pattern
from bayes_penfa.spec.table import ParameterTable


def posterior_frame(
    draws: Draws, selected_above: float, flagged_above: float = FLAGGED_ABOVE
) -> pd.DataFrame:
    """A row for each parameter and group, and then for each definition."""
    table = draws.problem.table
    found = parameter_summary(draws)
    is_penalized = np.append(draws.penalized, False)[table.index]
    is_fixed = [row.value is not None for row in table.rows]
    kinds = np.where(is_fixed, "fixed", np.where(is_penalized, "pen", "free")).tolist()
    kinds += ["defined"] * len(table.definitions)
    varies = np.not_equal(kinds, "fixed")
    differs = np.full(len(kinds), np.nan)
    differs[: len(table.rows)] = np.append(draws.deviation_probability, np.nan)[table.index]
    return frames.row_labels(table).assign(
        type=kinds,
        estimate=found.raw.mean,
        se=np.where(varies, found.sd, np.nan),
        lower=np.where(varies, found.raw.lower, np.nan),
        upper=np.where(varies, found.raw.upper, np.nan),
        std_all=found.standardized.mean,
        std_lower=found.standardized.lower,
        std_upper=found.standardized.upper,
        probability=found.probability,
        selected=found.probability > selected_above,
        diff_probability=differs,
        non_invariant=differs > flagged_above,
        salience=found.salience,
    )


def interval_frame(draws: Draws, level: float, kind: str, standardized: bool) -> pd.DataFrame:
    """The rows of the parameters, and then those of R-squared, under any kind of interval."""
    table = draws.problem.table
    names, shares = r_squared_draws(draws)
    labels = frames.row_labels(table)
    of_shares = [(name, "r2", name, group) for group in table.groups for name in names]
    rows = [*labels[["lhs", "op", "rhs", "group"]].itertuples(index=False), *of_shares]
    values = np.hstack([row_draws(draws, standardized), shares.reshape(len(shares), -1)])
    mean, lower, upper = summarize(values, level)
    if kind == "hdi":
        lower, upper = shortest_interval(values, level)
    defined = np.ma.masked_invalid(values)
    return pd.DataFrame(rows, columns=["lhs", "op", "rhs", "group"]).assign(
        mean=mean,
        median=np.ma.filled(np.ma.median(defined, axis=0), np.nan),
        sd=np.where(lower == upper, 0.0, np.ma.filled(defined.std(axis=0), np.nan)),
        lower=lower,
        upper=upper,
    )


def posterior_pattern(draws: Draws, params: pd.DataFrame) -> Pattern:
    """What figures show: the posterior means, less the penalized rows that are not selected."""
    own = params[: len(draws.problem.table.rows)]
    zero = ~own["selected"] & (own["type"] != "free")
    return Pattern(draws.problem, typical_theta(draws), own["std_all"].to_numpy(), zero.to_numpy())


def reliability_frames(draws: Draws) -> list[pd.DataFrame]:
    """For each group, each factor's coefficients with their intervals."""
    table = draws.problem.table
    columns: dict[str, Floats] = {}
    for name, found in reliability_summary(draws).items():
        columns |= {name: found.mean, f"{name}_lower": found.lower, f"{name}_upper": found.upper}
    index = pd.Index(table.factors, name="factor")
    return [
        pd.DataFrame({name: values[g] for name, values in columns.items()}, index)
        for g in range(len(table.groups))
    ]


def pair_frame(draws: Draws, selected_above: float) -> pd.DataFrame:
    """A row for each omitted pair. There are none if the model was taken as exactly true."""
    misfit = draws.misfit
    pairs = np.zeros((0, 2), dtype=int)
    found = MeanAndInterval(*np.zeros((3, 0)))
    probability: Floats = np.zeros(0)
    if misfit is not None:
        pairs = misfit.pairs
        found = pair_summary(draws, misfit)
        probability = misfit.probability
    names = np.array(draws.problem.table.observed)
    return pd.DataFrame(
        {
            "lhs": names[pairs[:, 0]],
            "rhs": names[pairs[:, 1]],
            "correlation": found.mean,
            "lower": found.lower,
            "upper": found.upper,
            "probability": probability,
            "selected": probability > selected_above,
        }
    )


def tau_frame(draws: Draws) -> pd.DataFrame:
    """For each group, the standard deviation of the minor residual correlations."""
    tau = np.zeros((1, len(draws.problem.layouts)))
    if draws.misfit is not None:
        tau = np.concatenate(draws.misfit.tau)
    found = summarize(tau)
    return pd.DataFrame({"estimate": found.mean, "lower": found.lower, "upper": found.upper})


def group_fit_frame(draws: Draws) -> pd.DataFrame:
    """For each group, its size, its SRMR, the size of its misfit, and whether the model fails."""
    sample = draws.problem.sample
    fits = group_fits(draws)
    head = pd.DataFrame(
        {
            "group": pd.Series(sample.labels, dtype=object),
            "n": [group.n for group in sample.groups],
            "srmr": [fit.srmr for fit in fits],
        }
    )
    return head.join(tau_frame(draws)).assign(fails=[fit.fails for fit in fits])


def named_rows(table: ParameterTable, params: pd.DataFrame) -> pd.DataFrame:
    """The rows that are not fixed, under names like those of `Fit.coef`."""
    names = [*map(table.row_name, table.rows), *(name for name, _ in table.definitions)]
    return params.set_axis(names)[(params["type"] != "fixed").to_numpy()]
