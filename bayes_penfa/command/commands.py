"""What each command does. Each returns whether its result is sound."""

import re
from argparse import Namespace
from pathlib import Path
from typing import Any

from bayes_penfa import datasets
from bayes_penfa.errors import PenfaError, check_choice, listing, warn
from bayes_penfa.exploration import efa
from bayes_penfa.exploratory.items import choose_items
from bayes_penfa.fit import Fit
from bayes_penfa.model import Model
from bayes_penfa.penalties.functions import PENALTIES, Penalty
from bayes_penfa.penalties.priors import SmallVariance
from bayes_penfa.report.export import check_export_path, export
from bayes_penfa.samples.decoding import read_syntax
from bayes_penfa.samples.files import DataFile
from bayes_penfa.samples.moment_files import read_moments
from bayes_penfa.storage.atomic import write_atomically
from bayes_penfa.tuning.options import UBRE, Grid

_STRAY_BELOW = 0.05
_DEMO = "visual =~ x1 + x2 + x3\nverbal =~ x4 + x5 + x6\nspeed  =~ x7 + x8 + x9"


def demo(options: Namespace) -> bool:
    """Fit the nine tests."""
    print(
        "Nine tests of Holzinger and Swineford (1939), with all cross-loadings "
        f"penalized:\n\n{_DEMO}\n"
    )
    result = Model(_DEMO, datasets.holzinger_swineford(), std_lv=True, cross_loadings=True).fit()
    print(result.summary())
    print("\nNext, with your own data: bayes-penfa explore DATA_FILE")
    return result.converged and result.admissible


def _check_outputs(options: Namespace) -> None:
    """Before any work is done, so that none is lost and no input is overwritten."""
    taken = {Path(name).resolve() for key in ("data", "model") if (name := vars(options).get(key))}
    for key in ("report", "export", "save", "write_model"):
        if name := vars(options).get(key):
            path = Path(name).expanduser().resolve()
            if path in taken:
                raise PenfaError(
                    f"{name} is named twice, and would be overwritten. Use another name."
                )
            if path.is_dir() or not path.parent.is_dir():
                raise PenfaError(f"Cannot write {name}: name a file in a folder that exists.")
            taken.add(path)
    if options.export:
        check_export_path(options.export)


def _data(options: Namespace, group: str | None) -> Any:
    file = DataFile(
        options.data,
        options.sheet,
        options.sep,
        options.decimal,
        options.encoding,
        options.missing_codes,
    )
    return (
        read_moments(file, options.n, group) if options.moments or options.n is not None else file
    )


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


def _finish(result: Fit, options: Namespace) -> Fit:
    print(result.summary())
    if options.refit:
        result = result.refit()
        print(f"\n{result.summary()}")
    if options.save:
        print(f"\nSaved {result.save(options.save)}")
    if options.export:
        print(f"\nWrote {result.export(options.export)}")
    if options.report:
        print(f"\nWrote {result.report(options.report, seed=options.seed)}")
    return result


def fit(options: Namespace) -> bool:
    """Fit or sample a model file."""
    _check_outputs(options)
    if options.prior_sd is not None and "bsem" not in (options.prior, options.diff_prior):
        raise PenfaError("--prior-sd belongs to --prior bsem or --diff-prior bsem. Add one.")
    if options.a is not None and not re.search("alasso|scad|mcp", options.shrink + options.diff):
        raise PenfaError("Only alasso, scad and mcp have a shape. Leave --a out.")
    model = Model(
        read_syntax(options.model, options.encoding),
        _data(options, options.group),
        **{
            key: vars(options)[key]
            for key in ("group", "std_lv", "standardize", "cross_loadings", "missing", "orthogonal")
        },
    )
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
    result = _finish(result, options)
    if options.posterior:
        from bayes_penfa.bayes.digest import digest

        draws = result.posterior(options.draws, options.chains, options.posterior, options.seed)
        print(f"\n{digest(draws, result._params['shrunk'])[0]}")
        if options.posterior == "laplace":
            print(f"\n{result.diagnose(seed=options.seed)}")
    return result.converged and result.admissible


def _sample(model: Model, options: Namespace) -> bool:
    from bayes_penfa.bayes.digest import digest
    from bayes_penfa.bayesian import check

    unset = {
        "shrink": "alasso",
        "diff": "none",
        "refit": False,
        "se": "bayes",
        "solver": "trust-region",
    }
    unset |= dict.fromkeys(
        ("report", "save", "posterior", "heywood", "eta", "diff_eta", "a", "gamma", "criterion")
    )
    if given := [key for key, default in unset.items() if vars(options)[key] != default]:
        raise PenfaError(
            f"--{given[0].replace('_', '-')} belongs to a penalized fit, not to a sampled prior. "
            "Leave it out."
        )
    bsem = SmallVariance() if options.prior_sd is None else SmallVariance(options.prior_sd)
    prior, diff = (bsem if name == "bsem" else name for name in (options.prior, options.diff_prior))
    draws = model.sample(
        prior, diff=diff, draws=options.draws, chains=options.chains, seed=options.seed
    )
    text, frame, mixed = digest(draws)
    print(f"{text}\n\n{check(draws, seed=options.seed)}")
    if options.export:
        print(f"\nWrote {export({'posterior': frame}, options.export)}")
    return mixed


def _factor_counts(text: str | None) -> range | None:
    if text is None:
        return None
    if not (match := re.fullmatch(r"([0-9]{1,4})(?:[-:]([0-9]{1,4}))?", text.strip())):
        raise PenfaError(f"--factors must be a number or a range, as 3 or 1-5; got {text!r}.")
    return range(int(match[1]), int(match[2] or match[1]) + 1)


def explore(options: Namespace) -> bool:
    """From a data file alone to a sparse solution."""
    _check_outputs(options)
    data, heywood = _data(options, None), None if options.heywood == "none" else options.heywood
    items = choose_items(data, options.variables, options.exclude)[0]
    found = efa(
        data,
        _factor_counts(options.factors),
        heywood,
        options.rotation,
        variables=items,
        missing=options.missing,
    )
    if strays := list(found.communalities().loc[lambda share: share < _STRAY_BELOW].index):
        warn(
            f"These columns have almost nothing in common with the rest: {listing(strays)}. If "
            "they are not items, leave them out with --exclude."
        )
    model = found.to_model()
    print(
        f"{found.summary()}\n\nThe sparse model, which `bayes-penfa fit` also "
        f"takes:\n\n{model.syntax}\n"
    )
    if options.write_model:
        print(
            f"Wrote {write_atomically(options.write_model, model.syntax.encode() + bytes([10]))}\n"
        )
    result = _finish(model.fit(heywood=heywood), options)
    return result.converged and result.admissible
