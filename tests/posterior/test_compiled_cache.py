"""numba's cache follows the sources, so that an upgrade never runs the release before it."""

import shutil

import pytest

from bayes_penfa.posterior.averaging.samplers import dense
from bayes_penfa.posterior.libraries import caches


@pytest.fixture
def digest_after(tmp_path, monkeypatch):
    """The sampler's key in a copy of the sources, after a line is added to one file."""
    folder = tmp_path / "bayes_penfa" / "posterior"
    source = caches._ROOT / "bayes_penfa" / "posterior"
    shutil.copytree(source, folder, ignore=shutil.ignore_patterns("__pycache__"))
    monkeypatch.setattr(caches, "_ROOT", tmp_path)

    def digest(file):
        with (folder / file).open("a") as text:
            text.write("\n# Changed.\n")
        return caches.source_digest.__wrapped__(dense.__name__)

    return digest


@pytest.mark.parametrize("file", ["samplers/dense.py", "samplers/active.py", "prior.py"])
def test_a_change_in_any_compiled_source_changes_the_name_of_the_cache(file, digest_after):
    assert digest_after(f"averaging/{file}") not in dense._sweeps.py_func.__qualname__


def test_a_change_elsewhere_keeps_it(digest_after):
    assert digest_after("summary.py") in dense._sweeps.py_func.__qualname__
