"""Small models with species, and the same written out with code of their own."""

import runpy

import numpy as np

import vrr_tn
from tests.support.explicit_sums import elsasser_by_quadrature
from tests.support.paths import EXAMPLES
from vrr_tn.symmetry.sphere import elsasser

_EXAMPLE = runpy.run_path(str(EXAMPLES / "coupled_kpz.py"))
CoupledKPZ = _EXAMPLE["CoupledKPZ"]


class Stars(vrr_tn.Model):
    """j[K, K'] is the quadrupole's coupling. Rows beyond its columns are tracers."""

    name = "stars"

    def __init__(self, j, lmax):
        self.j = np.array(j, float)
        names, mixing = list("ABCDEFGH"[: len(j)]), len(j[0])
        self.symmetry = vrr_tn.Species(vrr_tn.Sphere(lmax), names[:mixing], names[mixing:])

    def square(self):
        return np.pad(self.j, [(0, 0), (0, len(self.j) - self.j.shape[1])])

    def vertex(self, triads):
        irreps, species = self.symmetry.split(triads)
        (a, b, c), l, j = species.T, irreps + 1, self.square()
        felt = (a == b) * (l[:, 2] == 2) * j[a, c] - (a == c) * (l[:, 1] == 2) * j[a, b]
        felt[felt != 0] *= elsasser(l[felt != 0])
        return felt

    def cut_at(self, count):
        return Stars(self.j, count)


def _explicit(couplings, modes, damping=None):
    """`couplings` is [member, species] thrice. Returns the model, and each mode's first member."""
    size = couplings.shape[0] * couplings.shape[1]
    couplings = np.where(np.abs(couplings) > 1e-12, couplings, 0).reshape(size, size, size)
    names = [mode if mode not in modes[:n] else f"{mode} {n}" for n, mode in enumerate(modes)]
    return vrr_tn.ExplicitModel(couplings, modes=names, damping=damping)


def written_out_stars(model):
    lmax, j = len(model.symmetry.base.labels), model.square()
    ls = np.repeat(np.arange(1, lmax + 1), 2 * np.arange(1, lmax + 1) + 1)
    half = np.einsum(
        "abc,c,ij,ik->aibjck", elsasser_by_quadrature(lmax), ls == 2, np.eye(len(j)), j
    )
    modes = [f"{name}:{l}" for l in ls for name in model.symmetry.names]
    return _explicit(half + half.transpose(0, 1, 4, 5, 2, 3), modes)


def written_out_kpz(kmax):
    x, k = 2 * np.pi * np.arange(16) / 16, np.repeat(np.arange(1, kmax + 1), 2)[:, None]
    phase = k * x - np.pi / 2 * np.tile([0, 1], kmax)[:, None]
    mode, slope = np.cos(phase) / np.sqrt(np.pi), -k * np.sin(phase) / np.sqrt(np.pi)
    couplings = -np.einsum("ax,bx,cx,ijk->aibjck", slope, mode, mode, _EXAMPLE["G"]) * np.pi / 8
    modes = [f"{name}:{n}" for n in k.ravel() for name in "uv"]
    return _explicit(couplings, modes, (k**2 * _EXAMPLE["VISCOSITY"]).ravel())
