"""Hold a run to its memory budget."""

from collections.abc import Callable
from dataclasses import replace

from vrr_tn.compiler.footprint import Footprint
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.runtime.resources import format_bytes

#: Pairs of blocks that are counted for each size that a refusal tries.
_COUNTED_FOR_ADVICE = 2e6
#: The factor by which sizes that are extrapolated from so few may be too large.
_DOUBT = 1.3
#: The memory that is advised is this many times the need, so that it still suffices once rounded.
_ROUNDED_UP = 1.05
#: The fewest steps and the narrowest cut that are worth advising.
_FEWEST_STEPS, _LEAST_CUT = 2, 3
#: Advice is within one part in so many of the largest size that fits. Each trial counts blocks.
_CLOSE_ENOUGH = 8


class DoesNotFit(InputError):
    """A refusal that advises more memory."""


def require(
    size: Footprint, *, roughly: bool = False, upto: int | None = None, purpose: str = "This run"
) -> None:
    """Refuse a run that cannot fit, and say what would. `roughly` refuses only a hopeless one."""
    if not roughly and size.fits:
        return
    size = replace(size, counted_pairs=min(size.counted_pairs, _COUNTED_FOR_ADVICE))
    if roughly and size.resident_bytes <= _DOUBT * size.budget:
        return
    needed = format_bytes(_ROUNDED_UP * size.peak_bytes)
    problem = (
        f"{purpose} needs about {needed} on a grid of {size.steps} steps, and may take "
        f"{format_bytes(size.budget)}."
    )
    mends = [f"{option('memory', needed.replace(' ', ''))} where there is that much"]
    if upto:  # the cut and the grid are not the user's choice
        raise DoesNotFit(
            f"{problem} Give {mends[0]}, or lower {option('upto')}, {option('tmax')} or the "
            "accuracy."
        )
    if steps := _largest(lambda steps: replace(size, steps=steps).fits, _FEWEST_STEPS, size.steps):
        mends.append(option("steps", steps))
    cut_name = size_option(size.plan.model)
    if cut := _largest(lambda cut: replace(size, cut=cut).fits, _LEAST_CUT, size.cut):
        modes = cut * size.plan.blocks.species
        mends.append(option(cut_name, cut) if cut_name else f"a model of about {modes} modes")
    elif not steps:
        mends.append("a smaller model on fewer steps")
    raise DoesNotFit(f"{problem} It would fit with {', or with '.join(mends)}.")


def size_option(model: Model) -> str | None:
    """The option that says where the model's modes are cut, such as lmax."""
    return next((name for name in model.further_settings() if name.endswith("max")), None)


def _largest(fits: Callable[[int], bool], low: int, high: int) -> int | None:
    """A value below `high` that fits, close to the largest."""
    if low >= high or not fits(low):
        return None
    while high - low > max(1, low // _CLOSE_ENOUGH):
        middle = max(low + 1, round((low * high) ** (1 / 2)))
        low, high = (middle, high) if fits(middle) else (low, middle)
    return low
