"""Figures along one axis: the path, the UBRE curve, the scree plot and the predictive check."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.errors import PenfaError, listing
from bayes_penfa.estimation.walk import Walk
from bayes_penfa.exploratory.solution import Solution, parallel_analysis
from bayes_penfa.inference.estimate import Estimate
from bayes_penfa.report.figures import style
from bayes_penfa.report.figures.style import Canvas, plain_text
from bayes_penfa.tuning.options import UBRE
from bayes_penfa.tuning.ubre import FrozenCriterion


def _panel_below(ax: Axes) -> Axes:
    """Split the place of the axes in two, and return the new, lower part."""
    if (place := ax.get_subplotspec()) is None:
        return ax.inset_axes((0, -0.42, 1, 0.38), sharex=ax)
    parts = place.subgridspec(2, 1, height_ratios=[5, 2])
    ax.set_subplotspec(parts[0])
    return ax.figure.add_subplot(parts[1], sharex=ax)


@plain_text
def path(canvas: Canvas, walked: Walk, key: str | None) -> Axes:
    """One block's rows along its eta, through the chosen point, with the criterion below."""
    key = key or walked.keys[0]
    criterion = walked.options.criterion
    if key not in walked.keys:
        raise PenfaError(f"The path has no eta {key!r}. It has {listing(walked.keys)}.")
    chosen = walked.points[walked.choice(criterion)]
    number = walked.keys.index(key)
    axis = next(k for k, own in enumerate(chosen.sweep.axes) if number in own.terms)
    others = np.arange(len(chosen.steps)) != axis
    points = [
        p
        for p in walked.points
        if p.sweep is chosen.sweep and np.equal(p.steps, chosen.steps)[others].all()
    ]
    term = walked.tuned[number]
    rows = chosen.penalization.rows
    span = rows.spans[term]
    etas = np.array([point.penalization.etas[term] for point in points])
    values = np.array([rows.of(walked.setup.oriented(point.solution.x))[span] for point in points])
    sound = np.array([point.converged and point.admissible for point in points])
    values[~sound & sound.any()] = np.nan
    kept = np.flatnonzero(~chosen.penalization.zero_rows(chosen.solution.x)[span])
    ax = canvas(7.5, 5)
    ax.plot(etas, values, color="#c4c4c4", linewidth=0.8)
    lines = [
        ax.plot(
            etas,
            values[:, k],
            color=style.COLOURS[n % 6] if len(kept) <= 12 else style.BLUE,
            linestyle="--" if 6 <= n < len(kept) <= 12 else "-",
            linewidth=1.4 if len(kept) <= 12 else 0.8,
        )[0]
        for n, k in enumerate(kept)
    ]
    names = [walked.setup.problem.table.names[k] for k in rows.left[span][kept]]
    if len(kept):
        style.legend(
            ax, *((lines, names) if len(kept) <= 12 else (lines[:1], [f"{len(kept)} selected"]))
        )
    ax.set(
        xscale="log" if etas.min() > 0 else "linear",
        ylabel="estimate" if key.startswith("shrink") else "difference",
    )
    below = _panel_below(ax)
    figures = np.array([point.figures[criterion] for point in points])
    below.plot(etas, np.where(sound, figures, np.nan), color="black", linewidth=1.2)
    if not sound.all():
        below.plot(
            etas[~sound],
            np.full((~sound).sum(), 0.92),
            "x",
            color=style.VERMILION,
            markersize=4,
            transform=below.get_xaxis_transform(),
        )
    for part in (ax, below):
        style.trim(part).axvline(chosen.penalization.etas[term], color=style.GREY, linestyle=":")
    ax.tick_params(labelbottom=False)
    below.ticklabel_format(axis="y", useOffset=False)
    label = f"eta for {key}"
    if not sound.all():
        label += "; a cross is unconverged or inadmissible"
    below.set(ylabel=criterion.upper(), xlabel=label)
    return ax


@plain_text
def ubre(canvas: Canvas, fit: Estimate) -> Axes:
    """The criterion as each eta moves from its chosen value, the LQA held at the estimate."""
    if fit.history.tuner != "ubre":
        raise PenfaError("This fit was not tuned by UBRE. For a grid, plot model.path(...).")
    gamma = fit.request.tuning.gamma if isinstance(fit.request.tuning, UBRE) else UBRE().gamma
    criterion = FrozenCriterion(
        fit.penalization, fit.theta, -fit.point.gradient, fit.information, gamma, fit.score_spread
    )
    chosen = np.log(np.maximum(fit.penalization.etas, 1e-300))
    shifts = np.linspace(-2, 2, 25 if fit.table.size < 600 else 5)
    ax = canvas(7, 3.6)
    lines = {}
    zero = fit.penalization.zero_rows(fit.theta)
    for k, (term, span, eta) in enumerate(fit.penalization.parts()):
        if term.tuned:
            with blas_threads(fit.table.size):
                values = np.array(
                    [
                        criterion.value(chosen + shift * (np.arange(len(chosen)) == k))
                        for shift in shifts
                    ]
                )
            label = f"{term.key}, {'all zero' if zero[span].all() else format(eta, '.2g')}"
            look = {
                "color": style.COLOURS[k % 6],
                "marker": style.MARKERS[k % 6],
                "markevery": [len(shifts) // 2],
            }
            lines[label] = ax.plot(np.exp(shifts), values - values[len(shifts) // 2], **look)[0]  # type: ignore[arg-type]
    style.legend(ax, list(lines.values()), list(lines))
    ax.set(
        xscale="log", xlabel="eta, as a multiple of the chosen one", ylabel="rise in UBRE, times N"
    )
    ax.set_xticks([0.2, 0.5, 1, 2, 5], ["0.2", "0.5", "1", "2", "5"])
    ax.minorticks_off()
    return style.trim(ax)


@plain_text
def scree(canvas: Canvas, solution: Solution) -> Axes:
    """The eigenvalues against what chance would give."""
    observed, chance, count = parallel_analysis(solution.fit.problem.sample)
    ax = canvas(6, 3.6)
    x = np.arange(1, len(observed) + 1)
    ax.plot(
        x, observed, "o-", color=style.BLUE, markerfacecolor="white", markersize=5, label="data"
    )
    ax.plot(
        x[:count],
        observed[:count],
        "o",
        color=style.BLUE,
        markersize=5,
        label=f"above chance: {count}",
    )
    ax.plot(x, chance, "--", color=style.VERMILION, label="chance, 95th percentile")
    ax.legend(frameon=False, fontsize=9)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set(xlabel="component", ylabel="eigenvalue of the correlations", ylim=(0, None))
    return style.trim(ax)


@plain_text
def predictive_check(canvas: Canvas, discrepancies: pd.DataFrame, ppp: float) -> Axes:
    """Each draw's chi-square for the data, against that for data replicated from it."""
    ax = canvas(4.6, 4.4)
    (observed, replicated) = discrepancies.to_numpy().T
    ends = (
        0.9 * min(observed.min(), replicated.min()),
        1.03 * max(observed.max(), replicated.max()),
    )
    ax.plot(ends, ends, color=style.GREY, linewidth=1)
    ax.scatter(
        observed,
        replicated,
        7,
        np.where(replicated >= observed, style.VERMILION, style.BLUE),
        alpha=0.4,
        linewidths=0,
    )
    ax.set(
        xlim=ends,
        ylim=ends,
        aspect="equal",
        xlabel="chi-square of the data",
        ylabel="chi-square of replicated data",
    )
    ax.set_title(f"PPP = {ppp:.3f}, the share above the line", fontsize=10)
    return style.trim(ax)
