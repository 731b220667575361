"""Simulations at logarithmic times, against exact processes and against even times."""

import numpy as np
import pytest

import vrr_tn
from tests.simulation.test_modes import triad
from tests.simulation.test_simulate import assert_identical, interrupt_after
from tests.simulation.test_transients import SIGMAS, assert_within_errors, gaussian
from tests.support.paths import EXAMPLES
from vrr_tn import ExplicitModel, InputError, compare, load
from vrr_tn.cli import main
from vrr_tn.simulation.ensemble import fit_sampling
from vrr_tn.simulation.logarithmic import LONG_GAPS, from_every_origin, reported_times

FORCED = EXAMPLES / "models" / "forced_triad.toml"
RATES = np.array([1e3, 10, 0.1])


def simulate(model="vrr", **options):
    return vrr_tn.simulate(model, **{"threads": 1, "times": "log"} | options)


@pytest.mark.parametrize("rate", [0, 30, 1e4, 1e9])
def test_each_lag_is_the_time_between_its_two_samples(rate):
    t = reported_times(3.0, 1, rate)
    sampling, lags = from_every_origin(t, fit_sampling(3.0, LONG_GAPS, 0.01, 6.0))
    legs = np.array([sampling.legs(n)[0] for n in range(sampling.intervals)])
    assert legs[:, 0].max() <= 0.01
    assert legs[:, 1].sum() == sampling.time_steps
    for origin in (0, lags.stride, LONG_GAPS * lags.stride):
        since = np.r_[0, legs[origin:].prod(axis=1).cumsum()]
        assert since[list(lags.offsets)] == pytest.approx(t, rel=1e-12, abs=0)
    assert sampling.intervals < 2 * LONG_GAPS * len(t)


@pytest.mark.slow
def test_ornstein_uhlenbeck_processes_over_five_decades():
    result = simulate(ExplicitModel(0 * triad(), damping=RATES), tmax=30, realisations=64)
    t, error = result.t, result.correlation_error()
    assert (t[0], t[-1], result.attributes["times"]) == (0, 30, "log")
    assert t[1] <= 1 / (8 * RATES[0])
    assert len(t) == result.attributes["steps"] + 1 < 140
    assert (np.diff(t, 2) > -1e-12 * t[2:]).all()
    exact = np.exp(-RATES[:, None] * t)
    assert (np.abs(result.correlation() - exact) <= SIGMAS * error + 1e-12).all()
    # The fastest mode has 17 independent origins in each realisation.
    early = (t > 0) & (t < 1)
    expected = (1 - exact[0, early] ** 2) / np.sqrt(17 * 64)
    assert np.median(error[0, early] / expected) == pytest.approx(1, abs=0.15)


@pytest.mark.slow
def test_a_stiff_transient_is_exact_from_its_start():
    linear, noise = np.diag(-RATES) + np.diag([5.0, 0.0], -1), np.diag([1e3, 1, 1])
    initial = {"mean": np.zeros(3), "covariance": 4 * np.eye(3)}
    model = ExplicitModel(0 * triad(), linear=linear, noise=noise, initial=initial)
    result = simulate(model, tmax=5, realisations=1000)
    assert result.t[1] <= 1 / (8 * RATES[0])
    exact = gaussian(linear, noise, 4 * np.eye(3), result.t[::4])
    assert_within_errors(result, "covariance_matrix", exact, lambda x: x[..., ::4, ::4])


def test_n_bodies_follow_the_same_paths_as_with_even_times():
    """With one seed and the same origins, only the time steps differ."""
    options = {"lmax": 3, "particles": 30, "realisations": 4, "tmax": 0.5, "dt": 0.002}
    options["triangles"] = [(2, 3, 2)]
    found, even = simulate(**options), simulate(**options, times="even", steps=16)
    shared = np.flatnonzero(np.isin(found.t, even.t))
    assert len(shared) == 17
    assert found.correlation()[:, shared] == pytest.approx(even.correlation(), abs=1e-6)
    assert found.correlation_error()[:, shared] == pytest.approx(even.correlation_error(), abs=1e-6)
    skewness = found.skewness((2, 3, 2))[np.ix_(shared, shared)]
    assert skewness == pytest.approx(even.skewness((2, 3, 2)), abs=1e-5)


def test_the_first_time_resolves_the_highest_harmonic_and_the_steps():
    options = {"lmax": 20, "particles": 10, "realisations": 2, "duration": 1}
    assert 1 / 16 < simulate(**options).t[1] * np.sqrt(20 * 21) <= 1 / 8
    assert 0.5 < simulate(**options, steps=1000).t[1] * 1000 <= 1


def test_a_transient_agrees_with_even_times():
    options = {"tmax": 2, "realisations": 1000}
    report = compare(simulate(FORCED, **options), simulate(FORCED, **options, times="even", seed=1))
    (found,) = report["comparisons"]
    assert max(row["ratio"] for key in ("means", "modes", "pairs") for row in found[key]) < SIGMAS


@pytest.mark.parametrize(
    "options", [{"model": "kpz", "kmax": 3, "triangles": [(3, 1, 2)]}, {"model": FORCED}]
)
def test_threads_and_resumes_change_nothing(options, tmp_path, monkeypatch):
    options, out = options | {"realisations": 3, "tmax": 0.5}, tmp_path / "run.h5"
    whole = simulate(**options, threads=2)
    interrupt_after(monkeypatch, 2)
    with pytest.raises(KeyboardInterrupt):
        simulate(**options, out=out)
    assert load(out).attributes["realisations_done"] == 2
    assert_identical(whole, simulate(**options, out=out, resume=True))
    with pytest.raises(InputError, match=r"settings: times is 'log' in the file and 'even' now\."):
        simulate(**options, out=out, resume=True, times="even")


def test_the_command_takes_the_option(tmp_path, capsys):
    line = f"simulate --model kpz --kmax 2 --realisations 2 --times log --out {tmp_path}/a.h5"
    assert main(line.split()) == 0
    assert load(tmp_path / "a.h5").attributes["times"] == "log"
    with pytest.raises(InputError, match="`times` cannot be 'lag'"):
        simulate(times="lag")
