"""What a summary and a methods paragraph say of a survey design."""

from math import isfinite

from bayes_penfa.samples.design import Design
from bayes_penfa.samples.design_columns import design_effects
from bayes_penfa.samples.replicates import ReplicateDesign
from bayes_penfa.samples.sample import Sample


def _parts(design: Design, last: str = ", ") -> str:
    names = design.columns
    parts = []
    if names.weights:
        parts.append(f"weights ({names.weights})")
    if names.cluster:
        parts.append(f"{len(design.occupied):,} clusters ({names.cluster})")
    if names.strata:
        parts.append(f"{len(design.sizes):,} strata ({names.strata})")
    if isinstance(design, ReplicateDesign):
        parts.append(f"{design.n_roots} replicate weights ({design.scheme.words})")
    return last.join(filter(None, [", ".join(parts[:-1]), *parts[-1:]]))


def design_rows(sample: Sample) -> list[list[str]]:
    """The lines of the overview."""
    if sample.design is None:
        return []
    pairs, means = design_effects(sample)
    rows = [
        ["Survey design", _parts(sample.design)],
        ["Design effect", f"{pairs:.2f} for covariances, {means:.2f} for means"],
        [
            "Effective sample size",
            f"{sample.n / pairs:,.0f} for covariances, {sample.n / means:,.0f} for means",
        ],
    ]
    if isfinite(sample.error_df):
        where = " in the group that has fewest" if len(sample.groups) > 1 else ""
        rows.append(["Design's df", f"{sample.error_df:,.0f}{where}"])
    return rows


def design_sentences(sample: Sample) -> list[str]:
    """What the methods paragraph says of the design."""
    if sample.design is None:
        return []
    pairs, means = design_effects(sample)
    parts = _parts(sample.design, " and ")
    if isfinite(sample.error_df):
        parts += f", with {sample.error_df:,.0f} degrees of freedom"
    return [
        f"The survey design had {parts}. Its design effect was {pairs:.2f} for the "
        f"covariances and {means:.2f} for the means, an effective sample size of "
        f"{sample.n / pairs:,.0f} and {sample.n / means:,.0f}."
    ]
