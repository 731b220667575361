"""Tables of stars as people save them."""

import csv
import io
import random
from pathlib import Path

import numpy as np
import pytest

from vrr_tn import InputError
from vrr_tn.models.clusters.stars import read_stars

PLAIN = "name,a (mpc),e\nS2,5.062,0.8839\nIRS 16,14.4,0.39\n"
AU = 4.848136811e-6  # pc


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, distance=None):
    Path("stars.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_stars(Path("stars.csv"), distance)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        f"Étoiles, près de Sgr A*\n\n{PLAIN}".encode("cp1252"),
        PLAIN.replace("\n", "\r"),
        "sep=;\n" + PLAIN.replace(",", ";").replace(".", ","),
        'name,a (mpc),e\n"S2","5,062","0,8839"\n"IRS 16" , "14,4" ,"0,39"',
        PLAIN.upper(),
        f"Stars with name a and e\n# name, a, e\n{PLAIN}",
        f'# {PLAIN}# the 5" field\n',
        'name,a (mpc),e\nS2,5.062,0.8839\n# see,"below\nIRS 16,14.4,0.39\n# and,"above\n',
        ",,,\n,Star,Ecc,a [mpc]\n,S2,0.8839,5.062\n,,,\n\n,IRS 16,.39,1.44E1\n",
        'id,name,a_mpc,a_err,e,e_err,note\n1,S2,5.062,1,0.8839,0,"x,\ny"\n2,IRS 16,14.4,1,0.39\n',
        'Name,"Semi-major axis\n(mpc)",Eccentricity\nS2,5.062 ± 0.1,0.8839\nIRS 16,14.4,0.39\n',
        "name;a;e\n;mpc;\n----;--;--\nS2;5.062;0.8839\nIRS 16;14.4;0.39\n",
        "| name | a / mpc | e |\n|---|---|---|\n| S2 | 5.062 | 0.8839 |\n| IRS 16 | 14.4 | 0.39 |",
        "# name  a (mpc)  e\nS2 5.062 0.8839\nIRS 16   14.4   0.39\n",
        "name,a in mpc,e\nS2,5.062,0.8839\nname,e,a (pc)\nIRS 16,0.39,0.0144\n",
        PLAIN.replace("\n", "\n,-,-\n", 1),
        f"```csv\n{PLAIN}```\n",
    ],
    ids=lambda _: "",
)
def test_every_form_gives_the_same_stars(content, caplog):
    names, a, e = zip(*read(content), strict=True)
    assert names == ("S2", "IRS 16")
    assert (a, e) == (pytest.approx((0.005062, 0.0144), rel=1e-12), (0.8839, 0.39))
    assert not caplog.text


@pytest.mark.parametrize(
    ("unit", "cell", "parsecs"),
    [
        ("(pc)", "0.005", 0.005),
        ("(AU)", "1044", 1044 * AU),
        ("(au)", "1.044", 1.044 * AU),
        ("(au)", "1,044.5", 1044.5 * AU),
        ("(au)", "1 044", 1044 * AU),
        ("(arcsec)", "0.125", 1000 * AU),
        ('(")', "0.125", 1000 * AU),
        ("[″]", "0.125", 1000 * AU),
        ("(mas)", "125", 1000 * AU),
    ],
)
def test_units(unit, cell, parsecs):
    assert read(f"name;a {unit};e\nS2;{cell};0.5", 8000)[0].a == pytest.approx(parsecs, rel=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN + "\nS111,-12.3,1.092", r"line 5: 'S111' is unbound \(e = 1.092\)"),
        (PLAIN + "S5,3,\nS6,nan,0.1", "line 4: 'S5' is incomplete.*no e.*\n.*line 5: 'S6'.*no a"),
        (PLAIN + ",3,0.1", "line 4.*no name"),
        (PLAIN + "S5,3,-0.1", "line 4: 'S5': e cannot be -0.1"),
        (PLAIN + "S5,0,0.1", "line 4: 'S5': a cannot be 0"),
        (PLAIN + "S5,1e999,0.1", "line 4: 'S5': a cannot be inf"),
        (PLAIN + "S5,3 au,0.1", "line 4: 'S5': a cannot be '3 au'"),
        (PLAIN + "S5,3,0,1", "line 4: 'S5' has 4 cell"),
        (PLAIN + "S2,3,0.1", "line 4: 'S2' is on line 2 too"),
        (PLAIN + 'S5,3,"0.1\nS6,3,0.1\n', "line 4: a cell does not end"),
        (PLAIN + "S,,\n" * 30, "and 20 more rows"),
        ("name a e\nS 2 0.1 0.5", "line 2: 'S' has 4 cell"),
        ('name,a (au),e\nS2,"1,044",0.88', "line 2: 'S2': a = '1,044' is ambiguous"),
        ("name;a (au);e\nS2;1.044;0,88", "line 2: 'S2': a = '1.044' is ambiguous"),
        (PLAIN.replace("mpc", "Mpc"), "line 1: the unit 'Mpc' is ambiguous"),
        (PLAIN.replace("mpc", "kg"), "line 1: the unit of a cannot be 'kg'"),
        (PLAIN.replace("mpc", "mas"), "line 1: a is in mas.*'distance'"),
        ("Orbits, all in arcsec\nname,a,e\nS2,0.1,0.8", "line 2: .* ambiguous.*line 1 mentions"),
        ("name,a,e,unit\nS2,0.1,0.8,au", "line 1: .* ambiguous.*column 'unit'"),
        ("name,a (pc),e\n,mpc,\nS2,0.1,0.8", "line 2: a is in 'pc' and in 'mpc'"),
        ("name,a (pc),a (au),e\nS2,1,1,0.8", "line 1: both 'a \\(pc\\)' and 'a \\(au\\)'"),
        ("Stars\nname,a,i\nS2,0.1,30", r"line 2: .* lacks the column\(s\) e,"),
        ("name,a,e\n", "no star follows"),
        ("\n", "is empty"),
        (b"PK\x03\x04\x14\0\0\0", "not a text file. Give a CSV file"),
    ],
)
def test_an_error_is_named_with_its_line(content, message):
    with pytest.raises(InputError, match=f"stars.csv.*(?s:.*){message}"):
        read(content)


@pytest.mark.parametrize(
    ("content", "distance", "last", "warning"),
    [
        (f"{PLAIN}Sé,3,0.1".encode("latin-1"), None, "Sé", "is not UTF-8"),
        ("name,a,e\nS2,0.1,0.8", 8000, "S2", "read in parsecs"),
        (f'{PLAIN}#S5,3.0,0.1\n"#6",3,0.1', None, "#6", "behind a #"),
    ],
)
def test_what_may_surprise_is_said(content, distance, last, warning, caplog):
    assert read(content, distance)[-1].name == last
    assert warning in caplog.text


def test_names_stay_text():
    names = ["007", "1e3", "NaN", "=A1", "a", "name", "$x$", "au"]
    found = read("name,a,e\n" + "".join(f"{name},0.1,0.5\n" for name in [*names, "x\x1by"]))
    assert [star.name for star in found] == [*names, "x\\x1by"]


def saved_at_random(chance):
    """A table's bytes, and the stars in it."""
    stars = [
        (f"S{n}" + "".join(chance.choices("aé,;|\"' :", k=3)) + "x", chance.uniform(1, 9), n / 8)
        for n in range(1, chance.randint(2, 6))
    ]
    mark, order, out = chance.choice(".,"), chance.sample(range(4), 4), io.StringIO()
    header = [chance.choice([str.upper, str.lower])(title) for title in ("name", "a (pc)", "e")]
    rows = [
        [*header, "i"],
        *([n, *(repr(x).replace(".", mark) for x in r), "7"] for n, *r in stars),
    ]
    quoting = chance.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL])
    writer = csv.writer(out, delimiter=chance.choice(",;\t|"), quoting=quoting)
    writer.writerows([["Orbits; 2017, a selection"]] * chance.randint(0, 2))
    for row in rows:
        writer.writerows([[row[n] for n in order]] + [[""] * 4] * chance.randint(0, 1))
    return out.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])), stars


def test_random_tables_are_read_exactly():
    chance = random.Random(1)
    for _ in range(100):
        content, stars = saved_at_random(chance)
        assert read(content) == stars, content


def test_damaged_tables_give_bound_orbits_or_a_message():
    chance, refused = random.Random(2), 0
    for _ in range(300):
        content = bytearray(saved_at_random(chance)[0])
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(content))
            new = chance.choices(b'",;\t\n\r #.-e9([\0\xff', k=chance.randint(0, 2))
            content[at : at + chance.randint(0, 3)] = new
        try:
            _, a, e = map(np.array, zip(*read(bytes(content)), strict=True))
        except InputError:
            refused += 1
        else:
            assert ((a > 0) & (a < np.inf) & (e >= 0) & (e < 1)).all()
    assert 50 < refused < 275
