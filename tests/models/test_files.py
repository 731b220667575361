"""Model files as people write and save them."""

import json
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.models.test_explicit import dense, triad
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import InputError, SphereModel
from vrr_tn.models.select import select_model

FORMAT1 = DATA / "format1"
MODELS = EXAMPLES / "models"
TEXT = (FORMAT1 / "model.toml").read_text("utf-8")
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, **options):
    Path("mine.toml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return select_model("mine.toml", options)


@pytest.mark.parametrize(
    "content",
    [
        TEXT,
        TEXT.encode("utf-8-sig"),
        TEXT.replace("\n", "\r\n").encode("utf-16"),
        f"# modèle\n{TEXT}".encode("cp1252"),
        TEXT.replace("terms", "Terms").replace("-4", '"−4"'),
    ],
    ids=lambda _: "",
)
def test_the_first_format_opens_however_it_is_saved(content):
    model = read(content)
    assert dense(model) == pytest.approx(triad(1, 1, -2))
    assert model.damping().tolist() == [0, 0.25, 0.5]
    assert model.symmetry.labels == ("x", "y", "z")


def test_a_spectrum_gives_a_model_on_the_sphere():
    expected = SphereModel({2: 0.75, 4: 0.125}, 5)
    from_table = select_model(FORMAT1 / "sphere.toml", {"lmax": 5})
    for model in (from_table, read("spectrum = [0, 0.75, 0, 0.125]", lmax=5)):
        assert (model.identifying_settings(), model.further_settings()) == (
            expected.identifying_settings(),
            {"lmax": 5},
        )


def test_the_examples_open():
    sizes = {path.stem: len(select_model(path, {}).symmetry.labels) for path in MODELS.iterdir()}
    assert sizes.pop("euler") == sizes.pop("decaying_turbulence") == 7
    assert sizes.keys() >= {"rigid_body", "triad", "lorenz63"}
    assert (sizes["lorenz96"], sizes["beta_plane"], sizes["passive_scalar"]) == (21, 41, 82)
    assert {size for name, size in sizes.items() if "triad" in name} == {3}
    assert sizes["rigid_body"] == sizes["lorenz63"] == 3


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("damping", "dampng", "unknown key 'dampng'. Did you mean 'damping'"),
        ("coefficient = -4", "coef = -4", "term 3: unknown key 'coef'"),
        (", coefficient = -4", "", "term 3: 'coefficient' is missing"),
        ("-4", "-3", r"triad \(x, y, z\) breaks the conservation"),
        *(("-4", word, "term 3: 'coefficient' cannot be") for word in ("nan", "inf", "true")),
        ('mode = "y"', 'mode = "Y"', "term 2: 'Y' is not in 'modes'. Did you mean 'y'"),
        ('["z", "x"]', '["z"]', "make a combination of modes grow"),
        ('["z", "x"]', "[]", "term 2: 'product'.*constant force"),
        ('["z", "x"]', '"zx"', "term 2: 'product' cannot be 'zx'. Give a list"),
        ('["x", "y", "z"]', '["x", "y", "y"]', "'y' 2 times"),
        ('modes = ["x", "y", "z"]', "", "'modes' is missing"),
        ("0.25", "-0.25", "damping of mode y is -0.25"),
        ("0.25", "0,25", "'damping' cannot be.*a list of 3"),
        ("4.0", "false", "'variance', entry 3, cannot be False"),
        ("variance", "spectrum", "does not go with 'spectrum'"),
        ("variance", "include", "is a diagram file.*`closure`"),
        (TEXT, "[spectrum]\n0 = 1.0", "l = '0'. Each l is a whole number from 1"),
        (TEXT, "spectrum = [0, nan]", "J_2 cannot be nan"),
        (TEXT, "spectrum = 1", "'spectrum' cannot be 1"),
    ],
    ids=lambda text: text[:20],
)
def test_errors_name_the_file_the_entry_and_the_mend(old, new, message):
    with pytest.raises(InputError, match=f"^mine.toml.*{message}"):
        read(TEXT.replace(old, new))


def test_selection_refuses_what_does_not_apply():
    with pytest.raises(InputError, match=r"`lmax` is not an option of model='mine\.toml'"):
        read(TEXT, lmax=4)
    with pytest.raises(InputError, match=r"`nu` is not an option.*takes `lmax`"):
        read("spectrum = [0, 1]", nu=1)
    with pytest.raises(InputError, match=r"no file .*kzp\. Did you mean 'kpz'"):
        select_model("kzp", {})
    with pytest.raises(InputError, match=r"instance of vrr_tn\.Model"):
        select_model(SphereModel, {})


def test_a_built_in_name_wins_over_a_file_with_a_warning(caplog):
    Path("kpz.toml").write_text(TEXT)
    assert select_model("kpz", {}).name == "kpz"
    assert "not the file ./kpz.toml" in caplog.text
    assert select_model("kpz.toml", {}).name == "explicit"


def random_terms(random, count):
    """(mode, factor, factor, coefficient), in groups that keep Σ φ² and phase-space volume."""
    terms = []
    for _ in range(random.integers(1, 5)):
        a, b, c = random.permutation(count)[:3].tolist()
        p, q, r = random.normal(size=3).tolist()
        terms += [(a, b, c, p), (b, a, c, q), (c, a, b, -p), (c, b, a, -q)]
        terms += [(a, a, c, r), (c, a, a, -r), (b, c, b, -r), (c, b, b, r)]
    return terms


@seeded
@given(
    modes=st.lists(
        st.text("xyαβ_ '\"\\#$1", min_size=1, max_size=3).filter(str.strip) | st.integers(-9, 99),
        min_size=3,
        max_size=6,
        unique_by=str,
    ),
    seed=st.integers(0, 1000),
)
def test_the_model_has_the_flow_that_was_written_and_records_it(modes, seed):
    random = np.random.default_rng(seed)
    terms, names = random_terms(random, len(modes)), [json.dumps(mode) for mode in modes]
    text = f"modes = [{', '.join(names)}]\n" + "".join(
        f"[[terms]]\nmode = {names[a]}\nproduct = [{names[b]}, {names[c]}]\ncoefficient = {k}\n"
        for a, b, c, k in terms
    )
    state, rate = random.normal(size=len(modes)), np.zeros(len(modes))
    for a, b, c, k in terms:
        rate[a] += k * state[b] * state[c]
    model = read(text)
    for found in (model, read(model.further_settings()["definition"])):
        assert dense(found) @ state @ state / 2 == pytest.approx(rate, abs=1e-12)
        assert list(map(str, found.symmetry.labels)) == list(map(str, modes))


@settings(seeded, max_examples=200)
@given(
    start=st.integers(TEXT.index("modes"), len(TEXT)),
    length=st.integers(0, 12),
    patch=st.text("[]{}=,.\"'#\\\n\r\x1b 1eα-/", max_size=3)
    | st.sampled_from(["[]", "{}", "nan", "1e300", '"\\u001b"']),
)
def test_a_damaged_file_conserves_or_is_refused_in_plain_text(start, length, patch):
    try:
        couplings = dense(read(TEXT[:start] + patch + TEXT[start + length :]))
    except InputError as error:
        message = str(error)
    else:
        assert couplings.sum() == pytest.approx(0, abs=1e-8)
        return
    assert message.startswith("mine.toml")
    assert message.replace("\n", "").isprintable()
