"""What every result that rests on draws says of the parameters."""

from abc import abstractmethod
from functools import cached_property

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats, blas_threads
from bayes_penfa.api.accessors.factors import FactorResult
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.left_out import with_large_pairs
from bayes_penfa.report.posterior import parameters

_SCORING_DRAWS = 50


class FromDraws(FactorResult):
    """A result whose figures are summaries of draws."""

    _draws: Draws
    _threshold: float
    _syntax: str

    @abstractmethod
    def _parameter_frame(self) -> pd.DataFrame:
        """The table of parameters, under this result's thresholds."""

    @cached_property
    def _params(self) -> pd.DataFrame:
        with blas_threads():
            return self._parameter_frame()

    @property
    def params(self) -> pd.DataFrame:
        """A row for each parameter and group, labelled as in `Fit.params`.

        `estimate` and `se` are the posterior mean and standard deviation, `lower` and `upper` the
        95% interval, and `std_all`, `std_lower` and `std_upper` the same when standardized.
        `probability` is that of being nonzero with the sign of the mean, and `selected` says that
        it is above the threshold. Where groups are compared, `diff_probability` is that of a
        substantial deviation from the other groups, and `non_invariant` says that it is above 0.7,
        or above the threshold of `Model.invariance`. `salience` is the probability that the
        standardized value is beyond 0.2, either way.
        """
        return self._params.copy()

    @property
    @abstractmethod
    def _pair_threshold(self) -> float:
        """The probability above which a residual pair is selected."""

    @cached_property
    def _pairs(self) -> pd.DataFrame:
        with blas_threads():
            return parameters.pair_frame(self._draws, self._pair_threshold)

    @property
    def residual_pairs(self) -> pd.DataFrame:
        """A row for each pair of items, `lhs` and `rhs`, whose residual covariance is left out.

        `correlation`, `lower` and `upper` give the correlation of their residuals, averaged over
        any groups. `probability` is that of a large one, which stands out from the minor ones of
        `misfit`, and `selected` says that it is above the threshold. There are no rows if the model
        was taken as exactly true.
        """
        return self._pairs.copy()

    @property
    def _problem(self) -> Problem:
        return self._draws.problem

    def _values(self, standardized: bool) -> Floats:
        return np.asarray(self._params["std_all" if standardized else "estimate"])

    @property
    def _centre(self) -> Floats:
        return self._draws.mean

    def _scoring(self) -> tuple[Problem, Floats]:
        draws = with_large_pairs(self._draws, _SCORING_DRAWS)
        return draws.problem, draws.flat

    def _reliability_frames(self) -> list[pd.DataFrame]:
        with blas_threads():
            return parameters.reliability_frames(self._draws)
