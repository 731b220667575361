import subprocess
import sys

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.special import legendre_p, sph_harm_y

from vrr_tn import simulate
from vrr_tn.models.sphere import QUADRUPOLE
from vrr_tn.simulation.nbody.forces import Forces
from vrr_tn.simulation.nbody.integrator import uniform_systems

SPECTRA = {
    "quadrupole": [0, 0, QUADRUPOLE],
    "dipole": [0, 0.8],
    "dipole and quadrupole": [0, 0.5, -0.7],
    "even and odd": [0, 0.3, -0.5, 0.2, 0, 0.1],
}


def systems(count, particles):
    return uniform_systems(np.random.default_rng(1), count, particles)


def advance(state, spectrum, dt, steps):
    Forces(spectrum[:, None, None], np.array([state.shape[2]])).advance(state, dt, steps)


def multipoles(state, lmax):
    return Forces(np.zeros((1, 1, 1)), np.array([state.shape[2]])).multipoles(state, lmax)


def pair_by_pair(points, spectrum, time):
    """The addition theorem turns ψ into a sum over pairs, with no harmonics in it."""

    def velocity(_, flat):
        L = flat.reshape(3, -1)
        slopes = sum(
            J * (2 * l + 1) / (4 * np.pi) * legendre_p(l, L.T @ L, diff_n=1)[1]
            for l, J in enumerate(spectrum)
        )
        return np.cross(L, L @ slopes, axis=0).ravel() * np.sqrt(4 * np.pi / L.shape[1])

    path = solve_ivp(velocity, (0, time), points.ravel(), "DOP853", rtol=1e-13, atol=1e-13)
    return path.y[:, -1].reshape(3, -1)


def test_multipoles_are_sums_of_real_harmonics():
    state = systems(2, 1100)  # more than two blocks
    theta, phi = np.arccos(state[:, 2]), np.arctan2(state[:, 1], state[:, 0])
    expected = []
    for l in range(1, 13):
        for m in range(-l, l + 1):
            total = sph_harm_y(l, abs(m), theta, phi).sum(axis=1) * ((-1) ** m * 2**0.5 if m else 1)
            expected.append(total.imag if m < 0 else total.real)
    assert multipoles(state, 12) * np.sqrt(1100 / 4 / np.pi) == pytest.approx(
        np.array(expected), abs=1e-10
    )


def test_harmonics_obey_the_addition_theorem_at_the_highest_l():
    state = np.concatenate([systems(3, 1), [[[0.0], [0.0], [1.0]]]])
    assert (multipoles(state, 1000)[-2001:] ** 2).sum(axis=0) == pytest.approx(2001, rel=1e-9)


@pytest.mark.parametrize("spectrum", SPECTRA.values(), ids=SPECTRA)
def test_fourth_order_convergence_to_the_pairwise_dynamics(spectrum):
    start = systems(1, 12)
    exact, counts, errors = pair_by_pair(start[0], spectrum, 1), [20, 40, 80, 160], []
    for steps in counts:
        state = start.copy()
        advance(state, np.array(spectrum, float), 1 / steps, steps)
        errors.append(np.abs(state[0] - exact).max())
    assert np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(-4, abs=0.2)
    assert errors[-1] < 1e-6


def test_quadrupole_path_equals_the_general_one():
    fast, general = systems(2, 1100), systems(2, 1100)
    advance(fast, np.array([0, 0, QUADRUPOLE]), 1e-3, 100)
    advance(general, np.array([0, 0, QUADRUPOLE, 0]), 1e-3, 100)
    assert np.abs(fast - systems(2, 1100)).max() > 0.1
    assert fast == pytest.approx(general, abs=1e-10)


@pytest.mark.parametrize("dt", [0.01, 3.0])
@pytest.mark.parametrize("name", ["quadrupole", "even and odd"])
def test_norms_stay_one_whatever_the_step(name, dt):
    state = systems(2, 50)
    advance(state, np.array(SPECTRA[name], float), dt, 1000)
    assert np.linalg.norm(state, axis=1) == pytest.approx(1, abs=1e-13)


def test_conservation_at_the_papers_step_and_length():
    first, last = systems(9, 1000), systems(9, 1000)
    advance(last, np.array([0, 0, QUADRUPOLE]), 1 / 326, 12 * 326)
    before, after = (((L @ L.swapaxes(1, 2)) ** 2).sum(axis=(1, 2)) for L in (first, last))
    momentum = np.linalg.norm((last - first).sum(axis=2), axis=1)
    assert np.median(momentum / np.linalg.norm(first.sum(axis=2), axis=1)) < 1e-9
    # Σ (L_i·L_j)², and the same without the constant N²/3 that drives no motion.
    assert np.median(np.abs(after - before) / before) < 2e-11
    assert np.median(np.abs(after - before) / (before - 1000**2 / 3)) < 1e-8


def test_stored_errors_follow_the_time_step():
    coarse, fine = (
        simulate(particles=30, realisations=20, lmax=2, lint=4, dt=dt).attributes
        for dt in (0.025, 0.0125)
    )
    for name in ("energy_error", "angular_momentum_error"):
        assert 0 < 10 * fine[name] < coarse[name] < 1e-2


def test_default_step_keeps_its_accuracy_for_many_particles():
    options = {"particles": 100_000, "realisations": 2, "lmax": 2, "tmax": 0.3, "duration": 0.3}
    assert simulate(steps=1, **options).attributes["energy_error"] < 1e-4
    assert simulate(steps=1, dt=0.025, **options).attributes["energy_error"] > 1e-4


def test_no_closure_code_is_imported():
    script = "import sys, vrr_tn; vrr_tn.simulate; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    packages = {name.split(".")[1] for name in loaded if name.startswith("vrr_tn.")}
    assert "simulation" in packages
    assert not packages & {"solver", "compiler", "schemes", "diagram", "equations"}
