"""Fit the models of lavaan's help pages here and there. Needs R with lavaan and jsonlite."""

import json
import subprocess
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import pandas as pd

import bayes_penfa as bp

PASSED_ON = ("group", "cluster", "ordered", "orthogonal")


def key(lhs, op, rhs, group):
    return (*(sorted((lhs, rhs)) if op == "~~" else (lhs, rhs * (op != ":="))), op, group)


def fitted(case):
    given, data = case["options"] or {}, pd.read_csv(case["file"], index_col=0)
    if given.get("estimator") == "PML":
        raise bp.PenfaError("there is no pairwise likelihood estimator")
    if "sample.nobs" in given:
        data = bp.Moments(data, given["sample.nobs"])
    # lavaan() with all of these switched on is sem().
    switched = all(given.get(name) for name in ("auto.var", "auto.fix.first", "auto.cov.lv.x"))
    options = {name: given[name] for name in PASSED_ON if given.get(name)}
    defaults = "sem" if switched else case["defaults"]
    return bp.Model(case["syntax"], data, defaults=defaults, missing="listwise", **options).fit(
        shrink=None
    )


def outcome(case):
    try:
        fit = fitted(case)
    except bp.PenfaError as error:
        return "refused", str(error).splitlines()[0]
    params, indices = fit.params, fit.fit_indices()
    numbers = pd.factorize(params["group"])[0] + 1
    found = {
        key(row.lhs, row.op, row.rhs, number): row.estimate
        for row, number in zip(params.itertuples(), numbers, strict=True)
    }
    gap = max(
        abs(found[key(row["lhs"], row["op"], row["rhs"], row.get("group", 0))] - row["est"])
        / max(abs(row["est"]), 1)
        for row in case["params"]
    )
    # For ordinal items programs differ in N or N - 1.
    same_test = abs(indices["chisq"] - case["chisq"]) < 0.01 + 0.005 * case["chisq"]
    agrees = gap < 0.002 and same_test and round(indices["df"]) == case["df"]
    detail = f"chi-square {indices['chisq']:.3f} and {case['chisq']:.3f}, largest gap {gap:.1g}"
    return "agree" if agrees else "differ", detail


if __name__ == "__main__":
    warnings.simplefilter("ignore", bp.PenfaWarning)
    with tempfile.TemporaryDirectory() as folder:
        script = Path(__file__).resolve().with_suffix(".R")
        subprocess.run(["Rscript", script, folder], check=True, cwd=folder, capture_output=True)
        counts = Counter()
        for case in json.loads((Path(folder) / "cases.json").read_text()):
            verdict, detail = outcome(case)
            counts[verdict] += 1
            print(f"{verdict:8}{case['page']:25}{detail}")
    print(dict(counts))
