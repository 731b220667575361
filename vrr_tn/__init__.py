"""Statistical closures of quadratic models, compiled from Feynman diagrams.

The names in `__all__` are the public interface; every submodule is private. They are imported on
first use, so that `vrr-tn --help` does not wait for numpy and numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from vrr_tn._version import __version__
from vrr_tn.errors import InputError

if TYPE_CHECKING:
    from vrr_tn.diagram.exactness import check_closure
    from vrr_tn.diagram.files import copy_closure, shipped_closures
    from vrr_tn.models.base import Evolution, Model
    from vrr_tn.models.clusters.model import Cluster
    from vrr_tn.models.explicit import ExplicitModel
    from vrr_tn.models.fields.model import Equations
    from vrr_tn.models.sphere import SphereModel
    from vrr_tn.plots.draw import draw
    from vrr_tn.plots.plot import plot
    from vrr_tn.results.compare import compare
    from vrr_tn.results.export import half_lives, timescales
    from vrr_tn.results.result import Result, load
    from vrr_tn.simulation.run import simulate
    from vrr_tn.solver.cost import cost
    from vrr_tn.solver.run import solve
    from vrr_tn.solver.truncation import spoiled_modes
    from vrr_tn.symmetry.base import Symmetry
    from vrr_tn.symmetry.ring import Ring
    from vrr_tn.symmetry.species import Species
    from vrr_tn.symmetry.sphere import Sphere
    from vrr_tn.workbench.checking import check_model
    from vrr_tn.workbench.closures import Closure, Diagram, generate_closure
    from vrr_tn.workbench.formulas import formula
    from vrr_tn.workbench.moments import exact_moments

_HOMES = {
    "Closure": "workbench.closures",
    "Cluster": "models.clusters.model",
    "Diagram": "workbench.closures",
    "Equations": "models.fields.model",
    "Evolution": "models.base",
    "ExplicitModel": "models.explicit",
    "Model": "models.base",
    "Result": "results.result",
    "Ring": "symmetry.ring",
    "Species": "symmetry.species",
    "Sphere": "symmetry.sphere",
    "SphereModel": "models.sphere",
    "Symmetry": "symmetry.base",
    "check_closure": "diagram.exactness",
    "check_model": "workbench.checking",
    "compare": "results.compare",
    "copy_closure": "diagram.files",
    "cost": "solver.cost",
    "draw": "plots.draw",
    "exact_moments": "workbench.moments",
    "formula": "workbench.formulas",
    "generate_closure": "workbench.closures",
    "half_lives": "results.export",
    "load": "results.result",
    "plot": "plots.plot",
    "shipped_closures": "diagram.files",
    "simulate": "simulation.run",
    "solve": "solver.run",
    "spoiled_modes": "solver.truncation",
    "timescales": "results.export",
}

__all__ = [
    "Closure",
    "Cluster",
    "Diagram",
    "Equations",
    "Evolution",
    "ExplicitModel",
    "InputError",
    "Model",
    "Result",
    "Ring",
    "Species",
    "Sphere",
    "SphereModel",
    "Symmetry",
    "__version__",
    "check_closure",
    "check_model",
    "compare",
    "copy_closure",
    "cost",
    "draw",
    "exact_moments",
    "formula",
    "generate_closure",
    "half_lives",
    "load",
    "plot",
    "shipped_closures",
    "simulate",
    "solve",
    "spoiled_modes",
    "timescales",
]


def _import(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'vrr_tn' has no attribute {name!r}")
    return getattr(import_module(f"vrr_tn.{_HOMES[name]}"), name)


if not TYPE_CHECKING:  # a type checker that saw it would let every misspelt name pass
    __getattr__ = _import


def __dir__() -> list[str]:
    return __all__
