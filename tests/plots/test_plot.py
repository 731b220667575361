from types import SimpleNamespace

import numpy as np
import pytest

from tests.support.made_results import decay, made, saved, wave
from tests.support.made_two_time import relaxing
from vrr_tn import InputError, Result, plot, solve
from vrr_tn.cli import main
from vrr_tn.diagram.files import copy_closure
from vrr_tn.plots import three_point
from vrr_tn.plots.figure import new_figure, save_figure
from vrr_tn.plots.style import default_labels


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def changed(result, name, change):
    return Result({**result.datasets, name: change(result.datasets[name])}, result.attributes)


def test_each_format_is_written(tmp_path):
    for name, mark in [("a.png", b"\x89PNG"), ("a.PDF", b"%PDF"), ("a.svg", b"<svg")]:
        save_figure(new_figure(figsize=(1, 1)), tmp_path / name)
        assert mark in (tmp_path / name).read_bytes()[:300]


def test_a_bad_image_path_is_refused(tmp_path):
    (tmp_path / "folder.png").mkdir()
    for name, message in [
        ("a.h5", "names no image format"),
        ("no/a.png", "there is no folder"),
        ("folder.png", "is a folder"),
        ("a" * 300 + ".png", "cannot be written"),
    ]:
        with pytest.raises(InputError, match=message):
            save_figure(new_figure(figsize=(1, 1)), tmp_path / name)


def test_correlations_have_bands_and_residuals():
    closure = changed(made(steps=47), "correlation", lambda c: c + np.c_[[0, 0, 0.05]])
    figure = plot([made(error=0.01), closure], modes=[3])
    top, bottom = figure.axes
    t = np.linspace(0, 1, 21)
    np.testing.assert_allclose(top.lines[0].get_ydata(), decay(2, t))
    np.testing.assert_allclose(bottom.lines[0].get_xydata(), np.c_[t, 0.05 + 0 * t], atol=1e-6)
    band = bottom.collections[0].get_paths()[0].vertices[:, 1]
    assert (band.min(), band.max()) == pytest.approx((0.04, 0.06), abs=1e-6)
    assert legend(figure) == ["N-body", "one loop", r"$\ell$ = 3"]
    assert "T_" in bottom.get_xlabel()


def test_a_response_is_curves_or_maps_by_its_number_of_times():
    closure = made()
    closure.datasets["response"] = 0.5 * closure.datasets["correlation"]
    (panel,) = plot(closure, kind="response", modes=3).axes
    np.testing.assert_array_equal(panel.lines[0].get_ydata(), closure.response(3))
    assert plot(relaxing(), kind="response").axes[0].images
    with pytest.raises(InputError, match="holds no response"):
        plot(made(error=0.1), kind="response")
    closure.attributes.update(relaxing().attributes)
    with pytest.raises(InputError, match="one time, and others on two"):
        plot(closure, relaxing(), kind="response")


def test_a_map_follows_unequal_time_steps():
    result = relaxing(4)
    result.datasets["t"] = np.array([0, 0.1, 0.3, 0.7, 1.5])
    figure = plot(result, kind="covariance", modes=1)
    (image,) = figure.axes[0].images
    x, y = figure.axes[0].transData.transform((0.6, 0.12))
    under_the_cursor = image.get_cursor_data(SimpleNamespace(x=x, y=y, xdata=0.6, ydata=0.12))
    assert under_the_cursor == result.covariance(1)[3, 1]


def test_many_modes_are_thinned_out():
    figure = plot([made(steps=500, modes=range(1, 257), physics={"model": "kpz"})])
    assert legend(figure)[1:] == [f"$k$ = {2**n}" for n in range(9)]
    assert figure.axes[0].get_xscale() == "log"


def test_labels_tell_namesakes_apart():
    results = [made(steps=10), made(), made(), made(closure="my/own_idea.toml")]
    assert [text.split("\n")[0] for text in legend(plot(results, kind="convergence"))] == [
        *("one loop, steps 10", "one loop, steps 20 (2)", "one loop, steps 20 (3)", "own idea")
    ]


def test_an_edited_copy_is_told_from_its_original(tmp_path):
    copies = [copy_closure("one_loop", tmp_path / name)[0] for name in "ab"]
    for copy, coefficient in zip(copies, "23", strict=True):
        copy.write_text(copy.read_text("utf-8").replace('t = "1"', f't = "{coefficient}"'), "utf-8")
    results = [solve(closure=closure, lmax=2, steps=2) for closure in ("one_loop", *copies)]
    assert default_labels(results[:2]) == ["one loop", "one_loop.toml"]
    digests = [result.attributes["diagram_digest"][:6] for result in results[1:]]
    assert default_labels(results)[1:] == [f"one_loop.toml, diagrams {d}" for d in digests]


def test_no_two_results_share_a_label():
    names = ["a", "a (1)", "a (2)", "a_(3)", "a ", "a, seed 1", "x/a.toml", "one_loop", "one loop"]
    rng = np.random.default_rng(0)
    for _ in range(200):
        results = [made(2, closure=n, seed=rng.integers(2)) for n in rng.choice(names, 5).tolist()]
        assert len({" ".join(label.split()) for label in default_labels(results)}) == 5
    assert default_labels([made(error=1, seed=n) for n in (0, 1)])[1] == "N-body, seed 1"


@pytest.mark.parametrize("kind", ["skewness", "slice"])
def test_a_default_triangle_that_is_refused_is_left_out(kind, monkeypatch, caplog):
    def skewness(result, triangle):
        if 3 in triangle or len(result.t) < 10:
            raise InputError("Solve with --steps 99.")
        return wave(result.t)

    monkeypatch.setattr(Result, "skewness", skewness)
    monkeypatch.setattr(three_point, "skewness_with_error", lambda *ask: (skewness(*ask), None))
    titles = [panel.get_title() for panel in plot([made()], kind=kind).axes if panel.get_title()]
    assert [title.split(": ")[-1] for title in titles] == ["(1, 2, 2)"]
    assert "(3,3,3) is left out. one loop: Solve with --steps 99" in caplog.text
    with pytest.raises(InputError, match="one loop: Solve with --steps 99"):
        plot([made()], kind=kind, triangles=[(1, 2, 2), (3, 3, 3)])
    with pytest.raises(InputError, match="one loop: Solve with --steps 99"):
        plot([made(steps=4)], kind=kind)


def test_users_text_stays_text():
    result = made(modes=(r"$\oops$", "_y", "z\x07"), physics={"model": "explicit"})
    figure = plot([result], labels="_$a^$")
    figure.draw_without_rendering()  # mathtext would fail here
    assert legend(figure) == [r"_\$a^\$", r"\$\oops\$", "_y", r"z\x07"]


def test_maps_have_t2_across_and_share_a_scale():
    strong = changed(made(steps=10, error=0.1), "skewness", lambda s: 2 * s)
    left, right, _ = plot([made(error=0.1), strong], kind="skewness").axes
    np.testing.assert_allclose(left.images[0].get_array(), wave(np.linspace(0, 1, 21)).T)
    assert ("t_2" in left.get_xlabel(), "t_3" in left.get_ylabel()) == (True, True)
    peak = strong.datasets["skewness"].max()
    assert left.images[0].get_clim() == right.images[0].get_clim() == (-peak, peak)


def test_slices_follow_the_shared_anti_diagonal():
    (panel,) = plot([made(error=0.1), made(steps=57, tmax=1.3, error=0.1)], kind="slice").axes
    for line in panel.lines[:2]:
        t, y = line.get_data()
        assert t[-1] == 1
        np.testing.assert_allclose(y, np.sin(2 * t) * np.cos(1 - t), atol=1e-6)


def test_the_bare_point_does_not_drown_the_vertex(monkeypatch):
    vertex = np.full((21, 21), 0.5)
    vertex[0, 0] = 3 / 0.05**2
    monkeypatch.setattr(Result, "vertex", lambda *_: vertex)
    panel, _ = plot([made()], triangles=[(2, 3, 2)], kind="vertex").axes
    assert panel.images[0].get_clim() == (-0.5, 0.5)
    assert "■ point at 0: weight 3 " in panel.get_title()
    assert vertex[0, 0] > 1000


def test_convergence_breaks_between_grids():
    figure = plot([made(tol=1e-6)], kind="convergence")
    (panel,) = figure.axes
    coarse, fine, tolerance = panel.lines
    assert coarse.get_xydata().tolist() == [[1, 1e-1], [2, 1e-4], [3, 1e-7]]
    assert fine.get_xdata().tolist() == [4, 5]
    assert tolerance.get_ydata()[0] == 1e-6
    assert legend(figure) == ["one loop\non 10, 20 steps", "tolerance 1e-06"]


def test_the_command_draws_a_diverged_run_with_a_warning(tmp_path, capsys):
    blow_up = np.zeros((3, 21))
    blow_up[1, -3:] = [1e300, np.inf, np.nan]
    broken = changed(made(status="diverged"), "correlation", lambda c: c + blow_up)
    files = [saved(made(steps=13, error=0.1), tmp_path / "a.h5"), saved(broken, tmp_path / "b.h5")]
    arguments = ["--mode", "2,3", "--label", "mine", "--label", "yours"]
    assert main(["plot", *files, *arguments, "--out", str(tmp_path / "a.svg")]) == 0
    assert "yours" in (tmp_path / "a.svg").read_text()
    err = capsys.readouterr().err
    assert "b.h5 has not converged" in err
    assert "yours holds values that are NaN" in err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("a.h5 --mode 9", "N-body: This result has no mode '9'"),
        ("a.h5 --triangle 2,3,2", "--triangle is not an option of --kind correlation"),
        ("a.h5 --kind slice --triangle 1,2,2", "no skewness"),
        ("a.h5 --kind vertex", "holds no vertex"),
        ("a.h5 --kind convergence", "holds no iterations"),
        ("a.h5 --label x --label y", "2 labels for 1 results"),
        ("a.h5 kpz.h5", "model is vrr against kpz"),
    ],
)
def test_the_command_refuses(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    saved(made(error=0.1), tmp_path / "a.h5")
    saved(made(physics={"model": "kpz"}), tmp_path / "kpz.h5")
    assert main(["plot", *arguments.split(), "--out", "a.png"]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "a.png").exists()


def test_a_solved_closure_gives_every_kind_of_figure(tmp_path):
    out = str(tmp_path / "a.h5")
    result = solve("kpz", kmax=3, steps=4, closure="bare", out=out)
    for kind in ("skewness", "slice"):
        titles = [panel.get_title().split(": ")[-1] for panel in plot([result], kind=kind).axes]
        assert [title for title in titles if title] == ["(1, 1, 2)", "(1, 2, 3)"]
    (line, _) = plot([result], kind="convergence").axes[0].lines
    assert len(line.get_xdata()) == result.iterations
    options = ["--kind", "vertex", "--spins=-++", "--triangle", "2,1,1"]
    assert main(["plot", out, *options, "--out", str(tmp_path / "a.svg")]) == 0
    assert "<!-- 1.13 -->" in (tmp_path / "a.svg").read_text()  # λ k √(2A/L)
