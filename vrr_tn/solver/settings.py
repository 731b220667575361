"""The options of `solve` and `cost`: checked, and turned into settings and a plan."""

import hashlib
import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import ClosureSource, ClosureText, load_closure, shipped_file
from vrr_tn.diagram.graph import Diagram
from vrr_tn.equations import regime_of
from vrr_tn.equations.regime import Solution
from vrr_tn.errors import InputError, choice, real_number, whole_number
from vrr_tn.keywords import option, times_option
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelSource, select_model
from vrr_tn.models.shipped import is_cluster
from vrr_tn.models.subsets import open_cut
from vrr_tn.models.triangles import read_triangles
from vrr_tn.results.content import model_settings
from vrr_tn.solver.machine import size_option
from vrr_tn.symmetry.base import ROUND_OFF_IN_E, shipped_kind
from vrr_tn.symmetry.species import without_species
from vrr_tn.textfile import find, shown
from vrr_tn.time.grid import TimeGrid
from vrr_tn.time.schemes import SCHEMES, WITH_WAVES
from vrr_tn.time.schemes.base import Order, Scheme
from vrr_tn.time.spacing import SPACINGS
from vrr_tn.units import in_time_unit

log = logging.getLogger("vrr_tn")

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
#: The harmonics that VRR reports unless it is told otherwise: those of the paper.
USUAL_UPTO = 7
#: And those of a cluster, whose every population multiplies the work.
_CLUSTER_UPTO = 2


@dataclass(frozen=True)
class Settings:
    """The checked options of a run.

    `accuracy` is set if `steps` is not, and with `upto`, where it also governs the cut.
    """

    scheme: Scheme
    tmax: float
    steps: int | None
    accuracy: float | None
    init: str
    tol: float
    iterations: int | None
    upto: int | None = None
    screen: float | None = None
    times: str = "even"
    #: The `tol` on nested and steady grids, which are coarse and so take many iterations.
    nested_tol: float = TOL
    #: Whether `tol` was not given, and need not be kept more closely than it says.
    rounds: bool = False
    #: The triads whose skewness screening answers for, as positions among the modes.
    named: tuple[Order, ...] = ()
    #: Whether screening keeps every triad of the reported modes.
    keep_reported: bool = False
    #: Whether its grids must not be nested, since it resumes a run whose grids were not.
    uniform: bool = False
    #: The coarsest grid, if a pilot run has chosen it.
    pilot: TimeGrid | None = None
    #: The time that was asked for, if the model is steady by `tmax` and is solved only that far.
    until: float | None = None
    #: If the memory is limited, the error of what it forgets, as [row, time] in the rows' units.
    forgotten: Floats | None = None
    #: For a steady state: a solution from which its grids start.
    start: Solution | None = None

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
        times: str = "even",
    ) -> "Settings":
        chosen = SCHEMES[
            choice(option("scheme"), scheme, [name for name in SCHEMES if name != "steady"])
        ]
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
        usual = tol is None and iterations is None and chosen.layered
        tol, nested_tol = (_tolerance(own, accuracy, upto, screen) for own in (tol, tol or 1.0))
        times = choice(times_option(), times, SPACINGS)
        return cls(
            chosen,
            tmax,
            steps,
            accuracy,
            init,
            tol,
            iterations,
            upto,
            screen,
            times,
            nested_tol,
            usual and tol >= TOL,
        )

    @property
    def marches(self) -> bool:
        return self.scheme.layered and self.iterations is None

    @property
    def screens(self) -> bool:
        return bool(self.upto or self.screen)

    def tol_on(self, grid: TimeGrid) -> float:
        return self.nested_tol if grid.nested or self.start else self.tol

    def grid(self, steps: int) -> TimeGrid:
        return self.scheme.grid(self.tmax, steps)

    def attributes(self, plan: Plan) -> dict[str, Any]:
        """The attributes that decide the answer. The plan has the modes that are reported."""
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
            **({"times": self.times} if self.times == "log" else {}),
            **({"waves": 1} if self.scheme.has_waves else {}),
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


def plan_run(
    model: ModelSource,
    closure: ClosureSource,
    triangles: Any,
    options: dict[str, Any],
    model_options: Mapping[str, Any],
    *,
    hard_cut: bool = False,
) -> tuple[Settings, Plan]:
    """Check a run's options, and compile a sketch of its plan for the modes that are reported.

    `options` are those of `Settings.checked`. `hard_cut` says that the model's usual cut is meant,
    even if nothing else does.
    """
    _refuse_closure(model)
    diagrams, chosen = load_closure(closure), select_model(model, model_options)
    options = options | {"tmax": in_time_unit(option("tmax"), options["tmax"], chosen)}
    steady = options.pop("steady", False)
    settings = Settings.checked(**options)
    if steady and not chosen.evolution():
        log.info("A model in equilibrium is steady already, so it is solved as it stands.")
    if chosen.evolution() or not settings.scheme.is_stationary:
        _check_transient(chosen, settings, triangles)
        scheme = SCHEMES["steady" if steady else "two_time"]
        settings, triangles = (
            replace(settings, scheme=scheme, rounds=settings.rounds and not steady),
            None,
        )
    elif chosen.wave_terms() is not None:
        if settings.upto or not settings.scheme.is_causal:
            refused = option("upto") if settings.upto else option("scheme", settings.scheme.name)
            raise InputError(
                f"{refused} is for models without waves, and this one has some. "
                "Leave the option out."
            )
        settings = replace(settings, scheme=WITH_WAVES)
    cut_name = size_option(chosen)
    cut = model_options.get(cut_name or "") is not None
    if settings.upto and cut:
        raise InputError(
            f"{option('upto')} finds the cut by itself, and {option(str(cut_name))} fixes it. "
            "Give one of the two."
        )
    usual = {"vrr": USUAL_UPTO, "cluster": _CLUSTER_UPTO}.get(chosen.name)
    free = not (hard_cut or cut or settings.upto or settings.steps)
    is_cut = isinstance(model, Model) and not (is_cluster(model) and model.lmax is None)
    if (
        usual
        and free
        and not is_cut
        and settings.scheme.is_causal
        and not settings.scheme.has_waves
    ):
        options = options | {"upto": usual}
        settings = replace(Settings.checked(**options), keep_reported=usual == USUAL_UPTO)
    if settings.upto:
        chosen = open_cut(chosen, settings.upto)
    named = read_triangles(chosen, triangles, lambda triad: _check_triangle(chosen, triad))
    if settings.screens:
        settings = replace(settings, named=tuple(named))
    return settings, Plan(diagrams, chosen, settings.scheme, sketch=True)


def without_idle_loops(plan: Plan) -> Plan:
    """With no couplings, or no fluctuations, every loop is 0. The bare closure then costs least."""
    idle = not regime_of(plan).fluctuates or (plan.blocks.are_few and not len(plan.blocks.gamma[1]))
    return plan.undressed() if idle else plan


def _refuse_closure(model: object) -> None:
    is_shipped = isinstance(model, str) and shipped_file(model) and not find(model)
    if is_shipped or isinstance(model, ClosureText | Diagram):
        raise InputError(
            f"{option('model')} cannot be {shown(model)}, which is made of diagrams. "
            f"Give it to {option('closure')}."
        )


def _check_transient(model: Model, settings: Settings, triangles: Any) -> None:
    if not model.evolution():
        raise InputError(
            f"{option('scheme', 'two_time')} needs a model with an initial state. Give the model "
            "file a line such as initial = { variance = 1 }, or KPZ "
            f"{option('initial', 'flat')}."
        )
    given = {
        option("scheme", settings.scheme.name): not settings.scheme.layered,
        option("iterations"): settings.iterations is not None,
        option("upto"): settings.upto is not None,
        option("triangles"): triangles is not None and np.size(triangles) > 0,
    }
    if refused := next((name for name, is_given in given.items() if is_given), None):
        raise InputError(
            f"{refused} is for models in equilibrium, and this one has an initial state. "
            "Leave the option out."
        )
    base = without_species(model.symmetry)
    if base.mixed_pairs(1) is None and not shipped_kind(base):
        _check_no_mean_arises(model)


def _check_no_mean_arises(model: Model) -> None:
    symmetry = model.symmetry
    for a, b, c in model.nonzero_vertex()[0].tolist():
        if (
            b == c
            and np.abs(np.einsum("abb->a", symmetry.coupling(a, b, c))).max() > ROUND_OFF_IN_E
        ):
            raise InputError(
                f"Mode {symmetry.labels[a]} gains a mean, which a model with a symmetry cannot "
                "have. Write the model out as a vrr_tn.ExplicitModel."
            )


def _check_triangle(model: Model, triad: Order) -> None:
    symmetry = model.symmetry
    if without_species(symmetry).mixed_pairs(1) is None:
        triads = np.reshape(symmetry.triads(max(triad) + 1), (-1, 3))
        if not (triads == triad).all(axis=1).any():
            raise InputError(
                "these modes do not couple, so a closure gives them no skewness. On the sphere, "
                "choose a triangle with an odd sum; on a ring, k = p + q."
            )
