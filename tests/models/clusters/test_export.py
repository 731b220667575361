"""Time scales and half-lives as tables."""

import csv
import json
from pathlib import Path

import numpy as np
import pytest
from astropy import units as u
from astropy.table import QTable

import vrr_tn
from vrr_tn.cli import main
from vrr_tn.models.clusters.stars import read_stars

NAMES = ["=1+1", "+x", "-y", "@z", "'=kept", "'tis", "#6", 'a;=b,"c"', "007", "Sé 2", "S[1]"]
LIGHT = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}


@pytest.fixture(autouse=True)
def _cluster_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    stars = (
        f"{{ name = {json.dumps(n)}, a = {(k + 1) / 700}, e = 0.6 }}" for k, n in enumerate(NAMES)
    )
    Path("c.toml").write_text(
        'black_hole = 4.28e6\npopulations = [{ name = "light", count = 3000, mass = 1, a = 0.004, '
        f"e = 0.5 }}]\ntracers = [{', '.join(stars)}]"
    )


def test_time_scales_are_a_table_with_units():
    report = vrr_tn.timescales("c.toml")
    table = report.to_table()
    assert list(table["name"]) == ["light", *NAMES]
    assert table["coherence_time"].to_value(u.yr) / 1e6 == pytest.approx(
        list(report["coherence_time"].values())
    )
    assert table["a"][0] == 4 * u.mpc
    assert table["count"].tolist() == [3000] + [None] * len(NAMES)


@pytest.mark.parametrize("out", ["t.csv", "t.ecsv"])
def test_written_time_scales_hold_no_formula_and_read_back(out):
    assert main(["timescales", "--model", "c.toml", "--out", out]) == 0
    expected = [(name, (k + 1) / 700, 0.6) for k, name in enumerate(NAMES)]
    assert read_stars(Path(out), None)[1:] == expected
    for separator in ",;":
        rows = csv.reader(Path(out).read_text("utf-8").splitlines(), delimiter=separator)
        assert not [cell for row in rows for cell in row if cell.startswith(tuple("=+-@"))]
    table = QTable.read(out)
    times = table["coherence_time"] / u.Myr if "ecsv" in out else table["coherence_time (Myr)"]
    assert list(times) == list(vrr_tn.timescales("c.toml")["coherence_time"].values())


def test_a_wrong_or_used_name_is_refused(capsys):
    Path("t.csv").write_text("mine")
    for out, message in {"t.csv": "exists", "t.xlsx": "ends in .csv or .ecsv"}.items():
        assert main(["timescales", "--model", "c.toml", "--out", out]) == 2
        assert message in capsys.readouterr().err
    assert Path("t.csv").read_text() == "mine"
    assert main(["timescales", "--model", "c.toml", "--out", "t.csv", "--overwrite"]) == 0


def test_half_lives(capsys):
    stars = [{"name": "=a:b", "a": 0.005, "e": 0.88}]
    cluster = vrr_tn.Cluster(4.28e6, [LIGHT], tracers=stars)
    result = vrr_tn.solve(cluster, closure="bare", accuracy=1e-2, out="r.h5")
    assert main(["half-lives", "r.h5", "--out", "h.ecsv"]) == 0
    for table, name in ((result.half_lives(), "=a:b"), (QTable.read("h.ecsv"), "'=a:b")):
        assert list(table["name", "l"].iterrows()) == [
            ("light", 1),
            (name, 1),
            ("light", 2),
            (name, 2),
        ]
        assert list(table["half_life"].to_value(u.Myr)) == list(map(result.half_life, result.modes))
        assert table["half_life"][0] == np.inf
        assert table["half_life_error"][2] == result.half_life_error("light:2") * u.Myr
    capsys.readouterr()
    assert main(["half-lives", "r.h5"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[:2] == ["name,l,half_life (Myr),half_life_error (Myr)", '"light",1,inf,']
