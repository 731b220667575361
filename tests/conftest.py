import json
from pathlib import Path

import pytest

DATA = Path(__file__).parent / "data"


@pytest.fixture(scope="session")
def reference():
    """Load a file of values computed independently of this project."""
    return lambda name: json.loads((DATA / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def authors():
    """The folder of Flores & Fouvry's output files, which carry no licence and are not shipped."""
    folder = Path(__file__).parents[2] / "shared" / "authors"
    if not folder.is_dir():
        pytest.skip("the authors' files are not in ../shared/authors")
    return folder
