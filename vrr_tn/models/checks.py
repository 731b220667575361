"""Check that a user's `Model` follows its protocol, so that the closures hold for it."""

from typing import Any

import numpy as np

from vrr_tn.errors import InputError, real_number
from vrr_tn.models.base import Evolution, Model, entries
from vrr_tn.models.conservation import check_damping, check_fdt
from vrr_tn.models.explicit import ExplicitModel
from vrr_tn.models.inputs import LEAST_POSITIVE, check_covariance
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.shipped import has_shipped_vertex, is_equations
from vrr_tn.subclassing import inherits
from vrr_tn.symmetry.base import Symmetry, shipped_kind, triad_text
from vrr_tn.symmetry.checks import (
    check_array,
    check_labels,
    check_symmetry,
    check_symmetry_in_full,
    type_text,
)
from vrr_tn.symmetry.plain import Plain
from vrr_tn.symmetry.species import Species, without_species
from vrr_tn.tensor.rows import lookup
from vrr_tn.textfile import shown

#: An explicit model's `vertex` is evaluated on at most this many triads.
_SAMPLED_TRIADS = 1_000_000


def check_model(model: Model) -> None:
    """Run all checks on a model. An `InputError` names the first problem.

    Beyond `check_quickly`, this tests shipped code too, and sums the bubble and the triangle
    completely over the first 100 members of multiplets.
    """
    check_quickly(model)
    symmetry = without_species(model.symmetry)
    if shipped_kind(symmetry) is Plain or is_equations(model):  # their own terms gave the symmetry
        return
    if symmetry is model.symmetry:  # a cluster has too many triads to list
        _check_vertex(model)
    check_symmetry_in_full(symmetry)


def check_quickly(model: Model) -> None:
    """The checks of every run: types, shapes, that the symmetry closes, and the FDT.

    A model with an initial state need not satisfy the FDT. Shipped code is trusted.
    """
    _check_attributes(model)
    if is_equations(model):  # it has checked itself
        if not has_shipped_vertex(model):
            raise InputError(
                "A subclass of Equations cannot replace its vertex, damping, waves or evolution, "
                "since its symmetry follows from the text. Change the equations instead."
            )
        return
    count, damping, waves = len(model.symmetry.labels), model.damping(), model.wave_terms()
    check_array("The model's damping()", damping, (count,))
    if (evolution := model.evolution()) is None:
        if waves is not None:
            _check_matrix(model, "The model's wave_terms()", waves)
        check_damping(model, damping)
    elif waves is not None:
        raise InputError(
            "The model has both wave_terms() and evolution(). Out of equilibrium, give the waves "
            "among the evolution's linear terms."
        )
    else:
        _check_evolution(model, evolution)
    if has_shipped_vertex(model):
        return
    if isinstance(model, ExplicitModel) and shipped_kind(model.symmetry) is Plain:
        _check_explicit_vertex(model)
    else:
        check_symmetry(model.symmetry)
        _check_vertex(model)


def _check_vertex(model: Model) -> None:
    symmetry = model.symmetry
    triads = symmetry.triads(len(symmetry.labels))
    check_array("The model's vertex(triads)", model.vertex(triads), (len(triads),))
    if isinstance(symmetry, Species):
        backwards = triads[symmetry.acts_back(triads)]
        for triad in backwards[model.vertex(backwards) != 0]:
            raise InputError(
                "The model's vertex lets a tracer act on another species, in "
                f"{triad_text(symmetry, triad)}. Make it 0 there, or move that tracer to the other "
                "species' names."
            )
    check_fdt(model)


def _check_explicit_vertex(model: ExplicitModel) -> None:
    """Check a replaced `vertex`. The symmetry allows only the couplings of the constructor."""
    count = len(model.symmetry.labels)
    if count**3 <= _SAMPLED_TRIADS:
        triads = np.indices((count,) * 3).reshape(3, -1).T
    else:
        triads = np.random.default_rng(0).integers(count, size=(_SAMPLED_TRIADS, 3))
    values = model.vertex(triads)
    check_array("The model's vertex(triads)", values, (len(triads),))
    coupled, strengths = model.nonzero_vertex()
    check_array("The model's vertex(triads)", strengths, (len(coupled),))
    if inherits(model, ExplicitModel, "nonzero_vertex"):
        for triad in triads[values != 0][lookup(triads[values != 0], coupled) < 0]:
            raise InputError(
                f"The model's vertex couples {triad_text(model.symmetry, triad)}, which the "
                "couplings that it was made with do not. Give ExplicitModel all the "
                "couplings."
            )
    check_fdt(model)


def _check_attributes(model: Model) -> None:
    if not isinstance(model, Model):
        raise InputError(f"{shown(model)} is not a model. Give an instance of vrr_tn.Model.")
    if not isinstance(getattr(model, "name", None), str):
        raise InputError("The model has no name. Set its attribute `name` to a string.")
    if not isinstance(symmetry := getattr(model, "symmetry", None), Symmetry):
        raise InputError("The model has no symmetry. Set `symmetry` to a vrr_tn.Symmetry object.")
    check_labels(symmetry)
    if isinstance(model, KPZ) and inherits(model, KPZ, "vertex"):
        _check_kpz(model)


def _check_evolution(model: Model, evolution: Any) -> None:
    """Check that the arrays of an `Evolution` have the right shapes and respect the symmetry."""
    if not isinstance(evolution, Evolution):
        raise InputError(
            f"The model's evolution() gave {type_text(evolution)}. Return a vrr_tn.Evolution, "
            "or None."
        )
    symmetry, count = model.symmetry, len(model.symmetry.labels)
    for name in ("linear", "noise", "covariance"):
        what, matrix = f"The model's evolution().{name}", getattr(evolution, name)
        _check_matrix(model, what, matrix)
        if name != "linear":
            check_covariance(what, matrix, symmetry.labels)
    for name in ("mean", "force"):
        what, vector = f"The model's evolution().{name}", getattr(evolution, name)
        check_array(what, vector, (count,))
        if isinstance(symmetry, Plain):
            vector = vector * symmetry.charges.any(axis=1)
        for a in np.flatnonzero(vector).tolist():
            raise InputError(
                f"{what} is {vector[a]:g} for mode {symmetry.labels[a]}, which breaks the "
                "symmetry. Make it 0, or give it to vrr_tn.ExplicitModel."
            )


def _check_matrix(model: Model, what: str, matrix: Any) -> None:
    """Check the shape of a matrix over multiplets, and that it joins only those that mix."""
    symmetry, count = model.symmetry, len(model.symmetry.labels)
    check_array(what, matrix, (count,) * (2 if getattr(matrix, "ndim", 1) == 2 else 1))
    pairs, rows = symmetry.mixed_pairs(count), entries(matrix)[0]
    rows = rows[rows[:, 0] != rows[:, 1]]
    for row in rows if pairs is None or not len(rows) else rows[lookup(rows, pairs) < 0]:
        raise InputError(
            f"{what} joins the modes {triad_text(symmetry, row)}, which the symmetry keeps "
            "apart. Make it 0 there, or use vrr_tn.Species or vrr_tn.ExplicitModel."
        )


def _check_kpz(model: KPZ) -> None:
    """Check the attributes of a KPZ model, which a user may have changed after construction."""
    real_number("The model's coupling", model.coupling)
    for name in ("length", "amplitude"):
        real_number(f"The model's {name}", getattr(model, name), least=LEAST_POSITIVE)
    check_array("The model's wavenumbers", model.wavenumbers, (len(model.symmetry.labels),))
