"""`Quantity`, an array with named axes and an error; and which quantities each regime has."""

import itertools
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from vrr_tn.arrays import Floats

#: How a quantity between two modes is stored: for each mode with itself, as a matrix over all
#: modes, or for a list of the pairs that mix. Each form has a suffix, and its own leading axes.
FORMS = {"": ("mode",), "_matrix": ("mode", "other"), "_cross": ("pair",)}
_DATASET = re.compile(r"(.+?)(?:_error|_p16|_p84)?(_matrix|_cross)?")

Datasets = dict[str, np.ndarray]


@dataclass(frozen=True, eq=False)
class Quantity:
    """Values over named axes, with an optional error of the same shape.

    The values of an equation file may be complex. The error is then a bound on the modulus.
    """

    name: str
    axes: tuple[str, ...]
    values: Floats
    error: Floats | None = None
    form: str = ""

    def __getitem__(self, rows: Any) -> "Quantity":
        """A part of it. A single row, chosen by its number, loses the first axis."""
        return self.map(lambda array: array[rows], axes=self.axes[isinstance(rows, int) :])

    def map(self, function: Callable[[Floats], Floats], **changes: Any) -> "Quantity":
        """Apply a function to both the values and the error, and change other fields."""
        error = None if self.error is None else function(self.error)
        return replace(self, values=function(self.values), error=error, **changes)

    def at_equal_times(self) -> "Quantity":
        """The diagonal t′ = t of a function of two times, as a view."""
        return self.map(lambda array: array.diagonal(0, -2, -1), axes=self.axes[:-1])

    def datasets(self) -> Datasets:
        """Its arrays, by their names in a file."""
        arrays = {self.name + self.form: self.values, f"{self.name}_error{self.form}": self.error}
        return {name: array for name, array in arrays.items() if array is not None}


def by_parts(function: Callable[[Floats], Floats], values: Floats) -> Floats:
    """Apply a linear function of real arrays to values that may be complex."""
    if not np.iscomplexobj(values):
        return function(values)
    return function(values.real) + 1j * function(values.imag)


@dataclass(frozen=True, eq=False)
class Schema:
    """The quantities that the results of one regime hold."""

    #: Completes the sentence "This result is …".
    description: str
    #: The axes of each quantity, in its form for single modes.
    axes: dict[str, tuple[str, ...]]
    #: Those that closures and simulations both give. The last is the two-point function.
    measured: tuple[str, ...]
    #: The name of the solver's propagator among the datasets of a grid.
    propagator: str

    @property
    def two_point(self) -> str:
        return self.measured[-1]

    @property
    def is_stationary(self) -> bool:
        """Whether its two-point functions depend on the lag alone."""
        return "t2" not in self.axes[self.two_point]

    @property
    def has_skewness(self) -> bool:
        return "skewness" in self.axes

    def axes_of(self, dataset: str) -> tuple[str, ...] | None:
        """The axes of a quantity's values, error or percentiles, in any form."""
        parts = _DATASET.fullmatch(dataset)
        if not parts or not (axes := self.axes.get(parts[1])):
            return None
        return (*FORMS[parts[2]], *axes[1:]) if parts[2] else axes

    def read(self, datasets: Datasets, name: str, form: str = "") -> Quantity:
        """One quantity. Its arrays are those of the `datasets`, and not copies."""
        axes, error = self.axes_of(name + form), datasets.get(f"{name}_error{form}")
        assert axes is not None
        return Quantity(name, axes, datasets[name + form], error, form)

    def quantities(self, datasets: Datasets, *names: str) -> list[Quantity]:
        """Every form that the `datasets` hold of the named quantities, or of all."""
        held = itertools.product(names or self.axes, FORMS)
        return [self.read(datasets, name, form) for name, form in held if name + form in datasets]


EQUILIBRIUM = Schema(
    "in equilibrium",
    {
        **dict.fromkeys(("correlation", "response", "self_energy"), ("mode", "t")),
        "skewness": ("n", "t2", "t3"),
        "half_life": ("mode",),
    },
    measured=("correlation",),
    propagator="response",
)
TRANSIENT = Schema(
    "out of equilibrium",
    {"mean": ("mode", "t"), **dict.fromkeys(("covariance", "response"), ("mode", "t", "t2"))},
    measured=("mean", "covariance"),
    propagator="propagator",
)
#: The rates of change of a mode's variance in a steady state. They add up to 0.
BUDGET = ("input", "damping", "transfer")
#: Its results also hold `frequency`, and `members`: how many real modes each row stands for.
STEADY = Schema(
    "in a steady state",
    {
        **dict.fromkeys(("mean", "covariance", "response"), ("mode", "t")),
        "power": ("mode", "frequency"),
        **dict.fromkeys(BUDGET, ("mode",)),
    },
    measured=("mean", "covariance"),
    propagator="propagator",
)


def schema_of(attributes: Mapping[str, Any]) -> Schema:
    """The schema of a closure or a simulation, by the scheme that its attributes name."""
    schemas = {"two_time": TRANSIENT, "steady": STEADY}
    return schemas.get(str(attributes.get("scheme")), EQUILIBRIUM)
