"""Find messages that would show Python's wording on the command line."""

import ast
import re
import sys
from functools import cache
from pathlib import Path

import bayes_penfa as bp
from bayes_penfa.cli.arguments import build_parser
from bayes_penfa.errors import PenfaError, PenfaWarning
from bayes_penfa.messages import Message, for_command_line

PACKAGE = Path(bp.__file__).parent
COMMANDS = build_parser()._subparsers._group_actions[0].choices
ACTIONS = [action for command in COMMANDS.values() for action in command._actions]
FLAGS = {flag for action in ACTIONS for flag in action.option_strings} | {"--version"}
FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")

_ARGUMENTS = "|".join(sorted({action.dest for action in ACTIONS if action.option_strings}))
PYTHON_SPELLING = re.compile(
    rf"(?<![\w-])({_ARGUMENTS}|tuning|n_factors)=(?![=~])"
    r"|\b(fit|refit|average|invariance|sample|posterior)\((\)|\w+=|bp\.)"
    r"|\bbp\.(anova|efa|read_data)\b"
    r"|\b(std_lv|cross_loadings|max_iter|n_factors)\b"
)
"""An argument or a call that the command line has its own words for."""


def called_name(node):
    """The name of the function that a node calls, if it is a call."""
    if not isinstance(node, ast.Call):
        return None
    return getattr(node.func, "id", None) or getattr(node.func, "attr", None)


def place(path, line):
    return f"{Path(path).relative_to(PACKAGE.parent)}:{line}"


@cache
def syntax_tree(path):
    return ast.parse(Path(path).read_text(encoding="utf-8"))


def _is_within_message(path, line):
    calls = (node for node in ast.walk(syntax_tree(path)) if called_name(node) == "Message")
    return any(call.lineno <= line <= call.end_lineno for call in calls)


def watch_flattening(monkeypatch):
    """A list that gains each place where the package formats a message of two wordings."""
    found = []

    def watched(self, specification):
        text = self if isinstance(self, str) else str(self)
        caller = sys._getframe(1)
        path = caller.f_code.co_filename
        loses_wording = for_command_line(text) != text and path.startswith(str(PACKAGE))
        if loses_wording and not _is_within_message(path, caller.f_lineno):
            found.append(f"{place(path, caller.f_lineno)}: {text!r}")
        return str.__format__(text, specification)

    for kind in (Message, PenfaError, PenfaWarning):
        monkeypatch.setattr(kind, "__format__", watched, raising=False)
    return found


def assert_worded_as_flags(*texts):
    """Fail if a command showed Python's wording. This also finds what `str.join` flattened."""
    __tracebackhide__ = True
    text = " ".join(" ".join(texts).split())
    shown = [
        text[max(match.start() - 60, 0) : match.end() + 40]
        for match in PYTHON_SPELLING.finditer(text)
    ]
    assert not shown, "A command showed Python's wording:\n" + "\n".join(shown)
