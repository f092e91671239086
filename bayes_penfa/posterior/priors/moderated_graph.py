"""The PyMC model of a measurement model with moderators, in which each row has its own moments."""

from typing import Any, NamedTuple, cast

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError
from bayes_penfa.estimation.starts import starting_points
from bayes_penfa.likelihood.moderated.loss import ModeratedLoss, Terms, with_ones
from bayes_penfa.likelihood.moderated.parameters import RowParameters
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import INVARIANCE, python_only
from bayes_penfa.penalties.shrinkage import Mixture, SmallVariance

_WEAK_SD = 2.5
"""Of a standardized parameter at the moderators' means."""
_SLOPE_SD = 1.0
_CROSS_LOADING_SD = 0.1


class RowGraphs(NamedTuple):
    """Each row's model, as in `RowModels`."""

    loadings: Any
    centres: Any
    omega: Any


def _row_graphs(parameters: RowParameters, theta: Any, design: Floats) -> RowGraphs:
    table = parameters.table
    kinds = parameters.kinds
    left = parameters.left
    right = parameters.right
    fixed = np.array([*(row.value or 0.0 for row in table.rows), 0.0])[parameters.rows]
    entries = np.append(table.index, -1)[parameters.rows]
    natural = pt.where(entries >= 0, theta[entries], fixed)
    constant = natural[:, 0]
    sds = pt.sqrt(constant[parameters.variance_of])
    pairs = kinds.covariances
    link = pt.set_subtensor(constant[kinds.variances], pt.log(constant[kinds.variances]))
    link = pt.set_subtensor(
        link[pairs], pt.arctanh(constant[pairs] / sds[left[pairs]] / sds[right[pairs]])
    )
    values = link + design[:, 1:] @ natural[:, 1:].T

    def placed(own: Any, heads: Any, tails: Any) -> Any:
        cells = np.zeros((len(heads), size * size))
        cells[range(len(heads)), heads * size + tails] = 1
        return (own @ cells).reshape((len(design), size, size))

    size = parameters.n_variables
    row_sds = pt.exp(values[:, parameters.variance_of] / 2)
    half = placed(pt.tanh(values[:, pairs]), left[pairs], right[pairs])
    omega = (np.eye(size) + half + half.swapaxes(1, 2)) * row_sds[:, :, None] * row_sds[:, None, :]
    loadings = placed(values[:, kinds.loadings], left[kinds.loadings], right[kinds.loadings])
    centres = values[:, kinds.means] @ np.eye(size)[left[kinds.means]]
    return RowGraphs(loadings[:, : parameters.n_items, parameters.n_items :], centres, omega)


def add_likelihood(problem: Problem, theta: Any) -> None:
    """Add the answers to the open model. With ordinal items the factors are variables too."""
    sample = problem.sample
    rows = sample.require_rows("The PyMC model")
    assert sample.moderators is not None
    assert rows.moderators is not None
    if sample.design is not None:
        raise PenfaError(
            "The PyMC model needs the data's exact likelihood, which a survey design does not "
            "have. Use " + INVARIANCE + "."
        )
    parameters = cast(ModeratedLoss[Terms], problem.likelihood).parameters
    design = with_ones(sample.moderators.coded(rows.moderators[rows.used]))
    graphs = _row_graphs(parameters, theta, design)
    if problem.table.ordered:
        _add_answers_given_factors(parameters, theta, graphs, rows.values[rows.used])
    else:
        _add_normal_rows(graphs, rows.values[rows.used])


def _add_normal_rows(graphs: RowGraphs, values: Floats) -> None:
    """A missing cell stands as a standard normal zero, whose density is taken out again."""
    size = values.shape[1]
    seen = ~np.isnan(values)
    loadings = graphs.loadings
    mean = graphs.centres[:, :size] + (loadings * graphs.centres[:, None, size:]).sum(axis=-1)
    weighted = (loadings[:, :, :, None] * graphs.omega[:, None, size:, size:]).sum(axis=2)
    cov = (weighted[:, :, None] * loadings[:, None]).sum(axis=-1) + graphs.omega[:, :size, :size]
    cov = pt.where(seen[:, :, None] & seen[:, None, :], cov, np.eye(size))
    pm.MvNormal("y", mu=mean * seen, cov=cov, observed=np.nan_to_num(values))
    if not seen.all():
        pm.Potential("missing_cells", pt.constant((~seen).sum() * np.log(2 * np.pi) / 2))


def _add_answers_given_factors(
    parameters: RowParameters, theta: Any, graphs: RowGraphs, values: Floats
) -> None:
    table = parameters.table
    size = parameters.n_items
    if (parameters.left[parameters.kinds.covariances] < size).any():
        raise PenfaError(
            "The PyMC model of ordinal items with moderators takes the answers as independent "
            "given the factors. Leave out the residual covariances, or use " + INVARIANCE + "."
        )
    noise = pm.Normal("factor_noise", shape=(len(values), len(table.factors)))
    roots = pt.linalg.cholesky(graphs.omega[:, size:, size:], on_error="nan")
    scores = graphs.centres[:, size:] + (roots * noise[:, None, :]).sum(axis=-1)
    means = graphs.centres[:, :size] + (graphs.loadings * scores[:, None, :]).sum(axis=-1)
    for number, item in enumerate(table.observed):
        seen = np.flatnonzero(~np.isnan(values[:, number]))
        mean = means[seen, number]
        sd = pt.sqrt(graphs.omega[seen, number, number])
        cuts = table.index[[row.op == "|" and row.lhs == item for row in table.rows]]
        answers = values[seen, number]
        if cuts.size:
            pm.OrderedProbit(
                f"y_{number}",
                eta=mean,
                cutpoints=theta[cuts],
                sigma=sd,
                compute_p=False,
                observed=answers.astype(int),
            )
        else:
            pm.Normal(f"y_{number}", mean, sd, observed=answers)


def _add_bias(prior: Any, size: int) -> Any:
    """The items' standardized slopes, between low and high."""
    if isinstance(prior, SmallVariance):
        return pm.Normal("item_slopes", 0, prior.sd, shape=size)
    if not isinstance(prior, Mixture):
        raise PenfaError(
            "With moderators, the prior of the items' slopes must be "
            + python_only("bp.SmallVariance() or bp.Mixture()")
            + f"; got {prior!r}."
        )
    scales = np.array(prior.scales)
    shares = pm.Dirichlet("item_slopes_shares", np.ones(len(scales)))
    return pm.NormalMixture("item_slopes", shares, mu=0 * scales, sigma=scales, shape=size)


def moderated_model(problem: Problem, prior: Any) -> Any:
    """The model with weak priors on the standardized scale, and this prior on the items' slopes."""
    table = problem.table
    assert problem.sample.moderators is not None
    start = next(starting_points(problem))
    rows = [table.rows[k] for k in table.first_rows]
    spans = dict(zip(problem.sample.moderators.names, problem.sample.moderators.spans, strict=True))
    units = start.units / [spans[row.rhs] if row.op == "@" else 1.0 for row in rows]
    standardized = start.theta / units
    is_variance = np.array([row.is_variance for row in rows])
    is_bias = table.marked & table.is_slope
    is_located = np.array([row.op in ("~1", "|") for row in rows])
    # A factor without a marker keeps the sign of its strongest loading.
    is_signed = is_variance.copy()
    for factor in table.factors:
        own = [k for k, row in enumerate(rows) if row.op == "=~" and row.lhs == factor]
        if not any(row.op == "=~" and row.lhs == factor and row.value for row in table.rows):
            is_signed[own[np.abs(standardized[own]).argmax()]] = True
    signs = np.where(is_signed, np.sign(standardized), 1.0)
    is_plain = ~is_signed & ~table.is_slope
    sds = np.where(table.marked, _CROSS_LOADING_SD, _WEAK_SD)
    kinds = [is_signed, is_plain, table.is_slope & ~is_bias, is_bias]
    with pm.Model(coords={"parameter": table.names}, model=None) as model:
        parts = [
            pm.HalfNormal("positive", sds[is_signed], initval=np.abs(standardized[is_signed])),
            # Steps of a tenth, so that a sampler's jitter leaves the start proper.
            pm.Normal(
                "at_means_in_tenths",
                10 * (standardized * is_located)[is_plain],
                10 * sds[is_plain],
                initval=10 * standardized[is_plain],
            )
            / 10,
            pm.Normal("other_slopes", 0, _SLOPE_SD, shape=int(kinds[2].sum())),
            _add_bias(prior, int(is_bias.sum())),
        ]
        order = np.argsort(np.concatenate([np.flatnonzero(own) for own in kinds]))
        theta = pt.concatenate(parts)[order] * signs * units
        add_likelihood(problem, pm.Deterministic("theta", theta, dims="parameter"))
    return model
