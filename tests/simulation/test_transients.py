"""Simulations out of equilibrium, against exact answers and independent ensembles."""

import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_lyapunov

import vrr_tn
from tests.simulation.test_modes import triad
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import ExplicitModel, InputError, SphereModel, load
from vrr_tn.cli import main
from vrr_tn.models.select import select_model
from vrr_tn.simulation.modes.exponential import CoxMatthews
from vrr_tn.simulation.modes.integrator import ModeEquations
from vrr_tn.simulation.transient import TwoTimeMoments

MODELS = EXAMPLES / "models"
#: Among some hundreds of values, the worst lies within so many standard errors.
SIGMAS = 4.5


def simulate(model, **options):
    return vrr_tn.simulate(model, **{"threads": 1, "steps": 3} | options)


def assert_within_errors(result, name, expected, pick=lambda x: x):
    error = name.replace("_matrix", "") + "_error" + "_matrix" * name.endswith("_matrix")
    found, error = pick(result.datasets[name]), pick(result.datasets[error])
    assert (np.abs(found - expected) <= SIGMAS * error + 1e-9).all()


def gaussian(linear, noise, start, times):
    """⟨a(t) b(t′)⟩ as [a, b, t, t′]."""
    steady = solve_continuous_lyapunov(linear, -noise)
    equal = [steady + expm(linear * t) @ (start - steady) @ expm(linear * t).T for t in times]
    exact = np.zeros((*linear.shape, len(times), len(times)))
    for i, j in zip(*np.tril_indices(len(times)), strict=True):
        exact[..., i, j] = expm(linear * (times[i] - times[j])) @ equal[j]
        exact[..., j, i] = exact[..., i, j].T
    return exact


def test_a_stiff_linear_model_is_exact_in_one_step_and_has_gaussian_errors():
    linear = np.array([[-0.3, 5, 0], [-5, 0.1, 0], [2e4, 0, -1e4]])
    noise, start = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1e4]]), np.ones((3, 3))
    force, mean, count = np.array([1, 0, 2]), np.array([1e7, 0, -1]), 40_000
    initial = {"mean": mean, "covariance": start}
    model = ExplicitModel(
        np.zeros((3, 6)), linear=linear, noise=noise, force=force, initial=initial
    )
    result = simulate(model, realisations=count)
    assert (result.attributes["scheme"], result.attributes["dt"]) == ("two_time", 1 / 3)
    rest, exact = -np.linalg.solve(linear, force), gaussian(linear, noise, start, result.t)
    means = [rest + expm(linear * t) @ (mean - rest) for t in result.t]
    assert_within_errors(result, "mean", np.transpose(means))
    assert_within_errors(result, "covariance_matrix", exact)
    assert_within_errors(result, "covariance", np.einsum("aast->ast", exact))
    variance = np.einsum("aatt->at", exact)
    errors = np.sqrt((np.einsum("as,bt->abst", variance, variance) + exact**2) / count)
    np.testing.assert_allclose(result.datasets["covariance_error_matrix"], errors, rtol=0.05)
    np.testing.assert_allclose(result.datasets["mean_error"], np.sqrt(variance / count), rtol=0.02)


def test_errors_are_those_of_the_sample_whatever_its_shape():
    random, count = np.random.default_rng(0), 3_000
    for symmetry in (ExplicitModel([[[0]]]).symmetry, vrr_tn.Ring(1), vrr_tn.Sphere(2)):
        sizes, moments = (
            list(map(symmetry.dimension, range(len(symmetry.labels)))),
            TwoTimeMoments(symmetry, 1),
        )
        samples = random.exponential(size=(sum(sizes), 2, count)).cumsum(axis=1)
        moments.centre = np.full((sum(sizes), 2), 0.3)
        found, x = moments.moments(moments.sum_samples(samples), 2), samples[-sizes[-1] :]
        x = x - x.mean(axis=2, keepdims=True) * (sizes[-1] == 1)
        products = (x[:, None] * x[:, :, None]).mean(axis=0)
        np.testing.assert_allclose(found["covariance"][-1], products.mean(axis=2), rtol=2 / count)
        errors = products.std(axis=2) / np.sqrt(count)
        np.testing.assert_allclose(found["covariance_error"][-1], errors, rtol=2 / count)


@pytest.mark.parametrize("name", ["decaying_triad", "forced_triad", "lorenz63"])
def test_against_independent_simulations(name):
    reference = json.loads((DATA / f"reference/two_time_{name}.json").read_text())
    result = simulate(MODELS / f"{name}.toml", steps=2, tmax=reference["t"][-1], realisations=10**5)
    known = reference["simulation"]
    assert_within_errors(result, "mean", known["mean"], np.transpose)
    for key, pick in [
        ("equal_time", lambda x: np.einsum("abtt->tab", x)),
        ("with_start", lambda x: x[..., 0].transpose(2, 0, 1)),
    ]:
        assert_within_errors(result, "covariance_matrix", known[key], pick)


def test_fourth_order_without_noise():
    def lorenz(_, v):
        return [10 * (v[1] - v[0]), v[0] * (28 - v[2]) - v[1], v[0] * v[1] - 8 / 3 * v[2]]

    model, errors = select_model(MODELS / "lorenz63.toml", {}), []
    exact = solve_ivp(lorenz, (0, 0.5), [1, 1, 20], "DOP853", rtol=1e-13, atol=1e-13).y[:, -1:]
    equations = ModeEquations(model)
    for steps in (100, 200):
        state, step = np.array([[1.0], [1], [20]]), CoxMatthews(equations, 0.5 / steps)
        for _ in range(steps):
            state = step(state, None)
        errors.append(np.abs(state - exact).max())
    assert 14 < errors[0] / errors[1] < 18


def test_noise_reaches_the_quadratic_term_within_a_step():
    """dx = dW and dy/dt = x² give ⟨y⟩ = t²/2, even in one step."""
    model = ExplicitModel([[0, 0, 0], [2, 0, 0]], noise=[1, 0], initial={"variance": 0})
    result = simulate(model, steps=1, dt=1, realisations=50_000)
    assert_within_errors(result, "mean", [[0, 0], [0, 0.5]])


def test_kpz_keeps_its_units():
    options = {"kmax": 4, "amplitude": 3, "length": 5, "nu": 0.2}
    free = simulate("kpz", initial="flat", coupling=0, **options)
    rates = 0.2 * (2 * np.pi / 5 * np.arange(1, 5)) ** 2
    exact = gaussian(-np.diag(rates), np.diag(6 * rates), np.zeros((4, 4)), free.t)
    assert_within_errors(free, "covariance", np.einsum("aast->ast", exact))
    assert not free.datasets.keys() & {"covariance_matrix", "correlation"}
    stationary, usual = simulate("kpz", initial="stationary", **options), simulate("kpz", **options)
    assert_within_errors(stationary, "covariance", 3, lambda x: np.einsum("att->at", x))
    expected = 3 * usual.datasets["correlation"]
    assert_within_errors(stationary, "covariance", expected, lambda x: x[..., 0])


def test_a_flow_on_the_sphere_equals_its_members_written_out():
    given = {"damping": [0, 0.2, 0.5], "noise": [0.3, 0, 0]}
    flow = SphereModel([0, 1, -1], 3, initial={"variance": [0, 2, 0.5]}, **given)
    gamma, (rows, values), sizes = np.zeros((15,) * 3), flow.member_couplings(), [3, 5, 7]
    gamma[tuple(rows.T)] = values
    given = {name: np.repeat(values, sizes) for name, values in given.items()}
    members = ExplicitModel(gamma, initial={"variance": np.repeat([0, 2, 0.5], sizes)}, **given)
    expected = simulate(flow, realisations=2_000, seed=1).datasets["covariance"]
    assert_within_errors(
        simulate(members, realisations=400), "covariance", expected.repeat(sizes, 0)
    )


def test_species_mix_through_their_linear_terms():
    linear, noise = np.kron(np.diag([1, 2]), [[-1, 3], [0, -0.5]]), np.array([0, 1, 0, 2])

    class Pair(vrr_tn.Model):
        name, symmetry = "pair", vrr_tn.Species(vrr_tn.Ring(2), ["u", "v"])

        def vertex(self, triads):
            return np.zeros(len(triads))

        def evolution(self):
            return vrr_tn.Evolution(linear=linear, noise=noise, covariance=np.ones(4))

    result = simulate(Pair())
    exact = gaussian(linear, np.diag(noise), np.eye(4), result.t)
    assert_within_errors(result, "covariance_matrix", exact)


def test_rare_blow_ups_are_counted_and_timed(tmp_path, caplog):
    """dx/dt = x² blows up at t = 1/x(0). Too few do so for the pilot to see one."""
    model, out = ExplicitModel([[[2]]], initial={"variance": 0.2}), tmp_path / "run.h5"
    simulate(model, steps=5, out=out)
    result = load(out)
    seeds = (np.random.SeedSequence(0, spawn_key=(first,)) for first in range(0, 4_000, 250))
    starts = 0.2**0.5 * np.array([np.random.default_rng(s).standard_normal(250) for s in seeds])
    blown, first = result.attributes["blown_up"], result.attributes["first_blow_up"]
    assert result.status == "diverged"
    assert np.sum(starts > 1.01) <= blown <= np.sum(starts > 1)
    assert 0 <= first - 1 / starts.max() <= result.attributes["dt"]
    assert f"{blown} of 4000 realisations blew up" in caplog.text
    assert np.isfinite(result.datasets["mean"][0]).tolist() == (result.t < first - 1e-9).tolist()


def test_growth_beyond_any_float_is_a_blow_up():
    model = ExplicitModel([[[0]]], linear=1e4, noise=1, initial={"variance": 1})
    found = simulate(model, realisations=20, dt=1).attributes
    assert (found["status"], found["blown_up"]) == ("diverged", 20)


@pytest.mark.parametrize(
    ("gamma", "given", "conserved"),
    [
        (triad(), {}, True),
        (triad(), {"initial": {"variance": 0}}, True),
        (triad(z=-1.9), {}, False),
        (triad(), {"damping": 0.1}, False),
        (triad(), {"force": [1, 0, 0]}, False),
    ],
)
def test_the_norm_is_monitored_if_the_equations_conserve_it(gamma, given, conserved):
    model = ExplicitModel(gamma, **{"initial": {"variance": [2, 1, 0]}} | given)
    found = simulate(model, realisations=20).attributes
    assert ("norm_error" in found) == conserved
    assert found.get("norm_error", 0) < 1e-3


@pytest.mark.parametrize(
    "option", [{"method": "nbody"}, {"particles": 9}, {"duration": 3}, {"triangles": [(2, 2, 1)]}]
)
def test_options_of_equilibrium_are_refused(option):
    with pytest.raises(InputError, match="for models in equilibrium"):
        simulate(SphereModel([0, 1], 2, initial={"variance": 1}), **option)


def test_the_command_prints_variances_or_says_what_blew_up(tmp_path, capsys):
    line = ["simulate", "--threads=1", "--realisations=32", "--overwrite", f"--out={tmp_path}/r.h5"]
    assert main([*line, "--model=kpz", "--kmax=2", "--initial=flat"]) == 0
    assert "Variances ± standard error, from 32 realisations" in capsys.readouterr().out
    (model := tmp_path / "growth.toml").write_text(
        'modes = ["x"]\ninitial = { variance = 1 }\ndamping = -1e3\nterms = []'
    )
    assert main([*line, f"--model={model}", "--dt=0.01"]) == 3
    assert "32 of 32 realisations blew up, the first at t = 0.14" in capsys.readouterr().err


def test_a_result_that_cannot_fit_is_refused():
    with pytest.raises(InputError, match="Lower `steps`"):
        simulate("kpz", initial="flat", steps=100_000)
