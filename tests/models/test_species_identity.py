"""When two models with species are the same."""

import pytest

from tests.results.test_species import CONTENTS, HEAVY, LIGHT, Coupled, cluster, stars
from vrr_tn import Species
from vrr_tn.models.identity import model_differences
from vrr_tn.models.kpz import KPZ
from vrr_tn.results.content import model_settings


def differences(first, second, resuming=False):
    found = model_differences(model_settings(first), model_settings(second), resuming=resuming)
    return "; ".join(what for what, _ in found)


def test_a_cluster_is_the_same_across_cuts_orders_and_tracers():
    reported = cluster(lmax=2)
    reported.known_up_to = 24
    other = cluster(lmax=4, populations=[HEAVY, LIGHT], tracers=stars("x") + CONTENTS["tracers"])
    assert not differences(reported, other)
    assert not differences(reported, cluster(tracers=[]))
    assert "order" in differences(cluster(), cluster(populations=[HEAVY, LIGHT]), resuming=True)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"populations": [LIGHT, HEAVY | {"mass": 10.001}]}, "the torque on 'light'"),
        ({"tracers": [{"name": "S2", "a": 0.005, "e": 0.8801}]}, "the torque on 'S2'"),
        ({"populations": [LIGHT]}, "species, at 'heavy'"),
        ({"lint": 6}, "lint"),
    ],
)
def test_another_cluster_is_told_apart(change, message):
    assert message in differences(cluster(), cluster(**change))


def test_a_clusters_fingerprint_lists_no_triads_and_is_small(monkeypatch):
    model = cluster(tracers=stars(*(f"star {n}" for n in range(100))))
    model.known_up_to = 24
    monkeypatch.setattr(Species, "triads", None)
    assert len(model_settings(model)["fingerprint"]) < 100 * 50


def test_a_users_species_hold_across_cuts_and_tracers():
    assert not differences(Coupled(3), Coupled(5, dyes=["ink", "dye"]))
    assert "γ in the couplings of mode u:2" in differences(Coupled(3), Coupled(5, cross=0.6001))
    assert "damping of mode u:1" in differences(Coupled(3), Coupled(5, nu=0.31))
    assert "symmetry" in differences(Coupled(3), KPZ(3))
    assert "symmetry" in differences(Coupled(3), KPZ(3), resuming=True)
