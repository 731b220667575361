"""`vrr_tn.plot` and `vrr_tn.draw`, on figures of their own and on the caller's axes."""

import matplotlib
import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.ticker import MultipleLocator

import vrr_tn
from tests.support.made_fields import drifting
from tests.support.made_results import decay, made, saved
from tests.support.made_steady import chain
from tests.support.paths import EXAMPLES
from vrr_tn import InputError, draw, plot
from vrr_tn.plots.kinds import KINDS


@pytest.fixture(scope="module")
def closure():
    return vrr_tn.solve(lmax=3, steps=6, threads=1)


@pytest.fixture(scope="module")
def forced():
    model = EXAMPLES / "models/forced_triad.toml"
    return vrr_tn.solve(model, closure="bare", steps=6, tmax=0.3, threads=1)


def texts(legend):
    return [text.get_text() for text in legend.get_texts()]


def test_results_come_as_objects_paths_or_a_list(tmp_path):
    first, second = made(error=0.1), saved(made(), tmp_path / "a.h5")
    for figure in (
        plot(first, second, modes=3),
        plot([first, tmp_path / "a.h5"], modes=np.array([3])),
        plot((first, second), modes="3", out=tmp_path / "a.pdf"),
    ):
        assert texts(figure.legends[0]) == ["N-body", "one loop", r"$\ell$ = 3"]
    assert (tmp_path / "a.pdf").read_bytes().startswith(b"%PDF")
    assert texts(plot(first, labels="mine").legends[0])[0] == "mine"


@pytest.mark.parametrize("asked", [(2, 3, 2), [(2, 3, 2)], "2,3,2", np.array([[2, 3, 2]])])
def test_one_triangle_needs_no_list(asked):
    (panel,) = plot(made(error=0.1), kind="slice", triangles=asked).axes
    assert panel.get_title() == "(2, 3, 2)"


def test_one_axes_takes_every_curve_and_nothing_else_changes():
    figure = Figure()
    mine, other = figure.subplots(1, 2)
    settings, place = dict(matplotlib.rcParams), mine.get_position().bounds
    assert plot(made(error=0.1), made(), ax=mine) is figure
    curves = [line for line in mine.lines if len(line.get_xdata()) > 2]
    assert len(curves) == 6
    np.testing.assert_allclose(curves[-1].get_ydata(), decay(2, np.linspace(0, 1, 21)))
    assert texts(mine.get_legend())[:3] == ["N-body", "one loop", r"$\ell$ = 1"]
    assert texts(mine.legend())[1] == r"one loop, $\ell$ = 1"
    assert (figure.axes, figure.legends, figure.texts) == ([mine, other], [], [])
    assert (figure.get_layout_engine(), mine.get_position().bounds) == (None, place)
    assert not other.has_data()
    assert dict(matplotlib.rcParams) == settings


def test_a_second_axes_takes_the_differences_even_in_a_subfigure():
    figure = Figure()
    axes = figure.subfigures(1, 2)[1].subplots(2, 1)
    shifted = made()
    shifted.datasets["correlation"] += 0.25
    assert plot(made(), shifted, modes=2, ax=axes) is figure
    np.testing.assert_allclose(axes[1].lines[0].get_ydata(), 0.25)


def test_species_share_one_axes_or_take_one_each():
    file = EXAMPLES / "clusters/two_populations.toml"
    result = vrr_tn.solve(file, closure="bare", lmax=2, lint=2, steps=4, tmax=0.1, threads=1)
    panel = Figure().subplots()
    plot(result, ax=panel)
    assert texts(panel.get_legend())[1:3] == ["light", "heavy"]
    np.testing.assert_array_equal(panel.lines[1].get_ydata(), result.correlation("heavy:2"))
    panel = Figure().subplots()
    plot(result, modes=["light:1", "heavy:2"], ax=panel)
    assert texts(panel.get_legend())[1:] == [r"light, $\ell$ = 1", r"heavy, $\ell$ = 2"]
    axes = Figure().subplots(2, 2)
    plot(result, result, modes=["light", "heavy"], ax=axes)
    assert [panel.get_title() for panel in axes.flat] == ["light", "heavy", "", ""]
    assert axes[1, 1].get_ylabel().startswith("difference")


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_draws_on_one_axes(kind, closure, forced):
    figure = Figure(figsize=(5, 4))
    panel = figure.subplots()
    place = panel.get_position().bounds
    two_time = kind in ("moments", "spectrum", "covariance", "response")
    result = forced if two_time else closure
    if kind in ("wavevectors", "spatial"):
        result = drifting(box=(1, 1))
    if kind in ("power", "budget", "flux"):
        result = chain()
    assert plot(result, kind=kind, ax=panel) is figure
    assert panel.has_data()
    assert (figure.axes, figure.legends, figure.texts) == ([panel], [], [])
    assert (tuple(figure.get_size_inches()), panel.get_position().bounds) == ((5, 4), place)


@pytest.mark.parametrize("kind", ["correlation", "skewness"])
def test_the_callers_ticks_stay(kind):
    panel = Figure().subplots()
    panel.xaxis.set_major_locator(MultipleLocator(0.3))
    plot(made(error=0.1), kind=kind, ax=panel)
    np.testing.assert_allclose(np.diff(panel.get_xticks()), 0.3)


def test_too_few_axes_are_refused_before_any_is_drawn_on(closure):
    panel = Figure().subplots()
    with pytest.raises(InputError, match=r"needs 2 axes, and `ax` has 1\. Give one for each tri"):
        plot(closure, closure, kind="skewness", ax=panel)
    with pytest.raises(InputError, match="has no mode 3"):
        plot(made(), made(modes=(1, 2)), modes=[1, 3], ax=panel)
    assert not panel.has_data()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mode": 2}, "no keyword 'mode'. Did you mean 'modes'"),
        ({"kind": "slices"}, "`kind` cannot be 'slices'. Did you mean 'slice'"),
        ({"kind": "spectrum"}, "kind='spectrum' does not suit one_loop"),
        ({"spins": "++-"}, "`spins` is not an option of kind='correlation'. Use kind='vertex'"),
        ({"kind": "slice", "triangles": [2, 3]}, r"`triangles` cannot hold \[2, 3\]"),
        ({"modes": []}, "`modes` is empty"),
        ({"labels": ["a", "b"]}, "Give `labels` one name for each"),
        ({"out": "a.doc"}, "End `out` with"),
        ({"ax": Figure()}, "`ax` cannot be <Figure"),
        ({"ax": [Figure().subplots(), Figure().subplots()]}, "axes of one figure"),
        ({"ax": Figure().subplots(3)}, "needs 1 Axes, and `ax` has 3"),
    ],
)
def test_a_wrong_value_names_the_keyword(options, message):
    with pytest.raises(InputError, match=message):
        plot(made(), **options)


def test_one_time_needs_no_list(forced):
    assert texts(plot(forced, kind="spectrum", times=0.2).legends[0])[1:] == ["$t$ = 0.2"]
    with pytest.raises(InputError, match="`times` cannot be 'soon'"):
        plot(forced, kind="spectrum", times="soon")


@pytest.mark.parametrize(
    ("results", "message"),
    [((), "nothing to plot"), ((made(), 2), "Cannot plot 2"), (({"a": made()},), "only dict")],
)
def test_what_is_no_result_is_refused(results, message):
    with pytest.raises(InputError, match=message):
        plot(*results)


def test_a_cost_is_drawn_by_its_sweeps():
    report = vrr_tn.cost(closure="bare", lmax=3, steps=4, sweep={"steps": [4, 8]}, threads=1)
    panel = Figure().subplots()
    plot(report, ax=panel)
    flops = [row["flops"] for row in report["sweeps"]["steps"]]
    assert list(panel.lines[0].get_ydata()) == flops
    with pytest.raises(InputError, match="`modes` is not an option for a cost"):
        plot(report, modes=2)
    with pytest.raises(InputError, match="no sweep to plot"):
        plot({**report, "sweeps": {}})


def test_a_drawing_shrinks_to_the_callers_axes():
    figure = Figure(figsize=(3, 2))
    panel = figure.subplots()
    assert draw("one_loop", ax=panel) is figure
    figure.draw_without_rendering()
    for artist in [*panel.texts, panel.get_legend()]:
        box = artist.get_window_extent()
        assert panel.bbox.x0 <= box.x0 <= box.x1 <= panel.bbox.x1
    assert tuple(figure.get_size_inches()) == (3, 2)


def test_a_diagram_alone_stands_in_no_equation(caplog):
    (panel,) = draw(vrr_tn.Diagram("123", ["145", "246", "356"])).axes
    assert not caplog.text
    assert not any("=" in text.get_text() for text in panel.texts)
    assert texts(panel.get_legend()) == ["dressed vertex Γ", "dressed propagator G"]
    (panel,) = draw(vrr_tn.Closure(include="bare")).axes
    assert {"Σ =", "Γ ="} <= {text.get_text() for text in panel.texts}


def test_each_term_that_is_averaged_over_its_legs_says_so():
    for closure, averaged in ("bare", 0), ("two_loop", 2):
        shown = [text.get_text() for text in draw(closure).axes[0].texts]
        assert shown.count("Sym") == averaged
        assert sum("average over all 6 orders" in text for text in shown) == bool(averaged)


def test_a_warning_names_an_unsaved_result_for_its_closure(caplog):
    plot(made(closure="bare"), made(closure="two_loop", status="diverged"))
    assert "Warning: two_loop has not converged" in caplog.text


def test_a_closures_own_name_is_kept_whole():
    assert texts(plot(made(closure="1/2 loop, v0.2")).legends[0])[0] == "1/2 loop, v0.2"


@pytest.mark.slow
def test_a_notebook_shows_each_figure_once(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    saved(made(), tmp_path / "a.h5")
    cells = {
        "import sys, vrr_tn; vrr_tn.plot('a.h5')": 1,
        "vrr_tn.draw('bare')": 1,
        "figure = vrr_tn.plot('a.h5'); assert 'matplotlib.pyplot' not in sys.modules": 0,
        "%matplotlib inline\nimport matplotlib.pyplot as plt; plt.plot([1, 2]);": 1,
        "vrr_tn.plot('a.h5')": 1,
        "vrr_tn.plot('a.h5'); assert not plt.get_fignums()": 0,
        "vrr_tn.plot('a.h5', ax=plt.subplots()[1]);": 1,
    }
    notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=120)
    shown = [sum("image/png" in o.get("data", {}) for o in c.outputs) for c in notebook.cells]
    assert shown == list(cells.values())
