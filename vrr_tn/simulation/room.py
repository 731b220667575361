"""Refuse what cannot fit in memory, before it is allocated."""

import numpy as np

from vrr_tn.errors import InputError
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.sphere import SphereModel
from vrr_tn.runtime.resources import budget, format_bytes
from vrr_tn.runtime.workers import Workers
from vrr_tn.symmetry.base import member_counts
from vrr_tn.symmetry.species import Species, cut_of

FLOAT_BYTES = np.dtype(float).itemsize
#: While the triads are listed and γ is worked out on them.
_BYTES_PER_TRIAD = 200
#: On the sphere, about one triple of l's in four is a triad.
_BYTES_PER_TRIPLE = 40
#: Two members leave about two choices of the third, and a term takes 100 bytes while it is built.
_BYTES_PER_PAIR = 200
#: Each thread runs ahead by so many batches, and a few more are being handed over.
_WAITING_PER_THREAD, _WAITING_BESIDES = 2, 3
_WORKER_BYTES = 150e6  # the interpreter, with dask and numba


def require_room(needed: float, mend: str) -> None:
    if needed > (free := budget(None)):
        raise InputError(
            f"This simulation needs about {format_bytes(needed)} of memory, and "
            f"{format_bytes(free)} can be used. {mend}"
        )


def waiting_batches(threads: int) -> int:
    """The finished batches that may wait to be added, since they add up in a fixed order."""
    return _WAITING_PER_THREAD * threads + _WAITING_BESIDES


def require_room_on_workers(running_bytes: float, workers: Workers) -> None:
    if (needed := _WORKER_BYTES + running_bytes) > workers.memory:
        raise InputError(
            f"This simulation needs about {format_bytes(needed)} on each worker, and the "
            f"smallest has room for {format_bytes(workers.memory)}. Start the workers with a "
            "higher --memory-limit or fewer --nthreads, or ask for a smaller simulation."
        )


def require_room_for_terms(model: Model) -> None:
    """For the mode equations, written out over the members of every multiplet."""
    count = len(model.symmetry.labels)
    if isinstance(model, SphereModel):  # it lists every triangle before it drops the idle ones
        other = "" if model.evolution() else f", or use {option('method', 'nbody')}"
        require_room(_BYTES_PER_TRIPLE * count**3, f"Lower {option('lmax')}{other}.")
    mend = "Keep fewer modes."
    if isinstance(symmetry := model.symmetry, Species):
        mend = (
            f"Keep fewer modes or species, or simulate a cluster with {option('method', 'nbody')}."
        )
        irreps = len(symmetry.base.triads(cut_of(symmetry)))
        require_room(_BYTES_PER_TRIAD * irreps * len(symmetry.triples), mend)
    sizes = member_counts(model.symmetry).astype(float)
    legs = np.sort(sizes[model.nonzero_vertex()[0]], axis=1)
    require_room(_BYTES_PER_PAIR * legs[:, 0] @ legs[:, 1], mend)
