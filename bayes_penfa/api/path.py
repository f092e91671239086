"""The regularization path as a data frame."""

from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa._helpers.float_errors import usual_float_errors_in_methods
from bayes_penfa.api.fit import Fit
from bayes_penfa.errors import check_choice
from bayes_penfa.estimation.walk import Walk
from bayes_penfa.tuning.options import CRITERIA


@usual_float_errors_in_methods
class Path(pd.DataFrame):  # type: ignore[misc]
    """A data frame with a row for each point of a grid, made by `Model.path`.

    Its columns are the eta of each tuned block (named like ``shrink:loadings``), the shape `a`,
    `loglik`, `edf`, `n_nonzero`, the criteria, `converged`, `admissible` and `selected`. Whatever
    is derived from it is a plain data frame.
    """

    _metadata: ClassVar[list[str]] = ["_walked", "_syntax"]
    _walked: Walk
    _syntax: str

    @classmethod
    def _of(cls, walked: Walk, syntax: str) -> Self:
        chosen = walked.choice(walked.options.criterion)
        shapes = [
            getattr(sweep.penalization.rows.terms[walked.tuned[0]].function, "a", np.nan)
            for sweep in walked.sweeps
        ]
        path = cls(
            [
                {
                    key: point.penalization.etas[k]
                    for key, k in zip(walked.keys, walked.tuned, strict=True)
                }
                | {"a": point.sweep.shape or shapes[0]}
                | point.figures
                | {"converged": point.converged, "admissible": point.admissible}
                | {"selected": number == chosen}
                for number, point in enumerate(walked.points)
            ]
        )
        path._walked = walked
        path._syntax = syntax
        return path

    def best(self, criterion: str | None = None) -> Fit:
        """The fit at the best point that converged and is admissible.

        Parameters
        ----------
        criterion : str, optional
            Another criterion than the path's own.

        Returns
        -------
        Fit
        """
        check_choice("criterion", criterion, (None, *CRITERIA))
        with blas_threads(self._walked.setup.problem.table.size):
            best = self._walked.best(criterion or self._walked.options.criterion)
            return Fit._announced(best, self._syntax)

    def estimates(self) -> pd.DataFrame:
        """The estimates along the path, in long form.

        Returns
        -------
        DataFrame
            A row for each `point` (this frame's index) and `parameter`, with the etas, `a`,
            whether it is `penalized`, and the `estimate`.
        """
        walked = self._walked
        names = walked.setup.problem.table.names
        thetas = [walked.setup.oriented(point.solution.x) for point in walked.points]
        settings = pd.DataFrame(self)[[*walked.keys, "a"]].sort_index().rename_axis("point")
        return (
            settings.loc[np.repeat(np.arange(len(thetas)), len(names))]
            .reset_index()
            .assign(
                parameter=names * len(thetas),
                penalized=np.tile(walked.points[0].penalization.rows.covered, len(thetas)),
                estimate=np.concatenate(thetas),
            )
        )

    def _repr_html_(self) -> Any:
        sound = int((self["converged"] & self["admissible"]).sum())
        chosen = pd.DataFrame(self)[self["selected"]].to_html(float_format="{:.6g}".format)
        return (
            f"<p>{len(self)} points, {sound} of them converged and admissible. Chosen by "
            f"{self._walked.options.criterion.upper()}:</p>{chosen}<details><summary>All points"
            f"</summary>{pd.DataFrame(self)._repr_html_()}</details>"
        )
