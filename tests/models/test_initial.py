"""Models with an initial state: what they take, what they refuse, and when two are the same."""

import json

import numpy as np
import pytest
from scipy import sparse

import vrr_tn
from tests.support.paths import DATA, EXAMPLES
from vrr_tn import Evolution, ExplicitModel, InputError, SphereModel
from vrr_tn.models.identity import model_differences
from vrr_tn.models.kpz import KPZ
from vrr_tn.models.select import select_model
from vrr_tn.results.content import model_settings

MODELS = EXAMPLES / "models"
TRIAD = np.zeros((3, 3, 3))
TRIAD[0, 1, 2], TRIAD[1, 2, 0], TRIAD[2, 0, 1] = 2, 2, -4
START = {"variance": 1}


def dense(model):
    count = len(model.symmetry.labels)
    return model.vertex(np.indices((count,) * 3).reshape(3, -1).T).reshape((count,) * 3)


def square(matrix):
    return np.diag(matrix) if matrix.ndim == 1 else matrix


def from_text(tmp_path, text, **options):
    (path := tmp_path / "model.toml").write_text(text)
    return select_model(path, options)


def differences(first, second):
    found = model_differences(model_settings(first), model_settings(second))
    return [difference.what for difference in found]


def anything(**changes):
    random = np.random.default_rng(1)
    gamma, (linear, noise, start) = random.normal(size=(2, 3, 3, 3))
    given = {"linear": linear, "noise": noise @ noise.T, "force": [1, 0, 2], "modes": list("xyz")}
    given["initial"] = {"mean": [0, 3, 1e-7], "covariance": start @ start.T}
    return ExplicitModel(gamma, **given | changes)


class Pair(vrr_tn.Model):
    name = "pair"

    def __init__(self, tracers=(), **changes):
        self.symmetry = vrr_tn.Species(vrr_tn.Ring(2), ["u", "v"], tracers)
        ones = np.ones(len(self.symmetry.labels))
        self.arrays = {"linear": -ones, "noise": ones, "covariance": ones} | changes

    def vertex(self, triads):
        return 1.0 * (self.symmetry.split(triads)[1].max(axis=1) < 2)

    def evolution(self):
        return Evolution(**self.arrays)


@pytest.mark.parametrize("name", ["decaying_triad", "forced_triad", "lorenz63"])
def test_the_example_files_are_the_models_of_the_references(name):
    reference = json.loads((DATA / f"reference/two_time_{name}.json").read_text())
    model = select_model(MODELS / f"{name}.toml", {})
    own = model.evolution()
    found = {"gamma": dense(model), "linear": square(own.linear), "force": own.force}
    found |= {"noise": own.noise, "initial_mean": own.mean}
    for key, values in (found | {"initial_covariance": square(own.covariance)}).items():
        np.testing.assert_allclose(values, reference[key], atol=1e-9, err_msg=key)


@pytest.mark.parametrize("form", [np.array, sparse.csr_array, sparse.coo_matrix])
def test_the_shapes_of_fitting_tools_give_the_same_equation(form):
    random = np.random.default_rng(0)
    (x, force), linear = random.normal(size=(2, 4)), random.normal(size=(4, 4))
    for products in (
        np.kron(x, x),
        np.array([x[b] * x[c] for b in range(4) for c in range(b + 1)]),
    ):
        fitted = random.normal(size=(4, len(products)))
        given = {"linear": form(linear), "force": form(force[:, None]), "damping": [1, 2, 3, -4]}
        model = ExplicitModel(form(2 * fitted), **given, initial=START)
        own = model.evolution()
        rate = own.force + own.linear @ x + dense(model) @ x @ x / 2
        np.testing.assert_allclose(rate, force + linear @ x - [1, 2, 3, -4] * x + fitted @ products)
        assert not own.noise.any()


@pytest.mark.parametrize(
    ("given", "groups"),
    [
        ({}, "x y z"),
        ({"linear": [[0, 1, 0], [0, 0, 0], [0, 0, 0]]}, "xy z"),
        ({"noise": [[1, 0, 1], [0, 0, 0], [1, 0, 1]]}, "xz y"),
        ({"initial": {"covariance": [[1, 0, 0], [0, 1, 0.5], [0, 0.5, 1]]}}, "x yz"),
        ({"initial": {"variance": 1, "mean": [1, 0, 0]}}, "x yz"),
        ({"force": [0, 1, 1]}, "xyz"),
    ],
)
def test_sign_flips_respect_every_term(given, groups):
    model = ExplicitModel(TRIAD, **{"initial": START} | given)
    vrr_tn.check_model(model)
    found = {"xyz"[a] + "xyz"[b] for a, b in model.symmetry.mixed_pairs(3)}
    assert found == {a + b for group in groups.split() for a in group for b in group}


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"variance": 2}, "Move it into 'initial'"),
        ({"project": True}, "does not need"),
        ({"initial": "flat"}, r"Write initial = \{"),
        ({"initial": {"mean": 1}}, "either 'variance' or 'covariance'"),
        ({"initial": {"varience": 1}}, "Did you mean 'variance'"),
        ({"initial": {"variance": [1, -1, 1]}}, "initial variance of mode 1"),
        ({"initial": {"covariance": np.triu(np.ones((3, 3)))}}, "Make it symmetric"),
        ({"initial": {"covariance": [[1e8, 0, 0], [0, 1, 2], [0, 2, 1]]}}, "the variance -1 "),
        ({"noise": [[0, 1, 0], [1, 0, 0], [0, 0, 1]]}, "not positive semi-definite"),
        ({"noise": -np.eye(3)}, "'noise' is -1 for mode 0"),
        ({"linear": np.ones((2, 2))}, r"shape \(2, 2\)"),
        ({"linear": np.full((3, 3), np.nan)}, "has nan"),
        ({"linear": 1j * np.ones((3, 3))}, "real numbers"),
        ({"force": [1, 2]}, "list of 3"),
        ({"initial": None, "force": 1}, r"initial = \{ variance = 1 \}"),
    ],
)
def test_bad_arrays_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        ExplicitModel(TRIAD, **{"initial": START} | given)


@pytest.mark.parametrize("product", ['["y", "y"]', '["y"]', "[]"])
def test_the_line_in_a_refusal_mends_the_file(tmp_path, product):
    text = f'modes = ["x", "y"]\nterms = [{{ mode = "x", product = {product}, coefficient = 1 }}]'
    with pytest.raises(InputError) as refusal:
        from_text(tmp_path, text)
    (line,) = (line for line in str(refusal.value).split("\n") if "initial = " in line)
    assert from_text(tmp_path, f"{line}\n{text}").evolution().covariance.tolist() == [1, 1]


def test_definitions_round_trip(tmp_path):
    sphere = SphereModel(
        lambda l: 1 / l, initial={"variance": {2: 3}}, damping=lambda l: l, noise=1
    )
    for model in (anything(damping=0.3), ExplicitModel([[[0]]], initial=START), sphere):
        again = from_text(tmp_path, model.further_settings()["definition"])
        assert model_settings(again) == model_settings(model)


def test_identity_goes_by_the_numbers():
    model = anything()
    own, order = model.evolution(), [2, 0, 1]
    assert not differences(model, anything(linear=own.linear + np.eye(3), damping=1))
    moved = {name: x[np.ix_(*[order] * x.ndim)] for name, x in vars(own).items()}
    initial = {key: moved.pop(key) for key in ("mean", "covariance")}
    gamma = dense(model)[np.ix_(order, order, order)]
    assert not differences(model, ExplicitModel(gamma, modes=list("zxy"), initial=initial, **moved))
    for changes, what in [
        ({"linear": own.linear.T}, "the damping or a linear term of mode x"),
        ({"noise": 0}, "the noise of mode x"),
        ({"force": [1, 0, 2.001]}, "the force of mode z"),
        (
            {"initial": {"covariance": own.covariance, "mean": [0, 3, 0]}},
            "the initial mean of mode z",
        ),
        ({"initial": {"variance": 1, "mean": own.mean}}, "the initial covariance of mode x"),
    ]:
        assert differences(model, anything(**changes)) == [what]
    assert "only one" in differences(KPZ(), KPZ(initial="stationary"))[-1]
    assert "covariance" in differences(KPZ(initial="flat"), KPZ(initial="stationary"))[-1]
    assert not differences(KPZ(4, initial="flat"), KPZ(6, initial="flat"))
    assert not differences(Pair(), Pair(["t"]))
    assert differences(Pair(), Pair(noise=np.array([1, 1, 1, 2]))) == ["the noise of mode v:2"]
    assert "evolution" not in model_settings(KPZ())["fingerprint"]


def test_the_evolution_follows_a_cut():
    flow = SphereModel([1, 2], 2, initial={"variance": [1, 2, 3]}, damping=lambda l: l * l, noise=5)
    wider = flow.cut_at(4).evolution()
    assert wider.covariance.tolist() == [1, 2, 3, 0]
    assert (wider.linear.tolist(), wider.noise.tolist()) == ([-1, -4, -9, -16], [5] * 4)
    assert KPZ(2, nu=1, amplitude=3, initial="flat").cut_at(3).evolution().noise.tolist() == [
        6,
        24,
        54,
    ]


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: SphereModel([1], noise=1), "initial = "),
        (lambda: SphereModel([1], initial={"variance": 1, "mean": 1}), "break the symmetry"),
        (lambda: SphereModel([1], initial={"variance": [1, -1]}), "variance of l = 2"),
        (lambda: SphereModel([1], initial={"variance": "wide"}), "a function of l"),
        (lambda: KPZ(initial="flta"), "Did you mean 'flat'"),
        (lambda: KPZ(initial="flat", nu=0), "stays flat"),
        (lambda: vrr_tn.exact_moments("kpz", nu=0, initial="stationary"), "in equilibrium"),
        (lambda: vrr_tn.check_model(Pair(linear=np.ones((4, 4)))), r"joins the modes \(u:1, u:2\)"),
        (lambda: vrr_tn.check_model(Pair(mean=np.ones(4))), "breaks the symmetry"),
        (lambda: vrr_tn.check_model(Pair(noise=np.ones(3))), r"noise gave .* shape \(3,\)"),
        (lambda: vrr_tn.check_model(Pair(covariance=-np.ones(4))), "Give 0 or more"),
        (lambda: select_model(TRIAD, {"initial": START}), "ExplicitModel"),
    ],
)
def test_other_refusals(make, message):
    with pytest.raises(InputError, match=message):
        make()


def test_only_the_theorem_is_waived():
    vrr_tn.check_model(model := Pair())
    model.vertex = lambda triads: 1.0 * triads[:, 1]
    with pytest.raises(InputError, match="exchange_sign"):
        vrr_tn.check_model(model)
