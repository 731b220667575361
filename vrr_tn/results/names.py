"""The names of results in reports, messages and legends."""

import os
from collections import Counter
from collections.abc import Sequence
from pathlib import PurePath

from vrr_tn.diagram.files import shipped_file
from vrr_tn.errors import printable
from vrr_tn.results.content import physics_of
from vrr_tn.results.result import Result, load

#: The settings that tell results apart, after the physics. A digest depends on the scheme too.
_SETTINGS = [
    *("scheme", "diagram_digest", "upto", "lmax", "kmax", "screen", "particles", "realisations"),
    *("tmax", "times", "steps", "iterations", "seed", "dt", "duration", "accuracy", "tol", "init"),
    "status",
]
#: Enough of a digest to tell nine results apart.
_DIGITS = 6


def load_named(sources: Sequence[Result | str | os.PathLike[str]]) -> list[tuple[str, Result]]:
    """Load results. A file is named by its path, and a `Result` for its closure or method."""
    results = [source if isinstance(source, Result) else load(source) for source in sources]
    return [
        (name if source is result else str(source), result)
        for source, result, name in zip(sources, results, distinct_names(results), strict=True)
    ]


def distinct_names(results: Sequence[Result], space: str = "_") -> list[str]:
    """Name each result, and add as many settings as it takes to make the names differ.

    `space` takes the place of each underscore in a closure's name.
    """
    labels = [_name(result, space) for result in results]
    physics = dict.fromkeys(
        setting for result in results for setting in physics_of(result.attributes)
    )
    for setting in [*physics, *_SETTINGS]:
        phrases = [_phrase(result, setting) for result in results]
        variants = Counter(label for label, _ in set(zip(labels, phrases, strict=True)))
        labels = [
            f"{label}, {phrase}" if variants[label] > 1 and phrase else label
            for label, phrase in zip(labels, phrases, strict=True)
        ]
    labels = [" ".join(printable(label).split()) for label in labels]  # as a reader sees them
    count, every = Counter(labels), [f"{label} ({n})" for n, label in enumerate(labels, 1)]
    some = [every[n] if count[label] > 1 else label for n, label in enumerate(labels)]
    return some if len(set(some)) == len(some) else every


def _name(result: Result, space: str) -> str:
    about = result.attributes
    if about.get("kind") == "simulation":
        return "N-body" if about.get("method") == "nbody" else "simulation"
    name = str(about.get("closure", "closure"))
    if name.endswith(".toml"):  # any other name may hold a dot or a slash of its own
        file = PurePath(name)
        # A user's file keeps its suffix where it would pass for a shipped closure without it.
        name = file.name if shipped_file(file.stem) else file.stem.replace("_", space)
    else:
        name = name.replace("_", space)
    return f"{name} ({about['source']})" if "source" in about else name


def _phrase(result: Result, setting: str) -> str:
    value = str(result.attributes.get(setting, physics_of(result.attributes).get(setting, "none")))
    if value == "none":
        return ""
    if setting.endswith("digest"):
        return f"{setting.replace('diagram_digest', 'diagrams')} {value[:_DIGITS]}"
    return f"{setting} {value}"
