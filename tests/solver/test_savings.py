"""The savings of a run that is given no tolerance, against the same run that is given one."""

import numpy as np
import pytest

import vrr_tn
from vrr_tn.compiler import footprint
from vrr_tn.runtime import cache, searches
from vrr_tn.solver import driver

FLOW = vrr_tn.Equations("dt(u) = (u[1] - u[-2]) * u[-1] - u + 3", sites=5, initial={"variance": 1})


@pytest.fixture
def always_large(monkeypatch):
    monkeypatch.setattr(footprint, "_SINGLE_FROM", 0)


@pytest.mark.usefixtures("always_large")
@pytest.mark.parametrize(
    ("options", "name", "within"),
    [
        ({"lmax": 4, "steps": 12}, "correlation", 3e-6),
        ({"lmax": 3, "steps": 10, "closure": "two_loop"}, "correlation", 1e-5),
        ({"model": FLOW, "steps": 6, "tmax": 0.4}, "covariance", 3e-6),
    ],
)
def test_single_precision_keeps_to_the_tolerance(options, name, within):
    quick, plain = (vrr_tn.solve(**options, tol=tol).datasets[name] for tol in (None, 1e-11))
    assert 1e-10 < np.abs(quick - plain).max() < within


@pytest.mark.usefixtures("always_large")
def test_extreme_units_stay_in_double_precision():
    fast, usual = (
        vrr_tn.solve("kpz", kmax=3, nu=0.1 * unit, coupling=unit, tmax=1 / unit, steps=6, tol=tol)
        for unit, tol in ((1e11, None), (1, 1e-11))
    )
    assert fast.correlation() == pytest.approx(usual.correlation(), abs=1e-6)


def test_guessing_the_last_layers_moves_the_result_by_less_than_the_tolerance(monkeypatch):
    options, guessed, may_coast = {"lmax": 6, "steps": 24, "screen": 1e-3}, [], driver._may_coast

    def noted(state, *rest):
        guessed.append(may_coast(state, *rest) and state.steps == 24)
        return may_coast(state, *rest) and state.steps == 24

    monkeypatch.setattr(driver, "_may_coast", noted)
    quick = vrr_tn.solve(**options)
    monkeypatch.setattr(driver, "_may_coast", lambda *_: False)
    difference = np.abs(quick.correlation() - vrr_tn.solve(**options).correlation()).max()
    assert any(guessed)
    assert 0 < difference < quick.attributes["tol"]


def test_a_search_is_made_once_and_its_outcome_changes_nothing(tmp_path, monkeypatch):
    vrr_tn.solve(lmax=2, steps=2)  # links the kernels, which are not what is tested
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    first = vrr_tn.solve(lmax=5, steps=6).correlation()
    assert {file.name.split("-")[0] for file in (tmp_path / "vrr_tn").iterdir()} >= {
        "orders",
        "schedule",
    }
    monkeypatch.setattr(cache, "write", lambda *_: pytest.fail("It searched again."))
    assert np.array_equal(vrr_tn.solve(lmax=5, steps=6).correlation(), first)
    monkeypatch.setattr(cache, "write", lambda *_: None)
    assert searches.remembered("orders", ["another"], lambda: [1]) == [1]
