"""Read a model file: a list of terms, equations, a spectrum on the sphere, or a star cluster."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np

from vrr_tn import limits, textfile
from vrr_tn.arrays import Floats
from vrr_tn.errors import InputError, plain_number, printable, suggestion
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.inputs import LARGEST, advise_initial, initial_table, mode_labels
from vrr_tn.models.sphere import CLUSTER_LINT, PAPER_LMAX, SphereModel

_CLUSTER_KEYS = ("populations", "cusps", "tracers", "distance")
_EQUATION_KEYS = ("box", "kmax", "sites", "parameters", "noise", "variance", "initial")
#: Keywords of `ExplicitModel` that a file gives as terms, with the product of such a term.
_AS_TERMS = {"force": "[]", "linear": '["y"]'}
_TABLES = (".csv", ".tsv")
#: From this many modes on, a message neither lists them nor suggests the nearest name.
_TOO_MANY_TO_LIST = 30


def read_model(path: Path) -> Callable[..., Model]:
    """Read a model file, and return a function from the model's options to the model."""
    where, content = printable(path), _content(path)
    if "diagram" in content or "include" in content:
        raise InputError(
            f"{where} is a diagram file, not a model file. Give it to {option('closure')}."
        )
    if any(key.strip().lower() in ("black_hole", *_CLUSTER_KEYS) for key in content):
        return _cluster(path, content)
    if any(key.strip().lower() in ("equations", "equation", "box", "sites") for key in content):
        return _equations(where, textfile.table(where, content, ("equations",), _EQUATION_KEYS))
    for key in sorted(_AS_TERMS.keys() & content.keys()):
        raise InputError(
            f"{where}: a file gives '{key}' among its 'terms', as in "
            f'{{ mode = "x", product = {_AS_TERMS[key]}, coefficient = 0.2 }}. Move it there.'
        )
    keys = ("modes", "terms", "damping", "variance", "noise", "initial", "spectrum", "black_hole")
    content = textfile.table(where, content, (), keys)
    if "spectrum" in content:
        with _errors_naming(where):
            spectrum, evolution = _spectrum(content), _on_the_sphere(content)
            SphereModel(spectrum, **evolution)  # so that an error names the file
        return lambda lmax=PAPER_LMAX: SphereModel(spectrum, lmax, **evolution)

    def explicit(project: bool = False) -> Model:
        with _errors_naming(where):
            return _explicit(content, project)

    return explicit


def _content(path: Path) -> dict[str, Any]:
    try:
        return textfile.read(path)[0]
    except InputError:
        if path.suffix.lower() not in _TABLES:
            raise
    raise InputError(
        f"{printable(path)} is not a model file, which is TOML. If it is a table of stars, name it "
        f'in a cluster file: tracers = "{printable(path.name)}".'
    )


def _cluster(path: Path, content: dict[str, Any]) -> Callable[..., Model]:
    from vrr_tn.models.clusters.model import Cluster  # other models start faster without it

    where = printable(path)
    content = textfile.table(where, content, ("black_hole",), _CLUSTER_KEYS)
    if isinstance(table := content.get("tracers"), str):  # a path is relative to the cluster file
        content["tracers"] = textfile.find(table, path.parent) or path.parent / table

    def cluster(lint: int = CLUSTER_LINT, lmax: int | None = None) -> Model:
        with _errors_naming(where):
            return Cluster(**content, lint=lint, lmax=lmax)

    return cluster


def _equations(where: str, content: dict[str, Any]) -> Callable[..., Model]:
    from vrr_tn.models.fields.model import Equations  # other models start faster without it

    def equations(kmax: int | None = None) -> Model:
        with _errors_naming(where):
            return Equations(**{**content, "kmax": content.get("kmax") if kmax is None else kmax})

    return equations


@contextmanager
def _errors_naming(where: str) -> Iterator[None]:
    """Put the file's name in front of any `InputError`."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{where}: {error}") from None


def _explicit(content: dict[str, Any], project: bool) -> ExplicitModel:
    for key in ("modes", "terms"):
        if key not in content:
            raise InputError(f"'{key}' is missing. Add {key} = […], above any [[terms]].")
    modes = mode_labels(textfile.listing("'modes'", content["modes"]))
    position = {str(mode): a for a, mode in enumerate(modes)}
    entries = enumerate(textfile.listing("'terms'", content["terms"]), 1)
    evolves = "initial" in content
    every = [_term(f"term {number}", entry, position, evolves) for number, entry in entries]
    terms = [term for term in every if len(term[0]) == 3]
    couplings = SimpleNamespace(  # the fields of a sparse array
        shape=(len(modes),) * 3,
        coords=np.array([row for row, _ in terms], int).reshape(-1, 3).T,
        data=2 * np.array([coefficient for _, coefficient in terms]),  # the equation has ½ γ
        fill_value=0,
    )
    given: dict[str, Any] = {
        k: _numbers(k, content[k]) for k in ("damping", "variance", "noise") if k in content
    }
    if evolves:
        start = initial_table(content["initial"])
        given["initial"] = {key: _numbers(key, value) for key, value in start.items()}
        given["force"] = _added_up(every, (len(modes),))
    if len(terms) < len(every):
        given["linear"] = _added_up(every, (len(modes),) * 2)
    return ExplicitModel(couplings, modes=modes, project=project, **given)


def _added_up(terms: list[tuple[list[int], float]], shape: tuple[int, ...]) -> Floats:
    """Sum the terms that name as many modes as `shape` has axes: the force, or the matrix A."""
    total = np.zeros(shape)
    for row, coefficient in terms:
        if len(row) == len(shape):
            total[tuple(row)] += coefficient
    return total


def _term(
    where: str, entry: Any, position: dict[str, int], evolves: bool
) -> tuple[list[int], float]:
    """The modes of one term, starting with the one that changes, and its coefficient."""
    entry = textfile.table(where, entry, ("mode", "product", "coefficient"))
    factors = textfile.listing(f"{where}: 'product'", entry["product"])
    product = textfile.names(f"{where}: 'product'", list(map(plain_number, factors)))
    if not product and not evolves:
        raise InputError(
            f"{where}: 'product' cannot be [] in equilibrium, where no term is a constant force. "
            f"{advise_initial()}"
        )
    if len(product) > 2:
        raise InputError(
            f"{where}: 'product' cannot be {textfile.shown(list(product))}. The model is "
            'quadratic: give two modes, such as ["x", "y"] or ["x", "x"], or fewer.'
        )
    names = [textfile.name(f"{where}: 'mode'", plain_number(entry["mode"])), *product]
    for name in names:
        if name not in position:
            few = len(position) < _TOO_MANY_TO_LIST
            hint = suggestion(name, position) if few else "Add it, or correct its spelling."
            raise InputError(f"{where}: {textfile.shown(name)} is not in 'modes'. {hint}")
    coefficient = _number(f"{where}: 'coefficient'", entry["coefficient"])
    return [position[name] for name in names], coefficient


def _number(where: str, value: Any) -> float:
    if type(value) in (int, float) and abs(value) <= LARGEST:  # exact fractions are slow
        return float(value)
    return float(textfile.number(where, value))


def _numbers(key: str, value: Any) -> Any:
    """Read one number, a list of numbers, or the rows of a matrix."""
    if isinstance(value, dict):
        raise InputError(
            f"'{key}' cannot be {textfile.shown(value)}. Give one number, or a list with one for "
            "each mode."
        )
    if not isinstance(value, list):
        return _number(f"'{key}'", value)
    if len(value) > limits.MODES:
        raise InputError(
            f"'{key}' has {len(value):,} entries. Give one number, or one for each mode."
        )
    if all(isinstance(row, list) for row in value):
        return [[_number(f"'{key}', row {n},", x) for x in row] for n, row in enumerate(value, 1)]
    return [_number(f"'{key}', entry {n},", x) for n, x in enumerate(value, 1)]


def _spectrum(content: dict[str, Any]) -> dict[int, float]:
    for key in sorted(content.keys() - {"spectrum", "initial", "damping", "noise"}):
        raise InputError(f"'{key}' does not go with 'spectrum'. Remove one of the two.")
    return _by_l("spectrum", "J", content["spectrum"])


def _on_the_sphere(content: dict[str, Any]) -> dict[str, Any]:
    """The keywords of a `SphereModel` out of equilibrium."""

    def read(key: str, value: Any) -> Any:
        listed = isinstance(value, list | dict)
        return _by_l(key, key, value) if listed else _number(f"'{key}'", value)

    given: dict[str, Any] = {
        key: read(key, content[key]) for key in ("damping", "noise") if key in content
    }
    if "initial" in content:
        start = initial_table(content["initial"])
        given["initial"] = {key: read(key, value) for key, value in start.items()}
    return given


def _by_l(key: str, symbol: str, table: Any) -> dict[int, float]:
    """Read values by l from a table with the keys l, or from a list for l = 1, 2, …."""
    if isinstance(table, list):
        table = {str(l): value for l, value in enumerate(table[: limits.LMAX + 1], 1)}
    if not isinstance(table, dict) or not table:
        raise InputError(
            f"'{key}' cannot be {textfile.shown(table)}. "
            f"Give the list [{symbol}_1, {symbol}_2, …], or a table of lines l = {symbol}_l."
        )
    for l in table:
        if not re.fullmatch("[1-9][0-9]{0,8}", l) or int(l) > limits.LMAX:
            raise InputError(
                f"'{key}' has an entry for l = {textfile.shown(l)}. "
                f"Each l is a whole number from 1 to {limits.LMAX:,}."
            )
    return {int(l): float(textfile.number(f"'{key}': {symbol}_{l}", x)) for l, x in table.items()}
