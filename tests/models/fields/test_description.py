"""`check-model` says what it understood, and finds the invariants of the textbooks."""

import pytest

from tests.support.fields import CASES, FLOW, STREAM, line, plane
from tests.support.paths import EXAMPLES
from vrr_tn.cli import main


def conserved(model):
    return [row.strip() for row in model.describe().partition("conserve")[2].splitlines()[1:]]


@pytest.mark.parametrize(
    ("name", "sums"),
    [
        ("burgers", ["Σ |u|^2"]),
        ("lorenz96_even", ["Σ |u|^2"]),
        ("beta_plane", ["Σ |w|^2", "Σ k^-2 |w|^2"]),
        ("dye", ["Σ |w|^2", "Σ k^-2 |w|^2", "Σ |c|^2", "Σ Re(w c*)"]),
        ("magnetic", ["Σ |a|^2", "Σ (k^-2 |w|^2 + k^2 |a|^2)", "Σ Re(w a*)"]),
        ("drift_waves", ["Σ (|phi|^2 + k^2 |phi|^2)", "Σ (|phi|^2 - k^4 |phi|^2)"]),
        ("vector_burgers", ["none"]),
    ],
)
def test_conserved_sums(name, sums):
    assert conserved(CASES[name][0]()) == sums


def test_conserved_sums_in_any_units():
    model = line("dt(u) = -u*dx(u) - 1e12*b*dx(b)", "dt(b) = -dx(u*b)", box={"x": 1e-5})
    assert conserved(model) == ["Σ (|u|^2 + 1e+12 |b|^2)", "Σ Re(u b*)"]
    assert conserved(plane(FLOW, STREAM, box={"x": 1e6, "y": 3e6})) == ["Σ |w|^2", "Σ k^-2 |w|^2"]


def test_the_command(capsys):
    path = EXAMPLES / "models" / "kuramoto_sivashinsky.toml"
    assert not main(["check-model", "--model", str(path), "--kmax", "5"])
    printed = capsys.readouterr().out
    assert "dt(u) = (kx^2 - kx^4) u" in printed
    assert "The fastest growth is 0.2198, at (2)." in printed  # k = 4π/22
    assert "x → -x, u → -u" in printed
    assert "6 modes up to kmax = 5" in printed
