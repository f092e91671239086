"""A model that is built again reuses its table, which must never be another model's."""

import pytest
from support import NINE

import bayes_penfa as bp


def test_a_warning_about_the_syntax_is_given_every_time(hs):
    for _ in range(2):
        with pytest.warns(bp.PenfaWarning, match="listed twice"):
            bp.Model(NINE + " + x9", hs)


def test_groups_whose_labels_are_equal_as_numbers_keep_their_own(hs):
    first = hs.school == hs.school.iloc[0]
    for labels, name in ((first, "True"), (1 * first, "1")):
        fit = bp.Model(NINE, hs.assign(school=labels), group="school").fit(shrink=None)
        assert fit.coef.index[0] == f"visual=~x2@{name}"


def test_options_and_gaps_make_another_table(hs):
    gaps = hs.assign(x1=hs.x1.mask(hs.index < 5))
    models = bp.Model(NINE, hs), bp.Model(NINE, hs, cross_loadings=True), bp.Model(NINE, gaps)
    assert [len(model.params) for model in models] == [24, 42, 36]
