"""Numbers with units. astropy is slow to import, so it is loaded only when there is a unit."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np

from vrr_tn.errors import InputError, printable

#: No unit's name is longer, and astropy's parser is recursive.
_LONGEST_UNIT = 60


def parsed_unit(text: str) -> Any:
    """The astropy unit that the text names, such as "kpc" or CDS's "10-3pc", or else None."""
    from astropy import units

    for syntax in ("generic", "cds") if len(text) <= _LONGEST_UNIT else ():
        with suppress(ValueError, TypeError, ArithmeticError), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            # A logarithmic unit, such as dex(pc), is no multiple of another.
            if isinstance(unit := units.Unit(text, format=syntax), units.UnitBase):
                return unit
    return None


def has_unit(value: Any, like: str = "") -> bool:
    """Whether `value` carries an astropy unit, and one of the same kind as `like`, if given."""
    unit: Any = getattr(value, "unit", None)
    return hasattr(unit, "is_equivalent") and (not like or unit.is_equivalent(like))


def in_unit(where: str, value: Any, unit: str) -> Any:
    """A Quantity as a plain number in `unit`. A value without a unit is returned as it is."""
    if hasattr(value, "magnitude"):  # pint's, which would pass for its bare number
        raise InputError(f"{where} cannot be {printable(value)}. Give an astropy Quantity.")
    if not has_unit(value):
        return value
    if not value.unit.is_equivalent(unit) or np.any(getattr(value, "mask", False)):
        wanted = f"a unit that converts to {unit}" if unit else "no unit"
        raise InputError(f"{where} cannot be {printable(value)}. Give a number with {wanted}.")
    return value.unit.to(unit, np.asarray(value.value, np.result_type(value.value, float)))


def in_time_unit(where: str, value: Any, model: Any) -> Any:
    """A time as a plain number in the model's unit, which a Quantity needs the model to have."""
    name = str(model.further_settings().get("time_unit", "")) if has_unit(value) else ""
    if has_unit(value, "s") and not (name and parsed_unit(name)):
        raise InputError(
            f"{where} cannot be {printable(value)}: this model's time has no physical unit. "
            "Give a plain number."
        )
    return in_unit(where, value, name)
