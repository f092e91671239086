"""The sections that describe an exploratory solution."""

import numpy as np

from bayes_penfa.exploratory.rotations import explained_variance
from bayes_penfa.exploratory.solution import (
    Solution,
    count_parameters,
    heywood_items,
    parallel_analysis,
)
from bayes_penfa.inference.indices import fit_indices, is_scaled
from bayes_penfa.report.document import Section, number
from bayes_penfa.report.summary import indices_section, loglik_rows, message_sections, sample_rows


def loading_section(solution: Solution, digits: int = 3) -> Section:
    """The rotated, standardized loadings."""
    table = solution.fit.table
    factors = solution.factors
    figures = np.column_stack([factors.loadings, 1 - factors.uniquenesses, factors.uniquenesses])
    rows = [
        [item, *(number(x, digits) for x in row)]
        for item, row in zip(table.observed, figures, strict=True)
    ]
    return Section("Standardized loadings", ["", *table.factors, "communality", "uniqueness"], rows)


def factor_section(solution: Solution, digits: int = 3) -> Section:
    """The factors' correlations and shares of the total variance."""
    names = solution.fit.table.factors
    factors = solution.factors
    shares = explained_variance(factors.loadings, factors.correlations) / len(factors.loadings)
    figures = np.column_stack([factors.correlations, shares])
    rows = [
        [name, *(number(x, digits) for x in row)] for name, row in zip(names, figures, strict=True)
    ]
    return Section("Factor correlations", ["", *names, "variance explained"], rows)


def _verdict(record: dict[str, float], chosen: int) -> str:
    words = []
    if record["n_factors"] == chosen:
        words.append("chosen")
    if not record["converged"]:
        words.append("not converged")
    if not record["admissible"]:
        words.append("Heywood case")
    return ", ".join(words)


def _choice(solution: Solution) -> list[Section]:
    if len(solution.candidates) == 1:
        return []
    chosen = len(solution.fit.table.factors)
    loglik = ["loglik"] if solution.fit.shows_loglik else []
    rows = [
        [
            f"{record['n_factors']}",
            *(number(record[name], 2) for name in (*loglik, "aic", "bic", "chisq")),
            number(record["df"], 0),
            number(record["rmsea"]),
            _verdict(record, chosen),
        ]
        for record in solution.candidates
    ]
    horn = parallel_analysis(solution.fit.problem.sample)[2]
    line = f"{solution.criterion.upper()} chooses {chosen}. Parallel analysis suggests {horn}."
    if is_scaled(solution.fit):
        line += " The chi-squares and RMSEAs are scaled."
    header = ["factors", *loglik, "AIC", "BIC", "chi-square", "df", "RMSEA", ""]
    return [Section("Number of factors", header, rows, [line], left=0)]


def exploratory_sections(solution: Solution) -> list[Section]:
    """The whole summary."""
    fit = solution.fit
    problem = solution.fit.problem
    method = problem.likelihood.wording.estimator
    method = method[0].lower() + method[1:]
    if problem.heywood:
        weight = "soft" if problem.soft else "unsoftened"
        method += f" with {problem.heywood.capitalize()}'s {weight} penalty"
    ending = "converged" if fit.converged else "NOT converged"
    rows = [
        ["Ending", ending + (", NOT admissible" if heywood_items(fit) else ", admissible")],
        *sample_rows(problem),
        ["Factors", f"{len(fit.table.factors)}, rotation: {solution.rotator.name}"],
        ["Method", method],
        *loglik_rows(fit),
    ]
    warnings, notes = message_sections(solution.warnings, list(problem.sample.notes))
    return [
        Section("Exploratory factor analysis", rows=rows, left=2),
        *warnings,
        *_choice(solution),
        indices_section(fit_indices(fit, count_parameters(fit))),
        loading_section(solution),
        factor_section(solution),
        *notes,
    ]
