"""Subclasses may still call and replace members by the names that the first release gave them."""

import numpy as np
import pytest

from tests.models.test_checks import EXAMPLE, two_alike
from tests.models.test_explicit import dense
from vrr_tn import ExplicitModel, InputError, SphereModel, check_model, simulate, solve
from vrr_tn.models.sphere import VRR

Tops, ThreeVectors = EXAMPLE["Tops"], EXAMPLE["ThreeVectors"]
QUICK = {"closure": "bare", "steps": 4, "tmax": 0.2, "threads": 1, "tol": 1e-11}


def test_a_former_name_replaces_the_member_and_reaches_its_parent():
    class Settings:
        def _physics(self):
            return super()._physics() | {"factor": 2}

    class Old(Settings, VRR):
        def _bare(self, count=None):
            triads, values = super()._bare(count)
            return triads, 2 * values

        def _settings(self):
            return super()._settings() | {"terms": len(self._terms()[0])}

    class New(Old):
        def nonzero_vertex(self, count=None):
            triads, values = super().nonzero_vertex(count)
            return triads, 3 * values

    assert New(3)._bare()[1] == pytest.approx(6 * VRR(3).nonzero_vertex()[1])
    found, expected = solve(Old(3), **QUICK), solve(VRR(3), **QUICK | {"tmax": 0.4})
    assert found.correlation(3) == pytest.approx(expected.correlation(3), abs=1e-9)
    assert found.attributes["factor"] == 2
    assert found.attributes["terms"] == len(VRR(3).member_couplings()[0])


def test_a_replaced_spectrum_moves_the_particles():
    class Doubled(SphereModel):
        def _spectrum(self, lmax):
            return 2 * super()._spectrum(lmax)

    options = {"particles": 9, "realisations": 20, "steps": 2, "threads": 1}
    found, expected = (simulate(m, **options) for m in (Doubled({2: 1}, 3), SphereModel({2: 2}, 3)))
    assert np.array_equal(found.correlation(2), expected.correlation(2))


def test_a_symmetry_with_its_own_weight():
    class Counting(ThreeVectors):
        _conserves_momentum, calls = True, 0

        def _weight(self, vertices, attempt):
            self.calls += 1
            return super()._weight(vertices, attempt)

    model = Tops()
    model.symmetry = Counting()
    assert solve(model, **QUICK).correlation("C") == pytest.approx(
        solve(Tops(), **QUICK).correlation("C")
    )
    assert model.symmetry.calls > 0
    assert model.symmetry.conserves_momentum


def test_single_modes_may_mix_if_the_symmetry_says_so():
    model, pairs = two_alike(), np.array([(0, 0), (1, 1), (1, 3), (2, 2), (3, 1), (3, 3)])
    model.symmetry._pairs = lambda count: pairs[pairs.max(axis=1) < count]
    with pytest.raises(InputError, match="only single modes with E = 1 can mix"):
        solve(model)
    symmetry = model.symmetry
    symmetry.dimension, symmetry.coupling = lambda a: 1, lambda a, b, c: np.ones((1, 1, 1))
    symmetry.exchange_sign, model.vertex = 1, lambda rows: np.array([1.0, 2, -3, 2])[rows[:, 0]]
    check_model(model)
    explicit = ExplicitModel(dense(model), damping=1)
    found, expected = solve(model, **QUICK).correlation("B", "D"), solve(explicit, **QUICK)
    assert abs(found[-1]) > 0.01
    assert found == pytest.approx(expected.correlation(1, 3), abs=1e-9)


def test_data_under_a_former_name_replaces_nothing():
    model = type("Mine", (Tops,), {"_terms": (1, 2)})()
    model._bare = 0.5
    assert (model._terms, model._bare) == ((1, 2), 0.5)
    assert np.array_equal(dense(model), dense(Tops()))
