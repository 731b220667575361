"""Every run refuses a symmetry that does not close, wherever in a large model the error lies."""

from itertools import permutations, product

import numpy as np
import pytest

from tests.models.test_checks import EPSILON, latin_square, stretched, two_alike
from vrr_tn import InputError, Model, SphereModel, Symmetry, cost, load, simulate, solve
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.select import select_model
from vrr_tn.models.sphere import VRR
from vrr_tn.symmetry.ring import Ring
from vrr_tn.symmetry.sphere import Sphere


class Copies(Symmetry):
    """Multiplet a is a copy of the multiplet `originals[a]` of another symmetry."""

    def __init__(self, inner, originals):
        self.inner, self.originals = inner, np.array(originals)
        self.exchange_sign = inner.exchange_sign
        self.labels = [(o + 1, originals[:a].count(o)) for a, o in enumerate(originals)]

    def dimension(self, a):
        return self.inner.dimension(int(self.originals[a]))

    def triads(self, count):
        allowed = np.zeros((len(self.inner.labels),) * 3, bool)
        allowed[tuple(self.inner.triads(len(allowed)).T)] = True
        return np.argwhere(allowed[np.ix_(*[self.originals[:count]] * 3)])

    def coupling(self, *triad):
        return self.inner.coupling(*self.originals[list(triad)].tolist())


class Separate(Symmetry):
    """Sets of three vectors that never meet. The set number `odd` has the tensors of `other`."""

    exchange_sign = -1

    def __init__(self, sets, odd=None, other=None):
        self.labels, self.odd, self.other = range(3 * sets), odd, other

    def dimension(self, a):
        return 3

    def triads(self, count):
        rows = product(range(0, count - 2, 3), permutations(range(3)))
        return np.array([np.add(*row) for row in rows], int).reshape(-1, 3)

    def coupling(self, a, b, c):
        if a // 3 == self.odd:
            return self.other.symmetry.coupling(a % 3, b % 3, c % 3)
        return EPSILON / np.sqrt(6)


class Idle(Model):
    name = "idle"

    def __init__(self, symmetry):
        self.symmetry = symmetry

    def vertex(self, triads):
        return np.zeros(len(triads))


@pytest.mark.parametrize("run", [solve, cost, simulate])
def test_two_populations_are_refused_by_every_run(run):
    model = Idle(Copies(Sphere(3), [0, 0, 1, 1, 2, 2]))
    with pytest.raises(InputError, match=r"not close.*\(\(1, 0\), \(1, 1\)\) does not vanish"):
        run(model)


@pytest.mark.parametrize(
    ("symmetry", "words"),
    [
        (two_alike().symmetry, r"\(B, D\) does not vanish"),
        (Copies(Sphere(12), [*range(12), 11]), r"\(\(12, 0\), \(12, 1\)\) does not vanish"),
        (Copies(Ring(90), [*range(90), 70]), r"\(\(71, 0\), \(71, 1\)\) does not vanish"),
        (Separate(100, 83, stretched()), r"\(2\d\d, 2\d\d\) is not a multiple of the identity"),
        (Separate(100, 83, latin_square()), r"triangle on \(2\d\d, .* not a multiple of E"),
    ],
)
def test_a_single_error_among_many_multiplets(symmetry, words):
    with pytest.raises(InputError, match=f"does not close.*{words}"):
        select_model(Idle(symmetry), {})


@pytest.mark.parametrize(
    "symmetry", [Copies(Sphere(6), [*range(6)]), Copies(Ring(20), [*range(20)]), Separate(20)]
)
def test_symmetries_that_close_pass_the_sample(symmetry):
    model = Idle(symmetry)
    assert select_model(model, {}) is model


def test_labels_may_be_tuples(tmp_path):
    model = Idle(Copies(Ring(3), [0, 1, 2]))
    solve(model, closure="bare", steps=2, threads=1, out=tmp_path / "run.h5")
    assert load(tmp_path / "run.h5").modes == ["(1, 0)", "(2, 0)", "(3, 0)"]


def test_shipped_code_is_not_checked_again(monkeypatch):
    for kind in (Sphere, Ring):
        monkeypatch.setattr(kind, "triads", lambda self, count: pytest.fail("triads were listed"))
    damped = type("Damped", (VRR,), {"damping": lambda self: np.ones(1000)})(1000)
    for model in (VRR(1000), KPZ(10_000), SphereModel(lambda l: 1 / l, 1000), damped):
        assert select_model(model, {}) is model
