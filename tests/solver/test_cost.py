"""`cost`, and the memory budget that rests on it."""

import json
import re

import pytest

import vrr_tn
from tests.support.graphs import closure_file, diagram
from tests.support.paths import EXAMPLES
from vrr_tn.cli import main
from vrr_tn.compiler.contraction import Contraction
from vrr_tn.compiler.plan import Plan
from vrr_tn.diagram.files import load_closure
from vrr_tn.models.sphere import VRR
from vrr_tn.time.schemes import SCHEMES


def last(report):
    return report["diagrams"][-1]


def test_the_triangles_blocks_flops_and_scaling():
    triangle = last(vrr_tn.cost(steps=40))
    assert len(triangle["terms"]) == 2  # either leaving leg can be the later one
    for term in triangle["terms"]:
        assert [step["products"] for step in term["steps"]] == [1714, 3418, 1714]
        assert term["angular_factor"].startswith("6j{")
        # On each layer, causality leaves t4 ≤ t6 and any t5.
        points = sum(n * n * (n + 1) // 2 for n in range(1, 42))
        assert term["steps"][0]["flops"] == pytest.approx(2 * 1714 * points, rel=1e-12)
    assert triangle["scaling"] == {
        "naive": {"steps": 8, "size": 6},
        "optimised": {"steps": 4, "size": 6},
    }


def test_two_loops_scale_as_designed():
    crossed = last(vrr_tn.cost(closure="two_loop", lmax=5, steps=10))
    assert crossed["terms"][0]["angular_factor"].startswith("9j{")
    assert crossed["scaling"] == {
        "naive": {"steps": 14, "size": 9},
        "optimised": {"steps": 5, "size": 7},
    }


def test_momentum_conservation_leaves_one_label_for_each_loop():
    scaling = last(vrr_tn.cost("kpz", kmax=12))["scaling"]
    assert scaling["naive"]["size"] == scaling["optimised"]["size"] == 3


def test_the_report_uses_the_files_names(tmp_path):
    path = closure_file(tmp_path / "own.toml", diagram("αpq βpr γqr", "αβγ"))
    factor = last(vrr_tn.cost(closure=path))["terms"][0]["angular_factor"]
    assert sorted(re.findall(r"\w", factor[2 : factor.index("}")])) == sorted("αβγpqr")


def test_extrapolated_counts_are_flagged_and_near_the_true_ones():
    contraction = Plan(load_closure("one_loop"), VRR(16), SCHEMES["causal"]).pieces[-1].contraction
    nodes, counted = contraction.sizes_at(16, 1e5)
    assert counted < 12
    assert nodes[-1].pairs == pytest.approx(86_948, rel=0.15)
    report = vrr_tn.cost(lmax=1000, steps=100_000)
    assert report["extrapolated"]
    assert not report["fits"]


def test_command(tmp_path, capsys):
    assert main(["cost", "--json", "--steps", "20"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert min(report["flops"], report["peak_bytes"], report["seconds"]) > 0
    image = tmp_path / "cost.svg"
    assert main(["cost", "--sweep", "steps=10,20", "--sweep", "lmax=4,9", "--out", str(image)]) == 0
    text = capsys.readouterr().out
    assert "steps^5" in text
    assert "lmax^6" in text
    assert image.read_text().startswith("<?xml")


def test_a_run_that_cannot_fit_is_refused_with_fixes_that_do():
    with pytest.raises(vrr_tn.InputError, match=r"needs about .* and may take 400 MB") as refusal:
        vrr_tn.solve(lmax=12, steps=100, memory="400MB")
    steps, lmax = (
        int(re.search(rf"{name}=(\d+)", str(refusal.value))[1]) for name in ("steps", "lmax")
    )
    assert vrr_tn.cost(lmax=12, steps=steps, memory="400MB")["fits"]
    assert vrr_tn.cost(lmax=lmax, steps=100, memory="400MB")["fits"]


def test_a_tight_budget_slices_the_plan_and_gives_the_same_answer(monkeypatch):
    options = {"lmax": 5, "steps": 12, "iterations": 1, "scheme": "riemann", "threads": 2}
    roomy = vrr_tn.cost(memory="100GB", **options)
    budget = roomy["peak_bytes"] - 0.1 * last(roomy)["peak_bytes"]
    tight = vrr_tn.cost(memory=budget, **options)
    assert tight["fits"]
    assert tight["peak_bytes"] <= budget
    assert tight["flops"] == roomy["flops"]
    assert len(last(tight)["terms"][0]["sliced"]) > len(last(roomy)["terms"][0]["sliced"])

    program, workspaces = Contraction.program, []

    def noted(self, schedule, grid, **options):
        workspaces[-1].append(schedule.workspace)
        return program(self, schedule, grid, **options)

    def vertex(memory):
        workspaces.append([])
        return vrr_tn.solve(memory=memory, **options).vertex((2, 3, 2), "++-")

    monkeypatch.setattr(Contraction, "program", noted)
    whole, sliced = vertex("100GB"), vertex(budget)
    assert any(less < more / 2 for more, less in zip(*workspaces, strict=True))
    assert (abs(whole) > 1e-3).sum() > 50
    assert abs(sliced - whole).max() < 1e-12 * abs(whole).max()


def test_it_says_when_the_blocks_are_a_guess(monkeypatch):
    tried = vrr_tn.cost(upto=2)
    monkeypatch.setattr("vrr_tn.solver.cost._PATIENCE", 1.0)
    guessed = vrr_tn.cost(upto=2)
    assert [report["run"]["blocks_guessed"] for report in (tried, guessed)] == [False, True]
    assert ["are a guess" in str(report) for report in (tried, guessed)] == [False, True]
    assert tried["run"]["shortfall"] is None


def test_it_foresees_a_cut_that_will_not_converge():
    options = {"closure": "bare", "upto": 2, "nu": 1e-3, "accuracy": 1e-4, "tmax": 0.2}
    report = vrr_tn.cost("kpz", **options)
    assert report["run"]["shortfall"] == vrr_tn.solve("kpz", **options).attributes["shortfall"]
    assert "will not converge" in str(report)


def test_out_of_equilibrium_one_iteration_is_on_a_grid_of_the_run():
    report = vrr_tn.cost("kpz", kmax=2, initial="flat", closure="bare", tmax=3)
    assert report["steps"] == report["run"]["grids"][-1]


def test_cost_predicts_the_last_grid_out_of_equilibrium():
    options = {"model": EXAMPLES / "models" / "forced_triad.toml", "closure": "bare", "tmax": 5}
    solved = vrr_tn.solve(**options).datasets["history/steps"]
    assert vrr_tn.cost(**options)["run"]["grids"] == sorted(set(solved))
    assert len(set(solved)) > 3


@pytest.mark.parametrize("options", [{}, {"closure": "bare", "screen": 1e-3}])
def test_a_hopeless_transient_is_refused_from_counts_alone(options, monkeypatch):
    listing = vrr_tn.Ring.triads

    def few_triads(self, count):
        assert count < 1000
        return listing(self, count)

    monkeypatch.setattr(vrr_tn.Ring, "triads", few_triads)
    with pytest.raises(vrr_tn.InputError, match="would fit with"):
        vrr_tn.solve("kpz", initial="flat", kmax=10000, memory="300MB", **options)
