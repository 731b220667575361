"""A damaged model file gives a model that qualifies, or a short refusal that names the file."""

import random
import re
import tracemalloc

import numpy as np
import pytest

from tests.models.test_explicit import dense, triad
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import InputError
from vrr_tn.models.select import select_model
from vrr_tn.results.content import model_settings

SAMPLES = [
    *sorted((EXAMPLES / "models").glob("*.toml")),
    DATA / "format1" / "model.toml",
]
TEXT = SAMPLES[-1].read_text("utf-8")
TOKEN = re.compile(rb'"[^"\n]*"|\[[^\[\]]*\]|\{[^{}]*\}|[-\w.]+')
VALUES = [
    *("0", "-1", "2.0", "1e-320", "1e-30", "1e30", "1e99", "-1e308", "nan", "inf", "9" * 30),
    *("true", "1979-05-27", "07:32:00", '""', '" "', '"x"', '"1/0"', '"1e999999999"', '"\\u001b"'),
    *("[]", "{}", "[[]]", "[[1], [2], [3]]", "[[1, 2], [3]]", "[1, [2]]", '["x", "x"]', "[{}]"),
    *("modes", "terms", "spectrum", "damping", "variance", "0x" + "f" * 5000, f'"{"y" * 5000}"'),
]
LONGEST_MESSAGE = 700


def damaged(data, rng):
    for _ in range(rng.choice([1, 1, 1, 2, 4])):
        tokens = list(TOKEN.finditer(data))
        at = rng.randrange(len(data) + 1)
        start, end = at, at + rng.choice([0, 1, 1, 8, 60])
        patch = rng.choice([b"", rng.randbytes(end - start), data[start:end] * rng.choice([2, 99])])
        if tokens and rng.random() < 0.7:
            start, end = rng.choice(tokens).span()
            patch = rng.choice([rng.choice(VALUES).encode(), rng.choice(tokens)[0]])
        data = data[:start] + patch + data[end:]
    return data


def outcome(path, project=False):
    """The model, or the message that refuses it."""
    try:
        return select_model(path, {"project": project})
    except InputError as error:
        message = str(error)
    assert path.name in message
    assert len(message.replace(str(path), "")) < LONGEST_MESSAGE
    assert message.replace("\n", "").isprintable()
    return message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("count", [300, pytest.param(20_000, marks=pytest.mark.slow)])
def test_random_damage(count, tmp_path):
    rng, path, accepted = random.Random(count), tmp_path / "damaged.toml", 0
    samples = [re.sub(rb"#.*", b"", sample.read_bytes()) for sample in SAMPLES]
    for _ in range(count):
        path.write_bytes(damaged(rng.choice(samples), rng))
        model = outcome(path, project=rng.random() < 0.3)
        if isinstance(model, str):
            continue
        accepted += 1
        assert "NaN" not in model_settings(model)["fingerprint"]
        if evolution := model.evolution():  # then it may grow, and need not conserve
            assert all(np.isfinite(array).all() for array in vars(evolution).values())
            assert min(evolution.noise.min(), evolution.covariance.min()) >= 0
            continue
        assert model.damping().min() >= 0
        triads, values = model.nonzero_vertex()
        total = sum(model.vertex(np.roll(triads, n, axis=1)) for n in range(3))
        assert np.abs(total).max(initial=0) <= 1e-8 * np.abs(values).max(initial=0)
    assert 0.02 * count < accepted < 0.5 * count


MANY = 3_000


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"modes = {list(range(MANY))}\nterms = []", "limit is 2,000"),
        (f"spectrum = {[1] * MANY}", "from 1 to 1,000"),
        ("[spectrum]\n999999999 = 1", "from 1 to 1,000"),
        ("modes = " + "[" * MANY, "not valid TOML"),
        ("damping" + ".a" * MANY + " = 1", "dots in a key"),
        (TEXT.replace("-4", "9" * 2 * MANY), "digits"),
        (TEXT.replace("-4", "0x" + "f" * MANY), "digits"),
        (TEXT.replace("-4", '"1e999999999"'), "term 3: 'coefficient' cannot be"),
        (TEXT.replace('"z"', f'"{"z" * MANY}"'), "characters"),
        (TEXT.replace('["z", "x"]', str(["z"] * MANY)), "term 2: 'product'.*quadratic"),
        (TEXT.replace("0.25", "0, " * MANY + "0"), "'damping' has 3,003 entries"),
        (TEXT.replace("0.25", "0," * 1_000_000), r"over 100,000 numbers or names \(line \d"),
    ],
    ids=range(12),
)
def test_outsize_entries_are_refused_in_little_memory(text, words, tmp_path):
    (path := tmp_path / "outsize.toml").write_text(text, "utf-8")
    tracemalloc.start()
    try:
        message, peak = outcome(path), tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert re.search(words, message)
    assert peak < 30e6  # of which 20 MB are the buffer for reading any file


def test_a_file_may_hold_a_diagonal_matrix_and_modes_as_floats(tmp_path):
    text = re.sub("damping = .*", "damping = [[1, 0, 0], [0, '1/2', 0], [0, 0, 0]]", TEXT)
    for number, name in enumerate("xyz"):
        text = text.replace(f'"{name}"', f"{number}.0")
    (path := tmp_path / "floats.toml").write_text(text, "utf-8")
    model = outcome(path)
    assert (model.symmetry.labels, model.damping().tolist()) == ((0, 1, 2), [1, 0.5, 0])
    assert dense(model) == pytest.approx(triad())
