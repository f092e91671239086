"""What a methods paragraph says of draws."""

from collections.abc import Mapping, Sequence

import pandas as pd

from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.settings import scales_words
from bayes_penfa.report.posterior.misfit import misfit_sentences
from bayes_penfa.report.posterior.sections import block_words, chain_words


def prior_sentences(scales: Mapping[str, Sequence[float]]) -> list[str]:
    """The mixture prior of each block."""
    alike: dict[str, list[str]] = {}
    for key, own in scales.items():
        alike.setdefault(scales_words(own), []).append(block_words(key))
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


def posterior_sentences(draws: Draws, pairs: pd.DataFrame, threshold: float) -> list[str]:
    """What a methods paragraph says of these draws."""
    sampler = {"averaged": GIBBS, "nuts": "The No-U-Turn sampler"}.get(
        draws.method, "The normal approximation to the posterior"
    )
    sentences = sampling_sentences(draws.diagnostics, *draws.shape, sampler)
    sentences.append("Posterior means are given with equal-tailed 95% intervals.")
    if draws.method == "nuts":
        sentences[:0] = [
            f"The prior of the {block_words(key)} was {words}."
            for key, words in draws.priors.items()
        ]
        if not draws.problem.likelihood.has_loglik:
            sentences.insert(0, "The ordinal items had the exact ordered-probit likelihood.")
    else:
        sentences[:0] = misfit_sentences(draws, pairs) + calibration_sentences(draws.problem)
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
