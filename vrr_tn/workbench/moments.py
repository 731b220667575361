"""`exact_moments`: the Taylor series of C for an undamped model, and a closure's beside it."""

import math
from typing import Any, Unpack

import numpy as np

from vrr_tn import limits
from vrr_tn.arrays import Floats
from vrr_tn.diagram.files import ClosureSource, load_closure
from vrr_tn.errors import InputError, plain_number, suggests_keywords, whole_number
from vrr_tn.keywords import option
from vrr_tn.models.base import Model
from vrr_tn.models.select import ModelOptions, ModelSource, select_model
from vrr_tn.models.shipped import is_equations
from vrr_tn.reports import Report, aligned
from vrr_tn.runtime.bar import progress_bar
from vrr_tn.runtime.executable import check_executable_memory
from vrr_tn.symmetry.base import member_counts

#: The highest power of t. Only models of a few modes get so far.
_HIGHEST_ORDER = 20
#: Beyond this power, differences of a closure's C keep too few digits.
_HIGHEST_FOR_CLOSURES = 8
#: Products for all modes together: about a minute.
_MOST_PRODUCTS = 1e9
#: Entries of the tensors E that are written out, with the overhead of each tensor in entries.
_MOST_ENTRIES, _ENTRIES_FOR_EACH = 3e8, 1000


class MomentsReport(Report):
    """The answer of `exact_moments`."""

    def __str__(self) -> str:
        return _moments_text(self)


@suggests_keywords
def exact_moments(
    model: ModelSource = "vrr",
    *,
    order: int = 6,
    closure: ClosureSource | None = None,
    **model_options: Unpack[ModelOptions],
) -> MomentsReport:
    """Find the exact Taylor series of C for an undamped model, as `vrr-tn moments` does.

    It is C(t) = 1 - μ_1 t²/2! + μ_2 t⁴/4! - …, in the model's unit of time.

    Parameters
    ----------
    model, lmax, lint, kmax, nu, coupling, length, amplitude, initial, project
        The model, as for `solve`.
    order
        The highest power of t: up to 20, or up to 8 with a closure.
    closure
        A closure whose own moments to find as well.

    Returns
    -------
    dict
        It prints as the command's table. `moments[mode][k]` has μ_1, μ_2, … for each of `modes`.
        `coefficients[mode][n]` is the factor of tⁿ. With a closure, its moments are in
        `closure_moments`, and their numerical error in `closure_error`.

    Examples
    --------
    >>> report = vrr_tn.exact_moments(lmax=4, order=2)
    >>> np.round(report["moments"][:3], 6).tolist()
    [[0.0], [6.0], [8.571429]]
    """
    highest = _HIGHEST_ORDER if closure is None else _HIGHEST_FOR_CLOSURES
    order = whole_number(option("order"), order, 2, highest)
    diagrams = None if closure is None else load_closure(closure)
    chosen = select_model(model, model_options)
    _check_undamped(chosen)
    with progress_bar("Exact moments"):
        moments = _moments(chosen, order // 2)
    powers = np.arange(2, order + 1, 2)
    coefficients = np.zeros((len(moments), order + 1))
    coefficients[:, 0] = 1
    coefficients[:, powers] += moments * [(-1) ** (n // 2) / math.factorial(n) for n in powers]
    report = {
        "modes": list(map(plain_number, chosen.symmetry.labels)),
        "moments": moments.tolist(),
        "coefficients": coefficients.tolist(),
    }
    if diagrams is None:
        return MomentsReport(report)
    from vrr_tn.workbench.taylor import closure_moments

    rate = float((moments[:, -1].max() or 1) ** (1 / powers[-1]))
    with progress_bar("The closure's moments"):
        found, errors = closure_moments(diagrams, chosen, len(powers), rate)
    return MomentsReport(
        report, closure=diagrams.name, closure_moments=found.tolist(), closure_error=errors.tolist()
    )


def _check_undamped(model: Model) -> None:
    if model.evolution():
        raise InputError(
            "Exact moments are for a model in equilibrium, and this one has an initial state. "
            "Leave 'initial' out, or compare a closure with `simulate`."
        )
    if model.wave_terms() is not None or is_equations(model):
        raise InputError(
            "Exact moments need real modes with quadratic terms alone, so neither waves nor an "
            "equation file. Compare a closure with `simulate` instead."
        )
    for a in np.flatnonzero(damping := model.damping()).tolist():
        raise InputError(
            f"Exact moments need an undamped model, but mode {model.symmetry.labels[a]} has the "
            f"damping {damping[a]:g}. Set every damping to 0; for KPZ, give {option('nu', 0)}."
        )


def _moments(model: Model, count: int) -> Floats:
    """μ_1 … μ_count as [mode, k], from the member of its multiplet with the fewest couplings."""
    sizes = member_counts(model.symmetry)
    _check_size(model, sizes)
    rows, values = model.member_couplings()
    moments = np.zeros((len(sizes), count))
    if not len(values):
        return moments
    check_executable_memory()  # `sparse` imports numba
    from vrr_tn.workbench.hermite import Liouvillian, TooLarge

    unit = np.abs(values).max()
    flow = Liouvillian(rows, values / unit, int(sizes.sum()))
    members = np.split(np.arange(flow.size), np.cumsum(sizes)[:-1])
    chosen = np.array([own[flow.splits[own].argmin()] for own in members])
    try:
        for a in np.argsort(-flow.splits[chosen]):  # the most expensive first, to refuse at once
            moments[a] = flow.moments(chosen[a], count, _MOST_PRODUCTS / len(sizes))
    except TooLarge as error:
        lower = f", or {option('order', 2 * error.done)}" if error.done else ""
        raise InputError(
            f"The model is too large for exact moments up to t^{2 * count}: it has {flow.size:,} "
            f"single modes and {len(values):,} couplings. {_smaller()}{lower}."
        ) from None
    with np.errstate(all="ignore"):
        scaled = moments * unit ** np.arange(2.0, 2 * count + 1, 2)
    if not np.isfinite(scaled).all() or (scaled[moments > 0] < np.finfo(float).tiny).any():
        raise InputError(
            f"With couplings of {unit:.3g}, the moments are beyond the range of a float. "
            f"Choose another unit of time, or a lower {option('order')}."
        )
    return scaled


def _check_size(model: Model, sizes: np.ndarray) -> None:
    """Refuse a model whose couplings cannot be written out over the members."""
    fits = sizes.sum() <= limits.MODES
    if fits and sizes.max() > 1:
        entries = sizes[model.nonzero_vertex()[0]].prod(axis=1) + _ENTRIES_FOR_EACH
        fits = entries.sum() <= _MOST_ENTRIES
    if not fits:
        raise InputError(
            f"The model is too large for exact moments: it has {sizes.sum():,} single modes, "
            f"whose couplings must all be written out. {_smaller()}."
        )


def _smaller() -> str:
    return f"Give a smaller model, with {option('lmax')} or {option('kmax')} if it has one"


def _moments_text(report: dict[str, Any]) -> str:
    def table(cells: list[list[str]]) -> str:
        head = ["mode", *(f"μ{k + 1}" for k in range(len(cells[0])))]
        rows = ([str(mode), *row] for mode, row in zip(report["modes"], cells, strict=True))
        return aligned([head, *rows])

    exact = table([[f"{moment:.10g}" for moment in row] for row in report["moments"]])
    text = f"Exact moments, in C(t) = 1 - μ1 t²/2! + μ2 t⁴/4! - …\n{exact}"
    if "closure" not in report:
        return text
    rows = zip(report["moments"], report["closure_moments"], report["closure_error"], strict=True)
    differences = table([list(map(_difference, *row)) for row in rows])
    return (
        f"{text}\n\nThose of the closure {report['closure']}, minus the exact ones "
        f"(0 ± e: they agree within the numerical error e)\n{differences}"
    )


def _difference(exact: float, found: float, error: float) -> str:
    return f"{found - exact:+.4g}" if abs(found - exact) > error else f"0 ± {error:.1e}"
