"""A posterior's numbers as labelled data frames."""

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.reliability import reliabilities
from bayes_penfa.inference.simulation_interval import finite_quantiles
from bayes_penfa.posterior.draws import Drawn
from bayes_penfa.posterior.settings import FLAGGED_ABOVE
from bayes_penfa.report import frames
from bayes_penfa.report.figures.subject import Pattern
from bayes_penfa.spec.table import ParameterTable

_RELIABILITY_DRAWS = 1000


def centre_and_ends(draws: Floats) -> tuple[Floats, Floats, Floats]:
    """The mean and the 95% interval along the first axis, of the draws that are defined."""
    if np.isfinite(draws).all():
        ordered = np.sort(np.moveaxis(draws, 0, -1))
        lower, upper = (ordered[..., round(share * (len(draws) - 1))] for share in (0.025, 0.975))
        return np.where(lower == upper, lower, draws.mean(axis=0)), lower, upper
    flat = draws.reshape(len(draws), -1)
    lower, upper = finite_quantiles(flat, 0.95).reshape(2, *draws.shape[1:])
    return np.ma.masked_invalid(draws).mean(axis=0).filled(np.nan), lower, upper


def _with_definitions(table: ParameterTable, by_row: Floats) -> Floats:
    labelled = {row.label: by_row[:, k] for k, row in enumerate(table.rows) if row.label}
    with np.errstate(all="ignore"):
        defined = table.evaluate(labelled, len(by_row))
    return np.column_stack([by_row, *defined.values()]) if defined else by_row


def posterior_frame(drawn: Drawn, threshold: float) -> pd.DataFrame:
    """A row for each parameter and group, and then for each definition."""
    table, theta, mixing = drawn.problem.table, drawn.flat, drawn.mixing
    values = _with_definitions(table, table.values(theta))
    standardized = _with_definitions(table, derive(drawn.problem, theta).standardized)
    penalized, exact = table.marked, values
    differs = np.full(table.size + 1, np.nan)
    if mixing is not None:
        penalized = mixing.shrunk | mixing.compared
        zeroed = theta * mixing.nonzero.reshape(theta.shape)
        exact = _with_definitions(table, table.values(zeroed))
        differs[:-1] = np.where(mixing.compared, mixing.deviant.mean(axis=(0, 1)), np.nan)
    mean, lower, upper = centre_and_ends(values)
    std_all, std_lower, std_upper = centre_and_ends(standardized)
    probability = (exact * np.sign(mean) > 0).mean(axis=0)
    extra = len(table.definitions)
    kinds = [
        "fixed" if row.value is not None else "pen" if entry >= 0 and penalized[entry] else "free"
        for row, entry in zip(table.rows, table.index, strict=True)
    ]
    varies = np.append(np.not_equal(kinds, "fixed"), np.ones(extra, dtype=bool))
    differs = np.append(differs[table.index], [np.nan] * extra)
    se = np.ma.masked_invalid(values).std(axis=0).filled(np.nan) if extra else values.std(axis=0)
    spread = {"se": se, "lower": lower, "upper": upper}
    return frames.row_labels(table).assign(
        type=kinds + ["defined"] * extra,
        estimate=mean,
        **{name: np.where(varies, column, np.nan) for name, column in spread.items()},
        std_all=std_all,
        std_lower=std_lower,
        std_upper=std_upper,
        probability=probability,
        selected=probability > threshold,
        diff_probability=differs,
        non_invariant=differs > FLAGGED_ABOVE,
    )


def posterior_pattern(drawn: Drawn, params: pd.DataFrame) -> Pattern:
    """What figures show: the posterior means, less the penalized rows that are not selected."""
    own = params[: len(drawn.problem.table.rows)]
    zero = ~own["selected"] & (own["type"] != "free")
    # The mean is no typical value where a weak marker gives a parameter long tails.
    typical = np.median(drawn.flat, axis=0)
    return Pattern(drawn.problem, typical, own["std_all"].to_numpy(), zero.to_numpy())


def reliability_frames(drawn: Drawn) -> list[pd.DataFrame]:
    """For each group, each factor's coefficients with their intervals."""
    table = drawn.problem.table
    columns: dict[str, Floats] = {}
    found = reliabilities(drawn.problem, drawn.thinned(_RELIABILITY_DRAWS))
    for name, draws in found.items():
        names = name, f"{name}_lower", f"{name}_upper"
        columns |= dict(zip(names, centre_and_ends(draws), strict=True))
    index = pd.Index(table.factors, name="factor")
    return [
        pd.DataFrame({name: values[g] for name, values in columns.items()}, index)
        for g in range(len(table.groups))
    ]


def named_rows(table: ParameterTable, params: pd.DataFrame) -> pd.DataFrame:
    """The rows that are not fixed, under names like those of `Fit.coef`."""
    names = [*map(table.row_name, table.rows), *(name for name, _ in table.definitions)]
    return params.set_axis(names)[(params["type"] != "fixed").to_numpy()]
