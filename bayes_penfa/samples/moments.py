"""Summary statistics as data."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import PenfaError, check_count, listing
from bayes_penfa.reading.names import locate, tidy_name
from bayes_penfa.samples.statistics import GroupStatistics


class Moments:
    """A covariance or correlation matrix, to be fitted in place of raw rows.

    Parameters
    ----------
    cov : DataFrame, array or list of rows
        The full matrix or one triangle of it, the other being blank, NaN or zero. The rows of a
        lower triangle may have their natural lengths.
    n : int
        The sample size.
    mean : Series, dict or sequence, optional
        The means. Without them the model has no mean structure.
    ddof : {1, 0}
        `cov` was computed with the divisor ``n - ddof``.
    sd : Series, dict or sequence, optional
        Standard deviations, when `cov` holds correlations.
    names : sequence of str, optional
        The variables, when `cov` is not a data frame.

    Examples
    --------
    >>> moments = Moments([[1], [0.5, 1], [0.4, 0.3, 1]], n=200, names=["a", "b", "c"])
    >>> float(moments.cov.loc["a", "b"])
    0.5
    """

    def __init__(
        self,
        cov: Any,
        n: int,
        mean: Any = None,
        ddof: int = 1,
        *,
        sd: Any = None,
        names: Sequence[str] | None = None,
    ) -> None:
        n = int(n) if isinstance(n, float) and n % 1 == 0 else n
        check_count("n", n, least=2)
        if ddof not in (0, 1):
            raise PenfaError(f"ddof must be 1 (divisor n - 1) or 0 (divisor n); got {ddof!r}.")
        self._names, matrix = _named_matrix(cov, names)
        matrix = _symmetric(matrix, self._names)
        if sd is not None:
            scale = self._vector("sd", sd)
            if not np.allclose(matrix.diagonal(), 1) or (scale <= 0).any():
                raise PenfaError(
                    "sd goes with a correlation matrix, whose diagonal is 1, and must be "
                    "positive. For a covariance matrix, leave sd out."
                )
            matrix = matrix * np.outer(scale, scale)
        self._cov = matrix
        self._n = int(n)
        self._ddof = ddof
        self._mean = None if mean is None else self._vector("mean", mean)

    @property
    def cov(self) -> pd.DataFrame:
        """The full covariance matrix."""
        return pd.DataFrame(self._cov.copy(), index=self._names, columns=self._names)

    @property
    def n(self) -> int:
        """The sample size."""
        return self._n

    @property
    def mean(self) -> pd.Series | None:
        """The means, if they were given."""
        return None if self._mean is None else pd.Series(self._mean.copy(), index=self._names)

    def __repr__(self) -> str:
        means = "without" if self._mean is None else "with"
        return f"<Moments of {listing(self._names)}; n = {self._n}, {means} means>"

    def _vector(self, what: str, given: Any) -> Floats:
        if isinstance(given, dict | pd.Series):
            given = pd.Series(given)
            given = given.iloc[locate(given.index, self._names)]
        values = _floats(what, given)
        if values.shape != (len(self._names),) or not np.isfinite(values).all():
            raise PenfaError(f"{what} needs one finite number for each of {listing(self._names)}.")
        return values

    def _statistics(self, variables: Sequence[str]) -> GroupStatistics:
        if products := [name for name in variables if ":" in name and name not in self._names]:
            raise PenfaError(
                "A product cannot be computed from Moments: give the product its own row, named "
                f"{products[0]}."
            )
        chosen = locate(self._names, variables)
        mean = np.zeros(len(chosen)) if self._mean is None else self._mean[chosen]
        cov = self._cov[np.ix_(chosen, chosen)] * (self._n - self._ddof) / self._n
        return GroupStatistics.of_moments(self._n, mean, cov)


def _floats(what: str, given: Any) -> Floats:
    try:
        if isinstance(given, pd.DataFrame | pd.Series):
            given = given.astype(object).where(given.notna() & (given != ""), np.nan)
        return np.array(given, dtype=float)
    except (TypeError, ValueError) as error:
        raise PenfaError(
            f"{what} must hold only numbers ({error}). If a column holds the variables' names, "
            "make it the index, as pandas.read_csv(path, index_col=0) does."
        ) from error


def _named_matrix(cov: Any, names: Sequence[str] | None) -> tuple[list[str], Floats]:
    lengths = [np.shape(row) for row in cov] if isinstance(cov, list | tuple) else None
    if lengths and lengths == [(k + 1,) for k in range(len(cov))]:
        cov = [[*row, *[np.nan] * (len(cov) - len(row))] for row in cov]
    matrix = _floats("cov", cov)
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise PenfaError(
            f"cov must be a square matrix or a triangle; got shape {matrix.shape}. Raw data go "
            "straight into Model, not into Moments."
        )
    if names is None and isinstance(cov, pd.DataFrame):
        names = [tidy_name(name) for name in cov.columns]
        if not isinstance(cov.index, pd.RangeIndex):
            if sorted(map(tidy_name, cov.index)) != sorted(names):
                raise PenfaError(
                    f"The rows of cov ({listing(cov.index)}) and its columns ({listing(names)}) "
                    "must name the same variables. Correct them, or pass names=[...]."
                )
            matrix = matrix[locate(cov.index, names)]
    if names is None or len(names) != len(matrix):
        raise PenfaError(
            f"Variables are matched by name: give cov as a data frame, or pass names=[...] with "
            f"{len(matrix)} names."
        )
    return [tidy_name(name) for name in names], matrix


def _symmetric(matrix: Floats, names: list[str]) -> Floats:
    upper = np.triu(np.ones(matrix.shape, dtype=bool), 1)
    for triangle in (upper, upper.T):
        if np.isnan(matrix[triangle]).all():
            matrix = np.where(triangle, matrix.T, matrix)
    for triangle in (upper, upper.T):
        if (matrix[triangle] == 0).all():
            matrix = np.where(triangle, matrix.T, matrix)
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise PenfaError(
            f"cov has no finite value for {names[row]} with {names[column]}. Fill in one whole "
            "triangle and the diagonal (1 for correlations)."
        )
    if (matrix.diagonal() <= 0).any():
        bad = [names[k] for k in np.flatnonzero(matrix.diagonal() <= 0)]
        raise PenfaError(
            f"cov is not positive definite: the variance of {listing(bad)} is not positive. "
            "Correct the diagonal."
        )
    gap = np.abs(matrix - matrix.T) / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))
    if gap.max() > 1e-6:
        row, column = np.unravel_index(gap.argmax(), gap.shape)
        raise PenfaError(
            f"cov is not symmetric: {names[row]} with {names[column]} is {matrix[row, column]:g} "
            f"one way and {matrix[column, row]:g} the other. Correct the asymmetric entry, or "
            "give only one triangle."
        )
    return (matrix + matrix.T) / 2
