"""The mode equations in equilibrium: their quadratic term, their scheme and their results."""

import numpy as np
import pytest

from tests.support.explicit_sums import elsasser_by_quadrature
from vrr_tn import ExplicitModel, SphereModel, simulate
from vrr_tn.models.kpz import KPZ
from vrr_tn.simulation.modes.integrator import (
    ModeEquations,
    ModeIntegrator,
    SpectralFlow,
    Splitting,
    TermFlow,
)


def triad(x=1.0, y=1.0, z=-2.0):
    gamma = np.zeros((3, 3, 3))
    gamma[0, 1, 2], gamma[1, 2, 0], gamma[2, 0, 1] = x, y, z
    return gamma + gamma.transpose(0, 2, 1)


def integrator(model):
    return ModeIntegrator(Splitting(ModeEquations(model)))


@pytest.mark.parametrize("kmax", [2, 3, 4, 5, 8, 21])
def test_pseudo_spectral_flow_equals_the_sum_over_terms(kmax):
    model = KPZ(kmax, coupling=-0.7, length=5.0, amplitude=1.3)
    spectral, terms = SpectralFlow(model), TermFlow(model)
    state = np.random.default_rng(kmax).standard_normal((2 * kmax, 5))
    assert spectral(state) == pytest.approx(terms(state), abs=1e-11)
    assert spectral.strength == pytest.approx(terms.strength)


def test_kpz_runs_alike_on_both_paths():
    class ByTerms(KPZ):
        pass

    assert isinstance(ModeEquations(KPZ()).flow, SpectralFlow)
    assert isinstance(ModeEquations(ByTerms()).flow, TermFlow)
    first, second = (
        simulate(model(5), realisations=40, triangles=[(3, 1, 2)]) for model in (KPZ, ByTerms)
    )
    for name in ("correlation", "skewness"):
        assert first.datasets[name] == pytest.approx(second.datasets[name], abs=1e-10)


def test_flow_on_the_sphere_equals_the_elsasser_integral():
    spectrum = np.array([0.3, -1.0, 0.5])
    state = np.random.default_rng(0).standard_normal((15, 4))
    stream = np.repeat(spectrum, [3, 5, 7])[:, None] * state
    expected = np.einsum("abc,br,cr->ar", elsasser_by_quadrature(3), state, stream)
    assert TermFlow(SphereModel(spectrum, 3))(state) == pytest.approx(expected, abs=1e-12)


def test_fourth_order_without_damping():
    modes, counts, ends = integrator(ExplicitModel(triad())), [10, 20, 40, 640], []
    for steps in counts:
        state = modes.start(np.random.default_rng(0), 8)
        modes.advance(state, 1 / steps, steps, None)
        ends.append(state)
    errors = [np.abs(end - ends[-1]).max() for end in ends[:-1]]
    assert np.polyfit(np.log(counts[:-1]), np.log(errors), 1)[0] == pytest.approx(-4, abs=0.2)


def test_damping_alone_is_exact_however_stiff():
    result = simulate("kpz", kmax=6, nu=3.0, coupling=0.0, steps=5, realisations=2000)
    exact = np.exp(-3.0 * np.arange(1, 7)[:, None] ** 2 * result.t)
    assert result.attributes["dt"] == 0.2
    error = result.datasets["correlation_error"]
    assert np.all(np.abs(result.datasets["correlation"] - exact) <= 4 * error + 1e-12)


def test_variances_stay_one_when_damping_is_stiff():
    modes, random = integrator(KPZ(6, nu=20.0)), np.random.default_rng(0)
    state = modes.start(random, 10_000)
    modes.advance(state, 0.02, 10, random)  # ν k² dt reaches 14
    assert state.var(axis=1) == pytest.approx(1, abs=4 * np.sqrt(2 / 10_000))


def test_default_step_gives_the_drag_of_stiff_modes():
    # To order (γ/ν)², the fast y and z make x decay at the rate γ²/(ν_y + ν_z) = 0.25.
    model = ExplicitModel(triad(10.0, -5.0, -5.0), damping=[0, 200, 200])
    result = simulate(model, tmax=0.5, duration=0.5, steps=1, realisations=16_000, threads=1)
    value, error = result.correlation(0)[-1], result.correlation_error(0)[-1]
    assert value == pytest.approx(np.exp(-0.125), abs=4 * error)
    assert error < 0.003


def test_cross_correlations_of_a_rotated_basis():
    rotation = np.linalg.qr(np.random.default_rng(0).standard_normal((3, 3)))[0]
    turned = np.einsum("ia,jb,kc,abc->ijk", rotation, rotation, rotation, triad())
    plain, rotated = (
        simulate(ExplicitModel(gamma), tmax=2, steps=4, realisations=20_000, seed=seed).datasets
        for seed, gamma in enumerate([triad(), turned])
    )
    expected = np.einsum("ia,ja,at->ijt", rotation, rotation, plain["correlation"])
    error = np.hypot(rotated["correlation_error_matrix"], plain["correlation_error"].max(axis=0))
    assert np.abs(expected[~np.eye(3, dtype=bool)]).max() > 20 * error.max()
    assert np.all(np.abs(rotated["correlation_matrix"] - expected) <= 4 * error + 1e-12)
    assert np.einsum("aat->at", rotated["correlation_matrix"]) == pytest.approx(
        rotated["correlation"], abs=1e-12
    )


@pytest.mark.parametrize(
    ("model", "triangle"),
    [(KPZ(3, nu=0), (3, 1, 2)), (KPZ(4, nu=0), (2, 2, 4)), (ExplicitModel(triad()), (2, 0, 1))],
)
def test_skewness_starts_with_the_slope_of_the_vertex(model, triangle):
    """For Gaussian data, d/dt ⟨φ_a(0) φ_b(0) φ_c(t)⟩ = γ_cab."""
    result = simulate(model, tmax=0.01, steps=1, realisations=40_000, triangles=[triangle])
    a, b, c = (result.modes.index(mode) for mode in triangle)
    slope = (result.skewness(triangle)[0, 1] - result.skewness(triangle)[0, 0]) / 0.01
    assert slope == pytest.approx(model.vertex(np.array([[c, a, b]]))[0], rel=0.08)
