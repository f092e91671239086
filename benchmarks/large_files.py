"""Ten million rows of 25 items, from CSV and from Parquet: the time and memory of a whole fit."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pyarrow as pa
from common import describe_machine, peak_megabytes, population, simulated
from pyarrow import csv, parquet

import bayes_penfa as bp

ROWS, CHUNK = 10_000_000, 500_000


def write(folder):
    files = Path(folder, "rows.csv"), Path(folder, "rows.parquet")
    schema = pa.schema({f"x{j}": pa.float64() for j in range(1, 26)})
    with csv.CSVWriter(files[0], schema) as text, parquet.ParquetWriter(files[1], schema) as binary:
        for seed in range(ROWS // CHUNK):
            rows = bp.simulate(population(25, 5), CHUNK, seed=seed, standardized=True).round(3)
            table = pa.Table.from_pandas(rows, schema, preserve_index=False)
            text.write_table(table)
            binary.write_table(table)
    return files


def fit(file):
    start = time.perf_counter()
    found = bp.Model(simulated(25, 5, 100)[0], file, std_lv=True).fit()
    print(
        f"{file.name}, {file.stat().st_size / 2**20:.0f} MB: {found.n_obs} rows,",
        f"converged {found.converged}, {time.perf_counter() - start:.1f} s,",
        f"peak {peak_megabytes():.0f} MB",
    )


if __name__ == "__main__":
    if sys.argv[1:]:
        fit(Path(sys.argv[1]))
    else:
        describe_machine()
        with tempfile.TemporaryDirectory() as folder:
            for file in write(folder):  # A process for each, so that the peak is that file's.
                subprocess.run([sys.executable, __file__, file], check=True)
