"""The result of `Fit.average`, and the front for any other draws."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.api.from_draws import FromDraws
from bayes_penfa.api.result import Result, Tables
from bayes_penfa.errors import PenfaError, check_choice, check_number, warn
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.inference.request import Request
from bayes_penfa.messages import AVERAGE, SAMPLE
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.rotation import obstacle, rotated_draws
from bayes_penfa.posterior.selected_model import refit_selected
from bayes_penfa.posterior.settings import SELECTED_ABOVE, Settings
from bayes_penfa.posterior.summary import r_squared_draws, summarize
from bayes_penfa.report import frames, many_groups, measurement, summary
from bayes_penfa.report.document import Section
from bayes_penfa.report.posterior import parameters, salient
from bayes_penfa.report.posterior import sections as posterior
from bayes_penfa.report.posterior.differences import difference_frame, difference_sections
from bayes_penfa.report.posterior.findings import check_finding, posterior_findings
from bayes_penfa.report.posterior.misfit import misfit_sections
from bayes_penfa.report.prose.findings import Finding
from bayes_penfa.report.signs import sign_notes
from bayes_penfa.storage.draw_records import draws_record, read_draws
from bayes_penfa.storage.fit_records import estimate_record, read_estimate
from bayes_penfa.storage.model_records import Record, problem_record, read_problem

if TYPE_CHECKING:
    from bayes_penfa.api.fit import Fit
    from bayes_penfa.api.model import Model
    from bayes_penfa.report.page import Page
    from bayes_penfa.report.posterior.check import Checked

_ROTATED_FOR_SUMMARY = 1000


def _of_trace(trace: Any, model: Any) -> Draws:
    from bayes_penfa.posterior.priors.way_back import draws_of_trace

    if not hasattr(model, "_sampled_problems"):
        raise PenfaError(
            "model must be the bp.Model, or the Fit, whose to_pymc() was sampled; got a "
            f"{type(model).__module__.partition('.')[0]} {type(model).__name__}."
        )
    return draws_of_trace(trace, model._sampled_problems())


class Posterior(FromDraws):
    """Estimates, intervals and probabilities from posterior draws. It cannot be changed.

    `Fit.average` makes one. The kinds of `table` are "loadings", "standardized", "parameters",
    "selection", "misfit", "reliability", "validity", "correlations", "r_squared", "priors",
    "check", "differences" where `diff` has a prior, and "indices": those of the fit after
    `Fit.average`, and otherwise the check's.

    Parameters
    ----------
    draws : xarray.DataTree
        The result of `Model.sample`, `Fit.posterior` or `Exploration.posterior`. With `model`, that
        of ``pymc.sample`` for any PyMC model that began as its `to_pymc`.
    model : Model or Fit, optional
    threshold : float, optional
        The probability above which a parameter is `selected`. By default 0.9 for averaged draws.
        Other priors have no zero class, and there it is 0.975: the 95% interval leaves out zero.
    """

    _fit: Estimate | None = None
    _syntax = ""
    _extras: Record | None = None
    """The further variables of a container that was saved. None while the container is at hand."""

    def __init__(
        self, draws: Any, *, model: "Model | Fit | None" = None, threshold: float | None = None
    ) -> None:
        from bayes_penfa.storage.arviz import draws_in, extras_in, holds_model

        if isinstance(draws, Result):
            raise PenfaError(
                "Posterior takes draws, as from " + SAMPLE + f", not a {type(draws).__name__}. For "
                "a fit use " + AVERAGE + "."
            )
        if model is None or holds_model(draws):
            plain = draws_in(draws)
            vars(self).update(draws=draws)
        else:
            plain = _of_trace(draws, model)
            vars(self).update(_syntax=model._syntax, _extras=extras_in(draws, plain))
            for message in plain.warnings:
                warn(message)
        if threshold is None:
            threshold = plain.usual_threshold
        check_number("threshold", threshold, above=0, below=1)
        vars(self).update(_draws=plain, _threshold=float(threshold))

    @classmethod
    def _of(
        cls, draws: Draws, threshold: float, fit: Estimate | None, syntax: str, extras: Record
    ) -> Self:
        made = cls.__new__(cls)
        vars(made).update(
            _draws=draws, _threshold=float(threshold), _fit=fit, _syntax=syntax, _extras=extras
        )
        return made

    @classmethod
    def _averaged(
        cls, fit: Estimate, syntax: str, settings: Settings, include: Sequence[str] = ()
    ) -> Self:
        from bayes_penfa.posterior.averaging.chains import first_length
        from bayes_penfa.posterior.averaging.structures.fit import average_fit
        from bayes_penfa.posterior.extras import checked_names, extras_for, refuse_prior_predictive

        names = checked_names(fit.problem, settings.chains * first_length(settings), include)
        refuse_prior_predictive(names)
        draws = average_fit(fit, settings)
        extras = extras_for(draws, {}, names, np.random.default_rng(draws.diagnostics.seed))
        return cls._of(draws, settings.threshold, fit, syntax, extras)

    @cached_property
    def draws(self) -> Any:
        """ArviZ's own container, with `theta` and the labelled matrices."""
        from bayes_penfa.storage.arviz import container_of

        return container_of(self._draws, self._extras or {})

    @property
    def _pair_threshold(self) -> float:
        # The threshold of rotated draws is that of a sign, and pairs have a class of zeros still.
        return SELECTED_ABOVE if self._draws.rotation else self._threshold

    def _parameter_frame(self) -> pd.DataFrame:
        return parameters.posterior_frame(self._draws, self._threshold)

    @property
    def misfit(self) -> pd.Series:
        """The standard deviation of the minor residual correlations, those that are not large.

        It has the `estimate`, `lower` and `upper`. Real scales tend to have 0.03 to 0.08. It is 0
        if the model was taken as exactly true.
        """
        return parameters.tau_frame(self._draws).iloc[0].rename("misfit")

    def intervals(
        self, level: float = 0.95, kind: str = "equal-tailed", *, standardized: bool = False
    ) -> pd.DataFrame:
        """Means, medians and intervals of any level, for every parameter and every R-squared.

        Parameters
        ----------
        level : float
        kind : {"equal-tailed", "hdi"}
            The interval that leaves out as much on each side, or the highest-density interval,
            which is the shortest.
        standardized : bool
            Give all variables unit variance.

        Returns
        -------
        DataFrame
            `lhs`, `op`, `rhs` and `group` as in `params`, with `mean`, `median`, `sd`, `lower` and
            `upper`. The rows of R-squared come last, and have the `op` "r2".
        """
        check_number("level", level, above=0, below=1)
        check_choice("kind", kind, ("equal-tailed", "hdi"))
        with blas_threads():
            return parameters.interval_frame(self._draws, level, kind, bool(standardized))

    def r_squared(self, group: Hashable = None) -> pd.Series:
        """The posterior mean of the share of variance explained. `intervals` has its interval.

        Parameters
        ----------
        group : label, optional
            As in `loadings`.

        Returns
        -------
        Series
            For every variable that the model explains.
        """
        with blas_threads():
            names, shares = r_squared_draws(self._draws)
        parts = [pd.Series(own, names, name="r_squared") for own in summarize(shares).mean]
        return frames.by_group(self._problem.table, group, parts)

    def rotated(self) -> "Posterior":
        """The posterior with each draw rotated to the pattern of the syntax, as in ESEM.

        The rotation is oblique, and makes the sum of the squared cross-loadings least. Use it when
        small cross-loadings are many, because the data then leave the rotation open. If they are
        few it is worse than the posterior itself, since it spreads each over the others.

        Returns
        -------
        Posterior
            Every loading is free in it, and the factors have variances of 1. No loading is exactly
            zero, so `selected` says that its 95% interval leaves out zero.
        """
        return self._rotated(self._draws)

    def _rotated(self, draws: Draws) -> "Posterior":
        with blas_threads():
            turned = rotated_draws(draws)
        return Posterior._of(turned, turned.usual_threshold, self._fit, self._syntax, {})

    @cached_property
    def _rotated_sample(self) -> "Posterior | None":
        """Enough rotated draws for a summary, if the model can be rotated and has not been."""
        if self._draws.rotation or obstacle(self._problem.table):
            return None
        return self._rotated(self._draws.at_most(_ROTATED_FOR_SUMMARY))

    def refit(self) -> "Fit":
        """Maximum likelihood for the model that is selected, with its large residual pairs.

        Returns
        -------
        Fit
            Its intervals take the selection as given, and the model as exactly true.
        """
        from bayes_penfa.api.fit import Fit

        if self._draws.rotation is not None:
            raise PenfaError(
                "Rotated draws have no zeros to impose. Refit the posterior that they came from."
            )
        request = self._fit.request if self._fit else Request()
        return Fit._announced(refit_selected(self._draws, self._threshold, request), self._syntax)

    def sensitivity(
        self,
        scales: Sequence[Sequence[float]] = ((0.001, 0.05, 0.15), (0.001, 0.2, 0.6), (0.001, 0.3)),
        thresholds: Sequence[float] = (0.8, 0.95),
        *,
        priors: Mapping[str, Any] | None = None,
        seed: int | None = None,
        progress: bool = True,
    ) -> pd.DataFrame:
        """How the conclusions of `Fit.average` move with its class scales and its threshold.

        Parameters
        ----------
        scales : sequence of sequences of float
            Other scales to average with: by default narrower, wider, and with no small class.
        thresholds : sequence of float
            Other thresholds.
        priors : dict, optional
            As in `Fit.average`, for every column. By default those of this posterior.
        seed, progress
            As in `Fit.average`.

        Returns
        -------
        DataFrame
            A row for each shrunken parameter and each compared one, the likeliest first. It has
            the probability under each prior, this one first; for each threshold, the number of
            those priors that select it; and `stable`, whether all of them agree.
        """
        from bayes_penfa.posterior.averaging.structures.fit import average_fit
        from bayes_penfa.posterior.checks.sensitivity import mixture_sweep

        if self._fit is None or self._draws.classes is None:
            raise PenfaError(
                "Only the result of "
                + AVERAGE
                + " on a penalized fit has class scales to vary. For "
                "BSEM's prior use fit.sensitivity()."
            )
        first = self._draws
        own = {self._problem.table.names[prior.entries[0]]: prior.law for prior in first.stated}
        base = Settings(self._threshold, seed, progress=progress, misfit=bool(first.misfit))
        base = replace(base, priors=own if priors is None else priors)
        redraw = partial(average_fit, self._fit)
        if priors is not None:
            first = redraw(base)
            for message in first.warnings:
                warn(message)
        return mixture_sweep(first, redraw, base, scales, thresholds)

    def _messages(self) -> tuple[list[str], list[str]]:
        faults = self._fit.inadmissibility if self._fit else ()
        notes = ["The point estimate is not admissible. " + reason for reason in faults]
        notes += sign_notes(self._problem.table, self._values(standardized=True))
        if salient.is_wide(self._draws, self._params) and (turned := self._rotated_sample):
            notes += salient.rotation_note(
                salient.widest_correlation(self._draws, self._params),
                salient.widest_correlation(turned._draws, turned._params),
            )
        return [*self._draws.warnings], [*self._problem.sample.notes, *notes]

    def _salient_sections(self, pooled: bool) -> list[Section]:
        """What leads where small cross-loadings are many: the large ones, and rotated figures."""
        sections = [salient.salient_section(self._draws, self._params)]
        turned = self if self._draws.rotation else self._rotated_sample
        if turned is None or pooled:
            return sections + posterior.estimate_sections(self._draws, self._params, pooled)[0]
        return sections + salient.rotated_sections(turned._draws, turned._params)

    def _sections(self, brief: bool, condense: bool = True) -> list[Section]:
        draws = self._draws
        params = self._params
        table = self._problem.table
        warnings, notes = summary.message_sections(*self._messages())
        pooled = condense and many_groups.is_condensed(table)
        loadings, estimates = posterior.estimate_sections(draws, params, pooled)
        if condense and not pooled and measurement.is_long(table, params):
            estimates = posterior.structure_sections(table, params)
        head = [posterior.overview(draws, self._fit), *warnings]
        head += misfit_sections(draws, self._pairs)
        if salient.has_many_small(draws, params):
            head += self._salient_sections(pooled)
            head += posterior.selection_sections(draws, params, self._threshold, but_loadings=True)
        else:
            head += loadings + posterior.selection_sections(draws, params, self._threshold)
        if brief and table.factors:
            return head + notes
        head += [*posterior.fit_sections(self._fit), *estimates]
        head += [*posterior.r_squared_sections(draws), *posterior.prior_sections(draws)]
        return head + (self._reliability_sections(pooled=pooled) if table.factors else []) + notes

    def _findings(self) -> list[Finding]:
        turned = None
        if salient.has_many_small(self._draws, self._params):
            turned = self if self._draws.rotation else self._rotated_sample
        return posterior_findings(
            draws=self._draws,
            params=self._params,
            rotated=turned and turned._params,
            pairs=self._pairs,
            reliability=self._reliability_if_any,
            threshold=self._threshold,
            fit=self._fit,
        )

    def _misfit_table(self, digits: int) -> list[Section]:
        none = Section("What the model leaves out", lines=["The model is taken as exactly true."])
        return misfit_sections(self._draws, self._pairs, digits) or [none]

    def _checked(self, seed: int) -> "Checked | str":
        """The predictive check, or why there is none."""
        from bayes_penfa.posterior.checks.predictive import check_draws

        try:
            return check_draws(self._draws, 0.95, np.random.default_rng(seed))
        except PenfaError as error:
            return str(error)

    def _check_table(self, digits: int) -> list[Section]:
        from bayes_penfa.report.posterior.pages import check_sections

        return check_sections(self._draws, self._checked(0), digits)

    def _tables(self) -> Tables:
        draws = self._draws
        params = self._params
        table = self._draws.problem.table
        every = partial(posterior.parameter_sections, table, params)
        loadings = partial(posterior.loading_sections, draws, params)
        of_groups = {"differences": partial(difference_sections, draws)}
        return (of_groups if draws.coverage.compared and not draws.classes else {}) | {
            "indices": (lambda _: posterior.fit_sections(self._fit))
            if self._fit
            else self._check_table,
            "check": self._check_table,
            "priors": lambda _: posterior.prior_sections(draws, with_blocks=True),
            "r_squared": partial(posterior.r_squared_sections, draws, every=True),
            "loadings": partial(loadings, column="estimate") if table.factors else every,
            "standardized": loadings if table.factors else every,
            "parameters": every,
            "selection": partial(posterior.selection_sections, draws, params, self._threshold),
            "misfit": self._misfit_table,
            **self._measurement_tables(),
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        draws = self._draws
        found = {"params": self._params} | self._measurement_frames()
        if draws.coverage.compared:
            found["differences"] = difference_frame(draws)
        figures = {
            "method": draws.method,
            "n_obs": draws.problem.sample.n,
            "draws": len(draws),
        }
        figures |= {"threshold": self._threshold} | asdict(draws.diagnostics)
        if draws.misfit is not None:
            found["residual_pairs"] = self._pairs
            figures |= self.misfit.set_axis(["misfit", "misfit_lower", "misfit_upper"]).to_dict()
        if self._fit is not None:
            figures |= fit_indices(self._fit)
        warnings, notes = self._messages()
        return found | frames.overview_frames(figures, warnings + notes)

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.report.posterior.pages import posterior_page

        sections = self._sections(brief=False, condense=False)
        checked = self._checked(seed)
        page = posterior_page(
            self._draws,
            self._params,
            self._pairs,
            sections,
            self._threshold,
            self._fit,
            self._syntax,
            checked,
        )
        findings = self._findings()
        if self._fit is None and not isinstance(checked, str):
            findings.insert(0, check_finding(checked.ppp))
        return replace(page, seed=seed, findings=findings)

    def _record(self) -> tuple[str, Record]:
        extras = self._extras
        if extras is None:
            from bayes_penfa.storage.arviz import extras_in

            extras = extras_in(self.draws, self._draws)
        shared = self._fit is not None and self._fit.problem is self._draws.problem
        return "posterior", {
            "syntax": self._syntax,
            "estimate": self._fit and estimate_record(self._fit),
            "model": None if shared else problem_record(self._draws.problem),
            "draws": draws_record(self._draws),
            "threshold": self._threshold,
            "extras": extras,
        }

    @classmethod
    def _read(cls, record: Record) -> Self:
        fit = record["estimate"] and read_estimate(record["estimate"])
        draws = read_draws(
            record["draws"], read_problem(record["model"]) if record["model"] else fit.problem
        )
        return cls._of(draws, record["threshold"], fit, record["syntax"], record["extras"])
