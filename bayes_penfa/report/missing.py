"""What a summary and a methods paragraph say of missing cells and of imputations."""

from itertools import chain

import numpy as np

from bayes_penfa._helpers.arrays import Floats
from bayes_penfa.errors import listing
from bayes_penfa.inference.pooling import missing_information
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.samples.design import casewise
from bayes_penfa.samples.sample import Sample, between_root


def _handling(problem: Problem, exact: bool) -> str:
    """How missing cells were handled; if `exact`, by a sampler of the rows' own likelihood."""
    return "the likelihood of the observed cells" if exact else problem.likelihood.wording.missing


def _assumption(problem: Problem, exact: bool) -> str:
    sample = problem.sample
    if getattr(sample, "pairwise", False) and not exact:
        return "missing completely at random"
    helpers = f" and {listing(sample.auxiliary, 6)}" if sample.auxiliary else ""
    return "missing at random, given the observed answers" + helpers


def _gaps(sample: Sample) -> tuple[Floats, float]:
    """How often each variable is missing, and how many rows are incomplete, without weights."""
    if sample.rows is None:
        by_variable = sample.n - np.sum([group.available for group in sample.groups], axis=0)
        incomplete = (own.counts[~own.observed.all(axis=1)].sum() for own in sample.groups)
        return by_variable, sum(map(float, incomplete))
    gaps = np.isnan(sample.rows.values)[sample.rows.used]
    return gaps.sum(axis=0), float(gaps.any(axis=1).sum())


def _percent(share: float | np.floating) -> str:
    return "under 0.1%" if share < 0.0005 else f"{share:.1%}"


def _of_means(sample: Sample) -> Floats:
    """The fraction of missing information in each variable's mean."""
    design = sample.row_design
    weights = np.concatenate(design.weights)
    each = [own.group_rows("The missing information") for own in sample.completions()]
    totals = np.array([weights @ np.vstack(by_group) for by_group in each])
    between = (between_root(totals) ** 2).sum(axis=0)
    columns = np.arange(len(sample.variables))
    centre = totals[0] / weights.sum()
    terms = (casewise(g, own, columns, lambda rows: rows - centre) for g, own in enumerate(each[0]))
    within = design.variances(chain.from_iterable(terms), len(columns))
    return missing_information(between / (within + between), len(each))


def _information_words(sample: Sample) -> str:
    fractions = _of_means(sample)
    most = sample.variables[fractions.argmax()]
    return f"{fractions.mean():.3f} on average, and at most {fractions.max():.3f} ({most})"


def missing_rows(problem: Problem, exact: bool) -> list[list[str]]:
    """The lines of the overview."""
    sample = problem.sample
    if sample.imputations:
        return [
            ["Imputations", f"{len(sample.imputations)}, pooled; their model is taken to be right"],
            ["Missing information", "in the means " + _information_words(sample)],
        ]
    if sample.complete:
        return []
    gaps, rows = _gaps(sample)
    share = (
        f"{_percent(gaps.mean() / sample.n)} of the cells, in {_percent(rows / sample.n)} of the "
        f"rows; most in {sample.variables[gaps.argmax()]} ({_percent(gaps.max() / sample.n)})"
    )
    return [
        ["Missing cells", f"{gaps.sum():,.0f}, by {_handling(problem, exact)}"],
        ["Share missing", share],
        ["Assumed to be", _assumption(problem, exact)],
    ]


def missing_sentences(problem: Problem, exact: bool) -> list[str]:
    """What the methods paragraph says."""
    sample = problem.sample
    if sample.imputations:
        return [
            f"The data were {len(sample.imputations)} imputations, or sets of plausible values. "
            "The mean of their losses was minimized, and their spread was added to the sampling "
            "error (Rubin, 1987).",
            "The fraction of missing information in the variables' means was "
            f"{_information_words(sample)}.",
        ]
    if sample.complete:
        return []
    share = _percent(_gaps(sample)[0].mean() / sample.n)
    return [
        f"Missing cells were handled by {_handling(problem, exact)}.",
        f"They were {share} of all cells, and were assumed to be {_assumption(problem, exact)}.",
    ]
