"""Steady states, against independent solutions, exact linear models and the other two regimes."""

import json
import logging

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

import vrr_tn
from tests.support.paths import DATA
from tests.support.triads import couplings
from vrr_tn.results.checkpoint import Output

GAMMA = couplings([(0, 1, 2)], [(1.0, 0.5)])
FORCED = {
    "damping": [1.0, 1.5, 2.0],
    "linear": [[0, 1, 0], [-1, 0, 0], [0, 0, 0]],
    "force": [0.6, 0, 0],
    "noise": [2.0, 0.5, 1.0],
    "initial": {"variance": 1},
}
LOOPS = ["bare", pytest.param("one_loop", marks=pytest.mark.slow)]


def steady(model, closure="bare", **options):
    return vrr_tn.solve(model, closure=closure, steady=True, threads=1, **options)


@pytest.mark.parametrize("name", ["lorenz96", "beta_plane"])
def test_references(name, tmp_path):
    known = json.loads((DATA / "reference" / f"steady_{name}.json").read_text())
    (tmp_path / "model.toml").write_text(known["file"])
    result = steady(tmp_path / "model.toml", tmax=known["t"][-1], out=tmp_path / "out.h5")
    data, every = vrr_tn.load(tmp_path / "out.h5").datasets, (len(result.t) - 1) // 20
    rows = [result.modes.index(mode) for mode in known["mode"]]
    assert result.status == "converged"
    assert data["mean"][0] == pytest.approx(known["bare"]["mean"], abs=1e-3)
    for quantity in ("covariance", "response"):
        exact = known["bare"][quantity]["real"] + 1j * np.array(known["bare"][quantity]["imag"])
        error = np.abs(data[quantity][rows, ::every] - exact)
        assert (error <= data[f"{quantity}_error"][rows, ::every] + known["uncertainty"]).all()
        assert error.max() < 1e-3 * np.abs(exact).max()
    terms = ("input", "damping", "transfer")
    left = np.abs(sum(data[term] for term in terms))
    assert left.max() < 1e-3 * np.abs(data["damping"]).max()
    variance = np.trapezoid(data["power"], data["frequency"]) / (2 * np.pi)
    assert variance == pytest.approx(data["covariance"][:, 0].real, rel=2e-2)


def test_without_couplings_it_solves_lyapunovs_equation():
    linear, noise = np.array([[-0.3, 2, 0], [-1, -0.5, 0.4], [0, 0.2, -9]]), np.diag([1.0, 0, 4])
    given = {"linear": linear, "noise": noise, "force": [1, 0, 2], "initial": {"variance": 0}}
    data = steady(vrr_tn.ExplicitModel(0 * GAMMA, **given), "one_loop", tmax=2).datasets
    exact = solve_continuous_lyapunov(linear, -noise)
    responses = np.moveaxis([expm(linear * t) for t in data["t"]], 0, -1)
    assert data["mean"][:, 0] == pytest.approx(np.linalg.solve(-linear, [1, 0, 2]), abs=1e-5)
    assert data["response_matrix"] == pytest.approx(responses, abs=1e-5)
    assert data["covariance_matrix"] == pytest.approx(
        np.einsum("abt,bc->act", responses, exact), abs=1e-5
    )


@pytest.mark.parametrize("closure", LOOPS)
def test_it_equals_the_late_times_of_a_transient(closure):
    model = vrr_tn.ExplicitModel(GAMMA, **FORCED)
    ours = steady(model, closure, tmax=1.2).datasets
    coarse, fine = (
        vrr_tn.solve(model, closure=closure, tmax=4.8, steps=n).datasets for n in (24, 48)
    )
    for name in ("covariance_matrix", "response_matrix"):
        late = (4 * fine[name][..., -1, :-14:-2] - coarse[name][..., -1, :-8:-1]) / 3
        lags = [np.abs(ours["t"] - 0.2 * n).argmin() for n in (0, 3, 6)]
        assert ours[name][..., lags] == pytest.approx(late[..., ::3], abs=1e-3)


@pytest.mark.parametrize("closure", LOOPS)
def test_in_equilibrium_it_equals_the_causal_scheme(closure):
    options = {"kmax": 3, "nu": 0.8, "coupling": 2}
    ours = steady("kpz", closure, initial="flat", **options)
    causal = vrr_tn.solve("kpz", closure=closure, accuracy=1e-4, **options)
    for k in (1, 2, 3):
        for values in (ours.covariance(k)[:, 0], ours.response(k)):
            assert values[[0, -1]] == pytest.approx(causal.correlation(k)[[0, -1]], abs=1e-3)


def test_with_no_noise_it_leaves_an_unstable_state_and_rests_in_a_stable_one():
    def lorenz(force):
        return steady(vrr_tn.Equations(f"dt(u) = (u[1] - u[-2]) * u[-1] - u + {force}", sites=8))

    chaotic, resting = lorenz(8), lorenz(0.5)
    assert chaotic.status == resting.status == "converged"
    assert chaotic.covariance("u:2")[0, 0].real > 1
    assert resting.mean("u") == pytest.approx(0.5)
    assert not resting.datasets["covariance"].any()


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"damping": [0, 1, 1], "noise": 1}, "still grows"),
        ({"damping": [0, 1, 1], "noise": [0, 1, 1]}, "never forgets"),
        pytest.param(
            {"linear": np.diag([0.1, -1, -1]), "noise": 1},
            "blows up|still grows",
            marks=pytest.mark.slow,
        ),
    ],
)
def test_a_model_with_no_steady_state_says_so(given, reason, tmp_path, caplog):
    caplog.set_level(logging.WARNING)
    model = vrr_tn.ExplicitModel(0 * GAMMA, **given, initial={"variance": 1})
    steady(model, out=tmp_path / "out.h5")
    assert vrr_tn.load(tmp_path / "out.h5").status == "not_converged"
    assert any(words in caplog.text for words in reason.split("|"))


def test_it_resumes_screens_and_is_costed(tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.INFO)
    model, calls = vrr_tn.ExplicitModel(GAMMA, **FORCED), iter(range(1000))
    whole = steady(model)

    def due(self):
        if next(calls) == 4:
            raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", due)
    with pytest.raises(KeyboardInterrupt):
        steady(model, out=tmp_path / "run.h5")
    resumed = steady(model, out=tmp_path / "run.h5", resume=True)
    assert "Resuming on the grid" in caplog.text
    for other in (resumed, steady(model, screen=1e-4), steady(model, steps=40)):
        assert other.covariance(0)[0, 0] == pytest.approx(whole.covariance(0)[0, 0], abs=3e-4)
    assert (
        vrr_tn.cost(model, closure="bare", steady=True)["run"]["grids"][0]
        == whole.attributes["window"]
    )
