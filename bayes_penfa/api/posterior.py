"""The result of `Fit.average`, and the front for any other draws."""

from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.api.accessors.factors import Measured
from bayes_penfa.api.result import Result, Tables
from bayes_penfa.errors import PenfaError, check_number
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.draws import Drawn
from bayes_penfa.posterior.settings import Settings
from bayes_penfa.report import frames, many_groups, measurement, summary
from bayes_penfa.report.document import Section
from bayes_penfa.report.posterior import parameters
from bayes_penfa.report.posterior import sections as posterior
from bayes_penfa.storage.draw_records import drawn_record, read_drawn
from bayes_penfa.storage.fit_records import estimate_record, read_estimate
from bayes_penfa.storage.model_records import Record, problem_record, read_problem

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page

_SCORING_DRAWS = 50


class Posterior(Measured):
    """Estimates, intervals and probabilities from posterior draws. It cannot be changed.

    `Fit.average` makes one. The kinds of `table` are "loadings", "standardized", "parameters",
    "selection", "reliability", and after `Fit.average` "indices".

    Parameters
    ----------
    draws : InferenceData or DataTree
        The result of `Model.sample` or `Fit.posterior`.
    threshold : float, optional
        The probability above which a parameter is `selected`. By default 0.9 for averaged draws.
        Other priors have no zero class, and there it is 0.975: the 95% interval leaves out zero.
    """

    _drawn: Drawn
    _threshold: float
    _fit: Estimate | None = None
    _syntax: str = ""
    _extras: Record | None = None
    """The further variables of a container that was saved. None while the container is at hand."""

    def __init__(self, draws: Any, *, threshold: float | None = None) -> None:
        from bayes_penfa.storage.arviz.draws import drawn_in

        if isinstance(draws, Result):
            raise PenfaError(
                f"Posterior takes draws, as from model.sample(), not a {type(draws).__name__}. For "
                "a fit use fit.average()."
            )
        drawn = drawn_in(draws)
        threshold = drawn.usual_threshold if threshold is None else threshold
        check_number("threshold", threshold, above=0, below=1)
        vars(self).update(_drawn=drawn, _threshold=float(threshold), draws=draws)

    @classmethod
    def _of(
        cls, drawn: Drawn, threshold: float, fit: Estimate | None, syntax: str, extras: Record
    ) -> Self:
        made = cls.__new__(cls)
        vars(made).update(
            _drawn=drawn, _threshold=float(threshold), _fit=fit, _syntax=syntax, _extras=extras
        )
        return made

    @classmethod
    def _averaged(cls, fit: Estimate, syntax: str, settings: Settings) -> Self:
        from bayes_penfa.posterior.averaging.engine import average

        return cls._of(average(fit, settings), settings.threshold, fit, syntax, {})

    @cached_property
    def draws(self) -> Any:
        """ArviZ's own container, with `theta` and the labelled matrices."""
        from bayes_penfa.storage.arviz.draws import container_of

        return container_of(self._drawn, self._extras or {})

    @cached_property
    def _params(self) -> pd.DataFrame:
        with blas_threads():
            return parameters.posterior_frame(self._drawn, self._threshold)

    @property
    def params(self) -> pd.DataFrame:
        """A row for each parameter and group, labelled as in `Fit.params`.

        `estimate` and `se` are the posterior mean and standard deviation, `lower` and `upper` the
        95% interval, and `std_all`, `std_lower` and `std_upper` the same when standardized.
        `probability` is that of being nonzero with the sign of the mean, and `selected` says that
        it is above the threshold. Under `diff`, `diff_probability` is that of a substantial
        deviation from the other groups, and `non_invariant` says that it is above 0.7.
        """
        return self._params.copy()

    @property
    def _problem(self) -> Problem:
        return self._drawn.problem

    def _values(self, standardized: bool) -> Floats:
        return np.asarray(self._params["std_all" if standardized else "estimate"])

    def _scoring_thetas(self) -> Floats:
        return self._drawn.thinned(_SCORING_DRAWS)

    def _reliability_frames(self) -> list[pd.DataFrame]:
        with blas_threads():
            return parameters.reliability_frames(self._drawn)

    def sensitivity(
        self,
        scales: Sequence[Sequence[float]] = ((0.001, 0.05, 0.15), (0.001, 0.2, 0.6), (0.001, 0.3)),
        thresholds: Sequence[float] = (0.8, 0.95),
        *,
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
        seed, progress
            As in `Fit.average`.

        Returns
        -------
        DataFrame
            A row for each shrunken parameter and each compared one, the likeliest first. It has
            the probability under each prior, this one first; for each threshold, the number of
            those priors that select it; and `stable`, whether all of them agree.
        """
        from bayes_penfa.posterior.checks.sensitivity import mixture_sweep

        if self._fit is None or self._drawn.mixing is None:
            raise PenfaError(
                "Only the result of average() on a penalized fit has class scales to vary. For "
                "BSEM's prior use fit.sensitivity()."
            )
        base = Settings(self._threshold, seed, progress=progress)
        others = [replace(base, scales=own) for own in scales]
        cuts = [replace(base, threshold=own).threshold for own in thresholds]
        return mixture_sweep(self._fit, self._drawn, others, sorted({*cuts, self._threshold}))

    def _reliability_sections(self, digits: int = 2, pooled: bool = False) -> list[Section]:
        table = self._problem.table
        return measurement.reliability_sections(table, self._reliability, digits, pooled)

    def _messages(self) -> tuple[list[str], list[str]]:
        faults = self._fit.inadmissibility if self._fit else ()
        notes = [f"The point estimate is not admissible. {reason}" for reason in faults]
        return [*self._drawn.warnings], [*self._problem.sample.notes, *notes]

    def _sections(self, brief: bool, condense: bool = True) -> list[Section]:
        drawn, params, table = self._drawn, self._params, self._problem.table
        warnings, notes = summary.message_sections(*self._messages())
        pooled = condense and many_groups.is_condensed(table)
        loadings, estimates = posterior.estimate_sections(drawn, params, pooled)
        head = [posterior.overview(drawn, self._fit), *warnings, *loadings]
        head += posterior.selection_sections(drawn, params, self._threshold)
        if brief and table.factors:
            return head + notes
        head += [*posterior.fit_sections(self._fit), *estimates]
        return head + (self._reliability_sections(pooled=pooled) if table.factors else []) + notes

    def _tables(self) -> Tables:
        drawn, params, table = self._drawn, self._params, self._drawn.problem.table
        every = partial(posterior.parameter_sections, table, params)
        loadings = partial(posterior.loading_sections, drawn, params)
        indices = {"indices": lambda _: posterior.fit_sections(self._fit)} if self._fit else {}
        return indices | {
            "loadings": partial(loadings, column="estimate") if table.factors else every,
            "standardized": loadings if table.factors else every,
            "parameters": every,
            "selection": partial(posterior.selection_sections, drawn, params, self._threshold),
            "reliability": self._reliability_sections,
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        drawn, found = self._drawn, {"params": self._params}
        if drawn.problem.table.factors:
            found["reliability"] = measurement.long_reliability(
                drawn.problem.table, self._reliability
            )
        figures = {
            "method": drawn.method,
            "n_obs": drawn.problem.sample.n,
            "draws": len(drawn.flat),
        }
        figures |= {"threshold": self._threshold} | asdict(drawn.quality)
        if self._fit is not None:
            figures |= fit_indices(self._fit)
        warnings, notes = self._messages()
        return found | frames.overview_frames(figures, warnings + notes)

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.report.posterior.pages import posterior_page

        sections = self._sections(brief=False, condense=False)
        return posterior_page(
            self._drawn, self._params, sections, self._threshold, self._fit, self._syntax
        )

    def _record(self) -> tuple[str, Record]:
        extras = self._extras
        if extras is None:
            from bayes_penfa.storage.arviz.draws import extras_of

            extras = extras_of(self.draws, self._drawn)
        shared = self._fit is not None and self._fit.problem is self._drawn.problem
        return "posterior", {
            "syntax": self._syntax,
            "estimate": self._fit and estimate_record(self._fit),
            "model": None if shared else problem_record(self._drawn.problem),
            "draws": drawn_record(self._drawn),
            "threshold": self._threshold,
            "extras": extras,
        }

    @classmethod
    def _read(cls, record: Record) -> Self:
        fit = record["estimate"] and read_estimate(record["estimate"])
        drawn = read_drawn(
            record["draws"], read_problem(record["model"]) if record["model"] else fit.problem
        )
        return cls._of(drawn, record["threshold"], fit, record["syntax"], record["extras"])
