"""Read the manual's pages: their fences with their marks, and the prose around them."""

import re
import shlex
import textwrap
from dataclasses import dataclass
from pathlib import Path

from tests.support.paths import ROOT

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
MARKS = {"slow", "slow-from-here", "file", "exit", "raises", "tolerance", "cluster", "skip"}

_FENCE = re.compile(
    r"^(?: *<!-- test:(?P<marks>[^\n]*?)-->\s*?\n)?"
    r"(?P<indent> *)(?P<ticks>```+|~~~+)(?P<language>[^\n`]*)\n"
    r"(?P<text>.*?)^(?P=indent)(?P=ticks) *$",
    re.M | re.S,
)


@dataclass
class Fence:
    place: str
    language: str
    text: str
    marks: dict[str, str]


def name(page: Path) -> str:
    return page.relative_to(ROOT).as_posix().removeprefix("docs/").removesuffix(".md")


def fences(page: Path) -> list[Fence]:
    text, found, slow = page.read_text("utf-8"), [], False
    for match in _FENCE.finditer(text):
        line = text.count("\n", 0, match.start("ticks")) + 1
        marks = dict(word.partition("=")[::2] for word in shlex.split(match["marks"] or ""))
        if slow := slow or "slow-from-here" in marks:
            marks["slow"] = ""
        body = textwrap.dedent(match["text"]) if match["indent"] else match["text"]
        found.append(Fence(f"{page.name}, line {line}", match["language"].strip(), body, marks))
    return found


def prose(page: Path) -> str:
    return _FENCE.sub("", page.read_text("utf-8"))


def commands(fence: Fence) -> list[tuple[str, str | None]]:
    """Each command of an `sh` or `console` fence, with the output that the fence shows for it."""
    text = fence.text.replace("\\\n", " ")
    if fence.language == "sh":
        lines = map(str.strip, text.splitlines())
        return [(line, None) for line in lines if line and not line.startswith("#")]
    before, *parts = re.split(r"^\$ (.*)\n", text, flags=re.M)
    assert not before, f"{fence.place}: a console fence starts with `$ `."
    return [(line, shown or None) for line, shown in zip(parts[::2], parts[1::2], strict=True)]


def simple_commands(line: str) -> list[list[str]]:
    """The words of each part of a line, between the shell's operators such as | and &&."""
    words = shlex.shlex(line, posix=True, punctuation_chars=True)
    words.whitespace_split = True
    parts: list[list[str]] = [[]]
    for word in words:
        if word and not word.strip(words.punctuation_chars):
            parts.append([])
        else:
            parts[-1].append(word)
    return parts
