"""Simulations of steady states, against exact linear models, the FDT and independent runs."""

import json

import numpy as np
import pytest
from scipy.linalg import expm, solve_continuous_lyapunov

from tests.support.fields import line
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import Equations, Evolution, InputError, Model, Species, Sphere, load, simulate
from vrr_tn.cli import main
from vrr_tn.quantities import BUDGET
from vrr_tn.results.checkpoint import Output
from vrr_tn.simulation import steady as steady_module
from vrr_tn.simulation.accuracy import largest_error
from vrr_tn.simulation.ensemble import Tally

#: Standard errors that the worst of some thousand values may be off.
SIGMAS = 4.5
MODELS = EXAMPLES / "models"
#: x is driven by y, in a unit a thousand times smaller, and about a mean of 2000.
PAIR = """
modes = ["x", "y"]
damping = [1, 2]
noise = [0, 3]
initial = { mean = [0, 5], variance = 1 }
terms = [
  { mode = "x", product = ["y"], coefficient = 1000 },
  { mode = "y", product = ["x"], coefficient = -0.002 },
  { mode = "y", product = [], coefficient = 8 },
]
"""


def steady(model, **options):
    return simulate(model, steady=True, **{"threads": 1, "steps": 4, "realisations": 256} | options)


def written(folder, text):
    (path := folder / "model.toml").write_text(text)
    return path


def assert_within(data, name, exact, rows=..., form=""):
    found, error = data[name + form][rows], data[f"{name}_error{form}"][rows]
    assert (np.abs(found - exact) <= SIGMAS * error + 1e-7 * np.abs(exact).max() + 1e-12).all()


def assert_budget_closes(data):
    total, error = (sum(data[name + end] for name in BUDGET) for end in ("", "_error"))
    assert (np.abs(total) <= SIGMAS * error + 1e-12).all()


def linear_theory(linear, noise, data):
    """The covariance and the response [a, b, t], and the power [a, ω]."""
    response = np.array([expm(linear * t) for t in data["t"]])
    covariance = response @ solve_continuous_lyapunov(linear, -noise)
    gain = np.linalg.inv(-1j * data["frequency"][:, None, None] * np.eye(len(noise)) - linear)
    power = np.einsum("wab,bc,wac->aw", gain, noise, gain.conj()).real
    return np.moveaxis(covariance, 0, 2), np.moveaxis(response, 0, 2), power


@pytest.mark.parametrize("times", ["even", pytest.param("log", marks=pytest.mark.slow)])
def test_a_linear_model_meets_lyapunovs_equation(tmp_path, times):
    steady(written(tmp_path, PAIR), times=times, out=tmp_path / "pair.h5")
    data = load(tmp_path / "pair.h5").datasets
    linear, noise = np.array([[-1, 1000], [-0.002, -2]]), np.diag([0, 3.0])
    covariance, response, power = linear_theory(linear, noise, data)
    assert_within(data, "mean", np.array([[2000], [2]]))
    assert_within(data, "covariance", covariance, form="_matrix")
    assert_within(data, "response", response, form="_matrix")
    assert_within(data, "power", power)
    assert_within(data, "damping", np.array([0, -3]))
    assert data["input"] == pytest.approx([0, 3], abs=1e-6)
    assert data["transfer"] == pytest.approx([0, 0], abs=1e-6)
    assert largest_error(data) < 0.05
    assert (data["power_error"] < 0.3 * power).all()


def test_a_mean_flow_feeds_linear_waves():
    """The uniform part of u tends to 2, and then carries c along and drives it from v."""
    model = line(
        "dt(u) = 4 - 2*u",
        "dt(v) = -2*v + dx(v)",
        "dt(c) = -u*dx(c) + u*v - 2*c",
        kmax=1,
        noise={"v": "k"},
    )
    data = steady(model, realisations=128).datasets
    linear, noise = np.array([[-2 + 1j, 0], [2, -2 - 2j]]), np.diag([1.0, 0])
    covariance, response, power = linear_theory(linear, noise, data)
    rows = [data["mode"].tolist().index(mode) for mode in ("v:1", "c:1")]
    pair = data["mixed"].tolist().index(["c:1", "v:1"])
    assert data["mean"][0] == pytest.approx(2)
    assert data["members"].tolist() == [1, 1, 1, 2, 2, 2]
    for name, exact in (("covariance", covariance), ("response", response)):
        assert_within(data, name, np.einsum("aat->at", exact), rows)
        assert_within(data, name, exact[1, 0], pair, "_cross")
    assert_within(data, "power", power, rows)
    assert_within(data, "input", np.array([1, 4 * covariance[0, 1, 0].real]), rows)
    assert data["transfer"] == pytest.approx(0, abs=1e-9)
    assert_budget_closes(data)


@pytest.mark.slow
def test_species_on_the_sphere_mix():
    block, noise = np.array([[-1, 3], [0, -2.0]]), np.array([0, 1.0])

    class Pair(Model):
        name, symmetry = "pair", Species(Sphere(2), ["u", "v"])

        def vertex(self, triads):
            return np.zeros(len(triads))

        def evolution(self):
            return Evolution(np.kron(np.diag([1, 2]), block), np.tile(noise, 2), np.ones(4))

    data = steady(Pair()).datasets
    covariance, response, power = linear_theory(2 * block, np.diag(noise), data)
    pair = data["mixed"].tolist().index(["u:2", "v:2"])
    assert data["members"].tolist() == [3, 3, 5, 5]
    assert_within(data, "covariance", covariance[0, 1], pair, "_cross")
    assert_within(data, "response", response[0, 1], pair, "_cross")
    assert_within(data, "power", power, [2, 3])
    assert_budget_closes(data)


@pytest.mark.slow
def test_the_fdt_holds_in_equilibrium():
    data = steady("kpz", initial="flat", kmax=3, nu=1, coupling=3, realisations=128).datasets
    variance = data["covariance"][:, :1]
    error = data["response_error"] + data["covariance_error"] / variance
    assert (np.abs(data["response"] - data["covariance"] / variance) <= SIGMAS * error).all()
    assert error.max() < 0.05
    assert np.abs(data["response"][0] - np.exp(-data["t"])).max() > 0.02  # the couplings matter
    assert_within(data, "transfer", np.zeros(3))
    assert_budget_closes(data)


def test_the_budget_of_a_forced_triad_closes():
    data = steady(MODELS / "forced_triad.toml", realisations=128).datasets
    assert_budget_closes(data)
    assert (np.abs(data["transfer"]) > SIGMAS * data["transfer_error"]).all()
    assert data["transfer"].sum() == pytest.approx(0, abs=1e-12)  # γ conserves Σ φ²


@pytest.mark.parametrize(
    ("text", "status", "reason"),
    [
        ("terms = [{ mode = 'x', product = ['x'], coefficient = 1 }]", "diverged", "blew up"),
        pytest.param(
            "noise = 1\nterms = []", "not_converged", "mode x still", marks=pytest.mark.slow
        ),
    ],
)
def test_a_model_with_no_steady_state_says_why(tmp_path, capsys, text, status, reason):
    model = written(tmp_path, f"modes = ['x']\ninitial = {{ variance = 1 }}\n{text}")
    command = ["simulate", "--steady", "--model", str(model), "--out", str(tmp_path / "out.h5")]
    for more in ([], ["--resume"]):
        assert main([*command, "--threads", "1", *more]) == 3
        assert reason in capsys.readouterr().err
    assert load(tmp_path / "out.h5").status == status


def test_a_drift_that_the_search_missed_is_reported(tmp_path, monkeypatch):
    settle = steady_module.settle
    monkeypatch.setattr(steady_module, "settle", lambda *given: settle(*given)._replace(legs=[]))
    result = steady(written(tmp_path, PAIR), realisations=128)
    assert result.status == "not_converged"
    assert "still drifts" in result.attributes["shortfall"]


@pytest.mark.slow
def test_a_stable_fixed_point_is_a_steady_state(caplog):
    equation = "dt(u) = (u[1] - u[-2]) * u[-1] - u + 0.5"
    data = steady(Equations(sites=5, equations=[equation], initial={"variance": 0.1})).datasets
    k = 2 * np.pi * np.arange(3)[:, None] / 5
    assert "one of rest" in caplog.text
    assert data["mean"][0] == pytest.approx(0.5)
    assert np.abs(data["covariance"]).max() < 1e-20
    rate = 0.5 * (np.exp(1j * k) - np.exp(-2j * k)) - 1
    assert data["response"] == pytest.approx(np.exp(rate * data["t"]), abs=1e-4)


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("kpz", {}, "steady already"),
        (Equations(sites=5, equations=["dt(u) = u*u[1] - u + 8"]), {}, "a small spread"),
        (MODELS / "forced_triad.toml", {"duration": 0.5}, "at least `tmax`"),
        (MODELS / "forced_triad.toml", {"triangles": [("x", "y", "z")]}, "in equilibrium"),
    ],
)
def test_what_cannot_be_measured_is_refused(model, options, message):
    with pytest.raises(InputError, match=message):
        steady(model, **options)


@pytest.mark.slow
def test_threads_stops_and_a_finer_accuracy_change_nothing(tmp_path, monkeypatch):
    model, out, add = MODELS / "forced_triad.toml", tmp_path / "out.h5", Tally.add
    whole = steady(model, accuracy=0.01, realisations=None)

    def stop(tally, batch):
        add(tally, batch)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(Tally, "add", stop)
        patch.setattr(Output, "due", lambda _: True)
        with pytest.raises(KeyboardInterrupt):
            steady(model, accuracy=0.05, realisations=None, out=out)
    for accuracy in (0.05, 0.01):
        parts = steady(model, accuracy=accuracy, realisations=None, out=out, resume=True, threads=2)
    assert 0.005 < largest_error(parts.datasets) < 0.01
    for name, array in whole.datasets.items():
        assert np.array_equal(array, parts.datasets[name])


@pytest.mark.slow
def test_the_errors_are_the_scatter_between_seeds():
    runs = [steady(MODELS / "forced_triad.toml", seed=n, realisations=128) for n in range(100)]
    for name in ("mean", "covariance", "response", "power", *BUDGET):
        values, errors = (
            np.array([run.datasets[name + end] for run in runs]) for end in ("", "_error")
        )
        noisy = errors[0] > 1e-9
        ratio = values.var(axis=0, ddof=1)[noisy] / (errors**2).mean(axis=0)[noisy]
        assert 0.8 < np.sqrt(ratio.mean()) < 1.2


def test_the_accuracy_counts_the_covariance_between_fields():
    model = line("dt(u) = v - u", "dt(v) = -v", kmax=1, initial={"variance": 1})
    data = dict(simulate(model, steps=1, accuracy=0.1, threads=1).datasets)
    assert largest_error(data) < 0.1
    data["covariance_error_cross"][-1] = 5  # between modes of variance 1
    assert largest_error(data) == pytest.approx(5, rel=0.2)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["lorenz96", "beta_plane"])
def test_independent_simulations_agree(name):
    known = json.loads((DATA / "reference" / f"late_{name}.json").read_text())
    options = {"tmax": known["t"][-1], "steps": len(known["t"]) - 1, "realisations": 48}
    data = steady(MODELS / f"{name}.toml", **options).datasets
    rows = [data["mode"].tolist().index(mode) for mode in known["mode"]]
    difference = data["covariance"][rows] - known["real"] - 1j * np.array(known["imag"])
    error = np.hypot(data["covariance_error"][rows], known["error"])
    assert (np.abs(difference) <= SIGMAS * error).all()
    error = np.hypot(data["mean_error"][0, 0], known["mean_error"])
    assert abs(data["mean"][0, 0] - known["mean"]) <= SIGMAS * error
    assert_budget_closes(data)
