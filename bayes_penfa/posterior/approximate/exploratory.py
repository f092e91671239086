"""Draws of an exploratory solution, as those of a model in which every item has every loading."""

import numpy as np

from bayes_penfa.exploratory.rotated_model import RotatedModel
from bayes_penfa.exploratory.solution import Solution
from bayes_penfa.posterior.diagnostics import Diagnostics
from bayes_penfa.posterior.draws import Draws
from bayes_penfa.posterior.extras import Sampled, extras_for

ADVICE = "Use fewer factors, or read these intervals as rough."


def rotated_draws(solution: Solution, chains: int, length: int, seed: int | None) -> Sampled:
    """Draws from the normal approximation, each rotated and aligned to the estimate."""
    fit = solution.fit
    rng = np.random.default_rng(seed)
    theta = fit.draw(chains * length, rng)
    factors = solution.rotate(theta)
    model = RotatedModel(solution)
    admissible = (factors.uniquenesses > 0).all(axis=-1).reshape(chains, length)
    diagnostics = Diagnostics(inadmissible_share=float(1 - admissible.mean()))
    draws = Draws(
        problem=model.problem,
        common=model.theta(theta, factors).reshape(chains, length, -1),
        method="laplace",
        diagnostics=diagnostics,
        warnings=(*solution.warnings, *diagnostics.faults(ADVICE)),
        rotation=solution.rotator.name,
    )
    return Sampled(draws, extras_for(draws, {"admissible": admissible}, set(), rng))
