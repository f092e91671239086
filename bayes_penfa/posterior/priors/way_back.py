"""From the trace of a PyMC model that began as ours, back to plain draws.

The model carries a description of its priors as data, which PyMC copies into every trace.
"""

import json
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import INVARIANCE, python_only
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Classes, Coverage, Draws
from bayes_penfa.posterior.libraries import compat
from bayes_penfa.posterior.misfit import LARGE_SD, Misfit, large_share, pair_units
from bayes_penfa.posterior.mixing import rejudged
from bayes_penfa.posterior.priors.conflict import prior_warnings
from bayes_penfa.posterior.priors.density import Density
from bayes_penfa.posterior.priors.mixture import Membership, classes_of, draw_classes, mixture_name
from bayes_penfa.posterior.settings import SHRINK_SCALES
from bayes_penfa.posterior.stated import priors_record, read_priors
from bayes_penfa.spec.pairs import omitted_pairs

DESCRIPTION = "prior_description"
_UNDESCRIBED = {"the parameters": "as in the PyMC model, of which these draws hold no description"}


def add_description(density: Density) -> None:
    """Add it to the current model, once that is complete."""
    import pymc as pm

    table = density.problem.table
    description = {
        "priors": density.wording,
        "coverage": density.coverage,
        "stated": priors_record(density.stated),
        "mixtures": density.memberships(),
        "marked": [k for k, row in enumerate(table.rows) if row.pen],
        "variables": list(pm.modelcontext(None).named_vars),
        "data": _fingerprint(density.problem),
    }
    content = np.frombuffer(json.dumps(description).encode(), dtype=np.uint8)
    pm.Data(DESCRIPTION, content.astype(np.int32))


def _fingerprint(problem: Problem) -> list[float]:
    """Figures that other rows, or another scale, would hardly share."""
    return [float(np.nansum(own.covs[0]) + own.n) for own in problem.sample.groups]


def draws_of_trace(trace: Any, problems: Iterable[Problem]) -> Draws:
    """The draws, for whichever of a model's problems has the trace's parameters."""
    posterior = compat.group(trace, "posterior")
    if posterior is None or "theta" not in posterior or "parameter" not in posterior.coords:
        raise PenfaError(
            python_only("Expected what pm.sample returns for a model that began as to_pymc(), ")
            + f"with theta among its variables; got a {type(trace).__name__} without that."
        )
    problem = _matching([str(name) for name in posterior["parameter"].to_numpy()], problems)
    theta = compat.by_draw(posterior, "theta")
    diverging = compat.statistics_of(trace).get("diverging")
    draws = Draws(
        problem=problem,
        common=theta,
        method="pymc",
        diagnostics=Diagnostics(warm_up=_warm_up(posterior)),
        priors=_UNDESCRIBED,
    )
    if "large_correlations" in posterior and "misfit" in posterior:
        draws = replace(draws, misfit=_misfit(draws, posterior))
    constants = compat.group(trace, "constant_data")
    if constants is not None and DESCRIPTION in constants:
        content = constants[DESCRIPTION].to_numpy().astype(np.uint8).tobytes()
        draws = _described(draws, json.loads(content), trace)
    return rejudged(draws, None if diverging is None else int(diverging.sum()))


def _warm_up(posterior: Any) -> int | None:
    count = posterior.attrs.get("tuning_steps")
    return None if count is None else int(count)


def _matching(names: list[str], problems: Iterable[Problem]) -> Problem:
    differences = []
    for problem in problems:
        if problem.sample.moderators:
            raise PenfaError(
                "Posterior cannot take PyMC's draws of a model with moderators. Summarize them "
                "with ArviZ, or use " + INVARIANCE + "."
            )
        if problem.table.names == names:
            return problem
        differences.append(sorted(set(problem.table.names) ^ set(names)))
    nearest = min(differences, key=len)
    cause = listing(nearest, 5)
    raise PenfaError(
        "These draws are not of this model: "
        + (f"only one of them has {cause}" if cause else "their parameters are in another order")
        + ". Give the model whose to_pymc() was sampled."
    )


def _described(draws: Draws, description: dict[str, Any], trace: Any) -> Draws:
    problem = draws.problem
    own = _fingerprint(problem)
    if len(own) != len(description["data"]) or not np.allclose(own, description["data"]):
        raise PenfaError(
            "These draws rest on other rows than this model's, or on another scale. Give the model "
            "whose to_pymc() was sampled."
        )
    marked = set(description["marked"])
    rows = (row._replace(pen=k in marked) for k, row in enumerate(problem.table.rows))
    posterior = compat.group(trace, "posterior")
    observed = compat.group(trace, "observed_data")
    names = [*posterior.data_vars, *(() if observed is None else observed.data_vars)]
    mixtures = [Membership(*own) for own in description["mixtures"]]
    draws = replace(
        draws,
        problem=replace(problem, table=replace(problem.table, rows=tuple(rows))),
        priors=description["priors"],
        coverage=Coverage(*description["coverage"]),
        classes=_classes(problem, mixtures, posterior),
        added=[
            name for name in names if name not in description["variables"] and name[-2:] != "__"
        ],
    )
    return replace(draws, warnings=tuple(prior_warnings(draws, read_priors(description["stated"]))))


def _classes(problem: Problem, mixtures: list[Membership], posterior: Any) -> Classes | None:
    """Drawn given each draw, if the trace has the mixtures' variables."""
    rng = np.random.default_rng(0)
    drawn = []
    for own in mixtures:
        names = [f"{mixture_name(own.key)}_{part}" for part in ("standardized", "shares")]
        if not all(name in posterior for name in names):
            return None
        z, shares = (compat.by_draw(posterior, name) for name in names)
        drawn.append(draw_classes(z, shares, np.array(own.scales), rng))
    return classes_of(problem.table.size, mixtures, drawn) if drawn else None


def _misfit(draws: Draws, posterior: Any) -> Misfit:
    """The variables of `misfit_graph`. The minor correlations are drawn anew when needed."""
    problem = draws.problem
    pairs = omitted_pairs(problem.table)
    groups = range(len(problem.layouts))
    large = compat.by_draw(posterior, "large_correlations")
    shares = np.array([1 - large_share(pairs), large_share(pairs)])
    scales = np.array([SHRINK_SCALES[0], LARGE_SD])
    is_large = draw_classes(large, shares, scales, np.random.default_rng(0)) > 0
    covariances = [large * is_large * pair_units(problem, g, draws.theta, pairs) for g in groups]
    return Misfit(
        pairs=pairs,
        probability=is_large.mean(axis=(0, 1)),
        drawn=np.arange(len(pairs)),
        covariances=np.stack(covariances, axis=2),
        tau=np.repeat(compat.by_draw(posterior, "misfit")[..., None], len(groups), axis=-1),
        noise=np.array([1 / own.n for own in problem.sample.groups]),
    )
