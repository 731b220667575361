"""N bodies in several populations, with tracers."""

import itertools
import json
import logging
import subprocess
import sys
import tomllib

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import legendre_p

from tests.support.paths import EXAMPLES
from vrr_tn import Cluster, InputError, compare, simulate, solve
from vrr_tn.simulation.nbody.forces import Forces
from vrr_tn.simulation.nbody.integrator import (
    allocate_particles,
    reciprocal_weights,
    uniform_systems,
)

FILE = EXAMPLES / "clusters" / "two_populations.toml"
CONTENTS = tomllib.loads(FILE.read_text())
LIGHT, HEAVY = CONTENTS["populations"]
QUICK = {"particles": 60, "realisations": 8, "steps": 2, "tmax": 0.2, "threads": 1}


def cluster(**changes):
    return Cluster(**{"lmax": 3, **CONTENTS, **changes})


def reference_pairs(ls):
    """Places in the reference, with the names of their two modes."""
    names = ["light", "heavy", "S2"]
    for l, a, b in itertools.product(ls, range(3), range(3)):
        yield (l, a, b), (f"{names[a]}:{l}", f"{names[b]}:{l}")


def pair_by_pair(points, j, counts, time):
    """The addition theorem turns ψ into a sum over pairs, with no harmonics in it."""
    source = np.repeat(np.arange(len(counts)), counts)
    tracers = np.arange(points.shape[1] - len(source)) % max(1, j.shape[1] - len(counts))
    species = np.concatenate([source, len(counts) + tracers])
    pairs = (j * np.sqrt(4 * np.pi / counts))[:, species][:, :, source]

    def velocity(_, flat):
        L = flat.reshape(3, -1)
        heavy = L[:, : len(source)]
        slopes = sum(
            pairs[l] * (2 * l + 1) / (4 * np.pi) * legendre_p(l, L.T @ heavy, diff_n=1)[1]
            for l in range(len(j))
        )
        return np.cross(L, heavy @ slopes.T, axis=0).ravel()

    path = solve_ivp(velocity, (0, time), points.ravel(), "DOP853", rtol=1e-11, atol=1e-11)
    return path.y[:, -1].reshape(3, -1)


@pytest.mark.parametrize(
    ("ls", "tracers"),
    [
        ([2], 3),
        ([2, 4], 0),
        ([2, 4], 150),
        pytest.param([2, 3], 3, marks=pytest.mark.slow),
        ([2, 4, 6], 0),
        ([2, 4, 6], 150),
    ],
    ids=str,
)
def test_orbits_follow_the_sum_over_pairs(ls, tracers):
    random, counts = np.random.default_rng(3), np.array([37, 1, 5])
    j = np.zeros((ls[-1] + 1, 3 + tracers, 3))
    j[ls] = random.normal(size=j[ls].shape) / np.square(ls)[:, None, None]
    state = uniform_systems(random, 1, 43 + 2 * tracers)
    start, exact = state[0].copy(), pair_by_pair(state[0], j, counts, 0.1)
    Forces(j, counts).advance(state, 0.1 / 40, 40)
    assert np.median(np.abs(exact - start)) > 0.005
    assert state[0] == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(
    ("how", "ls"),
    [
        # The reference is cut at l = 4, which N bodies are not. Early on, that spares l = 1 alone.
        ({"particles": 450, "realisations": 500}, [1]),
        ({"method": "modes", "realisations": 600}, [1, 2, 3, 4]),
    ],
    ids=["bodies", "modes"],
)
def test_early_times_agree_with_an_independent_one_loop(how, ls, reference):
    result = simulate(cluster(lmax=4), tmax=0.24, steps=3, threads=1, **how)
    expected = np.array(reference("cluster")["correlation"])
    for (l, a, b), pair in reference_pairs(ls):
        missed = np.abs(result.correlation(*pair) - expected[l - 1, a, b, :4])
        assert (missed <= 4 * result.correlation_error(*pair) + 1e-12).all(), pair
    if "particles" in how:
        assert result.correlation_error("light:1", "heavy:1")[-1] < expected[0, 0, 1, 3] / 10


@pytest.mark.slow
def test_the_whole_reference_is_met_by_mode_equations_with_its_cut(reference):
    options = {"lmax": 4, "tmax": 0.4, "steps": 5, "realisations": 30_000, "threads": 1}
    result, expected = simulate(FILE, method="modes", **options), reference("cluster")
    assert result.t == pytest.approx(expected["t"])
    for (l, a, b), pair in reference_pairs([1, 2, 3, 4]):
        missed = np.abs(result.correlation(*pair) - expected["correlation"][l - 1][a][b])
        assert (missed <= 4 * result.correlation_error(*pair) + 1e-12).all(), pair
    assert result.datasets["correlation_error"].max() < 0.003


@pytest.mark.slow
def test_a_body_for_each_star_meets_the_reference_or_one_loop_without_its_cut(reference):
    result = simulate(FILE, lmax=4, tmax=0.4, steps=5, realisations=2000, threads=1)
    expected = reference("cluster")["correlation"]
    for (l, a, b), pair in reference_pairs([1, 2, 3, 4]):
        if a != b or (l == 1 and a < 2):  # by 0.4 Myr, the cut has moved all the others
            missed = np.abs(result.correlation(*pair) - expected[l - 1][a][b])
            assert (missed <= 4 * result.correlation_error(*pair) + 1e-12).all(), pair
    uncut = solve(FILE, upto=4, tmax=0.4, accuracy=3e-3, threads=1)
    (found,) = compare(result, uncut)["comparisons"]
    assert len(found["modes"]) == 12
    for row in found["modes"] + found["pairs"]:
        assert abs(row["difference"]) < 4 * row["error"] < 0.03, row


def test_a_tracer_starts_with_the_curvature_of_its_coherence_time(reference):
    options = {"particles": 200, "realisations": 1500, "tmax": 0.01, "duration": 0.01, "steps": 1}
    result = simulate(cluster(), threads=1, **options)
    for l in (1, 2, 3):
        fall = l * (l + 1) / 2 * (0.01 / reference("cluster")["coherence_time"]["S2"]) ** 2
        error = result.correlation_error(f"S2:{l}")[1]
        assert abs(1 - result.correlation(f"S2:{l}")[1] - fall) < 4 * error < 0.08 * fall


def test_halves_add_up_to_the_whole_and_differ_as_a_tracer():
    options = {"particles": 200, "realisations": 400, "steps": 2, "threads": 1}
    halves = [LIGHT | {"name": name, "count": 1500} for name in "ab"]
    star = [{"name": "star", "a": LIGHT["a"], "e": LIGHT["e"]}]
    whole = simulate(cluster(populations=[LIGHT], tracers=star), seed=1, **options)
    split = simulate(cluster(populations=halves, tracers=[]), **options)
    for l in (1, 2, 3):
        own, cross = split.correlation(f"a:{l}"), split.correlation(f"a:{l}", f"b:{l}")
        noise = split.correlation_error(f"a:{l}") + split.correlation_error(f"a:{l}", f"b:{l}")
        for sign, mode in [(1, f"light:{l}"), (-1, f"star:{l}")]:
            slack = 3 * np.hypot(noise, whole.correlation_error(mode)) + 1e-12
            assert (np.abs(own + sign * cross - whole.correlation(mode)) <= slack).all(), mode
    assert split.correlation("a:1", "b:1")[-1] > 0.15


def test_conserved_quantities_follow_the_time_step():
    coarse, fine = (simulate(cluster(), dt=dt, **QUICK).attributes for dt in (0.02, 0.01))
    for name in ("energy_error", "angular_momentum_error"):
        assert 0 < 10 * fine[name] < coarse[name] < 1e-3


def test_weights_are_the_stars_angular_momenta_or_none():
    model = cluster()
    j = model.multipole_couplings()[:, :2].copy()
    ratio = reciprocal_weights(j) / np.sqrt(model.counts) / model.angular_momenta()
    assert ratio[0] == pytest.approx(ratio[1], rel=1e-9)
    j[4, 0, 1] *= 1.01
    assert reciprocal_weights(j) is None


def test_the_fastest_species_sets_the_step():
    fast = [{"name": "fast", "a": 0.004, "e": 0.9999}]
    slow, quick = (simulate(cluster(tracers=t), **QUICK).attributes["dt"] for t in ([], fast))
    assert quick < cluster(tracers=fast).coherence_times()["fast"] / 30 < slow / 5


@pytest.mark.parametrize(
    ("stars", "particles", "expected"),
    [
        ([3000, 150], None, [3000, 150]),
        ([0.2, 40.6, 1e5, 1e30], None, [1, 41, 1000, 1000]),
        ([3000, 150], 500, [350, 150]),
        ([3000, 150], 101, [51, 50]),
        ([3000, 150], 6300, [6000, 300]),
    ],
)
def test_particles_are_shared_out(stars, particles, expected):
    assert allocate_particles(np.array(stars), particles).tolist() == expected


def test_any_total_is_met_and_leaves_no_population_empty():
    random = np.random.default_rng(0)
    for _ in range(200):
        stars = 10 ** random.uniform(-2, 6, random.integers(1, 9))
        total = len(stars) + int(10 ** random.uniform(0, 7))
        counts = allocate_particles(stars, total)
        assert counts.sum() == total
        assert counts.min() >= 1
    with pytest.raises(InputError, match=r"`particles` cannot be 2.* from 3"):
        allocate_particles(np.ones(3), 2)


def test_stand_ins_are_announced_and_real_stars_are_not(caplog):
    caplog.set_level(logging.INFO, "vrr_tn")
    real = simulate(cluster(), **QUICK | {"particles": None, "realisations": 2})
    assert json.loads(real.attributes["population_particles"]) == {"light": 3000, "heavy": 150}
    assert "stand in" not in caplog.text
    simulate(cluster(), **QUICK)
    assert "30 for the 3,000 of 'light'" in caplog.text
    assert "Myr. That takes roughly" in caplog.text


def test_the_largest_stand_ins_are_named_and_mere_roundings_are_not(caplog):
    cusp = {"name": "c", "slope": 1.75, "star_mass": 1, "mass": 4.3e6, "within": 2, "bins": 6}
    model = cluster(populations=[], cusps=[cusp | {"a": [0.001, 0.05]}], lmax=2)
    simulate(model, **QUICK | {"particles": None, "realisations": 2, "tmax": 0.01})
    assert f"stars: 1,000 for the {model.counts[-1]:,.0f} of 'c.6', " in caplog.text
    assert "of 'c.3'. Their masses" in caplog.text


def test_plain_runs_import_no_code_for_clusters(tmp_path):
    code = """if True:
        import sys
        from vrr_tn.cli import main
        assert main(["solve", "--lmax", "3", "--steps", "2", "--threads", "1"]) == 0
        assert main(["simulate", "--realisations", "2", "--threads", "1"]) == 0
        assert "vrr_tn.models.clusters" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)


def test_each_of_many_tracers_gets_its_own_curve():
    stars = [{"name": f"s{n}", "a": 0.005, "e": (0.1, 0.95, 0.7)[n % 3]} for n in range(300)]
    model = cluster(tracers=stars, lmax=2)
    result = simulate(model, **QUICK | {"tmax": 0.01, "realisations": 60})
    times = model.coherence_times()
    scaled = [(1 - result.correlation(f"s{n}:1")[-1]) * times[f"s{n}"] ** 2 for n in range(300)]
    assert times["s0"] > 1.5 * times["s1"]
    assert np.array(scaled) == pytest.approx(0.01**2, rel=0.35)


def test_an_even_triangle_starts_from_the_graininess_of_its_population():
    triangles = [["heavy:2"] * 3, ["light:2", "heavy:2", "heavy:2"]]
    options = QUICK | {"particles": 20, "realisations": 1500, "steps": 1, "tmax": 0.01}
    result = simulate(cluster(tracers=[]), triangles=triangles, **options)
    for triangle, expected in zip(triangles, [np.sqrt(4 * np.pi / 10), 0], strict=True):
        error = result.skewness_error(triangle)[0, 0]
        assert abs(result.skewness(triangle)[0, 0] - expected) < 4 * error < 0.6


@pytest.mark.parametrize(
    ("triangle", "method", "message"),
    [
        ("S2:2,S2:3,light:2", "nbody", "use method='modes'"),
        ("S2:2,heavy:3,light:2", "modes", "acts on nothing"),
        ("light:1,heavy:1,light:3", "nbody", "does not close"),
        ("light:2,heavy:2,light:2", "modes", "even triangle"),
    ],
)
def test_triangles_that_cannot_be_measured_are_refused(triangle, method, message):
    with pytest.raises(InputError, match=message):
        simulate(cluster(), method=method, triangles=[triangle])


def test_a_subclass_with_other_couplings_gets_no_bodies():
    class Doubled(Cluster):
        def vertex(self, triads):
            return 2 * super().vertex(triads)

    with pytest.raises(InputError, match="has other couplings"):
        simulate(Doubled(**CONTENTS, lmax=3), **QUICK)


@pytest.mark.slow
def test_bodies_and_mode_equations_agree_on_a_skewness():
    triangle, options = ["light:2", "light:3", "heavy:2"], {"tmax": 0.4, "steps": 1, "threads": 1}
    model, options = cluster(tracers=[], lint=2, lmax=5), options | {"realisations": 4000}
    both = [
        simulate(model, triangles=[triangle], **options, **how)
        for how in ({"particles": 400}, {"method": "modes"})
    ]
    noise = np.hypot(*(result.skewness_error(triangle) for result in both))
    assert (np.abs(both[0].skewness(triangle) - both[1].skewness(triangle)) < 4 * noise).all()
    assert (np.abs(both[0].skewness(triangle)) / noise).max() > 8
