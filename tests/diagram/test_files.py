"""Diagram files as people write and save them, and their includes."""

import json
import subprocess
import sys
import unicodedata
from fractions import Fraction
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.paths import DATA
from vrr_tn import InputError, limits
from vrr_tn.diagram.files import load_closure
from vrr_tn.diagram.graph import Diagram, Vertex

SAMPLE = DATA / "format1" / "closure.toml"
TEXT = SAMPLE.read_text("utf-8")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(content, name="mine.toml"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return name


def names(source):
    return [diagram.name for diagram in load_closure(source).diagrams]


def test_the_first_format_opens():
    closure = load_closure(SAMPLE)
    legs = ("α45", "467", "568", "β79", "389")
    vertices = tuple(Vertex(n > 0, tuple(word)) for n, word in enumerate(legs))
    assert closure.diagrams[2] == Diagram("ladder", Fraction(-1, 4), ("α", "β", "3"), vertices)
    assert closure.name == "closure.toml"
    assert TEXT in closure.text
    assert 'name = "bubble"' in closure.text


def test_shipped_closures():
    assert names("bare") == ["bubble"]
    assert names("naive") == ["bubble", "bare_triangle"]
    assert names("Two-Loop") == ["bubble", "triangle", "crossed"]
    assert load_closure("One-Loop").name == "one_loop"


def test_loading_imports_nothing_heavy():
    code = "from vrr_tn.diagram.files import *; import sys; load_closure('two_loop'); "
    code += "print({'numpy', 'networkx', 'matplotlib'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"


@pytest.mark.parametrize(
    "content",
    [
        *(
            TEXT.encode(code)
            for code in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")
        ),
        "# Γ = γ\n".encode("cp1253") + "# 図表\n".encode("cp932") + TEXT.encode(),
        TEXT.replace("\n", "\r\n"),
        TEXT.replace("\n", "\r"),
        TEXT.replace("  ", "\xa0\t"),
        TEXT.replace("dressed", "Dressed").replace("one_loop", "One-Loop").replace("kind", "Kind"),
        TEXT.replace('"4"', "4").replace('["one_loop"]', '"one_loop"'),
        TEXT.replace("[[diagram]]", "[diagram]"),
        *(TEXT.replace('"-1/4"', number) for number in ("-0.25", '"−1 / 4"', '"-2.5e-1"')),
    ],
    ids=lambda _: "",
)
def test_saved_another_way_it_is_the_same(content):
    assert load_closure(write(content)).diagrams == load_closure(SAMPLE).diagrams


def test_an_accent_is_one_name_however_it_is_composed():
    composed = TEXT.replace("α", "ά")
    mixed = composed.replace("ά", unicodedata.normalize("NFD", "ά"), 1)
    assert load_closure(write(mixed)).diagrams[2].external[0] == "ά"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("coefficient", "coeficient", "diagram 1 .'ladder'.: unknown key.*mean 'coefficient'"),
        ("include", "includes", "unknown key 'includes'. Did you mean 'include'"),
        ('kind = "bare"', 'kind = "bare", spin = 1', "vertex 1: unknown key 'spin'"),
        ('kind = "bare"', 'kind = "bare", Kind = "dressed"', "'kind' is given twice"),
        ('kind = "bare", ', "", "vertex 1: 'kind' is missing"),
        ('"bare"', '"bear"', "vertex 1: 'kind' cannot be 'bear'. Did you mean 'bare'"),
        ('coefficient = "-1/4"', "", "'coefficient' is missing"),
        *(
            ('"-1/4"', number, "'coefficient' cannot be.*finite number")
            for number in ("nan", "-inf", "true", '"1/0"', '"0,5"', '"1e999999999"', '"1½"', "[1]")
        ),
        ('"-1/4"', "-1/4", "line 6.*\n.*\nPut a fraction in quotes"),
        ('"-1/4"', "0,25", "line 6.*\n.*\nWrite decimals with a point"),
        ('"-1/4"', ".25", "line 6.*\n.*\nPut a digit on each side"),
        ('"ladder"', "“ladder”", "line 5.*\n.*\nUse straight quotes"),
        ('"bare"', "bare", "line 9.*\n.*\nPut words in quotes"),
        ("[3, 8, 9]", "[3, 8.0, 9]", "vertex 5: 'legs': 8.0 cannot be a name"),
        ("[3, 8, 9]", '"389"', "vertex 5: 'legs' cannot be '389'. Give a list"),
        ("[3, 8, 9]", "[3, 8, 10]", "diagram 1 .'ladder'.: dangling leg '9' and '10'"),
        ('name = "ladder"', 'include = ["bare"]', "move 'include' to the top"),
        ('"one_loop"', '"one_lop"', "cannot include 'one_lop'.*Did you mean 'one_loop'"),
        ('"one_loop"', "1", "cannot include 1"),
        ('include = ["one_loop"]', "", r'no self-energy diagram.*include = \["bare"\]'),
        ('include = ["one_loop"]', "modes = []", "is a model file.*`model`"),
    ],
)
def test_errors_name_the_file_the_entry_and_the_fix(old, new, message):
    with pytest.raises(InputError, match=f"^mine.toml.*{message}"):
        load_closure(write(TEXT.replace(old, new)))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.encode("cp1253"), "not UTF-8 .line 7.*Save the file as UTF-8"),
        (b"\x89HDF\r\n\x1a\n\0\0\0", "not a text file"),
        (b"a = " + b"[" * 5000, "not valid TOML"),
    ],
    ids=["code page", "binary", "nested"],
)
def test_unreadable_files(content, message):
    with pytest.raises(InputError, match=f"mine.toml.*{message}"):
        load_closure(write(content))


def test_a_large_file_is_refused():
    with pytest.raises(InputError, match="over the limit of 20,000,000 bytes"):
        load_closure(write(b"#" * (limits.FILE_BYTES + 1)))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("one_loop.toml", "no file .*one_loop.toml. Did you mean 'one_loop'"),
        ("", "Choose from: bare, naive"),
        (".", "is a folder"),
        ("a\0\x1b" + "b" * 5000, r"'a\\x00\\x1bb+': it is not a shipped name"),
        (None, "Give a shipped name, a path or a vrr_tn.Closure"),
    ],
    ids=lambda _: "",
)
def test_a_closure_that_is_not_there(source, message):
    with pytest.raises(InputError, match=message):
        load_closure(source)


def test_includes_are_relative_to_their_file_and_count_once():
    write(TEXT, "parts/ladder.toml")
    write('include = ["ladder.toml", "naive"]', "parts/left.toml")
    write(r"include = ['parts/left.toml', 'parts\ladder', 'parts/../parts/left.toml', 'bare']")
    assert names("mine.toml") == names("mine") == ["bubble", "triangle", "ladder", "bare_triangle"]


def test_a_cycle_is_named():
    write('include = ["b.toml"]', "a.toml")
    write('include = ["bare", "./a.toml"]', "b.toml")
    with pytest.raises(InputError, match=r"cycle: a\.toml → b\.toml → a\.toml"):
        load_closure("a.toml")


def test_depth_of_includes():
    last = limits.INCLUDE_DEPTH
    for n in range(last):
        write(f'include = ["{n + 1}.toml"]', f"{n}.toml")
    write('include = ["self_energy"]', f"{last}.toml")
    assert names("1.toml") == ["bubble"]
    with pytest.raises(InputError, match=f"deeper than the limit of {last}"):
        load_closure("0.toml")


def test_a_file_does_not_shadow_a_shipped_name_and_is_not_passed_over_in_silence(caplog):
    write(TEXT, "one_loop.toml")
    assert names("one_loop.toml") == ["bubble", "triangle", "ladder"]
    assert not caplog.text
    assert names("one_loop") == ["bubble", "triangle"]
    assert "one_loop.toml is not read" in caplog.text


def test_a_neighbour_of_a_file_is_not_passed_over_in_silence(caplog):
    write("# edited", "folder/self_energy.toml")
    assert names(write('include = ["bare"]', "folder/mine.toml")) == ["bubble"]
    assert f"{Path('folder/self_energy.toml')} is not read" in caplog.text


def test_a_diagram_in_two_files_counts_twice_with_a_warning(caplog):
    assert names(write(TEXT.replace("ladder", "triangle"))) == ["bubble", "triangle", "triangle"]
    assert "'triangle' is in both" in caplog.text


leg_names = st.text("aA1αΩé図 '\"\\#$,]", max_size=4)


@seeded
@given(
    legs=st.lists(leg_names | st.integers(-99, 99), min_size=6, max_size=6, unique_by=str),
    dressed=st.lists(st.booleans(), min_size=3, max_size=3),
    coefficient=st.fractions(-1000, 1000, max_denominator=10**6),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]),
    line_end=st.sampled_from(["\n", "\r\n"]),
)
def test_what_is_written_is_read(legs, dressed, coefficient, encoding, line_end):
    corners = [[legs[n] for n in corner] for corner in ((0, 3, 4), (1, 3, 5), (2, 4, 5))]
    lines = ['include = ["bare"]', "[[diagram]]", f'coefficient = "{coefficient}"']
    lines.append(f"external = {json.dumps(legs[:3], ensure_ascii=False)}")
    for corner, kind in zip(corners, dressed, strict=True):
        lines += ["[[diagram.vertices]]", f'kind = "{"dressed" if kind else "bare"}"']
        lines.append(f"legs = {json.dumps(corner, ensure_ascii=False)}")
    diagram = load_closure(write(line_end.join(lines).encode(encoding))).diagrams[1]
    assert diagram.coefficient == coefficient
    assert diagram.external == tuple(map(str, legs[:3]))
    assert [list(vertex.legs) for vertex in diagram.vertices] == [[*map(str, c)] for c in corners]
    assert [vertex.dressed for vertex in diagram.vertices] == dressed


@settings(seeded, max_examples=200)
@given(
    start=st.integers(TEXT.index("include"), len(TEXT)),
    length=st.integers(0, 12),
    patch=st.text("[]{}=,.\"'#\\\n\r\x1b 1eα-/", max_size=3)
    | st.sampled_from(["[]", "{}", "nan", "1979-05-27", '"\\u001b"']),
)
def test_a_damaged_file_is_read_or_refused_in_plain_text(start, length, patch):
    try:
        text = str(names(write(TEXT[:start] + patch + TEXT[start + length :])))
    except InputError as error:
        text = str(error)
        assert "mine.toml" in text
    assert text.replace("\n", "").isprintable()
