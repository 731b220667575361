"""Cluster files, `timescales`, and the warnings."""

import json
import math
import random
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vrr_tn
from tests.support.paths import EXAMPLES
from vrr_tn import Cluster, InputError
from vrr_tn.cli import main
from vrr_tn.models.select import select_model

CLUSTERS = EXAMPLES / "clusters"
TWO = (CLUSTERS / "two_populations.toml").read_text("utf-8")
CUSP = 'cusps = [{name="c", slope=1.8, star_mass=1, mass=1e4, within=0.01, a=[0.002, 0.02]}]\n'
HOLE, G = 4.28e6, 4.498502e-3
LIGHT = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    Path("mine.toml").write_text(text, "utf-8")
    return select_model("mine.toml", options)


def test_timescales_of_the_reference_cluster(reference, capsys):
    path = str(CLUSTERS / "two_populations.toml")
    assert main(["timescales", "--model", path, "--json"]) == 0
    out, err = capsys.readouterr()
    report = json.loads(out)
    assert report["coherence_time"] == pytest.approx(reference("cluster")["coherence_time"], 1e-6)
    assert report == vrr_tn.timescales(path)
    assert not err
    assert vrr_tn.timescales(path, lint=2)["coherence_time"]["S2"] > 0.9


def test_the_galactic_centre_draws_a_warning_only_for_its_most_eccentric_stars(capsys):
    assert main(["timescales", "--model", str(CLUSTERS / "galactic_centre.toml")]) == 0
    out, err = capsys.readouterr()
    (warning,) = err.splitlines()
    assert re.findall(r"'(S\d+)'", warning) == ["S175", "S14", "S39"]
    assert "Tc (Myr)" in out
    assert re.search(r"\nS2 +tracer +0.005062 +0.8839 ", out)
    assert re.search(r"\nholes.1 +0.002 to 0.00928 ", out)


@pytest.mark.parametrize("options", [[], ["--model", "vrr"], ["--model", "none.toml"]])
def test_timescales_needs_a_cluster(options, capsys):
    assert main(["timescales", *options]) == 2
    assert "--model" in capsys.readouterr().err


def test_more_bins_cost_less_accuracy():
    def middle(bins):
        cusp = tomllib.loads(CUSP)["cusps"][0] | {"a": [1e-3, 0.3], "bins": bins}
        report = vrr_tn.timescales(Cluster(HOLE, cusps=[cusp], lint=2))
        name = f"c.{bins // 2 + 1}"
        fast, slow = report["binning"][name]["coherence_time"]
        assert fast < report["coherence_time"][name] < slow
        return report["binning"][name]["correlation_error"]

    assert 0.1 > middle(3) > middle(9) > 0.02


def test_options_and_default_bins():
    cluster = read(TWO + CUSP, lint=6, lmax=3)
    assert cluster.symmetry.names == ("light", "heavy", "c.1", "c.2", "c.3", "c.4", "S2")
    assert cluster.symmetry.labels[-1] == "S2:3"
    assert cluster.identifying_settings() == {"model": "cluster", "lint": 6}
    with pytest.raises(InputError, match="`lint` cannot be 3"):
        read(TWO, lint=3)


@pytest.mark.parametrize("typed", ["data/stars.csv", "data\\stars.csv"])
def test_a_table_lies_beside_its_cluster_file_and_is_inlined(typed):
    Path("here/data").mkdir(parents=True)
    Path("here/data/stars.csv").write_text('name,a (mas),e\n"é ""\\, 🌟:2",125,0.5\n', "utf-8")
    text = TWO.partition("tracers")[0] + f"{CUSP}distance = 8000\ntracers = '{typed}'"
    Path("here/mine.toml").write_text(text, "utf-8")
    cluster = select_model("here/mine.toml", {})
    assert cluster.symmetry.names[-1] == 'é "\\, 🌟:2'
    assert read(cluster.further_settings()["definition"]).coherence_times() == (
        cluster.coherence_times()
    )


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("black_hole = 4.28e6", "", "'black_hole' is missing"),
        ("black_hole", "blackhole", "Did you mean 'black_hole'"),
        ("4.28e6", "nan", "'black_hole' cannot be nan"),
        ("count = 150", "count = 0", "population 'heavy': 'count' cannot be 0"),
        ("mass = 10, ", "", "population 2: 'mass' is missing"),
        ("e = 0.88", "e = 1.0", "tracer 'S2' is unbound"),
        ('"heavy"', '"S2"', "'S2' is used 2 times"),
        ('"heavy"', '"c.2"', "'c.2' is used 2 times .a cusp's bins"),
        ('"heavy"', '" "', "population 2: the name is empty"),
        ("slope=1.8", "slope=0.5", "cusp 'c': 'slope' cannot be 0.5"),
        ("slope=1.8", "slope=3", "'slope' cannot be 3"),
        ("[0.002, 0.02]", "[0.02, 0.002]", "smallest and then the largest"),
        ("slope", "bins=0, slope", "'bins' cannot be 0"),
        ("slope", "bins=100, slope", "102 populations and bins, over the limit"),
        ('[{ name = "S2", a = 0.005, e = 0.88 }]', '"no.csv"', "Cannot read no.csv.*CSV"),
        ('[{ name = "S2", a = 0.005, e = 0.88 }]', '"\\u0000"', "path of a table"),
        ('[{ name = "S2", a = 0.005, e = 0.88 }]', "3", "'tracers' cannot be 3"),
    ],
)
def test_an_error_is_named(old, new, message):
    with pytest.raises(InputError, match=f"^mine.toml: .*{message}"):
        read((TWO + CUSP).replace(old, new))


def test_tracers_alone_are_refused():
    with pytest.raises(InputError, match="no stars that exert a torque"):
        Cluster(HOLE, tracers=[{"name": "S2", "a": 0.005, "e": 0.88}])


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("rounds", [12, pytest.param(100, marks=pytest.mark.slow)])
def test_any_values_give_finite_times_or_a_message(rounds):
    numbers = ["0", "1e-20", "1e-10", "0.500001", "0.999999999", "1", "2.999999", "1e5", "1e20"]
    others = ["-1", "inf", "nan", "true", '"x"', '"0.5"', "[]", "[1]", "{}", "2020-01-01"]
    pieces = re.split(r"(\b\d[\d.e]*|\"\w+\")", TWO[TWO.index("black_hole") :] + CUSP)
    chance, solved = random.Random(3), 0
    for _ in range(rounds):
        changed = pieces.copy()
        for at in chance.sample(range(1, len(pieces), 2), chance.randint(1, 3)):
            changed[at] = chance.choice(numbers * 4 + others)
        try:
            report = vrr_tn.timescales(read("".join(changed), lint=2))
        except InputError:
            continue
        json.dumps(report, allow_nan=False)
        assert min(report["coherence_time"].values()) > 0
        solved += 1
    assert rounds / 6 < solved < rounds


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"count": 8}, r"too few stars in 'light' \(8\)"),
        ({"count": 1e7}, "the cluster outweighs the black hole: its stars have 2.34 times"),
        ({"count": 2e6}, "the cluster rivals the black hole"),
    ],
)
def test_warnings(change, message, caplog):
    cluster = Cluster(HOLE, [LIGHT | change])
    cluster.cut_at(9)
    assert len(caplog.messages) == 1
    assert re.search(message, caplog.text)


def test_slow_precession_is_summed_up_in_one_warning():
    """Inside a shell only relativity turns an orbit. A circle needs no turning."""
    shell = LIGHT | {"mass": 100, "a": 1, "e": 0}
    inside = [{"name": f"s{n}", "a": 0.5 + n / 100, "e": 0.3} for n in range(20)]
    assert not Cluster(HOLE, [shell], tracers=[star | {"e": 0} for star in inside]).warnings()
    (warning,) = Cluster(HOLE, [shell], tracers=inside).warnings()
    assert re.search("shorter than the precession time for 's.* and 17 more", warning)


def test_relativity_turns_s2_by_twelve_arcminutes_an_orbit():
    cluster = Cluster(HOLE, [LIGHT | {"a": 1}], tracers=[{"name": "S2", "a": 0.00506, "e": 0.884}])
    period = 2 * math.pi * math.sqrt(0.00506**3 / (G * HOLE))
    assert 360 * 60 * period / cluster.precession_times()["S2"] == pytest.approx(12, rel=0.01)


def test_mass_precession_against_an_integrated_orbit():
    cusp = dict(name="c", slope=1.5, star_mass=1, mass=1e4, within=1, a=[0.01, 300], bins=12)
    cluster = Cluster(HOLE, cusps=[cusp], tracers=[{"name": "s", "a": 1, "e": 0.6}], lint=2)

    def motion(_, state):  # in units where G M = 1
        r = math.hypot(*state[:2])
        return [*state[2:], *(-state[:2] * (1 + 1e4 / HOLE * r**1.5) / r**3)]

    def pericentre(_, state):
        return state[:2] @ state[2:]

    pericentre.direction = 1
    run = solve_ivp(
        motion, (0, 7), np.array([0.4, 0, 0, 2]), events=pericentre, rtol=1e-9, atol=1e-11
    )
    x, y = run.y_events[0][-1][:2]
    expected = run.t_events[0][-1] / math.sqrt(G * HOLE) * 2 * math.pi / -math.atan2(y, x)
    assert cluster.precession_times()["s"] == pytest.approx(expected, rel=0.03)


def test_a_command_warns_once_though_it_builds_the_model_twice(capsys):
    Path("few.toml").write_text(TWO.replace("150", "8"), "utf-8")
    command = "cost --model few.toml --closure bare --lmax 3 --steps 4 --sweep lmax=3,4"
    for _ in range(2):
        assert main(command.split()) == 0
        assert capsys.readouterr().err.count("too few stars") == 1


def test_an_object_is_solved_as_its_file_is():
    path, options = CLUSTERS / "two_populations.toml", {"closure": "bare", "accuracy": 1e-2}
    cluster = Cluster(**tomllib.loads(TWO))
    assert repr(cluster) == "<Cluster: 2 populations, 1 tracer>"
    from_file, from_object = vrr_tn.solve(path, **options), vrr_tn.solve(cluster, **options)
    assert from_object.attributes["upto"] == 2
    assert np.array_equal(from_object.correlation(), from_file.correlation())
    for cut in (Cluster(**tomllib.loads(TWO), lmax=3), cluster.cut_at(3)):
        about = vrr_tn.solve(cut, **options).attributes
        assert (about["upto"], about["lmax"]) == ("none", 3)


def test_a_length_in_the_wrong_unit_is_doubted():
    (doubt,) = Cluster(HOLE, [LIGHT], tracers=[{"name": "A", "a": 900, "e": 0.5}]).warnings()
    assert "age of the universe for 'A' (a = 900 pc)" in doubt
