"""Figures of steady results draw the numbers that the results hold."""

import numpy as np
import pytest

import vrr_tn
from tests.support.made_fields import drifting
from tests.support.made_steady import VARIANCE, chain, waves


def drawn(figure, values):
    curves = (np.asarray(line.get_ydata()) for axes in figure.axes for line in axes.lines)
    return any(own.shape == np.shape(values) and np.allclose(own, values) for own in curves)


@pytest.mark.parametrize(
    ("kind", "read"),
    [
        (None, lambda result: result.correlation("y")),
        ("covariance", lambda result: result.covariance("y")[:, 0]),
        ("power", lambda result: result.power("y")),
        ("spectrum", lambda _: np.diag(VARIANCE)),
        ("budget", lambda result: result.budget()["damping"]),
        ("flux", lambda result: result.flux()),
    ],
)
def test_each_kind_draws_its_quantity(kind, read):
    assert drawn(vrr_tn.plot(chain(error=0.01), kind=kind), read(chain()))


def test_the_response_has_the_fdts_prediction_beside_it():
    result = chain()
    result.datasets["response"] *= 0.5
    figure = vrr_tn.plot(result, kind="response", modes="y")
    assert drawn(figure, chain().response("y") / 2)
    assert drawn(figure, chain().response("y")[::4])


def test_a_field_is_drawn_by_shell():
    figure = vrr_tn.plot(waves(names="uv"), kind="flux", modes="v")
    assert len(figure.axes) == 1
    assert drawn(figure, [0, 0.04, 0.02, 0])


@pytest.mark.parametrize(
    ("results", "options", "message"),
    [
        ([drifting()], {"kind": "flux"}, "does not suit"),
        ([waves()], {"kind": "moments"}, "in a steady state. Use"),
        ([waves(), drifting()], {}, "one at a time"),
        ([chain()], {"kind": "budget", "modes": "x"}, "all the shells"),
    ],
)
def test_a_figure_that_does_not_suit_is_refused(results, options, message):
    with pytest.raises(vrr_tn.InputError, match=message):
        vrr_tn.plot(*results, **options)
