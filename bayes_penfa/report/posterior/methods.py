"""What a methods paragraph says of draws."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_penfa.errors import listing
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import scales_words
from bayes_penfa.report.posterior.differences import marker_sentences
from bayes_penfa.report.posterior.misfit import misfit_sentences
from bayes_penfa.report.posterior.sections import (
    chain_words,
    prior_subject,
    settings_words,
)


def prior_sentences(scales: Mapping[str, Sequence[float]]) -> list[str]:
    """The mixture prior of each block."""
    alike: dict[str, list[str]] = {}
    for key, own in scales.items():
        alike.setdefault(scales_words(own), []).append(prior_subject(key).removeprefix("the "))
    return [
        f"On the standardized scale, the {' and the '.join(blocks)} had a normal mixture prior "
        f"with standard deviations {sds} and Dirichlet shares (George & McCulloch, 1993)."
        for sds, blocks in alike.items()
    ]


def sampling_sentences(
    diagnostics: Diagnostics, chains: int, length: int, sampler: str
) -> list[str]:
    """How the draws were made, and their diagnostics."""
    sentence = f"{sampler} gave {chain_words(chains)} of {length:,} draws"
    if diagnostics.max_r_hat is not None:
        sentence += (
            f", with R-hat at most {diagnostics.max_r_hat:.3f} and a bulk effective sample size "
            f"of at least {diagnostics.min_ess_bulk:,.0f} (Vehtari et al., 2021)"
        )
    sentences = [sentence + "."]
    if settings := settings_words(diagnostics):
        *first, last = settings
        sentences.append(f"The run had {', '.join(first) + ' and ' if first else ''}{last}.")
    if diagnostics.divergences is not None:
        count = diagnostics.divergences
        sentences.append(
            "There was 1 divergent transition."
            if count == 1
            else f"There were {count or 'no'} divergent transitions."
        )
    if diagnostics.resampled:
        sentences.append(
            "The draws were resampled by the importance weights of the approximation, which had a "
            f"Pareto k of {diagnostics.pareto_k:.2f} (Vehtari et al., 2024)."
        )
    elif diagnostics.expansion_error is not None:
        sentences.append(
            "By the spread of its importance weights, the expansion moved a typical estimate by at "
            f"most {diagnostics.expansion_error:.2f} posterior standard deviations"
            + (", so that the intervals are rough." if diagnostics.poor_expansion else ".")
        )
    return sentences


GIBBS = "Gibbs sampling of the mixture's classes, under a quadratic expansion of the loss,"


def calibration_sentences(problem: Problem) -> list[str]:
    """What a loss needs that is no likelihood of independent rows."""
    if not problem.likelihood.needs_sandwich:
        return []
    source = "the survey design" if problem.sample.design else "the sample statistics"
    source += " and the imputations" if problem.sample.imputations else ""
    return [
        "The loss was calibrated, so that its curvature is the inverse of the sandwich covariance "
        f"that follows from {source}."
    ]


_SAMPLERS = {"averaged": GIBBS, "nuts": "The No-U-Turn sampler", "pymc": "PyMC"}


def _model_sentences(draws: Draws, pairs: pd.DataFrame) -> list[str]:
    """The likelihood, and every prior but the mixture."""
    sentences = []
    if draws.is_exact and draws.problem.table.ordered:
        sentences.append("The ordinal items had the exact ordered-probit likelihood.")
    sentences += [
        f"The prior of {prior_subject(key)} was {words}." for key, words in draws.priors.items()
    ]
    if draws.is_exact:
        sentences.append("The priors were confined to positive definite covariance matrices.")
    if draws.method == "pymc":
        added = f", and had the further variables {listing(draws.added)}" if draws.added else ""
        sentences.append(
            f"The model was sampled in PyMC{added}; whatever was added there is not described here."
        )
    sentences += marker_sentences(draws) + misfit_sentences(draws, pairs)
    return sentences if draws.is_exact else sentences + calibration_sentences(draws.problem)


def posterior_sentences(draws: Draws, pairs: pd.DataFrame, threshold: float) -> list[str]:
    """What a methods paragraph says of these draws."""
    sampler = _SAMPLERS.get(draws.method, "The normal approximation to the posterior")
    sentences = _model_sentences(draws, pairs)
    sentences += sampling_sentences(draws.diagnostics, *draws.shape, sampler)
    if draws.method == "averaged":
        sentences.append(
            "Short runs that settled the expansion served as warm-up, and no draws were thinned."
        )
    sentences.append("Posterior means are given with equal-tailed 95% intervals.")
    if draws.rotation is not None:
        sentences.append(f"Each draw was rotated ({draws.rotation}).")
    if draws.classes is None:
        return sentences
    return [
        "To include the uncertainty of the selection, the posterior was averaged over which "
        "penalized parameters are zero, small or substantial.",
        *prior_sentences(draws.classes.scales),
        *sentences,
        "A parameter counts as selected if its probability of being nonzero, with the sign of its "
        f"mean, is above {threshold:g}.",
    ]
