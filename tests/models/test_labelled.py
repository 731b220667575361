"""Arrays of pandas and xarray are read by their labels, and columns in the order that is named."""

from itertools import combinations_with_replacement

import numpy as np
import pytest

from tests.models.test_explicit import dense, triad
from tests.models.test_identity import differences
from tests.models.test_units import random_terms
from vrr_tn import ExplicitModel, InputError, SphereModel

pandas, xarray = map(pytest.importorskip, ("pandas", "xarray"))
MODES, START = ["x", "y", "z"], {"variance": 1}


def labelled(values, library, random):
    """The array with its labels, and each axis in an order of its own."""
    array = xarray.DataArray(values, [(f"axis{n}", MODES) for n in range(values.ndim)])
    array = array.isel({axis: random.permutation(3) for axis in array.dims})
    return array.to_pandas() if library == "pandas" and values.ndim < 3 else array


def model(terms, **options):
    initial = {key: terms[key] for key in ("mean", "covariance")}
    given = {key: terms[key] for key in ("linear", "force", "noise", "damping")}
    return ExplicitModel(terms["gamma"], initial=initial, **given, **options)


@pytest.mark.parametrize("library", ["pandas", "xarray"])
def test_every_array_is_read_by_label(library):
    terms, random = random_terms(0) | {"damping": np.arange(3.0)}, np.random.default_rng(0)
    given = {name: labelled(values, library, random) for name, values in terms.items()}
    assert not differences(model(terms, modes=MODES), model(given, modes=MODES), resuming=True)
    given["gamma"] = given["gamma"].sortby("axis0")
    assert not differences(model(terms), model(given), resuming=True)


def test_series_in_equilibrium(caplog):
    rates = pandas.Series({"z": 3, "y": 0, "x": 0})
    for given in (rates, rates.to_frame(), rates.to_frame().T, pandas.Series([0, 0, 3])):
        assert ExplicitModel(triad(), modes=MODES, damping=given).damping().tolist() == [0, 0, 3]
    assert ExplicitModel(triad(), damping=pandas.Series({2: 3, 1: 0, 0: 0})).damping()[2] == 3
    assert not caplog.text
    assert ExplicitModel(triad(), damping=rates).damping()[0] == 3
    assert "'damping' is read by position" in caplog.text


@pytest.mark.parametrize(
    ("labels", "message"),
    [("xyw", "label 'w', which is no mode"), ("xy", "no entry for the mode 'z'"), ("xyy", "once")],
)
def test_other_labels_are_refused(labels, message):
    with pytest.raises(InputError, match=message):
        ExplicitModel(triad(), modes=MODES, variance=pandas.Series(1.0, list(labels)))


def test_the_sphere_reads_values_by_l():
    def flow(values):
        return SphereModel(values, 4, initial={"variance": values}, damping=values, noise=values)

    series = pandas.Series({4: 0.5, 2: 1.0})
    for given in (series, series.to_xarray(), series.to_frame(), pandas.Series([0, 1, 0, 0.5])):
        assert not differences(flow(given), flow({2: 1, 4: 0.5}), resuming=True)
    with pytest.raises(InputError, match="An l in the spectrum cannot be 'a'"):
        SphereModel(pandas.Series({"a": 1}))


def test_the_columns_of_pysindy():
    random = np.random.default_rng(0)
    x, fitted = random.normal(size=3), random.normal(size=(3, 6))
    rate = fitted @ [a * b for a, b in combinations_with_replacement(x, 2)]
    table = pandas.DataFrame(2 * fitted, MODES, ["x^2", "x y", "x z", "y^2", "y z", "z^2"])
    for found in (
        ExplicitModel(2 * fitted, column_order="pysindy", initial=START),
        ExplicitModel(table.iloc[::-1, ::-1], modes=MODES, initial=START),
    ):
        np.testing.assert_allclose(dense(found) @ x @ x / 2, rate)
    with pytest.raises(InputError, match="Did you mean 'pysindy'"):
        ExplicitModel(fitted, column_order="sindy")
    with pytest.raises(InputError, match="column 'x w', which names no two modes"):
        ExplicitModel(table.rename(columns={"x z": "x w"}), modes=MODES, initial=START)
