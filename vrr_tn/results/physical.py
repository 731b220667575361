"""Whether a closure's correlations could be those of any system at all."""

import numpy as np

#: How far a correlation may pass 1 beyond its error bar, or where it has none, and be let be.
_SLACK, _SLACK_WITHOUT_BAR = 1e-6, 1e-2


def unphysical(datasets: dict[str, np.ndarray]) -> str:
    """A sentence on the first correlation that exceeds 1 in size, or nothing."""
    name = "correlation{}_matrix" if "correlation_matrix" in datasets else "correlation{}"
    size, error = np.abs(datasets[name.format("")]), datasets.get(name.format("_error"))
    beyond = size > 1 + (_SLACK_WITHOUT_BAR if error is None else error + _SLACK)
    if not beyond.any():
        return ""
    first, *modes = np.argwhere(np.moveaxis(beyond, -1, 0))[0].tolist()
    names = " and ".join(str(datasets["mode"][a]) for a in dict.fromkeys(modes))
    return (
        f"the closure is unphysical from t = {datasets['t'][first]:.3g} on: there the correlation "
        f"of mode {names} exceeds 1 in size, and it reaches {size[tuple(modes)].max():.3g}. "
        "Trust only earlier times, or try another closure."
    )
