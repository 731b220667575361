"""The physics between the diagrams: from the self-energy Σ to the propagator G.

dyson.py         Dyson's equation, over lags and over two times
fdt.py           the fluctuation-dissipation theorem
regime.py        what the solver asks of a regime
equilibrium.py   the regime in which R(t) is the only unknown; `stiffness.py` serves it
transient.py     the regime with an initial state: the mean, R(t, t′) and C(t, t′)
steady.py        the regime in which those no longer change; `steady_dyson.py` serves it
"""

from vrr_tn.compiler.plan import Plan
from vrr_tn.equations.equilibrium import Equilibrium
from vrr_tn.equations.regime import Regime
from vrr_tn.equations.steady import Steady
from vrr_tn.equations.transient import Transient


def regime_of(plan: Plan) -> Regime:
    """The regime that a plan's model is in."""
    if plan.scheme.is_steady:
        return Steady(plan)
    return Equilibrium(plan) if plan.scheme.is_stationary else Transient(plan)
