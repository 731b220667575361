"""Building and identifying a model do not depend on the units or the origins of its modes."""

import numpy as np
import pytest

import vrr_tn
from tests.models.test_explicit import dense, triad
from tests.models.test_identity import differences
from vrr_tn import ExplicitModel, InputError, SphereModel
from vrr_tn.models.select import select_model

seeded = pytest.mark.parametrize("seed", range(4))


def random_terms(seed):
    random = np.random.default_rng(seed)
    gamma, (linear, noise, start) = random.normal(size=(2, 3, 3, 3))
    force, mean = random.normal(size=(2, 3))
    gamma = gamma + gamma.transpose(0, 2, 1)
    terms = {"gamma": gamma, "linear": linear, "force": force, "mean": mean}
    return terms | {"noise": noise @ noise.T, "covariance": start @ start.T}


def random_units(seed):
    """The factor on each mode, the shift before it, and the factor on rates."""
    random = np.random.default_rng([seed, 1])
    scale = 10.0 ** (random.permutation([-20, 20, random.uniform(-20, 20)]))
    return scale, 1e4 * random.uniform(-1, 1, 3) * (seed % 2), 10.0 ** (9 * (seed % 3 - 1))


def in_units(terms, scale, shift, rate):
    """The model for ψ = scale × (φ + shift), with all rates multiplied by `rate`."""
    gamma, linear, both = terms["gamma"], terms["linear"], np.outer(scale, scale)
    force = terms["force"] - linear @ shift + gamma @ shift @ shift / 2
    return ExplicitModel(
        rate * gamma * scale[:, None, None] / both,
        linear=rate * (linear - gamma @ shift) * np.outer(scale, 1 / scale),
        force=rate * scale * force,
        noise=rate * both * terms["noise"],
        initial={"mean": scale * (terms["mean"] + shift), "covariance": both * terms["covariance"]},
    )


@seeded
def test_no_term_is_refused_or_dropped(seed, tmp_path):
    terms, (scale, _, rate) = random_terms(seed), random_units(seed)
    model = in_units(terms, *random_units(seed))
    vrr_tn.check_model(model)
    back = dense(model) / scale[:, None, None] * np.outer(scale, scale) / rate
    np.testing.assert_allclose(back, terms["gamma"], rtol=1e-12)
    assert all(values.all() for values in vars(model.evolution()).values())
    (tmp_path / "model.toml").write_text(model.further_settings()["definition"])
    assert not differences(model, select_model(tmp_path / "model.toml", {}), resuming=True)


@pytest.mark.slow
def test_diagrams_are_checked_in_any_units():
    vrr_tn.check_model(in_units(random_terms(2), *random_units(2)), "two_loop")


@seeded
def test_a_change_in_any_number_is_another_model_and_round_off_is_not(seed):
    terms, (scale, shift, rate) = random_terms(seed), random_units(seed)
    model, random = in_units(terms, scale, shift, rate), np.random.default_rng(seed)
    assert not differences(model, in_units(terms, scale * (1 + 1e-15), shift * (1 + 1e-15), rate))
    for name, values in terms.items():
        for _ in range(3):
            change, place = np.zeros(values.shape), random.integers(3, size=values.ndim)
            change[tuple(place)] = 1e-3
            if name in ("gamma", "noise", "covariance"):
                change += change.swapaxes(-1, -2)
            other = in_units(terms | {name: values + change}, scale, shift, rate)
            assert differences(model, other), (name, place)


@seeded
@pytest.mark.parametrize("name", ["noise", "covariance"])
@pytest.mark.parametrize(
    "matrix",
    [
        np.diag([1, -0.1, 1]),
        [[1, 0, 0], [0, 1, 1.01], [0, 1.01, 1]],
        [[1, 0.1, 0], [0.1, 0, 0], [0, 0, 1]],
        [[1, 0, 0], [0, 1, 0.5], [0, 0.4, 1]],
    ],
)
def test_an_invalid_matrix_is_refused_in_any_units(seed, name, matrix):
    with pytest.raises(InputError, match=r"0 or more|semi-definite|symmetric"):
        in_units(random_terms(seed) | {name: np.array(matrix)}, *random_units(seed))


@seeded
@pytest.mark.parametrize("name", ["noise", "covariance"])
def test_a_row_of_round_off_is_empty_in_any_units(seed, name):
    matrix = np.array([[1, 2e-17, 0.5], [-1e-17, -3e-17, 1e-17], [0.5, 0, 1]])
    model = in_units(random_terms(seed) | {name: matrix}, *random_units(seed))
    assert np.count_nonzero(getattr(model.evolution(), name)) == 4


@seeded
def test_equilibrium_in_any_units(seed):
    scale, _, rate = random_units(seed)
    gamma = rate * triad() * scale[:, None, None] / np.outer(scale, scale)
    model = ExplicitModel(gamma, variance=np.diag(scale**2), damping=rate)
    np.testing.assert_allclose(dense(model), rate * triad(), rtol=1e-14)
    with pytest.raises(InputError, match="conservation"):
        ExplicitModel(gamma, variance=scale**2 * [1, 1, 1.001])
    joined = np.eye(3)
    joined[scale.argmin(), scale.argmax()] = 0.1
    with pytest.raises(InputError, match="must be diagonal"):
        ExplicitModel(gamma, variance=joined * np.outer(scale, scale))
    rates = joined * np.outer(scale, 1 / scale)
    with pytest.raises(InputError, match="must be diagonal"):
        ExplicitModel(gamma, variance=scale**2, damping=rates)
    started = ExplicitModel(gamma, initial={"variance": scale**2}, damping=rates)
    np.testing.assert_array_equal(started.evolution().linear, -rates)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_a_flow_on_the_sphere_in_any_units(scale):
    def flow(noise):
        start = {"variance": scale**2}
        return SphereModel({2: 1e9 / scale}, 3, initial=start, noise=noise * 1e9 * scale**2)

    vrr_tn.check_model(flow(1))
    assert differences(flow(1), flow(1.001)) == "the noise of mode 1"
