"""How many particles stand for each population and tracer of a cluster."""

import json
from typing import TYPE_CHECKING, Any

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import printable, whole_number
from vrr_tn.keywords import option

if TYPE_CHECKING:
    from vrr_tn.models.clusters.model import Cluster

#: For identical particles, and for each large population of a cluster with too many stars.
#: C then lies closer to its limit for N → ∞ than the noise of an ordinary ensemble.
PARTICLES = 1_000
#: Beyond any memory, so that a slip is refused at once.
MOST_PARTICLES = 10**10
#: Up to so many stars, each has its own particle.
_MOST_REAL = 10_000
#: A tracer's copies share one field, whose noise soon outweighs theirs.
_FEWEST_COPIES, _MOST_COPIES = 4, 128
#: Populations that a note names.
_NAMED = 4
#: From so many stars on, a note gives their number as a power of ten.
_WRITTEN_OUT = 1e12


def body_settings(model: "Cluster", particles: int | None) -> dict[str, Any]:
    """`particles` in all, `population_particles` by name, and each tracer's `test_particles`."""
    symmetry = model.symmetry
    counts = share_out(np.asarray(model.counts, float), particles).tolist()
    by_name = dict(zip(symmetry.names, counts, strict=False))
    settings = {"particles": sum(counts), "population_particles": json.dumps(by_name)}
    if tracers := len(symmetry.names) - symmetry.mixing:
        affordable = sum(counts) // tracers  # they then cost as much as the populations
        settings["test_particles"] = min(max(affordable, _FEWEST_COPIES), _MOST_COPIES)
    return settings


def share_out(stars: Floats, particles: int | None) -> Ints:
    """Particles for each population. Small ones are grainiest, so they keep theirs longest."""
    real = np.clip(np.round(stars), 1, MOST_PARTICLES).astype(np.int64)
    if particles is None:
        return real if real.sum() <= _MOST_REAL else np.minimum(real, PARTICLES)
    left = whole_number(option("particles"), particles, max(2, len(real)), MOST_PARTICLES)
    counts, grow = np.zeros_like(real), left > real.sum()
    waiting = np.argsort(real, kind="stable").tolist()
    while waiting:
        proportional = left * int(real[waiting[0]]) // int(real[waiting].sum())
        share = proportional if grow else min(int(real[waiting[0]]), left // len(waiting))
        counts[waiting.pop(0)] = share
        left -= share
    return counts


def _shown(stars: float) -> str:
    return f"{stars:,.0f}" if 1 <= stars < _WRITTEN_OUT else f"{stars:.2g}"


def stand_in_note(model: "Cluster", settings: dict[str, Any]) -> str:
    """A sentence on the populations that do not have a particle for each star, or nothing.

    The largest come first. A bin's fraction of a star is not worth a mention, unless it is all.
    """
    counts = json.loads(settings.get("population_particles", "{}"))
    largest = sorted(zip(model.counts, counts, strict=False), key=lambda entry: -entry[0])
    changed = [
        f"{counts[name]:,} for the {_shown(stars)} of '{name}'"
        for stars, name in largest
        if counts[name] != round(stars)
    ]
    if not changed:
        return ""
    more = f", and likewise for {len(changed) - _NAMED} more" * (len(changed) > _NAMED)
    return printable(
        f"Particles stand in for stars: {', '.join(changed[:_NAMED])}{more}. Their masses are "
        "scaled so that the coherence times and the limit of many stars stay the same. "
        f"{option('particles')} sets the total."
    )
