"""The options of a solve, checked."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

from vrr_tn import limits
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError, choice, real_number, whole_number
from vrr_tn.results.describe import model_settings
from vrr_tn.schemes import SCHEMES
from vrr_tn.schemes.base import Scheme


@dataclass(frozen=True)
class Settings:
    """Exactly one of `steps` and `accuracy` is set."""

    scheme: Scheme
    tmax: float
    steps: int | None
    accuracy: float | None
    init: str
    tol: float
    iterations: int | None

    @classmethod
    def checked(
        cls,
        scheme: str,
        tmax: float,
        steps: int | None,
        accuracy: float | None = None,
        init: str = "gaussian",
        tol: float = 1e-6,
        iterations: int | None = None,
    ) -> "Settings":
        chosen = SCHEMES[choice("--scheme", scheme, SCHEMES)]
        tmax = real_number("--tmax", tmax, 1e-12, 1e12)
        tol = real_number("--tol", tol, 1e-14, 1)
        if iterations is not None:
            iterations = whole_number("--iterations", iterations, 0, limits.ITERATIONS)
        if accuracy is not None and (steps is not None or iterations is not None):
            other = "--steps" if steps is not None else "--iterations"
            raise InputError(
                f"--accuracy extrapolates from several converged grids, which {other} rules out. "
                "Give one of the two."
            )
        if steps is None and iterations is not None:
            steps = usual_steps(chosen, tmax)
        if steps is not None:
            steps = whole_number("--steps", steps, 1, limits.STEPS)
        else:
            accuracy = real_number("--accuracy", 1e-3 if accuracy is None else accuracy, 1e-10, 1)
            tol = min(tol, accuracy / 100)  # extrapolation magnifies what is left unconverged
        init = choice("--init", init, ("gaussian", "bare"))
        return cls(chosen, tmax, steps, accuracy, init, tol, iterations)

    def attributes(self, plan: Plan) -> dict[str, Any]:
        """All that decides the answer."""
        graphs = sorted(repr((p.term.graph, p.term.tails, p.term.weight)) for p in plan.pieces)
        return {
            "kind": "closure",
            **model_settings(plan.model),
            "diagram_digest": hashlib.sha256(repr(graphs).encode()).hexdigest()[:16],
            "scheme": self.scheme.name,
            "tmax": self.tmax,
            "requested_steps": self.steps or "auto",
            "accuracy": self.accuracy or "none",
            "init": self.init,
            "tol": self.tol,
            "requested_iterations": "auto" if self.iterations is None else self.iterations,
        }


def usual_steps(scheme: Scheme, tmax: float) -> int:
    """The grid of a run that needs just one, and is given none."""
    return min(limits.STEPS, max(20, math.ceil(scheme.usual_steps * tmax)))
