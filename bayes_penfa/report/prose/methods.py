"""A methods paragraph that is true of one very fit."""

from math import isfinite

from bayes_penfa._version import __version__
from bayes_penfa.exploratory.solution import Solution
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.penalties.functions import penalty_name
from bayes_penfa.report.design import design_sentences
from bayes_penfa.report.missing import missing_sentences
from bayes_penfa.report.moderators import moderator_sentences
from bayes_penfa.report.summary import pilot_words, tuner_words
from bayes_penfa.report.waves import wave_sentences

_PENALTY_SOURCES = {
    "lasso": "Tibshirani, 1996",
    "alasso": "Zou, 2006",
    "scad": "Fan & Li, 2001",
    "mcp": "Zhang, 2010",
}
_SOLVERS = {
    "trust-region": "a trust-region method (Geminiani et al., 2021)",
    "penfa": (
        "the trust-region recipe of R's penfa, which stops short of a stationary point "
        "(Geminiani et al., 2021)"
    ),
    "ecm": "the ECM algorithm (Huang et al., 2017)",
}


def statistics_sentences(problem: Problem) -> list[str]:
    """What the model is fitted to, if that is not the rows themselves."""
    return list(problem.likelihood.wording.statistics)


def data_sentences(problem: Problem, exact: bool = False) -> list[str]:
    """What was fitted to which data."""
    table = problem.table
    sample = problem.sample
    wording = problem.likelihood.wording
    has_paths = any(row.op == "~" for row in table.rows)
    kind = "structural equation model" if has_paths else "factor model"
    groups = f" in {len(table.groups)} groups" if len(table.groups) > 1 else ""
    latent = (
        "1 latent variable" if len(table.factors) == 1 else f"{len(table.factors)} latent variables"
    )
    treatment = wording.treatment or f"the variables as {wording.variables}"
    sentences = [
        f"A {kind} with {len(table.observed)} observed and {latent} was fitted to {sample.n:,} "
        f"observations{groups} with bayes-penfa {__version__}, treating {treatment}."
    ]
    if sample.rows is not None and (dropped := int((~sample.rows.used).sum())):
        causes = "missing values or labels"
        if sample.design:
            causes += " or a weight of zero"
        sentences.append(f"A further {dropped:,} rows, with {causes}, were dropped.")
    sentences += wave_sentences(sample)
    sentences += moderator_sentences(sample)
    sentences += design_sentences(sample)
    if sample.scaling is not None:
        sentences += wording.standardized
    return sentences + missing_sentences(problem, exact)


def estimation_sentences(fit: Estimate) -> list[str]:
    """The penalties, their tuning and the solver."""
    sentences = statistics_sentences(fit.problem)
    for term, _, eta in fit.penalization.parts():
        block = term.block.replace("_", " ")
        source = _PENALTY_SOURCES.get(term.function._name)
        what = block if term.kind == "shrink" else f"pairwise group differences of {block}"
        citation = f" ({source})" if source else ""
        sentences.append(
            f"The {penalty_name(term.function)} penalty{citation} was applied "
            f"to {(term.weights > 0).sum()} {what}, with eta "
            f"{'tuned to' if term.tuned else 'fixed at'} {eta:.3g}."
        )
        if spared := int((term.weights == 0).sum()):
            sentences.append(
                f"Another {spared} large {what} were left unpenalized, to keep the factors intact."
            )
    if fit.history.pilot:
        sentences.append(f"Adaptive weights came from {pilot_words(fit)}.")
    if fit.history.tuner:
        sentences.append(f"Tuning was by {tuner_words(fit)}.")
    if fit.history.refitted:
        sentences.append(
            "The zeros and equalities that a penalized fit to the same data had selected were "
            "imposed."
        )
    if fit.problem.heywood:
        sentences.append(
            f"{fit.problem.heywood.capitalize()}'s soft penalty kept the uniquenesses positive "
            "(Sterzinger et al., 2026)."
        )
    penalized = bool(len(fit.penalization.rows) or fit.problem.heywood)
    wording = fit.problem.likelihood.wording
    objective = f"penalized {wording.objective}" if penalized else wording.objective
    solver = _SOLVERS[fit.request.solver]
    return [*sentences, f"The {objective} was {wording.optimized} by {solver}."]


def _uncertainty(fit: Estimate) -> list[str]:
    penalized = bool(len(fit.penalization.rows) or fit.problem.heywood)
    information = ("expected" if fit.information_kind == "fisher" else "observed") + " information"
    source = f"the inverse of the {information}"
    if fit.has_sandwich:
        scores = "design's covariance of the" if fit.problem.sample.design else "casewise"
        bread = f"penalized {information}" if penalized else information
        source = f"a sandwich of the {scores} scores and the {bread}"
        if fit.problem.sample.imputations:
            is_normal = fit.likelihood is fit.problem.likelihood and fit.shows_loglik
            if is_normal and not fit.problem.sample.design:
                source = f"the {bread}"
            source += ", with the imputations' spread and t quantiles (Barnard & Rubin, 1999)"
        elif isfinite(fit.error_df):
            source += f", with t quantiles on {fit.error_df:.0f} degrees of freedom"
    elif penalized and fit.request.se == "bayes":
        source = (
            f"the normal approximation to the posterior, with the penalized {information} as its "
            "precision (Marra & Wood, 2012)"
        )
    elif penalized:
        source = (
            f"the frequentist covariance of the penalized estimator, based on the {information}"
        )
    if fit.history.refitted or fit.penalization.rows.selects.any():
        source += ", and are conditional on the selection"
    outcome = "converged" if fit.converged else "did not converge"
    admissible = "not admissible" if fit.inadmissibility else "admissible"
    return [
        f"The intervals of the point estimates come from {source}.",
        f"The fit {outcome}, and the solution is {admissible}, "
        f"with {fit.edf:.1f} effective parameters.",
    ]


def fit_methods(fit: Estimate) -> str:
    """The paragraph of a fit."""
    return " ".join([*data_sentences(fit.problem), *estimation_sentences(fit), *_uncertainty(fit)])


def _exploration(solution: Solution) -> list[str]:
    heywood = solution.fit.problem.heywood
    tried = [r["n_factors"] for r in solution.candidates]
    sentences = [f"The rotation was {solution.rotator.name}."]
    if heywood:
        sentences.append(
            f"{heywood.capitalize()}'s penalty kept the exploratory uniquenesses positive "
            "(Sterzinger et al., 2026)."
        )
    if len(tried) > 1:
        sentences.append(
            f"{solution.criterion.upper()} chose the number of factors, "
            f"{len(solution.fit.table.factors)}, among {', '.join(map(str, tried))}."
        )
    return sentences


def exploration_methods(solution: Solution) -> str:
    """The paragraph of an exploratory solution."""
    opening = [
        *data_sentences(solution.fit.problem),
        *statistics_sentences(solution.fit.problem),
        "The analysis was exploratory.",
    ]
    return " ".join(opening + _exploration(solution))


def origin_methods(solution: Solution) -> str:
    """What precedes the paragraph of a model that an exploratory solution gave."""
    return " ".join(
        [
            "An exploratory factor analysis of the same data gave the model.",
            *_exploration(solution),
            "Each factor was then anchored by its purest item, and all other items could load on "
            "every factor. The fit and the intervals below take these choices as given, so they "
            "do not confirm the model.",
        ]
    )
