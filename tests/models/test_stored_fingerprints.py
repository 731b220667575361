"""Each kind of model still matches the fingerprint that the release of format 2 stored for it."""

import json

import numpy as np
import pytest

from tests.models.test_checks import tops
from tests.models.test_explicit import triad
from tests.support.paths import DATA
from vrr_tn import Cluster, ExplicitModel, InputError, Model, Species, SphereModel
from vrr_tn.models.identity import Fingerprint, fingerprint, model_differences
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.sphere import VRR

STORED = json.loads((DATA / "format2" / "fingerprints.json").read_text("utf-8"))
STARS = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
CLUSTER = (4.28e6, [STARS], [], [{"name": "S2", "a": 0.005, "e": 0.88}])


def doubled(base):
    return type("Doubled", (base,), {"vertex": lambda self, rows: 2 * base.vertex(self, rows)})


class TwoTops(Model):
    """Species on a user's own symmetry."""

    name = "two tops"
    symmetry = Species(tops().symmetry, ["p", "q"])

    def vertex(self, triads):
        multiplets, species = self.symmetry.split(triads)
        return tops().vertex(multiplets) / (1 + species.sum(axis=1))

    def damping(self):
        return np.tile([0.0, 0.3], 3)


MODELS = {
    "vrr": VRR(3, 4),
    "sphere": SphereModel([0.3, 1.0, -0.6], 3),
    "kpz": KPZ(3),
    "explicit": ExplicitModel(triad(), modes=[*"zxy"], damping=[0.1, 0, 0.3]),
    "own symmetry": tops(),
    "subclass of vrr": doubled(VRR)(3),
    "cluster": Cluster(*CLUSTER, lmax=3),
    "subclass of cluster": doubled(Cluster)(*CLUSTER, lmax=3),
    "species": TwoTops(),
    "evolving kpz": KPZ(3, initial="flat"),
    "evolving explicit": ExplicitModel(triad(), initial={"variance": [2, 1, 0]}, force=[0, 1, 0]),
}


def run(text):
    return {"physics": "{}", "fingerprint": text}


@pytest.mark.parametrize("name", MODELS)
def test_a_model_matches_its_stored_fingerprint_and_no_other(name):
    text = fingerprint(MODELS[name]).text()
    assert list(json.loads(text)) == list(json.loads(STORED[name]))
    matches = [k for k in STORED if not model_differences(run(STORED[k]), run(text), resuming=True)]
    assert matches == [name]


@pytest.mark.parametrize("name", STORED)
def test_reading_and_writing_keep_the_text(name):
    assert Fingerprint.from_text(STORED[name]).text() == STORED[name]


@pytest.mark.parametrize("name", STORED)
def test_a_damaged_field_gives_a_difference_or_a_clear_error(name):
    fields = json.loads(STORED[name])
    for key in fields:
        for value in (None, "x", -1, [], {}, [None], [[1]], {"x": 1}, {"light": [[1, 1]]}):
            damaged = run(json.dumps(fields | {key: value}))
            for pair in ((damaged, run(STORED[name])), (run(STORED[name]), damaged)):
                try:
                    model_differences(*pair, resuming=True)
                except InputError as error:
                    assert "'fingerprint' is damaged" in str(error)  # noqa: PT017
