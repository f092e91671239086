"""An exploratory solution: the estimate, its rotation, and the choice of the number of factors."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.stats import wishart

from bayes_penfa._helpers.arrays import Floats, blas_threads, correlation
from bayes_penfa.errors import listing
from bayes_penfa.exploratory import extraction
from bayes_penfa.exploratory.rotations import Rotator, rotated
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.messages import Message, argument
from bayes_penfa.samples.design_columns import design_effects
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.expression import quote

_PARALLEL_SAMPLES = 200
_LINE_LENGTH = 88


class Factors(NamedTuple):
    """Rotated, standardized values, for an estimate or with a leading axis for draws."""

    loadings: Floats
    correlations: Floats
    uniquenesses: Floats
    sd: Floats
    """The implied standard deviations, which put them back in the data's units."""


def _standardized(fit: Estimate, theta: Floats) -> tuple[Floats, Floats, Floats]:
    loadings, psi = extraction.unrotated(fit, theta)
    sd = np.sqrt(np.abs((loadings**2).sum(axis=-1) + psi))
    return loadings / sd[..., None], psi / sd**2, sd


def count_parameters(fit: Estimate) -> int:
    """The free parameters, counting a uniqueness that has reached zero."""
    return fit.table.size + sum(row.is_variance and row.value == 0 for row in fit.table.rows)


def heywood_items(fit: Estimate) -> list[str]:
    """The items whose uniqueness is zero. Under a penalty there are none."""
    floor = 0 if fit.problem.heywood else extraction.HEYWOOD_BELOW
    psi = _standardized(fit, fit.theta)[1]
    return [fit.table.observed[k] for k in np.flatnonzero(psi <= floor)]


@dataclass(frozen=True)
class Solution:
    """The chosen estimate and its axes, with a record of each number of factors tried."""

    fit: Estimate
    rotator: Rotator
    axes: Floats
    candidates: tuple[dict[str, float], ...]
    criterion: str
    recorded_warnings: tuple[str, ...]

    @cached_property
    def factors(self) -> Factors:
        """The rotated solution."""
        loadings, psi, sd = _standardized(self.fit, self.fit.theta)
        return Factors(rotated(loadings, self.axes), self.axes.T @ self.axes, psi, sd)

    def rotate(self, theta: Floats) -> Factors:
        """Draws of the unrotated parameters, each rotated and aligned to the estimate."""
        loadings, psi, sd = _standardized(self.fit, theta)
        with blas_threads():
            axes = self.rotator.axes_of_draws(loadings, psi, self.factors.loadings)
        return Factors(rotated(loadings, axes), axes.swapaxes(1, 2) @ axes, psi, sd)

    @property
    def warnings(self) -> list[str]:
        """All that is wrong or doubtful about the solution."""
        found = [] if self.fit.converged else self.fit.warnings[:1]
        if np.linalg.svd(_standardized(self.fit, self.fit.theta)[0])[1].min() < 1e-3:
            found = [
                "A factor has vanished, so the others' rotation is arbitrary. Use fewer factors."
            ]
        if items := heywood_items(self.fit):
            found.append(
                f"Heywood case: the uniqueness of {listing(items)} is zero or less, so the "
                "solution is not admissible. Use "
                + argument("heywood", "hirose")
                + ", or fewer factors."
            )
        return found + self.fit.design_warnings() + list(self.recorded_warnings)

    def sparse_syntax(self) -> str:
        """All loadings free, but for one anchor item a factor that loads on no other."""
        size = np.abs(self.factors.loadings)
        table = self.fit.table
        purity = 2 * size - size.sum(axis=1, keepdims=True)
        anchors = [table.observed[k] for k in linear_sum_assignment(purity.T, maximize=True)[1]]
        lines = []
        for factor, anchor in zip(table.factors, anchors, strict=True):
            lines += [f"# {factor} is anchored by {' '.join(anchor.split())}", f"{factor} =~"]
            for k, item in enumerate(table.observed):
                term = " + " if k else " "
                if item in anchors and item != anchor:
                    term += "0*"
                if len(anchors) == 1 and not k:
                    term += "NA*"  # Or lavaan would take a marker.
                term += quote(item)
                if len(lines[-1] + term) > _LINE_LENGTH and k:
                    lines.append("   ")
                lines[-1] += term
        return "\n".join([*lines, *(f"{factor} ~~ 1*{factor}" for factor in table.factors)])


def parallel_analysis(sample: Sample) -> tuple[Floats, Floats, int]:
    """The eigenvalues, their 95th percentiles under independence, and Horn's count."""
    p = len(sample.variables)
    observed = np.linalg.eigvalsh(correlation(sample.groups[0].saturated.cov))[::-1]
    rows: float = sample.n
    if sample.design is not None:
        rows = max(rows / design_effects(sample)[0], p + 1)
    null = wishart(round(rows) - 1, np.eye(p))
    rng = np.random.default_rng(0)
    seen = sample.groups[0].attenuation
    # Coarse answers show less of a correlation, so that polychoric ones vary more by chance.
    noise = 1 / np.outer(seen, seen)
    # So do those of pairs that few rows have. A pair that no row has adds nothing by chance.
    shares = sample.groups[0].together[:p, :p] / sample.groups[0].weight
    noise *= np.where(shares > 0, shares, np.inf) ** -0.5
    np.fill_diagonal(noise, 1)
    # In an order of their own, so that the items' order does not change the simulation.
    order = np.argsort(noise.sum(axis=1).round(9), kind="stable")
    noise = noise[np.ix_(order, order)]
    with blas_threads():
        simulated = [
            np.linalg.eigvalsh(correlation(null.rvs(random_state=rng)) * noise)
            for _ in range(_PARALLEL_SAMPLES)
        ]
    chance = np.quantile(simulated, 0.95, axis=0)[::-1]
    return observed, chance, int(np.cumprod(observed > chance).sum())


def _record(fit: Estimate) -> dict[str, float]:
    count = count_parameters(fit)
    indices = fit_indices(fit, count)
    if np.isfinite(indices.get("chisq_scaled", np.nan)):
        indices |= {name: indices[f"{name}_scaled"] for name in ("chisq", "rmsea")}
    return {
        "n_factors": len(fit.table.factors),
        **({"loglik": fit.loglik} if fit.shows_loglik else {}),
        "aic": fit.criterion(2, count),
        "bic": fit.criterion(float(np.log(fit.problem.sample.n)), count),
        **{name: indices[name] for name in ("chisq", "df", "rmsea")},
        "converged": fit.converged,
        "admissible": not heywood_items(fit),
    }


def explore(
    sample: Sample,
    counts: Sequence[int],
    heywood: str | None,
    soft: bool,
    rotator: Rotator,
    criterion: str,
) -> Solution:
    """Fit each number of factors, choose one, and rotate it."""
    extraction.check_factors(max(counts), len(sample.variables))
    with blas_threads(len(sample.variables) * max(counts)):
        fits = [extraction.extract(sample, count, heywood, soft) for count in counts]
        records = tuple(map(_record, fits))
        best = min(
            range(len(fits)), key=lambda k: (not records[k]["converged"], records[k][criterion])
        )
        axes, settled = rotator.axes(*_standardized(fits[best], fits[best].theta)[:2])
    warnings = [] if settled else [f"The {rotator.name} rotation did not converge. Try another."]
    if failed := [
        r["n_factors"]
        for r, fit in zip(records, fits, strict=True)
        if not r["converged"] and fit is not fits[best]
    ]:
        warnings.append(
            f"Passed over, as not converged or not identified: {listing(failed)} factors."
        )
    if len(counts) > 1 and counts[best] == max(counts) < extraction.most_factors(
        len(sample.variables)
    ):
        warnings.append(
            f"{criterion.upper()} chose the most factors that were tried ({max(counts)}), so more "
            "may fit better. Widen "
            + Message("n_factors", "--factors")
            + ", or go by the parallel analysis."
        )
    return Solution(fits[best], rotator, axes, records, criterion, tuple(warnings))
