"""Several species in each irrep go through the same compiler and driver."""

import itertools

import numpy as np
import pytest

import vrr_tn
from tests.support.paths import EXAMPLES
from tests.support.species_models import CoupledKPZ, Stars, written_out_kpz, written_out_stars

EXACT = {"steps": 4, "tmax": 0.5, "tol": 1e-12}
TWO = [[0.8, 0.5], [0.2, 0.4]]
slow = pytest.mark.slow


def assert_same_modes(ours, theirs, tolerance=1e-10):
    for a, b in itertools.product(ours.modes, repeat=2):
        if a.split(":")[1] == b.split(":")[1]:
            assert ours.correlation(a, b) == pytest.approx(theirs.correlation(a, b), abs=tolerance)


@pytest.mark.parametrize(
    ("closure", "scheme", "kmax"),
    [
        ("bare", "causal", 3),
        ("naive", "causal", 3),
        ("one_loop", "causal", 3),
        ("two_loop", "causal", 2),
        ("one_loop", "riemann", 2),
    ],
)
def test_coupled_kpz_equals_its_written_out_form(closure, scheme, kmax):
    options = {"closure": closure, "scheme": scheme, **EXACT}
    ours = vrr_tn.solve(CoupledKPZ(kmax), **options)
    assert np.abs(ours.correlation("u:1", "v:1")).max() > 1e-3
    assert_same_modes(ours, vrr_tn.solve(written_out_kpz(kmax), **options))


@pytest.mark.parametrize(
    ("closure", "j", "lmax"),
    [
        ("bare", [*TWO, [0.3, 0.9]], 3),
        ("one_loop", [*TWO, [0.3, 0.9]], 2),
        pytest.param("one_loop", [*TWO, [0.3, 0.9]], 3, marks=slow),
        pytest.param("two_loop", [*TWO, [0.3, 0.9]], 2, marks=slow),
    ],
)
def test_stars_equal_their_written_out_form(closure, j, lmax):
    model = Stars(j, lmax)
    ours = vrr_tn.solve(model, closure=closure, **EXACT)
    assert_same_modes(ours, vrr_tn.solve(written_out_stars(model), closure=closure, **EXACT))


@pytest.mark.parametrize(
    ("closure", "scheme", "lmax"),
    [
        ("bare", "causal", 5),
        ("one_loop", "causal", 4),
        pytest.param("two_loop", "causal", 3, marks=slow),
        ("one_loop", "riemann", 3),
    ],
)
def test_halves_of_a_population_add_to_the_whole_and_differ_as_a_tracer(closure, scheme, lmax):
    options, j, share = (
        {"closure": closure, "scheme": scheme, **EXACT},
        np.sqrt(8 * np.pi / 30),
        0.3,
    )
    total, difference = np.sqrt([share, 1 - share]), np.array([np.sqrt(1 - share), -np.sqrt(share)])
    parts = vrr_tn.solve(Stars([j * total] * 2, lmax), **options)
    whole = vrr_tn.solve(Stars([[j], [j]], lmax), **options)
    identical = vrr_tn.solve(lmax=lmax, **options)
    for l in range(1, lmax + 1):
        matrix = np.array([[parts.correlation(f"{a}:{l}", f"{b}:{l}") for a in "AB"] for b in "AB"])
        of_total, of_difference = (np.einsum("a,abt,b", v, matrix, v) for v in (total, difference))
        assert of_total == pytest.approx(identical.correlation(l), abs=1e-10)
        assert whole.correlation(f"A:{l}") == pytest.approx(of_total, abs=1e-10)
        assert whole.correlation(f"B:{l}") == pytest.approx(of_difference, abs=1e-10)
    assert whole.correlation("B:1")[-1] < 0.9


def test_half_of_a_bare_vertex_gives_the_same_bubble(monkeypatch):
    options = {"model": EXAMPLES / "clusters" / "two_populations.toml", "closure": "bare"}
    options |= {"lmax": 4, "steps": 4}
    halved, flops = vrr_tn.solve(**options), vrr_tn.cost(**options)["flops"]
    monkeypatch.setattr("vrr_tn.compiler.contraction.halved", lambda network, path: network)
    for name in ("correlation", "correlation_cross"):
        whole = vrr_tn.solve(**options).datasets[name]
        assert halved.datasets[name] == pytest.approx(whole, abs=1e-13)
    assert flops < 0.8 * vrr_tn.cost(**options)["flops"]
