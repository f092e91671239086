"""Sizes beyond which work is refused before anything large is allocated."""

from typing import NamedTuple

from bayes_penfa.errors import PenfaError
from bayes_penfa.messages import INVARIANCE, argument, argument_name


class Limit(NamedTuple):
    """The most there may be of something, and what to do about having more."""

    most: int
    what: str
    remedy: str

    def check(self, count: int) -> None:
        """Refuse a count over the limit."""
        if count > self.most:
            raise PenfaError(
                f"Too many {self.what}: {count:,}, and the limit is {self.most:,}. " + self.remedy
            )


SYNTAX_LENGTH = Limit(1_000_000, "characters in the model syntax", "Is this the model file?")
NESTING = Limit(50, "levels of nesting in the syntax", "Split the expression with `:=`.")
TERMS = Limit(200_000, "rows in the parameter table", "Fit a smaller model.")
VARIABLES = Limit(500, "variables", "Fit the scales separately, or combine items into parcels.")
PARAMETERS = Limit(10_000, "free parameters", "Fix some parameters or use fewer groups.")
_FEWER_OR_INVARIANCE = "Fit the scales separately, or compare many groups with " + INVARIANCE + "."
JOINT_PARAMETERS = Limit(
    5000,
    "free parameters in one group, or in groups that a design, a penalty or a constraint links",
    _FEWER_OR_INVARIANCE,
)
COMPARED_PARAMETERS = Limit(
    8000, "free parameters in groups whose differences are penalized", _FEWER_OR_INVARIANCE
)
AVERAGED_PARAMETERS = Limit(
    4000, "parameters to average, with the residual pairs that may be large", _FEWER_OR_INVARIANCE
)
LEVEL_PARAMETERS = Limit(
    30_000, "parameters in all groups together", "Compare the scales separately, or fewer groups."
)
LEVEL_CELLS = Limit(
    12_000_000,
    "groups times squared parameters of one group",
    "Compare the scales separately, or fewer groups.",
)
MOMENT_CELLS = Limit(
    27_000_000,
    "groups times squared means and covariances, for a robust test with missing cells",
    "That is 100 variables in one group. Fit the scales separately, or impute the missing cells.",
)
RESIDUAL_CELLS = MOMENT_CELLS._replace(
    what="groups times squared means and covariances, for the z-values of residuals",
    remedy="That is 100 variables in one group. Read the residual correlations instead.",
)
JACOBIAN_CELLS = Limit(
    80_000_000,
    "parameters times thresholds and correlations, for this test",
    "Test the scales separately.",
)
GROUPS = Limit(
    200,
    "groups",
    "Check that " + argument_name("group") + " names a grouping column, not an identifier.",
)
DRAWN_VALUES = Limit(250_000_000, "values to draw", "Ask for fewer draws, chains or rows.")
DEFINITIONS = Limit(1000, "lines with := in the syntax", "Keep those that you will report.")
REPLICATIONS = Limit(1_000_000, "replications", "Ask for fewer, or run studies with several seeds.")
DIGITS = Limit(20, "digits", "Ask for fewer: a number holds only about 16.")
GRID_POINTS = Limit(20_000, "grid points", "Give fewer etas, or fix the eta of some blocks.")
PATTERN_CELLS = Limit(
    50_000_000,
    "missingness patterns times squared variables",
    "Use " + argument("missing", "listwise") + ", or drop the sparsest variables.",
)
LINE_LENGTH = Limit(20_000_000, "characters in one line", "Is this a table of text?")
UNPACKED_BYTES = Limit(
    4_000_000_000, "bytes in the unpacked file", "Unpack it, and name that file."
)
UNPACKING_RATIO = 100
"""How many times its own size an archive may unpack to, once it is past `FREELY_UNPACKED`."""
FREELY_UNPACKED = 100_000_000
CHUNK_CELLS = 2_500_000
"""The most cells of a large table that are in memory at once."""
