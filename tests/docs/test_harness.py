"""The test of the pages fails where a page is wrong."""

import pytest

from tests.docs.outputs import shows
from tests.docs.pages import fences
from tests.docs.reader import Reader
from tests.docs.test_pages import check_marks, to_run

OUT = "mode   C\n   2   0.4995 ± 2e-03\n   3   0.2744\nDone after 12 iterations, in 2.4 s.\n"


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("   3   ", "3 ", True),
        ("0.4995", "0.4980", True),
        ("0.4995", "0.4970", False),
        ("0.2744", "0.2746", True),
        ("0.2744", "0.2748", False),
        ("0.2744", "-0.2744", False),
        ("0.2744", "nan", False),
        ("12", "13", False),
        ("12", "…", True),
        ("2.4 s", "3 min", True),
        ("Done", "Failed", False),
        ("   3   0.2744\n", "", False),
        ("   3   0.2744\n", "…\n", True),
        ("Done", "A message.\nDone", True),
        ("Done", "No message.\nDone", False),
        (" s.\n", " s.\nMore.\n", False),
    ],
)
def test_output_is_compared(old, new, same):
    assert shows(OUT.replace(old, new), OUT, "Progress.\nA message.\n") == same


def follow(page, slow):
    check_marks(page)
    with Reader(to_run(page, slow=True)) as reader:
        for fence in to_run(page, slow):
            reader.follow(fence)


@pytest.mark.parametrize(
    ("text", "why"),
    [
        ("```\nvrr-tn solve\n```", "language"),
        ("```text\n1\n```", "nothing prints"),
        ("```python\n1 + 1\n```\n\n```text\n3\n```", "The page shows"),
        ("```sh\nvrr-tn diagram check absent.toml\n```", "exits with 2"),
        ("```sh\nfalse | cat\n```", "exits with 1"),
        ("1. In a list:\n\n   ```console\n   $ echo a\n   b\n   ```", "The page shows"),
        ("```toml\ninclude = ['absent']\n```", "absent"),
        ("<!-- test: raises=KeyError -->\n```python\n1\n```", "raises nothing"),
        ("<!-- test: skip -->\n```sh\ntrue\n```", "say why"),
        ("<!-- test: quick -->\n```sh\ntrue\n```", "no mark"),
        ("<!-- test: file=a.csv -->\n```csv\na\n```", "Nothing on the page reads"),
    ],
)
def test_a_wrong_page_fails(text, why, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = tmp_path / "page.md"
    page.write_text(text)
    with pytest.raises(AssertionError, match=why):
        follow(page, slow=False)


def test_the_slow_test_runs_what_the_quick_one_leaves_out(tmp_path):
    page = tmp_path / "page.md"
    page.write_text("<!-- test: slow -->\n```python\n1\n```\n\n```text\n2\n```\n```python\n3\n```")
    assert to_run(page, slow=False) == fences(page)[2:]
    with pytest.raises(AssertionError, match="The page shows"):
        follow(page, slow=True)
