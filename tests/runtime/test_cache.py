"""Where the cache lies, and whose files it trusts."""

import os
import sys
from pathlib import Path

import pytest

from tests.support.paths import ROOT
from vrr_tn.runtime import cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's folders and modes")


@pytest.fixture
def folders(tmp_path, monkeypatch):
    """The four folders of the cache, in their order. None exists yet."""
    monkeypatch.chdir(tmp_path)
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "HOME"):
        monkeypatch.setenv(variable, str(tmp_path / variable))
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    names = ["NUMBA_CACHE_DIR/vrr_tn", "XDG_CACHE_HOME/vrr_tn", "HOME/.cache/vrr_tn"]
    return [tmp_path / name for name in [*names, f"vrr_tn-{os.geteuid()}"]]


@pytest.mark.parametrize("blocked", range(4))
def test_a_folder_that_cannot_be_made_gives_way_to_the_next(folders, blocked, tmp_path):
    for folder in folders[:blocked]:
        folder.parent.mkdir(parents=True)
        folder.touch()
    cache.write("entry", b"code")
    assert list(tmp_path.rglob("entry")) == [folders[blocked] / "entry"]
    assert cache.read("entry") == b"code"


def test_a_full_folder_gives_way_to_the_next(folders, monkeypatch):
    def write(path, content, write_bytes=Path.write_bytes):
        if path.parent == folders[0]:
            raise OSError("No space left on device")
        write_bytes(path, content)

    with monkeypatch.context() as full:
        full.setattr(Path, "write_bytes", write)
        cache.write("entry", b"code")
        assert cache.read("entry") == b"code"
    assert cache.read("entry") is None  # an empty cache is a cold one
    assert not list(folders[0].iterdir())


@pytest.mark.parametrize("mode", [0o775, 0o757, 0o1777])
def test_a_folder_that_others_can_write_to_is_not_used(folders, mode, caplog):
    cache.write("entry", b"theirs")
    folders[0].chmod(mode)
    assert cache.read("entry") is None
    cache.write("entry", b"ours")
    assert cache.read("entry") == b"ours"
    assert (folders[1] / "entry").exists()
    assert caplog.text.count(f"other users can write to {folders[0]}") == 1


def test_a_file_that_others_can_write_to_is_replaced(folders):
    cache.write("entry", b"theirs")
    (folders[0] / "entry").chmod(0o664)
    assert cache.read("entry") is None
    cache.write("entry", b"ours")
    assert cache.read("entry") == b"ours"


@pytest.mark.parametrize("name", [".", "entry"])
def test_what_another_user_owns_is_not_used(folders, name, monkeypatch):
    cache.write("entry", b"theirs")
    if os.geteuid() == 0:
        os.chown(folders[0] / name, 12345, -1)
    else:
        monkeypatch.setattr(os, "geteuid", lambda: os.getuid() + 1)
    assert cache.read("entry") is None


def test_a_generous_umask_still_gives_a_private_cache(folders):
    before = os.umask(0)
    try:
        cache.write("entry", b"code")
    finally:
        os.umask(before)
    assert not folders[0].stat().st_mode & 0o077
    assert cache.read("entry") == b"code"


def test_nothing_is_written_to_the_package_or_to_a_relative_home(folders, monkeypatch):
    assert not any(folder.is_relative_to(ROOT / "vrr_tn") for folder in cache._folders())
    monkeypatch.delenv("NUMBA_CACHE_DIR")
    monkeypatch.setenv("XDG_CACHE_HOME", "relative")
    monkeypatch.setattr(os.path, "expanduser", str)  # as for a user with no home
    cache.write("entry", b"code")
    assert list(Path.cwd().iterdir()) == [folders[3]]


def test_code_that_was_compiled_for_debugging_is_kept_apart(monkeypatch):
    usual = cache.entry_name("kernel")
    monkeypatch.setenv("NUMBA_OPT", "0")
    assert cache.entry_name("kernel") != usual
