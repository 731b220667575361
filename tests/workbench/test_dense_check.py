"""`check_model` with a closure: compiled diagrams against their dense values."""

from dataclasses import replace

import numpy as np
import pytest

from tests.models.test_checks import tops
from tests.support.graphs import closure_file, diagram
from tests.workbench.test_moments import Carried
from vrr_tn import (
    ExplicitModel,
    InputError,
    Ring,
    Species,
    Sphere,
    SphereModel,
    Symmetry,
    check_model,
)
from vrr_tn.cli import main
from vrr_tn.workbench.checking import checked_diagrams


@pytest.fixture(autouse=True)
def _few_multiplets(monkeypatch):
    monkeypatch.setattr("vrr_tn.workbench.against_dense._USUAL_FLOPS", 1e9)


def mixing():
    return ExplicitModel(np.random.default_rng(0).normal(size=(3, 3, 3)), project=True)


def with_weight(model, base, vertices, factor):
    """The model with a `graph_weight` that is off by a factor for graphs of so many vertices."""

    def graph_weight(graph, attempt):
        factors = base.graph_weight(model.symmetry, graph, attempt)
        if factors is None or len(graph) != vertices:
            return factors
        first, *others = factors
        return [replace(first, values=lambda: factor * first.values()), *others]

    model.symmetry.graph_weight = graph_weight
    return model


@pytest.mark.parametrize(
    ("model", "closure"),
    [
        (mixing(), "one_loop"),
        pytest.param(Carried(), "one_loop", marks=pytest.mark.slow),
        pytest.param(mixing(), "two_loop", marks=pytest.mark.slow),
        pytest.param(Carried(), "two_loop", marks=pytest.mark.slow),
        pytest.param("kpz", "naive", marks=pytest.mark.slow),
        pytest.param("vrr", "three_loop", marks=pytest.mark.slow),
    ],
)
def test_sound_models_agree(model, closure):
    rows = list(checked_diagrams(model, closure, {}))
    assert len(rows) > 1
    assert all(row["difference"] < 1e-13 for row in rows)


@pytest.mark.slow
def test_a_weight_that_is_wrong_only_at_two_loops_is_caught():
    model = with_weight(SphereModel([0.3, 1.0], 2), Sphere, 6, -1)
    check_model(model)
    with pytest.raises(InputError, match=r"'crossed' is compiled to.*graph_weight"):
        check_model(model, closure="two_loop")


@pytest.mark.parametrize("factor", [1 + 1e-6, np.nan])
def test_a_slightly_wrong_term_of_sigma_is_caught(factor, tmp_path):
    path = closure_file(tmp_path / "kite.toml", diagram("*134 *356 *457 *267", "12"))
    with pytest.raises(InputError, match="'d0' is compiled to"):
        check_model(with_weight(tops(), Symmetry, 4, factor), closure=path)


def test_a_diagram_that_vanishes_is_not_called_checked(caplog):
    check_model("kpz", closure="bare", kmax=3)
    assert not caplog.text
    check_model("kpz", closure="bare", coupling=0, kmax=3)
    assert "'bubble' vanishes" in caplog.text


@pytest.mark.slow
def test_round_off_in_a_diagram_that_vanishes_by_symmetry_is_no_error(caplog):
    check_model(tops(), closure="two_loop")  # the 9j symbol of nine vectors is 0
    assert "'crossed' vanishes" in caplog.text


@pytest.mark.slow
def test_a_large_model_whose_modes_all_mix_is_checked_on_a_few():
    rng, gamma = np.random.default_rng(0), np.zeros((120,) * 3)
    gamma[tuple(rng.integers(120, size=(3, 2000)))] = 1
    gamma[:4, :4, :4] = rng.normal(size=(4, 4, 4))
    for row in checked_diagrams(ExplicitModel(gamma, project=True), "two_loop", {}):
        assert 4 <= row["multiplets"] < 20
        assert row["difference"] < 1e-13


@pytest.mark.slow
def test_dressed_diagrams_are_checked_even_if_the_first_multiplets_do_not_couple():
    bubble, triangle = checked_diagrams(SphereModel({12: 1.0}, 12), "one_loop", {})
    assert bubble["difference"] is None
    assert triangle["difference"] < 1e-13


def test_too_many_species_are_refused():
    model = Carried()
    model.symmetry = Species(Ring(2), ["u"], [f"dye{n}" for n in range(30)])
    model.vertex = lambda triads: np.zeros(len(triads))
    with pytest.raises(InputError, match="'crossed' cannot be checked"):
        check_model(model, closure="two_loop")


def test_the_command(capsys):
    assert main(["check-model", "--lmax", "3"]) == 0
    out = capsys.readouterr().out
    assert "triangle: on the first 3 multiplets, they agree" in out
    assert main(["check-model", "--closure", "none"]) == 2
