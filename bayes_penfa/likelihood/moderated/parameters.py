"""From theta to each row's own measurement model.

A row's parameters are linear in its design vector z, whose first entry is 1. They are on the scales
of `spec.moderation`, and their coefficients form a matrix of parameters by entries of z.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from bayes_penfa._helpers.arrays import Floats, Ints
from bayes_penfa.spec.table import ParameterTable

_LARGEST_LOG = 50.0


class Kinds(NamedTuple):
    """Where each kind lies among a row's parameters."""

    loadings: Ints
    means: Ints
    """The items' intercepts, and the factors' means."""
    variances: Ints
    covariances: Ints


class RowParameters:
    """The parameters that a row has. Its variables are the items' residuals, and then the factors.

    `left` and `right` are the two variables of each parameter. A loading's are its item and factor.
    """

    def __init__(self, table: ParameterTable, columns: list[str]) -> None:
        self.table = table
        self.n_items = len(table.observed)
        place = {name: k for k, name in enumerate((*table.observed, *table.factors))}
        self.n_variables = len(place)
        rows = [
            k
            for k, row in enumerate(table.rows)
            if row.op == "~1" or (row.op in ("=~", "~~") and row.value != 0)
        ]
        own = [table.rows[k] for k in rows]
        self.left = np.array([place[row.rhs if row.op == "=~" else row.lhs] for row in own])
        self.right = np.array([place[row.rhs if row.op == "~~" else row.lhs] for row in own])
        ops = np.array([row.op for row in own])
        self.kinds = Kinds(
            loadings=np.flatnonzero(ops == "=~"),
            means=np.flatnonzero(ops == "~1"),
            variances=np.flatnonzero((ops == "~~") & (self.left == self.right)),
            covariances=np.flatnonzero((ops == "~~") & (self.left != self.right)),
        )
        self.variance_of = np.empty(self.n_variables, dtype=int)
        self.variance_of[self.left[self.kinds.variances]] = self.kinds.variances
        self.rows = np.full((len(own), 1 + len(columns)), -1)
        """Parameters by entries of z: the table's row that holds the coefficient, or -1."""
        self.rows[:, 0] = rows
        number = {row: k for k, row in enumerate(rows)}
        for slope, moved in zip(*table.moderation, strict=True):
            if moved in number:
                self.rows[number[moved], 1 + columns.index(table.rows[slope].rhs)] = slope
        self.thresholds = table.layouts[0].thresholds
        self.size = self.rows.size + len(self.thresholds)
        """That of all coefficients in one vector, with the thresholds at its end."""

    def __len__(self) -> int:
        return len(self.rows)

    def _sd_products(self, natural: Floats) -> Floats:
        """For each covariance, the product of its variables' standard deviations."""
        own = self.kinds.covariances
        variances = natural[self.variance_of]
        return np.asarray(np.sqrt(variances[self.left[own]] * variances[self.right[own]]))

    def coefficients(self, theta: Floats) -> tuple[Floats, Floats] | None:
        """The matrix and the thresholds. None if a variance or a correlation is out of range."""
        with np.errstate(invalid="ignore"):
            values = np.append(self.table.values(theta), 0.0)
        found = values[self.rows]
        constant = found[:, 0]
        if (constant[self.kinds.variances] <= 0).any():
            return None
        correlations = constant[self.kinds.covariances] / self._sd_products(constant)
        if (np.abs(correlations) >= 1).any():
            return None
        constant[self.kinds.covariances] = np.arctanh(correlations)
        constant[self.kinds.variances] = np.log(constant[self.kinds.variances])
        return found, values[self.thresholds]

    def jacobian(self, theta: Floats) -> csr_array:
        """The derivatives of the vector of all coefficients by theta."""
        natural = self.table.values(theta)[self.rows[:, 0]]
        variances = self.kinds.variances
        covariances = self.kinds.covariances
        link = np.eye(len(self))
        link[variances, variances] = 1 / natural[variances]
        products = self._sd_products(natural)
        correlations = natural[covariances] / products
        link[covariances, covariances] = 1 / (1 - correlations**2) / products
        for side in (self.left, self.right):
            own = self.variance_of[side[covariances]]
            link[covariances, own] = -correlations / (1 - correlations**2) / (2 * natural[own])
        width = self.rows.shape[1]
        others = np.setdiff1d(np.arange(self.size), width * np.arange(len(self)))
        heads, tails = np.nonzero(link)
        places = np.append(width * heads, others), np.append(width * tails, others)
        by_rows = csr_array((np.append(link[heads, tails], np.ones(len(others))), places))
        return csr_array(by_rows @ self._entries)

    @cached_property
    def _entries(self) -> csr_array:
        """Which entry of theta each coefficient's row holds."""
        entries = np.append(self.table.index, -1)[np.append(self.rows, self.thresholds)]
        free = np.flatnonzero(entries >= 0)
        shape = (self.size, self.table.size)
        return csr_array((np.ones(len(free)), (free, entries[free])), shape=shape)

    @cached_property
    def directions(self) -> tuple[Ints, Ints, Ints]:
        """For each parameter three columns of `RowModels.basis`: u, v and m.

        It moves the items' covariances along u v' + v u', and their means along m.
        """
        is_plain = np.isin(np.arange(len(self)), self.kinds.covariances)
        return self.left, self.right + self.n_variables * ~is_plain, self.left


class RowModels:
    """The models of some rows, which are the first axis of every array."""

    def __init__(self, parameters: RowParameters, coefficients: Floats, design: Floats) -> None:
        self._parameters = parameters
        kinds = parameters.kinds
        left = parameters.left
        right = parameters.right
        size = parameters.n_variables
        values = design @ coefficients.T
        self.effects = np.tile(np.eye(parameters.n_items, size), (len(design), 1, 1))
        """Of the residuals and factors on the items: the identity beside the loadings."""
        self.effects[:, left[kinds.loadings], right[kinds.loadings]] = values[:, kinds.loadings]
        self.centres = np.zeros((len(design), size))
        """The intercepts and the factors' means."""
        self.centres[:, left[kinds.means]] = values[:, kinds.means]
        logs = np.clip(values[:, parameters.variance_of], -_LARGEST_LOG, _LARGEST_LOG)
        self.sds = np.exp(logs / 2)
        self.correlations = np.tanh(values[:, kinds.covariances])
        self.omega = np.zeros((len(design), size, size))
        """The covariances of the residuals and factors."""
        self.omega[:, range(size), range(size)] = self.sds**2
        own = (left[kinds.covariances], right[kinds.covariances])
        self._products = self.sds[:, own[0]] * self.sds[:, own[1]]
        self.omega[:, own[0], own[1]] = self.correlations * self._products
        self.omega[:, own[1], own[0]] = self.correlations * self._products
        self.with_items = self.effects @ self.omega
        """The covariances of the items with the residuals and factors."""
        self.mean = (self.effects @ self.centres[:, :, None])[:, :, 0]
        self.cov = self.with_items @ self.effects.swapaxes(1, 2)

    @cached_property
    def basis(self) -> Floats:
        """By row and item, the vectors of which every derivative of the moments is made."""
        return np.concatenate([self.effects, self.with_items], axis=2)

    @cached_property
    def rates(self) -> tuple[Floats, Floats]:
        """Parameters by rows: how fast the covariances and the means move in those directions."""
        parameters = self._parameters
        kinds = parameters.kinds
        of_cov = np.zeros((len(parameters), len(self.mean)))
        of_cov[kinds.loadings] = 1
        of_cov[kinds.variances] = 0.5
        of_cov[kinds.covariances] = ((1 - self.correlations**2) * self._products).T
        of_mean = np.zeros(of_cov.shape)
        of_mean[kinds.means] = 1
        of_mean[kinds.loadings] = self.centres[:, parameters.right[kinds.loadings]].T
        return of_cov, of_mean
