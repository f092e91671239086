"""Proper, weak priors that follow the data's scale, and the user's overrides of them."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from bayes_penfa.errors import PenfaError, check_number, listing, nearest
from bayes_penfa.likelihood.features import STANDARDIZED_PRIOR, require
from bayes_penfa.posterior.priors.density import Coordinate, Density, Kind
from bayes_penfa.spec.layout import variable_names

# Standard deviations, in standardized units.
_COEFFICIENT_SD = 2.5
_MEAN_SD = 5.0


class WeakPriors:
    """Adds the coordinates of parameters that no shrinkage prior covers."""

    def __init__(self, density: Density, overrides: Mapping[str, Any]) -> None:
        self._density = density
        self._overrides = overrides
        self._used: set[str] = set()
        for name, pair in overrides.items():
            if np.shape(pair) != (2,):
                raise PenfaError(f"priors[{name!r}] must be a pair (mean, sd); got {pair!r}.")
            check_number(f"The mean in priors[{name!r}]", pair[0], above=-np.inf)
            check_number(f"The sd in priors[{name!r}]", pair[1], above=0)
        problem = density.problem
        means = require(problem.likelihood, STANDARDIZED_PRIOR).moments(0, density.start)[0]
        self._means = dict(zip(variable_names(problem.table), means, strict=True))

    def _override(self, entry: int) -> tuple[float, float] | None:
        table = self._density.problem.table
        number = table.first_rows[entry]
        row = table.rows[number]
        keys = (table.names[entry], row.label, row.name, table.blocks[number])
        found = [key for key in keys if key is not None and key in self._overrides]
        self._used.update(found)
        return tuple(self._overrides[found[0]]) if found else None

    def add(self, entries: list[int], shared: bool) -> None:
        """One coordinate for these entries of theta: their common level if `shared`."""
        density = self._density
        entry = entries[0]
        table = density.problem.table
        given = self._override(entry)
        unit = density.units[entry]
        row = table.rows[table.first_rows[entry]]
        name = table.names[entry]
        links = [(own, 1.0) for own in entries]
        if row.is_variance:
            mean, sd = given or (unit**0.5, (unit / 2) ** 0.5)
            check_number(f"The prior mean of the standard deviation behind {name}", mean, above=0)
            density.add(Coordinate(name, Kind.VARIANCE, (mean / sd) ** 2, mean / sd**2), *links)
        elif row.op == "~*~":
            mean, sd = given or (unit, unit / 2)
            check_number(f"The prior mean of {name}", mean, above=0)
            # The root of a scale is gamma, so its square has about this mean and sd.
            shape = (2 * mean / sd) ** 2
            rate = (shape * (shape + 1) / mean) ** 0.5
            density.add(Coordinate(name, Kind.VARIANCE, shape, rate), *links)
        elif row.op == "~~":
            mean, sd = given or (0.0, 3**-0.5)
            if (size := (1 - mean**2) / sd**2 - 1) <= 0:
                raise PenfaError(
                    f"No correlation has mean {mean} and sd {sd} ({name}). Lower the sd."
                )
            if shared or not density.has_correlation(entry):
                density.add(Coordinate(name, Kind.NORMAL, mean * unit, (sd * unit) ** -2), *links)
            else:
                density.add_correlation(
                    entry, round(size * (1 + mean) / 2, 12), round(size * (1 - mean) / 2, 12)
                )
        else:
            mean, sd = given or self._normal(entries)
            density.add(Coordinate(name, Kind.NORMAL, mean, sd**-2.0), *links)

    def _normal(self, entries: list[int]) -> tuple[float, float]:
        table = self._density.problem.table
        unit = self._density.units[entries[0]]
        row = table.rows[table.first_rows[entries[0]]]
        if row.op != "~1":
            return 0.0, _COEFFICIENT_SD * unit
        # A factor's mean is centred on zero, so that the prior does not settle its sign.
        centre = 0.0 if row.lhs in table.factors else float(self._density.start[entries].mean())
        # An intercept is also as uncertain as the part of the mean that its predictors carry.
        return centre, _MEAN_SD * (unit + abs(self._means[row.lhs] - centre))

    def check_all_used(self) -> None:
        """Refuse an override that applied to nothing."""
        table = self._density.problem.table
        if unused := [name for name in self._overrides if name not in self._used]:
            near = nearest(str(unused[0]), {*table.names, *table.blocks} - set(unused))
            raise PenfaError(
                f"priors names {listing(unused)}, which is no block or free parameter, or is "
                f"covered by the shrinkage prior.{f' Did you mean {near!r}?' if near else ''} Use "
                "names like those of fit.coef."
            )
