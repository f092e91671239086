"""Figures that must stay true and legible with many items or groups."""

import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from support import quietly

import bayes_penfa as bp


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def questionnaire(n_factors, size, n, crossing=0.3):
    """Each factor's first two items also load on the next factor."""
    loadings = np.kron(np.eye(n_factors), np.full((size, 1), 0.65))
    loadings += np.kron(np.roll(np.eye(n_factors), 1, 1), crossing * (np.arange(size) < 2)[:, None])
    cov = loadings @ (0.3 + 0.7 * np.eye(n_factors)) @ loadings.T
    np.fill_diagonal(cov, 1)
    rows = np.random.default_rng(0).standard_normal((n, len(cov))) @ np.linalg.cholesky(cov).T
    data = pd.DataFrame(rows).add_prefix("item")
    scales = data.columns.to_numpy().reshape(n_factors, size)
    return "\n".join(f"f{k} =~ {' + '.join(own)}" for k, own in enumerate(scales)), data


@pytest.fixture(scope="module")
def thirty():
    return bp.Model(*questionnaire(6, 5, 800), std_lv=True, cross_loadings=True).fit()


def test_the_first_picture_on_given_axes_has_its_arrowheads(sparse_fit):
    figure, ax = pyplot.subplots(figsize=(7, 5))
    bp.plots.path_diagram(sparse_fit, ax=ax)
    first, second = io.BytesIO(), io.BytesIO()
    for buffer in (first, second):
        figure.savefig(buffer, format="raw", dpi=50)
    assert first.getvalue() == second.getvalue()


def test_a_diagram_of_thirty_items_shows_every_value_and_overprints_none(thirty):
    ax = bp.plots.path_diagram(thirty)
    ax.figure.draw_without_rendering()
    assert len(ax.patches) == 30
    boxes = [text.get_window_extent() for text in ax.texts]
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    written = " ".join(text.get_text() for text in ax.texts)
    params = thirty.params.query("lhs != rhs and not shrunk")
    assert all(f"{value:z.2f}" in written for value in params["std_all"])
    assert written.count("← f") == (params["type"] == "pen").sum()


def test_a_general_factor_stands_on_the_far_side_of_its_items():
    syntax, data = questionnaire(3, 4, 600, crossing=0)
    syntax += f"\ng =~ {' + '.join(data.columns)}"
    fit = bp.Model(syntax, data, std_lv=True, orthogonal=True).fit(shrink=None, heywood="hirose")
    x = {text.get_text(): text.get_position()[0] for text in bp.plots.path_diagram(fit).texts}
    assert x["f0"] < x["item0"] < x["g"]


def test_the_key_of_the_invariance_plot_holds_with_many_values():
    syntax, data = questionnaire(1, 4, 6000, crossing=0)
    data["group"] = np.arange(len(data)) % 10
    data["item1"] += np.array([0, 0, 0, 1, 1, 2, 3, 4, 5, 6])[data["group"]]
    with quietly():
        fit = bp.Model(syntax, data, group="group").fit(shrink=None, diff=bp.Alasso(a=2))
    ax = bp.plots.invariance(fit)
    row = [label.get_text() for label in ax.get_yticklabels()].index("item1~1")
    assert list(ax.collections[0].get_array()[row]) == [1] * 3 + [2] * 7
    cells = [text.get_text() for text in ax.texts if text.get_position()[1] == row]
    assert [cell.endswith("a") for cell in cells] == [k in (3, 4) for k in range(10)]


def test_a_report_tells_of_the_exploration_that_gave_its_model(hs, tmp_path):
    found = bp.efa(hs.drop(columns="school"), range(2, 5), rotation="geomin")
    fit = found.to_model().fit()
    assert "exploratory analysis of the same data" in bp.load(fit.save(tmp_path / "f")).summary()
    page, methods = found._report_with(fit, tmp_path / "p", 0).read_text().split('id="methods"')
    assert "BIC chooses 3" in page
    assert "The eigenvalues" in page
    assert "The rotation was geomin" in methods
    assert "among 2, 3, 4" in methods


def test_long_names_and_many_groups_leave_room_for_the_loadings(hs):
    names = {f"x{k}": f"how_much_do_you_trust_the_national_parliament_{k}" for k in range(1, 10)}
    items = list(names.values())
    syntax = "\n".join(f"f{k} =~ {' + '.join(items[3 * k : 3 * k + 3])}" for k in range(3))
    moments = bp.Moments(hs.rename(columns=names)[items].cov(), len(hs))
    fit = bp.Model(syntax, dict.fromkeys(range(12), moments)).fit(shrink=None)
    ax = bp.plots.loadings(fit)
    ax.figure.draw_without_rendering()
    assert ax.bbox.width / ax.figure.dpi > 1.5
    expected = fit.loadings(0, standardized=True).to_numpy()
    assert ax.images[0].get_array().filled(0) == pytest.approx(expected, abs=1e-4)
