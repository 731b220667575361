"""The last release, unpacked from git's history, to run beside today's code."""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT = "9c46bba"


@contextmanager
def unpacked() -> Iterator[dict[str, str]]:
    """The environment in which `vrr_tn` is that release."""
    archive = subprocess.run(
        ["git", "archive", COMMIT], cwd=Path(__file__).parents[1], capture_output=True
    )
    if archive.returncode:
        sys.exit(f"This section needs commit {COMMIT}. Run it in a full clone of the repository.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield {"PYTHONPATH": folder}
