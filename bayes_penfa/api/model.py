"""The model: syntax and data, ready to be fitted or sampled.

This is the public front. An argument about the data goes to `model_data.DataOptions`, and one about
the parameters goes by `_options` to `model_tables`. `model_cautions` checks the two together.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa._helpers.float_errors import usual_float_errors_in_methods
from bayes_penfa.api.fit import Fit
from bayes_penfa.api.invariance import Invariance
from bayes_penfa.api.model_cautions import about_defaults, check_means
from bayes_penfa.api.model_data import DataOptions, take_in
from bayes_penfa.api.model_moderators import moderated_pymc, table_with_slopes, take_in_moderators
from bayes_penfa.api.model_tables import (
    checked_problem,
    complete_table,
    penalty_options,
    table_by_level,
)
from bayes_penfa.api.model_waves import take_in_waves
from bayes_penfa.api.moderated_invariance import ModeratedInvariance
from bayes_penfa.api.path import Path
from bayes_penfa.errors import PenfaError, check_choice, check_switch, warn
from bayes_penfa.estimation import dispatch
from bayes_penfa.estimation.axis import axis_of
from bayes_penfa.estimation.setup import Setup
from bayes_penfa.estimation.standardizing import standardized
from bayes_penfa.estimation.walk import Walk
from bayes_penfa.inference.request import Request
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.messages import INVARIANCE, argument
from bayes_penfa.penalties.coverage import SMOOTHING, as_choice
from bayes_penfa.penalties.functions import named_estimates
from bayes_penfa.posterior.settings import FLAGGED_ABOVE, Settings
from bayes_penfa.posterior.stated import warn_of_unused_priors
from bayes_penfa.report import frames
from bayes_penfa.report.description import model_sections
from bayes_penfa.report.document import as_html
from bayes_penfa.samples.design import DesignColumns
from bayes_penfa.samples.replicates import Replicates
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.build import DEFAULTS
from bayes_penfa.spec.equalities import as_texts
from bayes_penfa.spec.parser import parse
from bayes_penfa.spec.shifts import standardizing_warnings
from bayes_penfa.spec.table import ParameterTable
from bayes_penfa.tuning.options import UBRE, Grid


@usual_float_errors_in_methods
class Model:
    """A factor model or structural equation model, with its data.

    Parameters
    ----------
    syntax : str
        The model in lavaan's syntax, where ``pen()*x`` marks a parameter as penalized.
    data : DataFrame, path, Imputations, Moments, or dict of Moments by group
        Variables are matched by name. Polars and Dask frames work too.
    group : str, optional
        The column that defines groups. They are ordered by first appearance.
    time : str or dict, optional
        The waves of a panel, in each of which the syntax holds. For long data it names their
        column. For wide data it gives each wave's label, and the pattern that turns an item's name
        into its column, as in ``{2006: "{}_1", 2008: "{}_2"}``. The factors covary across waves,
        and so does each item's residual. `equal` then holds over the waves too.
    person : str, optional
        For long data, the column that names the person.
    moderators : list of str, optional
        Numeric, two-valued or categorical columns along which the items may be biased. ``age:sex``
        is a product, ``age^2`` a square, and ``factor(school)`` takes numbers as levels.
    std_lv : bool
        Scale each factor by a variance of 1, not by its first loading.
    standardize : bool
        Give each variable mean 0 and standard deviation 1 over all groups. Variables whose means
        the model compares, as the waves of a growth curve, share one centre and scale instead.
    cross_loadings : bool
        Add, as penalized, every loading that the syntax leaves out.
    missing : {"fiml", "listwise", "pairwise"}
        Use every observed cell, or only the complete rows. The first is right if cells are missing
        at random, also with ordinal items. For those, "pairwise" takes each correlation from the
        rows that have both items, as lavaan does.
    orthogonal : bool
        Fix to zero the covariances of factors that the syntax leaves out, as in a bifactor model.
    equal : list of str, optional
        What is equal in all groups, in the words of lavaan's ``group.equal``: loadings,
        intercepts, thresholds, residuals, residual.covariances, regressions, means, lv.variances,
        lv.covariances. After the first group, equal intercepts free the factor means, and under
        `std_lv` equal loadings free the factor variances.
    partial : list of str, optional
        Parameters that `equal` leaves out, such as ``"x3 ~ 1"`` or ``"visual =~ x2"``.
    defaults : {"sem", "cfa", "growth", "lavaan"}, optional
        Complete the syntax exactly as lavaan's function of this name does, with
        ``fixed.x = FALSE``. Left out, it is completed as by ``sem()``, except that a factor's
        scale is fixed only where nothing else sets it.
    ordered : bool or list of str, optional
        The ordinal items; True means every indicator and observed outcome. The model is then
        fitted to thresholds and polychoric correlations, as by lavaan's WLSMV.
    parameterization : {"delta", "theta"}
        What is 1 for the response behind an ordinal item: its variance, or its residual variance.
    weights, cluster, strata : str, optional
        The columns of a survey design: sampling weights, the first-stage clusters, and the strata
        within which those were drawn. Errors, tests and tuning then follow the design.
    replicates : Replicates, optional
        The survey's replicate weights, in place of `cluster` and `strata`.
    auxiliary : list of str, optional
        Numeric columns that predict the missing cells, and are no part of the model.

    Examples
    --------
    >>> import bayes_penfa as bp
    >>> syntax = "visual =~ x1 + x2 + x3; verbal =~ x4 + x5 + x6; speed =~ x7 + x8 + x9"
    >>> model = bp.Model(syntax, bp.datasets.holzinger_swineford(), cross_loadings=True)
    >>> model.fit().converged
    True
    """

    def __init__(
        self,
        syntax: str,
        data: Any,
        *,
        group: str | None = None,
        time: str | Mapping[Any, str] | None = None,
        person: str | None = None,
        moderators: str | Sequence[str] | None = None,
        std_lv: bool = False,
        standardize: bool = False,
        cross_loadings: bool = False,
        missing: str = "fiml",
        orthogonal: bool = False,
        equal: Sequence[str] | None = None,
        partial: Sequence[str] | None = None,
        defaults: str | None = None,
        ordered: bool | Sequence[str] | None = None,
        parameterization: str = "delta",
        weights: str | None = None,
        cluster: str | None = None,
        strata: str | None = None,
        replicates: Replicates | None = None,
        auxiliary: str | Sequence[str] | None = None,
    ) -> None:
        check_choice("defaults", defaults, (None, *DEFAULTS))
        self._syntax = syntax
        self._parsed = parse(syntax)
        self._options: dict[str, Any] = {
            "std_lv": bool(std_lv),
            "cross_loadings": bool(cross_loadings),
            "orthogonal": bool(orthogonal),
            "equal": as_texts("equal", equal),
            "partial": as_texts("partial", partial),
            "defaults": defaults,
            "parameterization": parameterization,
        }
        data_options = DataOptions(
            group=group,
            missing=missing,
            ordered=ordered,
            design=DesignColumns(weights=weights, cluster=cluster, strata=strata),
            replicates=replicates,
            auxiliary=auxiliary,
        )
        # A result that rebuilds its model gives its sample, which is checked and scaled already.
        is_new = not isinstance(data, Sample)
        if moderators is not None:
            data = take_in_moderators(data, self._parsed, data_options, moderators, time or person)
        elif time is not None or person is not None:
            data = take_in_waves(data, self._parsed, data_options, time, person)
        elif is_new:
            data = take_in(data, self._parsed, data_options)
        self._sample: Sample = data
        self._by_level = table_by_level(self._parsed, data, tell=warn, **self._options)
        self._table = axis_of(data).whole(self._by_level)
        if data.moderators:
            self._table = table_with_slopes(self._by_level, data, self._options, penalized=True)
        check_means(self._table, self._sample, self._options)
        messages, notes = about_defaults(self._parsed, self._by_level, data, self._options)
        if notes:
            self._sample = replace(self._sample, notes=(*self._sample.notes, *notes))
        if standardize and is_new:
            self._sample = standardized(self._sample, self._table)
            messages += standardizing_warnings(self._table) if data.waves is None else []
        for message in messages:
            warn(message)

    @property
    def syntax(self) -> str:
        """The syntax as it was given."""
        return self._syntax

    @property
    def params(self) -> pd.DataFrame:
        """The parameter table: each parameter's `type`, and its `value` if it is fixed."""
        rows = self._table.rows
        return frames.row_labels(self._table)[: len(rows)].assign(
            type=["pen" if row.pen else "free" if row.value is None else "fixed" for row in rows],
            value=pd.Series([row.value for row in rows], dtype=float),
        )

    def fit(
        self,
        *,
        shrink: Any = "alasso",
        diff: Any = None,
        tuning: UBRE | Grid | None = None,
        solver: str = "trust-region",
        engine: str = "numpy",
        information: str | None = None,
        se: str = "bayes",
        heywood: str | None = None,
        start: Any = None,
        max_iter: int | None = None,
        tolerance: float | None = None,
        smoothing: float = SMOOTHING,
    ) -> Fit:
        """Find the penalized estimate, choosing each eta that is not given.

        Parameters
        ----------
        shrink : None, str, penalty, or dict of them by block
            The penalty toward zero: "lasso", "alasso", "scad", "mcp", "ridge", or an object such
            as ``Lasso(eta=0.05)``. It covers the parameters marked ``pen()`` or added by
            `cross_loadings`, if there are any, and otherwise every free loading. A dict covers
            whole blocks: loadings, intercepts, paths, factor_covariances, residual_covariances,
            factor_means. Unless it names loadings, its first penalty covers `cross_loadings` too.
            None, with no `diff`, is maximum likelihood.
        diff : None, str, penalty, or dict of them by block
            The penalty on pairwise group differences of loadings and intercepts. A dict may name
            any of the blocks above, and uniquenesses.
        tuning : UBRE or Grid, optional
            By default UBRE, or a grid for SCAD and MCP.
        solver : {"trust-region", "ecm", "penfa"}
            ECM gives exact zeros. "penfa" reproduces published results of R's penfa.
        engine : {"numpy", "pymc"}
            Analytic derivatives, or PyTensor's of the PyMC model.
        information : {"fisher", "hessian"}, optional
            The expected or the observed information, for edf, UBRE and the covariance. By default
            it is the observed one for continuous variables with missing cells or a survey design.
        se : {"bayes", "frequentist", "sandwich"}
            The covariance matrix of the estimates. Only "frequentist" ignores a survey design.
        heywood : {None, "hirose", "akaike"}
            A soft penalty that keeps uniquenesses positive.
        start : Fit, Series or dict, optional
            Starting values, named like `Fit.coef`. The rest are found from the data.
        max_iter : int, optional
            The most iterations for one fit: by default 1000, or 20000 for ECM.
        tolerance : float, optional
            The largest gradient that counts as converged, in standard errors: by default 1e-6, or
            1e-5 for ECM.
        smoothing : float
            The constant c in ``sqrt(z**2 + c)``, which stands for ``|z|``. An estimate within
            ``10 * sqrt(c)`` of zero counts as zero.

        Returns
        -------
        Fit
            A fit that did not converge or is not admissible also raises a `PenfaWarning`.
        """
        request = Request(
            shrink=as_choice("shrink", shrink),
            diff=as_choice("diff", diff),
            tuning=tuning,
            solver=solver,
            engine=engine,
            information=information,
            se=se,
            max_iter=max_iter,
            tolerance=tolerance,
            smoothing=smoothing,
        )
        problem = self._problem(request.shrink, request.diff, heywood)
        if start is not None:
            table = problem.table.starting_at(named_estimates("start", start))
            problem = replace(problem, table=table)
        loss = None
        if engine == "pymc":
            from bayes_penfa.posterior.priors.engine import graph_loss

            loss = graph_loss(problem)
        return Fit._announced(dispatch.estimate(problem, request, loss), self._syntax)

    def path(
        self,
        *,
        shrink: Any = "alasso",
        diff: Any = None,
        etas: Any = None,
        a: Sequence[float] | None = None,
        criterion: str = "gbic",
        folds: int = 5,
        seed: int = 0,
        solver: str = "trust-region",
        information: str | None = None,
        se: str = "bayes",
        heywood: str | None = None,
        max_iter: int | None = None,
    ) -> Path:
        """Fit a grid of etas, each from the solution at its neighbour.

        Parameters
        ----------
        shrink, diff, solver, information, se, heywood, max_iter
            As in `fit`.
        etas, a, criterion, folds, seed
            As in `Grid`.

        Returns
        -------
        Path
            A data frame with a row for each point of the grid.
        """
        check_choice("For a path, solver", solver, ("trust-region", "ecm"))
        shrink = as_choice("shrink", shrink)
        diff = as_choice("diff", diff)
        grid = Grid(etas=etas, criterion=criterion, a=a, folds=folds, seed=seed)
        request = Request(
            shrink=shrink,
            diff=diff,
            tuning=grid,
            solver=solver,
            information=information,
            se=se,
            max_iter=max_iter,
        )
        problem = self._problem(shrink, diff, heywood)
        with blas_threads(problem.table.size):
            walked = Walk(Setup(problem, request), grid)
        for message in walked.warnings(walked.points[walked.choice(criterion)]):
            warn(message)
        return Path._of(walked, self._syntax)

    def invariance(
        self,
        seed: int | None = None,
        *,
        misfit: bool = True,
        scales: Sequence[float] | None = None,
        threshold: float = FLAGGED_ABOVE,
        draws: int | None = None,
        chains: int = 4,
        progress: bool = True,
    ) -> Invariance:
        """Which items work differently in which groups or waves, and the means, with no anchor.

        Each item has a common loading and intercept, and each group's or wave's deviation from them
        is zero, small or substantial. So may a single threshold deviate. Markers and `std_lv`
        play no part.

        Parameters
        ----------
        misfit : bool
            Free the large residual covariances that the groups share, and allow for each group's
            minor misfit and heavy tails. False takes the model as exactly true in every group.
        scales : sequence of float, optional
            The deviations' classes, as in `Fit.average`: by default 0.001, 0.07 and 0.3.
        threshold : float
            The probability of the largest class above which an item is `flagged`.
        seed, draws, chains, progress
            As in `Fit.average`.

        Returns
        -------
        Invariance
            Doubtful draws, and chains that disagree, also raise a `PenfaWarning`.
        """
        settings = Settings(threshold, seed, draws, chains, scales, progress, misfit)
        if self._options["equal"]:
            raise PenfaError(
                INVARIANCE
                + " finds out what is equal, so it takes no "
                + argument("equal")
                + ". Leave it out. To "
                "hold one loading or intercept equal, label it, as in a*x1."
            )
        warn_of_unused_priors(self._table, INVARIANCE)
        if self._sample.moderators:
            return ModeratedInvariance._along(self._by_level, self._sample, self._syntax, settings)
        neutral: dict[str, Any] = {"std_lv": False, "defaults": None, "parameterization": "theta"}
        by_level = table_by_level(self._parsed, self._sample, **(self._options | neutral))
        return Invariance._compared(by_level, self._sample, self._by_level, self._syntax, settings)

    def sample(
        self,
        prior: Any = None,
        *,
        diff: Any = None,
        priors: Mapping[str, Any] | None = None,
        draws: int = 1000,
        chains: int = 4,
        seed: int | None = None,
        include: Sequence[str] = (),
        sampler: str = "nutpie",
        tune: int = 1000,
        target_accept: float | None = None,
        progress: bool = True,
    ) -> Any:
        """Sample the full posterior under a shrinkage prior, by NUTS.

        With ordinal items the likelihood is the exact ordered probit, which takes much longer.

        Parameters
        ----------
        prior : None, str, prior, or dict of them by block
            `SmallVariance`, `Horseshoe`, `Mixture`, `Ridge`, `Lasso` or `Alasso`, or its name. It
            covers what `shrink` does in `fit`. A penalty without `eta` has its scale learned.
        diff : None, str, prior, or dict of them by block
            The prior of group differences, covering what `diff` does in `fit`.
        priors : dict, optional
            Informative priors by block, label or parameter name, over any ``prior()`` in the
            syntax. Each is a pair (mean, sd), text as in blavaan such as ``"student_t(3, 0, 1)"``,
            or a distribution of SciPy or PyMC. For a covariance it describes the correlation. For
            a variance it describes the standard deviation, unless the text says otherwise.
        draws, chains, seed, include, sampler, tune, target_accept, progress
            As in `Fit.posterior`.

        Returns
        -------
        xarray.DataTree
            ArviZ's own container, like that of `Fit.posterior`.
        """
        from bayes_penfa.posterior.nuts.full_posterior import sample_model
        from bayes_penfa.posterior.nuts.run import Sampling
        from bayes_penfa.storage.arviz import container_of

        sampling = Sampling(draws, chains, seed, sampler, tune, target_accept, progress)
        return container_of(*sample_model(self._full_prior(prior, diff, priors), sampling, include))

    def to_pymc(
        self,
        prior: Any = None,
        *,
        diff: Any = None,
        priors: Mapping[str, Any] | None = None,
        misfit: bool = False,
        rows: bool = False,
    ) -> Any:
        """The model that `sample` draws from, unsampled.

        Parameters
        ----------
        prior, diff, priors
            As in `sample`.
        misfit : bool
            Add the prior that `Fit.average` gives the residual covariances that the syntax leaves
            out. The model then has the deterministics `misfit` and `residual_correlations`.
        rows : bool
            Make the rows an observed variable, `y`, so that PyMC's log-likelihood and predictive
            functions work. Otherwise the likelihood is a faster potential of their moments.

        Returns
        -------
        pymc.Model
            Its deterministic `theta` holds the parameters, and `loadings`, `factor_correlations`
            and others hold them as matrices. `Posterior(draws, model=model)` takes its draws.
        """
        from bayes_penfa.posterior.priors.graphs import full_model

        check_switch("misfit", misfit)
        check_switch("rows", rows)
        if self._sample.moderators:
            return moderated_pymc(
                self._table, self._sample, diff or prior, bool(priors or misfit or rows)
            )
        return full_model(self._full_prior(prior, diff, priors), misfit, rows)

    def _full_prior(self, prior: Any, diff: Any, priors: Any) -> Any:
        from bayes_penfa.posterior.priors.hierarchy import as_priors, full_prior

        choices = as_priors("prior", prior), as_priors("diff", diff)
        return full_prior(self._problem(*choices, None), *choices, priors)

    def _sampled_problems(self) -> Iterator[Problem]:
        """Each problem that a choice of priors can lead to."""
        blocks = ("intercepts", "residual_covariances")
        for diff in (None, "ridge")[: 1 + (len(self._table.groups) > 1)]:
            for chosen in ((), blocks[:1], blocks[1:], blocks):
                yield self._problem(dict.fromkeys(chosen), diff, None)

    def _build(self, **changes: Any) -> ParameterTable:
        """The table, with some options changed. Its warnings are told only if `tell` is given."""
        return complete_table(self._parsed, self._sample, **(self._options | changes))

    def _problem(self, shrink: Any, diff: Any, heywood: str | None) -> Problem:
        """The model as these penalties need it."""
        self._sample.require_sound()
        changes = penalty_options(self._table, self._sample, shrink, diff)
        table = self._build(**changes) if any(changes.values()) else self._table
        if self._sample.moderators:
            plain = table.without_slopes()
            table = table_with_slopes(plain, self._sample, self._options, bool(shrink or diff))
        return checked_problem(table, self._sample, heywood)

    def __repr__(self) -> str:
        sections = model_sections(Problem(self._table, self._sample))
        return "\n\n".join(section.render("text") for section in sections)

    def _repr_html_(self) -> str:
        return as_html(model_sections(Problem(self._table, self._sample)))
