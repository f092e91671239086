"""Proper, weak priors that follow the data's scale, and the user's own in their place."""

from collections.abc import Sequence

from bayes_penfa.likelihood.features import STANDARDIZED_PRIOR, require
from bayes_penfa.posterior.priors.density import Coordinate, Density, Kind
from bayes_penfa.posterior.priors.wording import Used
from bayes_penfa.posterior.stated import Stated, law_of_moments, row_of
from bayes_penfa.spec.laws import Family, Law, law_of
from bayes_penfa.spec.layout import variable_names

# Standard deviations, in standardized units.
_COEFFICIENT_SD = 2.5
_MEAN_SD = 5.0


class WeakPriors:
    """Adds the coordinates of parameters that no shrinkage prior covers."""

    def __init__(self, density: Density, stated: Sequence[Stated]) -> None:
        self._density = density
        self._stated = {own.entries[0]: own for own in stated}
        self.used: list[Used] = []
        problem = density.problem
        means = require(problem.likelihood, STANDARDIZED_PRIOR).moments(0, density.start)[0]
        self._means = dict(zip(variable_names(problem.table), means, strict=True))

    def add(self, entries: list[int], shared: bool) -> None:
        """One coordinate for these entries of theta: their common level if `shared`."""
        density = self._density
        entry = entries[0]
        table = density.problem.table
        row = row_of(table, entry)
        stated = self._stated.get(entry)
        law = stated.law if stated else law_of_moments(row, *self._default_moments(entries))
        is_correlation = row.op == "~~" and not row.is_variance
        if is_correlation and (shared or not density.has_correlation(entry)):
            mean, sd = law.moments()
            law = law_of(Family.NORMAL, mean * density.units[entry], sd * density.units[entry])
            is_correlation = False
        coordinate = _coordinate(table.names[entry], law, is_correlation)
        if is_correlation:
            density.add_correlation(entry, coordinate)
        else:
            density.add(coordinate, *((own, 1.0) for own in entries))
        self.used.append(Used(entry, law, stated, is_correlation, is_common=shared))

    def _default_moments(self, entries: list[int]) -> tuple[float, float]:
        table = self._density.problem.table
        unit = float(self._density.units[entries[0]])
        row = row_of(table, entries[0])
        if row.is_variance:
            return unit**0.5, (unit / 2) ** 0.5
        if row.op == "~*~":
            return unit, unit / 2
        if row.op == "~~":
            return 0.0, 3**-0.5
        if row.op != "~1":
            return 0.0, _COEFFICIENT_SD * unit
        # A factor's mean is centred on zero, so that the prior does not settle its sign.
        centre = 0.0 if row.lhs in table.factors else float(self._density.start[entries].mean())
        # An intercept is also as uncertain as the part of the mean that its predictors carry.
        return centre, _MEAN_SD * (unit + abs(self._means[row.lhs] - centre))


def _coordinate(name: str, law: Law, is_correlation: bool) -> Coordinate:
    """One of the usual kinds if the law is theirs, since PyMC then has them as one variable."""
    ends = (law.low, law.high)
    if is_correlation:
        if law.family == Family.BETA and ends == (-1, 1):
            return Coordinate(name, Kind.CORRELATION, law.a, law.b)
    elif law == law_of(Family.NORMAL, law.a, law.b):
        return Coordinate(name, Kind.NORMAL, law.a, law.b**-2.0)
    elif law.family == Family.GAMMA and law.scale == "sd" and ends == (0, float("inf")):
        return Coordinate(name, Kind.VARIANCE, law.a, law.b)
    return Coordinate(name, Kind.LAW, law.a, law.b, law=law)
