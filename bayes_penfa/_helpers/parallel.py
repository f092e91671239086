"""Seeded tasks on joblib's workers, with a progress bar."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.arrays import blas_threads
from bayes_penfa.errors import PenfaError

Task = Callable[[np.random.Generator], Any]

_TASKS_PER_WORKER = 8


class Outcome(NamedTuple):
    """What one task returned, or else its error, and the warnings that it raised."""

    number: int
    result: Any
    error: str | None
    warnings: int


def is_watched() -> bool:
    """Whether a progress bar would be redrawn in a terminal or a notebook, and not fill a log."""
    if "ipykernel" in sys.modules:
        return True
    try:
        return bool(sys.stderr.isatty())
    except AttributeError, ValueError:  # There is no stream, or it is closed.
        return False


def progress_bar(total: int, description: str, shown: bool) -> Any:
    """A text bar on standard error, which appears only if the work takes a while."""
    from tqdm import tqdm

    hidden = not (shown and is_watched())
    return tqdm(total=total, desc=description, disable=hidden, delay=0.5, leave=False)


class _Workroom:
    """The settings under which tasks run: all warnings counted, and one thread for BLAS.

    Both belong to the whole process, and tasks may be its threads. So the first task to enter
    sets them, and the last to leave puts the user's back.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._settings = ExitStack()
        self._tasks = 0
        self._thread = threading.local()

    def _set_up(self) -> None:
        self._settings.enter_context(blas_threads())
        self._settings.enter_context(warnings.catch_warnings(action="always"))
        show = warnings.showwarning

        def route(message: Warning | str, *details: Any, **more: Any) -> None:
            if (caught := getattr(self._thread, "caught", None)) is None:
                show(message, *details, **more)
            else:
                caught.append(message)

        warnings.showwarning = route

    @contextmanager
    def entered(self) -> Iterator[list[Warning | str]]:
        """Gives the list that receives this task's warnings."""
        outer = getattr(self._thread, "caught", None)
        with self._lock:
            if not self._tasks:
                self._set_up()
            self._tasks += 1
        self._thread.caught = []
        try:
            yield self._thread.caught
        finally:
            self._thread.caught = outer
            with self._lock:
                self._tasks -= 1
                if not self._tasks:
                    self._settings.close()


_WORKROOM = _Workroom()


def _run(task: Task, entropy: int, number: int) -> Outcome:
    # The stream depends on the task's number alone, not on the worker that runs it.
    rng = np.random.default_rng(np.random.SeedSequence(entropy, spawn_key=(number,)))
    with _WORKROOM.entered() as caught:
        try:
            result = task(rng)
        except Exception as error:  # Every failure is counted and shown by the caller.
            failure = f"{type(error).__name__}: " + str(error)
            return Outcome(number=number, result=None, error=failure, warnings=len(caught))
        return Outcome(number=number, result=result, error=None, warnings=len(caught))


def _as_they_end(calls: Iterator[Any], n_jobs: int | None) -> Iterator[Outcome]:
    from joblib import Parallel, effective_n_jobs

    try:
        workers = Parallel(n_jobs=n_jobs, return_as="generator")
    except ValueError:
        # Some back ends, such as multiprocessing, return only whole lists. With short ones the
        # bar still moves, and a checkpoint is still written.
        size = _TASKS_PER_WORKER * effective_n_jobs(n_jobs)
        with Parallel(n_jobs=n_jobs) as workers:
            while batch := list(islice(calls, size)):
                yield from workers(batch)
    else:
        yield from workers(calls)


def run_seeded(
    task: Task, numbers: Sequence[int], seed: int | None, n_jobs: int | None, progress: str | None
) -> Iterator[Outcome]:
    """Run the task once for each number, yielding the outcomes in order."""
    from joblib import delayed

    if n_jobs is not None and (not isinstance(n_jobs, int) or n_jobs == 0):
        raise PenfaError(f"n_jobs must be a number of workers, or -1 for all; got {n_jobs!r}.")
    entropy = int(np.random.default_rng().integers(2**63)) if seed is None else seed
    calls = (delayed(_run)(task, entropy, number) for number in numbers)
    with progress_bar(len(numbers), progress or "", progress is not None) as bar:
        for outcome in _as_they_end(calls, n_jobs):
            bar.update()
            yield outcome
