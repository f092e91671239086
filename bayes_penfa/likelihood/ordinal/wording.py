"""How reports speak of a model with ordinal items."""

from bayes_penfa.likelihood.core import Wording
from bayes_penfa.spec.table import ParameterTable


def describe(table: ParameterTable, pairwise: bool) -> Wording:
    """The wording for the table's items, of which some may be continuous."""
    n_ordinal = len(table.ordered)
    n_continuous = len(table.observed) - n_ordinal
    correlations = "polychoric, polyserial and Pearson" if n_continuous else "polychoric"
    statistics = (
        f"The model was fitted to thresholds and {correlations} correlations (Muthén, 1984), in "
        f"the {table.parameterization} parameterization."
    )
    wording = Wording(
        estimator="Diagonally weighted least squares (WLSMV)",
        objective="diagonally weighted least squares function (WLSMV)",
        variables="ordinal",
        missing="pairwise deletion" if pairwise else "their expectation given the other answers",
        test="that of WLSMV, scaled and shifted",
        statistics=(statistics,),
        standardized=(),
    )
    if not n_continuous:
        return wording
    return wording._replace(
        variables=f"ordinal, but for {n_continuous} continuous",
        treatment=f"{n_ordinal} of the variables as ordinal and {n_continuous} as continuous",
        standardized=("The continuous variables were standardized.",),
    )
