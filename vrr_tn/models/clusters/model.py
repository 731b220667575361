"""Vector resonant relaxation among several populations, with single stars that they carry."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Any, Self

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.clusters import couplings, validity
from vrr_tn.models.clusters.binning import binning_cost
from vrr_tn.models.clusters.contents import checked_contents
from vrr_tn.models.sphere import checked_lint
from vrr_tn.symmetry.species import Species
from vrr_tn.symmetry.sphere import Sphere, elsasser

log = logging.getLogger("vrr_tn")

Entries = Iterable[Mapping[str, Any]]


class Cluster(Model):
    """Stars around a black hole, in solar masses, parsecs and Myr. It takes what a file does.

    `populations` are dicts of name, count, mass, a and e. `cusps` are dicts of name, slope,
    star_mass, mass, within, a = [inner, outer] and perhaps bins. `tracers` are dicts of name, a
    and e, or the path of a table, which needs `distance` if it gives a as an angle.

    Arrays run over the listed populations, then the cusps' bins, and then any tracers.
    """

    name = "cluster"
    symmetry: Species

    def __init__(
        self,
        black_hole: float,
        populations: Entries = (),
        cusps: Entries = (),
        tracers: Entries | str | os.PathLike[str] = (),
        *,
        distance: float | None = None,
        lint: int = 4,
        lmax: int = 7,
    ) -> None:
        self.lint = checked_lint(lint)
        sphere = Sphere(whole_number(option("lmax"), lmax, 2, limits.LMAX))
        self._contents = contents = checked_contents(
            black_hole, populations, cusps, tracers, distance
        )
        names = [star.name for star in contents.tracers]
        self.symmetry = Species(sphere, contents.population_names, names)
        #: The number of stars in each population, and the mass of one of them.
        self.counts, self.masses = contents.counts, contents.masses
        #: Rows (a, e). A bin has its typical orbit: its stars' mean a and root-mean-square e.
        self.orbits = np.concatenate([contents.population_orbits, contents.tracer_orbits])
        self._couplings, self._momenta = couplings.of_all_species(contents, self.lint)
        for doubt in self.warnings():  # here, so that no cut or batch repeats them
            log.warning("Warning: %s", doubt)

    def multipole_couplings(self) -> Floats:
        """j[l, K, K′] in 1/Myr, for l = 0…lint: a star of K moves in ψ = Σ j φ_K′,lm Y_lm."""
        view = self._couplings.view()
        view.flags.writeable = False
        return view

    def coherence_times(self) -> dict[str, float]:
        """Tc in Myr, by name."""
        times = couplings.coherence_times(self.multipole_couplings())
        return dict(zip(self.symmetry.names, times.tolist(), strict=True))

    def angular_momenta(self) -> Floats:
        """L of one star of each population, in M☉ pc²/Myr. Σ L L̂ over all stars is conserved."""
        return self._momenta.copy()

    def precession_times(self) -> dict[str, float]:
        """Myr for a turn of the pericentre, by the faster of relativity and the stars' mass."""
        times = validity.precession_times(self._contents, self.orbits)
        return dict(zip(self.symmetry.names, times.tolist(), strict=True))

    def warnings(self) -> list[str]:
        """Where the theory does not apply. They are logged once, when the cluster is made."""
        return list(validity.doubts(self._contents, self.orbits, self.coherence_times()))

    def binning(self) -> dict[str, dict[str, Any]]:
        """For each bin: its range of a, the Tc of 80% of its stars, and the error that it costs."""
        if not (bins := self._contents.bins):
            return {}
        spreads, errors = binning_cost(self._contents, self._couplings[:, : len(self.counts)])
        return {
            one.name: {"a": [one.inner, one.outer], "coherence_time": ends, "correlation_error": c}
            for one, ends, c in zip(bins, spreads.tolist(), errors.tolist(), strict=True)
        }

    def vertex(self, triads: Ints) -> Floats:
        """γ[K1 a, K2 b, K3 c] = E_abc (δ_K1K2 j_c[K1, K3] - δ_K1K3 j_b[K1, K2])."""
        irreps, species = self.symmetry.split(np.asarray(triads).reshape(-1, 3))
        j, ls, values = self.multipole_couplings(), irreps + 1, np.zeros(len(irreps))
        for carried, source, sign in ((1, 2, 1), (2, 1, -1)):
            acts = (species[:, source] < j.shape[2]) & (ls[:, source] < len(j))
            rows = np.flatnonzero(acts & (species[:, carried] == species[:, 0]))
            values[rows] += sign * j[ls[rows, source], species[rows, 0], species[rows, source]]
        rows, shape = np.flatnonzero(values), (int(ls.max(initial=0)) + 1,) * 3
        codes, which = np.unique(np.ravel_multi_index(ls[rows].T, shape), return_inverse=True)
        values[rows] *= elsasser(np.column_stack(np.unravel_index(codes, shape)))[which]
        return values

    def cut_at(self, count: int) -> Self:
        return self._copy_with(count)

    def regular_beyond(self) -> int:
        """The last multipole at which some species feels more than at the one before."""
        felt = np.linalg.norm(self.multipole_couplings()[::2], axis=2)
        return 2 + 2 * int(np.flatnonzero((felt[1:] > felt[:-1]).any(axis=1)).max(initial=0))

    def identifying_settings(self) -> dict[str, Any]:
        return {"model": self.name, "lint": self.lint}

    def further_settings(self) -> dict[str, Any]:
        lmax = len(self.symmetry.base.labels)
        return {"lmax": lmax, "time_unit": "Myr", "definition": self._contents.text()}
