"""A typo in a call to a public class is named, and the check gets in no subclass's way."""

import inspect
import pickle

import numpy as np
import pytest

from vrr_tn import Cluster, Evolution, ExplicitModel, InputError, Ring, Species, Sphere, SphereModel

STARS = {"name": "light", "count": 3000, "mass": 1, "a": 0.004, "e": 0.5}
GOOD = {
    ExplicitModel: {"couplings": np.zeros((2, 2, 2)), "damping": 0.1},
    SphereModel: {"spectrum": {2: 1.0}, "lmax": 3},
    Cluster: {"black_hole": 4e6, "populations": [STARS]},
    Evolution: {"linear": np.ones(2), "noise": np.ones(2), "covariance": np.ones(2)},
    Sphere: {"lmax": 3},
    Ring: {"kmax": 3},
    Species: {"symmetry": Ring(3), "names": ["u"]},
}


@pytest.mark.parametrize("cls", GOOD)
def test_a_misspelt_keyword_gets_the_nearest(cls):
    given = dict(GOOD[cls])
    name, value = given.popitem()
    typo = name[:2] + name[3:]
    with pytest.raises(InputError, match=rf"{cls.__name__}\(\).*'{typo}'.*mean '{name}'") as raised:
        cls(**given, **{typo: value})
    assert isinstance(raised.value, TypeError)


@pytest.mark.parametrize("cls", GOOD)
def test_signatures_and_pickles_survive_the_check(cls):
    assert next(iter(inspect.signature(cls).parameters)) == next(iter(GOOD[cls]))
    made = cls(**GOOD[cls])
    assert vars(pickle.loads(pickle.dumps(made))).keys() == vars(made).keys()


@pytest.mark.parametrize("value", ["?", [[1], [1, 2]], object()], ids=["text", "ragged", "object"])
@pytest.mark.parametrize("cls", [cls for cls in GOOD if cls is not Evolution])  # a run checks that
def test_a_wrong_value_names_its_keyword(cls, value):
    for name in GOOD[cls]:
        with pytest.raises(InputError, match=name.removesuffix("s")):
            cls(**GOOD[cls] | {name: value})


def test_a_subclass_has_keywords_of_its_own():
    class Scaled(SphereModel):
        def __init__(self, scale, **others):
            super().__init__({2: scale}, **others)

    assert Scaled(scale=3.0, lmax=2).multipole_strengths(2).tolist() == [0, 0, 3]
    with pytest.raises(InputError, match="Did you mean 'lmax'"):
        Scaled(scale=3.0, l_max=2)
