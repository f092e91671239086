"""`bayes-penfa explore`."""

import re
from argparse import ArgumentParser, Namespace

from bayes_penfa.api.efa import efa
from bayes_penfa.cli import inputs, outputs, sampling
from bayes_penfa.errors import PenfaError, listing, warn
from bayes_penfa.exploratory.items import choose_items
from bayes_penfa.exploratory.rotations import ROTATIONS
from bayes_penfa.samples.design import DesignColumns
from bayes_penfa.samples.imputations import first_frame
from bayes_penfa.samples.intake import no_items
from bayes_penfa.storage.atomic import write_atomically

_STRAY_BELOW = 0.05


def add_flags(parser: ArgumentParser) -> None:
    """The data, the items, the factors and the output."""
    inputs.add_flags(parser)
    add = parser.add_argument_group("exploration").add_argument
    add(
        "--variables",
        type=inputs.names,
        metavar="NAMES",
        help="the items, as q1,q2,q3 (default: all numeric columns)",
    )
    add(
        "--exclude",
        type=inputs.names,
        default=[],
        metavar="NAMES",
        help="columns that are not items, as age,gender",
    )
    add("--factors", metavar="N", help="a number, or a range to choose from by BIC, as 1-5")
    add("--rotation", choices=[name for name in ROTATIONS if name != "target"], default="oblimin")
    add(
        "--heywood",
        choices=("hirose", "akaike", "none"),
        default="hirose",
        help="what keeps uniquenesses positive",
    )
    add("--write-model", metavar="FILE", help="write the sparse model's syntax, to edit and fit")
    outputs.add_flags(parser)


def _factor_counts(text: str | None) -> range | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]{1,4})(?:[-:]([0-9]{1,4}))?", text.strip())):
        raise PenfaError(f"--factors must be a number or a range, as 3 or 1-5; got {text!r}.")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def run(options: Namespace) -> bool:
    """From a data file alone to a sparse solution."""
    outputs.check(options)
    data = inputs.data(options, None)
    heywood = None if options.heywood == "none" else options.heywood
    described = inputs.description(options)
    design = DesignColumns(*(described[key] for key in DesignColumns._fields))
    others = no_items(data, design, described["replicates"], described["auxiliary"])
    items = choose_items(first_frame(data), options.variables, [*options.exclude, *others])[0]
    counts = _factor_counts(options.factors)
    found = efa(data, counts, heywood, options.rotation, variables=items, **described)
    if strays := list(found.communalities().loc[lambda share: share < _STRAY_BELOW].index):
        warn(
            f"These columns have almost nothing in common with the rest: {listing(strays)}. If "
            "they are not items, leave them out with --exclude."
        )
    model = found._sparse_model()
    keys = ("ordered", *design._fields, "replicates", "auxiliary", "imputations", "plausible")
    flags = [f"--{key}" for key in keys if vars(options)[key]]
    reminder = f" (repeat {listing(flags)})" if flags else ""
    print(f"{found.summary()}\n")
    print(f"The sparse model, which `bayes-penfa fit` also takes{reminder}:\n\n{model.syntax}")
    if options.write_model:
        text = f"{model.syntax}\n".encode()
        outputs.attempt(lambda: write_atomically(options.write_model, text), options)
    fit = model.fit(heywood=heywood)
    averaged = fit.average(**sampling.settings(options))
    print(f"\n{averaged!r}")
    print("\nThe point estimate, which --save and --export write:\n")
    result = outputs.finish(fit, Namespace(**vars(options) | {"report": None}))
    if options.report:
        reported = result if options.refit else averaged
        outputs.attempt(lambda: found._report_with(reported, options.report, options.seed), options)
    return result.converged and result.admissible
