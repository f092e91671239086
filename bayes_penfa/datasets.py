"""Example data. `data/README.md` credits the sources."""

from pathlib import Path as _Path

import pandas as _pd

__all__ = [
    "bfi",
    "gss_confidence",
    "holzinger_swineford",
    "holzinger_swineford_19",
    "political_democracy",
]


def _read(name: str) -> _pd.DataFrame:
    package = _Path(__file__).parent
    # A wheel holds the folder inside the package; a checkout, beside it.
    folder = package / "data" if (package / "data").is_dir() else package.parent / "data"
    return _pd.read_csv(folder / name)


def holzinger_swineford() -> _pd.DataFrame:
    """Nine mental tests of 301 pupils (Holzinger and Swineford, 1939).

    Returns
    -------
    DataFrame
        `school`, and the visual (`x1`-`x3`), verbal (`x4`-`x6`) and speed tests (`x7`-`x9`).
    """
    return _read("hs9.csv")


def holzinger_swineford_19() -> _pd.DataFrame:
    """Nineteen mental tests of the same pupils, standardized.

    Returns
    -------
    DataFrame
        The spatial (`x1`-`x4`), verbal (`x5`-`x9`), speed (`x10`-`x13`) and memory tests
        (`x14`-`x19`), and `school`.
    """
    return _read("hs19.csv")


def political_democracy() -> _pd.DataFrame:
    """Industrialization and democracy in 75 countries (Bollen, 1989).

    Returns
    -------
    DataFrame
        Democracy in 1960 (`y1`-`y4`) and 1965 (`y5`-`y8`), and industrialization (`x1`-`x3`).
    """
    return _read("political_democracy.csv")


def bfi() -> _pd.DataFrame:
    """25 personality items answered by 2800 people (Revelle's SAPA project), with missing cells.

    Returns
    -------
    DataFrame
        Five items for each of A, C, E, N and O, then `gender` and `education`.
    """
    return _read("bfi.csv")


def gss_confidence() -> _pd.DataFrame:
    """Confidence in seven institutions, from NORC's General Social Survey panel of 2006 to 2010.

    Returns
    -------
    DataFrame
        A row for each of 1329 people: `sex`, and `banks`, `companies`, `religion`, `education`,
        `medicine`, `congress` and `military` in columns like `banks_2008`. The answers are 1 for
        hardly any confidence, 2 for only some, and 3 for a great deal. Many people dropped out.
    """
    return _read("gss_confidence.csv")
