"""Messages name arguments in Python, and flags on the command line."""

import ast
import html
import json
import pickle
import re
import warnings

import pandas as pd
import pytest
import wording
from support import NINE
from wording import FLAG, FLAGS, PACKAGE, PYTHON_SPELLING, called_name, place, syntax_tree

import bayes_penfa as bp
from bayes_penfa import errors, messages
from bayes_penfa._helpers.parallel import run_seeded
from bayes_penfa.messages import Message, argument, for_command_line, on_command_line
from bayes_penfa.report.document import FORMATS, Section
from bayes_penfa.report.export import export
from bayes_penfa.report.page import Page

ADVICE = "Use " + argument("heywood", "hirose") + "."
IN_PYTHON = 'Use heywood="hirose".'
AS_FLAGS = "Use --heywood hirose."
SOURCES = sorted(PACKAGE.rglob("*.py"))
BUILDERS = ("Message", "argument", "argument_name", "posterior_method")


def literals(node, skipped=()):
    """The string literals under a node, but for docstrings and those in the skipped calls."""
    is_docstring = isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant)
    if is_docstring or called_name(node) in skipped:
        return
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node
    for child in ast.iter_child_nodes(node):
        yield from literals(child, skipped)


def one_sided(tree, flags_allowed=False):
    """The literals that spell an argument, a call or a flag for one kind of reader only."""
    for node in literals(tree, ("Message", "python_only", "compile", "match", "fullmatch")):
        # A lone name is a key or an attribute, and no sentence.
        names_python = PYTHON_SPELLING.search(node.value) and not node.value.isidentifier()
        if names_python or (FLAG.search(node.value) and not flags_allowed):
            yield node


def test_the_scan_tells_plain_text_from_messages():
    source = '''
"""Use std_lv=True."""
a = "Use std_lv=True."
b = Message("Use std_lv=True.", "Use --std-lv.")
c = f"{a} Or use refit()."
d = "Add --moments."
e = options["std_lv"]
'''
    assert [node.lineno for node in one_sided(ast.parse(source))] == [3, 5, 6]


def test_every_text_that_names_an_argument_is_a_message():
    found = [
        f"{place(path, node.lineno)}: {node.value!r}"
        for path in SOURCES
        if path.name != "messages.py"
        for node in one_sided(syntax_tree(path), flags_allowed=path.parent.name == "cli")
    ]
    assert not found, "Put these in a Message, or in python_only:\n" + "\n".join(found)


def test_no_message_is_written_into_an_f_string():
    constants = {name for name, value in vars(messages).items() if isinstance(value, Message)}
    found = [
        place(path, node.lineno)
        for path in SOURCES
        for node in ast.walk(syntax_tree(path))
        if isinstance(node, ast.FormattedValue)
        and (called_name(node.value) in BUILDERS or getattr(node.value, "id", "") in constants)
    ]
    assert not found, "Join these with +:\n" + "\n".join(found)


def test_flattening_is_noticed_with_its_place(monkeypatch):
    found = wording.watch_flattening(monkeypatch)
    monkeypatch.setattr(wording, "_is_within_message", lambda *_: False)
    source = 'f"{same}!"\nf"{advice}!"\nf"{error}!"'
    names = {"same": Message("a", "a"), "advice": ADVICE, "error": bp.PenfaError(ADVICE)}
    exec(compile(source, str(PACKAGE / "new.py"), "exec"), names)
    assert [text.split(": ")[0][-8:] for text in found] == ["new.py:2", "new.py:3"]


def command_line_texts(path):
    """Each line number and text of a file that may name a flag."""
    for node in literals(syntax_tree(path)):
        yield node.lineno, node.value
    for node in ast.walk(syntax_tree(path)):
        if called_name(node) in BUILDERS[1:]:
            values = [own.value for own in node.args if isinstance(own, ast.Constant)]
            if values and isinstance(node.args[0], ast.Constant):
                yield node.lineno, for_command_line(getattr(messages, called_name(node))(*values))
                if called_name(node) != "argument_name" and len(values) == len(node.args):
                    yield from unknown_choices(node, values)


def unknown_choices(node, values):
    flag, *value = for_command_line(getattr(messages, called_name(node))(*values)).split()
    choices = [
        choice
        for action in wording.ACTIONS
        if flag in action.option_strings
        for choice in action.choices or ()
    ]
    if value and choices and value[0] not in choices:
        yield node.lineno, f"{flag}-has-no-choice-{value[0]}"


def test_every_flag_and_command_that_a_message_names_exists():
    unknown = []
    for path in SOURCES:
        for line, text in command_line_texts(path):
            flags = set(FLAG.findall(text)) - FLAGS
            commands = set(re.findall(r"`bayes-penfa (\w+)", text)) - set(wording.COMMANDS)
            unknown += [f"{place(path, line)}: {name}" for name in sorted(flags | commands)]
    assert not unknown, "The parser lacks these:\n" + "\n".join(unknown)
    checked = {for_command_line(argument(name)) for name in errors._CHECKED_FLAGS}
    assert checked <= FLAGS


def test_an_error_keeps_both_wordings():
    error = pickle.loads(pickle.dumps(bp.PenfaError(ADVICE)))
    assert str(error) == IN_PYTHON
    assert for_command_line(str(error)) == AS_FLAGS


def test_a_warning_that_is_caught_and_raised_again_keeps_both_wordings():
    with warnings.catch_warnings(record=True, action="always") as caught:
        errors.warn(ADVICE)
        errors.warn("Again: " + str(caught[0].message))
    assert for_command_line(str(caught[1].message)) == "Again: " + AS_FLAGS


def test_an_error_in_a_worker_keeps_both_wordings():
    advice = ADVICE

    def fail(rng):
        raise bp.PenfaError(advice)

    (outcome,) = run_seeded(fail, [0], 0, 2, None)
    assert for_command_line(outcome.error) == "PenfaError: " + AS_FLAGS


@pytest.mark.parametrize("format", FORMATS)
def test_sections_are_worded_for_their_reader(format):
    section = Section(ADVICE, [ADVICE], [[ADVICE]], [ADVICE])
    with on_command_line():
        assert section.render(format).count(AS_FLAGS) == 4
    assert html.unescape(section.render(format)).count(IN_PYTHON) == 4


def test_pages_are_worded_for_their_reader():
    page = Page([Section("Fit", lines=[ADVICE])], [], ADVICE, syntax=NINE, remark=ADVICE)
    with on_command_line():
        assert page.render().count(AS_FLAGS) == 3
    assert html.unescape(page.render()).count(IN_PYTHON) == 3


def test_exports_are_worded_for_their_reader(tmp_path):
    tables = {"messages": pd.DataFrame({"message": [ADVICE]}, dtype=object)}

    def written():
        return json.loads(export(tables, tmp_path / "out.json").read_text())["messages"]

    with on_command_line():
        assert written() == [{"message": AS_FLAGS}]
    assert written() == [{"message": IN_PYTHON}]


def test_python_is_not_told_of_flags(hs):
    with pytest.warns(bp.PenfaWarning, match=r"missing_codes=\[-99\]") as caught:
        bp.Model(NINE, hs.assign(x1=hs["x1"].mask(hs.index < 7, -99)))
    assert not FLAG.search(str(caught[0].message))
