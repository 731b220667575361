"""Where the theory does not apply. Each kind of doubt is one sentence, however many it concerns."""

from collections.abc import Iterator, Sequence

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.models.clusters.contents import Contents
from vrr_tn.models.clusters.couplings import G
from vrr_tn.models.clusters.orbits import around
from vrr_tn.textfile import shown

#: The speed of light in pc/Myr.
_LIGHT = 306_601.4
#: The field of N stars departs from a Gaussian one by about 1/N.
_FEWEST_STARS = 50
#: The stars' share of the black hole's mass beyond which outer orbits are far from Keplerian.
_HEAVIEST_SHARE = 0.3
#: The age of the universe in Myr. A longer coherence time most often comes of a wrong unit.
_AGE = 13_800
#: A rounder orbit is nearly a ring already, whether it precesses or not.
_ROUND = 0.05
#: Nodes along an orbit, and points in the table of the enclosed mass: enough for about 1%.
_ALONG, _RADII = 64, 2048
#: Names that a warning lists, so that it stays one sentence.
_NAMES_SHOWN = 3


def precession_times(contents: Contents, orbits: Floats) -> Floats:
    """Myr for a full turn of the pericentre, by the faster of relativity and the stars' mass.

    The two have opposite signs, but cancel only on a thin band of orbits. The rates are
    3 n G M / (c² p) and n a² √(1 - e²) ⟨M(<r) cos f / r²⟩ / (M e), where p = a (1 - e²).
    """
    a, e = orbits[:, :1], np.maximum(orbits[:, 1:], _ROUND)
    hole, p = contents.black_hole, a * (1 - e) * (1 + e)
    log_r, shares = around(np.hstack([a, e]), _ALONG)
    r, mass = np.exp(log_r), np.interp(log_r, *_enclosed_mass(contents))
    # A mass within the pericentre turns nothing, and would only add its error of quadrature.
    pull = (shares * (mass - mass[:, :1]) * (p / r - 1) / r**2).sum(axis=1, keepdims=True)
    turning = np.maximum(
        3 * G * hole / (_LIGHT**2 * p), np.abs(pull) * np.sqrt(a**3 * p) / (hole * e**2)
    )
    return (2 * np.pi / (np.sqrt(G * hole / a**3) * turning)).ravel()


def _enclosed_mass(contents: Contents) -> tuple[Floats, Floats]:
    """ln r, and the mean mass of the stars within r."""
    listed, totals = len(contents.populations), contents.counts * contents.masses
    samples = [one.sample() for one in contents.bins]
    a, e = np.concatenate([contents.population_orbits[:listed], *(rows for rows, _ in samples)]).T
    binned = (total * shares for total, (_, shares) in zip(totals[listed:], samples, strict=True))
    masses, e = np.concatenate([totals[:listed], *binned]), np.maximum(e, _ROUND)
    log_r = np.linspace(np.log(a * (1 - e)).min(), np.log(a * (1 + e)).max(), _RADII)
    anomaly = np.arccos(np.clip((1 - np.exp(log_r)[:, None] / a) / e, -1, 1))
    return log_r, (anomaly - e * np.sin(anomaly)) @ masses / np.pi


def doubts(contents: Contents, orbits: Floats, coherence: dict[str, float]) -> Iterator[str]:
    """`orbits` and `coherence` run over all species."""
    counts, names = contents.counts, list(coherence)
    if few := [n for n in np.argsort(counts, kind="stable") if counts[n] < _FEWEST_STARS]:
        merge = " Fewer bins hold more stars each." if max(few) >= len(contents.populations) else ""
        yield (
            f"too few stars in {_some([f'{shown(names[n])} ({counts[n]:.2g})' for n in few])}. "
            f"The theory needs {_FEWEST_STARS} or more in a population, so the torques of these "
            f"vary much from one cluster to the next.{merge}"
        )
    share = counts @ contents.masses / contents.black_hole
    if share > _HEAVIEST_SHARE:
        verb = "outweighs" if share > 1 else "rivals"
        yield (
            f"the cluster {verb} the black hole: its stars have {share:.3g} times that mass. The "
            "theory needs orbits that are nearly Keplerian. Check the masses, or keep to the "
            "inner stars."
        )
    times, turns = np.array(list(coherence.values())), precession_times(contents, orbits)
    fast = (times < turns) & (orbits[:, 1] >= _ROUND)
    if worst := [n for n in np.argsort(times / turns, kind="stable") if fast[n]]:
        listed = [f"{shown(names[n])} ({times[n]:.2g} against {turns[n]:.2g} Myr)" for n in worst]
        yield (
            f"the coherence time is shorter than the precession time for {_some(listed)}. The "
            "theory averages each orbit over its precession, so it does not hold for these."
        )
    if slow := [n for n in np.argsort(-times, kind="stable") if times[n] > _AGE]:
        listed = [f"{shown(names[n])} (a = {orbits[n, 0]:.3g} pc)" for n in slow]
        yield (
            f"the coherence time is longer than the age of the universe for {_some(listed)}. "
            "Check the unit of a, which is the parsec unless a table's header names another."
        )


def _some(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMES_SHOWN:,} more" if len(items) > _NAMES_SHOWN else ""
    return ", ".join(items[:_NAMES_SHOWN]) + more
