"""Discretisations of time: spin basis, weights and windows."""

from vrr_tn.schemes.base import Scheme
from vrr_tn.schemes.causal import Causal
from vrr_tn.schemes.riemann import Riemann

SCHEMES: dict[str, Scheme] = {scheme.name: scheme for scheme in (Causal(), Riemann())}
