"""The sections that describe a model before it is fitted."""

from bayes_penfa.likelihood.problem import Problem
from bayes_penfa.report.document import Section
from bayes_penfa.report.summary import message_sections, sample_rows
from bayes_penfa.spec.loadings import indicators
from bayes_penfa.spec.printing import to_syntax
from bayes_penfa.spec.table import Parameter


def _state(row: Parameter) -> str:
    if row.value is not None:
        return f"{row.value:g}"
    return "pen" if row.pen else row.label or "free"


def model_sections(problem: Problem) -> list[Section]:
    """The size of the model, its pattern of loadings, and its structural part."""
    table = problem.table
    rows = [
        *sample_rows(problem),
        ["Variables", f"{len(table.observed)} observed, {len(table.factors)} latent"],
        ["Parameters", f"{table.size} ({table.marked.sum()} marked as penalized)"],
    ]
    sections = [Section("Model", rows=rows, left=2)]
    states: dict[tuple[str, str], dict[str, None]] = {}
    for row in table.rows:
        if row.op == "=~":
            states.setdefault((row.rhs, row.lhs), {})[_state(row)] = None
    if states:
        pattern = [
            [item, *("/".join(states.get((item, factor), ())) for factor in table.factors)]
            for item in indicators(table)
        ]
        sections.append(Section("Loadings", ["", *table.factors], pattern))
    structural = [
        line
        for line in to_syntax(table).splitlines()
        if " := " in line or (" ~ " in line and not line.endswith(("*1", "~ 1")))
    ]
    structural += [constraint.text for constraint in table.constraints]
    if structural:
        sections.append(Section("Paths and definitions", lines=structural))
    return sections + message_sections([], list(problem.sample.notes))[1]
