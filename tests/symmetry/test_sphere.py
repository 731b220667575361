import numpy as np
import pytest

from tests.support.explicit_sums import elsasser_by_quadrature
from vrr_tn.symmetry.sphere import Sphere, elsasser


def test_elsasser_coefficients_equal_their_integral():
    sphere, exact = Sphere(4), elsasser_by_quadrature(4)
    ours = np.zeros_like(exact)
    triads = sphere.triads(4)
    for triad, size in zip(triads, elsasser(triads + 1), strict=True):
        block = tuple(slice(l * l - 1, l * l + 2 * l) for l in triad + 1)
        ours[block] = size * sphere.coupling(*triad.tolist())
    assert ours == pytest.approx(exact, abs=1e-12)


def test_triangle_count():
    assert len(Sphere(7).triads(7)) == 106
