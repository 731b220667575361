"""Result files whose bytes or whose structure are damaged, at random and from seeds."""

import contextlib
import json
import random
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest

from tests.support.made_results import made, saved
from tests.support.paths import DATA, ROOT
from vrr_tn import InputError, compare, load, plot, simulate, solve
from vrr_tn.runtime import sandbox

SIMULATION = {"lmax": 3, "steps": 4, "particles": 20, "realisations": 64, "triangles": [(2, 3, 2)]}
SCREENED = {"upto": 3, "steps": 5, "tmax": 0.4, "accuracy": 1e-2, "triangles": [(3, 3, 3)]}
#: Each sample, and the run that takes it up.
RUNS = {
    "format1/closure": (solve, {"lmax": 3, "steps": 9, "tmax": 1.5}),
    "format1/closure_checkpoint": (solve, {"lmax": 3, "steps": 6}),
    "format1/two_grids_checkpoint": (solve, {"closure": "bare"}),
    "format1/sweeps_checkpoint": (solve, {"lmax": 4, "steps": 4, "tmax": 0.4, "iterations": 4}),
    "format1/simulation_checkpoint": (simulate, SIMULATION),
    "format2/closure_checkpoint": (solve, {"lmax": 4, "steps": 6}),
    "format2/screened": (solve, SCREENED),
    "format2/screened_checkpoint": (solve, SCREENED),
    "format2/simulation": (simulate, SIMULATION),
}


def python(*arguments, timeout):
    command = [sys.executable, *map(str, arguments)]
    run = subprocess.run(command, capture_output=True, text=True, timeout=timeout)
    assert run.returncode == 0, run.stderr[-2000:]
    return run


@pytest.mark.skipif(sys.platform == "win32", reason="needs getrusage")
@pytest.mark.parametrize(
    ("seed", "count"), [(0, 40), pytest.param(1, 5_000, marks=pytest.mark.slow)]
)
def test_damaged_bytes_are_refused_or_change_nothing(tmp_path, seed, count):
    found = json.loads(
        python("-m", "tests.support.damaged_bytes", tmp_path, seed, count, timeout=1800).stdout
    )
    assert found["outcomes"].keys() <= {"refused", "same", "unseen in an old file"}
    assert found["outcomes"]["refused"] > count / 3
    assert found["growth"] < 1.5  # of the peak memory


def hanging(path):
    """With its head wiped, a string is free space of no length, which HDF5 never gets past."""
    data = bytearray(Path(path).read_bytes())
    head = data.index(b"running") - 16
    data[head : head + 16] = bytes(16)
    return data


@pytest.mark.slow
def test_a_string_that_would_hang_the_library_is_refused_by_every_command(tmp_path):
    data, path = hanging(DATA / "format1/closure_checkpoint.h5"), tmp_path / "a.h5"
    path.write_bytes(data)
    commands = [
        ["compare", path, path],
        ["plot", path, "--out", tmp_path / "a.png"],
        ["solve", "--lmax", 3, "--steps", 6, "--resume", "--out", path],
        ["simulate", "--lmax", 3, "--resume", "--out", path],
    ]
    code = "from vrr_tn.cli import main; import json, sys; "
    code += "print([main(list(map(str, words))) for words in json.loads(sys.argv[1])])"
    run = python("-c", code, json.dumps(commands, default=str), timeout=120)
    assert run.stdout.strip() == "[2, 2, 2, 2]"
    assert run.stderr.count("a.h5 is damaged (the HDF5 library hangs") == 4
    assert path.read_bytes() == data


def test_a_script_with_no_main_guard_survives_a_damaged_file(tmp_path):
    """The file is of the current format, and the script finds the package through `sys.path`."""
    sound = saved(load(DATA / "format2/closure_checkpoint.h5"), tmp_path / "sound.h5")
    (tmp_path / "a.h5").write_bytes(hanging(sound))
    (tmp_path / "script.py").write_text(
        f"import os, sys; sys.path.insert(0, {str(ROOT)!r}); import vrr_tn\n"
        "os.chdir(sys.argv[1]); print('started')\n"
        "try: vrr_tn.load('a.h5')\n"
        "except vrr_tn.InputError as error: print(error)\n"
        "print(vrr_tn.load(sys.argv[2]).status)\n"
    )
    script = tmp_path / "script.py", tmp_path, DATA / "format1/closure.h5"
    run = python("-E", "-W", "error::ResourceWarning", *script, timeout=60)
    started, refusal, status = run.stdout.splitlines()
    assert (started, status, run.stderr) == ("started", "converged", "")
    assert refusal.startswith("a.h5 is damaged (the HDF5 library hangs")


def test_many_small_items_are_not_taken_for_a_hang(tmp_path):
    path = saved(made(), tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        file["notes/names"] = np.array([f"star {n}" for n in range(200_000)], h5py.string_dtype())
        for n in range(2_000):
            file[f"notes/{n}"] = n
    assert load(path).datasets["notes/names"][-1] == "star 199999"


def test_only_a_file_that_has_changed_needs_a_child_process(tmp_path, monkeypatch):
    calls, run = [], sandbox.run_sandboxed
    monkeypatch.setattr(sandbox, "run_sandboxed", lambda *given: calls.append(1) or run(*given))
    path = saved(made(), tmp_path / "a.h5")
    direct = load(path)
    assert not calls
    with h5py.File(path, "r+") as file:
        file.attrs["favourite"] = file["t"].ref
    edited = load(path)
    assert calls
    for name, array in direct.datasets.items():
        np.testing.assert_array_equal(edited.datasets[name], array, strict=True)
        assert edited.datasets[name].flags.writeable == array.flags.writeable


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b"one_loop", b"one_loOp", "the attribute 'closure' fails its checksum"),
        (b"second", b"secant", "the dataset 'mode' fails its checksum"),
    ],
)
def test_text_has_checksums(tmp_path, old, new, message):
    path = Path(saved(made(modes=("first", "second")), tmp_path / "a.h5"))
    path.write_bytes(path.read_bytes().replace(old, new))
    with pytest.raises(InputError, match=message):
        load(path)


def test_numbers_wiped_together_with_their_checksum_are_noticed(tmp_path):
    path = Path(saved(made(), tmp_path / "a.h5"))
    with h5py.File(path) as file:
        chunk = file["correlation"].id.get_chunk_info(0)
    with open(path, "r+b") as stream:
        stream.seek(chunk.byte_offset)
        stream.write(bytes(chunk.size))
    with pytest.raises(InputError, match="the dataset 'correlation' cannot be read"):
        load(path)


def test_h5py_reads_text_and_may_edit_a_file(tmp_path):
    path = saved(made(), tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        assert (type(file.attrs["status"]), file.attrs["status"]) == (str, "converged")
        file.attrs["closure"], file.attrs["note"] = "mine", "the second try"
        file["correlation"][0, 1] = 0.5
    result = load(path)
    assert (result.attributes["closure"], result.attributes["note"]) == ("mine", "the second try")
    assert result.correlation(1)[1] == 0.5


#: Edits that leave no sound dataset of the same kind.
WRONG_FORMS = {
    "missing": lambda _: None,
    "scalar": lambda _: 3,
    "text": lambda array: np.full(array.shape, b"x"),
    "complex": lambda array: np.ones(array.shape, complex),
    "boolean": lambda array: np.ones(array.shape, bool),
    "single precision": lambda array: np.ones(array.shape, np.float32),
    "nothing": lambda _: h5py.Empty(float),
    "another axis": lambda array: array[..., None],
    "fewer rows": lambda array: array[:-1],
    "fewer columns": lambda array: array[..., :-1],
    "more rows": lambda array: np.concatenate([array, array[:1]]),
    "flat": np.ravel,
    "NaN": lambda array: np.full(array.shape, np.nan),
}
WRONG_VALUES = {
    f"all {value}": lambda array, value=value: np.full_like(array, value)
    for value in (0, -1, 1, 30_000)
}
ATTRIBUTES = [None, "", "x", "none", "{}", -1, 0, 2, 10**9, 0.5, 1e300, np.nan, [1, 2], ["a"], True]


def edit(path, rng):
    """Returns the name of what it changed, and how."""
    with h5py.File(path, "r+") as file:
        if rng.random() < 0.3:
            holder, name, new = file.attrs, rng.choice(sorted(file.attrs)), rng.choice(ATTRIBUTES)
            how = repr(new)
        else:
            holder, name = file, rng.choice(sorted(load(path).datasets))
            how, change = rng.choice([*WRONG_FORMS.items(), *WRONG_VALUES.items()])
            old = file[name][()]
            new = change(old.astype("S") if old.dtype.hasobject else old)
        del holder[name]
        if new is not None:
            holder[name] = new
    return name, how


def uses(path, sample, *, figures):
    """What a user may ask of a result that has loaded."""
    result, (run, options) = load(path), RUNS[sample]
    yield lambda: result.skewness((2, 3, 2))
    yield lambda: result.skewness_error((2, 3, 2))
    yield lambda: result.vertex((2, 3, 2))
    yield lambda: compare(DATA / f"{sample}.h5", result) and None
    yield lambda: run(out=path, resume=True, **options).correlation(2)
    for kind in ("correlation", "slice", "convergence") * figures:
        yield lambda kind=kind: plot([result], kind=kind) and None


def answers(path, sample, *, figures=False):
    found = {}
    for n, use in enumerate(uses(path, sample, figures=figures)):
        with contextlib.suppress(InputError):
            found[n] = use()
    return found


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    ("sample", "count"),
    [
        ("format1/closure_checkpoint", 10),
        ("format2/screened_checkpoint", 10),
        *(pytest.param(sample, 150, marks=pytest.mark.slow) for sample in RUNS),
    ],
)
def test_a_wrong_structure_is_refused_or_does_no_harm(tmp_path, sample, count):
    rng, path, refused = random.Random(f"{sample} {count}"), tmp_path / "a.h5", 0
    expected = answers(shutil.copy(DATA / f"{sample}.h5", path), sample)
    for _ in range(count):
        name, how = edit(shutil.copy(DATA / f"{sample}.h5", path), rng)
        print(name, how)
        try:
            found = answers(path, sample, figures=count > 100 and "/" not in name)
        except InputError:
            refused += 1
            continue
        if how in WRONG_FORMS and name.startswith(("vertex/", "grids/", "checkpoint/")):
            for n, answer in found.items():
                np.testing.assert_equal(answer, expected[n])
    assert refused > count / 4


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("vertex/triad", [[0, 1, 99]], "'vertex/triad' is not signed whole numbers from 0 to"),
        ("vertex/bare", [1.0], r"'vertex/bare' has the shape \(1,\), and not"),
        ("grids/used", [6], "disagrees with 'grids/used'"),
        ("grids/damping", [0.0], "'grids/damping' is shorter than the list of modes"),
        ("grids/stiff", [[1.0]], r"'grids/stiff' has the shape \(1, 1\), and not \(any,\)"),
        ("checkpoint/settled", [6], "'checkpoint/settled' disagrees with its grid"),
        ("checkpoint/kept", None, "lacks the dataset 'checkpoint/kept'"),
        ("checkpoint", None, "it is a checkpoint, and lacks the group 'checkpoint'"),
        ("@scheme", "euler", "'scheme' is the unknown 'euler'"),
        ("@tmax", 0.8, "'t' is not in equal steps towards 'tmax'"),
        ("@unseen", "much", "attribute 'unseen' is not a number, but 'much'"),
        ("@unphysical", 1, "attribute 'unphysical' is not text, but 1"),
    ],
)
def test_the_refusal_names_what_is_wrong(tmp_path, name, value, message):
    path = shutil.copy(DATA / "format2/screened_checkpoint.h5", tmp_path)
    if name == "checkpoint":
        path = shutil.copy(DATA / "format2/closure_checkpoint.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        holder = file.attrs if name.startswith("@") else file
        holder.pop(name.lstrip("@"), None)
        if value is not None:
            holder[name.lstrip("@")] = value
    with pytest.raises(InputError, match=message):
        load(path)


def test_a_checkpoint_without_its_dressing_is_not_resumed(tmp_path):
    path = shutil.copy(DATA / "format2/closure_checkpoint.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        empty = file["grids/6/vertex"][:0]
        del file["grids/6/vertex"]
        file["grids/6/vertex"] = empty
    with pytest.raises(InputError, match="do not have the blocks of this run"):
        solve(lmax=4, steps=6, out=path, resume=True)


def test_the_dampings_may_be_longer_than_the_modes_or_empty(tmp_path):
    path = shutil.copy(DATA / "format2/screened.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        file["grids/damping"], file["grids/stiff"] = np.zeros(9), np.zeros(0)
        file.attrs["unseen"], file.attrs["unphysical"] = 0.01, "C exceeds 1"
    assert load(path).datasets["grids/damping"].shape == (9,)
