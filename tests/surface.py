"""The public surface as plain data. `python tests/surface.py` records it, at a release."""

import argparse
import inspect
import json
from pathlib import Path
from unittest import mock

from support import DEMOCRACY, NINE, quietly

import bayes_penfa as bp
from bayes_penfa.cli import main

SNAPSHOT = Path(__file__).parent / "fixtures" / "surface.json"


def _signature(function):
    return {
        name: {
            "position": None if own.kind == own.KEYWORD_ONLY else number,
            "default": "required" if own.default is own.empty else repr(own.default),
        }
        for number, (name, own) in enumerate(inspect.signature(function).parameters.items())
    }


def _members(kind):
    """What our own classes define, without the hundreds of names that a data frame brings."""
    ours = [base for base in kind.__mro__ if base.__module__.startswith("bayes_penfa")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def _names(returned):
    public = {f"bp.{name}": getattr(bp, name) for name in bp.__all__}
    for module in ("plots", "datasets"):
        found = getattr(bp, module)
        public |= {f"bp.{module}.{name}": getattr(found, name) for name in found.__all__}
    public |= {type(value).__name__: type(value) for value in returned}
    for name, kind in list(public.items()):
        if inspect.isclass(kind):
            public |= {f"{name}.{own}": getattr(kind, own, None) for own in _members(kind)}
    # Results are made by the package, so their constructors are not public.
    made = (bp.Fit, bp.Exploration, bp.Invariance, bp.Path, bp.PenfaError, bp.PenfaWarning)
    made += tuple(map(type, returned))
    return {
        name: _signature(value) if callable(value) and value not in made else {}
        for name, value in public.items()
    }


def _flags():
    with mock.patch.object(argparse.ArgumentParser, "print_help", autospec=True) as shown:
        main([])
    commands = shown.call_args.args[0]._subparsers._group_actions[0].choices
    return {
        command: {
            name: {
                "default": repr(action.default),
                "values": repr(action.nargs),
                "required": action.required,
                "choices": list(action.choices or ()),
            }
            for action in parser._actions
            for name in action.option_strings or [action.dest]
        }
        for command, parser in commands.items()
    }


def _of_draws(name, draws):
    """The variables of a container, each with its dimensions."""
    groups = {group: getattr(draws, group, None) for group in ("posterior", "sample_stats")}
    return {
        f"{name}/{group}/{variable}": own[variable].dims
        for group, own in groups.items()
        if own is not None
        for variable in own.data_vars
    }


def _of_result(name, result):
    """The kinds of table, and the sheets of the export with their columns."""
    labels = {f"{name}.table/{kind}": [] for kind in result._tables()}
    for sheet, frame in result._frames().items():
        labels[f"{name}.export/{sheet}"] = frame
    return labels


def _of_averages(fit):
    schools = bp.Model(NINE, bp.datasets.holzinger_swineford(), group="school")
    posterior = fit.average(0, draws=50, progress=False)
    invariance = schools.invariance(0, draws=50, progress=False)
    plain = {
        "configural": schools.fit(shrink=None),
        "metric": bp.Model(
            NINE, bp.datasets.holzinger_swineford(), group="school", equal=["loadings"]
        ).fit(shrink=None),
    }
    return {
        "Posterior.params": posterior.params,
        "Posterior.reliability": posterior.reliability(),
        "Posterior.sensitivity": posterior.sensitivity([(0.001, 0.3)], seed=0, progress=False),
        "Invariance.items": invariance.items,
        "Invariance.factors": invariance.factors,
        "Invariance.tests": invariance.tests,
        "anova": bp.anova(plain),
        **_of_draws("Posterior.draws", posterior.draws),
        **_of_draws("Invariance.draws", invariance.draws),
        **_of_result("Posterior", posterior),
        **_of_result("Invariance", invariance),
    }


def surface():
    data = bp.datasets.political_democracy()
    model, found = bp.Model(DEMOCRACY, data, cross_loadings=True), bp.efa(data, 2)
    with quietly():
        fit, path = model.fit(se="sandwich"), model.path(etas=3)
        draws = fit.posterior(50, 2, seed=0)
        check = bp.check(draws, seed=0)
        study = bp.study(lambda rng: {"x": rng.random()}, 2, progress=False)
        returned = [check, study, fit.diagnose(100)]
        labels = {
            "Model.params": model.params,
            "Fit.params": fit.params,
            "Fit.fit_indices": fit.fit_indices().index,
            "Fit.bootstrap": fit.bootstrap(3, seed=0, progress=False),
            "Fit.stability": fit.stability(3, fraction=0.9, seed=0, progress=False),
            "Fit.posterior": draws.posterior.data_vars,
            "Path": path,
            "Path.estimates": path.estimates(),
            "Exploration.selection": found.selection,
            "Exploration.variance_explained": found.variance_explained(),
            "Exploration.parallel_analysis": found.parallel_analysis(),
            "Exploration.intervals": found.intervals(draws=20, seed=0),
            "Exploration.fit_indices": found.fit_indices().index,
            "Check.indices": check.indices,
            "Check.residuals": check.residuals,
            "Check.discrepancies": check.discrepancies,
            "Study.summary": study.summary(),
            "compare": bp.compare({"draws": draws}, seed=0),
            "Fit.reliability": fit.reliability(),
            **_of_draws("Fit.posterior", draws),
            **_of_draws("Exploration.posterior", found.posterior(20, 2, seed=0)),
            **_of_result("Fit", fit),
            **_of_result("Exploration", found),
            **_of_averages(fit),
        }
    columns = {name: list(map(str, frame)) for name, frame in labels.items()}
    return {"names": _names(returned), "flags": _flags(), "columns": columns}


if __name__ == "__main__":
    SNAPSHOT.write_text(json.dumps(surface(), indent=1, sort_keys=True) + "\n")
