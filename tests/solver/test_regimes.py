"""What every regime can do, since one piece of code does it for all."""

import logging

import numpy as np
import pytest

import vrr_tn
from tests.solver.test_marching import MODELS
from tests.support.paths import EXAMPLES
from vrr_tn.results.checkpoint import Output

FORCED = {"model": EXAMPLES / "models" / "forced_triad.toml", "tmax": 0.4}
RUNS = MODELS | {
    "forced": FORCED,
    "flat": {"model": "kpz", "kmax": 3, "initial": "flat", "tmax": 0.4},
}


def assert_same(ours, theirs, within):
    assert ours.attributes == theirs.attributes
    assert ours.datasets.keys() == theirs.datasets.keys()
    for name, values in theirs.datasets.items():
        if values.dtype.kind == "f":
            np.testing.assert_allclose(ours.datasets[name], values, 0, within, err_msg=name)
        else:
            np.testing.assert_array_equal(ours.datasets[name], values)


@pytest.mark.parametrize("run", RUNS)
def test_going_on_to_a_later_time_equals_going_there_at_once(run, tmp_path, caplog):
    caplog.set_level(logging.INFO)
    options, out = dict(RUNS[run]), tmp_path / "run.h5"
    tmax = options.pop("tmax")
    vrr_tn.solve(tmax=tmax, steps=4, out=out, **options)
    further = vrr_tn.solve(tmax=1.5 * tmax, steps=6, out=out, resume=True, **options)
    assert f"Going on from t = {tmax:g}." in caplog.text
    assert further.attributes == vrr_tn.load(out).attributes
    assert_same(further, vrr_tn.solve(tmax=1.5 * tmax, steps=6, **options), 1e-13)


@pytest.mark.parametrize(
    "options",
    [{"lmax": 3}, {"upto": 2, "closure": "bare"}, {"model": FORCED["model"], "closure": "bare"}],
)
def test_runs_that_choose_their_grids_go_on_too(options, tmp_path):
    vrr_tn.solve(tmax=0.5, out=tmp_path / "run.h5", **options)
    further = vrr_tn.solve(tmax=1, out=tmp_path / "run.h5", resume=True, **options)
    at_once = vrr_tn.solve(tmax=1, **options)
    mode = at_once.modes[1]
    assert further.covariance(mode) == pytest.approx(at_once.covariance(mode), abs=1e-13)


@pytest.mark.parametrize(
    "options",
    [
        pytest.param({"closure": "bare"}, marks=pytest.mark.slow),
        {"steps": 4},
        {"steps": 3, "screen": 1e-2, "closure": "naive"},
    ],
)
@pytest.mark.parametrize("run", ["matrix", "forced"])
def test_resuming_from_every_layer_gives_the_same_bits(run, options, tmp_path, monkeypatch):
    options = RUNS[run] | options
    whole = vrr_tn.solve(**options)

    def stop(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", stop)
    for stops in range(80):
        try:
            result = vrr_tn.solve(out=tmp_path / "r.h5", resume=True, **options)
        except KeyboardInterrupt:
            continue
        assert stops >= 3
        break
    assert_same(result, whole, 0)


@pytest.mark.parametrize("run", ["matrix", "forced"])
def test_the_response_is_within_its_error_bar(run):
    rough, fine = (vrr_tn.solve(closure="bare", accuracy=a, **RUNS[run]) for a in (1e-2, 1e-6))
    for mode in rough.modes:
        ends = [own.response(mode)[-1].flat[0] for own in (rough, fine)]
        assert 0 < abs(ends[0] - ends[1]) < rough.response_error(mode)[-1].flat[0] < 1e-2
