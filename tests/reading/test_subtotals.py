import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

import bayes_penfa as bp
from bayes_penfa._helpers import limits

ITEMS = ["a", "b", "c", "d"]
MODEL = "f =~ a + b + c + d"


def answers(decimals, n=120):
    rng = np.random.default_rng(decimals)
    values = (rng.normal(4, 1, (n, 4)) + rng.normal(size=(n, 1))).round(decimals)
    frame = pd.DataFrame(values, columns=ITEMS)
    frame.insert(0, "who", [f"P{k}" for k in range(n)])
    return frame


def summary(label, rows, how):
    return pd.DataFrame([{"who": label, **rows[ITEMS].agg(how).round(3)}])


def with_subtotals(clean, label, how):
    first, second = clean[: len(clean) // 3], clean[len(clean) // 3 :]
    return [first, summary(label, first, how), second]


LAYOUTS = {
    "above": lambda x: [summary("Mean", x, "mean"), summary("SD", x, "std"), x],
    "above, in Finnish": lambda x: [summary("Keskiarvo", x, "mean"), x],
    "subtotal": lambda x: with_subtotals(x, "North Total", "sum"),
    "a block's mean": lambda x: with_subtotals(x, "Mittelwert Nord", "mean"),
}


def assert_skipped(data, clean, count):
    with pytest.warns(bp.PenfaWarning, match=rf"{count} row\(s\) skipped .* among the data"):
        fit = bp.Model(MODEL, data).fit(shrink=None)
    assert fit.n_obs == len(clean)
    assert fit.loglik == pytest.approx(bp.Model(MODEL, clean).fit(shrink=None).loglik)


@pytest.mark.parametrize("decimals", [0, 2])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_summaries_above_and_among_the_data_are_skipped(layout, decimals, tmp_path):
    clean = answers(decimals)
    table = pd.concat(LAYOUTS[layout](clean), ignore_index=True)
    table.to_csv(tmp_path / "x.csv", index=False)
    for data in (table, table.set_index("who"), tmp_path / "x.csv", dd.from_pandas(table, 3)):
        assert_skipped(data, clean, len(table) - len(clean))


def test_subtotals_go_with_a_grand_total():
    clean = answers(0)
    parts = [*LAYOUTS["subtotal"](clean), summary("South Total", clean[40:], "sum")]
    table = pd.concat([*parts, summary("Grand Total", clean, "sum")], ignore_index=True)
    with pytest.warns(bp.PenfaWarning, match="skipped"):
        assert bp.Model(MODEL, table).fit(shrink=None).n_obs == len(clean)


@pytest.mark.parametrize("column", [None, "", 1.5, [1], b"x"])
def test_any_leading_column_is_harmless(column):
    data = answers(2).assign(who=pd.Series([column] * 120, dtype=object))
    assert bp.Model(MODEL, data).fit(shrink=None).n_obs == 120


@pytest.mark.parametrize("layout", ["above", "subtotal"])
def test_they_are_skipped_in_chunks_too(layout, tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "CHUNK_CELLS", 900)
    clean = answers(2, n=2400)
    table = pd.concat(LAYOUTS[layout](clean), ignore_index=True)
    table.to_csv(tmp_path / "x.csv", index=False)
    for data in (table, tmp_path / "x.csv", dd.from_pandas(table, 2)):
        assert_skipped(data, clean, len(table) - len(clean))


@pytest.mark.parametrize("decimals", [0, 1, 2])
@pytest.mark.parametrize("word", ["average", "M", "Summers"])
def test_respondents_with_such_a_word_stay(word, decimals):
    data = answers(decimals).assign(who=np.resize([word, "low", "high", "low", "high"], 120))
    data.loc[5, ITEMS] = 4
    assert bp.Model(MODEL, data).fit(shrink=None).n_obs == 120
