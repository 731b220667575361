"""What people type is understood, and a mistake is shown at its place."""

import random

import numpy as np
import pytest

from tests.support.fields import FLOW, STREAM, line, plane
from vrr_tn import Equations, InputError


@pytest.mark.parametrize(
    ("text", "parameters"),
    [
        ("dt(u) = −u·dx(u) + 5e−1 × dx(dx(u))", {}),
        ("dt(u) - lap(u)/2 = -dx(u^2)/2", {}),
        ("0 == 2*dt(u) + dx(u²) - lap(u)", {}),
        ("dt(dx(u)) = dx(dx(u) - dx((u + 1)**2)/2 + .5*lap(u))", {}),
        ("  dt( u )\n = -lambda*u*dx(u)\n + µ*lap(u)", {"lambda": "2*μ", "μ": "1/in", "in": 2}),
        ("dt(u) = -u*dx(u) + sin(π/6)*lap(u) + 0.1*u + 0.2*u - 0.3*u + dx(007)", {}),
        ("dt(u) = -2^2/4*u*dx(u) + 2^-1*lap(u^1)", {}),
    ],
)
def test_ways_to_type_burgers(text, parameters):
    model, plain = line(text, parameters=parameters), line("dt(u) = -u*dx(u) + 0.5*lap(u)")
    assert model.evolution().linear == pytest.approx(-0.5 * np.arange(5) ** 2, rel=1e-14, abs=0)
    for ours, theirs in zip(model.nonzero_vertex(), plain.nonzero_vertex(), strict=True):
        assert ours == pytest.approx(theirs)


@pytest.mark.parametrize(
    ("text", "marked", "message"),
    [
        ("dt(u) = u - u*u*dx(u)", "u*u*dx(u)", "cubic"),
        ("dt(u) = u − u^3", "u^3", "cubic"),
        ("dt(u) = u**9**9**9", "9**9**9", "inf"),
        ("dt(u) = u**1000000000", "u**1000000000", "not a square"),
        ("dt(u) = 1/u", "1/u", "divides by a field"),
        ("dt(u) = u/0", "u/0", "division by 0"),
        ("dt(u) = 1e999*u", "1e999", "inf"),
        ("dt(u) = sin(u)", "sin(u)", "in a function"),
        ("dt(u) = 2^u", "2^u", "exponent"),
        ("dt(u) = nuu*lap(u)", "nuu", "Did you mean 'nu'"),
        ("dt(u) = sin(x)", "x", "coordinate"),
        ("dt(u) = u_xx", "u_xx", "Write derivatives as"),
        ("dt(u) = laplace(u)", "laplace(u)", "no function 'laplace'"),
        ("dt(u) = u + dy(u)", "dy(u)", "no axis y"),
        ("dt(u) = u[1]", "u[1]", "shifts are for a ring"),
        ("dt(u) = dx(u, 2)", "dx(u, 2)", "one argument"),
        ("dt(u) = 2 nu*u", "nu", "operator is missing"),
        ("dt(u) = nu(u + 1)", "nu(u + 1)", "is missing before the bracket"),
        ("dt(u) = dx(u", "(", "no partner"),
        ("dt(u) = u + * u", "*", "breaks off"),
        ("dt(u) = u +", "+", "breaks off"),
        ("dt(u) + u", "dt(u) + u", "two sides"),
        ("dt(u) = 0,5*u", "dt(u) = 0,5*u", "decimals with a point"),
        ("dt(dt(u)) = u", "dt(dt(u))", "two equations"),
        ("u*dt(u) = 1", "u*dt(u)", "multiplies dt"),
        ("dt(u*u) = 1", "dt(u*u)", "product of fields"),
        ("dt(u) = u.real", ".", "no meaning"),
        ("dt(u) = open('f', 'w')", "'", "no meaning"),
        ("dt(u) = (u > 0)", "u > 0", "no meaning"),
    ],
)
def test_a_mistake_is_marked(text, marked, message):
    with pytest.raises(InputError, match=f"^equation 1: .*{message}") as refused:
        line(text, parameters={"nu": 1})
    shown, marks = str(refused.value).split("\n")[-2:]
    assert shown[marks.index("^") : len(marks)] == marked


DECAY = "dt(u) = -u"


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: plane(FLOW, "dx(psi) = w"), r"'psi' undetermined at the wavevector \(0,1\)"),
        (lambda: plane(FLOW, "lap(psi) = ww"), "'ww' is not a parameter"),
        (lambda: plane(FLOW, "lap(psi) = alpha*w"), "'alpha' is not a parameter"),
        (lambda: plane(FLOW, "psi - psi = w"), "'psi' undetermined"),
        (lambda: plane(FLOW), "'psi' is not a parameter"),
        (lambda: plane(FLOW, "psi = w*w"), "must be linear"),
        (lambda: plane(FLOW, STREAM, "psi = w"), "equation 3: .*defines no new field"),
        (lambda: plane(FLOW, STREAM, noise={"psi": 1}), "names 'psi'"),
        (lambda: plane("dt(u) = dx(p)", "dt(v) = dy(p)", "dx(u) = dy(v)"), "'p' .*pressure"),
        (lambda: plane("dt(dx(u)) = u"), "'u' undetermined"),
        (lambda: line(DECAY, DECAY), "another equation evolves 'u'"),
        (lambda: line("du/dt = u"), "No equation has dt"),
        (lambda: line("0*dt(u) = u"), "nothing evolves"),
        (lambda: line(""), "is empty"),
        (lambda: line(DECAY, noise="2 - k"), r"is -1 at the wavevector \(3\)"),
        (lambda: line(DECAY, noise="1/(k - 2)^2"), "is inf"),
        (lambda: line(DECAY, noise="exp(kx)"), "at its opposite"),
        (lambda: line(DECAY, noise="ky"), "'ky' is unknown"),
        (lambda: line(DECAY, noise=[1, 2]), "table of those by field"),
        (lambda: line(DECAY, initial={"mean": "sin(x)"}), "uniform in space"),
        (lambda: line(DECAY, parameters={"a": "b", "b": "2*a"}), "in a circle"),
        (lambda: line(DECAY, parameters={"k": 1}), "another name"),
        (lambda: line(DECAY, box={"x": -1}), "length along x"),
        (lambda: line(DECAY, kmax=None), "needs 'kmax'"),
        (lambda: line(DECAY, sites=4), "either 'box' or 'sites'"),
        (lambda: plane(DECAY, kmax=10**9), "from 1 to 178"),
        (lambda: Equations(DECAY, sites=10**12), "from 2 to 20,000"),
        (lambda: Equations(DECAY, sites=4, kmax=2), "keeps all of its modes"),
        (lambda: Equations("dt(u) = dx(u)", sites=4), "has no dx"),
        (lambda: Equations("dt(u) = u[i + 1]", sites=4), "for the next"),
        (lambda: Equations("dt(u) = u[0.5]", sites=4), "whole number of sites"),
        (lambda: line("dt(u) = " + "(" * 900 + "u" + ")" * 900), "over 150 operations"),
        (lambda: line("dt(u) = " + "-" * 3000 + "u"), "over 150 operations"),
        (lambda: line("dt(u) = " + "u + " * 10**5 + "u"), "characters"),
        (lambda: line("dt(u) = " + "lap(" * 40 + "u" + ")" * 40), "over 32 derivatives"),
        (lambda: line("dt(u) = 1e200*u"), "exceed"),
        (lambda: plane("dt(u) = (" + "u + dx(u) + lap(" * 12 + "u" + ")" * 13 + "^2"), "200 terms"),
    ],
)
def test_bad_input(model, message):
    with pytest.raises(InputError, match=message):
        model()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [300, pytest.param(20_000, marks=pytest.mark.slow)])
def test_random_equations_are_read_or_refused(count):
    rng, accepted = random.Random(count), 0
    forms = ["{}+{}", "{}-{}", "{}*{}", "({})/{}", "({})^{}", "-{}", "{}[{}]", "{}<{}", "{}({})"]
    forms += [f"{name}({{}})" for name in ("dx", "dy", "lap", "dt", "exp")] + forms[:3]

    def formula(depth):
        if depth and rng.random() < 0.7:
            return rng.choice(forms).format(formula(depth - 1), formula(depth - 1))
        return rng.choice([*"uuuuvv0122", "1e300", "1e-300", "k"])

    for _ in range(count):
        equations = [
            f"dt(u) = {formula(3)}",
            f"{rng.choice(['v', 'dt(v)', 'lap(v)'])} = {formula(2)}",
        ]
        keys = rng.choice([{"sites": 4}, {"box": {"x": 1, "y": 2}, "kmax": 1}])
        keys[rng.choice(["noise", "variance"])] = rng.choice([1, 1, formula(1)])
        try:
            accepted += np.isfinite(Equations(equations, **keys).nonzero_vertex()[1]).all()
        except InputError:
            continue
    assert count / 50 < accepted < count / 2
