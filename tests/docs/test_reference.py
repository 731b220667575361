"""The pages in docs/reference/ are what the code says today, and they leave nothing out."""

import inspect
import re
import runpy

import pytest

import vrr_tn
from tests.docs.test_docstrings import PUBLIC
from tests.support.paths import ROOT
from vrr_tn.cli.commands import commands

FOLDER = ROOT / "docs" / "reference"


@pytest.fixture(scope="module")
def pages():
    return runpy.run_path(str(FOLDER / "make.py"))["pages"]()


@pytest.mark.parametrize("name", ["python.md", "commands.md"])
def test_a_page_is_up_to_date(pages, name):
    is_current = (FOLDER / name).read_text("utf-8") == pages[FOLDER / name]
    assert is_current, f"{name} is out of date. Run `python docs/reference/make.py`."


@pytest.mark.parametrize("name", [n for n, thing in PUBLIC.items() if inspect.isfunction(thing)])
def test_a_signature_has_every_parameter(pages, name):
    shown = re.search(rf"^vrr_tn\.{name}\((.*?)```", pages[FOLDER / "python.md"], re.M | re.S)[1]
    assert re.findall(r"(\w+): ", shown) == list(inspect.signature(PUBLIC[name]).parameters)


def test_every_command_names_a_call_and_its_options(pages):
    for section in pages[FOLDER / "commands.md"].split("\n## vrr-tn ")[1:]:
        command = commands
        for word in section.split("\n")[0].split():
            command = command.commands[word]
        assert re.search(r"call \[`vrr_tn\.(\w+)`", section)[1] in vrr_tn.__all__
        flags = {flag for option in command.params for flag in option.opts if flag[0] == "-"}
        assert flags <= set(re.findall(r"`(--[\w-]+)", section))
