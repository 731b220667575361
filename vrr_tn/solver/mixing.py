"""Anderson acceleration: the mixture of the last few iterates whose residual is least."""

import numpy as np

from vrr_tn.arrays import Floats
from vrr_tn.equations.regime import Fields
from vrr_tn.solver.state import History

#: Added to the diagonal, so that residuals that are nearly parallel can still be solved for.
_RIDGE = 1e-10


class Mixer:
    """An iterate moves by the share `step` of the mixed residual."""

    def __init__(self, step: float) -> None:
        self._step = step
        #: The scalar products of the residuals of the last call, and the newest of those.
        self._products, self._newest = np.zeros((0, 0)), np.zeros(0)

    def __call__(
        self,
        old: Fields,
        new: Fields,
        earlier: History,
        weights: tuple[Floats | float, Floats | float],
    ) -> tuple[Fields, History]:
        """The next iterate, and the history with this one. `weights` are for G and for Γ."""
        changes = [after - before for before, after in zip(old[:2], new[:2], strict=True)]
        residual = _vector([weight * own for weight, own in zip(weights, changes, strict=True)])
        image = _vector(
            [own - (1 - self._step) * x for own, x in zip(new[:2], changes, strict=True)]
        )
        iterates = (*earlier, (image, residual))
        gram = self._gram([own for _, own in iterates])
        norms = np.sqrt(np.diag(gram))
        if not np.isfinite(gram).all() or not norms.all():
            return new, ()
        scaled = gram / np.outer(norms, norms) + _RIDGE * np.eye(len(iterates))
        shares = np.linalg.solve(scaled, 1 / norms) / norms
        mixture = np.zeros_like(image)
        for share, (own, _) in zip(shares / shares.sum(), iterates, strict=True):
            mixture += share * own
        parts = zip(np.split(mixture, [new.propagator.size]), new[:2], strict=True)
        propagator, correction = (part.reshape(own.shape) for part, own in parts)
        return Fields(propagator, correction, new.self_energy), iterates

    def _gram(self, residuals: list[Floats]) -> Floats:
        count, known = len(residuals), self._products
        old = count - 1 if count > 1 and self._newest is residuals[-2] else 0
        gram = np.zeros((count, count))
        gram[:old, :old] = known[len(known) - old :, len(known) - old :]
        for i in range(old, count):
            gram[i] = gram[:, i] = [np.vdot(residuals[i], other).real for other in residuals]
        self._products, self._newest = gram, residuals[-1]
        return gram


def _vector(arrays: list[Floats]) -> Floats:
    return np.concatenate([own.ravel() for own in arrays])
