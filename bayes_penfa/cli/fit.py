"""`bayes-penfa fit`."""

import re
from argparse import ArgumentParser, Namespace
from typing import Any

from bayes_penfa.api.model import Model
from bayes_penfa.api.posterior import Posterior
from bayes_penfa.cli import outputs, sampling, specification
from bayes_penfa.errors import PenfaError, check_choice
from bayes_penfa.penalties.functions import PENALTIES, Penalty
from bayes_penfa.penalties.shrinkage import SmallVariance
from bayes_penfa.posterior.settings import SELECTED_ABOVE
from bayes_penfa.report.export import export
from bayes_penfa.tuning.options import CRITERIA, UBRE, Grid

_PENALTY_HELP = "lasso, alasso, scad, mcp, ridge or none; or by block, as loadings=lasso,paths=mcp"
_PRIORS = ("bsem", "ridge", "lasso", "alasso", "horseshoe")


def add_flags(parser: ArgumentParser) -> None:
    """The model, its penalties or priors, and the output."""
    specification.add_flags(parser)
    add = parser.add_argument_group("penalties and tuning").add_argument
    add("--shrink", default="alasso", metavar="PENALTY", help=f"{_PENALTY_HELP} (default alasso)")
    add(
        "--diff",
        default="none",
        metavar="PENALTY",
        help="the same, for group differences (default none)",
    )
    add("--eta", type=float, help="fix the eta of --shrink, which is otherwise tuned")
    add("--diff-eta", type=float, metavar="ETA", help="fix the eta of --diff")
    add("--a", type=float, help="the shape of alasso, scad or mcp")
    add("--gamma", type=float, help="UBRE's influence factor; larger is sparser (default 4)")
    add("--criterion", choices=CRITERIA, help="tune on a grid by this criterion")
    add("--heywood", choices=("hirose", "akaike"), help="keep uniquenesses positive")
    add = parser.add_argument_group("estimation").add_argument
    add("--solver", choices=("trust-region", "ecm", "penfa"), default="trust-region")
    add("--engine", choices=("numpy", "pymc"), default="numpy", help="whose derivatives to use")
    add("--information", choices=("fisher", "hessian"), help="expected or observed")
    add(
        "--se",
        choices=("bayes", "frequentist", "sandwich"),
        default="bayes",
        help="the kind of standard errors",
    )
    add("--max-iter", type=int, metavar="N", help="the most iterations for one fit")
    group = parser.add_argument_group("posterior draws")
    add = group.add_argument
    add(
        "--posterior",
        choices=("averaged", "laplace", "psis", "nuts"),
        help="averaged gives intervals that include the selection; the others take it as given",
    )
    add("--rotated", action="store_true", help="rotate each averaged draw to the model, as in ESEM")
    add(
        "--prior",
        choices=_PRIORS,
        help="sample the full posterior under this prior, in place of a fit",
    )
    add("--diff-prior", choices=_PRIORS, help="the same, for group differences")
    add("--prior-sd", type=float, metavar="SD", help="the standard deviation of bsem (default 0.1)")
    add(
        "--residual-sd",
        type=float,
        metavar="SD",
        help="with --prior, that of all residual covariances",
    )
    sampling.add_flags(group, f"averaging selects a parameter (default {SELECTED_ABOVE})", 1000)
    outputs.add_flags(parser)


def _penalties(flag: str, text: str, eta: float | None, a: float | None) -> Any:
    def one(name: str) -> Penalty | None:
        check_choice(flag, name, (*PENALTIES, "none"))
        if name == "none":
            return None
        shape = {"a": a} if a is not None and hasattr(PENALTIES[name], "a") else {}
        return PENALTIES[name](eta, **shape)

    if text == "none" and eta is not None:
        raise PenfaError(f"An eta was given for {flag}, which is none. Name a penalty for it.")
    if "=" not in text:
        return one(text)
    return {
        block.strip(): one(name.strip())
        for block, _, name in (part.partition("=") for part in text.split(","))
    }


def _tuning(options: Namespace) -> UBRE | Grid | None:
    if options.criterion and options.gamma is not None:
        raise PenfaError("--gamma belongs to UBRE and --criterion to a grid. Give one of them.")
    if options.criterion:
        return Grid(criterion=options.criterion, seed=options.seed)
    return None if options.gamma is None else UBRE(options.gamma)


def run(options: Namespace) -> bool:
    """Fit or sample a model file."""
    outputs.check(options)
    if options.prior_sd is not None and "bsem" not in (options.prior, options.diff_prior):
        raise PenfaError("--prior-sd belongs to --prior bsem or --diff-prior bsem. Add one.")
    if options.residual_sd is not None and not options.prior:
        raise PenfaError("--residual-sd belongs to --prior. Add --prior bsem.")
    if options.a is not None and not re.search("alasso|scad|mcp", options.shrink + options.diff):
        raise PenfaError("Only alasso, scad and mcp have a shape. Leave --a out.")
    if options.posterior != "averaged" and (options.no_misfit or options.rotated):
        raise PenfaError("--no-misfit and --rotated belong to --posterior averaged. Add it.")
    if options.posterior != "averaged" and (options.scales or options.threshold is not None):
        raise PenfaError("--scales and --threshold belong to --posterior averaged. Add it.")
    model = specification.model(options)
    if options.prior or options.diff_prior:
        return _sample(model, options)
    result = model.fit(
        shrink=_penalties("--shrink", options.shrink, options.eta, options.a),
        diff=_penalties("--diff", options.diff, options.diff_eta, options.a),
        tuning=_tuning(options),
        **{
            key: vars(options)[key]
            for key in ("solver", "engine", "information", "se", "heywood", "max_iter")
        },
    )
    if options.posterior == "averaged":
        averaged = result.average(**sampling.averaging_settings(options))
        _finish_averaged(averaged, options)
        return result.converged and averaged._draws.diagnostics.mixed
    result = outputs.finish(result, options)
    if options.posterior:
        from bayes_penfa.report.posterior.console import digest

        draws = result.posterior(method=options.posterior, **sampling.settings(options))
        shrunk = result._params["shrunk"].to_numpy()
        print(f"\n{digest(Posterior(draws)._draws, shrunk)[0].render('text')}")
        if options.posterior == "laplace" and result._problem.likelihood.is_exact:
            print(f"\n{result.diagnose(seed=options.seed)}")
    return result.converged and result.admissible


def _finish_averaged(averaged: Posterior, options: Namespace) -> None:
    shown = averaged
    try:
        if options.rotated:
            shown = averaged.rotated()
        print(shown.summary())
        if options.refit:
            print(f"\n{averaged.refit().summary()}")
    finally:  # A rotation or a classical fit that fails must not cost the draws.
        outputs.write(shown, options)


def _sample(model: Model, options: Namespace) -> bool:
    from bayes_penfa.api.check import check
    from bayes_penfa.report.posterior.console import digest

    unset = {
        "shrink": "alasso",
        "diff": "none",
        "refit": False,
        "se": "bayes",
        "solver": "trust-region",
    }
    unset |= dict.fromkeys(("posterior", "heywood", "eta", "diff_eta", "a", "gamma", "criterion"))
    if given := [key for key, default in unset.items() if vars(options)[key] != default]:
        raise PenfaError(
            f"--{given[0].replace('_', '-')} belongs to a penalized fit, not to a sampled prior. "
            "Leave it out."
        )
    bsem = SmallVariance() if options.prior_sd is None else SmallVariance(options.prior_sd)
    prior, diff = (bsem if name == "bsem" else name for name in (options.prior, options.diff_prior))
    if options.residual_sd is not None:
        prior = {"loadings": prior, "residual_covariances": SmallVariance(options.residual_sd)}
    draws = model.sample(prior, diff=diff, **sampling.settings(options))
    posterior = Posterior(draws)
    section, frame = digest(posterior._draws)
    print(section.render("text"))
    if options.export:
        outputs.attempt(lambda: export({"posterior": frame}, options.export), options)
    outputs.write(posterior, Namespace(**vars(options) | {"export": None}))
    for kind in ("priors", "differences")[: 1 + bool(diff)]:
        print(f"\n{posterior.table(kind, 'text')}")
    print(f"\n{check(draws, seed=options.seed)}")
    return posterior._draws.diagnostics.mixed
