"""vrr-tn diagram list | check | draw | copy."""

from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from tests.diagram.test_graphs import graph
from tests.support.paths import DATA
from vrr_tn.cli import main
from vrr_tn.diagram.files import load_closure
from vrr_tn.plots.draw import _draw_closure, _positions

SAMPLE = DATA / "format1" / "closure.toml"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    return lambda *words: (main(["diagram", *map(str, words)]), *capsys.readouterr())


def edit(source, old, new, target=None):
    text = Path(source).read_text("utf-8")
    assert old in text
    Path(target or source).write_text(text.replace(old, new), "utf-8")


def test_list(run):
    status, out, _ = run("list")
    names = [line.split()[0] for line in out.splitlines()]
    assert status == 0
    assert names == ["bare", "naive", "one_loop", "self_energy", "three_loop", "two_loop"]


def test_check_lists_the_terms(run):
    status, out, err = run("check", SAMPLE)
    assert (status, err) == (0, "")
    assert out.splitlines()[3].split()[:6] == ["ladder", "Γ", "-1/4", "2", "1", "4"]


def test_check_refuses_a_bad_graph_and_an_empty_file(run):
    edit(SAMPLE, "[3, 8, 9]", "[3, 8, 10]", "bad.toml")
    Path("empty.toml").touch()
    for file, reason in (("bad.toml", "dangling leg"), ("empty.toml", "has no diagram")):
        status, out, err = run("check", file)
        assert (status, out) == (2, "")
        assert file in err
        assert reason in err


def test_a_fragment_is_checked_and_drawn_with_a_warning(run):
    edit(SAMPLE, 'include = ["one_loop"]', "", "part.toml")
    for words in (["check", "part.toml"], ["draw", "part.toml", "--out", "part.svg"]):
        status, _, err = run(*words)
        assert status == 0
        assert 'include = ["bare"]' in err


def test_edits_to_every_copied_file_take_effect(run):
    status, out, _ = run("copy", "two-loop", "a/b")
    assert (status, len(out.splitlines())) == (0, 4)
    assert load_closure("a/b/two_loop.toml").diagrams == load_closure("two_loop").diagrams
    edit("a/b/self_energy.toml", '"1/2"', '"1/3"')
    edit("a/b/one_loop.toml", 'coefficient = "1"', "coefficient = 2")
    coefficients = [term.coefficient for term in load_closure("a/b/two_loop.toml").diagrams]
    assert coefficients == [Fraction(1, 3), 2, Fraction(1, 2)]


def test_copy_replaces_nothing(run):
    run("copy", "one_loop", "mine")
    edit("mine/one_loop.toml", 'coefficient = "1"', "coefficient = 2")
    status, _, err = run("copy", "one_loop", "mine")
    assert status == 2
    assert "one_loop.toml exists" in err
    status, _, err = run("copy", "two_loop", "mine")
    assert status == 0
    assert f"your own {Path('mine/one_loop.toml')}" in err
    assert load_closure("mine/two_loop.toml").diagrams[1].coefficient == 2


def test_a_copy_and_its_original_are_not_added_up(run):
    run("copy", "one_loop", ".")
    edit("one_loop.toml", '["bare.toml"]', '["bare.toml", "naive"]')
    status, _, err = run("check", "one_loop.toml")
    assert status == 2
    assert "'bubble' is in both" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["copy", "on_loop", "mine"], "Did you mean 'one_loop'"),
        (["copy", "bare", SAMPLE], "Give a folder you can write to"),
        (["draw", "bare", "--out", "bare.doc"], ".png, .pdf or .svg"),
    ],
)
def test_bad_arguments(run, words, message):
    status, _, err = run(*words)
    assert status == 2
    assert message in err
    assert not list(Path().iterdir())


@pytest.mark.parametrize(("kind", "start"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?")])
def test_draw(run, kind, start):
    assert run("draw", "bare", "--out", f"image.{kind}")[0] == 0
    assert Path(f"image.{kind}").read_bytes().startswith(start)


def test_the_figure_shows_each_vertex_and_names_as_plain_text(run):
    edit(SAMPLE, '"α"', r'"$\\no{$\u001b"', "odd.toml")
    figure = _draw_closure(load_closure("odd.toml").diagrams)
    figure.draw_without_rendering()  # as mathtext, that name would not parse
    texts = {text.get_text() for text in figure.axes[0].texts}
    assert {r"$\no{$\x1b", "β", "9", "ladder", "−"} <= texts
    sizes = [line.get_markersize() for line in figure.axes[0].lines if line.get_marker() == "o"]
    assert (sizes.count(min(sizes)), sizes.count(max(sizes))) == (3, 8)


@pytest.mark.parametrize(
    ("external", "vertices"),
    [
        ("12", "134 356 478 579 68a 29a"),
        ("123", "145 468 579 278 369"),
        ("123", "145 467 589 68a 79b 2ac 3bc"),
    ],
)
def test_no_vertex_lies_on_a_line_that_it_does_not_end(external, vertices):
    diagram = graph(external, vertices)
    points = _positions(diagram)
    for a, b in combinations(range(len(points)), 2):
        if set(diagram.vertices[a].legs) & set(diagram.vertices[b].legs):
            line = np.linspace(points[a], points[b])
            assert np.abs(np.delete(points, [a, b])[:, None] - line).min() > 0.2
