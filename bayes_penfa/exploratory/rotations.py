"""The named rotations, in a stable order and sign, for an estimate and for its draws."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import linear_sum_assignment

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.solvers import projection

ROTATIONS = ("oblimin", "geomin", "varimax", "promax", "target", "none")
_RANDOM_STARTS = 12
_PROMAX_POWER = 4


@dataclass(frozen=True)
class Rotator:
    """A rotation of standardized loadings. Rotated loadings are `unrotated @ inv(axes).T`."""

    name: str
    target: Floats | None = None

    @property
    def _oblique(self) -> bool:
        """Whether the search is oblique. Promax's is not: it starts from varimax."""
        return self.name in ("oblimin", "geomin", "target")

    def _search(self, loadings: Floats, axes: Floats, tolerance: float) -> projection.Rotated:
        if self.target is not None:
            return projection.rotate(
                loadings, axes, projection.toward(self.target), True, tolerance
            )
        if self._oblique:
            criterion = projection.geomin if self.name == "geomin" else projection.quartimin
            return projection.rotate(loadings, axes, criterion, True, tolerance)
        # Kaiser's normalization, as in R's varimax and promax.
        lengths = np.maximum(np.linalg.norm(loadings, axis=-1, keepdims=True), 1e-12)
        return projection.rotate(loadings / lengths, axes, projection.varimax, False, tolerance)

    def _finish(self, loadings: Floats, axes: Floats) -> Floats:
        if self.name != "promax":
            return axes
        simple = loadings @ axes
        turn = np.linalg.pinv(simple) @ (simple * np.abs(simple) ** (_PROMAX_POWER - 1))
        return projection.nearest_axes(axes @ np.linalg.pinv(turn).swapaxes(-1, -2), oblique=True)

    def axes(self, loadings: Floats, uniquenesses: Floats) -> tuple[Floats, bool]:
        """The axes of the best rotation found, and whether its search converged."""
        principal = _principal(loadings, uniquenesses)
        if self.name == "none" or loadings.shape[1] == 1:
            return _tidy(loadings, principal, self.target), True
        noise = np.random.default_rng(0).standard_normal((_RANDOM_STARTS, *principal.shape))
        starts = _tidy(loadings, principal, None) @ np.vstack(
            [[np.eye(len(principal))], np.linalg.qr(noise)[0]]
        )
        found = self._search(loadings, starts, 1e-6)
        best = np.lexsort((found.value.round(7), ~found.converged))[0]
        axes = self._finish(loadings, found.axes[best])
        return _tidy(loadings, axes, self.target), bool(found.converged[best])

    def axes_of_draws(self, draws: Floats, uniquenesses: Floats, reference: Floats) -> Floats:
        """Rotate each draw from near the reference loadings, then match their order and signs."""
        if self.name == "none" or reference.shape[1] == 1:
            axes = _principal(draws, uniquenesses)
        else:
            fitted = np.linalg.pinv(np.linalg.pinv(draws) @ reference).swapaxes(1, 2)
            start = projection.nearest_axes(fitted, self._oblique)
            axes = self._finish(draws, self._search(draws, start, 1e-4).axes)
        agreement = reference.T @ rotated(draws, axes)
        for k, products in enumerate(agreement):
            rows, order = linear_sum_assignment(np.abs(products), maximize=True)
            axes[k] = axes[k][:, order] * np.copysign(1, products[rows, order])
        return axes


def rotated(loadings: Floats, axes: Floats) -> Floats:
    """The loadings on the given axes."""
    return loadings @ np.linalg.inv(axes).swapaxes(-1, -2)


def explained_variance(loadings: Floats, correlations: Floats) -> Floats:
    """Each factor's part of the common variance; the parts add up to the whole."""
    parts: Floats = (loadings @ correlations * loadings).sum(axis=0)
    return parts


def _principal(loadings: Floats, uniquenesses: Floats) -> Floats:
    """The axes on which L' Psi^-1 L is diagonal: the usual unrotated solution."""
    weighted = loadings / np.maximum(uniquenesses, 1e-6)[..., None]
    return np.linalg.eigh(loadings.swapaxes(-1, -2) @ weighted)[1][..., ::-1].copy()


def _tidy(loadings: Floats, axes: Floats, target: Floats | None) -> Floats:
    """Largest factor first, with loadings that sum to a positive number; or as the target says."""
    turned = rotated(loadings, axes)
    if target is None:
        order = np.argsort(-explained_variance(turned, axes.T @ axes), kind="stable")
        return np.asarray((axes * np.copysign(1, turned.sum(axis=0)))[:, order])
    wanted = np.nan_to_num(target)
    votes = np.where(wanted.any(axis=0), (turned * wanted).sum(axis=0), turned.sum(axis=0))
    return np.asarray(axes * np.copysign(1, votes))
