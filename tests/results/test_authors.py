import itertools
import shutil

import h5py
import numpy as np
import pytest

from tests.support.made_results import made
from vrr_tn import InputError, compare, load
from vrr_tn.models.sphere import VRR


@pytest.fixture(scope="module")
def msr(authors):
    return {n: load(next(authors.glob(f"*MSR*_ITER_{n}.hf5"))) for n in (0, 1, 10)}


def gamma(*triangle):
    return VRR().vertex(np.array([triangle]) - 1)[0]


def test_dia_files_match_the_reference_closures(authors, reference):
    for order, closure in [(1, "bare"), (2, "naive")]:
        result, exact = (
            load(next(authors.glob(f"*Quad_ORDER_{order}*"))),
            reference(f"vrr_{closure}"),
        )
        assert (result.attributes["closure"], result.modes) == (closure, list(range(1, 21)))
        expected = exact["correlation"][exact["mode"].index(2)]
        np.testing.assert_allclose(
            np.interp(exact["t"], result.t, result.correlation(2)), expected, atol=2e-3
        )
    with pytest.raises(InputError, match="lint is 2 against 20"):
        compare(made(), next(authors.glob("*Asymp*")))


def test_msr_settings(msr):
    expected = {"closure": "bare", "scheme": "riemann", "init": "gaussian", "lmax": 7, "steps": 10}
    for iteration, result in msr.items():
        assert expected.items() <= result.attributes.items()
        assert (result.status, result.iterations) == ("iterations", iteration)
    np.testing.assert_allclose(msr[0].correlation(2), np.exp(-6 * msr[0].t ** 2 / 2), atol=1e-14)
    with pytest.raises(InputError, match="no skewness"):
        msr[0].skewness((1, 2, 2))


def test_msr_skewness_in_every_order_is_the_sum_over_the_state_before(msr):
    """S = dt Σ_s γ_123 R_1(t1 - s) C_2(t2 - s) C_3(t3 - s), and likewise with R on legs 2 and 3."""
    lags = np.arange(11)[:, None] - np.arange(-10, 11)
    triangles = (msr[1].datasets["triangle"] + 1).tolist()
    assert len(triangles) == 106
    for triangle in triangles:
        lines = [np.pad(msr[0].correlation(l), (0, 10))[abs(lags)] for l in triangle]
        expected = 0
        for leg in range(3):
            a, b, c = (line * (lags >= 0) if n == leg else line for n, line in enumerate(lines))
            expected += 0.1 * gamma(*np.roll(triangle, -leg)) * (a[0] * b) @ c.T
        np.testing.assert_allclose(msr[1].skewness(triangle), expected, atol=1e-12)


def test_msr_vertex_at_bare_order_is_one_point(msr):
    data = msr[10].datasets
    for triad, vertex in zip(data["spins/triad"], data["spins/vertex"], strict=True):
        expected = np.zeros((2, 2, 2, 11, 11))
        for leg, spins in enumerate([(1, 0, 0), (0, 1, 0), (0, 0, 1)]):
            expected[(*spins, 0, 0)] = gamma(*np.roll(triad + 1, -leg)) / 0.1**2
        np.testing.assert_allclose(vertex, expected, atol=1e-10)


def test_a_renamed_msr_file_is_taken_for_the_last_iteration(authors, tmp_path, caplog):
    shutil.copy(next(authors.glob("*_ITER_1.hf5")), tmp_path / "mine.hf5")
    assert load(tmp_path / "mine.hf5").iterations == 10
    assert "taken to be the last iteration" in caplog.text


def antisymmetric(triangle, spins, times):
    """A tensor that changes sign when two legs swap, and only then."""
    a, b, c = (l + 0.3 * spin + 0.07 * t for l, spin, t in zip(triangle, spins, times, strict=True))
    return (a - b) * (b - c) * (a - c) * (a + b + c)


@pytest.fixture
def invented(tmp_path):
    """A one-loop file of VRR_MSR in which C0 = 4 and Tc = 2, and l = 3 is cut short."""
    path, (late, early) = tmp_path / "run_ITER_3.hf5", np.indices((3, 3))
    kept = {(1, 2, 2): "+++ ++- +-- -++ -+- ---", (2, 2, 3): "+++ ++- +-+ +-- --+ ---"}
    tables = {"LMAX": 3, "ORDER": 2, "COUPLING": "Quad", "INIT": "Bare", "C0": 4.0, "TC": 2.0}
    tables |= {"TAB_T_OVER_TC": [0, 0.5, 1], "TAB_TRG": list(kept)}
    tables |= {"TAB_R_L_1": [1.0, 1, 1], "TAB_R_L_2": [1, 0.6, 0.2], "TAB_R_L_3": [1, 0.3]}
    for n, triangle in enumerate(kept, 1):
        for (e, spins), leg in itertools.product(enumerate(kept[triangle].split(), 1), range(3)):
            times = [early, late]
            times.insert(leg, 0)
            face = antisymmetric(triangle, ["+-".index(spin) for spin in spins], times)
            for tensor in ("GAMMA", "G_3"):
                tables[f"TAB_{tensor}_TRG_{n}_EPS_{e}_TIME_{leg + 1}"] = face
    with h5py.File(path, "w") as file:
        file.update(tables)
    return path


def test_legs_spins_and_units_of_a_dressed_vertex(invented):
    result, times = load(invented), (0, *np.indices((3, 3)))
    assert (result.attributes["closure"], result.iterations) == ("one_loop", 3)
    assert result.response(3).tolist() == [1, 0.3, 0]
    assert len(result.datasets["spins/triad"]) == 6
    for triad, vertex in zip(
        result.datasets["spins/triad"], result.datasets["spins/vertex"], strict=True
    ):
        expected = antisymmetric(triad + 1, (0, 0, 0), times) / 8
        np.testing.assert_allclose(result.skewness(triad + 1), expected, atol=1e-13)
        for spins in itertools.product((0, 1), repeat=3):
            expected = antisymmetric(triad + 1, spins, times) * 8 * 2.0 ** (3 - 2 * sum(spins))
            np.testing.assert_allclose(vertex[spins], expected, atol=1e-11)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "value", [0, -1, 10**9, np.nan, "x", [], [1.0], [[1, 2]], np.ones((3, 3, 3))], ids=repr
)
def test_a_wrong_table_is_refused_or_leaves_a_usable_result(invented, value):
    whole, refusals = invented.read_bytes(), []
    for name in ["LMAX", "ORDER", "C0", "TC", "TAB_T_OVER_TC", "TAB_TRG", "TAB_R_L_2"]:
        invented.write_bytes(whole)
        with h5py.File(invented, "r+") as file:
            del file[name]
            file[name] = value
        try:
            result = load(invented)
        except InputError as error:
            refusals.append(str(error))
        else:
            assert np.isfinite([result.skewness((1, 2, 2)), result.vertex((1, 2, 2))]).all()
    assert all(refusal.startswith(str(invented)) for refusal in refusals)
    assert refusals


def test_an_incomplete_file_names_what_it_lacks(invented):
    with h5py.File(invented, "r+") as file:
        del file["TAB_R_L_2"]
    with pytest.raises(InputError, match=r"looks like a file of VRR_MSR.*'TAB_R_L_2' is missing"):
        load(invented)
