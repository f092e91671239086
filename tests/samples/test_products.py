"""Variables that are products of columns."""

import dask.dataframe as dd
import numpy as np
import pytest

import bayes_penfa as bp
from bayes_penfa.samples.intake import load_sample
from bayes_penfa.samples.new_rows import rows_to_score


def test_a_product_is_made_of_its_columns_on_every_path(hs, tmp_path):
    hs.to_csv(tmp_path / "t.csv")
    for data in (hs, tmp_path / "t.csv", dd.from_pandas(hs, npartitions=2)):
        sample = load_sample(data, ["x1", "x1:x2"])
        for rows in (sample.rows, rows_to_score(sample, data)):
            np.testing.assert_allclose(rows.values[:, 1], hs["x1"] * hs["x2"])
    with pytest.raises(bp.PenfaError, match="Not in the data: z"):
        load_sample(hs, ["x1", "x1:z"])
    with pytest.raises(bp.PenfaError, match="its own row, named x1:x2"):
        load_sample(bp.Moments(hs[["x1", "x2"]].cov(), 301), ["x1", "x1:x2"])
