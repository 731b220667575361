"""Tables of stars from astropy, pandas, VizieR, papers and Wikipedia, and Quantities."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from astropy import units as u
from astropy.io import fits
from astropy.table import MaskedColumn, QTable, Table
from astropy.utils.masked import Masked
from scipy import constants

import vrr_tn
from tests.support.paths import ROOT
from vrr_tn import InputError
from vrr_tn.models.clusters.stars import read_stars

DATA = ROOT / "tests" / "data" / "stars"
AU, LYR = constants.au / constants.parsec, constants.light_year / constants.parsec
NAMES, A, E = ["007", "IRS 16"], [1044.0, 2970.0], [0.884, 0.39]
LIGHT = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
TEXT_FORMATS = ["ascii.ecsv", "ascii.ipac", "ascii.mrt", "ascii.latex", "ascii.aastex", "votable"]


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(content, distance=None):
    Path("stars").write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_stars(Path("stars"), distance)


def orbits(**changes):
    return QTable({"name": NAMES, "a": A * u.au, "e": E, "i": [1, 2] * u.deg} | changes)


def written(table, form, **options):
    table.write("written", format=form, overwrite=True, **options)
    return Path("written").read_bytes()


def assert_stars(stars, names=NAMES):
    assert [star.name for star in stars] == names
    assert [star.a for star in stars] == pytest.approx(np.multiply(A, AU), rel=1e-9)
    assert [star.e for star in stars] == pytest.approx(E, rel=1e-12)


def through_spreadsheet(text, separator):
    """Opened as CSV and saved again, so that every line is padded, and quoted where needed."""
    rows, out = list(csv.reader(text.splitlines())), io.StringIO()
    width = max(map(len, rows)) + 1
    if separator == ";":
        rows = [[re.sub(r"^(\d+)\.(\d+)$", r"\1,\2", cell) for cell in row] for row in rows]
    csv.writer(out, delimiter=separator).writerows(r + [""] * (width - len(r)) for r in rows)
    return out.getvalue()


@pytest.mark.parametrize("name", ["ipac.tbl", "vizier.tsv", "wikipedia.txt", "paper.tex"])
def test_files_in_astronomical_units(name, caplog):
    assert_stars(read_stars(DATA / name, None), ["S2", "S4"])
    assert not caplog.text


@pytest.mark.parametrize(
    ("name", "first"),
    [
        ("power_of_ten.csv", ("S2", 1044 * AU, 0.884)),
        ("kiloparsecs.ecsv", ("S2", 0.00506, 0.884)),
        ("spaced_name.txt", ("S 2", 0.0051, 0.884)),
    ],
)
def test_files_that_hide_a_factor_or_a_column(name, first):
    star = read_stars(DATA / name, None)[0]
    assert (star.name, star[1:]) == (first[0], pytest.approx(first[1:], rel=1e-9))


@pytest.mark.parametrize("form", [*TEXT_FORMATS, "fits"])
@pytest.mark.parametrize("unit", [u.au, u.arcsec, u.km])
def test_what_astropy_writes(form, unit):
    a = np.divide(A, 8000) * u.arcsec if unit == u.arcsec else (A * u.au).to(unit)
    assert_stars(read(written(orbits(a=a), form), 8000))


@pytest.mark.parametrize("form", TEXT_FORMATS)
def test_after_an_editor_or_a_spreadsheet_has_saved_it(form):
    text = written(orbits(), form).decode().replace("\r", "")
    for encoding in ("utf-8-sig", "utf-16", "cp1252"):
        assert_stars(read(text.replace("\n", "\r\n").encode(encoding)))
    assert_stars(read(through_spreadsheet(text, ",")))


@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("delimiter", ", ")
def test_ecsv_after_a_spreadsheet(separator, delimiter):
    table = orbits()
    table["a"].info.description = "from a fit; see notes, below"
    text = written(table, "ascii.ecsv", delimiter=delimiter).decode()
    assert_stars(read(through_spreadsheet(text, separator)))


@pytest.mark.parametrize("form", [*TEXT_FORMATS, "fits"])
def test_a_masked_cell_is_named(form):
    with pytest.raises(InputError, match=r"(row|line) \d+: 'IRS 16' is incomplete: it has no e"):
        read(written(Table(orbits(e=MaskedColumn(E, mask=[0, 1]))), form))


def test_a_mask_in_its_own_column():
    table = orbits(e=MaskedColumn(E, mask=[0, 1]))
    with pytest.raises(InputError, match="'IRS 16' has a masked"):
        read(written(table, "ascii.ecsv", serialize_method="data_mask"))


def test_a_cds_file_with_its_readme():
    *description, first, second = written(orbits(), "ascii.mrt").decode().splitlines()
    Path("ReadMe").write_text("\n".join(description).replace("table.dat", "stars") + "\n")
    assert_stars(read(f"{first}\n{second}\n"))


def test_the_table_of_stars_is_found_among_others():
    stars, other = fits.table_to_hdu(Table(orbits())), fits.table_to_hdu(Table({"x": [1]}))
    fits.HDUList([fits.PrimaryHDU(), other, stars]).writeto("one")
    assert_stars(read_stars(Path("one"), None))
    fits.HDUList([fits.PrimaryHDU(), stars, stars.copy()]).writeto("two")
    with pytest.raises(InputError, match="has 2 tables"):
        read_stars(Path("two"), None)


@pytest.mark.parametrize(
    ("form", "old", "new", "message"),
    [
        ("ascii.ipac", " 1044.0", "11044.0", "row 1: '007' does not line up"),
        ("ascii.mrt", "AU  ", "[pc]", "unit of a cannot be 'dex"),
        ("ascii.ecsv", "unit: AU", "unit: yr", "unit of a cannot be 'yr'"),
        ("ascii.ecsv", "{name: e,", "{name: e, unit: deg,", "unit of e cannot be 'deg'"),
        ("ascii.ecsv", "{name: e,", "{{name: e,", "as ECSV, cannot be read"),
        ("votable", "</TABLE>", "", "as a VOTable, cannot be read"),
        ("votable", "<VOTABLE", '<!DOCTYPE V [<!ENTITY x "1">]><VOTABLE', "are not followed"),
        ("ascii.html", "", "", "HTML is not read"),
    ],
)
def test_a_damaged_file_is_refused(form, old, new, message):
    with pytest.raises(InputError, match=message):
        read(written(orbits(), form).decode().replace(old, new))


def test_a_votable_that_links_to_its_rows_is_refused(tmp_path):
    text = written(orbits(), "votable", tabledata_format="binary2").decode()
    assert_stars(read(text))
    link = f'<STREAM href="{(tmp_path / "rows").as_uri()}"/>'
    with pytest.raises(InputError, match="are not followed"):
        read(re.sub("(?s)<STREAM.*</STREAM>", link, text))


@pytest.mark.parametrize(
    ("title", "cell", "parsecs"),
    [
        ("a (kpc)", "5e-6", 0.005),
        ("a [light years]", "0.5", 0.5 * LYR),
        ("a (10^3 au)", "1.5", 1500 * AU),
        ("a (10⁻³ pc)", "5", 0.005),
        ("a (µas)", "125000", 1000 * AU),
        ("a (arcmin)", "0.5", 240_000 * AU),
        ("a", "1044 ± 8 au", 1044 * AU),
        ("a", "1044 au ± 8 au", 1044 * AU),
        ("a", "125 ± 1 mas", 1000 * AU),
        ("a (au)", "1044 ± 8 AU", 1044 * AU),
        ("a (au)", "(1.044 ± 0.008) × 10³", 1044 * AU),
        ("a (au)", "(1.044+/-0.008)e+03", 1044 * AU),
        ("a (au)", "1.044 +0.008 -0.007 x 10^3", 1044 * AU),
        ("a (au)", "1.044e3 ± 8e0", 1044 * AU),
        ("a", "5.06 ± 0.04 ×10^−3", 0.00506),
        ("a", "0.1255 ± 9e-4", 0.1255),
        ("a", "0.1255 ± 9×10^-4", 0.1255),
        ("a", "0.1255 ± 0.001 (stat) ± 2%", 0.1255),
        ("a", "0.1255 ± ?", 0.1255),
    ],
)
def test_units_and_powers_of_ten(title, cell, parsecs):
    assert read(f"name;{title};e\nS2;{cell};0.5", 8000)[0].a == pytest.approx(parsecs, rel=1e-9)


@pytest.mark.parametrize(
    ("comment", "parsecs"),
    [
        ("# a in kpc", 1000),
        ("# The semi-major axis is in lyr.", LYR),
        ('"# name, a [au], e",,', AU),
        ("# units: kpc", 1000),
        ("# a in units of 0.04 pc", 0.04),
        ("# R0 = 8.3 kpc, velocities in km/s", 1),
        ("# the distance is given in kpc", 1),
        ("# S2 has a = 10 pc", 1),
        ("# a = semi-major axis in kpc", 1000),
        ("# a in 0.001 pc", 0.001),
    ],
)
def test_a_unit_in_a_comment(comment, parsecs):
    for text in (f"{comment}\nname,a,e\nS2,2,0.5", f"name,a,e\nS2,2,0.5\n{comment}"):
        assert read(text)[0].a == pytest.approx(2 * parsecs, rel=1e-9)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("name,a,e\nS2,1.044 ± 0.008e3,0.5", "line 2: 'S2': a = .* is ambiguous"),
        ("name,a,e\nS2,1.044 ± 0.008 ×103,0.5", "line 2: 'S2': a cannot be"),
        ("name,a,e\nS2,1.044 ± 0.008 thousand,0.5", "line 2: 'S2': the unit of a cannot be"),
        ("name,a,e\nS2,1-2,0.5", "line 2: 'S2': a cannot be"),
        ("name,a (pc),e\nS2,1044 ± 8 au,0.5", "line 2: 'S2': a cannot be .* column of pc"),
        ("name,a,e\nS2,1044 au,0.5\nS4,2970,0.5", "line 3: the unit of a is ambiguous"),
        ("name,a (au ×10^3),e\nS2,1,0.5", "line 1: the unit of a cannot be"),
        ("name,a,Δa (au),e\nS2,1044,8,0.5", "the column 'Δa .au.' mentions au"),
        ("# all in kpc\nname,a,e\nS2,1,0.5", "line 1 mentions kpc"),
        ("# a in kpc\n# a in pc\nname,a,e\nS2,1,0.5", "line 2 mentions pc"),
        ("# a in thousands of pc\nname,a,e\nS2,1,0.5", "the unit of a cannot be"),
        ("# a in pc x 1000\nname,a,e\nS2,1,0.5", "the unit of a cannot be"),
        ("# a in gravitational radii\nname,a,e\nS2,1,0.5", "the unit of a cannot be"),
        ("name,a (au),e\nS2,1,0.5\nname,a,e\nS4,1,0.5", "line 4: the unit of a is ambiguous"),
        ("name a e K\nS 2 0.0051 0.884\nS4 0.0144 0.39 14", "line 2: 'S' may be the start of"),
        ("name   a     e note\nIRS 16 0.005 0", "line 2: 'IRS 16' has 3 cell"),
        ("#Column\ta\nStar\ta\te\n\t[pc]\t\nS2\t0.3\t0.5", r"unit of a cannot be '\[pc\]'"),
    ],
)
def test_doubt_is_refused(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_of_an_angle_and_a_length_the_length_is_read(caplog):
    assert read("Star\ta (″)\ta (AU)\te\nS2\t0.12±0.01\t980±20\t0.88")[0].a == pytest.approx(
        980 * AU
    )
    assert "a is read from 'a (AU)'" in caplog.text


FRAME = pd.DataFrame({"name": NAMES, "a (au)": A, "e": E})
IN_MEMORY = {
    "QTable": orbits,
    "Table": lambda: Table(orbits(), masked=True),
    "bytes": lambda: orbits(name=np.array(NAMES, "S"), e=np.float32(E)),
    "per cent": lambda: orbits(e=[88.4, 39] * u.percent),
    "described": lambda: Table(
        [NAMES, A, E], names=["Star", "a", "e"], descriptions={"a": "a in au"}
    ),
    "commented": lambda: Table(
        [NAMES, A, E], names=["id", "a", "e"], meta={"comments": ["a in au"]}
    ),
    "array": lambda: Table.from_pandas(FRAME).as_array(),
    "DataFrame": lambda: FRAME.set_axis([7, 3]).convert_dtypes(),
    "index": lambda: FRAME.set_index("name"),
    "unnamed index": lambda: FRAME.set_index("name").rename_axis(None),
    "two header rows": lambda: FRAME.set_axis(
        pd.MultiIndex.from_tuples([("name", ""), ("a", "au"), ("e", "")]), axis=1
    ),
    "cells with units": lambda: pd.DataFrame({"name": NAMES, "a": [x * u.au for x in A], "e": E}),
}


@pytest.mark.parametrize("kind", IN_MEMORY)
def test_tables_in_memory(kind):
    assert_stars(read_stars(IN_MEMORY[kind](), None))


@pytest.mark.parametrize(
    "table",
    [
        orbits(a=Masked(A * u.au, mask=[0, 1])),
        FRAME.assign(**{"a (au)": pd.array([1044, None], "Int64")}),
        FRAME.assign(**{"a (au)": [1044, np.nan]}),
    ],
)
def test_a_missing_cell_in_memory_is_named(table):
    with pytest.raises(InputError, match="row 2: 'IRS 16' is incomplete: it has no a"):
        vrr_tn.Cluster(4e6, [LIGHT], tracers=table)


def test_quantities_give_the_cluster_of_plain_numbers():
    cusp = {"name": "c", "slope": 1.8, "star_mass": 10, "mass": 8e3, "within": 0.01, "bins": 1}
    star = {"name": "S2", "a": 1000 * AU, "e": 0.88}
    plain = vrr_tn.Cluster(4e6, [LIGHT], [cusp | {"a": [0.002, 0.004]}], [star])
    sun = 1.3271244e20 / constants.G * u.kg
    cusp |= {"star_mass": 10 * sun, "mass": 8e3 * u.Msun, "within": 10 * u.mpc, "a": [2, 4] * u.mpc}
    populations = Table([LIGHT | {"a": 4}], units={"a": u.mpc, "mass": u.Msun})
    given = vrr_tn.Cluster(
        4e6 * sun, populations, [cusp], [star | {"a": 125 * u.mas}], distance=8 * u.kpc
    )
    assert given.coherence_times() == pytest.approx(plain.coherence_times(), rel=1e-4)
    assert given.orbits == pytest.approx(plain.orbits, rel=1e-9)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"a": 1 * u.kg}, "'a' cannot be 1.0 kg.*converts to pc"),
        ({"a": 1 * u.arcsec}, "'a' is an angle.*'distance'"),
        ({"e": 0.5 * u.deg}, "'e' cannot be 0.5 deg"),
        ({"mass": Masked(1 * u.Msun, mask=True)}, "'mass' cannot be"),
    ],
)
def test_a_wrong_quantity_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        vrr_tn.Cluster(4e6, [LIGHT | change])


def test_tmax_may_be_a_time_if_the_model_has_a_unit():
    cluster, options = vrr_tn.Cluster(4e6, [LIGHT], lmax=2), {"tmax": 500 * u.kyr, "steps": 2}
    assert vrr_tn.solve(cluster, closure="bare", **options).t[-1] == pytest.approx(0.5)
    for run in (vrr_tn.solve, vrr_tn.simulate):
        with pytest.raises(InputError, match="time has no physical unit"):
            run("vrr", **options)
        with pytest.raises(InputError, match="converts to Myr"):
            run(cluster, tmax=1 * u.pc)
