"""The file that a run writes as it goes, and resumes from."""

import itertools
import json
import logging
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from vrr_tn.errors import InputError
from vrr_tn.keywords import option, resume_options
from vrr_tn.models.identity import CUTS, LONGEST_QUOTED, model_differences
from vrr_tn.results.atomic import check_writable, remove_leftovers
from vrr_tn.results.files import as_path, plain, save, warn_of_suffix
from vrr_tn.results.result import Result, load
from vrr_tn.runtime.interrupts import temporary_files

log = logging.getLogger("vrr_tn")

#: Seconds of work that are not worth a checkpoint.
_LEAST_INTERVAL = 2.0
#: Work for so many times as long as the last save took, which keeps saving to 5% of a run.
_WORK_PER_SAVE = 20
#: Attributes that only describe the model. Its numbers decide whether it is the same.
_ABOUT_THE_MODEL = ("physics", "fingerprint", "definition", "projected_by", *CUTS)


class Output:
    """Where a run saves itself. With no path, nothing is read or written.

    `settings` are the attributes that decide the answer; `previous` is what `resume` found.
    `held` is the file's content, if the caller has read it already.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        settings: dict[str, Any],
        *,
        resume: bool,
        overwrite: bool,
        held: Result | None = None,
    ) -> None:
        self.path = None if path is None else as_path(path)
        self.previous: Result | None = None
        self._next = 0.0
        self._may_replace = overwrite
        self._earlier_parts: Result | None = None
        self._saves = 0
        if self.path is None:
            if resume:
                raise InputError(
                    f"{option('resume', True)} needs {option('out')}, the file to continue from."
                )
            return
        if str(path).endswith(("/", os.sep)):
            raise InputError(
                f"{path} is a folder. Give {option('out')} the name of a file, such as run.h5."
            )
        check_writable(self.path)
        if _holds_data(self.path) and resume:
            self.previous = _resume(self.path, held or load(self.path), settings)
            self._may_replace = True
        elif _holds_data(self.path) and not overwrite:
            raise InputError(_in_the_way(self.path))
        remove_leftovers(self.path)
        warn_of_suffix(self.path)

    def due(self) -> bool:
        """Whether it is time for a checkpoint: they take at most a twentieth of a run."""
        return self.path is not None and time.monotonic() >= self._next

    @contextmanager
    def part(self, earlier: Result) -> Iterator[None]:
        """Run one part of a longer run. Its checkpoints also hold the content of `earlier` parts.

        Its own result is not saved, since the caller merges that with the others.
        """
        self._earlier_parts, saves = earlier, self._saves
        try:
            yield
        except KeyboardInterrupt:
            if self.path and 0 < saves == self._saves:  # else the part has said so itself
                log.warning("Earlier batches are saved. Go on with %s", resume_options(self.path))
            raise
        finally:
            self._earlier_parts = None

    def save(self, result: Result) -> None:
        """Write a checkpoint, or the final result."""
        if self.path is None or (self._earlier_parts and result.status != "running"):
            return
        if earlier := self._earlier_parts:
            result = Result(
                result.datasets | earlier.datasets, result.attributes | earlier.attributes
            )
        if not self._may_replace and _holds_data(self.path):
            taken, self.path = self.path, free_name(str(self.path.with_suffix("")))
            log.warning("Another run has written %s. This one saves to %s.", taken, self.path)
        start = time.monotonic()
        save(result, self.path)
        end = time.monotonic()
        self._next = end + max(_LEAST_INTERVAL, _WORK_PER_SAVE * (end - start))
        self._may_replace, self._saves = True, self._saves + 1
        _release(self.path)
        if result.status != "running":
            log.info("Wrote %s", self.path)


def peek(path: str | os.PathLike[str] | None) -> Result | None:
    """The result in a file, if there is one. `Output` says what is wrong with any other."""
    with suppress(InputError):
        return None if path is None else load(path)
    return None


def _holds_data(path: Path) -> bool:
    """An empty file, as `mktemp` makes, has nothing to lose."""
    return path.exists() and path.stat().st_size > 0


def _in_the_way(path: Path) -> str:
    other = f"{option('overwrite', True)} to replace it, or give another {option('out')}."
    try:
        held = load(path)
    except InputError:
        return f"{path} exists, and is no result that vrr-tn can read. Add {other}"
    resumable = any(name.startswith("checkpoint/") for name in held.datasets)
    if held.status == "running" or (resumable and held.status != "complete"):
        return (
            f"{path} exists and holds an unfinished run. Add {option('resume', True)} to continue "
            f"it, {other}"
        )
    return f"{path} exists and holds a finished result. Add {other}"


def _resume(path: Path, previous: Result, settings: dict[str, Any]) -> Result:
    if differences := _differences(previous.attributes, settings):
        raise InputError(
            f"{path} cannot be resumed with other settings: {'; '.join(differences)}. Repeat its "
            f"settings, give another {option('out')}, or use {option('overwrite', True)} in place "
            f"of {option('resume', True)}."
        )
    return previous


def _differences(stored: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    stored, settings = ({"times": "even"} | own for own in (stored, settings))  # it is not recorded
    names = [name for name, value in settings.items() if stored.get(name) != plain(value)]
    if "times" in names and stored.get("kind") == "simulation":  # these follow from the times
        names = [name for name in names if name not in ("steps", "dt", "first_dt")]
    if "kind" not in names and "fingerprint" in settings:
        described = (*json.loads(settings["physics"]), *_ABOUT_THE_MODEL)
        names = [name for name in names if name not in described]
        others = [_difference(name, stored.get(name), plain(settings[name])) for name in names]
        return _model_differences(stored, settings) + others
    for name in ("kind", "model"):  # the rest would only follow from these
        if name in names:
            names = [name]
    if len(names) > 1 and "physics" in names:  # it repeats other settings
        names.remove("physics")
    return [_difference(name, stored.get(name), plain(settings[name])) for name in names]


def _model_differences(stored: dict[str, Any], settings: dict[str, Any]) -> list[str]:
    found = [
        _difference(what, *values) if values else f"{what} differs"
        for what, values in model_differences(stored, settings, resuming=True)
    ]
    cuts = [c for c in CUTS if c in stored and c in settings and stored[c] != settings[c]]
    found += [_difference(cut, stored[cut], settings[cut]) for cut in cuts]
    same_settings = stored["physics"] == settings["physics"] and not cuts
    if found and same_settings and "fingerprint" not in stored:
        found[-1] += " (a file of an earlier release counts as the shipped model that it names)"
    return list(dict.fromkeys(found))


def _difference(name: str, stored: Any, wanted: Any) -> str:
    there, here = ("not set" if value is None else repr(value) for value in (stored, wanted))
    if name.endswith("digest") or max(len(there), len(here)) > LONGEST_QUOTED:
        return f"{name} differs"
    return f"{name} is {there} in the file and {here} now"


def free_name(stem: str) -> Path:
    """stem.h5, or stem-2.h5, … if that is taken, or claimed by a run that has yet to save."""
    names = (Path(f"{stem}-{n}.h5" if n > 1 else f"{stem}.h5") for n in itertools.count(1))
    return next(path for path in names if not os.path.lexists(path) and _claim(path))


def _claim(path: Path) -> bool:
    try:
        _marker(path).touch(exist_ok=False)
    except FileExistsError:
        return False
    except OSError:  # `Output` says why nothing can be written here
        return True
    temporary_files.add(_marker(path).absolute())
    return not os.path.lexists(path)  # its owner may have saved and let go just now


def _release(path: Path) -> None:
    temporary_files.discard(_marker(path).absolute())
    with suppress(OSError):
        _marker(path).unlink()


def _marker(path: Path) -> Path:
    return path.with_name(f".{path.name}.claim")
