"""What a newcomer types by mistake, and where the answer points."""

from pathlib import Path

import numpy as np
import pandas
import pytest

import vrr_tn
from vrr_tn.cli import main

LIGHT = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
FORCED = 'modes = ["x"]\nterms = []\ninitial = { variance = 1 }\n'


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def small():
    return vrr_tn.solve(closure="bare", lmax=3, steps=4)


def triangle(first):
    return vrr_tn.Diagram("123", [first, "246", "356"])


def solve_file(name, text):
    Path(name).write_text(text, "utf-8")
    return vrr_tn.solve(name)


def stars():
    return vrr_tn.solve(vrr_tn.Cluster(4e6, [LIGHT], lmax=3), closure="bare", steps=4)


SLIPS = {
    "Did you mean 'bare'": lambda: triangle({"kind": "undressed", "legs": "145"}),
    "Did you mean 'light:1'": lambda: stars().half_life("light"),
    "Did you mean 'moments'": lambda: vrr_tn.plot(small(), kind="variance"),
    'tracers = "stars.csv"': lambda: solve_file("stars.csv", "name,a,e\nS2,0.005,0.88\n"),
    r"product = \[\]": lambda: solve_file("m.toml", FORCED + "force = [1]"),
    "one for each mode": lambda: solve_file("m.toml", FORCED + "noise = { x = 1 }"),
    "the Sun's mass": lambda: vrr_tn.Cluster(8e36, [LIGHT]),
    "lacks the column": lambda: vrr_tn.Cluster(4e6, [LIGHT], tracers=pandas.DataFrame({"a": [1]})),
    "'one_loop'.* Give it to `closure`": lambda: vrr_tn.solve("one_loop"),
    "<Closure.* Give it to `closure`": lambda: vrr_tn.cost(vrr_tn.Closure(include="bare")),
}


@pytest.mark.parametrize("mend", SLIPS)
def test_the_error_names_the_mend(mend):
    with pytest.raises(vrr_tn.InputError, match=mend):
        SLIPS[mend]()


def test_a_vertex_with_no_kind_is_offered_both(capsys):
    text = "[[diagram]]\ncoefficient = 1\nexternal = [1, 2]\nvertices = [{ legs = [1, 3, 4] }]"
    Path("mine.toml").write_text(text, "utf-8")
    assert main(["diagram", "check", "mine.toml"]) == 2
    assert 'kind = "dressed" or "bare"' in capsys.readouterr().err


def test_a_subcommand_without_its_group(capsys):
    assert main(["draw", "one_loop"]) == 2
    assert "Did you mean 'diagram draw'?" in capsys.readouterr().err


def test_a_result_under_the_name_of_another_format(caplog):
    result = vrr_tn.solve(closure="bare", lmax=3, steps=4, out="run.txt")
    result.save("run.csv")
    result.save("run.h5")
    named = [text.split()[1] for text in caplog.messages if "will be an HDF5 file" in text]
    assert named == ["run.txt", "run.csv"]
    assert np.array_equal(vrr_tn.load("run.csv").correlation(), result.correlation())


def test_a_hard_cut_against_bodies_is_noted():
    options = {"lmax": 3, "steps": 4, "realisations": 20}
    bodies, modes = (
        vrr_tn.simulate(particles=50, **options),
        vrr_tn.simulate(method="modes", **options),
    )
    assert "Only bare has a hard cut" in str(vrr_tn.compare(bodies, small()))
    assert "hard cut" not in str(vrr_tn.compare(modes, small()))


def test_a_model_shows_what_it_is():
    model = vrr_tn.ExplicitModel(np.zeros((2, 2, 2)), initial={"variance": 1})
    assert repr(model) == "<ExplicitModel: 2 modes, out of equilibrium>"
