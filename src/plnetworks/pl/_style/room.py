"""A plot's figure or panel, and the words around its Axes. Lengths are in points.

So that any plots can share a grid, each keeps its row labels within `MOST_BESIDE` of its `cell`.
"""

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .text import LITERAL, axis_label, large, normal, wrapped

#: The share of a cell that labels or a legend may take on one side of its Axes.
MOST_BESIDE = 0.36
_OURS = "plnetworks"


def new_figure(width: float, height: float, layout: str = "constrained") -> Figure:
    """A figure of this size in inches, which `legend` may widen."""
    return plt.figure(figsize=(width, height), layout=layout, gid=_OURS)


def one_axes(ax: Axes | None, width: float, height: float) -> Axes:
    """The user's Axes, or a new figure of this size in inches, or larger for type above 10 points."""
    if ax is None:
        scale = max(large() / 10, 1)
        return new_figure(scale * width, scale * height).add_subplot()
    return checked(ax)


def checked(ax: object) -> Axes:
    """The user's `ax`, if it is one Axes."""
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def size_of(ax: Axes) -> np.ndarray:
    """The present width and height of an Axes, in points."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


def cell(ax: Axes) -> np.ndarray:
    """The width and height that an Axes has together with its labels and legend: its share of the figure."""
    spec = ax.get_subplotspec()
    if spec is None:
        return size_of(ax)
    grid = spec.get_topmost_subplotspec().get_gridspec()
    whole = grid.get_grid_positions(ax.figure)  # type: ignore[arg-type]
    covered = np.array([whole[3].max() - whole[2].min(), whole[1].max() - whole[0].min()])
    share = np.array(spec.get_position(ax.figure).size) / covered  # type: ignore[arg-type]
    return share * np.array(ax.figure.bbox.size) * 72 / ax.figure.dpi


def beside(ax: Axes | None) -> float:
    """The widest row labels that the user's Axes has room for. A new figure has room for any."""
    return np.inf if ax is None or is_ours(checked(ax)) else MOST_BESIDE * cell(ax)[0]


def is_ours(ax: Axes) -> bool:
    """Whether the figure was made for this plot, and so may grow."""
    return ax.figure.get_gid() == _OURS


def title(ax: Axes, text: str, width: float | None = None) -> None:
    """Set the title, in lines no wider than the Axes, or than `width` points."""
    ax.set_title(wrapped(text, large(), min(width or np.inf, line(ax)[0])), fontsize=large(), **LITERAL)
    if "\n" in ax.get_title():
        make_room(ax)


def line(ax: Axes) -> np.ndarray:
    """The longest lines of text along an Axes. In a grid, its neighbours' labels may yet take a part of its place."""
    spec = ax.get_subplotspec()
    alone = is_ours(ax) or spec is None or spec.get_geometry()[:2] == (1, 1)
    return size_of(ax) if alone else np.minimum(size_of(ax), 0.7 * cell(ax))


def frame(ax: Axes, x: str, y: str) -> None:
    """Label the axes of a chart, and remove its clutter."""
    width, height = line(ax)
    # A legend may yet take a part of the width.
    ax.set_xlabel(wrapped(x, axis_label(), 0.85 * width), fontsize=axis_label(), **LITERAL)
    ax.set_ylabel(wrapped(y, axis_label(), height), fontsize=axis_label(), **LITERAL)
    ax.tick_params(which="both", labelsize=normal())
    ax.yaxis.get_offset_text().set_fontsize(normal())
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)


def message(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    text = wrapped(text, axis_label(), np.inf if is_ours(ax) else line(ax)[0] * 1.2)
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=axis_label(), **LITERAL)
    return ax


def no_edges(min_probability: float, *, shared: bool = False) -> str:
    """The message of an empty network."""
    where = "\nin half of the groups or more" if shared else ""
    return f"No edges with a probability of {min_probability:g} or more{where}"


def make_room(ax: Axes) -> None:
    """In a figure with no layout engine, shrink an Axes until its legend and labels fit the place that it was given."""
    spec = ax.get_subplotspec()
    if ax.figure.get_layout_engine() is not None or spec is None:  # type: ignore[union-attr]
        return
    place, relative = spec.get_position(ax.figure), ax.figure.transSubfigure.inverted()  # type: ignore[arg-type]
    for _ in range(3):
        box, whole = ax.get_position(), relative.transform_bbox(ax.get_tightbbox())  # type: ignore[arg-type]
        left, bottom = box.x0 + max(0.005 - whole.x0, 0), box.y0 + max(0.005 - whole.y0, 0)
        right = box.x1 - max(whole.x1 - (0.995 if spec.is_last_col() else place.x1), 0)
        top = box.y1 - max(whole.y1 - 0.995, 0)
        if right - left > place.width / 5 and top - bottom > place.height / 5:
            ax.set_position((left, bottom, right - left, top - bottom))
    # set_position has taken the Axes out of a later tight_layout
    ax.set_in_layout(True)
