"""The reliability of each factor's sum score, for an estimate or for its draws."""

from functools import partial
from typing import NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import Bools, Floats, Ints
from bayes_penfa.inference.derived import in_batches
from bayes_penfa.inference.own_items import nested, own_items
from bayes_penfa.likelihood.capabilities import AnswerCovariances
from bayes_penfa.likelihood.features import RELIABILITY, require
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.spec.layout import GroupLayout, variable_names

_NAMES = ("alpha", "omega", "ave", "omega_h", "ecv")
_NEGLIGIBLE_LOADING = 1e-3


class _SumScores(NamedTuple):
    """What the sum scores are, in every group and draw."""

    items: Bools
    """Variables by factors."""
    general: Ints
    """For each factor, the broadest one that has all of its items: itself, if none has more."""


class Omitted(NamedTuple):
    """Residual covariances that the model has no parameters for. They count as error."""

    pairs: Ints
    covariances: Floats
    """By the leading axes of theta, group and pair."""


def reliabilities(
    problem: Problem, theta: Floats, omitted: Omitted | None = None
) -> dict[str, Floats]:
    """Each coefficient by group and factor. Leading axes of theta are kept.

    `omega` is the share that the factor itself explains. In a bifactor model that is `omega_h`,
    `omega` is the share of all factors, and there is `ecv`. For ordinal items alpha and the omegas
    are those of the sum of the answers (Green and Yang, 2009), not of their latent responses.
    """
    theta = theta[..., ~problem.table.is_slope]
    problem = problem.at_means
    leading = tuple(range(theta.ndim - 1))
    n_groups = len(problem.layouts)
    if omitted is None:
        omitted = Omitted(np.zeros((0, 2), dtype=int), np.zeros((*theta.shape[:-1], n_groups, 0)))
    centre = theta.mean(axis=leading)
    sum_scores = _sum_scores(problem, centre)
    groups = [
        _Group(problem, number, centre, sum_scores, Omitted(omitted.pairs, typical))
        for number, typical in enumerate(omitted.covariances.mean(axis=leading))
    ]

    def compute(piece: Floats) -> list[Floats]:
        own, *covariances = np.split(
            piece, len(centre) + len(omitted.pairs) * np.arange(n_groups), 1
        )
        by_group = [g.coefficients(own, more) for g, more in zip(groups, covariances, strict=True)]
        return [np.stack(parts, 1) for parts in zip(*by_group, strict=True)]

    joined = np.concatenate([theta, *np.moveaxis(omitted.covariances, -2, 0)], axis=-1)
    found = dict(zip(_NAMES, in_batches(problem, joined, compute), strict=True))
    # Only a negative variance takes a share beyond 1, and it is then no share.
    found = {name: np.where(own > 1 + 1e-9, np.nan, own) for name, own in found.items()}
    if (sum_scores.general != np.arange(len(sum_scores.general))).any():
        return found
    return {"alpha": found["alpha"], "omega": found["omega_h"], "ave": found["ave"]}


def scale_items(problem: Problem, theta: Floats) -> Bools:
    """Variables by factors: the items of each sum score."""
    return _sum_scores(problem, theta).items


def changed_scales(problem: Problem, theta: Floats) -> dict[str, list[str]]:
    """The items of each sum score that has other items than the syntax lists for its factor."""
    items = scale_items(problem, theta)
    names = np.array(variable_names(problem.table))
    changed = np.flatnonzero((items != own_items(problem.table)).any(axis=0))
    return {problem.table.factors[k]: names[items[:, k]].tolist() for k in changed}


def _sum_scores(problem: Problem, theta: Floats) -> _SumScores:
    """A factor's own items, but for those that a correlated factor owns with a larger loading.

    So a cross-loading adds no item. The factors of a bifactor model keep theirs, even if
    covariates make them correlate.
    """
    listed = own_items(problem.table)
    factors = slice(problem.layouts[0].n_visible, None)
    sizes = np.zeros(())
    variances = np.zeros(())
    correlated = np.zeros((), dtype=bool)
    for layout in problem.layouts:
        cov = layout.moments(theta)[1]
        loadings = layout.matrices(theta)[0][:, factors] * listed
        sizes = sizes + loadings**2 * np.abs(cov.diagonal()[factors])
        variances = variances + cov.diagonal()
        bifactor = nested(listed) & ~layout.pattern[1][factors, factors]
        correlated = correlated | ((cov[factors, factors] != 0) & ~bifactor)
    outweighed = ((sizes[:, :, None] < sizes[:, None, :]) & correlated).any(axis=2)
    items = ~outweighed & (sizes > _NEGLIGIBLE_LOADING**2 * variances[:, None])
    counts = items.sum(axis=0)
    # A general factor is still one if a penalty or a sign leaves it without the odd item.
    covers = (3 * (items.T @ (1 * items)) > 2 * counts[:, None]) & (counts > counts[:, None])
    broadest = (covers * counts).argmax(axis=1)
    return _SumScores(items, np.where(covers.any(axis=1), broadest, np.arange(len(counts))))


def _terms(answers: AnswerCovariances, size: int) -> Floats:
    """The series by term, with room for factors: their scores are the factors themselves."""
    terms = np.zeros((answers.series.shape[-2], *answers.remainder.shape[:-1], size))
    terms[0] = 1
    terms[..., : answers.series.shape[-1]] = np.moveaxis(answers.series, -2, 0)
    return terms


def _of_answers(cov: Floats, answers: AnswerCovariances) -> Floats:
    """The covariances of the scored answers that these of the model's variables make."""
    found = np.zeros(cov.shape)
    for weights in _terms(answers, cov.shape[-1])[::-1]:
        found += weights[..., :, None] * weights[..., None, :]
        found *= cov
    return found


def _whole(cov: Floats, answers: AnswerCovariances) -> Floats:
    found = _of_answers(cov, answers)
    own = np.arange(answers.remainder.shape[-1])
    found[..., own, own] += answers.remainder
    return found


class _Group:
    """One group's sum scores, in which items are reversed if they go against their factor."""

    def __init__(
        self,
        problem: Problem,
        number: int,
        centre: Floats,
        sum_scores: _SumScores,
        typical: Omitted,
    ) -> None:
        self._layout: GroupLayout = problem.layouts[number]
        self._answers = partial(require(problem.likelihood, RELIABILITY).answer_covariances, number)
        self._sum_scores = sum_scores
        loadings = self._loadings(centre)
        # A cross-loading can turn an item's own loading, though the item still goes with the scale.
        factor_cov = self._layout.factor_covariances(centre)
        signs = np.sign(loadings @ factor_cov * factor_cov.diagonal()) * (loadings != 0)
        general = signs[:, sum_scores.general]
        self._keys = sum_scores.items * np.where(general == 0, signs, general)
        # Alpha is the sample's. Its draws move with the implied covariances.
        answers = self._answers(centre)
        self._pairs = typical.pairs
        cov = self._with_omitted(self._layout.observed_moments(centre)[1], typical.covariances)
        self._misfit = answers.sample_cov - _whole(cov, answers)

    def _with_omitted(self, matrix: Floats, covariances: Floats) -> Floats:
        left, right = self._pairs.T
        matrix[..., left, right] += covariances
        matrix[..., right, left] += covariances
        return matrix

    def _loadings(self, theta: Floats) -> Floats:
        layout = self._layout
        return (layout.matrices(theta)[0] * layout.loading_pattern)[..., layout.n_visible :]

    def coefficients(self, theta: Floats, omitted: Floats) -> list[Floats]:
        """Draws by factors, in the order of `_NAMES`."""
        layout = self._layout
        keys = self._keys
        items = self._sum_scores.items
        first = layout.n_visible
        p = layout.n_observed
        loadings = self._loadings(theta)
        errors = self._with_omitted(layout.matrices(theta)[1], omitted)
        cov = self._with_omitted(layout.moments(theta)[1], omitted)
        factor_cov = cov[:, first:, first:]
        answers = self._answers(theta)
        variances = factor_cov.diagonal(axis1=1, axis2=2)
        shared = loadings @ factor_cov @ loadings.swapaxes(1, 2)
        common, modelled, total = (
            (keys * (matrix @ keys)).sum(axis=1)
            for matrix in (
                _of_answers(shared, answers),
                _whole(shared + errors, answers),
                _whole(cov, answers),
            )
        )
        error = modelled - common
        scaled = loadings * np.sqrt(np.abs(variances))[:, None]
        own = np.sign(variances) * sum(
            ((keys * scaled**order * weights[..., None]).sum(axis=1)) ** 2
            for order, weights in enumerate(_terms(answers, len(keys)), 1)
        )
        squares = loadings**2 * variances[:, None]
        spread = cov.diagonal(axis1=1, axis2=2)
        standard = np.divide(1, spread, out=np.zeros(spread.shape), where=spread != 0)[..., None]
        # Responses have no units, so a scale with an ordinal item is taken in standard ones.
        counted = items * np.where(items[layout.responses.items].any(axis=0), standard, 1.0)
        extracted, unique, whole = (
            (counted * part).sum(axis=1)
            for part in (squares, errors.diagonal(axis1=1, axis2=2)[..., None], spread[..., None])
        )
        shares = squares * standard
        # Where other factors cancel part of this one they are ignored, or a share could pass 1.
        return [
            self._alpha(_whole(cov[:, :p, :p], answers) + self._misfit),
            common / modelled,
            extracted / np.maximum(whole, extracted + unique),
            own / np.maximum(total, own + error),
            (items * shares).sum(axis=1)
            / (shares.sum(axis=2) @ (items | items[:, self._sum_scores.general])),
        ]

    def _alpha(self, cov: Floats) -> Floats:
        """It is undefined for one item, and for a factor that is measured by factors."""
        keys = self._keys[: self._layout.n_observed]
        counts = self._sum_scores.items.sum(axis=0)
        ratio = cov.diagonal(axis1=1, axis2=2) @ keys**2 / (keys * (cov @ keys)).sum(axis=1)
        defined = (counts > 1) & (counts == (keys != 0).sum(axis=0))
        return np.where(defined, counts / (counts - 1) * (1 - ratio), np.nan)
