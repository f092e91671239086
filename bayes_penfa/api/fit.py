"""The result of `Model.fit`."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayes_penfa.api.accessors.numbers import Accessors
from bayes_penfa.api.diagnosis import Diagnosis, diagnose
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.api.result import Tables
from bayes_penfa.errors import check_number, warn
from bayes_penfa.estimation.refit import refit
from bayes_penfa.estimation.resampling import resample
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.simulation_interval import simulation_interval
from bayes_penfa.likelihood.features import FIT_INDICES, RESIDUALS, supports
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.settings import SELECTED_ABOVE, Settings
from bayes_penfa.report import correlations, estimates, frames, summary
from bayes_penfa.report.document import Section
from bayes_penfa.report.prose.findings import Finding
from bayes_penfa.report.prose.results import ending_findings, fit_findings
from bayes_penfa.storage.fit_records import estimate_record, read_estimate
from bayes_penfa.storage.model_records import Record

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page

# With fewer, Pareto k is so noisy that a sound fit is sometimes condemned.
_DIAGNOSIS_DRAWS = 10_000


class Fit(Accessors):
    """A penalized estimate, made by `Model.fit` or `load`. It cannot be changed.

    The kinds of `table` are "loadings", "standardized", "parameters",
    "standardized_parameters", "indices", "reliability", "validity", "correlations", "residuals"
    and "residual_z".
    """

    _syntax: str

    def __init__(self, estimate: Estimate, syntax: str) -> None:
        vars(self).update(_estimate=estimate, _syntax=syntax)

    @classmethod
    def _announced(cls, estimate: Estimate, syntax: str) -> Self:
        for message in estimate.warnings:
            warn(message)
        return cls(estimate, syntax)

    def refit(self) -> "Fit":
        """Maximum likelihood with the selected zeros and equalities imposed.

        It removes the penalty's bias. Its intervals take the selection as given; see `average`.

        Returns
        -------
        Fit
        """
        return self._announced(refit(self._estimate), self._syntax)

    def average(
        self,
        seed: int | None = None,
        *,
        misfit: bool = True,
        scales: Sequence[float] | None = None,
        threshold: float = SELECTED_ABOVE,
        draws: int | None = None,
        chains: int = 4,
        priors: Mapping[str, Any] | None = None,
        include: Sequence[str] = (),
        progress: bool = True,
    ) -> Posterior:
        """The posterior averaged over the selection: which parameters are there, and how large.

        Whatever `shrink` or `diff` covers is zero, small or substantial, and the data say how
        likely each is. The penalty's kind and eta give only the starting point.

        Parameters
        ----------
        seed : int, optional
        misfit : bool
            Allow for residual covariances that the syntax leaves out, and for heavy tails. False
            takes the model as exactly true, which gives too narrow intervals if it is not.
        scales : sequence of float, optional
            The classes' standard deviations on the standardized scale, the zero class first. By
            default 0.001, 0.1 (for group differences 0.07) and 0.3, and the last widens to the
            size of its members if they are larger.
        threshold : float
            The probability above which a parameter is `selected`.
        draws : int, optional
            In each chain. By default 2000 in all, and more until the bulk ESS is 400.
        chains : int
        priors : dict, optional
            Informative priors as in `Model.sample`, which must be normal or a pair (mean, sd).
        include : sequence of str
            Further groups of `Posterior.draws`, as in `posterior`.
        progress : bool
            Show a progress bar.

        Returns
        -------
        Posterior
            Doubtful draws also raise a `PenfaWarning`.
        """
        settings = Settings(threshold, seed, draws, chains, scales, progress, misfit, priors)
        posterior = Posterior._averaged(self._estimate, self._syntax, settings, include)
        for message in posterior._draws.warnings:
            warn(message)
        return posterior

    def interval(
        self,
        function: Callable[[pd.Series], Any],
        level: float = 0.95,
        seed: int | None = None,
        *,
        draws: int = 4000,
    ) -> Any:
        """The simulation interval of any function of the parameters.

        Parameters
        ----------
        function : callable
            Takes a Series like `coef`, and returns a number, an array or a Series.
        level : float
        seed : int, optional
        draws : int
            The number of draws from the normal approximation, or with clusters from a t.

        Returns
        -------
        tuple
            `lower` and `upper`, each shaped like the function's value.
        """
        return simulation_interval(self._estimate, function, level, seed, draws)

    def to_pymc(self) -> Any:
        """The Bayesian model whose mode this estimate is.

        Returns
        -------
        pymc.Model
            The likelihood, and a normal prior with precision `prior_precision`. Its one free
            variable, `theta`, is ordered as `coef`.
        """
        from bayes_penfa.posterior.priors.graphs import penalized_model

        return penalized_model(self._estimate)

    def posterior(
        self,
        draws: int = 1000,
        chains: int = 4,
        method: str = "laplace",
        seed: int | None = None,
        *,
        include: Sequence[str] = (),
        sampler: str = "nutpie",
        tune: int = 500,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> Any:
        """Draws from the posterior of `to_pymc`'s model, ready for ArviZ.

        Parameters
        ----------
        draws, chains : int
            The draws in each chain, and the number of chains.
        method : {"laplace", "psis", "nuts"}
            The normal approximation at the estimate; that, importance-resampled; or NUTS.
        seed : int, optional
        include : sequence of str
            Further groups: "log_likelihood", "posterior_predictive", "observed_data", "scores",
            "log_prior" (which comes with the first too), and for `Model.sample` "prior_predictive".
        sampler : {"nutpie", "pymc"}
        tune : int
            NUTS's warm-up iterations.
        target_accept : float, optional
            Raise it toward 1 if there are divergences.
        progress : bool
            Show a progress bar.

        Returns
        -------
        xarray.DataTree
            ArviZ's own container, with `theta` and the labelled matrices. The narrow spread of a
            shrunken parameter is no evidence that it is zero.
        """
        from bayes_penfa.posterior.approximate.run import posterior
        from bayes_penfa.posterior.nuts.run import Sampling
        from bayes_penfa.storage.arviz import container_of

        sampling = Sampling(draws, chains, seed, sampler, tune, target_accept, progress)
        return container_of(*posterior(self._estimate, method, sampling, include))

    def diagnose(self, draws: int = _DIAGNOSIS_DRAWS, seed: int | None = 0) -> Diagnosis:
        """Judge the normal approximation by its importance weights against the exact posterior.

        Parameters
        ----------
        draws : int
        seed : int, optional

        Returns
        -------
        Diagnosis
            A poor verdict also raises a `PenfaWarning`.
        """
        diagnosis = diagnose(self._estimate, draws, seed)
        if not diagnosis.reliable:
            warn(diagnosis.verdict)
        return diagnosis

    def sensitivity(
        self,
        sds: Sequence[float] = (0.02, 0.05, 0.1, 0.2),
        *,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1000,
        seed: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """BSEM under several prior standard deviations, beside the prior that this fit implies.

        Parameters
        ----------
        sds : sequence of float
        priors : dict, optional
            Informative priors as in `Model.sample`, which hold throughout.
        draws, seed, progress
            As in `posterior`.

        Returns
        -------
        DataFrame
            A row for each `prior_sd` and penalized `parameter`, with BSEM's `mean`, `lower`,
            `upper` and `ppp`, and this fit's `estimate` and `implied_sd`.
        """
        from bayes_penfa.posterior.checks.sensitivity import bsem_sweep
        from bayes_penfa.posterior.nuts.run import Sampling

        implied = frames.implied_priors(self._estimate)
        parts = []
        for found in bsem_sweep(
            self._estimate, sds, Sampling(draws, seed=seed, progress=progress), priors
        ):
            labels = {"prior_sd": found.sd, "parameter": implied["parameter"]}
            part = pd.DataFrame(labels | found.summary._asdict() | {"ppp": found.ppp})
            parts.append(part.join(implied[["estimate", "implied_sd"]]))
        return pd.concat(parts, ignore_index=True)

    def bootstrap(
        self,
        resamples: int = 500,
        *,
        level: float = 0.95,
        refit: bool = False,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Repeat the whole fit, weights and tuning included, on rows drawn with replacement.

        Parameters
        ----------
        resamples : int
        level : float
            Of the percentile intervals.
        refit : bool
            Follow each fit with `refit`.
        seed : int, optional
            The result does not depend on the number of workers.
        n_jobs : int, optional
            joblib's workers; -1 for all cores.
        progress : bool

        Returns
        -------
        DataFrame
            The rows of `params`, with the share of resamples in which each is `selected` (nonzero)
            or `non_invariant`, and `se`, `lower` and `upper`; then the same for the standardized
            value, as `std_all`, `std_se`, `std_lower` and `std_upper`. ``attrs`` counts the
            failures.
        """
        check_number("level", level, above=0, below=1)
        found = resample(
            self._estimate,
            resamples,
            fraction=None,
            refit=refit,
            level=level,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        return self._beside_params(found)

    def stability(
        self,
        resamples: int = 100,
        *,
        fraction: float = 0.5,
        seed: int | None = None,
        n_jobs: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """Stability selection: repeat the whole fit on subsamples drawn without replacement.

        Parameters
        ----------
        fraction : float
            The share of each group's rows in a subsample.
        resamples, seed, n_jobs, progress
            As in `bootstrap`.

        Returns
        -------
        DataFrame
            As from `bootstrap`, without the intervals.
        """
        check_number("fraction", fraction, above=0, below=1)
        found = resample(
            self._estimate,
            resamples,
            fraction=fraction,
            seed=seed,
            n_jobs=n_jobs,
            progress=progress,
        )
        return self._beside_params(found)

    def _sampled_problems(self) -> list[Problem]:
        return [self._estimate.problem]

    def _beside_params(self, found: pd.DataFrame) -> pd.DataFrame:
        frame = self._params[["lhs", "op", "rhs", "group", "label", "type", "estimate"]].join(found)
        frame.attrs = found.attrs
        return frame

    def _sections(self, brief: bool) -> list[Section]:
        return summary.fit_sections(self._estimate, self._params, brief, condense=True)

    def _findings(self) -> list[Finding]:
        return fit_findings(self._estimate, self._params, self._reliability_if_any)

    def _tables(self) -> Tables:
        fit = self._estimate
        params = self._params
        parameters = partial(estimates.parameter_sections, fit, params)
        loadings = partial(estimates.loading_sections, fit, params)
        return {
            "loadings": loadings if fit.table.factors else parameters,
            "standardized": partial(loadings, column="std_all")
            if fit.table.factors
            else parameters,
            "parameters": parameters,
            "standardized_parameters": partial(parameters, standardized=True),
            "indices": lambda _: [summary.fit_section(fit)],
            "residuals": partial(correlations.residual_sections, fit),
            "residual_z": partial(correlations.residual_z_sections, fit),
            **self._measurement_tables(),
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        names = ("converged", "admissible", "n_obs", "loglik", "edf", "gic", "gbic")
        figures = {name: getattr(self, name) for name in names}
        if supports(self._problem.likelihood, FIT_INDICES):
            figures |= self.fit_indices().to_dict()
        figures |= {f"eta {key}": eta for key, eta in self.eta.items()}
        messages = [*self._estimate.warnings, *summary.fit_notes(self._estimate, self._params)]
        overview = frames.overview_frames(figures, messages)
        found = {"params": self._params} | overview | self._measurement_frames()
        if supports(self._problem.likelihood, RESIDUALS):
            found["residuals"] = correlations.pair_frame(self._estimate)
        return found

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.posterior.averaging.informative import can_average
        from bayes_penfa.report.page import fit_page
        from bayes_penfa.report.posterior.pages import with_average

        if self._problem.sample.moderators:
            return fit_page(self._estimate, self._syntax, [], seed)
        diagnoses = []
        if self._problem.likelihood.is_exact:
            diagnoses.append(diagnose(self._estimate, _DIAGNOSIS_DRAWS, seed)._section())
        page = fit_page(self._estimate, self._syntax, diagnoses, seed)
        if not (self._estimate.penalization.rows.selects.any() and can_average(self._estimate)):
            return page
        averaged = Posterior._averaged(self._estimate, self._syntax, Settings(SELECTED_ABOVE, seed))
        page = with_average(
            page, averaged._draws, averaged._params, averaged._pairs, SELECTED_ABOVE
        )
        ending = ending_findings(self.converged, self.admissible)
        return replace(page, findings=ending + averaged._findings())

    def _record(self) -> tuple[str, Record]:
        return "fit", {"syntax": self._syntax, "estimate": estimate_record(self._estimate)}

    @classmethod
    def _read(cls, record: Record) -> Self:
        return cls(read_estimate(record["estimate"]), record["syntax"])
