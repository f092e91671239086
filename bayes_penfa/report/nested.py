"""The section of chi-square difference tests."""

import pandas as pd

from bayes_penfa.report.document import Section, number, probability

_COLUMNS = {
    "chisq": ("chi-square", 2),
    "df": ("df", 0),
    "chisq_diff": ("difference", 2),
    "df_diff": ("df", 0),
    "pvalue": ("p", 3),
    "cfi": ("CFI", 3),
    "cfi_diff": ("change", 3),
    "rmsea": ("RMSEA", 3),
    "rmsea_diff": ("change", 3),
    "rmsea_d": ("RMSEA_D", 3),
}


def nested_section(tests: pd.DataFrame, title: str = "Difference tests") -> Section:
    """A row for each model of `nested_tests`."""
    rows = [
        [
            str(name),
            *(
                probability(row[key]) if key == "pvalue" else number(row[key], digits)
                for key, (_, digits) in _COLUMNS.items()
            ),
        ]
        for name, row in tests.iterrows()
    ]
    line = "Each model is tested against the one above it. RMSEA_D is the RMSEA of that difference."
    if "chisq_scaled" in tests:
        line += " The differences and the indices are scaled."
    return Section(title, ["", *(header for header, _ in _COLUMNS.values())], rows, [line])
