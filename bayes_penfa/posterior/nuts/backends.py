"""The two implementations of NUTS: nutpie on the compiled density, and PyMC's on the graph."""

import ctypes
import inspect
import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from bayes_penfa._helpers.parallel import is_watched
from bayes_penfa.errors import warn
from bayes_penfa.posterior.nuts.whitening import Frame, LogDensity, log_density
from bayes_penfa.posterior.priors.density import Density

# Chains take turns at Python's lock, which costs more than it gains while a gradient is this cheap.
_PARALLEL_FROM = 10_000


class NutsOptions(NamedTuple):
    """What either sampler is told."""

    draws: int
    tune: int
    chains: int
    seed: int
    target_accept: float
    progress: bool


def available(sampler: str) -> str:
    """The sampler, or PyMC's if nutpie has lost the undocumented entry that takes our density."""
    if sampler == "nutpie":
        try:
            from nutpie.compiled_pyfunc import from_pyfunc

            inspect.signature(from_pyfunc).bind(*range(6), make_initial_point_fn=None)
        except ImportError, TypeError:
            warn(
                "nutpie is missing or cannot take the compiled density, so PyMC's sampler runs "
                'instead. The posterior is the same, but it takes longer. Install "nutpie<0.17".'
            )
            return "pymc"
    return sampler


def _for_this_thread(logp: LogDensity) -> LogDensity:
    """Keep Python's state for the chain's thread between calls.

    Otherwise it is built and torn down for each gradient, which takes longer than the gradient.
    """
    ctypes.pythonapi.PyGILState_Ensure()
    return logp


def by_nutpie(density: Density, frame: Frame, settings: NutsOptions) -> Any:
    """The trace of u. Ctrl-C stops all chains, and is passed on."""
    import nutpie
    from nutpie.compiled_pyfunc import from_pyfunc

    size = len(frame.centre)
    logp = log_density(density, frame)
    problem = density.problem
    work = sum(len(own.counts) for own in problem.sample.groups) * len(problem.table.observed) ** 3
    whole = size + density.n_quantiles
    compiled = from_pyfunc(
        whole,
        lambda: _for_this_thread(logp),
        lambda *_: lambda u: {"u": u[:size].copy()},
        [np.dtype(float)],
        [(size,)],
        ["u"],
        make_initial_point_fn=lambda own: np.random.default_rng(own).uniform(-0.5, 0.5, whole),
    )
    # A blocking call would answer Ctrl-C with the unfinished chains, padded by NaN.
    running = nutpie.sample(
        compiled,
        draws=settings.draws,
        tune=settings.tune,
        chains=settings.chains,
        cores=None if work + 100 * density.n_quantiles > _PARALLEL_FROM else 1,
        seed=settings.seed,
        target_accept=settings.target_accept,
        save_warmup=False,
        progress_bar=settings.progress and is_watched(),
        blocking=False,
    )
    try:
        return running.wait()
    except KeyboardInterrupt:
        running.cancel()
        raise


class _Interrupt(BaseException):
    """Ctrl-C, under a name that PyMC does not catch."""


@contextmanager
def _interruptible() -> Iterator[None]:
    """PyMC answers Ctrl-C by going on to the next chain, and then cuts all to the shortest."""
    usual = signal.getsignal(signal.SIGINT)
    if threading.current_thread() is not threading.main_thread() or not callable(usual):
        yield
        return

    def handle(number: int, frame: Any) -> None:
        try:
            usual(number, frame)
        except KeyboardInterrupt:
            raise _Interrupt from None

    signal.signal(signal.SIGINT, handle)
    try:
        yield
    except _Interrupt:
        raise KeyboardInterrupt from None
    finally:
        signal.signal(signal.SIGINT, usual)


def by_pymc(density: Density, frame: Frame, settings: NutsOptions) -> Any:
    """The trace of u. Ctrl-C stops all chains, and is passed on."""
    import pymc as pm

    from bayes_penfa.posterior.priors.graphs import whitened_model

    model = whitened_model(density, frame)
    with _interruptible():
        return pm.sample(
            settings.draws,
            tune=settings.tune,
            chains=settings.chains,
            cores=1,
            random_seed=settings.seed,
            progressbar=settings.progress and is_watched(),
            compute_convergence_checks=False,
            model=model,
            var_names=["u"],
            nuts_sampler="pymc",
            target_accept=settings.target_accept,
            init="adapt_diag",
        )
