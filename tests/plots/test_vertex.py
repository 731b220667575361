"""No panel of the vertex is blank, and each shows the result's own numbers."""

import numpy as np
import pytest
from matplotlib.figure import Figure

from vrr_tn import plot, solve


@pytest.fixture(scope="module")
def bare():
    return solve(closure="bare", lmax=4, steps=8, threads=1)


@pytest.fixture(scope="module")
def one_loop():
    return solve(lmax=4, steps=8, threads=1)


def maps(figure):
    """By the first line of the title."""
    panels = [panel for panel in figure.axes if panel.get_title()]
    return {p.get_title().split("\n")[0]: np.asarray(p.images[0].get_array()).T for p in panels}


def test_every_default_map_is_filled(bare, one_loop, caplog):
    figure = plot(bare, one_loop, kind="vertex")
    drawn = maps(figure)
    triangles = [(2, 1, 2), (2, 3, 2), (3, 1, 3), (3, 3, 3)]
    assert list(drawn) == [f"one loop: {triangle}" for triangle in triangles]
    for triangle, values in zip(triangles, drawn.values(), strict=True):
        np.testing.assert_array_equal(values[1:], one_loop.vertex(triangle)[1:])
        assert (np.abs(values) > 0.01 * np.abs(values).max()).mean() > 0.1
    assert "bare has no map" in caplog.text
    assert [text.get_text() for text in figure.axes[0].texts] == ["zero for $t_3 < t_2$"]
    scale = figure.axes[0].images[0].colorbar.norm
    assert scale(scale.vmax / 4) == pytest.approx(0.75)


def test_a_vertex_that_lies_on_an_edge_is_a_curve(one_loop):
    (panel,) = plot(one_loop, kind="vertex", triangles=(1, 2, 2)).axes
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), one_loop.vertex((1, 2, 2))[0, 1:])
    assert "zero for $t_2 > 0$" in panel.get_ylabel()
    (panel,) = plot(one_loop, kind="vertex", triangles=(1, 2, 2), spins="+-+").axes
    assert "zero for $t_3 > 0$" in panel.get_ylabel()


def test_a_bare_vertex_is_a_bar_for_each_triangle(bare):
    (panel,) = plot(bare, kind="vertex").axes
    assert [bar.get_width() for bar in panel.patches] == pytest.approx([6**0.5, 24**0.5, 0, 0])
    assert panel.get_yticklabels()[1].get_text() == "(2, 3, 2)"


def test_the_callers_axes_keep_a_place_for_each_result(bare, one_loop):
    left, right = Figure().subplots(1, 2)
    plot(bare, one_loop, kind="vertex", triangles=(2, 3, 2), ax=[left, right])
    assert [text.get_text() for text in left.texts] == ["zero elsewhere"]
    assert left.images[0].norm(1.0) == right.images[0].norm(1.0)


def test_a_skewness_that_is_zero_is_drawn_only_if_asked_for(bare):
    assert list(maps(plot(bare, kind="skewness"))) == ["bare: (1, 2, 2)", "bare: (2, 3, 2)"]
    panel = plot(bare, kind="skewness", triangles=(3, 3, 3)).axes[0]
    assert [text.get_text() for text in panel.texts] == ["zero at all times"]
