"""What a `Fit` and a `Posterior` both say of the measurement model."""

from abc import abstractmethod
from collections.abc import Hashable
from functools import cached_property, partial
from typing import Any

import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.api.accessors.scores import score_frame
from bayes_penfa.api.result import Result, Tables
from bayes_penfa.errors import PenfaError
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report import correlations, frames, measurement, validity
from bayes_penfa.report.document import Section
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

    @property
    @abstractmethod
    def _centre(self) -> Floats:
        """The estimate, or a typical draw."""

    @property
    def _validity(self) -> pd.DataFrame:
        standardized = self._values(standardized=True)
        return validity.validity_frame(self._problem, self._centre, standardized, self._reliability)

    def _measurement_tables(self) -> Tables:
        """The tables that every result with a parameter table has."""
        problem = self._problem
        return {
            "correlations": partial(correlations.correlation_sections, problem),
            "reliability": self._reliability_sections,
            "validity": lambda digits: validity.validity_sections(problem, self._validity, digits),
        }

    def _reliability_sections(self, digits: int = 2, pooled: bool = False) -> list[Section]:
        return measurement.reliability_sections(
            self._problem, self._centre, self._reliability, digits, pooled
        )

    def _measurement_frames(self) -> dict[str, pd.DataFrame]:
        """What is exported of the scales."""
        table = self._problem.table
        if not measurement.has_reliability(self._problem):
            return {}
        found = {"reliability": measurement.long_reliability(table, self._reliability)}
        return found | {"validity": self._validity} if len(table.factors) > 1 else found

    def _require_factors(self, what: str) -> None:
        if not self._problem.table.factors:
            raise PenfaError(f"This model has no factors, so it has no {what}. Define one with =~.")

    @cached_property
    def _reliability(self) -> list[pd.DataFrame]:
        self._require_factors("reliability")
        return self._reliability_frames()

    @property
    def _reliability_if_any(self) -> list[pd.DataFrame]:
        return self._reliability if measurement.has_reliability(self._problem) else []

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

    def scores(
        self, data: Any = None, method: str = "regression", *, se: bool = False
    ) -> pd.DataFrame:
        """Factor scores, from whichever cells each row has. A posterior averages them over draws.

        Parameters
        ----------
        data : DataFrame or path, optional
            New rows, in the units of the original data. By default the model's own.
        method : {"regression", "bartlett"}
        se : bool
            Add each score's standard error, in columns like `visual_se`. A fit takes its
            parameters as known, as lavaan does, and a posterior includes their uncertainty.

        Returns
        -------
        DataFrame
            A row for each input row, with its index. It is NaN where the row has no group label,
            or no cell that tells of the factor. Wide data over time get a column for each factor
            and wave.
        """
        self._require_factors("scores")
        return score_frame(*self._scoring(), data, method, se)
