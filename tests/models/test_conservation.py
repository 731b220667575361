"""Rounded and fitted couplings, and the other forms in which reduced models come."""

from fractions import Fraction

import numpy as np
import pytest
import scipy.sparse
from scipy.linalg import null_space
from threadpoolctl import threadpool_limits

from tests.models.test_explicit import dense, triad
from vrr_tn import ExplicitModel, InputError, SphereModel, cost, load, simulate, solve
from vrr_tn.cli import main
from vrr_tn.models.select import select_model
from vrr_tn.models.sphere import VRR
from vrr_tn.models.triangles import read_triangles

ROUNDED = """modes = ["x", "y", "z"]
terms = [
  { mode = "x", product = ["y", "z"], coefficient = 0.3333 },
  { mode = "y", product = ["z", "x"], coefficient = 0.3333 },
  { mode = "z", product = ["x", "y"], coefficient = -0.6667 },
]
"""


def nearest(couplings):
    """By linear algebra on every entry: symmetry, conservation and phase-space volume."""
    unit = np.eye(couplings.size).reshape(-1, *couplings.shape)
    conditions = [
        unit - unit.transpose(0, 1, 3, 2),
        unit + unit.transpose(0, 2, 3, 1) + unit.transpose(0, 3, 1, 2),
        np.einsum("naab->nb", unit),
    ]
    with threadpool_limits(1):  # on a busy machine, threads make this take seconds
        basis = null_space(np.hstack([c.reshape(couplings.size, -1) for c in conditions]).T)
    return (basis @ basis.T @ couplings.ravel()).reshape(couplings.shape)


@pytest.mark.parametrize("count", [2, 3, 4])
def test_projection_finds_the_nearest_at_unit_variance(count, caplog):
    random = np.random.default_rng(count)
    scaled, spread = random.normal(size=(count,) * 3), random.uniform(0.5, 2, count)
    scaled += scaled.transpose(0, 2, 1)
    given = scaled * spread[:, None, None] / np.outer(spread, spread)
    model = ExplicitModel(given, variance=spread**2, project=True)
    assert dense(model) == pytest.approx(nearest(scaled), abs=1e-12)
    moved = np.linalg.norm(nearest(scaled) - scaled) / np.linalg.norm(scaled)
    assert model.projected_by == pytest.approx(moved)
    assert f"moved the couplings by {moved:.2g} of their norm" in caplog.text


def test_single_precision_is_refused_with_the_option_and_then_solved():
    exact = nearest(np.random.default_rng(0).normal(size=(4, 4, 4)))
    single, options = exact.astype(np.float32), {"closure": "bare", "steps": 4, "threads": 1}
    for run in (ExplicitModel, solve, cost, simulate):
        with pytest.raises(InputError, match=r"project=True"):
            run(single)
    found, expected = solve(single, project=True, **options), solve(exact, **options)
    assert 1e-9 < found.attributes["projected_by"] < 1e-7
    assert found.correlation(2) == pytest.approx(expected.correlation(2), abs=1e-6)


def test_projection_couples_no_new_triad():
    couplings = np.zeros((5, 5, 5))
    couplings[0, 0, 2], couplings[2, 0, 0] = 2, -2
    couplings[1, 1, 2], couplings[2, 1, 1] = -2.002, 2.002
    with pytest.raises(InputError, match=r"phase-space volume.*project=True"):
        ExplicitModel(couplings)
    found = dense(ExplicitModel(couplings, project=True))
    assert np.count_nonzero(found) == 6
    assert (found[2, 0, 0], found[2, 1, 1]) == pytest.approx((-2.001, 2.001))


def test_couplings_with_no_conserving_part_vanish():
    model = ExplicitModel(triad(0.1, 0.1, 0.1), project=True)
    assert (model.projected_by, dense(model).any()) == (pytest.approx(1), False)


def test_the_commands_project_a_model_file(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "fit.toml").write_text(ROUNDED)
    for command in (
        "solve --closure bare --out solve.h5",
        "cost --closure bare --scheme riemann",
        "simulate --realisations 20 --out simulate.h5",
    ):
        line = [*command.split(), "--model", "fit.toml", "--steps", "4", "--threads", "1"]
        assert main(line) == 2
        assert "--project" in capsys.readouterr().err
        assert main([*line, "--project"]) == 0
        assert "moved the couplings by 7.1e-05" in capsys.readouterr().err
    (tmp_path / "kept.toml").write_text(load("solve.h5").attributes["definition"])
    assert dense(select_model("kept.toml", {})) == pytest.approx(triad() * (0.3333 + 1e-4 / 3))
    assert main(["solve", "--project"]) == 2
    assert "--project is not an option of --model vrr" in capsys.readouterr().err
    with pytest.raises(InputError, match="project cannot be 'no'"):
        select_model("fit.toml", {"project": "no"})


@pytest.mark.parametrize(
    "form",
    [
        np.array,
        np.ndarray.tolist,
        scipy.sparse.csr_matrix,
        scipy.sparse.coo_array,
        lambda flat: flat.astype(complex),
        np.vectorize(Fraction, otypes=[object]),
    ],
)
def test_couplings_as_a_matrix(form):
    couplings = np.pad(triad(1, 2, -3), (0, 1))
    flat = 2 * np.triu(couplings).reshape(4, 16)
    assert dense(select_model(form(flat), {})) == pytest.approx(couplings)


@pytest.mark.parametrize(
    "form",
    [
        np.diag,
        scipy.sparse.diags,
        lambda rates: np.diag(rates).tolist(),
        lambda rates: np.diag(rates) + 1e-16,
        lambda rates: np.array(rates, np.float32)[:, None],
        lambda rates: [rates],
    ],
)
def test_damping_and_variance_as_matrices(form):
    model = ExplicitModel(triad(), damping=form([0.5, 0.0, 2.0]), variance=form([4.0] * 3))
    assert model.damping() == pytest.approx([0.5, 0, 2])
    assert dense(model) == pytest.approx(2 * triad())


@pytest.mark.parametrize(
    ("damping", "words"),
    [
        (np.eye(3) + np.eye(3, k=1) / 2, "0.5 between the modes 0 and 1.*diagonal"),
        (np.where(np.eye(3), 1, np.nan), "nan between the modes 0 and 1"),
        (np.eye(2), "diagonal matrix of 3 by 3"),
        ([[1, 0, 0], [0, 1], [0, 0, 1]], "diagonal matrix of 3 by 3"),
        (scipy.sparse.eye(10**5), "a list of 3"),
    ],
)
def test_other_matrices_are_refused(damping, words):
    with pytest.raises(InputError, match=words):
        ExplicitModel(triad(), damping=damping)


def test_whole_numbers_may_come_as_floats():
    two = np.float64(2)
    assert repr(ExplicitModel(triad(), modes=np.arange(3.0)).symmetry.labels) == "(0, 1, 2)"
    model = select_model("vrr", {"lmax": 2 * two, "lint": np.array(4)})
    assert repr(model.identifying_settings()) == repr(VRR(4, 4).identifying_settings())
    assert dense(SphereModel({two: np.array(1.0)}, 3.0)) == pytest.approx(
        dense(SphereModel({2: 1}, 3))
    )
    for triangles in ([(two, 3.0, 2)], np.array([[2.0, 3, 2]]), ["2.0,3,2"]):
        assert read_triangles(model, triangles, lambda triad: None) == [(1, 2, 1)]
    with pytest.raises(InputError, match=r"`lmax` cannot be 2\.5"):
        VRR(np.float64(2.5))
