"""`check_model` passes valid models, and names the error in each broken one."""

import runpy
from itertools import permutations

import numpy as np
import pytest

from tests.models.test_explicit import dense, triad
from tests.support.paths import EXAMPLES
from vrr_tn import ExplicitModel, InputError, SphereModel, check_model, solve
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.select import select_model
from vrr_tn.models.sphere import VRR

EXAMPLE = runpy.run_path(str(EXAMPLES / "own_model.py"))
EPSILON = EXAMPLE["EPSILON"]


def tops(symmetry=(), **members):
    """The example's model, with some members of it or of its symmetry replaced."""
    symmetry = type("Changed", (EXAMPLE["ThreeVectors"],), dict(symmetry))()
    return type("Changed", (EXAMPLE["Tops"],), {"symmetry": symmetry, **members})()


def with_triads(model, change):
    triads = model.symmetry.triads
    model.symmetry.triads = lambda count: change(triads(count))
    return model


def in_every_order(tensor):
    """A `coupling` for the example that obeys the exchange rule, whatever `tensor` is."""
    tensor = tensor / np.linalg.norm(tensor)
    return {"coupling": lambda self, *triad: EPSILON[triad] * tensor.transpose(triad)}


@pytest.mark.parametrize(
    "model",
    [VRR(5, 4), SphereModel(lambda l: 1 / l, 4), KPZ(8), ExplicitModel(triad()), tops()],
    ids=lambda model: model.name,
)
def test_sound_models_pass(model, caplog):
    check_model(model)
    assert not caplog.text


def test_the_example_has_the_equations_that_it_states():
    a, b, c = state = np.random.default_rng(0).normal(size=(3, 3))
    rate = np.concatenate([np.cross(b, c), 2 * np.cross(c, a), -3 * np.cross(a, b)])
    rows, values = tops().member_couplings()
    found = np.bincount(rows[:, 0], values * state.ravel()[rows[:, 1:]].prod(axis=1) / 2)
    assert found == pytest.approx(rate)


def test_a_partial_check_says_so(caplog, monkeypatch):
    monkeypatch.setattr("vrr_tn.symmetry.checks._MEMBERS", 15)
    check_model(VRR(6))
    assert "first 3 of 6 multiplets" in caplog.text


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (tops(name=None), "no name"),
        (tops({"labels": ("A", "B", "A")}), "labels repeat"),
        (tops({"exchange_sign": 0}), "exchange_sign cannot be 0"),
        (tops({"dimension": lambda self, a: 3.0}), r"dimension\(0\) is 3.0"),
        (tops({"dimension": lambda self, a: 2}), r"coupling for \(A, B, C\).*shape \(2, 2, 2\)"),
        (tops({"coupling": lambda self, *triad: EPSILON}), "norm 2.449"),
        (with_triads(tops(), np.ndarray.tolist), r"triads\(3\) gave a list"),
        (with_triads(tops(), lambda rows: rows + 1), "from 0 to 2"),
        (with_triads(tops(), lambda rows: rows[:-1]), r"but not \(C, B, A\)"),
        (with_triads(tops(), lambda rows: np.vstack([rows, rows])), "twice"),
        (tops(damping=lambda self: np.zeros(9)), r"damping\(\) gave.*shape \(3,\)"),
        (tops(damping=lambda self: np.array([0, -1, 0])), "damping of mode B is -1"),
        (tops(vertex=lambda self, rows: np.full(len(rows), np.nan)), "gave nan"),
        (tops(vertex=lambda self, rows: 3.0 * rows[:, 0] - 3), "Swapping the last two modes"),
        (tops(vertex=lambda self, rows: EPSILON[tuple(rows.T)]), r"triad \(A, B, C\) breaks"),
    ],
)
def test_errors_that_are_found_before_every_run(model, message):
    for check in (check_model, lambda model: select_model(model, {})):
        with pytest.raises(InputError, match=message):
            check(model)


def stretched():
    return tops(in_every_order(EPSILON * np.array([1, 1, 2])))


def two_alike():
    """Nothing tells B from a fourth vector D, so the propagator mixes them."""
    rows = np.array([*permutations((0, 1, 2)), *permutations((0, 3, 2))])
    symmetry = {"labels": "ABCD", "triads": lambda self, count: rows[rows.max(axis=1) < count]}
    return tops(
        symmetry, vertex=lambda self, rows: np.zeros(len(rows)), damping=lambda self: np.ones(4)
    )


def latin_square():
    """Its bubbles are multiples of the identity, yet no group stands behind it."""
    tensor = np.zeros((3, 3, 3))
    i, j = np.indices((3, 3))
    tensor[i, j, (i + j) % 3] = np.array([1, 2, 3])[(i - j) % 3]
    return tops(in_every_order(tensor))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (tops({"triads": lambda self, count: np.array([*permutations(range(3))])}), r"triads\(1\)"),
        (with_triads(VRR(4), lambda rows: rows[: len(rows) * (len(rows) > 20)]), "disagree on"),
        (tops({"coupling": lambda self, *triad: abs(EPSILON) / 6**0.5}), "must multiply E by"),
        (stretched(), "bubble.*not a multiple of the identity"),
        (two_alike(), r"bubble between the multiplets \(B, D\) does not vanish"),
        (latin_square(), "triangle on .* is not a multiple of E"),
        (
            with_triads(VRR(4), lambda rows: rows[(rows != 2).any(axis=1)]),
            r"\(3, 3, 3\).*not a triad",
        ),
    ],
)
def test_errors_of_the_symmetry(model, message):
    with pytest.raises(InputError, match=message):
        check_model(model)


def test_a_users_symmetry_gives_the_result_of_its_members_written_out():
    model = tops()
    explicit = ExplicitModel(dense(model), damping=np.repeat(model.damping(), 3))
    reduced, full = (solve(m, steps=6, tmax=0.5, tol=1e-11, threads=1) for m in (model, explicit))
    assert reduced.correlation("C")[-1] < 0.5
    for member in range(9):
        expected = reduced.correlation("ABC"[member // 3])
        assert full.correlation(member) == pytest.approx(expected, abs=1e-9)
