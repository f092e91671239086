"""What a release promised still holds: the public surface may only grow."""

import json
import shutil

import pytest
from surface import SNAPSHOT, surface

import bayes_penfa as bp

RELEASED = json.loads(SNAPSHOT.read_text())


@pytest.fixture(scope="module")
def current():
    return surface()


def lost(old, new, place=""):
    """The places where `new` lacks or changes something of `old`."""
    if isinstance(old, dict):
        return [
            found
            for key, part in old.items()
            for found in (
                lost(part, new[key], f"{place}/{key}") if key in new else [f"{place}/{key}"]
            )
        ]
    if isinstance(old, list):
        kept = [entry for entry in new if entry in old]
        return [] if kept == old else [place]
    return [] if old == new else [place]


def test_the_comparison_allows_growth_and_nothing_else():
    old = {"f": {"a": 1}, "columns": ["x", "y"]}
    assert not lost(old, {"f": {"a": 1, "b": 2}, "g": {}, "columns": ["x", "y", "z"]})
    assert lost(old, {"f": {"a": 2}, "columns": ["y", "x"]}) == ["/f/a", "/columns"]
    assert lost(old, {"columns": ["x"]}) == ["/f", "/columns"]


@pytest.mark.parametrize("part", RELEASED)
def test_nothing_released_is_gone_or_changed(current, part):
    changed = lost(RELEASED[part], current[part])
    # The default information was "fisher", and now depends on the data.
    assert not [place for place in changed if not place.endswith("information/default")]


def test_no_released_call_has_a_new_required_argument(current):
    for name, released in RELEASED["names"].items():
        added = [own for key, own in current["names"][name].items() if key not in released]
        assert all(own["default"] != "required" for own in added), name


def test_a_released_checkpoint_resumes(tmp_path):
    file = shutil.copy(SNAPSHOT.with_name("checkpoint1.jsonl"), tmp_path)
    resumed = bp.study(lambda rng: {"x": -1.0}, 4, seed=3, checkpoint=file, progress=False)
    fresh = bp.study(lambda rng: {"x": rng.random()}, 3, seed=3, progress=False)
    assert resumed.results["x"].tolist() == [*fresh.results["x"], -1.0]
