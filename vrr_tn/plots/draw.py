"""`draw`: from a closure or a diagram to a figure."""

import os

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vrr_tn.diagram.files import ClosureSource, read_terms
from vrr_tn.diagram.graph import Diagram
from vrr_tn.errors import suggests_keywords
from vrr_tn.plots.feynman import draw_closure, draw_diagram
from vrr_tn.plots.figure import image_format, save_figure
from vrr_tn.plots.sheet import given_axes
from vrr_tn.results.files import as_path


@suggests_keywords
def draw(
    closure: ClosureSource, *, ax: Axes | None = None, out: str | os.PathLike[str] | None = None
) -> Figure:
    """Draw a closure as Feynman diagrams, as `vrr-tn diagram draw` does, and return the figure.

    The figure shows the equations for the self-energy Σ and for the dressed vertex Γ. A single
    diagram is drawn alone, with its coefficient.

    A notebook shows the figure when it is the last expression of a cell. For a window in a script,
    pass the axes of `plt.subplots()`, and then call `plt.show()`.

    Parameters
    ----------
    closure
        A shipped name, the path of a diagram file, a Closure or a Diagram. The limit is 40 terms.
    ax
        An Axes to draw on, in place of a new figure. The drawing is scaled to its present size.
    out
        A .png, .pdf or .svg file to write as well. A file of that name is replaced.

    Returns
    -------
    matplotlib.figure.Figure
        The new figure, or that of `ax`.

    Examples
    --------
    >>> figure = vrr_tn.draw("one_loop")
    >>> figure.savefig("one_loop.svg")
    """
    axes = given_axes(ax)
    if out is not None:
        image_format(as_path(out))
    terms = [term for term, _ in read_terms(closure)]
    if isinstance(closure, Diagram):
        figure = draw_diagram(terms[0], ax=axes)
    else:
        figure = draw_closure(terms, ax=axes)
    if out is not None:
        save_figure(figure, as_path(out))
    return figure
