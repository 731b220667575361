"""Equations for tests, each with its rates written by hand on a grid."""

import numpy as np

from vrr_tn import Equations

SQUARE = {"x": "2*pi", "y": "2*pi"}
JACOBIAN = "dy(psi)*dx({0}) - dx(psi)*dy({0})"
FLOW = f"dt(w) = {JACOBIAN.format('w')}"
STREAM = "lap(psi) = w"


def line(*equations, **keys):
    return Equations(equations, **{"box": {"x": "2*pi"}, "kmax": 4} | keys)


def plane(*equations, **keys):
    return Equations(equations, **{"box": SQUARE, "kmax": 3} | keys)


class Grid:
    """The points of a model's ring, or enough points of its box that no alias reaches a mode."""

    def __init__(self, model):
        self.vectors, self.names = model.symmetry.base.vectors, model.symmetry.names
        lengths = model.layout()["box"]
        side = model.sites or 4 * self.vectors.max() + 1
        self.shape = (side,) * len(lengths)
        whole = np.meshgrid(*[np.fft.fftfreq(side, 1 / side)] * len(lengths), indexing="ij")
        self.k = [2 * np.pi * n / length for n, length in zip(whole, lengths, strict=True)]
        self.k2 = sum(k**2 for k in self.k)

    def times(self, symbol, u):
        return np.fft.ifftn(symbol * np.fft.fftn(u)).real

    def d(self, u, axis=0):
        return self.times(1j * self.k[axis], u)

    def lap(self, u):
        return self.times(-self.k2, u)

    def stream(self, w):
        return self.times(-1 / np.where(self.k2 > 0, self.k2, np.inf), w)

    def carried(self, psi, q):
        return self.d(psi, 1) * self.d(q) - self.d(psi) * self.d(q, 1)

    def modes(self, fields):
        """û for each mode, from {name: values on the grid}."""
        spectra = [np.fft.fftn(fields[name], norm="forward") for name in self.names]
        return np.column_stack([spectrum[tuple(self.vectors.T)] for spectrum in spectra]).ravel()

    def fields(self, modes):
        spectra = np.zeros((len(self.names), *self.shape), complex)
        values = modes.reshape(-1, len(self.names)).T
        spectra[:, *-self.vectors.T], spectra[:, *self.vectors.T] = values.conj(), values
        grids = [np.fft.ifftn(spectrum, norm="forward").real for spectrum in spectra]
        return dict(zip(self.names, grids, strict=True))

    def random_modes(self):
        random = np.random.default_rng(1)
        return self.modes({name: random.standard_normal(self.shape) for name in self.names})


def _magnetic(g, w, a):
    psi = g.stream(w)
    return {"w": g.carried(psi, w) - g.carried(a, g.lap(a)), "a": g.carried(psi, a)}


def _lorenz96(g, u):
    return {"u": (np.roll(u, -1) - np.roll(u, 2)) * np.roll(u, 1) - u + 8}


def _drift_waves(g, phi):
    return {"phi": g.times(1 / (1 + g.k2), -g.carried(phi, g.lap(phi)) - 2 * g.d(phi, 1))}


def _two_layers(g, a, b):
    mean, half = g.stream(a + b) / 2, g.times(-1 / (g.k2 + 2), a - b) / 2
    return {"a": g.carried(mean + half, a), "b": g.carried(mean - half, b)}


#: By name: the model, its rates on a grid, and the number of its rotations and reflections.
CASES = {
    "burgers": (
        lambda: line("dt(u) + u*dx(u) = 0.1*lap(u)", box={"x": 3}),
        lambda g, u: {"u": -u * g.d(u) + 0.1 * g.lap(u)},
        2,
    ),
    "kdv": (
        lambda: line("2*dt(u) = -dx((u + 1)^2) - dx(lap(u)) + 3"),
        lambda g, u: {"u": (-g.d((u + 1) ** 2) - g.d(g.lap(u)) + 3) / 2},
        1,
    ),
    "lorenz96_even": (
        lambda: Equations("dt(u) = (u[1] - u[-2]) * u[-1] - u + 8", sites=8),
        _lorenz96,
        1,
    ),
    "lorenz96_odd": (
        lambda: Equations("dt(u) = (u[2]*u - u*u[-1])[-1] - u + 8", sites=9),
        _lorenz96,
        1,
    ),
    "chain": (
        lambda: Equations(
            ["dt(q) = p", "dt(p) = f[1] - f + s[1]^2 - s^2", "s = q - q[-1]", "f = s + 2"], sites=6
        ),
        lambda g, q, p: {
            "q": p,
            "p": np.diff((s := np.diff(q, prepend=q[-1], append=q[0])) + s**2),
        },
        2,
    ),
    "beta_plane": (
        lambda: plane(f"{FLOW} - 2*dx(psi) - 0.3*w", STREAM),
        lambda g, w: {"w": g.carried(g.stream(w), w) - 2 * g.d(g.stream(w)) - 0.3 * w},
        2,
    ),
    "dye": (
        lambda: plane(
            "dt(c) + u*dx(c) + v*dy(c) = lap(c)",
            FLOW,
            "u = -dy(psi)",
            "v = dx(psi)",
            "dx(v) - dy(u) = w",
        ),
        lambda g, w, c: {"w": g.carried(g.stream(w), w), "c": g.carried(g.stream(w), c) + g.lap(c)},
        8,
    ),
    "magnetic": (
        lambda: plane(
            f"{FLOW} - dy(a)*dx(j) + dx(a)*dy(j)",
            f"dt(a) = {JACOBIAN.format('a')}",
            "j = lap(a)",
            STREAM,
            box={"x": 5, "y": 7},
        ),
        _magnetic,
        4,
    ),
    "drift_waves": (
        lambda: plane(
            "dt(psi - lap(psi)) + dy(psi)*dx(w) = dx(psi)*dy(w) - 2*dy(psi)".replace("psi", "phi"),
            "w = lap(phi)",
        ),
        _drift_waves,
        2,
    ),
    "two_layers": (
        lambda: plane(
            "dt(a) = dy(p)*dx(a) - dx(p)*dy(a)",
            "dt(b) = dy(r)*dx(b) - dx(r)*dy(b)",
            "a = lap(p) + r - p",
            "b = lap(r) + p - r",
        ),
        _two_layers,
        8,
    ),
    "vector_burgers": (
        lambda: Equations(
            [f"dt({f}) = -u*dx({f}) - v*dy({f}) - w*dz({f})" for f in "uvw"],
            box=dict.fromkeys("xyz", 1),
            kmax=2,
        ),
        lambda g, **f: {n: -sum(f[m] * g.d(f[n], a) for a, m in enumerate("uvw")) for n in f},
        48,
    ),
    "offset": (
        lambda: line("dt(u) = v*v + dx(psi)", "lap(psi) = u", "v = u + psi + 3"),
        lambda g, u: {"u": (u + g.stream(u) + 3) ** 2 + g.d(g.stream(u))},
        1,
    ),
}
