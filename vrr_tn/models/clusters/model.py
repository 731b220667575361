"""`Cluster`: vector resonant relaxation of several populations and of the tracers among them."""

import logging
import os
from collections.abc import Iterable, Mapping
from typing import Self, TypedDict

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats, Ints
from vrr_tn.errors import suggests_keywords, whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Model, ModelSettings
from vrr_tn.models.clusters import couplings, validity
from vrr_tn.models.clusters.contents import checked_contents
from vrr_tn.models.sphere import CLUSTER_LINT, PAPER_LMAX, checked_lint
from vrr_tn.reports import plural
from vrr_tn.subclassing import inherits
from vrr_tn.symmetry.species import Species
from vrr_tn.symmetry.sphere import Sphere, elsasser

log = logging.getLogger("vrr_tn")

Entries = Iterable[Mapping[str, object]]


class Binning(TypedDict):
    """The entry of one bin in `Cluster.binning`."""

    a: list[float]
    coherence_time: list[float]
    correlation_error: float


class Cluster(Model):
    """Stars around a black hole, whose orbital planes turn under each other's torques.

    Masses are in solar masses, lengths in parsecs and times in Myr. An orbit has a semi-major
    axis "a" and an eccentricity "e". Give at least one population or cusp.

    Each population, each bin of a cusp and each tracer is a species. Arrays run over them in that
    order. A result names a mode by its species and its l, as in "S2:1".

    Parameters
    ----------
    black_hole : float
        The mass of the black hole.
    populations : list of dict
        Groups of like stars, in random planes. Each has a "name", a "count" of stars, the "mass"
        of one star, "a" and "e".
    cusps : list of dict
        Stars with a density ∝ r^-slope. Each cusp has a "name", a "slope" and a "star_mass". It
        holds a "mass" inside the radius "within". Its "a" is the range [inner, outer]. It is split
        into "bins", by default one for each factor of about two in a.
    tracers : list of dict, a path, or a table of astropy or pandas
        Single stars that feel the torques and exert none. Each has a "name", "a" and "e". A table
        has those columns, and may have units.
    distance : float, optional
        The distance to the cluster. Only a table that gives a as an angle needs it.
    lint : int
        The highest multipole of the torques. It is even, and is kept as an attribute.
    lmax : int, optional
        A hard cut at this l, which is kept as an attribute. Without one, `solve` takes `upto=2`, as
        for a cluster file. Where a run needs a hard cut and has none, it is at l = 7.

    Attributes
    ----------
    counts : array, shape (populations + bins,)
        The number of stars in each.
    masses : array, shape (populations + bins,)
        The mass of one star of each.
    orbits : array, shape (species, 2)
        Rows (a, e). A bin has its stars' mean a and their root-mean-square e.

    Examples
    --------
    >>> stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
    >>> s2 = {"name": "S2", "a": 0.005, "e": 0.88}
    >>> cluster = vrr_tn.Cluster(4.28e6, populations=[stars], tracers=[s2], lmax=4)
    >>> result = vrr_tn.solve(cluster, closure="bare", tmax=1, steps=10)
    >>> print(result.correlation("S2:1")[-1].round(2))  # the mean cosine of its turn in 1 Myr
    0.71
    """

    name = "cluster"
    symmetry: Species

    @suggests_keywords
    def __init__(
        self,
        black_hole: float,
        populations: Entries = (),
        cusps: Entries = (),
        tracers: Entries | str | os.PathLike[str] = (),
        *,
        distance: float | None = None,
        lint: int = CLUSTER_LINT,
        lmax: int | None = None,
    ) -> None:
        self.lint = checked_lint(lint)
        self.lmax = None if lmax is None else whole_number(option("lmax"), lmax, 2, limits.LMAX)
        sphere = Sphere(self.lmax or PAPER_LMAX)
        self._contents = contents = checked_contents(
            black_hole, populations, cusps, tracers, distance
        )
        names = [star.name for star in contents.tracers]
        self.symmetry = Species(sphere, contents.population_names, names)
        self.counts, self.masses = contents.counts, contents.masses
        self.orbits = np.concatenate([contents.population_orbits, contents.tracer_orbits])
        self._couplings, self._momenta = couplings.of_all_species(contents, self.lint)
        self._warnings = list(
            validity.warnings(
                contents, self.symmetry.names, self.orbits, self.multipole_couplings()
            )
        )
        for warning in self._warnings:  # here, so that no cut or batch repeats them
            log.warning("Warning: %s", warning)

    def __repr__(self) -> str:
        held = {"population": len(self.counts), "tracer": len(self.orbits) - len(self.counts)}
        listed = ", ".join(f"{count:,} {plural(kind, count)}" for kind, count in held.items())
        return f"<{type(self).__name__}: {listed}>"

    def multipole_couplings(self) -> Floats:
        """How strongly each population turns the orbits of each species.

        A star of the species K moves in ψ = Σ j[l, K, K′] φ_K′,lm Y_lm. Here φ_K′,lm is a harmonic
        of the planes of the population K′, at unit variance.

        Returns
        -------
        array, shape (lint + 1, species, populations + bins)
            j[l, K, K′] in 1/Myr, from l = 0. It is 0 for odd l. You cannot write to it.

        Examples
        --------
        >>> stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
        >>> cluster = vrr_tn.Cluster(4.28e6, [stars])
        >>> cluster.multipole_couplings()[:, 0, 0].round(2)
        array([0.  , 0.  , 0.65, 0.  , 0.14])
        """
        view = self._couplings.view()
        view.flags.writeable = False
        return view

    def coherence_times(self) -> dict[str, float]:
        """The coherence time Tc. An orbit's plane at first turns by about √2 t/Tc radians.

        For the species K, 1/Tc² = Σ_l l(l+1)(2l+1)/8π Σ_K′ j[l, K, K′]².

        Returns
        -------
        dict
            Tc in Myr, by the name of the species.

        Examples
        --------
        >>> stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
        >>> cluster = vrr_tn.Cluster(4.28e6, [stars])
        >>> round(cluster.coherence_times()["light"], 2)
        1.24
        """
        times = couplings.coherence_times(self.multipole_couplings())
        return dict(zip(self.symmetry.names, times.tolist(), strict=True))

    def angular_momenta(self) -> Floats:
        """The angular momentum L of one star of each population or bin.

        Returns
        -------
        array, shape (populations + bins,)
            The size of L, in M☉ pc²/Myr. The sum of the vectors over all stars is conserved.

        Examples
        --------
        >>> stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
        >>> cluster = vrr_tn.Cluster(4.28e6, [stars])
        >>> cluster.angular_momenta().round(1)
        array([7.6])
        """
        return self._momenta.copy()

    def precession_times(self) -> dict[str, float]:
        """The time in which an orbit's pericentre makes a full turn.

        Relativity and the mass of the stars both turn it. The faster of the two counts.

        Returns
        -------
        dict
            The time in Myr, by the name of the species. The theory needs it to be shorter than Tc.

        Examples
        --------
        >>> stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
        >>> cluster = vrr_tn.Cluster(4.28e6, [stars])
        >>> round(cluster.precession_times()["light"], 3)
        0.047
        """
        times = validity.precession_times(self._contents, self.orbits)
        return dict(zip(self.symmetry.names, times.tolist(), strict=True))

    def warnings(self) -> list[str]:
        """The reasons why the theory may not apply. They are logged when the cluster is made.

        Returns
        -------
        list of str
            One message for each kind of problem.

        Examples
        --------
        >>> stars = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
        >>> cluster = vrr_tn.Cluster(4.28e6, [stars])
        >>> cluster.warnings()
        []
        """
        return list(self._warnings)

    def binning(self) -> dict[str, Binning]:
        """The error that comes from splitting the cusps into bins.

        Returns
        -------
        dict
            A dict for each bin, by its name. "a" is its range of a, in parsecs. "coherence_time" is
            the range of Tc, in Myr, that holds 80% of its stars. "correlation_error" is the
            estimated error in C, for a star on the bin's typical orbit.

        Examples
        --------
        >>> cusp = dict(name="holes", slope=1.8, star_mass=10, mass=2000, within=0.01)
        >>> cluster = vrr_tn.Cluster(4.28e6, cusps=[dict(cusp, a=[0.01, 0.04], bins=2)])
        >>> np.round(cluster.binning()["holes.1"]["a"], 3)
        array([0.01, 0.02])
        """
        if not (bins := self._contents.bins):
            return {}
        spreads, errors = validity.binning_errors(
            self._contents, self._couplings[:, : len(self.counts)]
        )
        return {
            one.name: {"a": [one.inner, one.outer], "coherence_time": ends, "correlation_error": c}
            for one, ends, c in zip(bins, spreads.tolist(), errors.tolist(), strict=True)
        }

    def vertex(self, triads: Ints) -> Floats:
        """The couplings between the harmonics a, b, c of the species K1, K2, K3:

            γ[K1 a, K2 b, K3 c] = E_abc (δ_K1K2 j_c[K1, K3] - δ_K1K3 j_b[K1, K2])

        For one population this is eq. A2 of the paper.

        Parameters
        ----------
        triads : array of int, shape (n, 3)
            Rows of positions in `symmetry.labels`. The first is the one that changes.

        Returns
        -------
        array, shape (n,)
            γ in 1/Myr.
        """
        multiplets, species = self.symmetry.split(np.asarray(triads).reshape(-1, 3))
        j, ls, values = self.multipole_couplings(), multiplets + 1, np.zeros(len(multiplets))
        for carried, source, sign in ((1, 2, 1), (2, 1, -1)):
            acts = (species[:, source] < j.shape[2]) & (ls[:, source] < len(j))
            rows = np.flatnonzero(acts & (species[:, carried] == species[:, 0]))
            values[rows] += sign * j[ls[rows, source], species[rows, 0], species[rows, source]]
        rows, shape = np.flatnonzero(values), (int(ls.max(initial=0)) + 1,) * 3
        codes, which = np.unique(np.ravel_multi_index(ls[rows].T, shape), return_inverse=True)
        values[rows] *= elsasser(np.column_stack(np.unravel_index(codes, shape)))[which]
        return values

    def nonzero_vertex(self, count: int | None = None) -> tuple[Ints, Floats]:
        if not inherits(self, Cluster, "vertex"):
            return super().nonzero_vertex(count)
        # A star is carried by a torque, and stays of its own species. So few triples have a γ.
        symmetry, count = self.symmetry, count or len(self.symmetry.labels)
        triples, species = symmetry.triples, len(symmetry.names)
        carried = triples[(triples[:, 1:] == triples[:, :1]).any(axis=1)]
        multiplets = np.reshape(symmetry.base.triads(-(-count // species)), (-1, 1, 3))
        triads = (multiplets * species + carried).reshape(-1, 3)
        values = self.vertex(triads) * (triads.max(axis=1) < count)
        return triads[values != 0], values[values != 0]

    def cut_at(self, count: int) -> Self:
        other = self._copy_with(count)
        other.lmax = count
        return other

    def regular_beyond(self) -> int:
        """The last l whose torque on some species is stronger than that of l - 2. At least 2."""
        felt = np.linalg.norm(self.multipole_couplings()[::2], axis=2)
        return 2 + 2 * int(np.flatnonzero((felt[1:] > felt[:-1]).any(axis=1)).max(initial=0))

    def identifying_settings(self) -> ModelSettings:
        return {"model": self.name, "lint": self.lint}

    def further_settings(self) -> ModelSettings:
        lmax = len(self.symmetry.base.labels)
        return {"lmax": lmax, "time_unit": "Myr", "definition": self._contents.text()}
