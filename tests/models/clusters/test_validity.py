"""The warnings on a cusp's range and on eccentric stars, and the manual's figures on both."""

import math
import re
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import vrr_tn
from tests.support.paths import EXAMPLES
from vrr_tn import Cluster
from vrr_tn.cli import main
from vrr_tn.models.clusters.ends import without_ends
from vrr_tn.models.clusters.validity import tc_ratios
from vrr_tn.simulation.nbody.integrator import ParticleIntegrator

HOLE, G, LIGHT_SPEED = 4.28e6, 4.498502e-3, 306_601.4
CUSP = dict(name="c", slope=1.8, star_mass=10, mass=8000, within=0.01, bins=1)
S2 = {"name": "S2", "a": 0.005, "e": 0.88}
BATH = {"name": "bath", "count": 300, "mass": 3, "a": 0.01, "e": 0.7}


def on_range(cluster):
    return [warning for warning in cluster.warnings() if "range of a" in warning]


@pytest.mark.parametrize("given", [[0.01, 0.2], [0.001, 0.008], [0.004, 0.006], [1e-5, 1e-4]])
def test_a_short_cusp_is_reported_with_its_effect_and_a_range_that_suffices(given):
    def with_range(a):
        return Cluster(HOLE, cusps=[CUSP | {"a": a}], tracers=[S2], lint=2)

    short, whole = with_range(given), with_range([1e-5, 1]).coherence_times()["S2"]
    (warning,) = on_range(short)
    found = re.search(r"'S2' by (\d+)% \((\S+) to (\S+) Myr.* 'c' a = \[(.*), (.*)\]", warning)
    percent, before, after, *wider = map(float, found.groups())
    assert before == pytest.approx(short.coherence_times()["S2"], rel=0.005)
    assert after == pytest.approx(whole, rel=0.01)
    assert percent == pytest.approx(100 * (1 - whole / before), abs=1)
    assert not on_range(fixed := with_range(wider))
    assert fixed.coherence_times()["S2"] == pytest.approx(whole, rel=0.05)


@pytest.mark.parametrize("slope", [0.6, 2.9])
def test_the_table_of_an_endless_cusp_against_a_very_wide_one(slope):
    random = np.random.default_rng(0)
    a, e = 10 ** random.uniform(-3, -1, 30), 1 - random.random(30) ** 2
    stars = [{"name": f"s{n}", "a": a[n], "e": e[n]} for n in range(30)]
    short, wide = (
        Cluster(HOLE, cusps=[CUSP | {"slope": slope, "a": ends}], tracers=stars, lint=2)
        for ends in ([0.004, 0.03], [1e-6, 10])
    )
    times, whole = (np.array(list(one.coherence_times().values()))[1:] for one in (short, wide))
    estimate, _ = without_ends(short._contents, short.orbits[1:], times, 2)
    np.testing.assert_allclose(estimate, whole, rtol=0.01)


def test_ends_that_do_not_matter_are_not_reported():
    inner, outer = CUSP | {"a": [5e-4, 0.005]}, CUSP | {"name": "d", "a": [0.005, 0.1]}
    assert not on_range(Cluster(HOLE, cusps=[inner, outer | {"slope": 1.5}], tracers=[S2]))
    faint = outer | {"star_mass": 1, "mass": 100}
    (warning,) = on_range(Cluster(HOLE, cusps=[inner, faint], tracers=[S2]))
    assert "'c' a = [0.0005, " in warning
    assert "'d'" not in warning


def test_populations_are_checked_and_bins_only_if_there_is_nothing_else():
    cusps = [CUSP | {"a": [0.01, 0.2], "bins": 4}]
    assert "Tc of 'bath' by" in on_range(Cluster(HOLE, [BATH], cusps))[0]
    assert re.search("'c.4' by .*'c.1' by .* as tracers", on_range(Cluster(HOLE, cusps=cusps))[0])


@pytest.mark.parametrize(
    "command",
    [
        "timescales",
        "solve --closure bare --lmax 2 --steps 4 --tmax 0.1 --threads 1",
        pytest.param("simulate --particles 20 --realisations 2 --steps 2", marks=pytest.mark.slow),
    ],
)
def test_each_command_warns_once(command, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    stars = [S2, {"name": "needle", "a": 0.05, "e": 0.99}]
    cluster = Cluster(HOLE, cusps=[CUSP | {"a": [0.01, 0.2]}], tracers=stars)
    (tmp_path / "short.toml").write_text(cluster.further_settings()["definition"], "utf-8")
    capsys.readouterr()
    assert main([*command.split(), "--model", "short.toml"]) == 0
    said = capsys.readouterr().err
    assert said.count("would shorten the Tc of 'S2'") == said.count("'needle' (e = 0.99") == 1


def test_a_star_on_the_orbit_of_its_bath_has_the_ratio_one():
    cluster = Cluster(HOLE, [BATH], tracers=[{"name": "s", "a": BATH["a"], "e": BATH["e"]}])
    np.testing.assert_allclose(tc_ratios(cluster.multipole_couplings()), 1)
    assert not cluster.warnings()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("a", "e"), [(0.01, 0.99), (0.01, 0.97), (0.01, 0.94), (0.01, 0.7), (0.021, 0.99)]
)
def test_the_warning_marks_the_stars_for_which_one_loop_fails(a, e):
    cluster = Cluster(HOLE, [BATH], tracers=[{"name": "s", "a": a, "e": e}])
    run = {"tmax": 3 * cluster.coherence_times()["s"], "threads": 1}
    bodies = vrr_tn.simulate(cluster.cut_at(2), steps=12, realisations=1500, **run)
    closure = vrr_tn.solve(cluster, accuracy=1e-2, **run)
    errors = np.abs(
        [
            np.interp(bodies.t, closure.t, closure.correlation(mode)) - bodies.correlation(mode)
            for mode in ("s:1", "s:2")
        ]
    )
    early, ratio = errors[:, :5].max(), tc_ratios(cluster.multipole_couplings())[-1]
    print(f"\na = {a}, e = {e}: ratio {ratio:.2f}, errors {early:.3f} and {errors.max():.3f}")
    assert early < 0.025
    assert bool(cluster.warnings()) == (errors.max() > 0.07)


@pytest.mark.slow
def test_a_nearly_radial_star_turns_as_a_free_top():
    """A frozen quadrupole gives Euler's equations, with a random Gaussian matrix."""
    random = np.random.default_rng(0)
    matrices, start = random.normal(size=(10_000, 3, 3)), random.normal(size=(10_000, 3))
    matrices, start = matrices + matrices.mT, start / np.linalg.norm(start, axis=1)[:, None]

    def rates(_, state):
        L = state.reshape(-1, 3)
        return np.cross(L, np.einsum("nij,nj->ni", matrices, L)).ravel()

    coherence = math.sqrt(2 * len(start)) / np.linalg.norm(rates(0, start))
    times = np.linspace(0, 3 * coherence, 7)
    tops = solve_ivp(rates, (0, times[-1]), start.ravel(), t_eval=times, rtol=1e-6).y
    cluster = Cluster(HOLE, [BATH], tracers=[{"name": "s", "a": 0.01, "e": 0.99999}], lint=2)
    tmax = 3 * cluster.coherence_times()["s"]
    bodies = vrr_tn.simulate(cluster.cut_at(2), tmax=tmax, steps=6, realisations=1000, threads=1)
    expected = start.ravel() @ tops / len(start)
    np.testing.assert_allclose(bodies.correlation("s:1"), expected, atol=0.025)


@pytest.mark.slow
@pytest.mark.parametrize(("spin", "half_life"), [(0, 0.90), (0.5, 0.74), (0.9, 0.57)])
def test_the_half_lives_with_spin_that_the_manual_quotes(spin, half_life):
    text = (EXAMPLES / "clusters" / "two_populations.toml").read_text("utf-8")
    cluster, counts, dt = Cluster(**tomllib.loads(text)), [300, 150, 128], 0.02
    a, e = cluster.orbits.T
    rates = 2 * (G * HOLE) ** 2 * spin / (LIGHT_SPEED * a * np.sqrt(1 - e**2)) ** 3
    half_turn, random = np.exp(0.5j * dt * np.repeat(rates, counts)), np.random.default_rng(0)
    bodies = ParticleIntegrator(cluster.multipole_couplings(), np.array(counts[:2]), 2, counts[2])
    start = bodies.start(random, 500)
    state, cosines = start.copy(), [1.0]

    def precess():
        turned = (state[:, 0] + 1j * state[:, 1]) * half_turn
        state[:, 0], state[:, 1] = turned.real, turned.imag

    while cosines[-1] > 0.5:
        precess()
        bodies.advance(state, dt, 1, random)
        precess()
        cosines.append((state * start)[:, :, bodies.massive :].sum(axis=1).mean())
    found = dt * np.interp(-0.5, np.negative(cosines), range(len(cosines)))
    assert found == pytest.approx(half_life, abs=0.01)
