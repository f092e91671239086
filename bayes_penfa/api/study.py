"""Run a simulation study: seeded, parallel and resumable."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_penfa._helpers import limits
from bayes_penfa._helpers.parallel import run_seeded
from bayes_penfa.errors import PenfaError, check_count, warn
from bayes_penfa.storage import checkpoints

Replication = Callable[[np.random.Generator], Mapping[str, float]]


@dataclass(frozen=True, repr=False)
class Study:
    """The outcome of `study`.

    Attributes
    ----------
    results : DataFrame
        A row for each replication, NaN where it failed.
    failures : Series
        The error of each replication that failed.
    warned : int
        The number of replications that raised a warning.
    """

    results: pd.DataFrame
    failures: pd.Series
    warned: int

    def summary(self) -> pd.DataFrame:
        """Each figure's `mean`, its Monte Carlo error `mcse`, its `n`, and the `failed`."""
        results = self.results
        figures = {"mean": results.mean(), "mcse": results.sem(), "n": results.count()}
        return pd.DataFrame(figures).assign(failed=len(self.failures))

    def __repr__(self) -> str:
        head = (
            f"{len(self.results)} replications: {len(self.failures)} failed, {self.warned} warned"
        )
        errors = [
            f"{count} x " + error for error, count in self.failures.value_counts().head().items()
        ]
        return "\n".join([head, self.summary().to_string(), *errors])


def study(
    replicate: Replication,
    replications: int,
    *,
    seed: int = 0,
    n_jobs: int | None = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> Study:
    """Repeat a simulation, and report its figures with their Monte Carlo errors.

    Parameters
    ----------
    replicate : callable
        Takes a NumPy random generator, and returns a dict of numbers.
    replications : int
        At most a million.
    seed : int
        Each replication's generator depends on this and on its number, not on the workers.
    n_jobs : int, optional
        joblib's workers; -1 for all cores. Under ``joblib.parallel_config(backend="dask")`` the
        work goes to the Dask cluster.
    checkpoint : str or path, optional
        A file that records each replication as it ends. Running again resumes from it, so delete
        it when `replicate` changes.
    progress : bool

    Returns
    -------
    Study
        Failed replications are kept in it, and raise a `PenfaWarning`.
    """
    check_count("replications", replications)
    limits.REPLICATIONS.check(replications)
    check_count("seed", seed, least=0)
    if not callable(replicate):
        raise PenfaError("replicate must be a function that takes a random generator.")
    file = None if checkpoint is None else Path(os.path.realpath(Path(checkpoint).expanduser()))
    done = {} if file is None else checkpoints.resume(file, int(seed))
    waiting = [number for number in range(replications) if number not in done]
    task = partial(_figures, replicate)
    for outcome in run_seeded(task, waiting, seed, n_jobs, "Study" if progress else None):
        done[outcome.number] = outcome
        if file is not None and not checkpoints.append(file, outcome):
            file = None
    outcomes = [done[number] for number in range(replications)]
    failures = pd.Series(
        {o.number: o.error for o in outcomes if o.error}, dtype=object, name="error"
    )
    if len(failures):
        warn(
            f"{len(failures)} of {replications} replications failed, most often so: "
            + failures.mode()[0]
            + " The study's `failures` lists them all."
        )
    results = pd.DataFrame(
        [o.result or {} for o in outcomes], pd.RangeIndex(replications, name="replication")
    )
    warned = sum(outcome.warnings > 0 for outcome in outcomes)
    return Study(results=results, failures=failures, warned=warned)


def _figures(replicate: Replication, rng: np.random.Generator) -> dict[str, float]:
    figures = replicate(rng)
    if not hasattr(figures, "items"):
        raise PenfaError(f"replicate must return a dict of numbers; got {type(figures).__name__}.")
    return {str(name): float(value) for name, value in figures.items()}
