"""Closures of equation files, against the same models written out over real modes."""

import itertools

import numpy as np
import pytest

import vrr_tn
from vrr_tn.compiler import plan
from vrr_tn.models.base import linear_terms, on_pairs

LINE, PLANE = {"x": "2*pi"}, {"x": "2*pi", "y": "2*pi"}
FLOW = ["dt(w) = dy(p)*dx(w) - dx(p)*dy(w) - beta*dx(p) + 0.1*lap(w)", "lap(p) = w"]
LORENZ = "dt(u) = (u[1] - u[-2]) * u[-1]"
PAIR = [
    "dt(u) = -u*dx(u) - v*dx(v) + dx(v) + 0.5*v + 0.1*lap(u)",
    "dt(v) = -dx(u*v) + dx(u) - 0.5*u + 0.3*lap(v)",
]
START = {"initial": {"mean": 0.4, "variance": 0.3}, "noise": 0.2}
MODELS = {
    "lorenz": dict(equations=f"{LORENZ} - u + 3", sites=6, **START),
    "odd ring": dict(equations=f"{LORENZ} - 0.3*u", sites=5, variance=1),
    "waves on a ring": dict(equations=f"{LORENZ} + u[1] - u[-1] - 0.3*u", sites=6, variance=1),
    "height": dict(
        equations="dt(h) = 0.2*dx(h)^2 + 0.2*lap(h) + 0.3*h^2", box=LINE, kmax=3, **START
    ),
    "burgers": dict(equations="dt(u) = -u*dx(u) + 0.1*lap(u)", box=LINE, kmax=3, variance=0.3),
    "pair": dict(equations=PAIR, box=LINE, kmax=2, **START),
    "pair with waves": dict(equations=PAIR, box=LINE, kmax=2, variance=0.3),
    "shallow water": dict(
        equations=["dt(u) = -u*dx(u) - dx(h)", "dt(h) = -dx(h*u)"],
        box=LINE,
        kmax=2,
        initial={"mean": {"h": 1}, "variance": 0.1},
    ),
    "beta plane": dict(equations=FLOW, box=PLANE, kmax=2, parameters={"beta": 2}, noise="k^2"),
    "euler": dict(
        equations=FLOW, box=PLANE, kmax=2, parameters={"beta": 0}, variance="k^2/(1+k^2)"
    ),
    "dye": dict(
        equations=["dt(u) = -u*dx(u) + 0.2*dx(lap(u))", "dt(c) = -u*dx(c)"],
        box=LINE,
        kmax=2,
        initial={"variance": 0.3},
    ),
}


def written_out(model):
    """An explicit model, and the matrix whose rows give the stored û from its real modes."""
    symmetry, count = model.symmetry, len(model.symmetry.labels)
    real = np.repeat(symmetry.base.is_real, len(symmetry.names))
    first = np.append(0, np.cumsum(2 - real))
    basis = np.zeros((count, first[-1]), complex)
    for a in range(count):
        basis[a, first[a] : first[a + 1]] = 1 if real[a] else np.array([1, 1j]) / np.sqrt(2)
    gamma, triads = np.zeros((first[-1],) * 3), symmetry.triads(count)
    signs = symmetry.base.signs(triads // len(symmetry.names))
    for triad, own, value in zip(triads, signs, model.vertex(triads), strict=True):
        legs = [
            basis[a] if sign > 0 else basis[a].conj() for a, sign in zip(triad, own, strict=True)
        ]
        gamma += (2 - real[triad].all()) * (value * np.einsum("a,b,c->abc", *legs)).real

    def matrix(blocks):
        full = on_pairs(blocks, np.moveaxis(np.indices((count, count)), 0, -1))
        return (basis.conj().T @ ((2 - real)[:, None] * full) @ basis).real

    if not (start := model.evolution()):
        return vrr_tn.ExplicitModel(gamma, linear=matrix(linear_terms(model))), basis
    initial = {"mean": (start.mean @ basis).real, "covariance": matrix(start.covariance)}
    given = {"linear": matrix(start.linear), "noise": matrix(start.noise), "initial": initial}
    return vrr_tn.ExplicitModel(gamma, force=(start.force @ basis).real, **given), basis


def cases():
    for name, closure in itertools.product(MODELS, ("bare", "one_loop", "two_loop")):
        is_quick = closure == "bare" or (closure, name) in QUICK
        if closure != "two_loop" or name in ("odd ring", "waves on a ring", "burgers", "lorenz"):
            yield pytest.param(name, closure, marks=() if is_quick else pytest.mark.slow)


QUICK = [("one_loop", "lorenz"), ("one_loop", "waves on a ring"), ("one_loop", "burgers")]


@pytest.mark.parametrize(("name", "closure"), list(cases()))
def test_a_small_box_equals_its_modes_written_out(name, closure):
    model = vrr_tn.Equations(**MODELS[name])
    explicit, basis = written_out(model)
    options = {
        "closure": closure,
        "tmax": 0.4,
        "steps": 2 if closure == "two_loop" else 3,
        "tol": 1e-12,
    }
    ours, plain = (vrr_tn.solve(own, **options, threads=1) for own in (model, explicit))
    assert ours.status == plain.status == "converged"
    for quantity in ("response", "covariance") if model.evolution() else ("response",):
        exact = np.einsum(
            "ai,ij...,bj->ab...", basis, plain.datasets[f"{quantity}_matrix"], basis.conj()
        )
        for (i, a), (j, b) in itertools.product(enumerate(ours.modes), repeat=2):
            assert getattr(ours, quantity)(a, b) == pytest.approx(exact[i, j], abs=1e-10)
    if model.evolution():
        assert ours.datasets["mean"] == pytest.approx(basis @ plain.datasets["mean"], abs=1e-10)


@pytest.mark.parametrize("closure", ["bare", "one_loop"])
def test_burgers_equals_kpz_and_a_drift_only_turns_its_phases(closure):
    options = {"closure": closure, "steps": 8, "tol": 1e-12, "threads": 1}
    kpz = vrr_tn.solve("kpz", kmax=4, nu=0.1, **options)
    for speed in (0, 1.7):
        equation = f"dt(u) + {speed}*dx(u) = u*dx(u) + 0.1*lap(u)"
        ours = vrr_tn.solve(
            vrr_tn.Equations(equation, box=LINE, kmax=4, variance="1/(2*pi)"), **options
        )
        for k in range(1, 5):
            exact = kpz.correlation(k) * np.exp(-1j * k * speed * kpz.t)
            assert ours.correlation(f"u:{k}") == pytest.approx(exact, abs=1e-10)
            assert np.iscomplexobj(ours.correlation(f"u:{k}")) == bool(speed)


@pytest.mark.parametrize("closure", ["bare", pytest.param("one_loop", marks=pytest.mark.slow)])
def test_waves_in_equilibrium_equal_two_times_from_that_state(closure):
    """No reflection turns these waves round, so a merge is no split of the same model."""
    ring = f"{LORENZ} + u[1] - u[-1] - 0.3*u"
    options = {"closure": closure, "tmax": 0.8, "accuracy": 3e-4}
    ours = vrr_tn.solve(vrr_tn.Equations(ring, sites=5, variance=1), **options)
    both = vrr_tn.solve(
        vrr_tn.Equations(ring, sites=5, noise=0.6, initial={"variance": 1}), **options
    )
    for mode in ours.modes:
        assert ours.correlation(mode)[-1] == pytest.approx(
            5 * both.covariance(mode)[-1, 0], abs=5e-4
        )


@pytest.mark.parametrize("closure", ["bare", pytest.param("one_loop", marks=pytest.mark.slow)])
def test_truncated_euler_conserves_energy_and_enstrophy_and_keeps_its_equilibrium(closure):
    euler = {"equations": [FLOW[0].split(" - beta")[0], FLOW[1]], "box": PLANE, "kmax": 3}
    options = {"closure": closure, "tmax": 0.4 if closure == "bare" else 0.25}
    for spectrum, stays in (("k^2 / (2 + k^2)", True), ("3 * exp(-(k - 2)^2 * 4)", False)):
        result = vrr_tn.solve(vrr_tn.Equations(**euler, initial={"variance": spectrum}), **options)
        variances = np.array([result.covariance(mode).diagonal() for mode in result.modes[1:]])
        squares = (result.datasets["wavevector"][1:] ** 2).sum(axis=1)
        for total in (variances.sum(axis=0), 1 / squares @ variances):
            assert total == pytest.approx(total[0], rel=3e-4)
        assert (np.ptp(variances, axis=1).max() < 1e-3) == stays


@pytest.mark.parametrize("name", ["lorenz", "height", "shallow water", "beta plane", "dye", "cube"])
def test_ffts_sum_the_bubble_as_the_tables_do(name, monkeypatch):
    cube = {"equations": "dt(h) = dx(h)*dz(h) + h*dy(h)", "box": dict.fromkeys("xyz", 7), "kmax": 2}
    model = vrr_tn.Equations(**MODELS.get(name, cube | {"noise": 0.1}))
    options = {"closure": "bare", "tmax": 0.3, "steps": 3, "tol": 1e-7}
    tables = vrr_tn.solve(model, **options).datasets
    monkeypatch.setattr(plan, "_CONVOLVED_FROM", 0)
    ffts = vrr_tn.solve(model, **options).datasets
    assert not np.array_equal(ffts["grids/3/self_energy"], tables["grids/3/self_energy"])
    assert ffts["grids/3/self_energy"] == pytest.approx(tables["grids/3/self_energy"], abs=1e-7)


def test_ffts_serve_a_steady_state_too(monkeypatch):
    model = vrr_tn.Equations(**MODELS["lorenz"])
    tables = vrr_tn.solve(model, closure="bare", steady=True).datasets["covariance"]
    monkeypatch.setattr(plan, "_CONVOLVED_FROM", 0)
    ffts = vrr_tn.solve(model, closure="bare", steady=True).datasets["covariance"]
    assert ffts == pytest.approx(tables, abs=1e-4 * np.abs(tables).max())


@pytest.mark.parametrize("given", [{"upto": 2}, {"scheme": "riemann"}])
def test_options_that_know_no_waves_are_refused(given):
    rotating = vrr_tn.ExplicitModel(np.zeros((2, 2, 2)), linear=[[0, 3], [-3, 0]])
    with pytest.raises(vrr_tn.InputError, match="is for models without waves"):
        vrr_tn.solve(rotating, **given)
