"""The study of orders: its approximants sum what they should, and its tables are right."""

import importlib
from dataclasses import replace

import numpy as np
import pytest

import vrr_tn
from tests.support.paths import EXAMPLES

T = np.linspace(0, 2, 401)
#: The first three partial sums of 1 - 1/2 + 1/4 - …, and its limit.
SUMS, LIMIT = np.array([1, 0.5, 0.75])[:, None, None], 2 / 3


@pytest.fixture
def example(monkeypatch):
    monkeypatch.syspath_prepend(EXAMPLES)
    return importlib.import_module


@pytest.mark.parametrize("name", ["of_c", "of_c_by_mode", "of_transformed_c", "of_log_c"])
def test_a_geometric_series_in_c_is_summed(example, name):
    def c(strength):
        return np.exp(-strength * T**2) if name == "of_log_c" else 1 - strength * np.sin(T) ** 2

    combined = getattr(example("combining"), name)(c(SUMS), None, T[1])
    assert combined[0] == pytest.approx(c(LIMIT), abs=1e-10)


@pytest.mark.parametrize("name", ["of_sigma", "of_sigma_by_mode", "of_transformed_sigma"])
def test_a_geometric_series_in_sigma_is_summed(example, name):
    """Σ = -g exp(-3t) makes C the sum of two exponentials."""

    def c(g):
        root = np.sqrt(2.25 - g)
        return np.exp(-1.5 * T) * (np.cosh(root * T) + 1.5 / root * np.sinh(root * T))

    combined = getattr(example("combining"), name)(c(SUMS), -SUMS * np.exp(-3 * T), T[1])
    assert combined[0] == pytest.approx(c(LIMIT), abs=1e-4)


def test_orders_that_agree_are_left_as_they_are(example):
    c = np.ones((3, 1, 1)) * np.exp(-T)
    for method in example("combining").METHODS.values():
        assert method(c, 0 * c, T[1]) == pytest.approx(c[0])


def test_a_variant_dresses_the_starred_vertices(example):
    closure = example("orders").variant_closure("triangle, two vertices dressed")
    assert [vertex.dressed for vertex in closure.diagrams[-1].vertices] == [True, True, False]
    assert vrr_tn.check_closure(closure)["exact_order"] == 4


def test_the_tables_agree_with_compare_and_the_runs_are_kept(example, tmp_path, capsys):
    orders = example("orders")
    case = orders.CASES["triad"]
    case = replace(case, simulation=case.simulation | {"realisations": 500}, slow=True)
    runs = orders.Runs(tmp_path, threads=1)
    study = orders.Study(case, runs, slow=False)
    assert "Running" in capsys.readouterr().err
    assert orders.error_table(orders.Study(case, runs, slow=False)) == orders.error_table(study)
    assert "Running" not in capsys.readouterr().err

    report = vrr_tn.compare(study.simulation, study.solve("one_loop"), study.solve("two_loop"))
    errors = [f"{row['difference']:+.3f}" for row in report["comparisons"][0]["modes"]]
    assert f"| one loop | {' | '.join(errors)} |" in orders.error_table(study).replace("−", "-")
    spread = max(row["spread"] for row in report["spread"]["modes"])
    assert f"| two loops | {spread:.3f} |" in orders.spread_table({"triad": study})

    step = study.orders["two loops"] - study.orders["one loop"]
    assert study.difference("one_loop", "two_loop").c == pytest.approx(step.c, abs=3e-3)
