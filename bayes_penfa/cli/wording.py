"""Remedies and pointers are worded for Python. Here they are reworded as flags."""

import re
from dataclasses import replace

from bayes_penfa.api.result import Result
from bayes_penfa.report.document import Summary

_AS_FLAGS = (
    (r"(bp\.read_data\(path, )?\b\w+=(\.\.\.|\[[^]]*\])\)? or (?=--)", ""),
    (r"Model\(\.\.\., standardize=True\)|standardize=True", "--standardize"),
    (r"Model\(\.\.\., group=<column>\)|group=<column>", "--group COLUMN"),
    (r"std_lv=True", "--std-lv"),
    (r"cross_loadings=True", "--cross-loadings"),
    (r'(?:fit\.)?posterior\(method="(\w+)"\)|method="(\w+)"', r"--posterior \1\2"),
    (r"(fit\(\)\.|fit\.|(?<=its ))average\(\)", "--posterior averaged"),
    (r"model\.sample\(bp\.Horseshoe\(\)\)", "--prior horseshoe"),
    (r"model\.sample\(\)", "--prior"),
    (r"(Model\.)?invariance\(\)", "`bayes-penfa invariance`"),
    (r"bp\.anova(\(\))?", "`bayes-penfa anova`"),
    (r"bp\.efa\(\)", "`bayes-penfa explore`"),
    (r'fit\(diff=("alasso"|\.\.\.)\)', "`bayes-penfa fit --diff alasso`"),
    (r"\bfit\(\)", "`bayes-penfa fit`"),
    (r"\brefit\(\)", "--refit"),
    (r"shrink=None", "--shrink none"),
    (r'\b(heywood|missing|solver|se|engine|defaults|parameterization)="([\w-]+)"', r"--\1 \2"),
    (r"diff=bp\.Alasso\(a=2\)", "--a 2"),
    (r"tuning=bp\.UBRE\(gamma=(\d+)\)", r"--gamma \1"),
    (r"tuning=bp\.Grid\(\)", "--criterion gbic"),
    (r"\b(ordered|equal|partial)=(?=[ .,)])", r"--\1"),
    (r"(?<=[Ll]eave )ordered(?= out)|(?<=out of )ordered|^ordered(?= n)", "--ordered"),
    (r"name the items with --variables", "leave them out with --exclude"),
    (r"Widen n_factors", "Widen --factors"),
    (r"Look at plots\.item", "Look at the plots of --report"),
    (r"\bin (params|items|factors)(,? and (in )?table\([^)]*\))?(?=[.:])", "in --export"),
)


def in_flags(message: object) -> str:
    """The message for a user of the command line."""
    text = str(message)
    for pattern, flag in _AS_FLAGS:
        text = re.sub(pattern, flag, text)
    return text


def summary(result: Result, brief: bool = False) -> str:
    """The result's summary, with its prose so reworded."""
    parts = result._sections(brief)
    return Summary.of([replace(part, lines=[*map(in_flags, part.lines)]) for part in parts])
