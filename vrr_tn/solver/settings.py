"""The options of a solve, checked."""

import hashlib
import math
from dataclasses import dataclass
from typing import Any

from vrr_tn import limits
from vrr_tn.compiler.plan import Plan
from vrr_tn.errors import InputError, choice, real_number, whole_number
from vrr_tn.keywords import option
from vrr_tn.results.describe import model_settings
from vrr_tn.schemes import SCHEMES
from vrr_tn.schemes.base import Order, Scheme

#: Unless others are asked for: about the width of a line in a plot, and far below that.
ACCURACY, TOL = 1e-3, 1e-6
#: How much finer than the accuracy each grid is solved, since extrapolation magnifies what is left.
_FINER_THAN_ACCURACY = 100
#: And than `screen`, of which the iteration's error is a part.
_FINER_THAN_SCREEN = 20
#: The finest that can be asked for. Round-off keeps an iteration from a finer `tol`.
_FINEST_ACCURACY, _FINEST_TOL = 1e-10, 1e-14
#: Wide enough for any unit of time, and narrow enough that no power of a step overflows.
_TMAX_RANGE = (1e-12, 1e12)
#: Of the hexadecimal digest that tells closures apart. Files hold it, so it must not change.
_DIGEST_DIGITS = 16
#: Steps of a grid that no option chose, so that even a short run gives a smooth curve.
_FEWEST_USUAL_STEPS = 20


@dataclass(frozen=True)
class Settings:
    """`accuracy` is set if `steps` is not, and with `upto`, where it also governs the cut."""

    scheme: Scheme
    tmax: float
    steps: int | None
    accuracy: float | None
    init: str
    tol: float
    iterations: int | None
    upto: int | None = None
    screen: float | None = None
    #: The triads whose skewness screening answers for, as positions among the modes.
    named: tuple[Order, ...] = ()
    #: Whether screening keeps every triad of the reported modes.
    keep_reported: bool = False

    @classmethod
    def checked(
        cls,
        scheme: str,
        tmax: float,
        steps: int | None,
        accuracy: float | None = None,
        init: str = "gaussian",
        tol: float | None = None,
        iterations: int | None = None,
        upto: int | None = None,
        screen: float | None = None,
    ) -> "Settings":
        chosen = SCHEMES[choice(option("scheme"), scheme, SCHEMES)]
        tmax = real_number(option("tmax"), tmax, *_TMAX_RANGE)
        if iterations is not None:
            iterations = whole_number(option("iterations"), iterations, 0, limits.ITERATIONS)
        if upto is not None:
            upto = whole_number(option("upto"), upto, 2, limits.LMAX)
        if screen is not None:
            screen = real_number(option("screen"), screen, _FINEST_ACCURACY, 1)
        if not chosen.layered and (upto or screen):
            raise InputError(
                f"{option('upto' if upto else 'screen')} needs {option('scheme', 'causal')}: it "
                f"rests on coarse runs, on which {option('scheme', chosen.name)} is unstable. "
                f"Give {option('lmax')} alone."
            )
        if accuracy is not None and not upto and (steps is not None or iterations is not None):
            other = option("steps") if steps is not None else option("iterations")
            raise InputError(
                f"{option('accuracy')} extrapolates from several converged grids, which {other} "
                "rules out. Give one of the two."
            )
        if steps is None and iterations is not None:
            steps = usual_steps(chosen, tmax)
        if steps is not None:
            steps = whole_number(option("steps"), steps, 1, limits.STEPS)
        if steps is None or upto:
            given = ACCURACY if accuracy is None else accuracy
            accuracy = real_number(option("accuracy"), given, _FINEST_ACCURACY, 1)
        init = choice(option("init"), init, ("gaussian", "bare"))
        tol = _tolerance(tol, accuracy, upto, screen)
        return cls(chosen, tmax, steps, accuracy, init, tol, iterations, upto, screen)

    @property
    def marches(self) -> bool:
        return self.scheme.layered and self.iterations is None

    @property
    def screens(self) -> bool:
        return bool(self.upto or self.screen)

    def attributes(self, plan: Plan) -> dict[str, Any]:
        """All that decides the answer. The plan's model is cut at the modes that are reported."""
        graphs = sorted(repr((term.graph, term.tails, term.weight)) for term in plan.terms)
        labels = plan.model.symmetry.labels
        named = sorted(",".join(str(labels[a]) for a in triad) for triad in self.named)
        return {
            "kind": "closure",
            **model_settings(plan.model),
            "diagram_digest": hashlib.sha256(repr(graphs).encode()).hexdigest()[:_DIGEST_DIGITS],
            "scheme": self.scheme.name,
            "tmax": self.tmax,
            "requested_steps": self.steps or "auto",
            "accuracy": self.accuracy or "none",
            "init": self.init,
            "tol": self.tol,
            "requested_iterations": "auto" if self.iterations is None else self.iterations,
            "upto": self.upto or "none",
            "screen": self.screen or "none",
            "kept_triangles": " ".join(["all"] * self.keep_reported + named) or "none",
        }


def _tolerance(
    tol: float | None, accuracy: float | None, upto: int | None, screen: float | None
) -> float:
    """Unless told otherwise, a screened run is solved no more finely than it is screened."""
    bounds = [accuracy / _FINER_THAN_ACCURACY] if accuracy else []
    bounds += [screen / _FINER_THAN_SCREEN] if screen else []
    if tol is not None:
        bounds.append(real_number(option("tol"), tol, _FINEST_TOL, 1))
    elif not (upto or screen):
        bounds.append(TOL)
    return min(bounds)


def usual_steps(scheme: Scheme, tmax: float) -> int:
    """The grid of a run that needs just one, and is given none."""
    return min(limits.STEPS, max(_FEWEST_USUAL_STEPS, math.ceil(scheme.usual_steps * tmax)))
