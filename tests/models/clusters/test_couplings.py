"""A cluster's couplings, against published values and against quadratures of their own."""

import itertools
import math
import tomllib

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.stats import qmc

from vrr_tn import Cluster, Sphere, check_model
from vrr_tn.models.clusters.orbits import mean_kernel
from vrr_tn.models.conservation import check_fdt
from vrr_tn.models.shipped import has_shipped_vertex
from vrr_tn.symmetry.sphere import elsasser

HOLE, G = 4.28e6, 4.498502e-3
CUSP = dict(name="c", slope=1.75, star_mass=1, mass=1e4, within=0.01, a=[1e-3, 10**-0.5], bins=8)
RING = {"name": "ring", "count": 500, "mass": 5, "a": 0.01, "e": 0.3}


def stars(orbits):
    return [{"name": f"s{n}", "a": a, "e": e} for n, (a, e) in enumerate(orbits)]


@pytest.fixture(scope="module")
def mixed():
    return Cluster(HOLE, [RING], [CUSP | {"bins": 2}], stars([(0.005, 0.9), (0.05, 0)]), lmax=4)


def test_one_population_on_circles_has_the_papers_coherence_time():
    count, mass, a = RING["count"], RING["mass"], RING["a"]
    expected = math.sqrt(80 / 3 * a**3 / (G * HOLE)) * HOLE / (mass * math.sqrt(count))  # eq. E5
    found = Cluster(HOLE, [RING | {"e": 0}], lint=2).coherence_times()["ring"]
    assert found == pytest.approx(expected, rel=1e-6)


def kernel(first, second, l):
    return mean_kernel(np.array([first], float), np.array(second, float), [l]).item()


def by_adaptive_quadrature(first, second, l):
    """Over the two eccentric anomalies, with a break at every kink and near each pericentre."""

    def mean(f, a, e, kinks):
        cosines = [(1 - r / a) / e for r in kinks if e]
        points = [math.acos(c) for c in cosines if abs(c) < 1] + [1e-3, 1e-2, 0.1]

        def integrand(anomaly):
            r = 1 - e * math.cos(anomaly)
            return r * f(a * r) / math.pi

        return quad(integrand, 0, math.pi, points=points, epsabs=0, epsrel=1e-8, limit=200)[0]

    def potential(r):
        return mean(lambda s: (min(r, s) / max(r, s)) ** l / max(r, s), *second, [r])

    a, e = second
    return mean(potential, *first, [a * (1 - e), a * (1 + e)])


@pytest.mark.parametrize(
    ("first", "second", "values"),
    [
        ((1, 0.2), (3, 0.5), (0.06044358, 0.01863149)),
        ((1, 0.6), (1.6, 0.3), (0.3096408, 0.2027840)),
        ((1, 0.5), (1, 0.5), (0.451806, 0.316064)),
        ((1, 0), (1, 0), (1, 1)),
        ((1, 0), (2, 0), (1 / 8, 1 / 32)),
    ],
)
def test_known_means(first, second, values):
    assert [kernel(first, second, l) for l in (2, 4)] == pytest.approx(values, rel=2e-6)


@pytest.mark.parametrize(
    ("first", "second", "l"),
    [
        ((1, 0.99), (1, 0.99), 2),
        ((1, 0.99), (1.001, 0.99), 20),
        ((1, 0.999999), (0.3, 0.9999), 4),
        ((1e-3, 0.4), (1, 0.9995), 2),
        ((1, 0), (1, 0.99), 4),
        ((1, 0.5), (1.5, 0), 6),
        ((1, 0.5), (3, 0.5), 4),
        ((1, 1e-3), (1, 2e-3), 2),
        ((1, 0.9), (1.3, 0.6), 200),
    ],
)
def test_hard_orbits_in_either_order(first, second, l):
    expected = by_adaptive_quadrature(first, second, l)
    assert kernel(first, second, l) == pytest.approx(expected, rel=2e-6, abs=0)
    assert kernel(second, first, l) == pytest.approx(expected, rel=2e-6, abs=0)


def test_the_mean_is_symmetric_for_random_orbits():
    """One orbit is tabulated and the other is sampled, so their errors are unrelated."""
    random = np.random.default_rng(1)
    orbits = np.column_stack([10 ** random.uniform(-2, 1, 24), 1 - 1e-8 ** random.random(24) ** 3])
    means = np.stack([mean_kernel(orbits, source, [2, 4, 30]) for source in orbits], axis=2)
    np.testing.assert_allclose(means, means.swapaxes(1, 2), rtol=3e-6)


def test_the_reference_cluster(reference):
    known = reference("cluster")
    cluster = Cluster(known["black_hole"], known["populations"], tracers=known["tracers"])
    assert cluster.coherence_times() == pytest.approx(known["coherence_time"], rel=1e-6)
    J = cluster.multipole_couplings() / np.sqrt(cluster.counts / (4 * np.pi))
    assert J.shape == (5, 3, 2)
    assert not J[[0, 1, 3]].any()
    for l in (2, 4):  # the file has 1000 J, which is J in 1/Gyr
        np.testing.assert_allclose(1000 * J[l], np.array(known["J"][str(l)])[:, :2], rtol=1e-6)


@pytest.mark.parametrize(
    ("lint", "expected"), [(2, 1.268), (4, 1.151), pytest.param(20, 1.080, marks=pytest.mark.slow)]
)
def test_a_known_continuous_cusp(lint, expected):
    cusp = CUSP | {"mass": 4.3e6, "within": 2, "a": [1e-4, 0.2]}
    cluster = Cluster(HOLE, cusps=[cusp], tracers=stars([(0.005, 0.88)]), lint=lint)
    assert cluster.coherence_times()["s0"] == pytest.approx(expected, abs=5e-4)


def continuous_time(cusp, orbit, power):
    """Tc for lint 4, from 2^power quasi-random stars with couplings of their own."""
    slope, (inner, outer) = cusp["slope"], cusp["a"]
    u, v = qmc.Sobol(2, seed=1).random_base2(power).T
    a, e = inner * (outer / inner) ** u, 1 - v**3
    g = 2**-slope * math.sqrt(math.pi) * math.gamma(1 + slope) / math.gamma(slope - 0.5)
    per_log_a = (3 - slope) * g * cusp["mass"] * (a / cusp["within"]) ** (3 - slope)
    number = per_log_a * math.log(outer / inner) * 2 * e * 3 * v**2 / len(u)
    means = mean_kernel(np.column_stack([a, np.minimum(e, 1 - 1e-12)]), np.array(orbit), [2, 4])
    rate = 0
    for l, legendre, mean in zip((2, 4), (1 / 2, 3 / 8), means, strict=True):
        J = G * 4 * math.pi / (2 * l + 1) * legendre**2 * mean
        rate += l * (l + 1) * (2 * l + 1) / (8 * math.pi) * number @ J**2 / (4 * math.pi)
    return math.sqrt(G * HOLE * orbit[0] * (1 - orbit[1] ** 2) / rate)


@pytest.mark.parametrize(
    ("slope", "power", "error"),
    [
        (1.75, 11, 2e-2),
        *(pytest.param(slope, 16, 1e-3, marks=pytest.mark.slow) for slope in (0.6, 1.75, 2.9)),
    ],
)
def test_bins_and_tracers_have_the_times_of_the_continuous_cusp(slope, power, error):
    cusp = CUSP | {"slope": slope}
    orbits = [(1e-4, 0.5), (1e-3, 0), (0.02, 0), (0.02, 0.999), (0.3, 0.2), (3, 0.95), (3, 0.1)]
    cluster = Cluster(HOLE, cusps=[cusp], tracers=stars(orbits))
    times = list(cluster.coherence_times().values())
    for n in (0, 4, 7, *range(8, len(times))):
        assert times[n] == pytest.approx(continuous_time(cusp, cluster.orbits[n], power), rel=error)


def test_the_bins_hold_the_mass_that_the_cusp_states():
    """Counted along the orbits, which tests the factor between dN/da and the density."""
    cusp = CUSP | {"a": [0.01, 0.02], "star_mass": 4, "bins": 2}
    counts = Cluster(HOLE, cusps=[cusp], lint=2).counts
    assert counts[1] / counts[0] == pytest.approx(2 ** (1.25 / 2))
    edges, e = np.geomspace(1e-6, 1e3, 2001)[:, None], np.sqrt((np.arange(500) + 0.5) / 500)
    numbers = counts.sum() * np.diff(edges**1.25, axis=0) / (2**1.25 - 1)
    anomaly = np.arccos(np.clip((1 - 1 / np.sqrt(edges[1:] * edges[:-1])) / e, -1, 1))
    inside = (anomaly - e * np.sin(anomaly)) / np.pi / len(e)
    assert 4 * np.sum(numbers * inside) == pytest.approx(cusp["mass"], rel=5e-3)


def test_torques_are_mutual(mixed):
    momenta = mixed.angular_momenta()
    torques = (momenta * np.sqrt(mixed.counts))[:, None] * mixed.multipole_couplings()[:, :3]
    np.testing.assert_allclose(torques, torques.swapaxes(1, 2), rtol=1e-13)
    assert momenta[0] == pytest.approx(5 * math.sqrt(G * HOLE * 0.01 * 0.91))


def test_a_population_turns_as_a_tracer_on_its_orbit():
    times = Cluster(HOLE, [RING], [CUSP], stars([(0.01, 0.3)])).coherence_times()
    assert times["ring"] == pytest.approx(times["s0"], rel=1e-9)


def test_the_vertex_is_the_formula_and_keeps_the_fdt(mixed):
    j = np.pad(mixed.multipole_couplings(), ((0, 0), (0, 0), (0, 2)))
    for a, b, c in (Sphere(4).triads(4) + 1).tolist():
        species = np.array(list(itertools.product(range(5), repeat=3)))
        expected = [(p == q) * j[c, p, r] - (p == r) * j[b, p, q] for p, q, r in species]
        found = mixed.vertex(5 * (np.array([a, b, c]) - 1) + species)
        np.testing.assert_allclose(found, elsasser(np.array([[a, b, c]])) * expected, rtol=1e-13)
    check_fdt(mixed)
    check_model(mixed)


def test_a_vertex_of_ones_own_is_not_taken_on_trust(mixed):
    class Doubled(Cluster):
        def vertex(self, triads):
            return 2 * super().vertex(triads)

    assert has_shipped_vertex(mixed)
    assert has_shipped_vertex(mixed.cut_at(9))
    assert not has_shipped_vertex(Doubled(HOLE, [RING]))


def test_the_stored_definition_gives_the_same_cluster(mixed):
    again = Cluster(**tomllib.loads(mixed.further_settings()["definition"]), lmax=4)
    assert again.symmetry.labels == mixed.symmetry.labels
    np.testing.assert_array_equal(again.orbits, mixed.orbits)
    np.testing.assert_allclose(again.multipole_couplings(), mixed.multipole_couplings(), rtol=1e-11)


def test_a_long_table_gives_each_star_what_it_gets_alone():
    random = np.random.default_rng(2)
    many = stars(zip(10 ** random.uniform(-3, 0, 1100), random.random(1100), strict=True))
    together, few = (
        Cluster(HOLE, [RING], [CUSP], table, lint=2).coherence_times()
        for table in (many, many[::99])
    )
    assert few == pytest.approx({name: together[name] for name in few}, rel=1e-11)
