"""`compare` reports how far the two highest orders lie apart."""

import json

import numpy as np
import pytest

from tests.support.made_results import made, saved
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import check_closure, compare, load, solve
from vrr_tn.cli import main
from vrr_tn.diagram.files import load_closure, recorded_diagrams, shipped_files

TRIAD = EXAMPLES / "models/triad.toml"


def closure(source, shift=0.0, **options):
    """A made result that records this closure, with C of mode 2 shifted at its ninth time."""
    result = made(diagrams=load_closure(source).text, **options)
    result.datasets["correlation"][1, 9] += shift
    return result


def test_the_two_highest_orders_count_wherever_they_stand():
    bare, one, two = closure("bare", 0.5), closure("one_loop", 0.01), closure("two_loop", -0.02)
    for result, error in (one, 3e-4), (two, 4e-4):
        result.datasets["correlation_error"] = np.full((3, 21), error)
    spread = compare(made(error=0.003), two, bare, one)["spread"]
    assert (spread["names"], spread["orders"]) == (["one_loop (4)", "one_loop (2)"], [4, 6])
    assert spread["modes"][1] == pytest.approx(
        {"mode": 2, "spread": 0.03, "t": 0.45, "error": 5e-4}
    )
    assert spread["notes"] == []
    assert compare(two, one, bare, modes=[2])["spread"]["modes"] == spread["modes"][1:2]


def test_one_order_has_no_spread():
    for others in [closure("naive")], [closure("one_loop")], [made(error=0.003), made()]:
        report = compare(closure("one_loop"), *others)
        assert (report["spread"], report["warnings"]) == (None, [])


def test_the_last_of_one_order_counts_and_what_is_left_out_is_noted():
    results = closure("bare", tmax=2, steps=40), closure("naive", 0.3), closure("one_loop", 0.1)
    spread = compare(*results)["spread"]
    assert (spread["modes"][1]["spread"], spread["tmax"]) == pytest.approx((0.1, 1))
    overlap, twice, step = spread["notes"]
    assert "only the overlap" in overlap
    assert "2 results of order 4, the last" in twice
    assert "time step of one_loop, steps 40 and of one_loop, steps 20 (3)" in step


def test_the_order_comes_from_the_diagrams_and_not_from_the_name_or_the_loops(tmp_path):
    wrong = tmp_path / "two_loop.toml"
    wrong.write_text(shipped_files()["two_loop"].read_text().replace('"1/2"', '"3/4"'))
    mended = tmp_path / "bare.toml"
    mended.write_text(wrong.read_text() + check_closure(wrong)["paste"])
    results = closure(mended, closure="bare"), closure(wrong, closure="two_loop")
    wrong.unlink()
    spread = compare(*results)["spread"]
    assert (spread["names"], spread["orders"]) == (["two_loop", "bare"], [4, 6])


def test_a_comment_may_look_like_the_heading_of_a_file(tmp_path):
    lines = shipped_files()["two_loop"].read_text().splitlines()
    (tmp_path / "mine.toml").write_text("\n# --- bare.toml ---\n".join(lines))
    mine = load_closure(tmp_path / "mine.toml")
    assert recorded_diagrams(mine.text) == list(mine.diagrams)


@pytest.mark.parametrize("text", ["", "[[diagram]]", "diagram = 3", "# --- a ---\n?\n" * 10_000])
def test_diagrams_that_cannot_be_read_are_left_out_with_a_warning(text):
    report = compare(closure("bare"), closure("one_loop"), made(diagrams=text))
    assert report["spread"]["orders"] == [2, 4]
    assert "one_loop (3) records diagrams that cannot be read" in report["warnings"][0]


def test_orders_that_fit_only_the_reference_are_still_compared_with_it():
    report = compare(made(), closure("bare", modes=(1, 2)), closure("one_loop", modes=(3, 4)))
    assert (len(report["comparisons"]), report["spread"]) == (2, None)
    assert "(2) and one_loop, lmax 2 (3) share no mode" in report["warnings"][0]


def test_a_nan_that_only_the_spread_meets_fails_the_command(tmp_path, capsys):
    results = made(modes=(1,)), closure("bare"), closure("one_loop", np.nan)
    files = [saved(result, tmp_path / f"{n}.h5") for n, result in enumerate(results)]
    assert main(["compare", *files]) == 3
    assert ["2", "NaN", "NaN", "NaN"] in map(str.split, capsys.readouterr().out.splitlines())


def test_the_command_on_solved_closures(tmp_path, capsys):
    files = [str(tmp_path / name) for name in ("a.h5", "b.h5")]
    one, bare = (
        solve(TRIAD, closure=name, tmax=2, threads=1, out=file)
        for name, file in zip(("one_loop", "bare"), files, strict=True)
    )
    largest = np.abs(one.correlation("z") - bare.correlation("z")).max()
    assert main(["compare", *files, "--json"]) == 0
    spread = json.loads(capsys.readouterr().out)["spread"]
    assert spread == compare(*files)["spread"]
    assert spread["modes"][2]["spread"] == pytest.approx(largest)
    assert main(["compare", *files]) == 0
    text = capsys.readouterr().out.split(f"between {files[1]} (order 2) and {files[0]} (order 4)")
    assert ["z", f"{largest:.2e}"] in [line.split()[:2] for line in text[1].splitlines()]


@pytest.mark.parametrize("folder", ["format1", "format2"])
def test_earlier_files_have_an_order(folder):
    results = map(load, (DATA / folder).glob("*.h5"))
    texts = [result.attributes["diagrams"] for result in results if "diagrams" in result.attributes]
    assert texts
    assert all(map(recorded_diagrams, texts))
