"""The normal likelihood of one group, from its statistics by missingness pattern."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from bayes_penfa._helpers.arrays import (
    Floats,
    Ints,
    at_least,
    cholesky,
    cholesky_inverse,
)
from bayes_penfa.likelihood.blocks import Blocks
from bayes_penfa.likelihood.normal.pattern_sums import PatternSums
from bayes_penfa.likelihood.structure import ImpliedMoments, Structure
from bayes_penfa.samples import gaps
from bayes_penfa.samples.design import Terms, casewise
from bayes_penfa.samples.statistics import GroupStatistics, split_by_pattern

_LEAST_OBSERVED_SHARE = 0.01
"""Of the expected information, in any direction. Chance alone can take it below zero."""
_LEAST_MISFIT_SHARE = 0.25
"""The same where misfit counts. Away from a minimum it can bend the loss the other way."""
_RIDGE = 1e-10
_ONLY_ROUNDING = 1e-11
"""A share of the information of complete rows."""
_CELLS_AT_ONCE = 1_000_000


class NormalLoss:
    """The negative log-likelihood of one group.

    With `counts_misfit`, the semidefinite information includes the curvature that misfit brings.
    """

    def __init__(
        self, structure: Structure, statistics: GroupStatistics, counts_misfit: bool = False
    ) -> None:
        self.counts_misfit = counts_misfit
        self.structure = structure
        self.statistics = statistics
        layout = structure.layout
        # The constant adds 1 to each row's trace.
        self.constant = statistics.constant - 0.5 * statistics.weight * layout.has_means

    @cached_property
    def products(self) -> Floats:
        """Each pattern's mean cross-products of the visible variables."""
        size = self.structure.layout.n_visible
        return np.ascontiguousarray(self.statistics.products[:, :size, :size])

    @cached_property
    def unrestricted(self) -> Floats | None:
        """The cross-moments of the whole group, if it is large enough to tell them.

        A pattern that is far from them shows that cells are not missing completely at random.
        """
        try:
            mean, cov = self.statistics.saturated[:2]
        except np.linalg.LinAlgError:  # The group is too small, or has a constant item.
            return None
        offset = np.append(mean - self.statistics.centre, 1.0)
        whole = np.outer(offset, offset)
        whole[:-1, :-1] += cov
        size = self.structure.layout.n_visible
        return whole[:size, :size]

    def at(self, theta: Floats) -> "CompletePoint | PatternPoint | None":
        """The loss at theta, or None where the implied covariance is not positive definite."""
        try:
            implied = ImpliedMoments(self.structure, theta, self.statistics.centre)
            if (factor := cholesky(implied.sigma)) is None:
                return None
            kind = CompletePoint if self.statistics.complete else PatternPoint
            return kind(self, implied, factor)
        except np.linalg.LinAlgError:
            return None

    def casewise_scores(self, theta: Floats, rows: Floats) -> Floats:
        """Each row's gradient of the log-likelihood, by the group's own entries of theta."""
        structure = self.structure
        implied = ImpliedMoments(structure, theta, self.statistics.centre)
        visible = np.ones((len(rows), structure.layout.n_visible))
        visible[:, : rows.shape[1]] = rows - self.statistics.centre
        precision = np.linalg.inv(implied.sigma)
        solved = precision @ implied.columns
        a = structure.a
        b = structure.b
        # Cells by rows, so that whole lines are gathered.
        by_cell = np.empty((len(a), len(rows)))
        for numbers, bundle in gaps.of_rows(visible):
            part = bundle.filled(precision)
            columns = solved.T @ part.vectors.T
            own = columns[a] * columns[b]
            for lost in (part.roots() @ solved[bundle.missing]).transpose(1, 2, 0).copy():
                own += lost[a] * lost[b]
            is_run = numbers[-1] - numbers[0] + 1 == len(numbers)
            by_cell[:, slice(numbers[0], numbers[-1] + 1) if is_run else numbers] = own
        by_cell -= (implied.columns.T @ solved).take(structure.cell)[:, None]
        return np.asarray(structure.chain_rule @ by_cell).T

    def casewise_terms(self, group: int, theta: Floats, rows: Floats) -> Terms:
        """Those gradients by the group's own entries of theta, as a design takes them."""
        return casewise(
            group, rows, self.structure.entries, lambda some: self.casewise_scores(theta, some)
        )


class CompletePoint:
    """The loss of complete data at one theta."""

    def __init__(self, group: NormalLoss, implied: ImpliedMoments, factor: Floats) -> None:
        self.implied = implied
        self._structure = group.structure
        self._counts_misfit = group.counts_misfit
        self._n = group.statistics.weight
        self._products = group.products[0]
        self._precision = cholesky_inverse(factor)
        trace = np.vdot(self._precision, self._products)
        self.loss = float(self._n * (np.log(factor.diagonal()).sum() + trace / 2) + group.constant)
        self._information: dict[str, Blocks] = {}

    def precisions(self) -> Iterator[tuple[Floats, Floats]]:
        """The count and the inverse of Sigma, as stacks for the one pattern."""
        yield np.array([self._n]), self._precision[None]

    @property
    def total_precision(self) -> Floats:
        """The sum of that inverse over the rows."""
        return self._n * self._precision

    @cached_property
    def _projected(self) -> tuple[Floats, Floats]:
        """D' P D, and D' (P - P S P) D times n, with P the inverse of Sigma."""
        solved = self._precision @ self.implied.columns
        inner = self.implied.columns.T @ solved
        return inner, self._n * (inner - solved.T @ (self._products @ solved))

    @property
    def misfit(self) -> Floats:
        """Twice the derivative of the loss by Sigma."""
        return np.asarray(
            self._n * (self._precision - self._precision @ self._products @ self._precision)
        )

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of the loss."""
        return self._structure.gradient(self._projected[1])

    def information(self, kind: str) -> Blocks:
        """The expected information, or a form of the observed information."""
        if kind == "semidefinite" and not self._counts_misfit:
            kind = "fisher"
        if kind not in self._information:
            inner, misfit = self._projected
            if kind == "semidefinite":
                misfit = misfit + self._n * inner @ _remaining_step(self) @ inner
            product = () if kind == "fisher" else (misfit, self.implied.second_order - inner)
            blocks = self._structure.blocks(self._structure.square(inner * self._n**0.5, *product))
            if kind == "semidefinite":
                blocks = _floored(blocks, self, _LEAST_MISFIT_SHARE)
            self._information[kind] = blocks
        return self._information[kind]


class PatternPoint:
    """The full-information loss of incomplete data at one theta."""

    def __init__(self, group: NormalLoss, implied: ImpliedMoments, factor: Floats) -> None:
        self.implied = implied
        self._structure = group.structure
        self._group = group
        self._n = group.statistics.weight
        self._precision = cholesky_inverse(factor)
        log_det = 2 * float(np.log(factor.diagonal()).sum())
        self._expected = gaps.Expected.of(group.statistics.bundles, self._precision, log_det)
        self.loss = self._expected.deviance / 2 + group.constant
        self._information: dict[str, Blocks] = {}

    def precisions(self) -> Iterator[tuple[Floats, Floats]]:
        """The counts and the precisions of a few patterns at a time, with zeros in the gaps."""
        step = _CELLS_AT_ONCE // self._precision.size + 1
        for part in self._expected.parts:
            missing = part.bundle.missing
            lost = part.roots() @ self._precision[missing]
            for top in range(0, len(lost), step):
                some = slice(top, top + step)
                stack = self._precision - lost[some].swapaxes(1, 2) @ lost[some]
                patterns = np.arange(len(stack))[:, None]
                stack[patterns, missing[some]] = 0
                stack[patterns, :, missing[some]] = 0
                yield part.bundle.counts[some], stack

    @cached_property
    def total_precision(self) -> Floats:
        """The sum of the patterns' precisions over the rows."""
        precision = self._precision
        return np.asarray(self._n * precision - precision @ self._expected.unseen @ precision)

    @cached_property
    def misfit(self) -> Floats:
        """Twice the derivative of the loss by Sigma."""
        found = self.total_precision - self._precision @ self._expected.seen @ self._precision
        size = len(found)
        return np.asarray(found * (self._group.statistics.together[:size, :size] > 0))

    @cached_property
    def _projected_misfit(self) -> Floats:
        return self.implied.columns.T @ self.misfit @ self.implied.columns

    @cached_property
    def gradient(self) -> Floats:
        """The gradient of the loss."""
        return self._structure.gradient(self._projected_misfit)

    def information(self, kind: str) -> Blocks:
        """The expected information given the patterns, or a form of the observed information.

        The observed information is right if cells are missing at random, which the expected one is
        not (Kenward and Molenberghs, 1998).
        """
        if kind not in self._information:
            self._information[kind] = self._curvature(kind)
        return self._information[kind]

    @cached_property
    def _sums(self) -> PatternSums:
        return PatternSums(self._structure, self.implied.columns, self._precision, self._expected)

    @cached_property
    def _expected_by_cell(self) -> Floats:
        return self._sums.products(self.implied.sigma / 2, with_rows=False)

    def _curvature(self, kind: str) -> Blocks:
        half = self.implied.sigma / 2
        if kind == "fisher":
            return self._blocks(self._expected_by_cell.copy())
        if kind == "semidefinite" and not self._group.counts_misfit:
            if (whole := self._group.unrestricted) is None:
                return self.information("fisher")
            blocks = self._blocks(self._sums.products(half - whole, with_rows=True))
            return _floored(blocks, self, _LEAST_OBSERVED_SHARE)
        middle = -half
        misfit = self._projected_misfit
        if kind == "semidefinite":
            change = self.implied.columns @ _remaining_step(self) @ self.implied.columns.T
            middle = middle - change
            misfit = misfit + self._sums.projected(change)
        by_cell = self._sums.products(middle, with_rows=True)
        by_cell += self._structure.product(misfit, self.implied.second_order)
        blocks = self._blocks(by_cell)
        return blocks if kind == "hessian" else _floored(blocks, self, _LEAST_OBSERVED_SHARE)

    def _blocks(self, by_cell: Floats) -> Blocks:
        by_cell[self._unseen_cells] = 0
        by_cell[:, self._unseen_cells] = 0
        return self._structure.blocks(by_cell)

    @cached_property
    def _unseen_cells(self) -> Ints:
        """Those of which no row tells. The sums are differences, and leave them some rounding."""
        if self._group.statistics.together.all():
            return np.zeros(0, dtype=int)
        inner = self._sums.inner
        a = self._structure.a
        b = self._structure.b
        complete = self._n * (inner[a, a] * inner[b, b] + inner[a, b] ** 2)
        return np.flatnonzero(self._expected_by_cell.diagonal() < _ONLY_ROUNDING * complete)


def _remaining_step(point: CompletePoint | PatternPoint) -> Floats:
    """The matrix M for which D M D' is the change of Sigma by a step of Fisher scoring.

    The misfit that such a step would remove is the penalty's doing, and is what gives the Hessian
    negative eigenvalues. Without it, the Hessian is flat wherever the model is not identified.
    """
    structure = point.implied.structure
    ((entries, expected),) = point.information("fisher").parts
    ridge = _RIDGE * np.where(expected.diagonal() > 0, expected.diagonal(), 1.0)
    step = np.zeros(structure.size)
    step[entries] = -np.linalg.solve(expected + np.diag(ridge), point.gradient[entries])
    change = np.zeros((structure.width, structure.width))
    np.add.at(change, (structure.a, structure.b), step[structure.index] * structure.half)
    return change + change.T


def _floored(observed: Blocks, point: CompletePoint | PatternPoint, share: float) -> Blocks:
    ((entries, block),) = observed.parts
    ((_, expected),) = point.information("fisher").parts
    return Blocks(observed.size, [(entries, at_least(block, share * expected))])


def casewise_loglik(mean: Floats, cov: Floats, rows: Floats) -> Floats:
    """Each row's normal log density of its observed cells, for a stack of moments."""
    result = np.empty((*mean.shape[:-1], len(rows)))
    for seen, numbers in split_by_pattern(~np.isnan(rows)):
        factor = np.linalg.cholesky(cov[..., seen, :][..., seen])
        residuals = rows[numbers][:, seen].T - mean[..., seen, None]
        distances = ((np.linalg.inv(factor) @ residuals) ** 2).sum(axis=-2)
        log_det = 2 * np.log(factor.diagonal(axis1=-2, axis2=-1)).sum(axis=-1, keepdims=True)
        result[..., numbers] = -0.5 * (distances + log_det + seen.sum() * np.log(2 * np.pi))
    return result
