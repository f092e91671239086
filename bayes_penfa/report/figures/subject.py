"""What a figure needs of a result, be it an estimate or a posterior."""

from typing import NamedTuple

from bayes_penfa._helpers.arrays import Bools, Floats
from bayes_penfa.inference import selection
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.table import ParameterTable


class Pattern(NamedTuple):
    """A typical theta, and for each row of the table its standardized value."""

    problem: Problem
    theta: Floats
    standardized: Floats
    zero: Bools
    """The rows that are not drawn."""

    @classmethod
    def of(cls, fit: Estimate) -> "Pattern":
        """That of an estimate."""
        values = derive(fit.problem, fit.theta).standardized
        return cls(fit.problem, fit.theta, values, selection.shrunk_rows(fit) | (values == 0))

    @property
    def table(self) -> ParameterTable:
        """The parameter table."""
        return self.problem.table
