"""What a `Fit` and a `Posterior` both say of the measurement model."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.api.result import Result
from bayes_penfa.errors import PenfaError, check_choice
from bayes_penfa.inference.scores import factor_scores
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report import frames
from bayes_penfa.samples.new_rows import rows_to_score
from bayes_penfa.samples.panel.scoring import by_long_row, by_person
from bayes_penfa.spec.loadings import indicators, loading_matrix


class FactorResult(Result):
    """A result with a value for each row of a parameter table. A posterior's is the mean."""

    @property
    @abstractmethod
    def _problem(self) -> Problem:
        """The model with its data."""

    @abstractmethod
    def _values(self, standardized: bool) -> Floats:
        """One for each row."""

    @abstractmethod
    def _scoring(self) -> tuple[Problem, Floats]:
        """The model that gives the factor scores, and the thetas over which they are averaged."""

    @abstractmethod
    def _reliability_frames(self) -> list[pd.DataFrame]:
        """For each group, factors by coefficients."""

    def _require_factors(self, what: str) -> None:
        if not self._problem.table.factors:
            raise PenfaError(f"This model has no factors, so it has no {what}. Define one with =~.")

    @cached_property
    def _reliability(self) -> list[pd.DataFrame]:
        self._require_factors("reliability")
        return self._reliability_frames()

    def loadings(self, group: Hashable = None, *, standardized: bool = False) -> pd.DataFrame:
        """The loading matrix.

        Parameters
        ----------
        group : label, optional
            One group. By default several groups are stacked under their labels.
        standardized : bool
            Give all variables unit variance.

        Returns
        -------
        DataFrame
            Variables by factors.
        """
        table = self._problem.table
        values = self._values(standardized)
        parts = [
            pd.DataFrame(loading_matrix(table, values, g), indicators(table), table.factors)
            for g in range(len(table.groups))
        ]
        return frames.by_group(table, group, parts)

    def reliability(self, group: Hashable = None) -> pd.DataFrame:
        """The reliability of each factor's sum score, with reverse-keyed items reversed.

        Parameters
        ----------
        group : label, optional
            As in `loadings`.

        Returns
        -------
        DataFrame
            By factor: Cronbach's `alpha`, McDonald's `omega`, and the average variance extracted
            `ave`. For a bifactor model also `omega_h`, the share of the sum score that is due to
            the factor alone, and `ecv`, its share of the common variance. A posterior adds
            95% intervals, in columns like `omega_lower`.
        """
        return frames.by_group(self._problem.table, group, self._reliability).copy()

    def scores(self, data: Any = None, method: str = "regression") -> pd.DataFrame:
        """Factor scores, from whichever cells each row has. A posterior averages them over draws.

        Parameters
        ----------
        data : DataFrame or path, optional
            New rows, in the units of the original data. By default the model's own.
        method : {"regression", "bartlett"}

        Returns
        -------
        DataFrame
            A row for each input row, with its index. It is NaN where the row has no group label,
            or no cell that tells of the factor. Wide data over time get a column for each factor
            and wave.
        """
        check_choice("method", method, ("regression", "bartlett"))
        self._require_factors("scores")
        problem, thetas = self._scoring()
        waves = problem.sample.waves
        long_rows = None
        if waves and waves.long_rows:
            data, long_rows = by_person(waves, data, problem.sample.group_column)
        rows = rows_to_score(problem.sample, data)
        cases = [(theta, own) for theta in thetas for own in rows.versions()]
        total = sum(factor_scores(problem, theta, own, method) for theta, own in cases)
        scores = np.divide(total, len(cases))
        if waves and long_rows:
            return by_long_row(waves, scores, long_rows)
        return pd.DataFrame(scores, rows.index, problem.table.factors)
