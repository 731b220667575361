"""The physical constants are written out to keep start-up short. They agree with scipy's."""

import pytest
from scipy import constants

from vrr_tn.models.clusters import couplings, validity
from vrr_tn.models.clusters.tables import columns

MYR = 1e6 * constants.Julian_year
SOLAR_GM = 1.3271244e20  # the IAU's nominal value, in m³/s²


def test_gravity_and_light():
    assert couplings.G / (SOLAR_GM * MYR**2 / constants.parsec**3) == pytest.approx(1, abs=1e-7)
    assert validity._SPEED_OF_LIGHT / (constants.c * MYR / constants.parsec) == pytest.approx(
        1, abs=1e-7
    )


@pytest.mark.parametrize(
    ("unit", "parsecs"),
    [
        ("au", constants.au / constants.parsec),
        ("arcsec", 8000 * constants.arcsec),
        ("mas", 8000 * constants.milli * constants.arcsec),
    ],
)
def test_the_units_of_a_table(unit, parsecs):
    assert columns.parsecs_in(unit, distance=8000) == pytest.approx(parsecs, rel=1e-12, abs=0)
