"""Models given as arrays, and the conditions of the fluctuation-dissipation theorem."""

from itertools import permutations

import numpy as np
import pytest
from scipy.stats import ortho_group

from tests.support.explicit_sums import elsasser_by_quadrature
from vrr_tn import ExplicitModel, InputError
from vrr_tn.models.identity import model_differences
from vrr_tn.models.select import select_model
from vrr_tn.results.content import model_settings


def triad(x=1.0, y=1.0, z=-2.0):
    couplings = np.zeros((3, 3, 3))
    for a, b, c in permutations(range(3)):
        couplings[a, b, c] = (x, y, z)[a]
    return couplings


def dense(model):
    count = sum(map(model.symmetry.dimension, range(len(model.symmetry.labels))))
    couplings = np.zeros((count,) * 3)
    rows, values = model.member_couplings()
    couplings[tuple(rows.T)] = values
    return couplings


def test_only_the_symmetric_part_of_the_couplings_matters():
    lopsided = 2 * np.triu(triad())
    assert dense(ExplicitModel(lopsided)) == pytest.approx(triad())


def test_a_sparse_array_gives_the_same_model():
    sparse = pytest.importorskip("sparse")
    couplings = sparse.COO.from_numpy(triad())
    assert dense(select_model(couplings, {})) == pytest.approx(triad())
    with pytest.raises(InputError, match="fill value 1"):
        ExplicitModel(sparse.ones((2, 2, 2)))


def test_vertex_and_bare_triads():
    model = select_model(triad().tolist(), {})
    assert model.vertex(np.array([[2, 1, 0], [0, 0, 1], [1, 2, 0]])).tolist() == [-2, 0, 1]
    assert (len(model.nonzero_vertex()[0]), len(model.nonzero_vertex(2)[0])) == (6, 0)
    assert model.symmetry.labels == (0, 1, 2)


def test_variances_scale_the_modes():
    inertia = np.array([1.0, 2.0, 3.0])
    euler = np.roll(1 / inertia, 1) - np.roll(1 / inertia, -1)
    model = ExplicitModel(triad(*euler), variance=inertia, damping=0.5)
    assert dense(model) == pytest.approx(triad(*(euler * np.sqrt(6) / inertia)))
    assert model.damping().tolist() == [0.5] * 3
    with pytest.raises(InputError, match="conservation"):
        ExplicitModel(triad(*euler), variance=[1, 1, 3])


@pytest.mark.parametrize("scale", [1e-20, 1, 1e20])
def test_a_rotated_basis_is_accepted(scale):
    spectrum = np.repeat([0.0, 1.0, 0.0], [3, 5, 7])
    couplings = scale * elsasser_by_quadrature(3) * (spectrum - spectrum[:, None])
    turn = ortho_group.rvs(15, random_state=0)
    rotated = np.einsum("ia,jb,kc,abc->ijk", turn, turn, turn, couplings, optimize=True)
    back = np.einsum("ia,jb,kc,ijk->abc", turn, turn, turn, rotated, optimize=True)
    for array in (rotated, back):
        assert dense(ExplicitModel(array)) == pytest.approx(array, abs=1e-13 * scale)


def test_a_triad_that_does_not_conserve_is_named_with_its_residual():
    ExplicitModel(triad(0.333333333333333, 0.333333333333333, -0.666666666666667))
    with pytest.raises(InputError, match=r"triad \(x, y, z\) breaks.*add up to -1e-06"):
        ExplicitModel(triad(0.333333, 0.333333, -0.666667), modes=["x", "y", "z"])


def test_a_strong_triad_does_not_hide_the_error_of_a_weak_one():
    couplings = np.zeros((6, 6, 6))
    couplings[:3, :3, :3], couplings[3:, 3:, 3:] = 1e9 * triad(), triad(z=-1.9)
    with pytest.raises(InputError, match=r"triad \(3, 4, 5\)"):
        ExplicitModel(couplings)


def test_phase_space_volume():
    couplings = np.zeros((3, 3, 3))
    couplings[0, 0, 2], couplings[2, 0, 0] = 2, -2  # dx/dt = xz, dz/dt = -x²
    with pytest.raises(InputError, match=r"phase-space volume.* is 1 for b = z"):
        ExplicitModel(couplings, modes=["x", "y", "z"])
    couplings[1, 1, 2], couplings[2, 1, 1] = -2, 2  # y contracts as x expands
    assert len(ExplicitModel(couplings).nonzero_vertex()[0]) == 6


@pytest.mark.parametrize(
    ("couplings", "options", "message"),
    [
        (np.zeros((3, 3)), {}, r"shape \(3, 3\)"),
        (np.zeros((2, 3, 3)), {}, r"shape \(2, 3, 3\)"),
        (np.zeros((0, 0, 0)), {}, "0 modes"),
        (np.broadcast_to(0.0, (2001,) * 3), {}, "limit is 2,000"),
        ([[[0], [0, 1]]], {}, "unequal length"),
        (triad() * 1j, {}, "complex128"),
        (triad(y=np.nan), {}, r"coupling at \[1, 0, 2\] is nan"),
        (triad() * 1e200, {}, "smaller unit of time"),
        (triad(), {"modes": ["x", "y"]}, "2 names, but the couplings are for 3"),
        (triad(), {"modes": ["x", 1, "1"]}, "'1' 2 times"),
        (triad(), {"modes": "xyz"}, "Give a list of names"),
        (triad(), {"damping": [0, -0.1, 0]}, "damping of mode 1 is -0.1.*0 or more"),
        (triad(), {"damping": [0, np.nan, 0]}, "damping of mode 1 cannot be nan"),
        (triad(), {"damping": [0, 0]}, "a list of 3"),
        (triad(), {"variance": [1, 0, 1]}, "variance of mode 1 cannot be 0"),
    ],
)
def test_refusals(couplings, options, message):
    with pytest.raises(InputError, match=message):
        ExplicitModel(couplings, **options)


def test_linear_terms_in_equilibrium_are_damping_and_waves(tmp_path):
    def model(back, own=-0.5):
        linear = [[own, 8], [back, 0]]
        return ExplicitModel(np.zeros((2, 2, 2)), variance=[4, 1], damping=0.25, linear=linear)

    rotating = model(-2)
    assert rotating.wave_terms().tolist() == [[0, 4], [-4, 0]]
    assert rotating.damping().tolist() == [0.75, 0.25]
    assert len(rotating.symmetry.mixed_pairs(2)) == 4
    (path := tmp_path / "waves.toml").write_text(rotating.further_settings()["definition"])
    settings = [model_settings(m) for m in (rotating, select_model(path, {}), model(-2.1))]
    assert not model_differences(*settings[:2])
    assert model_differences(*settings[1:])[-1].what == "a linear term of mode 1"
    with pytest.raises(InputError, match="make a combination of modes grow"):
        model(-1)
    with pytest.raises(InputError, match="a damping of 0 or more"):
        model(-2, own=1)
