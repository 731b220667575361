"""Read and write result files."""

import os
import uuid
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from vrr_tn._version import __version__
from vrr_tn.errors import InputError
from vrr_tn.results.result import Result

FORMAT_VERSION = 1
STAMP = {"format_version": FORMAT_VERSION, "version": __version__}


def load(path: str | os.PathLike[str]) -> Result:
    """Open a result or a checkpoint."""
    path = Path(path)
    if not path.is_file():
        raise InputError(f"{path}: no such file. Give the path of a result.")
    try:
        with h5py.File(path, "r") as file:
            return _read(file, path)
    except PermissionError:
        raise InputError(f"{path}: permission denied. Make the file readable.") from None
    except (OSError, KeyError, RuntimeError) as error:
        if not h5py.is_hdf5(path):
            raise InputError(f"{path} is not an HDF5 file. Give the path of a result.") from None
        raise InputError(
            f"{path} is cut short or damaged ({error}). Copy it again, or repeat the run."
        ) from None


def _read(file: h5py.File, path: Path) -> Result:
    attributes = {name: _plain(value) for name, value in file.attrs.items()}
    version = attributes.get("format_version")
    if not isinstance(version, int) or "physics" not in attributes:
        raise InputError(f"{path} is not a vrr-tn result. Give a file that vrr-tn wrote.")
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format version {version}. Upgrade vrr-tn to open it.")
    datasets = {}

    def collect(name: str, item: Any) -> None:
        if isinstance(item, h5py.Dataset):
            text = h5py.check_string_dtype(item.dtype)
            datasets[name] = np.array(item.asstr()[()], str) if text else np.asarray(item[()])

    file.visititems(collect)
    return Result(datasets, attributes)


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


def save(result: Result, path: Path) -> None:
    """Replace `path` in one step, so that a kill or a full disk leaves the old file whole."""
    scratch = path.with_name(f".{path.name}.{uuid.uuid4().hex[:8]}.tmp")
    try:
        with open(scratch, "x+b") as stream:
            with h5py.File(stream, "w") as file:
                file.attrs.update({**result.attributes, **STAMP})
                for name, array in result.datasets.items():
                    text = array.dtype.kind == "U"
                    file[name] = array.astype(h5py.string_dtype()) if text else array
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(scratch, path)
    except OSError as error:
        raise InputError(
            f"{path} cannot be written: {error.strerror or error}. "
            "Free some space, or give another --out."
        ) from None
    finally:
        scratch.unlink(missing_ok=True)
