"""The file that a run writes as it goes, and resumes from."""

import os
import time
from pathlib import Path
from typing import Any

from vrr_tn.errors import InputError
from vrr_tn.results.files import load, save
from vrr_tn.results.result import Result


class Output:
    """Where a run saves itself. With no path, nothing is read or written.

    `settings` are the attributes that decide the answer; `previous` is what `resume` found.
    """

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        settings: dict[str, Any],
        *,
        resume: bool,
        overwrite: bool,
    ) -> None:
        self.path = None if path is None else Path(path)
        self.previous: Result | None = None
        self._next = 0.0
        if self.path is None:
            if resume:
                raise InputError("--resume needs --out, the file to continue from.")
        elif self.path.exists() and resume:
            self.previous = load(self.path)
        elif self.path.exists() and not overwrite:
            raise InputError(f"{path} exists. Add --resume or --overwrite, or give another --out.")

    def due(self) -> bool:
        """Whether it is time for a checkpoint: they take at most a twentieth of a run."""
        return self.path is not None and time.monotonic() >= self._next

    def save(self, result: Result) -> None:
        if self.path is not None:
            start = time.monotonic()
            save(result, self.path)
            end = time.monotonic()
            self._next = end + max(0.5, 20 * (end - start))


def free_name(stem: str) -> Path:
    """stem.h5, or stem-2.h5, … if that is taken."""
    path, n = Path(f"{stem}.h5"), 1
    while path.exists():
        n += 1
        path = Path(f"{stem}-{n}.h5")
    return path
