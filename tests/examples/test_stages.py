"""The page on the architecture shows exactly what its script prints."""

import re
import runpy

from tests.support.paths import EXAMPLES, ROOT


def test_the_page_shows_every_stage_as_the_script_prints_it():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    shown = re.findall(r'print\(stage\["([\w ]+)"\]\)\n```\n\n```text\n(.*?)\n```', page, re.S)
    assert shown == list(runpy.run_path(str(EXAMPLES / "stages.py"))["stages"]().items())
