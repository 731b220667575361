"""Tables, comparisons and the test of realisability, in any units and with a single time."""

import numpy as np
import pytest

from tests.support.paths import DATA
from vrr_tn import InputError, Result, compare, load
from vrr_tn.quantities import schema_of
from vrr_tn.results.realisability import unphysical

SCALE, SHIFT = np.array([1e20, 1e-20, 1]), np.array([1e4, -1e4, 300])


def in_units(result, scale=SCALE, shift=SHIFT):
    data = {name: result.datasets[name] for name in ("t", "mode")}
    for name, values in result.datasets.items():
        if name.startswith("mean"):
            data[name] = scale[:, None] * (values + shift[:, None] * (name == "mean"))
        elif name.startswith("covariance"):
            both = np.outer(scale, scale) if name.endswith("matrix") else scale**2
            data[name] = both[..., None, None] * values
    return Result(data, result.attributes)


@pytest.fixture(scope="module")
def pair():
    return [load(DATA / f"format2/{name}.h5") for name in ("two_time_simulation", "two_time")]


def test_a_comparison_does_not_depend_on_units_or_origins(pair):
    plain, found = (compare(*both)["comparisons"][0] for both in (pair, map(in_units, pair)))
    for key in ("means", "variances", "modes", "pairs"):
        for ours, theirs in zip(found[key], plain[key], strict=True):
            for column in ("relative", "ratio", "t"):
                assert ours[column] == pytest.approx(theirs[column], rel=1e-6)


def test_a_table_keeps_the_digits_in_which_a_mode_varies(pair):
    result = in_units(pair[1])
    result.datasets["mean"][2] = 300.0001
    result.datasets["mean_error"] = np.outer(1e-5 * SCALE, np.ones(len(result.t)))
    result.datasets["covariance_error"] = 1e-4 * np.abs(result.datasets["covariance"])
    rows = [line.replace(" ± ", "±").split() for line in str(result).split("\n")]
    means, variances = rows[2:5], rows[7:10]
    assert means[2][-1] == "300.00010±0.00001"
    for a, mode in enumerate(result.modes):
        variance = result.covariance(mode)[-1, -1]
        for row, exact, size in (
            (means[a], result.mean(mode)[-1], variance**0.5),
            (variances[a], variance, variance),
        ):
            value, error = map(float, row[-1].split("±"))
            assert abs(value - exact) <= error < 1e-2 * size


def test_realisability_does_not_depend_on_units_or_origins(pair):
    broken = in_units(pair[1], np.ones(3), np.zeros(3))
    assert not unphysical(in_units(broken).datasets)
    matrix = broken.datasets["covariance_matrix"]
    matrix[0, 1, -1, -1] = matrix[1, 0, -1, -1] = 2 * matrix.max()
    assert "negative eigenvalue" in unphysical(broken.datasets)
    assert unphysical(in_units(broken).datasets) == unphysical(broken.datasets)


@pytest.mark.parametrize("name", ["two_time", "closure", "cluster"])
def test_a_result_with_one_time_prints_and_is_not_compared(name):
    whole = load(DATA / f"format2/{name}.h5")
    data = {key: whole.datasets[key] for key in whole.datasets.keys() & {"mode", "mixed"}}
    for quantity in schema_of(whole.attributes).quantities(whole.datasets):
        first = (slice(1 if axis.startswith("t") else None) for axis in quantity.axes)
        data |= quantity[*first].datasets()
    start = Result(data | {"t": whole.t[:1]}, whole.attributes | {"status": "diverged"})
    assert (
        str(start).count("t = ") == start._repr_html_().count("t = ") == str(start).count("t = 0")
    )
    assert "Status: diverged" in str(start)
    assert not unphysical(start.datasets)
    with pytest.raises(InputError, match="holds only t = 0"):
        compare(whole, start)
