"""A square heat map of genes or groups, which may have another matrix in each triangle."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.collections import PolyCollection
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from . import _style as style
from ._labels import MOST_TICKS, RoomyTicks

SIGNED = LinearSegmentedColormap.from_list(
    "signed", ["#003557", style.NEGATIVE, "white", style.POSITIVE, "#6B2400"], N=255
)


def _axes(ax: Axes | None, labels: Sequence[str], title: str, left: float | None) -> Axes:
    """The user's Axes, or a figure sized to these labels and this title. `left` is the width of other row labels."""
    if ax is not None:
        return style.checked(ax)
    # Fixed margins, in inches: matplotlib's layout engines can clip the labels of a square Axes.
    longest, lines = style.width_of("\n".join(labels), style.small()), 1 + max(label.count("\n") for label in labels)
    side, left = np.clip(style.small() / 50 * lines * len(labels), 3.2, 8.5), 0.25 + (left or longest) / 72
    scale = max(style.large() / 10, 1)
    bottom, right = 0.45 * scale + longest / 72, scale
    top = scale * (0.38 + 0.17 * style.wrapped(title, style.large(), 72 * side - 1).count("\n"))
    width, height = left + side + right, bottom + side + top
    margins = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
    return style.new_figure(width, height, layout="none").subplots(gridspec_kw=margins)


def clustered(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """An order of the genes that brings together those with the same neighbours. Genes with no edge come last."""
    weights = np.abs(matrices).sum(axis=0)
    linked, alone = np.flatnonzero(weights.any(axis=0)), np.flatnonzero(~weights.any(axis=0))
    if len(linked) > 2:
        profiles = weights[np.ix_(linked, linked)]
        # A gene counts as its own neighbour, or the two ends of a lone edge would have nothing in common.
        np.fill_diagonal(profiles, profiles.max(axis=0))
        profiles /= np.linalg.norm(profiles, axis=1, keepdims=True)
        linked = linked[by_likeness(profiles @ profiles.T)]
    return np.concatenate([linked, alone])


def by_likeness(alike: np.ndarray) -> np.ndarray:
    """An order of the rows of a matrix of correlations, by average linkage. Unknown ones count as -1."""
    distances = squareform(np.nan_to_num(1 - alike, nan=2).clip(0), checks=False)
    return hierarchy.leaves_list(hierarchy.linkage(distances, "average", optimal_ordering=len(alike) <= 1000))


def triangles(matrices: Sequence[np.ndarray], order: np.ndarray) -> np.ndarray:
    """The first matrix below the diagonal and the last above it, with the genes in this order."""
    lower, upper = (matrix[np.ix_(order, order)] for matrix in (matrices[0], matrices[-1]))
    return np.tril(lower, -1) + np.triu(upper, 1) + np.diag(np.full(len(order), np.nan))


def draw(
    ax: Axes | None,
    values: np.ndarray,
    labels: Sequence[str],
    title: str,
    below: str,
    left: float | None = None,
    **look: Any,
) -> tuple[Axes, AxesImage]:
    """Draw the output of `triangles`, with some words `below` it. `look` has the `cmap` and the `norm`."""
    ax, look["cmap"] = _axes(ax, labels, title, left), look["cmap"].with_extremes(bad="0.75")
    image = ax.imshow(values, aspect="equal", interpolation="none", origin="upper", **look)
    # Smaller type where that lets every gene be named.
    fitting = 0.7 * style.size_of(ax).min() / len(labels)
    size = min(fitting, style.small()) if fitting >= 5 else style.tiny()
    weights = np.nan_to_num(np.abs(values))
    order = np.argsort(-(weights + weights.T).max(axis=0), kind="stable").tolist()
    for axis in (ax.xaxis, ax.yaxis):
        name_rows(axis, {row: labels[row] for row in order}, size)
    ax.tick_params(axis="x", labelrotation=90)
    ax.grid(False)
    ax.set_xlabel(style.wrapped(below, style.normal(), style.line(ax)[0]), fontsize=style.normal())
    ax.spines[:].set(visible=True, linewidth=0.5)
    style.title(ax, title, style.size_of(ax).min())
    return ax, image


def name_rows(axis: Axis, labels: Mapping[int, str], size: float) -> None:
    """Label some rows or columns. Where there is no room for all, the first in `labels` stay."""
    axis.set_major_locator(RoomyTicks(list(labels), size * (1 + max(text.count("\n") for text in labels.values()))))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(partial(_name, labels)))
    for tick in axis.get_major_ticks(min(len(labels), MOST_TICKS)):
        tick.label1.set(**style.LITERAL)
    axis.set_tick_params(labelsize=size, length=2, width=0.5, pad=1.5)


def strips(ax: Axes, colours: Sequence[str]) -> None:
    """Mark each row and column with a colour, along the left and the bottom."""
    end, width = len(colours) - 0.5, 8 * len(colours) / style.size_of(ax).min()
    near, far = 0.25 * width, 1.25 * width
    sides = [(row - 0.5, row + 0.5) for row in range(len(colours))]
    boxes = [[(-0.5 - near, a), (-0.5 - near, b), (-0.5 - far, b), (-0.5 - far, a)] for a, b in sides]
    boxes += [[(a, end + near), (b, end + near), (b, end + far), (a, end + far)] for a, b in sides]
    ax.add_collection(PolyCollection(boxes, facecolors=[*colours, *colours], linewidths=0, antialiaseds=False))
    ax.set(xlim=(-0.5 - far, end), ylim=(end + far, -0.5))
    ax.spines[:].set_visible(False)


def heading(names: Sequence[str]) -> str:
    """The title that says what is in each triangle."""
    return names[0] if len(names) == 1 else f"lower left: {names[0]}\nupper right: {names[1]}"


def _name(labels: Mapping[int, str], row: float, _: object) -> str:
    """The label of a row. It is no closure, so that a figure can be pickled."""
    return labels.get(round(row), "")
