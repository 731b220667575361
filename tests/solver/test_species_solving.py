"""Screening, --upto, cost and checkpoints among species, and tracers in batches."""

import itertools
from unittest.mock import Mock

import numpy as np
import pytest

import vrr_tn
from tests.support.paths import EXAMPLES
from tests.support.species_models import Stars
from vrr_tn.results.checkpoint import Output
from vrr_tn.solver import batches, truncation
from vrr_tn.solver.refinement import Refinement

TWO_POPULATIONS = EXAMPLES / "clusters" / "two_populations.toml"
J = [[0.8, 0.5], [0.2, 0.4], [0.6, 0.3], [0.1, 0.9], [0.5, 0.5], [0.9, 0.0], [0.2, 0.1]]


def every_pair(result, name="correlation", times=None):
    values = np.vstack([result.datasets[name], *result.datasets.get(f"{name}_cross", [])])
    return values[:, :: (values.shape[1] - 1) // times] if times else values


def test_one_loop_matches_the_reference(reference):
    known = reference("cluster")
    result = vrr_tn.solve(TWO_POPULATIONS, lmax=4, tmax=known["t"][-1], accuracy=1e-5)
    names, exact = ["light", "heavy", "S2"], np.array(known["correlation"])
    for l, a, b in itertools.product(range(4), range(3), range(3)):
        ours = result.correlation(f"{names[a]}:{l + 1}", f"{names[b]}:{l + 1}")
        assert ours[:: (len(ours) - 1) // 5] == pytest.approx(exact[l, a, b], abs=5e-6)


def random_cluster(seed, populations, lmax=7):
    rng = np.random.default_rng(seed)

    def orbit(name):
        return {"name": name, "a": 10 ** rng.uniform(-2.7, -1.7), "e": rng.uniform(0, 0.95)}

    masses = 10 ** rng.uniform(0, 1, populations)
    stars = [orbit(f"p{n}") | {"count": 3000 / m, "mass": m} for n, m in enumerate(masses)]
    cluster = vrr_tn.Cluster(4e6, stars, tracers=[orbit("x"), orbit("y")], lmax=lmax)
    return cluster, min(cluster.coherence_times().values()) * rng.uniform(0.7, 2)


def check_screening(seed, populations, lmax, closure, allowed):
    cluster, tmax = random_cluster(seed, populations, lmax)
    options = {"closure": closure, "tmax": tmax, "steps": 14}
    whole = every_pair(vrr_tn.solve(cluster, **options))
    for most in allowed:
        result = vrr_tn.solve(cluster, screen=most, **options)
        change = np.abs(every_pair(result) - whole).max()
        assert result.status == "converged"
        assert change <= min(most, result.attributes["screening_error"] + most / 10)
        yield len(result.datasets["vertex/dropped"]) / len(result.datasets["vertex/triad"])


def test_screening_moves_no_correlation_by_more_than_it_may():
    assert min(check_screening(0, 2, 5, "one_loop", [1e-2])) > 0.5


@pytest.mark.slow
@pytest.mark.parametrize(
    ("seed", "populations", "lmax", "closure"),
    [
        *((seed, 2, 7, "one_loop") for seed in range(1, 5)),
        *((seed, 3, 6, "one_loop") for seed in range(5, 9)),
        (9, 3, 9, "bare"),
        (10, 3, 6, "naive"),
        (11, 1, 4, "two_loop"),
    ],
)
def test_screening_of_many_clusters(seed, populations, lmax, closure):
    assert max(check_screening(seed, populations, lmax, closure, [1e-2, 1e-3, 1e-4])) > 0


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(8))
def test_the_error_bars_cover_a_more_accurate_run(seed):
    cluster, tmax = random_cluster(seed, 2)
    rough, fine = (vrr_tn.solve(cluster, upto=2, tmax=tmax, accuracy=a) for a in (1e-2, 1e-3))
    error = np.abs(every_pair(rough, times=20) - every_pair(fine, times=20))
    bars = [every_pair(result, "correlation_error", 20) for result in (rough, fine)]
    assert bars[0].max() <= 1e-2
    assert (error <= bars[0] + bars[1]).all()


def test_a_tracer_that_acts_back_is_refused():
    class Meddling(Stars):
        def vertex(self, triads):
            irreps, _ = self.symmetry.split(triads)
            twist = np.sign(irreps[:, 1] - irreps[:, 2]) * self.symmetry.acts_back(triads)
            return super().vertex(triads) + 0.1 * twist

    with pytest.raises(vrr_tn.InputError, match="tracer"):
        vrr_tn.solve(Meddling([[0.8], [0.6]], 3), steps=4)


def test_tracers_cost_the_same_each():
    flops = [vrr_tn.cost(Stars([[0.8]] * (1 + count), 3), steps=4)["flops"] for count in (2, 4, 6)]
    assert flops[2] - flops[1] == pytest.approx(flops[1] - flops[0], rel=0.05)


@pytest.fixture
def small_batches(monkeypatch):
    def shrink():
        monkeypatch.setattr(batches, "_PAIRS", 4)
        monkeypatch.setattr(batches, "_FEWEST", 2)

    return shrink


@pytest.mark.parametrize(
    "options", [{"steps": 6}, pytest.param({"steps": 4, "iterations": 2}, marks=pytest.mark.slow)]
)
def test_batches_equal_the_whole(options, small_batches, tmp_path):
    whole = vrr_tn.solve(Stars(J, 3), **options)
    small_batches()
    vrr_tn.solve(Stars(J, 3), out=tmp_path / "run.h5", **options)
    parts = vrr_tn.load(tmp_path / "run.h5")
    assert (parts.attributes["batches"], parts.status) == (3, whole.status)
    assert parts.modes == whole.modes
    for name in ("correlation", "response", "self_energy"):
        assert every_pair(parts, name) == pytest.approx(every_pair(whole, name), abs=1e-5)
    with pytest.raises(vrr_tn.InputError, match="solved in batches"):
        parts.skewness(("A:2", "A:3", "A:2"))
    with pytest.raises(vrr_tn.InputError, match="Leave `triangles` out"):
        vrr_tn.solve(Stars(J, 3), screen=1e-3, triangles=[("A:2", "A:3", "A:2")])
    assert vrr_tn.cost(Stars(J, 3), **options)["run"]["batches"] == 3


@pytest.mark.parametrize(
    "options",
    [{"steps": 3}, pytest.param({"steps": 3, "upto": 2, "accuracy": 0.05}, marks=pytest.mark.slow)],
)
def test_batches_resume_from_every_layer(options, small_batches, tmp_path, monkeypatch):
    small_batches()
    model, out, stopped = Stars(J[:5], 3), tmp_path / "run.h5", set()
    options |= {"tmax": 0.3}
    whole = vrr_tn.solve(model, **options)

    def stop(self):
        raise KeyboardInterrupt

    monkeypatch.setattr(Output, "due", stop)
    for _ in range(20):
        try:
            result = vrr_tn.solve(model, out=out, resume=True, **options)
            break
        except KeyboardInterrupt:
            stopped.add(vrr_tn.load(out).attributes["batches_done"])
    assert stopped == {0, 1}
    assert result.attributes == whole.attributes
    assert all(np.array_equal(result.datasets[name], x) for name, x in whole.datasets.items())


@pytest.mark.slow
def test_a_stop_between_batches_says_how_to_go_on(small_batches, tmp_path, monkeypatch, caplog):
    small_batches()
    model, options = Stars(J[:5], 3), {"steps": 3, "out": tmp_path / "run.h5"}
    finish = Refinement.run

    def finish_and_stop_the_next(refinement):
        patch.setattr(Refinement, "__init__", Mock(side_effect=KeyboardInterrupt))
        return finish(refinement)

    with monkeypatch.context() as patch:
        patch.setattr(Refinement, "run", finish_and_stop_the_next)
        with pytest.raises(KeyboardInterrupt):
            vrr_tn.solve(model, **options)
    assert caplog.text.count("Go on with resume=True") == 1
    resumed = vrr_tn.solve(model, resume=True, **options)
    assert np.array_equal(every_pair(resumed), every_pair(vrr_tn.solve(model, steps=3)))


def test_a_batch_that_diverges_spoils_no_other(small_batches, caplog):
    small_batches()
    result = vrr_tn.solve(Stars([*J[:2], [300.0, 0.0], *J[2:5]], 3), steps=6)
    assert result.status in ("diverged", "not_converged")
    assert "only the tracers from 'C' to 'D'" in caplog.text
    assert np.isnan(result.correlation("C:2")[-1])
    alone = vrr_tn.solve(Stars([*J[:2], J[4]], 3), steps=6)
    for ours, theirs in [(["F:2"], ["C:2"]), (["A:2"], ["A:2"]), (["A:2", "B:2"], ["A:2", "B:2"])]:
        assert result.correlation(*ours) == pytest.approx(alone.correlation(*theirs), abs=1e-5)


def test_batches_that_lack_memory_are_tried_again(small_batches, tmp_path, monkeypatch):
    small_batches()
    model, options = Stars(J[:5], 3), {"closure": "bare", "out": tmp_path / "run.h5"}
    with monkeypatch.context() as patch:
        refusals = [None, vrr_tn.InputError("No room.")]  # each batch's second grid
        patch.setattr(
            "vrr_tn.solver.refinement.require", Mock(side_effect=itertools.cycle(refusals))
        )
        assert vrr_tn.solve(model, **options).status == "not_converged"
    assert vrr_tn.solve(model, resume=True, **options).status == "converged"


def test_the_hard_cut_is_judged_in_batches_as_in_the_whole(tmp_path, monkeypatch):
    model, far = tmp_path / "cluster.toml", '{ name = "far", a = 0.1, e = 0.3 }, '
    model.write_text(TWO_POPULATIONS.read_text("utf-8").replace("tracers = [", f"tracers = [{far}"))
    result = vrr_tn.solve(model, closure="bare", steps=5, tmax=0.2)
    whole = truncation.spoiled_modes(result, model)
    monkeypatch.setattr(truncation, "batch_size", lambda plan: 1)
    assert truncation.spoiled_modes(result, model) == whole
    assert "S2:7" in whole
    assert "far:2" not in whole
