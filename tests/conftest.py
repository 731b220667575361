import json

import pytest

from tests.support.paths import DATA, ROOT


@pytest.fixture(scope="session")
def reference():
    """Load a file of values computed independently of this project."""
    return lambda name: json.loads((DATA / "reference" / f"{name}.json").read_text())


@pytest.fixture(scope="session")
def authors():
    """The folder of Flores & Fouvry's output files, which carry no licence and are not shipped."""
    folder = ROOT.parent / "shared" / "authors"
    if not folder.is_dir():
        pytest.skip("the authors' files are not in ../shared/authors")
    return folder
