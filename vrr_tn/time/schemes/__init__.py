"""Discretisations of time: spin basis, weights and windows."""

from vrr_tn.time.schemes.base import Scheme
from vrr_tn.time.schemes.causal import Causal, CausalWithWaves
from vrr_tn.time.schemes.riemann import Riemann
from vrr_tn.time.schemes.steady import Steady
from vrr_tn.time.schemes.two_time import TwoTime

SCHEMES: dict[str, Scheme] = {
    scheme.name: scheme for scheme in (Causal(), Riemann(), TwoTime(), Steady())
}
#: What "causal" means for a model with waves.
WITH_WAVES = CausalWithWaves()
