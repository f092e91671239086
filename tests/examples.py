"""Run the examples of the README and the docs. `make docs` does; they are too slow for `make test`.

The blocks of a page share their variables and a folder. A `text` block right after a `python` one
is what that prints; if it is marked `drawn`, up to Monte Carlo error. Of `sh` blocks, those that
call bayes-penfa are run.
"""

import os
import re
import shutil
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path

import matplotlib
import pytest
from support import NINE, ROOT

import bayes_penfa as bp

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCK = re.compile(
    r"^```(python|sh)\n(.*?)^```\n(?:\n```(text|\{ \.text \.drawn \})\n(.*?)^```)?", re.M | re.S
)
# A page explains its warning, and any other one is an error.
WARNINGS = {
    "moderators.md": "Dropped 223 of 2800 rows",
    "structural.md": "draws were inadmissible",
    "time.md": "disagree on banks",
}
NUMBER = re.compile(r"(?<![\w.])-?\d*\.\d+")


def examples(page):
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    return [block for block in blocks if block[0] == "python" or block[1].startswith("bayes-penfa")]


def assert_alike(printed, shown):
    """Another machine's rounding can lead the same seed to other draws."""
    assert NUMBER.sub("#", printed).split() == NUMBER.sub("#", shown).split(), printed
    found, expected = ([float(x) for x in NUMBER.findall(text)] for text in (printed, shown))
    assert found == pytest.approx(expected, rel=0.1, abs=0.06), printed


def run_blocks(page, capsys):
    variables = {}
    for language, code, kind, shown in examples(page):
        if language == "sh":
            subprocess.run(["bash", "-e", "-c", code], check=True, capture_output=True)
            continue
        exec(compile(code, page.name, "exec"), variables)
        printed = capsys.readouterr().out
        if "drawn" in kind:
            assert_alike(printed, shown)
        elif kind:
            assert printed.split() == shown.split(), printed


@pytest.mark.parametrize("page", [p for p in PAGES if examples(p)], ids=lambda page: page.name)
def test_the_examples_run_and_print_what_is_shown(page, tmp_path, monkeypatch, capsys):
    matplotlib.use("agg")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    shutil.copy(ROOT / "data" / "hs9.csv", "tests.csv")
    shutil.copy(ROOT / "data" / "bfi.csv", "bfi.csv")
    Path("model.txt").write_text(NINE)
    warning = WARNINGS.get(page.name)
    with pytest.warns(bp.PenfaWarning, match=warning) if warning else nullcontext():
        run_blocks(page, capsys)
