"""What an analysis found: in plain sentences for its reader, and with figures for a paper."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayes_penfa.inference.indices import LEAST_DF
from bayes_penfa.report.document import Section, number

MOST_PLAIN = 4
MOST_REPORTED = 10
"""How many things a plain sentence names, and one for a paper."""
_POOR_CFI = 0.9
_POOR_RESIDUAL = 0.1
_REJECTED_BELOW = 0.01
_CUTOFFS = {"cfi": 0.95, "rmsea": 0.06, "srmr": 0.08}
"""Hu and Bentler's (1999)."""


class Finding(NamedTuple):
    """One thing that was found. Either wording may be empty."""

    plain: str
    """In the present tense, with few figures."""
    reported: str = ""
    """In the past tense and APA's style, for a results paragraph."""


def findings_section(findings: Sequence[Finding]) -> Section:
    """The plain sentences, as one paragraph."""
    return Section("Findings", lines=[" ".join(own.plain for own in findings if own.plain)])


def results_paragraph(findings: Sequence[Finding]) -> str:
    """The sentences for a paper."""
    return " ".join(own.reported for own in findings if own.reported)


def bounded(value: float, digits: int = 2) -> str:
    """A figure that cannot pass 1, which APA's style writes without its leading zero."""
    text = number(value, digits)
    return text.replace("0.", ".", 1) if abs(value) < 1 else text


def span(values: Iterable[float]) -> str:
    """The lowest and the highest of some such figures, as in "is .62" or "is .62 to .88"."""
    known = [value for value in values if np.isfinite(value)]
    return " to ".join(dict.fromkeys(map(bounded, (min(known), max(known))))) if known else ""


def with_interval(value: float, lower: float, upper: float, is_bounded: bool = True) -> str:
    """An estimate and its 95% interval."""
    value_text, *ends = ((bounded if is_bounded else number)(x, 2) for x in (value, lower, upper))
    return f"{value_text} [{', '.join(ends)}]" if all(ends) else value_text


def series(names: Iterable[object], most: int = 6) -> str:
    """Names as a sentence lists them: "a, b and c", or "a, b and 5 more"."""
    shown = [str(name) for name in names]
    if len(shown) > most:
        shown[most - 1 :] = [f"{len(shown) - most + 1} more"]
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))


def level_name(label: object, noun: str) -> str:
    """A group or a wave in a sentence. A bare small number needs its noun, as in "group 1"."""
    text = str(label)
    return f"{noun} {text}" if re.fullmatch(r"-?\d{1,3}(\.0)?", text) else text


def largest_first(rows: pd.DataFrame, column: str) -> pd.DataFrame:
    """The rows in the order of a column's size."""
    return rows.sort_values(column, key=np.abs, ascending=False, kind="stable")


def _kind(indices: Mapping[str, float], name: str) -> str:
    """The robust version of an index, or else the scaled one, or else the plain one."""
    kinds = (
        kind for kind in ("_robust", "_scaled") if np.isfinite(indices.get(name + kind, np.nan))
    )
    return next(kinds, "")


def _reported(indices: Mapping[str, float], name: str) -> float:
    return indices[name + _kind(indices, name)]


def poor_indices(indices: Mapping[str, float]) -> list[str]:
    """If the test rejects the model, the indices that are poor even by lenient standards."""
    poor = []
    if _reported(indices, "cfi") < _POOR_CFI:
        poor.append(f"CFI below {_POOR_CFI:.2f}")
    for name in ("rmsea", "srmr"):
        if _reported(indices, name) > _POOR_RESIDUAL:
            poor.append(f"{name.upper()} above {_POOR_RESIDUAL:.2f}")
    return poor if _reported(indices, "pvalue") < _REJECTED_BELOW else []


def fit_statement(indices: Mapping[str, float]) -> str:
    """The test and the indices, as a paper gives them."""
    pvalue = _reported(indices, "pvalue")
    df = number(indices["df"], 1).removesuffix(".0")
    test = f"χ²({df}) = {number(_reported(indices, 'chisq'), 2)}, p "
    test += "< .001" if pvalue < 0.001 else f"= {bounded(pvalue, 3)}"
    kind = _kind(indices, "rmsea")
    word = kind and kind[1:] + " "
    cfi, tli, rmsea, lower, upper = (
        bounded(indices[name], 3)
        for name in (f"cfi{kind}", f"tli{kind}", *(f"rmsea{kind}{end}" for end in _ENDS))
    )
    return (
        f"{'scaled ' if _kind(indices, 'chisq') else ''}{test}, {word}CFI = {cfi}, {word}TLI = "
        f"{tli}, {word}RMSEA = {rmsea}, 90% CI [{lower}, {upper}], SRMR = "
        f"{bounded(indices['srmr'], 3)}"
    )


_ENDS = ("", "_lower", "_upper")


def fit_finding(indices: Mapping[str, float]) -> Finding:
    """How well the model fits, by its test and the usual cutoffs."""
    if indices["df"] < LEAST_DF:
        return Finding(
            "The model is just identified, so its fit cannot be tested.",
            "The model was just identified, so its fit could not be tested.",
        )
    figures = {name: _reported(indices, name) for name in _CUTOFFS}
    is_good = figures["cfi"] >= _CUTOFFS["cfi"]
    is_good &= figures["rmsea"] <= _CUTOFFS["rmsea"] and figures["srmr"] <= _CUTOFFS["srmr"]
    if poor_indices(indices):
        now, then = "does not fit, so its estimates may mislead", "did not fit"
    elif is_good:
        now, then = "fits well", "fitted well"
    else:
        now, then = "misses the usual cutoffs for a good fit", "missed the usual cutoffs"
    brief = ", ".join(f"{name.upper()} {bounded(value)}" for name, value in figures.items())
    return Finding(f"The model {now} ({brief}).", f"The model {then}, {fit_statement(indices)}.")
