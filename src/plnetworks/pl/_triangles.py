"""A genes x genes heat map with one matrix in each triangle."""

from collections.abc import Mapping, Sequence

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Colormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import FuncFormatter, NullLocator
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from . import _style as style
from ._labels import MOST_TICKS, RoomyTicks


def heat_map_axes(ax: Axes | None, labels: Sequence[str], title: str) -> Axes:
    """The user's Axes, or a figure sized to these labels and this title."""
    if ax is not None:
        return style.checked(ax)
    # Fixed margins, in inches: matplotlib's layout engines can clip the labels of a square Axes.
    side, left = np.clip(0.15 * len(labels), 3.2, 8.5), 0.25 + style.width_of("\n".join(labels), style.SMALL) / 72
    bottom, right, top = left + 0.2, 1.0, 0.38 + 0.17 * style.wrapped(title, style.LARGE, 72 * side - 1).count("\n")
    width, height = left + side + right, bottom + side + top
    margins = {"left": left / width, "right": 1 - right / width, "bottom": bottom / height, "top": 1 - top / height}
    return plt.subplots(figsize=(width, height), layout="none", gridspec_kw=margins)[1]


def clustered(matrices: Sequence[np.ndarray]) -> np.ndarray:
    """An order of the genes that brings together those with the same neighbours. Genes with no edge come last."""
    weights = np.abs(matrices).sum(axis=0)
    linked, alone = np.flatnonzero(weights.any(axis=0)), np.flatnonzero(~weights.any(axis=0))
    if len(linked) > 2:
        profiles = weights[np.ix_(linked, linked)]
        # A gene counts as its own neighbour, or the two ends of a lone edge would have nothing in common.
        np.fill_diagonal(profiles, profiles.max(axis=0))
        profiles /= np.linalg.norm(profiles, axis=1, keepdims=True)
        distances = squareform(np.maximum(1 - profiles @ profiles.T, 0), checks=False)
        tree = hierarchy.linkage(distances, "average", optimal_ordering=len(linked) <= 1000)
        linked = linked[hierarchy.leaves_list(tree)]
    return np.concatenate([linked, alone])


def triangles(matrices: Sequence[np.ndarray], order: np.ndarray) -> np.ndarray:
    """The first matrix below the diagonal and the last above it, with the genes in this order."""
    lower, upper = (matrix[np.ix_(order, order)] for matrix in (matrices[0], matrices[-1]))
    return np.tril(lower, -1) + np.triu(upper, 1) + np.diag(np.full(len(order), np.nan))


def draw(
    ax: Axes, values: np.ndarray, labels: Sequence[str], title: str, colours: Colormap, norm: Normalize
) -> AxesImage:
    """Draw the output of `triangles`."""
    image = ax.imshow(
        values, colours.with_extremes(bad="0.75"), norm, aspect="equal", interpolation="none", origin="upper"
    )
    # Smaller type where that lets every gene be named.
    fitting = 0.7 * style.size_of(ax).min() / len(labels)
    size = min(fitting, style.SMALL) if fitting >= 5 else style.SMALL - 1
    weights = np.nan_to_num(np.abs(values))
    order = np.argsort(-(weights + weights.T).max(axis=0), kind="stable").tolist()
    formatter = _Names(dict(enumerate(labels)))
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(RoomyTicks(order, size))
        axis.set_minor_locator(NullLocator())
        axis.set_major_formatter(FuncFormatter(formatter))
        for tick in axis.get_major_ticks(min(len(labels), MOST_TICKS)):
            tick.label1.set(**style.LITERAL)
    ax.tick_params(labelsize=size, length=2, width=0.5, pad=1.5)
    ax.tick_params(axis="x", labelrotation=90)
    ax.grid(False)
    ax.set_xlabel(f"{len(labels):,} genes", fontsize=style.NORMAL)
    ax.spines[:].set(visible=True, linewidth=0.5)
    style.title(ax, title, style.size_of(ax).min())
    return image


def heading(names: Sequence[str]) -> str:
    """The title that says what is in each triangle."""
    return names[0] if len(names) == 1 else f"lower left: {names[0]}\nupper right: {names[1]}"


class _Names:
    """The label of a row. It is a class, and no closure, so that a figure can be pickled."""

    def __init__(self, labels: Mapping[int, str]) -> None:
        self._labels = labels

    def __call__(self, row: float, _: object) -> str:
        return self._labels.get(round(row), "")
