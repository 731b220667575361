"""Diagram files damaged at random, from seeds, and text that is costly to read."""

import os
import random
import re
from pathlib import Path

import pytest

from tests.support.paths import DATA
from vrr_tn import InputError
from vrr_tn.diagram.files import load_closure, shipped_files
from vrr_tn.diagram.graph import canonical

SAMPLE = DATA / "format1" / "closure.toml"
TEXT = SAMPLE.read_text("utf-8")
TOKEN = re.compile(r'"[^"\n]*"|[\w.]+|\S')
VALUES = [
    *("[]", "{}", "[[]]", "[{}]", "true", "nan", "-inf", "1e400", "-0", "07:32:00", "1979-05-27"),
    *('""', '" "', '"1"', '"4"', '"bare"', '"dressed"', '"1/0"', '"/"', '"mine.toml"', '".."'),
    *(r'"\u0000"', r'"~\u0000"', r'"\u001b[2J"', '"~nobody/x"', f'"{"long/" * 2000}"', "'''", "#"),
    *("9" * 5000, "0x" + "f" * 5000, "[" * 400 + "]" * 400, "{a" + ".a" * 2000 + " = 1}"),
    *("include", "diagram", "legs", "vertices", "a." * 30 + "a", "[" + "1, " * 3000 + "]"),
]
#: Characters that still make a message, and not a flood.
LONGEST_MESSAGE = 2_000


def damaged(text, rng):
    for _ in range(rng.choice([1, 1, 2, 4])):
        lines, tokens = text.split("\n"), list(TOKEN.finditer(text))
        way, (start, end) = rng.randrange(5), rng.choice(tokens).span() if tokens else (0, 0)
        if way < 2:
            text = text[:start] + rng.choice(VALUES) + text[end:]
        elif way == 2 and tokens:
            text = text[:start] + rng.choice(tokens)[0] + text[end:]
        else:
            line = lines.pop(rng.randrange(len(lines)))
            for _ in range(rng.randrange(3)):
                lines.insert(rng.randint(0, len(lines)), line)
            text = "\n".join(lines)
    data = bytearray(text.encode(rng.choice(["utf-8"] * 6 + ["utf-16", "utf-16-be", "utf-32"])))
    if rng.random() < 0.3:
        at = rng.randint(0, len(data))
        data[at : at + rng.choice([0, 1, 1, 9, len(data)])] = rng.randbytes(rng.randrange(3))
    return data


def refusal(path):
    try:
        diagrams = load_closure(path).diagrams
    except InputError as error:
        return str(error)
    for diagram in diagrams:  # what was let through must be a cubic graph, all in one piece
        graph = canonical(diagram)
        assert len(graph.vertices) == len(diagram.vertices)
        assert 3 * len(graph.vertices) == graph.externals + 2 * len(graph.lines)
    return None


@pytest.mark.parametrize(
    ("seed", "count"), [(0, 250), pytest.param(1, 10_000, marks=pytest.mark.slow)]
)
def test_a_damaged_file_is_a_closure_or_is_refused_by_name(tmp_path, monkeypatch, seed, count):
    monkeypatch.chdir(tmp_path)
    texts = [TEXT, *(path.read_text("utf-8") for path in shipped_files().values())]
    rng, path, refused = random.Random(seed), Path("mine.toml"), 0
    for _ in range(count):
        path.write_bytes(damaged(re.sub("#.*\n", "", rng.choice(texts)), rng))
        if message := refusal(path):
            refused += 1
            assert "mine.toml" in message
            assert len(message) < LONGEST_MESSAGE
            assert message.replace("\n", "").isprintable()
    assert count / 2 < refused < count


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("name", "a." * 200_000 + "a", r"over 50 dots in a key \(line 5\)"),
        ("name", '"a b" . ' * 200_000 + "a", "over 50 dots in a key"),
        ('"ladder"', "[" * 60 + "]" * 60, "nested over 50 deep"),
        ('"-1/4"', "0x" + "f" * 5_000, "a number of hundreds of digits"),
        ('"β"', '"a' + "\u0301\u0316" * 100_000 + '"', "has over 1,000 characters"),
        ('"bare"', '"' + "bare" * 100_000 + '"', "has over 1,000 characters"),
        ("name", "\r" * 1_000_000 + "nam", "unknown key 'nam'"),
        ('"ladder"', '"\ufffd' + "#" * 300_000 + '"', "not UTF-8"),
        ("[[diagram]]", ("[" + "x" * 100_000 + "]\n") * 2, r"Cannot declare.*\.\.\..*line 5"),
    ],
    ids=lambda _: "",
)
def test_text_that_would_take_hours_or_flood_the_screen(tmp_path, old, new, message):
    (tmp_path / "mine.toml").write_text(TEXT.replace(old, new), "utf-8", newline="")
    found = refusal(tmp_path / "mine.toml")
    assert re.search(message, found)
    assert len(found) < LONGEST_MESSAGE


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_included(tmp_path):
    os.mkfifo(tmp_path / "pipe.toml")
    (tmp_path / "mine.toml").write_text('include = ["pipe.toml"]')
    assert "cannot include 'pipe.toml': it is a device or a pipe" in refusal(tmp_path / "mine.toml")
