"""Settings A3 and B3 of Sterzinger, Kosmidis and Moustaki (2026), with n = 50."""

from functools import partial

from common import run_study

import bayes_penfa as bp

SETTINGS = {"A3": [0.8, 0.65, 0.4] * 3, "B3": [0.8] * 6 + [0.3] * 3}


def replicate(setting, rng):
    population = "\n".join(f"f{j // 3} =~ {v}*x{j}" for j, v in enumerate(SETTINGS[setting]))
    data = bp.simulate(population, 50, seed=rng, standardized=True)
    figures = {}
    for penalty in ("hirose", "akaike", None):
        found, name = bp.efa(data, 3, penalty, "none"), penalty or "maximum likelihood"
        figures[f"{name}: Heywood case"] = not found.admissible or found.uniquenesses().min() < 1e-4
        figures[f"{name}: not converged"] = not found.converged
    return figures


if __name__ == "__main__":
    for setting in SETTINGS:
        run_study(f"sterzinger-{setting}", partial(replicate, setting), 1000)
