"""Resuming, comparing and simulating go by a model's numbers, whatever its class or name."""

import json
import shutil

import numpy as np
import pytest

from tests.models.test_checks import tops
from tests.models.test_explicit import triad
from tests.support.made_results import made, saved
from tests.support.paths import DATA
from vrr_tn import ExplicitModel, InputError, SphereModel, compare, load, simulate, solve
from vrr_tn.models.identity import model_differences
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.select import select_model
from vrr_tn.models.sphere import QUADRUPOLE, VRR
from vrr_tn.models.subsets import open_cut
from vrr_tn.results.checkpoint import Output
from vrr_tn.results.content import model_settings

QUICK = {"closure": "bare", "steps": 4, "tmax": 0.2, "threads": 1}
ENSEMBLE = {"realisations": 20, "steps": 2, "tmax": 0.2, "threads": 1}
SHIPPED = {
    "sphere": (SphereModel, [0.3, 1.0, -0.6], 3),
    "vrr": (VRR, 3),
    "kpz": (KPZ, 3),
    "explicit": (ExplicitModel, triad()),
}
every_shipped = pytest.mark.parametrize("shipped", SHIPPED.values(), ids=SHIPPED)


def damped(base, *arguments):
    class Damped(base):
        def damping(self):
            return super().damping() + 0.5

    return Damped(*arguments)


def stronger(base, *arguments, factor=2):
    class Stronger(base):
        def vertex(self, triads):
            return factor * super().vertex(triads)

    return Stronger(*arguments)


def patched(base, *arguments):
    model = base(*arguments)
    model.vertex = lambda triads: 2 * base.vertex(model, triads)
    return model


def changed(model, **attributes):
    for name, value in attributes.items():
        setattr(model, name, value)
    return model


def euler(l):
    return -1 / (l * (l + 1))


def differences(first, second, **attributes):
    resuming = attributes.pop("resuming", False)
    settings = [model_settings(model) | attributes for model in (first, second)]
    return "; ".join(what for what, _ in model_differences(*settings, resuming=resuming))


@every_shipped
def test_other_numbers_are_refused_and_the_same_ones_accepted(shipped, tmp_path):
    options = QUICK | {"out": tmp_path / "run.h5", "resume": True}
    plain = solve(shipped[0](*shipped[1:]), **options)
    for change, words in [(damped, "the damping of mode"), (stronger, "γ"), (patched, "γ")]:
        with pytest.raises(InputError, match=f"cannot be resumed.*{words}"):
            solve(change(*shipped), **options)
        other = solve(change(*shipped), **QUICK)
        assert np.abs(other.datasets["correlation"] - plain.datasets["correlation"]).max() > 1e-3
        with pytest.raises(InputError, match=f"different physics.*{words}"):
            compare(plain, other)
    alike = changed(stronger(*shipped, factor=1 + 1e-15), name="mine")
    assert solve(alike, **options).attributes == load(options["out"]).attributes
    rows = compare(plain, solve(alike, **QUICK))["comparisons"][0]["modes"]
    assert max(abs(row["difference"]) for row in rows) < 1e-9


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (VRR(5), SphereModel({2: QUADRUPOLE}, 5)),
        (SphereModel([1, 2, 4], 3), SphereModel([2, 3, 5], 3)),
        (stronger(SphereModel, euler, 5), SphereModel(lambda l: 2 * euler(l), 5)),
        (KPZ(5, coupling=2), KPZ(5, amplitude=4)),
        (KPZ(5, coupling=2), patched(KPZ, 5)),
        (KPZ(5, nu=0.2), changed(KPZ(5), nu=np.float32(0.2))),
        (stronger(ExplicitModel, triad()), ExplicitModel(2 * triad())),
        (ExplicitModel(triad(), variance=4), ExplicitModel(2 * triad())),
        (tops(), tops(name="other")),
    ],
)
def test_the_same_numbers_from_other_settings(first, second):
    assert differences(first, second, resuming=True) == ""


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (SphereModel(euler, 5), SphereModel(euler, 6)),
        (damped(SphereModel, euler, 5), damped(SphereModel, euler, 6)),
        (stronger(VRR, 12), stronger(VRR, 4)),
        (stronger(KPZ, 12), KPZ(4, coupling=2)),
        (VRR(1000, 1000), VRR(3, 1000)),
        (KPZ(10_000), KPZ(3)),
        (ExplicitModel(triad(), modes=[*"xyz"]), ExplicitModel(triad(-2, 1, 1), modes=[*"zxy"])),
    ],
)
def test_another_cut_or_order_compares_but_does_not_resume(first, second):
    assert differences(first, second) == ""
    assert differences(first, second, resuming=True).endswith(("max", "of their triads"))


def two_triads(weak):
    couplings = np.zeros((5, 5, 5))
    couplings[np.ix_(*[[0, 1, 4]] * 3)], couplings[2:, 2:, 2:] = 1e6 * triad(), weak * triad()
    return ExplicitModel(couplings)


@pytest.mark.parametrize(
    ("first", "second", "words"),
    [
        (SphereModel(euler, 5), SphereModel(lambda l: euler(l) * (l != 5), 6), "J_5"),
        (VRR(3), VRR(7, 4), "lint; the spectrum's J_4"),
        (VRR(4), KPZ(4, nu=0), "the symmetry"),
        (KPZ(4, nu=0), KPZ(4, nu=0, coupling=-1), "strength"),
        (KPZ(4, nu=0), changed(KPZ(4, nu=0), wavenumbers=np.arange(2.0, 10, 2)), "γ"),
        (KPZ(4, nu=0, length=1), changed(KPZ(4, nu=0), length=1.0), "γ"),
        (ExplicitModel(triad()), ExplicitModel(triad(), modes=[0, 1, 3]), "name"),
        (ExplicitModel(triad()), ExplicitModel(np.pad(triad(), (0, 1))), "number of modes"),
        (two_triads(1), two_triads(1.01), "γ in the couplings of mode 4"),
        (tops(), tops({"coupling": lambda self, *t: -tops().symmetry.coupling(*t)}), "tensor E"),
    ],
)
def test_different_physics(first, second, words):
    assert words in differences(first, second)


def test_multipoles_beyond_the_cut_count_where_they_are_felt():
    short, long = SphereModel(euler, 4), SphereModel([euler(l) for l in range(1, 9)], 4)
    assert differences(short, long) == ""
    assert "J_5" in differences(short, long, method="nbody")
    other = SphereModel(lambda l: euler(l) * (l < 10), 4)
    assert "J_10" in differences(open_cut(short, 3), open_cut(other, 3), resuming=True)


def test_a_function_compares_across_cuts_in_new_files_and_old():
    results = [solve(SphereModel(euler, lmax), **QUICK) for lmax in (5, 6)]
    assert "lmax is 5 against 6" in compare(*results)["comparisons"][0]["notes"][0]
    for result in results:
        del result.attributes["fingerprint"]
        assert len(compare(*results)["comparisons"][0]["modes"]) == 5


def test_a_file_of_format_1_counts_as_the_model_that_it_names(tmp_path):
    path = shutil.copy(DATA / "format1" / "closure_checkpoint.h5", tmp_path)
    options = {"steps": 6, "out": path, "resume": True}
    with pytest.raises(InputError, match=r"damping of mode 1 is 0\.0 in the file.*earlier release"):
        solve(damped(VRR, 3), **options)
    resumed = solve(SphereModel({2: QUADRUPOLE}, 3), **options)
    rows = compare(DATA / "format1" / "closure.h5", resumed)["comparisons"][0]["modes"]
    assert max(abs(row["difference"]) for row in rows) < 1e-5


@pytest.mark.parametrize(
    "model", [tops(), ExplicitModel(triad()), changed(damped(VRR, 3), name="mine")]
)
def test_a_users_model_resumes_from_a_file_with_no_fingerprint(model, tmp_path):
    settings = model_settings(model)
    old = made(physics=json.loads(settings["physics"]), **model.further_settings())
    path = saved(old, tmp_path / "old.h5")
    assert Output(path, settings, resume=True, overwrite=False).previous.modes == old.modes
    with pytest.raises(InputError, match="cannot be resumed"):
        Output(path, model_settings(ExplicitModel(2 * triad())), resume=True, overwrite=False)


@pytest.mark.parametrize("text", ["{", "[]", '{"count":3,"labels":["1"],"damping":[],"layout":""}'])
def test_a_damaged_fingerprint_is_named(text):
    with pytest.raises(InputError, match="'fingerprint' is damaged"):
        compare(made(), made(fingerprint=text))


@pytest.mark.parametrize("change", [stronger, patched])
def test_simulations_follow_a_changed_vertex(change):
    for model, twin in [
        (change(VRR, 3), SphereModel({2: 2 * QUADRUPOLE}, 3)),
        (change(KPZ, 3), KPZ(3, coupling=2)),
        (change(ExplicitModel, triad()), ExplicitModel(2 * triad())),
    ]:
        found, expected = simulate(model, **ENSEMBLE), simulate(twin, method="modes", **ENSEMBLE)
        assert found.datasets["correlation"] == pytest.approx(expected.datasets["correlation"])


def test_particles_need_the_numbers_of_a_spectrum():
    for model, why in [(stronger(VRR, 3), "has other couplings"), (damped(VRR, 3), "is damped")]:
        for options in ({"method": "nbody"}, {"particles": 9}):
            with pytest.raises(InputError, match=f"This one {why}. Use method='modes'"):
                simulate(model, **options)
    found, expected = (
        simulate(model, particles=9, **ENSEMBLE) for model in (stronger(VRR, 3, factor=1), VRR(3))
    )
    assert np.array_equal(found.correlation(2), expected.correlation(2))


@pytest.mark.parametrize("base", [VRR, KPZ])
def test_a_new_cut_keeps_what_a_subclass_changed(base):
    plain, triads = base(9), base(9).symmetry.triads(9)
    assert open_cut(damped(base, 3), 9).damping() == pytest.approx(plain.damping() + 0.5)
    assert open_cut(stronger(base, 3), 9).vertex(triads) == pytest.approx(2 * plain.vertex(triads))


def with_members(base, **members):
    return type("Changed", (base,), members)(4)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (with_members(KPZ, damping=lambda self: np.ones(4)), "damping keeps its old length"),
        (with_members(KPZ, damping=lambda self: self.wavenumbers / self.kmax), "changes the damp"),
        (with_members(VRR, vertex=lambda self, rows: np.zeros(4)[rows[:, 0]]), "at 24 multiplets"),
        (changed(KPZ(4, nu=0), wavenumbers=np.arange(2.0, 10, 2)), "changes the vertex"),
    ],
)
def test_a_model_that_does_not_follow_its_cut_is_refused(model, words):
    with pytest.raises(InputError, match=f"`upto` changes the cut.*{words}"):
        solve(model, upto=3)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (changed(KPZ(4), nu=-1.0), "damping of mode 1 is -1"),
        (changed(KPZ(4), amplitude=-1.0), "amplitude cannot be -1"),
        (changed(KPZ(4), wavenumbers=np.arange(1.0, 5) ** 2), "breaks the conservation"),
        (changed(ExplicitModel(triad()), vertex=lambda rows: np.ones(len(rows))), r"\(0, 0, 0\)"),
    ],
)
def test_a_shipped_model_is_checked_once_it_is_changed(model, words):
    with pytest.raises(InputError, match=words):
        select_model(model, {})
