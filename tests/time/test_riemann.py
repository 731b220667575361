"""The paper's own scheme."""

import h5py
import numpy as np
import pytest

import vrr_tn
from vrr_tn.cli import main

#: The docs give up to 2e-15, and the last digits depend on the processor.
ROUND_OFF = 1e-14


def riemann(**options):
    return vrr_tn.solve(scheme="riemann", **options)


@pytest.mark.parametrize("iterations", [0, 1, 10])
def test_the_authors_files_to_round_off(iterations, authors):
    (path,) = authors.glob(f"data_VRR_MSR_*ITER_{iterations}.hf5")
    result = riemann(closure="bare", steps=10, iterations=iterations)
    assert (result.status, result.iterations) == ("iterations", iterations)
    with h5py.File(path) as file:
        for l in result.modes:
            assert np.abs(result.response(l) - file[f"TAB_R_L_{l}"][()]).max() < ROUND_OFF
        if iterations:  # their three-point function lags one iteration behind
            before = riemann(closure="bare", steps=10, iterations=iterations - 1)
            for n, triangle in enumerate(file["TAB_TRG"][()].tolist(), 1):
                theirs = file[f"TAB_G_3_TRG_{n}_EPS_1_TIME_1"][()].T * (4 * np.pi) ** 1.5
                assert np.abs(before.skewness(triangle) - theirs).max() < ROUND_OFF


def test_one_loop(reference):
    result = riemann(lmax=4, steps=20, iterations=10)
    exact = reference("vrr_riemann_lmax4")["correlation"]
    assert np.abs(result.datasets["correlation"] - exact).max() < 6e-5
    assert np.abs(result.vertex((3, 3, 3), "++-")).max() > 1


@pytest.mark.slow
def test_the_papers_settings(reference):
    result = riemann(steps=80, iterations=3)
    exact = reference("vrr_riemann_paper")["after_3_iterations"]
    assert np.abs(result.datasets["correlation"] - exact).max() < 5.5e-6  # 5e-6 to one digit


@pytest.mark.parametrize(
    ("closure", "steps"), [("bare", (8, 16, 32)), ("naive", (8, 16, 32)), ("one_loop", (6, 12, 24))]
)
def test_first_order_towards_the_causal_limit(closure, steps):
    options = {"closure": closure, "lmax": 3, "tmax": 0.5}
    limit = vrr_tn.solve(accuracy=1e-5, **options)
    half = (len(limit.t) - 1) // 2
    errors = []
    for n in steps:
        result = riemann(steps=n, **options)
        assert result.status == "converged"
        errors.append(
            [
                np.abs(result.correlation(2)[:: n // 2] - limit.correlation(2)[::half]).max(),
                abs(result.skewness((2, 3, 2))[0, n // 2] - limit.skewness((2, 3, 2))[0, half]),
            ]
        )
    assert -np.polyfit(np.log(steps), np.log(errors), 1)[0] == pytest.approx([1, 1], abs=0.2)


def test_both_starts_reach_one_solution():
    bare, gaussian = (
        riemann(closure="bare", steps=20, init=init, tol=1e-10) for init in ("bare", "gaussian")
    )
    assert bare.correlation(4) == pytest.approx(gaussian.correlation(4), abs=1e-8)
    assert riemann(closure="bare", steps=5, init="bare", iterations=0).correlation(4).min() == 1


def test_a_run_that_blows_up_says_so_and_keeps_its_last_finite_state(tmp_path, capsys):
    out = tmp_path / "run.h5"
    assert main(["solve", "--scheme", "riemann", "--steps", "10", "--out", str(out)]) == 3
    message = capsys.readouterr().err
    assert "more --steps" in message
    assert "--scheme causal" in message
    result = vrr_tn.load(out)
    assert result.status == "diverged"
    assert result.iterations > 1
    assert all(np.isfinite(array).all() for array in result.datasets.values())
