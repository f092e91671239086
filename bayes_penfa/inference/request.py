"""The arguments of `Model.fit`, checked and kept so that a fit can be repeated."""

from dataclasses import dataclass

from bayes_penfa.errors import PenfaError, check_choice, check_count, check_number
from bayes_penfa.messages import argument, python_only
from bayes_penfa.penalties.coverage import SMOOTHING, Choice
from bayes_penfa.tuning.options import UBRE, Grid


@dataclass(frozen=True)
class Request:
    """What to penalize, how to tune and solve, and which covariance to report."""

    shrink: Choice = None
    diff: Choice = None
    tuning: UBRE | Grid | None = None
    solver: str = "trust-region"
    engine: str = "numpy"
    information: str | None = None
    se: str = "bayes"
    max_iter: int | None = None
    tolerance: float | None = None
    smoothing: float = SMOOTHING

    def __post_init__(self) -> None:
        check_choice("solver", self.solver, ("trust-region", "penfa", "ecm"))
        check_choice("engine", self.engine, ("numpy", "pymc"))
        check_choice("information", self.information, ("fisher", "hessian", None))
        check_choice("se", self.se, ("bayes", "frequentist", "sandwich"))
        if self.max_iter is not None:
            check_count("max_iter", self.max_iter)
        check_number("smoothing", self.smoothing, above=1e-14, below=1e-4, inclusive=True)
        if self.tolerance is not None:
            check_number("tolerance", self.tolerance, above=0, below=1)
            if self.solver == "penfa":
                raise PenfaError(
                    argument("solver", "penfa") + " has its own stopping rule. Leave tolerance out."
                )
        if not isinstance(self.tuning, UBRE | Grid | None):
            raise PenfaError(
                f"tuning must be bp.UBRE(), bp.Grid() or None; got {self.tuning!r}. "
                + python_only("To fix eta, give it to the penalty: shrink=bp.Lasso(eta=0.05).")
            )
        if self.engine == "pymc" and self.solver != "trust-region":
            raise PenfaError(
                argument("engine", "pymc")
                + " drives the trust region, not "
                + argument("solver", self.solver)
                + ". Leave one of them at its default."
            )

    @property
    def iteration_limit(self) -> int:
        """The most iterations for one fit. ECM's are many and cheap."""
        return self.max_iter or (20_000 if self.solver == "ecm" else 1000)
