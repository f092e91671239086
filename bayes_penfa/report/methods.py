"""A methods paragraph that is true of one very fit, and its references."""

from bayes_penfa._version import __version__
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report.summary import penalty_name, pilot_words, tuner_words

_REFERENCES = {
    "Fan & Li, 2001": (
        "Fan, J., & Li, R. (2001). Variable selection via nonconcave penalized likelihood and "
        "its oracle properties. Journal of the American Statistical Association, 96(456), "
        "1348–1360."
    ),
    "Geminiani et al., 2021": (
        "Geminiani, E., Marra, G., & Moustaki, I. (2021). Single- and multiple-group penalized "
        "factor analysis: A trust-region algorithm approach with integrated automatic multiple "
        "tuning parameter selection. Psychometrika, 86(1), 65–95."
    ),
    "Huang et al., 2017": (
        "Huang, P., Chen, H., & Weng, L. (2017). A penalized likelihood method for structural "
        "equation modeling. Psychometrika, 82(2), 329–354."
    ),
    "Marra & Wood, 2012": (
        "Marra, G., & Wood, S. N. (2012). Coverage properties of confidence intervals for "
        "generalized additive model components. Scandinavian Journal of Statistics, 39(1), 53–74."
    ),
    "Sterzinger et al., 2026": (
        "Sterzinger, P., Kosmidis, I., & Moustaki, I. (2026). Maximum softly penalized "
        "likelihood in factor analysis. Psychometrika."
    ),
    "Tibshirani, 1996": (
        "Tibshirani, R. (1996). Regression shrinkage and selection via the lasso. Journal of the "
        "Royal Statistical Society: Series B, 58(1), 267–288."
    ),
    "Zhang, 2010": (
        "Zhang, C. (2010). Nearly unbiased variable selection under minimax concave penalty. The "
        "Annals of Statistics, 38(2), 894–942."
    ),
    "Zou, 2006": (
        "Zou, H. (2006). The adaptive lasso and its oracle properties. Journal of the American "
        "Statistical Association, 101(476), 1418–1429."
    ),
}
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


def _data(fit: Estimate) -> list[str]:
    table, sample, wording = fit.table, fit.problem.sample, fit.problem.likelihood.wording
    kind = (
        "structural equation model" if any(row.op == "~" for row in table.rows) else "factor model"
    )
    groups = f" in {len(table.groups)} groups" * (len(table.groups) > 1)
    sentences = [
        f"A {kind} with {len(table.observed)} observed and {len(table.factors)} latent variables "
        f"was fitted to {sample.n:,} observations{groups} with bayes-penfa {__version__}, treating "
        f"the variables as {wording.variables}."
    ]
    if sample.rows is not None and (dropped := int((~sample.rows.used).sum())):
        sentences.append(
            f"A further {dropped:,} rows, with missing values or labels, were dropped."
        )
    sentences += ["The variables were standardized."] * (sample.scaling is not None)
    return sentences + [f"Missing cells were handled by {wording.missing}."] * (not sample.complete)


def _estimation(fit: Estimate) -> list[str]:
    sentences = []
    for term, _, eta in fit.penalization.parts():
        block, source = term.block.replace("_", " "), _PENALTY_SOURCES.get(term.function._name)
        what = block if term.kind == "shrink" else f"pairwise group differences of {block}"
        sentences.append(
            f"The {penalty_name(term.function)} penalty{f' ({source})' * bool(source)} was applied "
            f"to {len(term.left)} {what}, with eta {'tuned to' if term.tuned else 'fixed at'} "
            f"{eta:.3g}."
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
    objective = "penalized " * penalized + fit.problem.likelihood.wording.objective
    return [*sentences, f"The {objective} was maximized by {_SOLVERS[fit.request.solver]}."]


def _uncertainty(fit: Estimate) -> list[str]:
    penalized = bool(len(fit.penalization.rows) or fit.problem.heywood)
    information = (
        "expected" if fit.request.information == "fisher" else "observed"
    ) + " information"
    source = f"the inverse of the {information}"
    if fit.request.se == "sandwich":
        source = (
            f"a sandwich of the casewise scores and the {'penalized ' * penalized}{information}"
        )
    elif penalized and fit.request.se == "bayes":
        source = (
            f"the normal approximation to the posterior, with the penalized {information} as its "
            "precision (Marra & Wood, 2012)"
        )
    elif penalized:
        source = (
            f"the frequentist covariance of the penalized estimator, based on the {information}"
        )
    selected = fit.history.refitted or fit.penalization.rows.selects.any()
    outcome = "converged" if fit.converged else "did not converge"
    return [
        f"Intervals come from {source}{', and are conditional on the selection' * bool(selected)}.",
        f"The fit {outcome}, and the solution is {'not ' * bool(fit.inadmissibility)}admissible, "
        f"with {fit.edf:.1f} effective parameters.",
    ]


def methods(fit: Estimate) -> tuple[str, list[str]]:
    """The paragraph, and the works that it cites."""
    paragraph = " ".join([*_data(fit), *_estimation(fit), *_uncertainty(fit)])
    return paragraph, [entry for citation, entry in _REFERENCES.items() if citation in paragraph]
