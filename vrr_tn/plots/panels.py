"""Choose the modes that a figure shows, their panels, and their names in the legend."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.plots import style
from vrr_tn.results.content import has_fields, modes_of
from vrr_tn.results.fields import energetic_modes, uniform_mode
from vrr_tn.results.result import Result
from vrr_tn.results.selection import shared_modes
from vrr_tn.symmetry.modes import Mode, split_mode

#: More curves in a panel cannot be told apart, and more panels do not fit a page.
_MOST_MODES, _MOST_PANELS = 24, 12
#: By default, so many species get a panel, with so many modes in each.
_PANELS, _MODES_IN_A_PANEL = 6, 4


class Panel(NamedTuple):
    """A panel's title and its modes' names, escaped. Modes with the same name share a colour."""

    title: str
    modes: dict[Mode, str]


def choose_panels(
    results: Sequence[Result], labels: list[str], asked: Sequence[Mode] | None
) -> list[Panel]:
    """Choose one panel, or one for each species if the modes differ in both species and label."""
    first, shared = results[0], shared_modes(results)
    symbol, held = style.mode_symbol(first), modes_of(first)
    populations = set(held.populations) if held.species else None
    if asked is None:
        if held.are_fields:
            count = min(_MODES_IN_A_PANEL * len(held.species), len(style.COLOURS))
            modes = energetic_modes(first, shared, count)
        elif populations:
            modes = _sample_species(shared, populations)
        else:
            modes = _thin_out(shared, len(style.COLOURS))
        _report_omitted(len(modes), len(shared))
    else:
        modes = _expand(first, labels[0], asked, shared, populations or set())
    prefix = _prefix(symbol, modes)
    parts = {mode: split_mode(mode) if held.species else ("", str(mode)) for mode in modes}
    names, numbers = (list(dict.fromkeys(part[n] for part in parts.values())) for n in (0, 1))
    if len(numbers) == 1 and len(names) > 1:
        if len(names) > len(style.COLOURS):  # shades of one scale then follow the curves' order
            modes = sorted(
                modes, key=lambda mode: -style.read(labels[0], first.correlation, mode).real.sum()
            )
        panels = [
            Panel(
                prefix + style.literal(numbers[0]), {m: style.literal(parts[m][0]) for m in modes}
            )
        ]
    else:
        panels = [
            Panel(
                style.literal(name),
                {m: prefix + style.literal(parts[m][1]) for m in modes if parts[m][0] == name},
            )
            for name in names
        ]
    count = len({name for panel in panels for name in panel.modes.values()})
    if not 1 <= count <= _MOST_MODES:
        raise _too_many(count)
    if len(panels) > _MOST_PANELS:
        raise InputError(
            f"A figure holds {_MOST_PANELS} species with several modes, not {len(panels)}. "
            f"Give {option('modes')} fewer, or the same l for each."
        )
    return panels


def one_panel(results: Sequence[Result], labels: list[str], asked: Sequence[Mode] | None) -> Panel:
    """Put all modes in one panel. Several species by default show only their second label."""
    held = modes_of(results[0])
    if asked is None and len(held.species) > 1 and not held.are_fields:
        shared = shared_modes(results)
        # Not the first label: on the sphere, l = 1 of the whole system is conserved.
        label = held.irreps[:2][-1]
        alike = [mode for mode in shared if split_mode(mode)[1] == label]
        asked = _sample_species(alike, set(held.populations), len(style.COLOURS))
        _report_omitted(len(asked), len(shared))
    panels = choose_panels(results, labels, asked)
    if len(panels) == 1:
        return panels[0]
    modes = {m: f"{p.title}, {name}" for p in panels for m, name in p.modes.items()}
    if len(modes) > _MOST_MODES:
        raise _too_many(len(modes))
    return Panel("", modes)


def _prefix(symbol: str, modes: list[Mode]) -> str:
    """The start of a mode's name. A single mode needs one, since it has no line in the legend."""
    return f"${symbol}$ = " if symbol else "mode " * (len(modes) == 1)


def _too_many(count: int) -> InputError:
    return InputError(
        f"A panel holds 1 to {_MOST_MODES} modes, not {count}. Use {option('modes')}."
    )


def named_modes(
    results: Sequence[Result],
    labels: list[str],
    asked: Sequence[Mode] | None,
    count: int,
    *,
    with_means: bool = False,
) -> dict[Mode, str]:
    """Name the modes asked for, or else up to `count`, for a figure with no panels for species.

    `with_means` adds to the modes that are picked for a field the one that holds its mean.
    """
    first, shared = results[0], shared_modes(results)
    held, symbol = modes_of(first), style.mode_symbol(first)
    if asked is None:
        modes = _thin_out(shared, count)
        if held.are_fields:
            modes = _holding_means(first, shared) if with_means else []
            rest = [mode for mode in shared if mode not in modes]
            modes += energetic_modes(first, rest, max(1, count - len(modes)))
        _report_omitted(len(modes), len(shared))
    else:
        modes = _expand(first, labels[0], asked, shared, set(held.populations))
        if held.are_fields and with_means:
            meant = all_named(results, labels, asked)
            modes = list(dict.fromkeys(_holding_means(first, meant) + modes))
    if not 1 <= len(modes) <= _MOST_MODES:
        raise _too_many(len(modes))
    for result, label in zip(results, labels, strict=True):
        if lacking := [mode for mode in modes if mode not in result.modes]:
            raise InputError(f"{label}: {modes_of(result).not_found(lacking[0])}")
    prefix = _prefix("" if held.species else symbol, modes)
    return {mode: prefix + style.literal(mode) for mode in modes}


def _holding_means(result: Result, among: list[Mode]) -> list[Mode]:
    uniform = (uniform_mode(result, field) for field in modes_of(result).species)
    return [mode for mode in uniform if mode in among and result.mean(mode).any()]


def all_named(
    results: Sequence[Result], labels: list[str], asked: Sequence[Mode] | None
) -> list[Mode]:
    """Every shared mode that the entries of `modes` stand for, or all of them."""
    shared = shared_modes(results)
    if asked is None:
        return shared
    meant = {mode for group in _select(results[0], labels[0], asked) for mode in group}
    return [mode for mode in shared if mode in meant]


def _select(result: Result, label: str, asked: Sequence[Mode]) -> list[list[Mode]]:
    try:
        return modes_of(result).select(asked)
    except InputError as error:
        raise InputError(f"{label}: {error}") from None


def _expand(
    first: Result, label: str, asked: Sequence[Mode], shared: list[Mode], populations: set[str]
) -> list[Mode]:
    """Expand the entries of `modes`. One that stands for too many gives a sample of them."""
    groups, known = _select(first, label, asked), set(shared)
    groups = [[mode for mode in group if mode in known] or group[:1] for group in groups]
    most = _MOST_MODES if len(groups) == 1 else _MOST_PANELS
    modes: list[Mode] = []
    for group in groups:
        if has_fields(first) and len(group) > _MODES_IN_A_PANEL:
            modes += energetic_modes(first, group, _MODES_IN_A_PANEL)
        elif len(group) <= most:
            modes += group
        else:
            modes += _sample_species(group, populations, len(style.COLOURS), len(style.COLOURS))
    modes = list(dict.fromkeys(modes))
    _report_omitted(len(modes), len({mode for group in groups for mode in group}))
    return modes


def _thin_out(modes: Sequence[Mode], most: int) -> list[Mode]:
    """Keep at most `most` modes: a geometric series of numbered ones, or the first named ones."""
    if len(modes) <= most or isinstance(modes[0], str):
        return list(modes[:most])
    places = np.unique(np.geomspace(1, len(modes), most).round().astype(int))
    return [modes[place - 1] for place in places]


def _sample_species(
    modes: list[Mode], populations: set[str], species: int = _PANELS, each: int = _MODES_IN_A_PANEL
) -> list[Mode]:
    """Pick modes of evenly spaced populations, such as a cusp's bins, and of the first tracers."""
    names = list(dict.fromkeys(split_mode(mode)[0] for mode in modes))
    massive = [name for name in names if name in populations]
    tracers = [name for name in names if name not in populations]
    count = min(len(massive), max(species - len(tracers), species // 2))
    places = np.linspace(0, len(massive) - 1, count).round().astype(int)
    chosen = []
    for name in [*(massive[place] for place in places), *tracers][:species]:
        own = [mode for mode in modes if split_mode(mode)[0] == name]
        numbered = len(own) > len(style.COLOURS)
        chosen += (
            [own[int(n) - 1] for n in _thin_out(range(1, len(own) + 1), each)]
            if numbered
            else own[:each]
        )
    return chosen


def _report_omitted(drawn: int, held: int) -> None:
    if drawn < held:
        style.log.info(
            "Drawing %d of %d modes. Choose others with %s.", drawn, held, option("modes")
        )
