"""The limits of a cluster's model: where the theory fails, and the error of binning a cusp."""

import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.models.clusters.contents import Contents
from vrr_tn.models.clusters.couplings import G, coherence_times, multipole_weights, on_orbits
from vrr_tn.models.clusters.ends import without_ends
from vrr_tn.models.clusters.orbits import mean_kernel, sample_radii
from vrr_tn.textfile import shown

#: The speed of light in pc/Myr.
_SPEED_OF_LIGHT = 306_601.4
#: The field of N stars departs from a Gaussian one by about 1/N.
_FEWEST_STARS = 50
#: The stars' share of the black hole's mass beyond which outer orbits are far from Keplerian.
_HEAVIEST_SHARE = 0.3
#: The age of the universe in Myr. A longer coherence time usually means a wrong unit.
_AGE_OF_UNIVERSE = 13_800
#: A rounder orbit is nearly a ring already, whether it precesses or not.
_NEARLY_CIRCULAR = 0.05
#: A Tc that the stars beyond a cusp's ends would shorten by more is reported.
_LARGEST_CHANGE = 0.05
#: Within three Tc, one loop is off by 0.05 at a `tc_ratios` of 0.55 or 1, and by 0.08 at 0.4.
_LEAST_TC_RATIO = 0.45
#: Nodes along an orbit, and points in the table of the enclosed mass: enough for about 1%.
_ALONG, _RADII = 64, 2048
#: Names that a warning lists, so that it stays one sentence.
_NAMES_SHOWN = 3

#: The quantiles of Tc among a bin's stars that are reported.
_QUANTILES = (0.1, 0.9)
#: The error of binning is estimated over this many coherence times, on this many steps.
_DURATION, _STEPS = 2.0, 400
#: Higher multipoles add a few per cent to the torque, and nothing that matters to its error.
_HIGHEST_L = 8
#: The bare closure, with ninety separate orbits for the cusp, shows up to twice the estimate.
_MARGIN = 2


class BinningErrors(NamedTuple):
    """The effect of treating the stars of each bin as one population."""

    #: For each bin, the range of Tc that holds the middle 80% of its stars.
    spreads: Floats
    #: For each bin, an estimate of the largest error in C of a star on its typical orbit.
    errors: Floats


def precession_times(contents: Contents, orbits: Floats) -> Floats:
    """The time in Myr for a full turn of the pericentre, for rows (a, e).

    The faster of two rates counts. They have opposite signs, but cancel only on a thin band of
    orbits. With the mean motion n and p = a (1 - e²), they are

        relativity       3 n G M / (c² p)
        the stars' mass  n a² √(1 - e²) ⟨M(<r) cos f / r²⟩ / (M e)
    """
    a, e = orbits[:, :1], np.maximum(orbits[:, 1:], _NEARLY_CIRCULAR)
    hole, p = contents.black_hole, a * (1 - e) * (1 + e)
    log_r, shares = sample_radii(np.hstack([a, e]), _ALONG)
    r, mass = np.exp(log_r), np.interp(log_r, *_enclosed_mass(contents))
    # A mass within the pericentre turns nothing, and would only add its error of quadrature.
    pull = (shares * (mass - mass[:, :1]) * (p / r - 1) / r**2).sum(axis=1, keepdims=True)
    turning = np.maximum(
        3 * G * hole / (_SPEED_OF_LIGHT**2 * p), np.abs(pull) * np.sqrt(a**3 * p) / (hole * e**2)
    )
    return (2 * np.pi / (np.sqrt(G * hole / a**3) * turning)).ravel()


def tc_ratios(j: Floats) -> Floats:
    """Each species' Tc over that of the stars that turn it: Σ r² Tc/Tc′, from j[l, K, K′].

    Here r² is a source's share of 1/Tc². If the ratio is small, the star moves in a field that is
    nearly frozen. It then keeps its energy and circles on a contour, which the closures miss.
    """
    times = coherence_times(j)
    felt = np.tensordot(multipole_weights(np.arange(len(j))), j**2, 1)
    return (felt * times[:, None] ** 2) @ (1 / times[: j.shape[2]]) * times


def warnings(contents: Contents, names: Sequence[str], orbits: Floats, j: Floats) -> Iterator[str]:
    """One message for each reason why the theory may fail. The arguments cover all species."""
    counts = contents.counts
    if few := [n for n in np.argsort(counts, kind="stable") if counts[n] < _FEWEST_STARS]:
        merge = " Fewer bins hold more stars each." if max(few) >= len(contents.populations) else ""
        listed = [f"{shown(names[n])} ({counts[n]:.2g})" for n in few]
        yield (
            f"too few stars in {_first_few(listed)}. "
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
    times, turns = coherence_times(j), precession_times(contents, orbits)
    fast = (times < turns) & (orbits[:, 1] >= _NEARLY_CIRCULAR)
    if worst := [n for n in np.argsort(times / turns, kind="stable") if fast[n]]:
        listed = [f"{shown(names[n])} ({times[n]:.2g} against {turns[n]:.2g} Myr)" for n in worst]
        yield (
            f"the coherence time is shorter than the precession time for {_first_few(listed)}. The "
            "theory averages each orbit over its precession, so it does not hold for these."
        )
    if slow := [n for n in np.argsort(-times, kind="stable") if times[n] > _AGE_OF_UNIVERSE]:
        listed = [f"{shown(names[n])} (a = {orbits[n, 0]:.3g} pc)" for n in slow]
        yield (
            f"the coherence time is longer than the age of the universe for {_first_few(listed)}. "
            "Check the unit of a, which is the parsec unless a table's header names another."
        )
    ratios = tc_ratios(j)
    if quick := [n for n in np.argsort(ratios, kind="stable") if ratios[n] < _LEAST_TC_RATIO]:
        listed = [
            f"{shown(names[n])} (e = {orbits[n, 1]:.6g}, ratio {ratios[n]:.2g})" for n in quick
        ]
        yield (
            f"the closures hold only up to one Tc for {_first_few(listed)}. Such a star has under "
            f"{_LEAST_TC_RATIO} times the Tc of the stars that turn it. By three Tc, one loop puts "
            "its C too low by 0.07 to 0.3: simulate N bodies for those times."
        )
    if contents.cusps:
        yield from _range_warning(contents, names, orbits, times, min(len(j) - 1, _HIGHEST_L))


def _range_warning(
    contents: Contents, names: Sequence[str], orbits: Floats, times: Floats, lint: int
) -> Iterator[str]:
    """A message if the stars beyond the ends of the cusps would shorten a Tc.

    No range gives its last bins their neighbours, so bins count only if there is nothing else.
    """
    listed = np.r_[: len(contents.populations), len(contents.counts) : len(names)]
    rows = listed if len(listed) else np.arange(len(names))
    shorter, ranges = without_ends(contents, orbits[rows], times[rows], lint)
    change = 1 - shorter / times[rows]
    worst = np.argsort(-change, kind="stable")[: np.count_nonzero(change > _LARGEST_CHANGE)]
    if not len(worst):
        return
    stars = [
        f"{shown(names[rows[n]])} by {change[n]:.0%} ({times[rows[n]]:.3g} to {shorter[n]:.3g} Myr)"
        for n in worst
    ]
    wider = [f"{shown(name)} a = [{low:g}, {high:g}]" for name, (low, high) in ranges.items()]
    always = " Its end bins always lack neighbours, so list the orbits that you want as tracers."
    yield (
        f"stars outside a cusp's range of a would shorten the Tc of {_first_few(stars)}. Unless "
        f"the cusp really ends there, give {' and '.join(wider)}.{'' if len(listed) else always}"
    )


def binning_errors(contents: Contents, j: Floats) -> BinningErrors:
    """Estimate the error in C that comes from binning the cusps.

    Binning changes no coherence time, since each is summed over the continuous cusp. But all stars
    of a bin turn at one rate, which changes the later decay. So this compares a star among the
    bins with the same star among sources that each turn at their own rate.

    The estimate is the second cumulant, ln C_1(t) = -2 ∫ (t - s) Σ r² exp(-λ² s²/2) ds. Here r² is
    a source's share of the star's 1/Tc², and λ² = l(l+1) (1/Tc² + 1/Tc′²) has the Tc of both.
    """
    listed, lint = len(contents.populations), len(j) - 1
    times, multipoles = coherence_times(j), range(2, min(lint, _HIGHEST_L) + 1, 2)
    samples, shares = zip(*(one.sample() for one in contents.bins), strict=True)
    orbits, weights = np.concatenate(samples), np.concatenate(shares)
    home = np.repeat(np.arange(len(samples)), list(map(len, shares)))
    own = coherence_times(on_orbits(contents, orbits, lint))
    spreads = [_quantiles(own[home == n], shares[n]) for n in range(len(shares))]
    l, errors = np.array(multipoles)[:, None], []
    for row, orbit in enumerate(contents.population_orbits[listed:], listed):
        felt = multipole_weights(l) * (j[multipoles, row] * times[row]) ** 2
        parts = mean_kernel(orbits, orbit, multipoles) ** 2 * weights + np.finfo(float).tiny
        totals = np.stack([np.bincount(home, part) for part in parts])
        split = np.hstack([felt[:, :listed], felt[:, listed + home] * parts / totals[:, home]])
        among_bins = _decay(felt, l, times[row] / times[: j.shape[2]])
        among_stars = _decay(split, l, times[row] / np.append(times[:listed], own))
        errors.append(_MARGIN * np.abs(among_bins - among_stars).max())
    return BinningErrors(np.array(spreads), np.array(errors))


def _enclosed_mass(contents: Contents) -> tuple[Floats, Floats]:
    """ln r, and the mean mass of the stars within r."""
    listed, totals = len(contents.populations), contents.counts * contents.masses
    samples = [one.sample() for one in contents.bins]
    a, e = np.concatenate([contents.population_orbits[:listed], *(rows for rows, _ in samples)]).T
    binned = (total * shares for total, (_, shares) in zip(totals[listed:], samples, strict=True))
    masses, e = np.concatenate([totals[:listed], *binned]), np.maximum(e, _NEARLY_CIRCULAR)
    log_r = np.linspace(np.log(a * (1 - e)).min(), np.log(a * (1 + e)).max(), _RADII)
    anomaly = np.arccos(np.clip((1 - np.exp(log_r)[:, None] / a) / e, -1, 1))
    return log_r, (anomaly - e * np.sin(anomaly)) @ masses / np.pi


def _first_few(items: Sequence[str]) -> str:
    more = f" and {len(items) - _NAMES_SHOWN:,} more" if len(items) > _NAMES_SHOWN else ""
    return ", ".join(items[:_NAMES_SHOWN]) + more


def _quantiles(values: Floats, shares: Floats) -> Floats:
    order = np.argsort(values)
    return np.interp(_QUANTILES, np.cumsum(shares[order]) - shares[order] / 2, values[order])


def _decay(felt: Floats, l: Ints, inverse_times: Floats) -> Floats:
    """The second-cumulant C_1, with times in units of the star's Tc.

    `felt` is r² over [l, source], and `inverse_times` are the sources' 1/Tc′.
    """
    step, rates = _DURATION / _STEPS, np.sqrt(l * (l + 1) * (1 + inverse_times**2)).ravel()
    lags = (np.arange(_STEPS) + 0.5) * step
    # tanh stands in for erf, with the same slope at 0 and the same limit.
    reach = math.sqrt(math.pi / 2) / rates
    return np.exp(-2 * step * np.cumsum(np.tanh(lags[:, None] / reach) @ (felt.ravel() * reach)))
