import itertools

import numpy as np
import pytest

from vrr_tn.symmetry.shifts import Shifts

LATTICES = [Shifts.of_box(1, 5), Shifts.of_box(2, 3), Shifts.of_box(3, 2)]
LATTICES += [Shifts.of_ring(sites) for sites in (3, 4, 9, 12)]


@pytest.mark.parametrize("shifts", LATTICES)
def test_each_triple_of_wavevectors_that_adds_up_to_0_is_a_triad_or_its_opposite(shifts):
    def wrapped(vectors):
        return vectors % shifts.sites if shifts.sites else vectors

    every = np.unique(wrapped(np.vstack([shifts.vectors, -shifts.vectors])), axis=0)
    triples = every[list(itertools.product(range(len(every)), repeat=3)), :]
    closed = {own.tobytes() for own in triples[~wrapped(triples.sum(axis=1)).any(axis=1)]}
    triads = shifts.triads(len(shifts.labels))
    signed = shifts.vectors[triads] * shifts.signs(triads)[..., None]
    assert {wrapped(sign * own).tobytes() for own in signed for sign in (1, -1)} == closed
    assert 2 * len(triads) - shifts.is_real[triads].all(axis=1).sum() == len(closed)
