"""The chi-square test and the fit indices, as lavaan defines them."""

import numpy as np
from scipy.special import chdtrc, chndtr, chndtrinc, ndtri

from bayes_penfa._helpers.arrays import Floats, correlation
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.capabilities import Fitted, Scaling
from bayes_penfa.likelihood.features import FIT_INDICES, RESIDUALS, require
from bayes_penfa.likelihood.problem import Problem

LEAST_DF = 1e-6
"""With fewer degrees of freedom a model cannot be tested."""
# Beyond this the noncentral chi-square is as good as normal, and its series is slow.
_NORMAL_FROM = 1e6
_SCALED = ("rmsea", "cfi", "tli", "rmsea_lower", "rmsea_upper")


def comparative_indices(
    problem: Problem, chisq: Floats, df: float, baseline: tuple[Floats | float, float]
) -> dict[str, Floats]:
    """RMSEA, CFI and TLI for one chi-square or for an array of them, given the baseline's."""
    base_chisq, base_df = baseline
    excess = np.maximum(chisq - df, 0)
    if df < LEAST_DF or base_df <= 0:
        return {"rmsea": 0 * excess, "cfi": 1 + 0 * excess, "tli": 1 + 0 * excess}
    base_ratio = base_chisq / base_df
    return {
        "rmsea": rmsea(problem, excess, df),
        "cfi": 1 - excess / np.maximum(excess, np.maximum(base_chisq - base_df, 1e-300)),
        "tli": (base_ratio - chisq / df) / (base_ratio - 1),
    }


def rmsea(problem: Problem, noncentrality: Floats, df: float) -> Floats:
    """The RMSEA of a chi-square that exceeds its mean by so much."""
    rows = require(problem.likelihood, FIT_INDICES).rmsea_rows
    return np.sqrt(noncentrality / (df * rows) * len(problem.table.groups))


def _noncentrality(chisq: float, df: float, below: float) -> float:
    """That under which this share of the distribution lies below the chi-square."""
    if chisq > _NORMAL_FROM:
        return max(chisq - df - float(ndtri(below)) * abs(4 * chisq - 2 * df) ** 0.5, 0.0)
    return 0.0 if chndtr(chisq, df, 0) <= below else float(chndtrinc(chisq, df, below))


def _indices(
    problem: Problem, chisq: float, df: float, baseline: tuple[float, float]
) -> dict[str, float]:
    """The three indices, and the RMSEA's 90% interval."""
    found = comparative_indices(problem, np.array(chisq), df, baseline)
    ends: Floats = np.zeros(2)
    if df >= LEAST_DF:
        ends = rmsea(problem, np.array([_noncentrality(chisq, df, p) for p in (0.95, 0.05)]), df)
    return dict(zip(_SCALED, map(float, [*found.values(), *ends]), strict=True))


def residuals(estimate: Estimate, group: int) -> tuple[Floats, Floats]:
    """Observed less implied means and covariances, in units of the observed deviations."""
    return require(estimate.problem.likelihood, RESIDUALS).residuals(group, estimate.theta)


def residual_correlations(estimate: Estimate, group: int) -> Floats:
    """Observed less implied correlations; NaN for a pair that no row observes."""
    problem = estimate.problem
    likelihood = require(problem.likelihood, RESIDUALS)
    p = len(estimate.table.observed)
    observed = correlation(likelihood.sample_moments(group)[1])
    implied = correlation(likelihood.moments(group, estimate.theta)[1][:p, :p])
    found = (observed - implied) * (1 - np.eye(p))
    return np.where(problem.sample.groups[group].together[:p, :p] > 0, found + 0.0, np.nan)


def srmr(estimate: Estimate) -> float:
    """The standardized root mean square residual, averaged over the groups."""
    sample = estimate.problem.sample
    total = 0.0
    for number, group in enumerate(sample.groups):
        means, covs = residuals(estimate, number)
        cells = np.append(covs[np.triu(group.together[:-1, :-1] > 0)], means)
        total += group.weight * np.sqrt(np.mean(cells**2))
    return total / sample.n


def is_scaled(estimate: Estimate) -> bool:
    """Whether the fit's test is the scaled one."""
    return estimate.request.se == "sandwich" or estimate.problem.likelihood.needs_sandwich


def fitted(estimate: Estimate, df: float) -> Fitted:
    """The estimate as the scaled tests need it."""
    return Fitted(
        likelihood=require(estimate.likelihood, FIT_INDICES),
        theta=estimate.theta,
        inverse=estimate.inverse,
        score_covariance=estimate.score_covariance,
        df=df,
        information=estimate.information_kind,
    )


def fit_indices(estimate: Estimate, n_parameters: float | None = None) -> dict[str, float]:
    """The indices. The model has its effective number of parameters, unless one is given."""
    # A summary asks more than once, and a scaled test can cost more than the fit.
    known = estimate.known_indices
    if n_parameters not in known:
        known[n_parameters] = _fit_indices(estimate, n_parameters)
    return dict(known[n_parameters])


def _fit_indices(estimate: Estimate, n_parameters: float | None) -> dict[str, float]:
    problem = estimate.problem
    likelihood = require(problem.likelihood, FIT_INDICES)
    chisq = max(2 * (likelihood.saturated_loglik - estimate.loglik), 0.0)
    df = likelihood.n_moments - (estimate.edf if n_parameters is None else n_parameters)
    plain = _indices(problem, chisq, df, likelihood.baseline())
    indices = {"chisq": chisq, "df": df, "pvalue": chdtrc(df, chisq) if df >= LEAST_DF else np.nan}
    indices |= {name: plain[name] for name in ("rmsea", "cfi", "tli")} | {"srmr": srmr(estimate)}
    if is_scaled(estimate):
        test, scaled = _scaled(estimate, chisq, df)
        indices |= test | plain | scaled
    return {name: float(value) for name, value in (indices | plain).items()}


def _robust(
    problem: Problem,
    model: tuple[float, float],
    df: float,
    base: tuple[float, float],
    base_df: float,
) -> dict[str, float]:
    """Brosseau-Liard and Savalei's indices, from two pairs of a chi-square and its factor."""
    (chisq, factor) = model
    (base_chisq, base_factor) = base
    if not (factor > 0 and base_factor > 0):
        return dict.fromkeys(_SCALED, np.nan)
    scaled = _indices(problem, chisq / factor, df, (base_chisq / base_factor, base_df))
    cfi = _indices(problem, chisq, factor * df, (base_chisq, base_factor * base_df))["cfi"]
    found = {name: value * factor**0.5 for name, value in scaled.items()}
    return found | {"cfi": cfi, "tli": 1 - (1 - scaled["tli"]) * factor / base_factor}


def _scaled(
    estimate: Estimate, chisq: float, df: float
) -> tuple[dict[str, float], dict[str, float]]:
    """The scaled test, and the indices that follow from it."""
    problem = estimate.problem
    likelihood = require(estimate.likelihood, FIT_INDICES)
    base_chisq, base_df = likelihood.baseline()
    testable = df >= LEAST_DF
    base = likelihood.baseline_scaling() if base_df > 0 else Scaling(1.0)
    scaling = likelihood.scaling(fitted(estimate, df)) if testable else base._replace(factor=1.0)
    scaled = scaling.apply(chisq) if testable else np.nan
    test = {
        "scaling": scaling.factor if testable else np.nan,
        "chisq_scaled": scaled,
        "pvalue_scaled": scaling.pvalue(scaled, df),
    }
    kinds = {
        "scaled": _indices(
            problem, scaled if testable else 0, df, (base.apply(base_chisq), base_df)
        )
    }
    if scaling.shift is None:
        # The statistic's mean under the model is factor * df, so that stands in for df.
        expected = _indices(problem, chisq, scaling.factor * df, (base_chisq, base_df))
        kinds["scaled"] |= {name: expected[name] for name in ("rmsea_lower", "rmsea_upper")}
    if scaling.shift is None or scaling.completed:
        model = (scaling.completed or (chisq, scaling.factor)) if testable else (0.0, 1.0)
        kinds["robust"] = _robust(
            problem, model, df, base.completed or (base_chisq, base.factor), base_df
        )
    if not scaling.factor > 0:
        kinds = {kind: dict.fromkeys(_SCALED, np.nan) for kind in kinds}
    return test, {
        name.replace("_", f"_{kind}_") if "_" in name else f"{name}_{kind}": found[name]
        for kind, found in kinds.items()
        for name in _SCALED
    }
