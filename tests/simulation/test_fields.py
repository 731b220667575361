"""Simulations of equation files and of waves, against grids, exact solutions and other codes."""

import json

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from tests.support.fields import CASES, FLOW, STREAM, Grid, line, plane
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import Equations, ExplicitModel, InputError, load, simulate
from vrr_tn.models.base import as_blocks
from vrr_tn.simulation.modes.integrator import ModeEquations

#: Standard errors that the worst of some thousand values may be off.
SIGMAS = 4.5


def assert_within(found, error, exact):
    assert (np.abs(found - exact) <= SIGMAS * error + 1e-9).all()


@pytest.mark.parametrize("name", CASES)
def test_the_rate_is_that_on_a_grid_and_needs_no_vertex(name, monkeypatch):
    make, by_hand, _ = CASES[name]
    model = make()
    monkeypatch.setattr(type(model.system), "couplings", None)
    grid, equations = Grid(model), ModeEquations(model)
    state = np.random.default_rng(0).standard_normal((equations.members, 2))
    rate = equations.rate(state) + equations.operator(as_blocks(model.evolution().linear))(state)
    modes, found = (equations.flow.modes(x)[:, 1] / np.sqrt(equations.sizes) for x in (state, rate))
    assert found == pytest.approx(grid.modes(by_hand(grid, **grid.fields(modes))), abs=1e-10)


def test_two_linear_fields_in_two_times(tmp_path):
    """They differ in their units by 1e6. The third is a tracer."""
    model = line(
        "dt(h) = -1e6*dx(u) - 2*dx(h) - h + 3e6",
        "dt(u) = -1e-6*dx(h) + 0.5*lap(u)",
        "dt(c) = dx(c)",
        kmax=2,
        noise={"u": "2*k"},
        initial={"mean": {"h": 1e6}, "variance": {"h": 1e12, "c": 1}},
    )
    simulate(model, steps=3, realisations=4000, threads=1, out=tmp_path / "linear.h5")
    result, units = load(tmp_path / "linear.h5"), {"h": 1e6, "u": 1}
    assert result.mean("h") == pytest.approx(3e6 - 2e6 * np.exp(-result.t))
    for k in (1, 2):
        linear = np.array([[-2j * k - 1, -1j * k], [-1j * k, -0.5 * k**2]])
        late = solve_continuous_lyapunov(linear, -np.diag([0, 2 * k]))
        decay = np.array([expm(linear * t) for t in result.t])
        same = late + decay @ (np.diag([1, 0]) - late) @ decay.conj().swapaxes(1, 2)
        exact = decay[::-1] @ same  # between the last time and each other
        for (a, b), (i, j) in zip(("hh", "hu", "uh", "uu"), np.ndindex(2, 2), strict=True):
            modes, unit = (f"{a}:{k}", f"{b}:{k}"), units[a] * units[b]
            error = result.covariance_error(*modes)[-1] / unit
            assert_within(result.covariance(*modes)[-1] / unit, error, exact[:, i, j])
            scatter = np.sqrt((same[-1, i, i] * same[:, j, j]).real / 4000)
            assert error == pytest.approx(scatter, rel=0.1, abs=1e-12)
    assert_within(result.covariance("c:2")[:, 0], 1 / np.sqrt(4000), np.exp(2j * result.t))


def test_a_ring_has_the_variance_of_its_sites():
    model = Equations("dt(u) = u[1] + u[-1] - 3*u", sites=4, noise=8)
    result = simulate(model, steps=2, realisations=4000, threads=1)
    for n, rate in enumerate([1, 3, 5]):
        found, error = result.covariance(f"u:{n}"), result.covariance_error(f"u:{n}")
        assert found.dtype == float
        assert_within(found.diagonal(), error.diagonal(), -np.expm1(-2 * rate * result.t) / rate)
    assert not result.datasets["mean"][1:].any()


@pytest.mark.parametrize("times", ["even", pytest.param("log", marks=pytest.mark.slow)])
def test_linear_waves_in_equilibrium(times):
    model = line("dt(h) = -4*dx(u)", "dt(u) = -dx(h) - u", variance={"h": 4, "u": 1}, kmax=1)
    explicit = ExplicitModel(np.zeros((2, 2, 2)), variance=[4, 1], linear=[[0, 4], [-1, -1]])
    for source, modes, linear in [
        (model, ["h:1", "u:1"], [[0, -2j], [-2j, -1]]),
        (explicit, [0, 1], [[0, 2], [-2, -1]]),
    ]:
        result = simulate(source, steps=4, realisations=2000, times=times, threads=1)
        exact = np.array([expm(np.array(linear) * t) for t in result.t])
        for a, b in np.ndindex(2, 2):
            error = result.correlation_error(modes[a], modes[b])
            assert_within(result.correlation(modes[a], modes[b]), error, exact[:, a, b])
            assert error.max() < 0.03


@pytest.mark.slow
def test_burgers_is_kpz_and_a_drift_only_turns_its_phase():
    options = {"steps": 4, "realisations": 2000, "threads": 1}
    kpz = simulate("kpz", kmax=4, **options)
    for drift in (0, 2):
        model = line(f"dt(u) = (u - {drift})*dx(u) + 0.1*lap(u)", variance="1/(2*pi)")
        result = simulate(model, **options)
        assert np.iscomplexobj(result.correlation()) == bool(drift)
        phase = np.exp(-1j * drift * np.outer(np.arange(1, 5), result.t))
        error = np.hypot(result.correlation_error()[1:], kpz.correlation_error())
        assert_within(result.correlation()[1:], error, phase * kpz.correlation())


def test_truncated_euler_keeps_its_spectrum_and_its_invariants():
    spectrum = "k^2 / (1 + k^2)"
    model = plane(f"{FLOW} - dx(psi)", STREAM, initial={"variance": spectrum})
    result = simulate(model, steps=2, tmax=1, realisations=400, threads=1)
    k2 = (model.layout()["wavevector"] ** 2).sum(axis=1)
    variance, error = (result.datasets[n][:, 2, 2] for n in ("covariance", "covariance_error"))
    assert_within(variance, error, k2 / (1 + k2))
    start = result.datasets["covariance"][:, 0, 0]
    for weight in (1, 1 / k2[1:]):
        assert (weight * variance[1:]).sum() == pytest.approx((weight * start[1:]).sum(), rel=1e-4)
    assert variance[0] == 0
    with pytest.raises(InputError, match="has no skewness"):
        simulate(plane(FLOW, STREAM, variance=1), triangles=[("w:0,1", "w:1,0", "w:1,1")])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "tmax", "steps"), [("lorenz96", 12, 48), ("beta_plane", 16, 20)])
def test_late_times_against_independent_simulations(name, tmax, steps):
    known = json.loads((DATA / f"reference/late_{name}.json").read_text())
    model = EXAMPLES / "models" / f"{name}.toml"
    result = simulate(model, tmax=tmax, steps=steps, realisations=2000, threads=1)
    earlier = steps - np.round(np.array(known["t"]) * steps / tmax).astype(int)
    field = known["mode"][0][0]
    error = np.hypot(result.datasets["mean_error"][0, -1], known["mean_error"])
    assert_within(result.mean(field)[-1], error, known["mean"])
    for mode, real, imag, error in zip(
        *map(known.get, ("mode", "real", "imag", "error")), strict=True
    ):
        error = np.hypot(result.covariance_error(mode)[-1, earlier], error)
        assert_within(result.covariance(mode)[-1, earlier], error, real + 1j * np.array(imag))
