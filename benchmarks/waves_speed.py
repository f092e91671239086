"""`invariance()` over time with its ladder, against lavaan's three fits. That needs R."""

import subprocess
import tempfile
import time
from pathlib import Path

import numpy as np
from common import describe_machine, peak_megabytes
from waves import model_of, panel

CASES = [(6, 4, 500, 0.2), (10, 6, 1000, 0.1), (20, 8, 1000, 0.1)]
"""Items, waves, people and the dropout after each wave."""
LARGEST_FOR_LAVAAN = 60


def ours(data):
    """The processor time from the long rows to the flags and the ladder, and the chi-squares."""
    start = time.process_time()
    result = model_of(data).invariance(1, progress=False)
    assert len(result.items) and len(result.factors)
    chi_squares = result.tests["chisq"][:3].round(2).tolist()
    return time.process_time() - start, chi_squares


def lavaan(data, items, waves):
    wide = data.pivot(index="id", columns="wave")
    wide.columns = [f"{item}_{wave}" for item, wave in wide.columns]
    with tempfile.TemporaryDirectory() as folder:
        wide.to_csv(Path(folder) / "wide.csv", index=False)
        script = Path(__file__).resolve().with_suffix(".R")
        command = ["Rscript", script, "wide.csv", str(items), str(waves)]
        output = subprocess.run(command, check=True, cwd=folder, capture_output=True, text=True)
    seconds, *chi_squares = map(float, output.stdout.split())
    return seconds, chi_squares


if __name__ == "__main__":
    describe_machine()
    for items, waves, people, dropout in CASES:
        rng = np.random.default_rng(0)
        data = panel(rng, people, np.linspace(0, 0.5, waves), items, {(1, 1): (0, 0.4)}, dropout)
        is_small = items * waves <= LARGEST_FOR_LAVAAN
        seconds, chi_squares = sorted(ours(data) for _ in range(3 if is_small else 1))[
            int(is_small)
        ]
        print(
            f"{items} items in {waves} waves: {seconds:.2f} s, {chi_squares}, "
            f"{peak_megabytes():.0f} MB"
        )
        if is_small:
            print("  lavaan: {:.2f} s, {}".format(*lavaan(data, items, waves)), flush=True)
