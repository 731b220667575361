"""What the manual's prose points to is there: links, images, options, Python names and files.

A page that names the options of another program lists them once, anywhere:

    <!-- other programs: --nb_iter --parallel -->
"""

import re
from collections import Counter

import click
import pytest

import vrr_tn
from tests.docs.pages import PAGES, name, prose
from tests.support.paths import ROOT
from vrr_tn.cli.commands import commands

pytestmark = pytest.mark.parametrize("page", PAGES, ids=name)

FLAG = r"(?<![\w-])--[A-Za-z][\w-]*"
CODE = r"`([^`]+)`"


def anchors(page):
    """Those that GitHub gives to the headings, and those that the page sets itself."""
    text, seen = prose(page), Counter()
    found = set(re.findall(r'<a (?:id|name)="([^"]+)"', text))
    for heading in re.findall(r"^#+ +(.*)", text, re.M):
        plain = re.sub(r"\[(.*?)\]\(.*?\)", r"\1", heading).strip().lower()
        anchor = re.sub(r"[^\w\- ]", "", plain).replace(" ", "-")
        found.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
        seen[anchor] += 1
    return found


def flags(command):
    own = {flag for option in command.params for flag in option.opts + option.secondary_opts}
    below = getattr(command, "commands", {}).values()
    return own.union({"--help"}, *map(flags, below))


def test_links_and_images_resolve(page):
    text, broken = re.sub(CODE, "code", prose(page)), []
    for link in re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'(?:src|href)="([^"]+)"', text):
        if "://" in link:
            continue
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_options_exist(page):
    text, unknown = prose(page), []
    scripts = [*ROOT.glob("examples/*.py"), *ROOT.glob("benchmarks/*.py")]
    anywhere = flags(commands).union(
        *(re.findall(rf'add_argument\(\s*"({FLAG})"', s.read_text("utf-8")) for s in scripts),
        *(line.split() for line in re.findall(r"<!-- other programs:(.*?)-->", text, re.S)),
    )
    for code in re.findall(CODE, text):
        words, command = code.removeprefix("vrr-tn").split(), commands
        while words and isinstance(command, click.Group) and words[0] in command.commands:
            command = command.commands[words.pop(0)]
        if code.startswith("vrr-tn ") and isinstance(command, click.Group) and words:
            unknown += [code] * words[0].islower() * (not words[0].startswith("-"))
        if command is not commands or code.startswith(("--", "vrr-tn ")):
            known = anywhere if command is commands else flags(command)
            unknown += [flag for flag in re.findall(FLAG, code) if flag not in known]
    assert not unknown


def test_python_names_and_files_exist(page):
    code = " ".join(re.findall(CODE, prose(page)))
    names = re.findall(r"(?<![\w/.])vrr_tn\.(\w+)\b(?!\.)", code)
    assert not [name for name in names if not hasattr(vrr_tn, name)]
    paths = re.findall(r"(?<![\w/.])(?:examples|benchmarks|tests|vrr_tn)/[\w/.*-]*[\w/]", code)
    assert not [path for path in paths if not list(ROOT.glob(path))]
