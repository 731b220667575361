"""`Equations` has the rates, the symmetries and the equilibria of the same equations by hand."""

import itertools
import json

import numpy as np
import pytest

from tests.support.fields import CASES, FLOW, STREAM, Grid, line, plane
from vrr_tn import Equations, InputError
from vrr_tn.models.base import as_blocks, diagonal, entries, on_pairs
from vrr_tn.models.identity import model_differences
from vrr_tn.models.select import select_model
from vrr_tn.results.content import model_settings

BURGERS = "dt(u) = -u*dx(u) + 0.1*lap(u)"


def quadratic_rate(model, modes):
    """½ Σ g û û, over each triad and its opposite."""
    shifts, count = model.symmetry.base, len(model.symmetry.names)
    triads, values = model.nonzero_vertex()
    signs, real = shifts.signs(triads // count), shifts.is_real[triads // count]
    b, c = np.where(signs > 0, modes[triads], modes[triads].conj()).T[1:]
    terms, rate = values * b * c / 2, np.zeros_like(modes)
    terms = np.where(signs[:, 0] > 0, terms.conj(), terms)
    # A real mode gets the opposite triad too, unless that is the same one.
    terms = np.where(real[:, 0] & ~real.all(axis=1), 2 * terms.real, terms)
    np.add.at(rate, triads[:, 0], terms)
    return rate


@pytest.mark.parametrize("name", CASES)
def test_rates_and_symmetries_are_those_on_a_grid(name):
    make, by_hand, order = CASES[name]
    model = make()
    grid, evolution, symmetry = Grid(model), model.evolution(), model.symmetry
    modes = grid.random_modes()

    def rate(modes):
        return grid.modes(by_hand(grid, **grid.fields(modes)))

    by_field = modes.reshape(len(grid.vectors), -1, 1)
    linear = (as_blocks(evolution.linear) @ by_field).ravel()
    found = evolution.force + linear + quadratic_rate(model, modes)
    assert found == pytest.approx(rate(modes), abs=1e-12)

    def moved(modes, matrix, fields, signs):
        irreps, sides = symmetry.base.locate(grid.vectors @ matrix.T)
        values, after = modes.reshape(len(irreps), -1) * signs, np.zeros_like(by_field[..., 0])
        after[irreps[:, None], fields] = np.where(sides[:, None] > 0, values, values.conj())
        return after.ravel()

    assert len({operation.matrix.tobytes() for operation in symmetry.operations}) == order
    for operation in symmetry.operations:
        assert rate(moved(modes, *operation)) == pytest.approx(moved(found, *operation), abs=1e-12)


@pytest.mark.parametrize(
    ("model", "order", "is_complex"),
    [
        (lambda: line(BURGERS), 2, False),
        (lambda: line(BURGERS, initial={"mean": 1}), 1, True),
        (lambda: line(f"{BURGERS} - lap(lap(lap(lap(u)))) + 1e-9*dx(u)", kmax=200), 1, True),
        (lambda: line("dt(h) = -dx(h*u)", "dt(u) = -dx(h) - u*dx(u)"), 2, True),
        (lambda: line(f"{BURGERS} + b*dx(b)", "dt(b) = -dx(u*b)"), 2, False),
        (lambda: line("dt(a) = dx(a) + a*b", "dt(b) = -dx(b) + a*b"), 2, True),
        (lambda: plane(FLOW, STREAM, noise="exp(-kx^2)"), 4, False),
        (lambda: plane(FLOW, STREAM, initial={"variance": "1 + (kx + ky)^2"}), 4, False),
        (lambda: plane(FLOW, STREAM, initial={"mean": 1}), 4, False),
    ],
)
def test_what_breaks_a_symmetry(model, order, is_complex):
    model = model()
    assert (len(model.symmetry.operations), model.is_complex) == (order, is_complex)


@pytest.mark.parametrize(
    ("more", "keys", "tracer"),
    [
        ("", {"noise": 1}, True),
        ("", {"initial": {"mean": {"c": 1}}}, False),
        *((more, {}, False) for more in ("+ u", "+ 1", "+ c*c", "+ u*u")),
    ],
)
def test_tracers(more, keys, tracer):
    symmetry = line(f"dt(c) = -u*dx(c) {more}", BURGERS, **keys).symmetry
    assert (symmetry.names, symmetry.mixing) == ((("u", "c"), 1) if tracer else (("c", "u"), 2))


def test_terms_that_cancel_give_exact_zeros():
    model = plane(FLOW, STREAM, box={"x": 0.7, "y": 0.7}, kmax=5)
    p, q = model.symmetry.base.vectors[model.nonzero_vertex()[0].T[1:]]
    assert (p[:, 0] * q[:, 1] != p[:, 1] * q[:, 0]).all()
    assert ((p**2).sum(axis=1) != (q**2).sum(axis=1)).all()
    assert model.nonzero_vertex() is model.nonzero_vertex()


def test_spectra():
    box = line(
        "dt(u) = -u", "dt(v) = u", noise={"v": "3/k * (1 < k <= 3)"}, box={"x": "4*pi"}, kmax=7
    )
    assert diagonal(box.evolution().noise)[1::2] == pytest.approx([0, 0, 0, 2, 1.5, 1.2, 1, 0])
    assert not diagonal(box.evolution().noise)[::2].any()
    ring = Equations("dt(x) = -x", sites=4, noise="cos(k) + 1", initial={"mean": 2, "variance": 8})
    assert ring.evolution().noise == pytest.approx([0.5, 0.25, 0])
    assert ring.evolution().covariance.tolist() == [2, 2, 2]
    assert ring.evolution().mean.tolist() == [2, 0, 0]
    assert ring.layout()["wavevector"][:, 0] == pytest.approx([0, np.pi / 2, np.pi])


def test_blocks_are_read_as_their_matrix():
    blocks, matrix = np.arange(8).reshape(2, 2, 2) * 1j, np.zeros((4, 4), complex)
    matrix[:2, :2], matrix[2:, 2:] = blocks
    pairs = np.array(list(itertools.product(range(4), repeat=2)))
    assert on_pairs(blocks, pairs).tolist() == matrix.ravel().tolist()
    assert diagonal(blocks).tolist() == np.diag(matrix).tolist()
    assert entries(blocks)[0].tolist() == np.argwhere(matrix).tolist()


def test_an_equilibrium_is_the_same_model_at_unit_variance():
    equations = f"{FLOW} - 2*dx(psi) + 0.1*lap(w)", STREAM
    model, free = plane(*equations, variance="k^2 / (1 + 2*k^2)"), plane(*equations)
    spread, modes = np.sqrt(model.variances), Grid(model).random_modes()
    assert model.evolution() is None
    assert model.wave_terms() - model.damping() == pytest.approx(free.evolution().linear)
    assert spread * quadratic_rate(model, modes) == pytest.approx(
        quadratic_rate(free, spread * modes)
    )
    assert model.nonzero_vertex()[0].min() > 0


def test_waves_between_fields():
    model = line("dt(h) = -4*dx(u)", "dt(u) = -dx(h) - u", variance={"h": 4, "u": 1}, kmax=1)
    assert model.wave_terms().tolist() == [[[0, 0], [0, 0]], [[0, -2j], [-2j, 0]]]
    assert model.damping().tolist() == [0, 1, 0, 1]
    assert line(BURGERS, variance=1).wave_terms() is None
    assert Equations("dt(u) = (u[1] - u[-2]) * u[-1]", sites=8, variance=4).variances[0] == 0.5


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: line(BURGERS, variance="1/k"), "do not conserve"),
        (lambda: line(BURGERS, variance="1 + (k == 777)", kmax=2000), "do not conserve"),
        (lambda: line(BURGERS, variance="k < 3"), "do not conserve"),
        (lambda: line(f"{BURGERS} + 1", variance=1), "A constant forces 'u'"),
        (lambda: line(f"{BURGERS} + 0.2*u", variance=1), "make the mode u:1 grow"),
        (lambda: line("dt(h) = dx(h)^2", variance="1/k^2"), "drive the mean of 'h'"),
        (lambda: line("dt(h) = -4*dx(u)", "dt(u) = -dx(h) - u", variance=1), "grow"),
        (lambda: line("dt(a) = b", "dt(b) = -a", variance={"b": 1}), "whose variance is 0"),
        (lambda: Equations("dt(u) = u[1]^2 - u*u[-1]", sites=6, variance=1), "drive the mean"),
        (lambda: line(BURGERS, variance=1, noise=1), "does not go with"),
        (lambda: line(BURGERS, variance=0), "is 0 for every mode"),
    ],
)
def test_no_equilibrium(model, message):
    with pytest.raises(InputError, match=message):
        model()


def test_a_model_is_known_by_its_numbers():
    def differences(*models):
        return model_differences(*map(model_settings, models))

    waves = f"{FLOW} - 2*dx(psi)"
    first = plane(waves, STREAM, variance=1)
    assert json.loads(model_settings(first)["fingerprint"])["mixing"] == ["w"]
    same = "dt(w) + dx(2*f + w*dy(-f)) + dy(w*dx(f)) = 0", "w = dx(dx(f)) + dy(dy(f))"
    assert not differences(first, plane(*same, variance="2/2", kmax=11))
    for other in (FLOW, f"{FLOW} + 2*dx(psi)", f"{waves} - w", f"{waves} + w*dx(w)"):
        assert differences(first, plane(other, STREAM, variance=1))
    assert differences(first, plane(waves, STREAM, variance=2))
    assert differences(line(BURGERS), line(BURGERS.replace("-", "")))
    assert differences(line("dt(u) = dx(u)"), line("dt(u) = -dx(u)"))


def test_a_file_and_kmax(tmp_path):
    path = tmp_path / "burgers.toml"
    path.write_text(f'box = {{ x = "2*pi" }}\nkmax = 3\nequations = ["{BURGERS}"]')
    assert select_model(path, {}).symmetry.labels == ["u:0", "u:1", "u:2", "u:3"]
    assert select_model(path, {"kmax": 9}).further_settings() == {"kmax": 9}
    with pytest.raises(InputError, match="`lmax` is not an option"):
        select_model(path, {"lmax": 3})
    with pytest.raises(InputError, match="too many triads"):
        line(BURGERS, "dt(v) = u*v + u", kmax=5000).nonzero_vertex()
