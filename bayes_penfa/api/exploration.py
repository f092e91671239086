"""The result of `efa`."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa.api.accessors.scores import score_frame
from bayes_penfa.api.model import Model
from bayes_penfa.api.result import Result, Tables, write_report
from bayes_penfa.errors import check_count, check_number, check_seed
from bayes_penfa.exploratory import solution as solutions
from bayes_penfa.exploratory.rotated_model import RotatedModel
from bayes_penfa.exploratory.rotations import explained_variance
from bayes_penfa.inference.derived import derive
from bayes_penfa.inference.indices import fit_indices
from bayes_penfa.inference.simulation_interval import warn_of_inadmissible
from bayes_penfa.posterior.approximate import exploratory
from bayes_penfa.posterior.extras import Sampled
from bayes_penfa.posterior.summary import summarize
from bayes_penfa.report import frames, rotated
from bayes_penfa.report.document import Section
from bayes_penfa.report.prose.findings import Finding
from bayes_penfa.report.prose.results import exploration_findings
from bayes_penfa.report.summary import indices_section
from bayes_penfa.spec.loadings import loading_matrix
from bayes_penfa.storage.fit_records import read_solution, solution_record
from bayes_penfa.storage.model_records import Record

if TYPE_CHECKING:
    from bayes_penfa.report.page import Page


class Exploration(Result):
    """A rotated exploratory solution, made by `efa` or `load`. It cannot be changed.

    The kinds of `table` are "loadings" (also named "standardized"), "correlations" and "indices".
    """

    _solution: solutions.Solution

    def __init__(self, solution: solutions.Solution) -> None:
        vars(self).update(_solution=solution)

    @property
    def _items(self) -> list[str]:
        return list(self._solution.fit.table.observed)

    @property
    def _factors(self) -> list[str]:
        return list(self._solution.fit.table.factors)

    @property
    def n_factors(self) -> int:
        """The number of factors, as given or as chosen."""
        return len(self._factors)

    @property
    def n_obs(self) -> int:
        """The number of rows used."""
        return self._solution.fit.problem.sample.n

    @property
    def loglik(self) -> float:
        """The log-likelihood, without the penalty, at the penalized estimate."""
        return self._solution.fit.reported_loglik

    @property
    def converged(self) -> bool:
        """Whether the estimate is an isolated maximum, up to rotation."""
        return self._solution.fit.converged

    @property
    def admissible(self) -> bool:
        """Whether there is no Heywood case."""
        return not solutions.heywood_items(self._solution.fit)

    @property
    def selection(self) -> pd.DataFrame:
        """For each number of factors tried: `loglik`, `aic`, `bic`, the fit, and if `selected`."""
        frame = pd.DataFrame(self._solution.candidates)
        return frame.assign(selected=frame["n_factors"] == self.n_factors).set_index("n_factors")

    def loadings(self, *, standardized: bool = False) -> pd.DataFrame:
        """The rotated loadings, items by factors, in the data's units unless `standardized`."""
        factors = self._solution.factors
        units = 1 if standardized else factors.sd[:, None]
        return pd.DataFrame(factors.loadings * units, self._items, self._factors)

    def uniquenesses(self, *, standardized: bool = False) -> pd.Series:
        """The unique variances, in the data's units unless `standardized`."""
        factors = self._solution.factors
        units = 1 if standardized else factors.sd**2
        return pd.Series(factors.uniquenesses * units, self._items, name="uniqueness")

    def communalities(self) -> pd.Series:
        """The share of each item's variance that the factors explain."""
        return (1 - self.uniquenesses(standardized=True)).rename("communality")

    def factor_correlations(self) -> pd.DataFrame:
        """The correlations of the rotated factors."""
        return pd.DataFrame(
            self._solution.factors.correlations, self._factors, self._factors, copy=True
        )

    def variance_explained(self) -> pd.DataFrame:
        """Each factor's standardized `variance`, its `proportion`, and the `cumulative`."""
        parts = explained_variance(*self._solution.factors[:2])
        shares = parts / len(self._items)
        return pd.DataFrame(
            {"variance": parts, "proportion": shares, "cumulative": shares.cumsum()}, self._factors
        )

    def fit_indices(self) -> pd.Series:
        """The chi-square test and the fit indices, as in `Fit.fit_indices`."""
        fit = self._solution.fit
        return pd.Series(fit_indices(fit, solutions.count_parameters(fit)))

    def parallel_analysis(self) -> pd.DataFrame:
        """Each `eigenvalue`, its 95th percentile by `chance`, and whether it is `retained`."""
        observed, chance, count = solutions.parallel_analysis(self._solution.fit.problem.sample)
        index = pd.RangeIndex(1, len(observed) + 1, name="component")
        return pd.DataFrame(
            {"eigenvalue": observed, "chance": chance, "retained": index <= count}, index
        )

    def scores(
        self, data: Any = None, method: str = "regression", *, se: bool = False
    ) -> pd.DataFrame:
        """Scores on the rotated factors, as in `Fit.scores`."""
        model = RotatedModel(self._solution)
        return score_frame(model.problem, model.estimate[None], data, method, se)

    def _draw(self, chains: int, length: int, seed: int | None) -> Sampled:
        check_seed(seed)
        limits.DRAWN_VALUES.check(10 * chains * length * self._solution.fit.table.size)
        sampled = exploratory.rotated_draws(self._solution, chains, length, seed)
        warn_of_inadmissible(sampled.draws.diagnostics.inadmissible_share or 0, exploratory.ADVICE)
        return sampled

    def intervals(
        self,
        level: float = 0.95,
        seed: int | None = None,
        *,
        draws: int = 2000,
        standardized: bool = False,
    ) -> pd.DataFrame:
        """Posterior intervals of the rotated loadings.

        Parameters
        ----------
        level : float
        seed : int, optional
        draws : int
            From the normal approximation. Each is rotated, then aligned to the estimate.
        standardized : bool

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, indexed by item and factor.
        """
        check_number("level", level, above=0, below=1)
        check_count("draws", draws, least=20)
        found = self._draw(1, draws, seed).draws
        table = found.problem.table
        if standardized:
            by_row = derive(found.problem, found.flat).standardized
        else:
            by_row = table.values(found.flat)
        values = loading_matrix(table, by_row, 0).reshape(draws, -1)
        _, lower, upper = summarize(values, level)
        estimate = (
            self.loadings(standardized=standardized).stack().rename_axis(["variable", "factor"])
        )
        return estimate.to_frame("estimate").assign(
            se=values.std(axis=0, ddof=1), lower=lower, upper=upper
        )

    def posterior(self, draws: int = 1000, chains: int = 4, seed: int | None = None) -> Any:
        """Rotated and aligned draws from the normal approximation, in ArviZ's container.

        Parameters
        ----------
        draws, chains, seed
            As in `Fit.posterior`.

        Returns
        -------
        xarray.DataTree
            `Posterior` takes it, and gives tables, reliabilities and a report.
        """
        from bayes_penfa.storage.arviz import container_of

        check_count("draws", draws)
        check_count("chains", chains)
        return container_of(*self._draw(chains, draws, seed))

    def to_model(self) -> Model:
        """The model for a sparse fit: each factor has an anchor item, and all else may load.

        Returns
        -------
        Model
            With the same data. Its `syntax` can be printed and edited.
        """
        origin = (
            f"An exploratory analysis of the same data gave this model ({self.n_factors} factors, "
            f"rotation: {self._solution.rotator.name}), so a good fit does not confirm it."
        )
        return self._sparse_model(origin)

    def _sparse_model(self, *notes: str) -> Model:
        sample = self._solution.fit.problem.sample
        return Model(self._solution.sparse_syntax(), replace(sample, notes=(*sample.notes, *notes)))

    def _report_with(self, result: Result, path: str, seed: int) -> Path:
        """Write the report of a result of `to_model`, with this exploration on its page."""
        from bayes_penfa.report.page import with_exploration

        return write_report(with_exploration(result._whole_page(seed), self._solution), path)

    def _sections(self, brief: bool) -> list[Section]:
        return rotated.exploratory_sections(self._solution)

    def _findings(self) -> list[Finding]:
        return exploration_findings(self._solution)

    def _tables(self) -> Tables:
        def loadings(digits: int) -> list[Section]:
            return [rotated.loading_section(self._solution, digits)]

        return {
            "loadings": loadings,
            "standardized": loadings,
            "indices": lambda _: [indices_section(self.fit_indices().to_dict())],
            "correlations": lambda digits: [rotated.factor_section(self._solution, digits)],
        }

    def _frames(self) -> dict[str, pd.DataFrame]:
        items = self.loadings(standardized=True).join(
            [self.communalities(), self.uniquenesses(standardized=True)]
        )
        tables = {
            "loadings": items.rename_axis("variable").reset_index(),
            "factors": self.factor_correlations()
            .join(self.variance_explained())
            .rename_axis("factor")
            .reset_index(),
            "selection": self.selection.reset_index(),
        }
        figures = {
            name: getattr(self, name) for name in ("converged", "admissible", "n_obs", "loglik")
        }
        messages = [*self._solution.warnings, *self._solution.fit.problem.sample.notes]
        return tables | frames.overview_frames(figures | self.fit_indices().to_dict(), messages)

    def _page(self, seed: int) -> "Page":
        from bayes_penfa.report.page import exploration_page

        return exploration_page(self._solution)

    def _record(self) -> tuple[str, Record]:
        return "efa", solution_record(self._solution)

    @classmethod
    def _read(cls, record: Record) -> Self:
        return cls(read_solution(record))
