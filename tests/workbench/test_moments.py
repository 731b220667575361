"""Exact moments against a reference and against polynomials; and the solver's beside them."""

import json
import math
import subprocess
import sys

import numpy as np
import pytest
import sympy

from tests.models.test_checks import tops
from vrr_tn import ExplicitModel, InputError, Model, Ring, Species, exact_moments
from vrr_tn.cli import main


def by_polynomials(gamma, mode, count):
    """⟨(L^k φ)²⟩, from plain monomials and the moments of a Gaussian."""
    _, *phi = sympy.ring([f"p{n}" for n in range(len(gamma))], sympy.RR)
    rates = [sum(g / 2 * phi[b] * phi[c] for (b, c), g in np.ndenumerate(own)) for own in gamma]
    value, moments = phi[mode], []
    for _ in range(count):
        value = sum(rate * value.diff(x) for rate, x in zip(rates, phi, strict=True))
        moments.append(
            sum(
                float(c) * math.prod(math.prod(range(n - 1, 0, -2)) * (1 - n % 2) for n in powers)
                for powers, c in (value * value).terms()
            )
        )
    return moments


def written_out(model):
    rows, values = model.member_couplings()
    gamma = np.zeros((rows.max() + 1,) * 3)
    gamma[tuple(rows.T)] = values
    return gamma


class Carried(Model):
    """Two fields on a ring that mix, and a tracer that the first carries along."""

    name = "carried"
    symmetry = Species(Ring(3), ["u", "v"], ["dye"])

    def vertex(self, triads):
        k, species = self.symmetry.split(triads)
        signed = np.where(k == k.max(axis=1, keepdims=True), k + 1, -k - 1)
        among = np.array([1.0, -0.4, 0.7, 0.2, 0, 0, 0])[species.sum(axis=1)] * signed[:, 0]
        dye = species == 2
        carries = dye[:, 0] & (species.min(axis=1) == 0)
        other = np.where(dye[:, 1], signed[:, 1], signed[:, 2])
        return np.where(dye.any(axis=1), carries * (signed[:, 0] - other), among)


@pytest.mark.parametrize("lmax", [4, 5])
def test_vrr_matches_the_reference(lmax, reference):
    report, exact = exact_moments(lmax=lmax), reference("vrr_exact_moments")[f"lmax{lmax}"]
    assert report["modes"] == list(range(1, lmax + 1))
    assert np.array(report["moments"]) == pytest.approx(np.array(exact), rel=1e-10)
    mu = exact[1]
    assert report["coefficients"][1] == pytest.approx(
        [1, 0, -mu[0] / 2, 0, mu[1] / 24, 0, -mu[2] / 720]
    )


@pytest.mark.parametrize("seed", range(3))
def test_random_models_match_plain_polynomials(seed):
    model = ExplicitModel(np.random.default_rng(seed).normal(size=(3, 3, 3)), project=True)
    exact = by_polynomials(written_out(model), seed, 5)
    assert exact_moments(model, order=10)["moments"][seed] == pytest.approx(exact, rel=1e-11)


def test_species_and_tracers_match_the_modes_written_out():
    ours = exact_moments(Carried())
    plain = np.array(exact_moments(written_out(Carried()))["moments"])
    assert ours["modes"][:3] == ["u:1", "v:1", "dye:1"]
    assert plain.min() > 0.01
    assert np.repeat(ours["moments"], 2, axis=0) == pytest.approx(plain, rel=1e-12)


@pytest.mark.parametrize(
    ("model", "closure", "order"),
    [
        pytest.param("examples/models/triad.toml", "one_loop", 4, marks=pytest.mark.slow),
        pytest.param(Carried(), "one_loop", 4, marks=pytest.mark.slow),
        pytest.param(Carried(), "two_loop", 6, marks=pytest.mark.slow),
    ],
)
def test_a_closures_moments_are_right_through_its_order(model, closure, order, request):
    model = request.config.rootpath / model if isinstance(model, str) else model
    report = exact_moments(model, closure=closure, order=order + 2)
    exact, error = np.array(report["moments"]), np.array(report["closure_error"])
    off = np.abs(report["closure_moments"] - exact)
    assert (off <= error)[:, :-1].all()
    assert (error < 1e-4 * exact).all()
    assert (off / exact)[:, -1].max() > 1e-2


def test_the_command(capsys):
    words = ["moments", "--lmax", "4", "--order", "4"]
    assert main([*words, "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == exact_moments(lmax=4, order=4)
    assert main([*words, "--closure", "bare"]) == 0
    exact, off = (
        line.split() for line in capsys.readouterr().out.splitlines() if line[:5] == "   2 "
    )
    assert exact == ["2", "6", "143.1428571"]
    assert off[1:3] == ["0", "±"]
    assert abs(float(off[4])) > 1


@pytest.mark.parametrize(
    ("model", "options", "message"),
    [
        ("kpz", {}, "mode 1 has the damping 0.1.*nu=0"),
        (tops(), {}, "mode A has the damping"),
        ("vrr", {"lmax": 1000}, "too large.*`lmax`"),
        ("vrr", {"order": 1}, "`order` cannot be 1"),
        ("vrr", {"order": 10, "closure": "bare"}, "from 2 to 8"),
        ("kpz", {"nu": 0, "coupling": 1e-90, "kmax": 3}, "beyond the range of a float"),
    ],
)
def test_refusals(model, options, message):
    with pytest.raises(InputError, match=message):
        exact_moments(model, **options)


def test_too_much_work_is_refused_with_the_order_that_fits(monkeypatch):
    monkeypatch.setattr("vrr_tn.workbench.hermite.MOST_AT_ONCE", 300)
    with pytest.raises(InputError, match=r"too large.*order=4"):
        exact_moments(lmax=5)
    assert exact_moments(lmax=5, order=4)["moments"][1][0] == pytest.approx(6)


def test_solve_and_help_need_none_of_the_workbenchs_libraries(tmp_path):
    """cotengra imports opt_einsum if that is installed, so here it is not."""
    code = """if True:
        import sys
        from vrr_tn.cli import main
        heavy = {"sympy", "sparse", "opt_einsum", "networkx"}
        assert main(["--help"]) == main(["diagram", "check", "bare"]) == 0
        assert not heavy & set(sys.modules)
        sys.modules["opt_einsum"] = None
        assert main(["solve", "--lmax", "3", "--steps", "2"]) == 0
        assert not any(map(sys.modules.get, heavy))
    """
    subprocess.run([sys.executable, "-c", code], cwd=tmp_path, check=True, capture_output=True)
