"""What Windows does differently, imitated."""

import io
import os
import sys
from pathlib import Path

import pytest

import vrr_tn
from vrr_tn.cli import main
from vrr_tn.cli.console import spell, spelled_out
from vrr_tn.results import atomic


def hold_open(monkeypatch, attempts):
    replace, left = os.replace, iter(range(attempts))

    def refusing(source, target):
        if next(left, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", refusing)


def test_a_save_waits_for_a_reader(tmp_path, monkeypatch):
    hold_open(monkeypatch, 3)
    with atomic.replacing(tmp_path / "run.h5") as stream:
        stream.write(b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["new"]


def test_a_reader_that_never_leaves_is_named(tmp_path, monkeypatch):
    (tmp_path / "run.h5").write_text("old")
    hold_open(monkeypatch, 10**9)
    monkeypatch.setattr(atomic, "_REPLACE_TIMEOUT", 0.1)
    refusal = pytest.raises(vrr_tn.InputError, match="Close any program that has it open")
    with refusal, atomic.replacing(tmp_path / "run.h5") as stream:
        stream.write(b"new")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def console(monkeypatch, encoding):
    stream = io.TextIOWrapper(io.BytesIO(), encoding, newline="", write_through=True)
    monkeypatch.setattr(sys, "stdout", stream)
    return lambda: stream.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", r"Sigma Gamma gamma lambda ± <1> t^4 C_0 … \u661f"),
        ("cp437", r"Σ Γ gamma lambda ± <1> t^4 C_0 ... \u661f"),
        ("utf-8", "Σ Γ γ λ ± ⟨1⟩ t⁴ C₀ … 星"),
    ],
)
def test_only_what_an_encoding_lacks_is_spelled_out(encoding, expected, monkeypatch):
    shown = console(monkeypatch, encoding)
    with spelled_out():
        sys.stdout.write("Σ Γ γ λ ± ⟨1⟩ t⁴ C₀ … 星")
    assert shown() == expected


def test_the_self_energy_and_the_vertex_differ_in_cp1252(monkeypatch):
    shown = console(monkeypatch, "cp1252")
    assert main(["diagram", "check", "one_loop"]) == 0
    assert "Sigma" in shown()
    assert "Gamma" in shown()
    assert "?" not in shown()


def test_every_greek_letter_in_the_package_has_a_name_of_its_own():
    text = "".join(path.read_text("utf-8") for path in Path(vrr_tn.__file__).parent.rglob("*.py"))
    letters = {letter for letter in text if "Α" <= letter <= "ω"}
    assert len({spell(letter) for letter in letters if spell(letter).isalpha()}) == len(letters) > 9
