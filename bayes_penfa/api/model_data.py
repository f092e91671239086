"""What `Model` is told about its data, and how the data become a `Sample`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from bayes_penfa.errors import PenfaError, warn
from bayes_penfa.reading.names import UnknownColumnError
from bayes_penfa.samples.design import DesignColumns
from bayes_penfa.samples.imputations import first_frame
from bayes_penfa.samples.intake import load_sample, ordinal_items
from bayes_penfa.samples.ordinal.categories import ordered_text
from bayes_penfa.samples.ordinal.covariates import shape_warnings
from bayes_penfa.samples.ordinal.sample import OrdinalSample
from bayes_penfa.samples.replicates import Replicates
from bayes_penfa.samples.sample import Sample
from bayes_penfa.spec.parser import Syntax
from bayes_penfa.spec.thresholds import tied_thresholds


@dataclass(frozen=True, kw_only=True)
class DataOptions:
    """The arguments of `Model` that say what the data's columns are, and which rows count."""

    group: str | None
    missing: str
    ordered: bool | Sequence[str] | None
    design: DesignColumns
    replicates: Replicates | None = None
    auxiliary: str | Sequence[str] | None = None


def take_in(
    data: Any, syntax: Syntax, options: DataOptions, moderators: Sequence[str] = ()
) -> Sample:
    """The validated sample of the variables that the syntax names. Its rows carry `moderators`."""
    named = ordinal_items(options.ordered, syntax.responses, syntax.observed, data)
    ordinal = {*named, *syntax.ordered}
    if options.ordered is None:
        ordinal |= ordered_text(first_frame(data), syntax.responses)
    try:
        sample = load_sample(
            data,
            syntax.observed,
            group=options.group,
            missing=options.missing,
            ordered=[name for name in syntax.observed if name in ordinal],
            ties=tied_thresholds(syntax),
            design=options.design,
            replicates=options.replicates,
            auxiliary=options.auxiliary,
            moderators=moderators,
        )
    except UnknownColumnError as error:
        raise PenfaError(str(error) + _syntax_hint(error, syntax)) from None
    if not isinstance(sample, OrdinalSample):
        return sample
    causes = {term.rhs for term in syntax.terms if term.op == "~"}
    doubts = shape_warnings(sample, [name for name in syntax.observed if name in causes])
    for message in doubts:
        warn(message)
    return replace(sample, notes=(*doubts, *sample.notes))


def _syntax_hint(error: UnknownColumnError, syntax: Syntax) -> str:
    """A name on the left of `~` that is no column was probably meant as a factor."""
    for term in syntax.terms:
        if term.op == "~" and term.lhs in error.names:
            return (
                f" If {term.lhs} is a factor, define it with =~, as in "
                f"{term.lhs} =~ {term.rhs} + ...; ~ is a regression."
            )
    return ""
