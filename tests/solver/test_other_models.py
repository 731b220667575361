"""KPZ and explicit models go through the same compiler and driver."""

import numpy as np
import pytest
from scipy.linalg import block_diag
from scipy.stats import ortho_group

import vrr_tn
from tests.support import triads
from tests.support.explicit_sums import elsasser_by_quadrature
from tests.support.graphs import PLANAR, closure_file, diagram

TRIAD = np.zeros((3, 3, 3))
TRIAD[[0, 0, 1, 1, 2, 2], [1, 2, 0, 2, 0, 1], [2, 1, 2, 0, 1, 0]] = [1, 1, 1, 1, -2, -2]


def written_out_vrr():
    spectrum = np.sqrt(8 * np.pi / 30) * np.repeat([0, 1, 0], [3, 5, 7])
    couplings = elsasser_by_quadrature(3) * (spectrum - spectrum[:, None])
    return vrr_tn.ExplicitModel(np.where(np.abs(couplings) > 1e-12, couplings, 0)), [3, 5, 7]


def written_out_kpz():
    """Project u u' on cos kx and sin kx by quadrature."""
    x, k = 2 * np.pi * np.arange(16) / 16, np.repeat([1, 2, 3], 2)[:, None]
    phase = k * x - np.pi / 2 * np.tile([0, 1], 3)[:, None]
    mode, slope = np.cos(phase) / np.sqrt(np.pi), -k * np.sin(phase) / np.sqrt(np.pi)
    couplings = -np.einsum("ax,bx,cx->abc", slope, mode, mode) * 2 * np.pi / 16
    couplings[np.abs(couplings) < 1e-12] = 0
    return vrr_tn.ExplicitModel(couplings, damping=0.1 * k.ravel() ** 2), [2, 2, 2]


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
@pytest.mark.parametrize("name", ["triad", "kpz_kmax4"])
def test_references(name, closure, reference):
    model = {"model": TRIAD} if name == "triad" else {"model": "kpz", "kmax": 4, "nu": 0.1}
    result = vrr_tn.solve(closure=closure, tmax=2, **model)
    ours = result.datasets["correlation"][:, :: (len(result.t) - 1) // 10]
    assert np.abs(ours - reference(name)[closure]).max() < 1e-3


@pytest.mark.parametrize(
    ("name", "closure", "scheme"),
    [
        *((name, c, "causal") for name in ("vrr", "kpz") for c in ("bare", "naive", "one_loop")),
        ("kpz", "two_loop", "causal"),
        ("kpz", "planar", "causal"),
        ("kpz", "one_loop", "riemann"),
        pytest.param("kpz", "two_loop", "riemann", marks=pytest.mark.slow),
        ("vrr", "two_loop", "causal"),
        ("vrr", "planar", "causal"),
    ],
)
def test_written_out_models_give_the_symmetric_result(name, closure, scheme, tmp_path):
    if closure == "planar":
        closure = closure_file(tmp_path / "planar.toml", diagram(PLANAR))
    options = {"closure": closure, "scheme": scheme, "steps": 4, "tmax": 0.4, "tol": 1e-12}
    explicit, sizes = written_out_vrr() if name == "vrr" else written_out_kpz()
    symmetric = vrr_tn.solve(name, **{"lmax" if name == "vrr" else "kmax": 3}, **options)
    ours = vrr_tn.solve(explicit, **options)
    assert ours.status == symmetric.status == "converged"
    exact = np.repeat(symmetric.datasets["correlation"], sizes, axis=0)
    exact = np.eye(len(exact))[:, :, None] * exact
    assert np.abs(ours.datasets["correlation_matrix"] - exact).max() < 1e-9
    if name == "kpz":  # E is ½ on (cos x, cos 2x, sin 3x), with the sign -
        assert ours.skewness((0, 2, 5)) == pytest.approx(
            -symmetric.skewness((1, 2, 3)) / 2, abs=1e-9
        )


@pytest.mark.parametrize("closure", ["bare", "one_loop", "two_loop"])
def test_a_rotated_basis_gives_the_rotated_correlations(closure):
    rng = np.random.default_rng(0)
    raw = np.einsum("abc,a->abc", rng.normal(size=(4, 4, 4)), np.ones(4))
    antisymmetric = raw - raw.transpose(0, 2, 1)
    antisymmetric += antisymmetric.transpose(1, 2, 0) + antisymmetric.transpose(2, 0, 1)
    energy = np.array([0.0, 0.3, 0.5, 1.0])
    couplings = antisymmetric * (energy - energy[:, None])
    damping = [0.2, 0.2, 0.2, 0.7]
    turn = block_diag(ortho_group.rvs(3, random_state=1), 1)
    turned = np.einsum("ai,bj,ck,ijk->abc", turn, turn, turn, couplings)
    first, second = (
        vrr_tn.solve(vrr_tn.ExplicitModel(g, damping=damping), closure=closure, steps=8, tol=1e-12)
        for g in (couplings, turned)
    )
    exact = np.einsum("ai,bj,ijt->abt", turn, turn, first.datasets["correlation_matrix"])
    assert np.abs(exact[0, 1]).max() > 0.01
    assert second.correlation(0, 1) == pytest.approx(exact[0, 1], abs=1e-10)
    assert np.abs(second.datasets["correlation_matrix"] - exact).max() < 1e-10
    three = np.array(
        [[[first.skewness((a, b, c)) for c in range(3)] for b in range(3)] for a in range(3)]
    )
    exact = np.einsum("a,b,c,abcxy->xy", *turn[:3, :3], three)
    assert second.skewness((0, 1, 2)) == pytest.approx(exact, abs=1e-10)


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_a_model_with_no_couplings_only_decays(closure):
    result = vrr_tn.solve(
        vrr_tn.ExplicitModel(np.zeros((2, 2, 2)), damping=[0, 400]), closure=closure
    )
    assert result.status == "converged"
    assert result.datasets["correlation"] == pytest.approx(np.exp(-np.outer([0, 400], result.t)))


def test_triads_that_never_meet_have_no_matrix_between_them():
    layout = np.arange(90).reshape(30, 3).tolist()
    many, one = (
        vrr_tn.solve(triads.couplings(own, [(1, 2)] * len(own)), closure="bare", steps=20)
        for own in (layout, layout[:1])
    )
    assert len(many.datasets["grids/pair"]) == 90
    assert many.correlation(88) == pytest.approx(one.correlation(1), abs=1e-9)


def test_stiff_damping_needs_no_small_step():
    """ν k² dt reaches 32, and the eddy viscosity from those modes still comes out."""
    options = {"model": "kpz", "kmax": 16, "nu": 1.0, "coupling": 3.0, "closure": "bare"}
    coarse, fine = (vrr_tn.solve(steps=n, **options).datasets["correlation"] for n in (8, 1024))
    without = np.exp(-np.linspace(0, 1, 9))
    assert np.abs(fine[0, ::128] - without).max() > 0.1
    assert np.abs(coarse - fine[:, ::128]).max() < 0.02


@pytest.mark.slow
def test_the_error_estimate_holds_under_stiff_damping():
    options = {"model": "kpz", "kmax": 16, "nu": 1.0, "coupling": 3.0, "closure": "bare"}
    result = vrr_tn.solve(**options).datasets
    fine = vrr_tn.solve(steps=32 * (len(result["t"]) - 1), **options).datasets["correlation"]
    error = np.abs(result["correlation"] - fine[:, ::32])
    assert error.max() < 1e-3
    assert (error <= result["correlation_error"]).all()


def test_stiff_skewness_and_self_energy_do_not_ring():
    options = {"model": "kpz", "kmax": 3, "nu": 2.0, "closure": "bare"}
    result = vrr_tn.solve(**options)
    fine = vrr_tn.solve(steps=16 * (len(result.t) - 1), **options)
    exact = fine.skewness((1, 2, 3))[::16, ::16]
    assert np.abs(result.skewness((1, 2, 3)) - exact).max() < 0.05 * np.abs(exact).max()
    assert result.self_energy(3) == pytest.approx(fine.self_energy(3)[::16], abs=0.01)


def test_kpz_scales_with_its_options():
    """Only λ² A / L³ and ν / L² matter."""
    options = {"model": "kpz", "kmax": 4, "steps": 10, "tol": 1e-12}
    plain = vrr_tn.solve(nu=0.1, **options)
    scaled = vrr_tn.solve(nu=0.4, length=4 * np.pi, amplitude=2.0, coupling=2.0, **options)
    assert scaled.correlation(2) == pytest.approx(plain.correlation(2), abs=1e-10)


@pytest.mark.slow
def test_bare_kpz_reaches_the_mode_coupling_curve():
    result = vrr_tn.solve("kpz", kmax=256, nu=0.025, closure="bare", tmax=0.1, steps=1000)
    for k in (16, 32):
        ours = np.interp([1, 2, 3], k * np.cbrt(2 * result.t**2), result.correlation(k))
        assert ours == pytest.approx([0.7930, 0.3679, 0.0574], abs=0.008)
