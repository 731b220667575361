"""An earlier release, unpacked from git's history, to run beside today's code."""

import io
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

COMMIT, SECOND = "9c46bba", "e4bf420"


@contextmanager
def unpacked(commit: str = COMMIT) -> Iterator[dict[str, str]]:
    """The environment in which `vrr_tn` is that release."""
    clone = Path(__file__).resolve().parents[1]
    archive = subprocess.run(["git", "archive", commit], cwd=clone, capture_output=True)
    if archive.returncode:
        sys.exit(f"This section needs commit {commit}. Run it in a full clone of the repository.")
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
            files.extractall(folder, filter="data")
        yield {"PYTHONPATH": folder}
