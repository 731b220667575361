"""Formulas, evaluated with exact Wigner symbols, against the compiled weight and the paper."""

import json
import re
import shutil
import subprocess

import numpy as np
import pytest
import sympy
from matplotlib import rc_context
from matplotlib.font_manager import FontProperties
from matplotlib.mathtext import MathTextParser
from sympy.physics.wigner import wigner_9j

from tests.support.graphs import closure_file, diagram, random_graph
from tests.symmetry.test_weights import derived, some_labellings
from vrr_tn import formula
from vrr_tn.cli import main
from vrr_tn.diagram.files import load_closure
from vrr_tn.symmetry.sphere import Sphere


def against_compiled(closure, lmax, count):
    symmetry, rng = Sphere(lmax), np.random.default_rng(0)
    for term, own in zip(load_closure(closure).diagrams, formula(closure), strict=True):
        vertices = [vertex.legs for vertex in term.vertices]
        if term.is_self_energy:
            vertices = [["1" if leg == "2" else leg for leg in legs] for legs in vertices]
        else:
            vertices.append(term.external)
        labels = some_labellings(symmetry, vertices, count, rng)
        compiled = derived(symmetry, vertices, labels)
        if term.is_self_energy:
            compiled /= [symmetry.dimension(label["1"]) for label in labels]
        assert np.abs(compiled).max() > 1e-7
        assert [value(own, label) for label in labels] == pytest.approx(compiled, abs=1e-14)


def value(term, label):
    numbers = {term.labels[leg]: sympy.Integer(a + 1) for leg, a in label.items()}
    return float(term.weight.xreplace(numbers).doit())


def test_three_loops_equal_the_compiled_weight():
    against_compiled("three_loop", 3, 4)


@pytest.mark.parametrize(
    ("loops", "externals", "seed"),
    [
        (2, 3, 0),
        pytest.param(3, 2, 1, marks=pytest.mark.slow),
        *(pytest.param(3, 3, seed, marks=pytest.mark.slow) for seed in range(4)),
        *(pytest.param(4, 3, seed, marks=pytest.mark.slow) for seed in range(6)),
        *(pytest.param(5, 2, seed, marks=pytest.mark.slow) for seed in range(4)),
    ],
)
def test_random_graphs_equal_the_compiled_weight(loops, externals, seed, tmp_path):
    text = random_graph(np.random.default_rng(seed), loops, externals)
    path = closure_file(tmp_path / "mine.toml", diagram(text, "123"[:externals]))
    against_compiled(path, 3, 6)


def test_one_and_two_loops_show_the_papers_symbols(capsys):
    assert main(["diagram", "formula", "two_loop"]) == 0
    out = capsys.readouterr().out
    assert "W = (-1)**(l_4 + l_5 + l_6 + 1)*6j{l_1 l_2 l_3; l_6 l_5 l_4}" in out
    assert "W = 9j{l_1 l_2 l_3; l_4 l_8 l_6; l_5 l_7 l_9}" in out
    crossed = formula("two_loop")[-1]
    vertices = ["123", "145", "468", "579", "278", "369"]
    for label in some_labellings(Sphere(5), vertices, 5, np.random.default_rng(0)):
        l = {leg: a + 1 for leg, a in label.items()}
        paper = (-1) ** (l["3"] + l["6"] + l["9"]) * wigner_9j(*map(l.get, "132468597"))
        assert value(crossed, label) == pytest.approx(float(paper), abs=1e-15)
    assert main(["diagram", "formula", "two_loop", "--latex"]) == 0
    assert crossed.latex in capsys.readouterr().out
    assert r"\begin{Bmatrix} \ell_{1} & \ell_{2} & \ell_{3} \\ \ell_{4} & \ell_{8}" in crossed.latex


def test_names_stay_text(tmp_path):
    (path := tmp_path / "odd.toml").write_text(
        r"""[[diagram]]
        name = '\input{x}_$%#&^~'
        coefficient = "-1/3"
        external = ["alpha", "x", 3]
        vertices = [
          { kind = "bare", legs = ["alpha", '}\def', "a b"] },
          { kind = "dressed", legs = ["x", '}\def', "^^5c"] },
          { kind = "dressed", legs = [3, "a b", "^^5c"] },
        ]"""
    )
    (term,) = formula(path)
    ours = "begin end text Gamma gamma ell left right sum frac mathrel operatorname quad times"
    escapes = "textbackslash textasciicircum textasciitilde"
    assert set(re.findall(r"\\([a-zA-Z]+)", term.latex)) == set(f"{ours} {escapes}".split())
    assert r"\text{\textbackslash{}input\{x\}\_\$\%\#\&" in term.latex
    assert r"\ell_{\text{\}\textbackslash{}def}}" in term.latex
    assert "^^" not in term.latex
    assert 'γ(l_alpha, l_"}\\\\def", l_"a b")' in term.text


def named_triangle(path, name):
    """A triangle whose legs, like itself, have names that start with `name`."""
    legs = lambda own: json.dumps([f"{name}{leg}" for leg in own])  # noqa: E731
    vertices = (f'{{ kind = "dressed", legs = {legs(own)} }}' for own in ("145", "246", "356"))
    path.write_text(
        f'[[diagram]]\nname = "{name * 2}"\ncoefficient = "-123456/654321"\n'
        f"external = {legs('123')}\nvertices = [{', '.join(vertices)}]"
    )
    return formula(path)


def mathtext_width(row):
    """In em. Mathtext has no matrices, so a Wigner symbol is set as its widest row."""

    def widest_row(symbol):
        cells = [line.split("&") for line in symbol[1].split(r"\\")]
        columns = (max(column, key=len) for column in zip(*cells, strict=True))
        return r"\{\,\," + r"\quad".join(columns) + r"\,\,\}"

    row = re.sub(r"\\begin{Bmatrix}(.*?)\\end{Bmatrix}", widest_row, row)
    row = row.removeprefix("&").replace(r"\mathrel", "").replace(r"\_", "-")
    with rc_context({"mathtext.fontset": "cm"}):
        return MathTextParser("path").parse(f"${row}$", 72, FontProperties(size=10)).width / 10


def test_latex_lines_fit_the_page(tmp_path):
    terms = formula("three_loop")
    for term in [terms[1], terms[-1], *named_triangle(tmp_path / "long.toml", "momentum" * 3)]:
        rows = [row.removesuffix(r"\\") for row in term.latex.splitlines()[1:-1]]
        assert 15 < max(map(mathtext_width, rows)) < 34.5  # an article's 345 pt, at 10 pt


def test_broken_lines_lose_no_factor():
    for term, own in zip(load_closure("three_loop").diagrams, formula("three_loop"), strict=True):
        assert len(re.findall(r"\\[gG]amma{", own.latex)) == len(term.vertices) + (
            not term.is_self_energy
        )
        assert own.latex.count("G{") == len(term.lines)
        assert own.latex.count(r"\begin{Bmatrix}") == own.text.count("j{")


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
@pytest.mark.parametrize("size", [10, 12])
def test_tex_finds_no_line_too_wide(size, tmp_path):
    terms = formula("three_loop")
    for name in ("k", "momentum_", "W" * 9, "momentum" * 3, "W" * 30):
        terms += named_triangle(tmp_path / "long.toml", name)
    for seed in range(12):
        loops, externals = [(4, 3), (5, 3), (6, 2)][seed % 3]
        graph = random_graph(np.random.default_rng(seed), loops, externals)
        terms += formula(closure_file(tmp_path / "mine.toml", diagram(graph, "123"[:externals])))
    (tmp_path / "page.tex").write_text(
        rf"\documentclass[{size}pt]{{article}}\usepackage{{amsmath}}\begin{{document}}"
        + "\n".join(term.latex for term in terms)
        + r"\end{document}"
    )
    command = ["pdflatex", "-interaction=nonstopmode", "-no-shell-escape", "page.tex"]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True).stdout
    assert r"Overfull \hbox" not in log
