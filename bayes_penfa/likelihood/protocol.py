"""What solvers and tuners need from a likelihood, whatever the data's distribution."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.samples.sample import Sample


@dataclass(frozen=True)
class Blocks:
    """A symmetric matrix as a sum of blocks, each over distinct entries of theta."""

    size: int
    parts: Sequence[tuple[Ints, Floats]]
    """Each block's entries of theta, in rising order, and its matrix."""

    def __add__(self, other: "Blocks") -> "Blocks":
        return Blocks(self.size, [*self.parts, *other.parts])

    @property
    def _is_one_block(self) -> bool:
        return len(self.parts) == 1 and len(self.parts[0][0]) == self.size

    def merged(self) -> "Blocks":
        """The same matrix as one block, which is quicker to use many times."""
        if self._is_one_block:
            return self
        return Blocks(self.size, [(np.arange(self.size), self.dense())])

    def dense(self) -> Floats:
        """The whole matrix, as a new array."""
        if self._is_one_block:
            return self.parts[0][1].copy()
        whole = np.zeros((self.size, self.size))
        for index, block in self.parts:
            run = _as_slice(index)
            whole[(run, run) if run else np.ix_(index, index)] += block
        return whole

    def diagonal(self) -> Floats:
        """The diagonal of the whole matrix."""
        if self._is_one_block:
            return self.parts[0][1].diagonal()
        diagonal = np.zeros(self.size)
        for index, block in self.parts:
            diagonal[index] += block.diagonal()
        return diagonal

    def times(self, right: Floats) -> Floats:
        """The product with a vector or a matrix."""
        if self._is_one_block:
            return self.parts[0][1] @ right
        product = np.zeros(right.shape)
        for index, block in self.parts:
            where = _as_slice(index) or index
            product[where] += block @ right[where]
        return product


def _as_slice(index: Ints) -> slice | None:
    if index.size and index[-1] - index[0] + 1 == index.size:
        return slice(index[0], index[-1] + 1)
    return None


class Point(Protocol):
    """A loss at one theta. Derivatives are computed when asked for."""

    @property
    def loss(self) -> float:
        """The value: for a likelihood, the negative log-likelihood."""

    @property
    def gradient(self) -> Floats:
        """The gradient of the loss."""

    def information(self, kind: str) -> Blocks:
        """The expected (`fisher`) or observed (`hessian`) curvature of the loss."""


class Loss(Protocol):
    """A smooth function of theta."""

    def at(self, theta: Floats) -> Point | None:
        """The loss at theta, or None where it is not defined."""


@dataclass(frozen=True)
class PointSum:
    """The sum of several points."""

    points: Sequence[Point]

    @property
    def loss(self) -> float:
        """The sum of the values."""
        return sum(point.loss for point in self.points)

    @property
    def gradient(self) -> Floats:
        """The sum of the gradients."""
        return sum((point.gradient for point in self.points[1:]), self.points[0].gradient)

    def information(self, kind: str) -> Blocks:
        """The sum of the curvatures."""
        blocks = [point.information(kind) for point in self.points]
        return sum(blocks[1:], blocks[0])


@dataclass(frozen=True)
class LossSum:
    """The sum of several losses, such as those of the groups."""

    losses: Sequence[Loss]

    def at(self, theta: Floats) -> Point | None:
        """The sum at theta, or None where one of its terms is not defined."""
        points = []
        for loss in self.losses:
            if (point := loss.at(theta)) is None:
                return None
            points.append(point)
        return points[0] if len(points) == 1 else PointSum(points)


def point_or_fail(point: Point | None) -> Point:
    """A point that is known to exist, such as that of an estimate."""
    if point is None:
        raise np.linalg.LinAlgError("the implied covariance matrix is not positive definite")
    return point


class Wording(NamedTuple):
    """How summaries and methods paragraphs speak of a likelihood."""

    estimator: str
    objective: str
    variables: str
    missing: str
    test: str = "scaled and shifted"


class Scaling(NamedTuple):
    """What makes a statistic nearly chi-square although K differs from J."""

    factor: float
    shift: float | None = None
    """None where only the mean is corrected."""
    completed: tuple[float, float] | None = None
    """Where cells are missing, the chi-square and factor that complete rows would have had."""

    def apply(self, chisq: float) -> float:
        """The corrected statistic; NaN if the estimated factor is not positive."""
        return chisq / self.factor + (self.shift or 0.0) if self.factor > 0 else np.nan


class Answers(NamedTuple):
    """How the scored answers covary.

    cov(i, j) is the sum over n of series[n, i] series[n, j] Sigma[i, j]^(n + 1), plus `remainder`
    on the diagonal.
    """

    series: Floats
    remainder: Floats
    sample_cov: Floats


class Fitted(NamedTuple):
    """A solution, as a scaled test needs it."""

    likelihood: "Likelihood"
    theta: Floats
    inverse: Floats
    """That of the penalized information."""
    score_covariance: Floats
    df: float
    information: str = "fisher"
    """The kind of that information."""


class Likelihood(Loss, Protocol):
    """The loss of a whole sample, with all that inference, draws and reports ask of it.

    It is on the scale of a negative log-likelihood. Whatever takes `theta` with a `group` keeps
    its leading axes.
    """

    @property
    def wording(self) -> Wording:
        """Its names."""

    @property
    def needs_sandwich(self) -> bool:
        """Whether K differs from J even if the model holds, so that J alone misleads."""

    @property
    def has_loglik(self) -> bool:
        """Whether the negative loss is a log-likelihood, which can be shown as one."""

    @property
    def rmsea_rows(self) -> float:
        """The N by which the chi-square exceeds the fit function."""

    @property
    def n_moments(self) -> int:
        """The number of distinct sample statistics that the model describes."""

    @property
    def saturated_loglik(self) -> float:
        """The negative loss of the model that reproduces them all."""

    def baseline(self) -> tuple[float, int]:
        """Chi-square and df of the model in which only exogenous observed variables covary."""

    def score_covariance(self, theta: Floats) -> Floats:
        """K, the sampling covariance of the gradient: the sandwich's filling."""

    def scaling(self, fitted: Fitted) -> Scaling:
        """The correction of the test of a model that has degrees of freedom."""

    def baseline_scaling(self) -> Scaling:
        """That of the baseline model."""

    def difference_scaling(self, wide: Fitted, narrow: Fitted) -> Scaling:
        """That of the difference between this model and one of the same sample nested in it."""

    def reproduced(self, theta: Floats) -> Sample:
        """The sample with the statistics that theta implies in place of its own."""

    def residuals(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        """Standardized residuals: those of any modelled means, and the matrix of the pairs."""

    def answers(self, group: int, theta: Floats) -> Answers:
        """What sum scores are made of."""

    def response_guard(self, soft: bool) -> Loss | None:
        """The penalty against Heywood cases of variables that are seen only through thresholds."""

    def moment_gram(self, theta: Floats, sd: Floats) -> Floats:
        """D'D, for the Jacobian D of the statistics when the variables are in units of `sd`."""

    def sample_moments(self, group: int) -> tuple[Floats, Floats]:
        """The observed variables' means and covariances under the saturated model."""

    def moments(self, group: int, theta: Floats) -> tuple[Floats, Floats]:
        """The implied means and covariances of all variables."""

    def casewise_loglik(
        self, group: int, theta: Floats, rows: Floats, rng: np.random.Generator | None = None
    ) -> Floats:
        """Each row's log density. With `rng`, means that the model leaves out are drawn."""

    def new_rows(self, group: int, theta: Floats, count: int, rng: np.random.Generator) -> Floats:
        """Rows drawn from the model."""

    def factor_scores(
        self, group: int, theta: Floats, rows: Floats, method: str, rng: np.random.Generator | None
    ) -> Floats:
        """The rows' scores at one theta. With `rng`, a draw of the factors given each row."""
