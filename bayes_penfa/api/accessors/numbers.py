"""The numbers of a fit, with their labels."""

from collections.abc import Hashable
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.api.accessors.factors import FactorResult
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report import correlations, frames, measurement
from bayes_penfa.spec.layout import variable_names


class Accessors(FactorResult):
    """What a `Fit` knows without further fitting or sampling."""

    _estimate: Estimate

    @cached_property
    def _params(self) -> pd.DataFrame:
        return frames.parameter_frame(self._estimate)

    @property
    def params(self) -> pd.DataFrame:
        """A row for each parameter and group, with 95% intervals.

        The columns are `lhs`, `op`, `rhs`, `group`, `label`, `type` (fixed, free, pen or defined),
        `estimate`, `se`, `lower`, `upper`, `std_all`, `edf`, `shrunk`, `non_invariant`, `pvalue`,
        and for the standardized value `std_se`, `std_lower` and `std_upper`. A parameter that is
        `shrunk` to zero has no error and no interval, and a penalized fit has no p-values. With
        `Imputations`, `fmi` is the fraction of missing information.
        """
        return self._params.copy()

    @property
    def coef(self) -> pd.Series:
        """The estimates, named like ``visual=~x2``, or ``visual=~x2@Pasteur`` with groups."""
        return pd.Series(self._estimate.theta, index=self._estimate.table.names, copy=True)

    def _square(self, matrix: Floats) -> pd.DataFrame:
        names = self._estimate.table.names
        return pd.DataFrame(matrix, index=names, columns=names, copy=True)

    @property
    def cov(self) -> pd.DataFrame:
        """The covariance matrix of `coef`, of the kind that `se` asked for."""
        return self._square(self._estimate.cov.dense())

    @property
    def prior_precision(self) -> pd.DataFrame:
        """N times S_eta at the estimate: the precision of the prior that the penalty stands for."""
        return self._square(self._estimate.penalization.matrix(self._estimate.theta))

    @property
    def loglik(self) -> float:
        """The log-likelihood, with its constant and without any penalty. NaN for ordinal items."""
        return self._estimate.reported_loglik

    @property
    def edf(self) -> float:
        """The effective degrees of freedom."""
        return self._estimate.edf

    @property
    def gic(self) -> float:
        """``-2 loglik + 2 edf``. With a design or ordinal items, Takeuchi's trace replaces edf."""
        return self._estimate.gic

    @property
    def gbic(self) -> float:
        """``-2 loglik + log(N) edf``, or that trace as in `gic`."""
        return self._estimate.gbic

    @property
    def n_obs(self) -> int:
        """The number of rows used, over all groups."""
        return self._estimate.problem.sample.n

    @property
    def eta(self) -> dict[str, float]:
        """Each block's eta, under keys like ``shrink:loadings`` and ``diff:intercepts``."""
        return {term.key: eta for term, _, eta in self._estimate.penalization.parts()}

    @property
    def converged(self) -> bool:
        """Whether the estimate is an isolated minimum and the tuning ended properly."""
        return self._estimate.converged

    @property
    def admissible(self) -> bool:
        """Whether variances, covariance matrices and loadings pass all six checks."""
        return not self._estimate.inadmissibility

    def _values(self, standardized: bool) -> Floats:
        fit = self._estimate
        return (
            derive(fit.problem, fit.theta).standardized
            if standardized
            else fit.table.values(fit.theta)
        )

    @property
    def _problem(self) -> Problem:
        return self._estimate.problem

    @property
    def _centre(self) -> Floats:
        return self._estimate.theta

    def _scoring(self) -> tuple[Problem, Floats]:
        return self._problem, self._estimate.theta[None]

    def _reliability_frames(self) -> list[pd.DataFrame]:
        return measurement.reliability_frames(self._estimate)

    def uniquenesses(self, group: Hashable = None, *, standardized: bool = False) -> pd.Series:
        """The residual variances of the observed variables.

        Parameters
        ----------
        group, standardized
            As in `loadings`.

        Returns
        -------
        Series
        """
        table = self._estimate.table
        values = self._values(standardized)
        own = values[np.equal(table.blocks, "uniquenesses")].reshape(len(table.groups), -1)
        parts = [pd.Series(row, table.observed, name="uniqueness") for row in own]
        return frames.by_group(table, group, parts)

    def r_squared(self, group: Hashable = None) -> pd.Series:
        """The share of variance explained, for every variable that the model explains.

        Parameters
        ----------
        group : label, optional
            As in `loadings`.

        Returns
        -------
        Series
        """
        fit = self._estimate
        names = variable_names(self._estimate.table)
        heads = {row.cell[1] for row in fit.table.rows if row.op in ("=~", "~")}
        explained = [name for name in names if name in heads]
        shares = derive(fit.problem, fit.theta).r_squared
        parts = [pd.Series(row, names, name="r_squared")[explained] for row in shares]
        return frames.by_group(fit.table, group, parts)

    def implied(self, group: Hashable = None) -> pd.DataFrame:
        """The moments that the model implies for the observed variables.

        Parameters
        ----------
        group : label, optional
            As in `loadings`.

        Returns
        -------
        DataFrame
            The covariance matrix. With a mean structure, a last column ``~1`` holds the means.
        """
        fit = self._estimate
        names = self._estimate.table.observed
        parts = []
        for layout in fit.problem.layouts:
            mean, cov = layout.observed_moments(fit.theta)
            part = pd.DataFrame(cov, names, names)
            parts.append(part.assign(**{"~1": mean}) if layout.has_means else part)
        return frames.by_group(fit.table, group, parts)

    def fit_indices(self) -> pd.Series:
        """The chi-square test and the fit indices, with df counted from `edf`.

        Returns
        -------
        Series
            `chisq`, `df`, `pvalue`, `rmsea`, `cfi`, `tli`, `srmr`, and the RMSEA's 90% interval
            `rmsea_lower` and `rmsea_upper`. With a sandwich, a design or ordinal items also
            `scaling`, `chisq_scaled`, `pvalue_scaled`, `rmsea_scaled`, `cfi_scaled`, `tli_scaled`,
            `rmsea_scaled_lower` and `rmsea_scaled_upper`; and the last five with `robust` for
            `scaled`, which are the ones to report.
        """
        return pd.Series(fit_indices(self._estimate))

    def residuals(self, group: Hashable = None, *, z: bool = False) -> pd.DataFrame:
        """Residual correlations: the observed less the implied ones.

        Parameters
        ----------
        group : label, optional
            As in `loadings`.
        z : bool
            Give each residual covariance in its standard errors instead, as lavaan's `cov.z`.

        Returns
        -------
        DataFrame
            Variables by variables. It is NaN for a pair that no row observes.
        """
        fit = self._estimate
        return frames.by_group(fit.table, group, correlations.residual_frames(fit, z))
