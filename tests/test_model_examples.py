"""The examples of users' models and closures run as they are written."""

import subprocess
import sys
from pathlib import Path

import pytest

EXAMPLES = Path(__file__).parents[1] / "examples"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("example", "product"),
    [("own_model", "tops.h5"), ("euler", "euler.png"), ("own_closure", "two_dressed.png")],
)
def test_example(example, product, tmp_path):
    subprocess.run([sys.executable, EXAMPLES / f"{example}.py"], cwd=tmp_path, check=True)
    assert [path.name for path in tmp_path.iterdir()] == ["output"]
    assert (tmp_path / "output" / product).stat().st_size > 0
