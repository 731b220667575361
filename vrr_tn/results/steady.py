"""What follows from a steady result: its correlation, the FDT's response, budget and flux."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import NamedTuple

import numpy as np

from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.quantities import BUDGET, STEADY, Quantity, schema_of
from vrr_tn.results import fields
from vrr_tn.results.content import (
    Content,
    between,
    has_fields,
    mixing_blocks,
    modes_of,
    quantity_of,
)
from vrr_tn.symmetry.modes import Mode, split_mode
from vrr_tn.textfile import shown

#: No conserved sum has a higher power of k, and this one cannot overflow.
_LARGEST_EXPONENT = 16


def is_steady(content: Content) -> bool:
    return schema_of(content.attributes) is STEADY


def found_none(content: Content) -> bool:
    """Whether it is what a run leaves that reached no steady state: nothing but NaN."""
    return is_steady(content) and not np.isfinite(content.datasets["covariance"]).any()


def require(content: Content, dataset: str, what: str) -> None:
    """Refuse a result without a dataset that only steady results have."""
    if not is_steady(content):
        raise InputError(
            f"This result is {schema_of(content.attributes).description}, and has no {what}. "
            f"Run it with {option('steady', True)}."
        )
    if dataset not in content.datasets:
        raise InputError(f"This result holds no {what} (status {content.status}). Repeat its run.")


def correlation(content: Content, pairs: Sequence[tuple[Mode, Mode]] | None = None) -> Quantity:
    """C_ab(τ) / √(C_aa(0) C_bb(0)) for the `pairs`, or for each mode with itself.

    It is NaN for a mode that never varies. The error adds that of the variances, and so is a bound.
    """
    own = rows = quantity_of(content, "covariance")
    ends = np.c_[: len(own.values)].repeat(2, axis=1)
    if pairs is not None:
        rows = between(content, "covariance", pairs)
        ends = np.array([list(map(modes_of(content).position, pair)) for pair in pairs])
    variance = own.values[:, 0].real[ends]
    variance = np.where(variance > 0, variance, np.nan)
    size = np.sqrt(variance).prod(axis=1, keepdims=True)
    scaled = rows.map(lambda array: array * (1 / size), name="correlation")
    if own.error is None or scaled.error is None:
        return scaled
    share = (own.error[ends, 0] / variance).mean(axis=1, keepdims=True)
    error = scaled.error + share * np.abs(scaled.values)
    error[ends[:, 0] == ends[:, 1], 0] *= 0  # there it is 1, whatever the variance
    return replace(scaled, error=error)


def fdt_response(content: Content) -> Quantity:
    """[C(τ) C(0)⁻¹]_aa over [mode, t]: the response if the fluctuation-dissipation theorem held.

    The matrices are over the modes that mix. Scaled to unit variances, they have the same diagonal.
    """
    found = correlation(content)
    if not content.datasets.keys() & {"covariance_matrix", "covariance_cross"}:
        return found
    members, labels = mixing_blocks(content.datasets)[0], content.modes
    pairs = [(labels[a], labels[b]) for block in members.tolist() for a in block for b in block]
    shape = (*members.shape, members.shape[1], -1)
    scaled = correlation(content, pairs).map(
        lambda rows: np.moveaxis(np.nan_to_num(rows, posinf=0, neginf=0).reshape(shape), -1, 0)
    )
    inverse = np.linalg.pinv(scaled.values[0], hermitian=True)
    product, lost = scaled.values @ inverse, 0 * found.values[members].real  # keeps each NaN
    found.values[members] = np.einsum("tnaa->nat", product) + lost
    if found.error is not None and scaled.error is not None:
        # The errors of the many entries of a matrix are taken to be independent.
        moved = scaled.error**2 + np.abs(product) ** 2 @ scaled.error[0] ** 2
        moved[0] = 0
        squares = np.einsum("tnab,nba->nat", moved, np.abs(inverse) ** 2)
        found.error[members] = np.sqrt(squares) + lost
    return found


def power(content: Content, mode: Mode | None) -> Quantity:
    """A copy of a mode's power over [frequency], or that of all. P(-k, ω) is P(k, -ω)."""
    require(content, "power", "power over frequency")
    every, w = quantity_of(content, "power"), content.datasets["frequency"]
    if mode is None:
        return every.map(np.copy)
    row, opposite = modes_of(content).locate(mode)
    if not opposite:
        return every[row].map(np.copy)
    # The frequencies of a Fourier transform may reach one step further on one side.
    covered = np.abs(w) <= min(-w[0], w[-1]) + 1.5 * np.diff(w).max()
    return every[row].map(lambda array: np.where(covered, np.interp(-w, w, array), np.nan))


def budget(content: Content) -> Quantity:
    """A copy of the budget, over [mode, term]. The terms are those of `BUDGET`."""
    require(content, "transfer", "budget")
    terms = [quantity_of(content, name) for name in BUDGET]
    errors = [np.zeros(len(term.values)) if term.error is None else term.error for term in terms]
    error = np.transpose(errors) if any(term.error is not None for term in terms) else None
    return Quantity("budget", ("mode", "term"), np.transpose([t.values for t in terms]), error)


class Shells(NamedTuple):
    """The shells of one field or species, or of all modes if there are no species."""

    labels: list[Mode] | list[float]  # each one's |k|, l or mode
    rows: Ints  # the positions of the modes
    places: Ints  # the shell of each of those


def shells(content: Content, name: str | None) -> Shells:
    modes = modes_of(content)
    if has_fields(content):
        rows, (wavenumbers, places) = fields.rows_of(content, name), fields.shells(content)
        return Shells(wavenumbers.tolist(), rows, places[rows])
    if name is None and len(modes.species) == 1:
        name = modes.species[0]
    if name not in modes.species and (modes.species or name is not None):
        raise InputError(
            f"The shells are those of one species. Name one of {shown(modes.species)}."
            if modes.species
            else f"This result has no fields or species, so leave {shown(name)} out."
        )
    own = [mode for mode in modes.labels if name is None or split_mode(mode)[0] == name]
    labels = [split_mode(mode)[1] if name else mode for mode in own]
    return Shells(labels, np.array(list(map(modes.position, own))), np.arange(len(own)))


def shell_budget(content: Content, name: str | None, exponent: float = 0) -> Quantity:
    """Σ members |k|^exponent × budget in each shell, over [shell, term]. The errors are summed."""
    terms, (labels, rows, places) = budget(content), shells(content, name)
    weights = content.datasets["members"][rows] * _powers_of_k(content, exponent)[rows]
    weights = (places == np.c_[: len(labels)]) * weights
    return terms[rows].map(lambda array: weights @ array, axes=("shell", "term"))


def flux(content: Content, name: str | None, exponent: float = 0) -> Quantity:
    """Π = -Σ transfer over each shell and those within it, over [shell]."""
    transfer = shell_budget(content, name, exponent)[:, BUDGET.index("transfer")]
    within = transfer.map(np.cumsum, name="flux", axes=("shell",))
    return replace(within, values=0.0 - within.values)


def _powers_of_k(content: Content, exponent: float) -> Floats:
    if not isinstance(exponent, Real) or not abs(exponent) <= _LARGEST_EXPONENT:
        raise InputError(f"`exponent` cannot be {shown(exponent)}. Give a power of k, such as -2.")
    if exponent == 0:
        return np.ones(len(content.datasets["mode"]))
    if not has_fields(content):
        raise InputError("`exponent` is for the fields of an equation file. Leave it out.")
    k = np.linalg.norm(content.datasets["wavevector"], axis=1)
    return np.power(k, exponent, where=k > 0, out=np.zeros_like(k))
