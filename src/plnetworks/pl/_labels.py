"""Labels that never overlap. They are placed each time the figure is drawn, so that they suit any size."""

from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.collections import LineCollection
from matplotlib.ticker import Locator
from matplotlib.transforms import IdentityTransform

from ._style import INK, LITERAL, size_of

# Above a point first, then below, beside and at the corners.
_SIDES = np.array([(0, 1), (0, -1), (1, 0), (-1, 0), (1, 1), (-1, 1), (1, -1), (-1, -1)], dtype=float)
_DIRECTIONS = _SIDES / np.linalg.norm(_SIDES, axis=1, keepdims=True)
#: Labels that covered more of an Axes than this would hide what they name.
_MOST_COVERED = 0.16
MOST_TICKS = 200


class PointLabels(Artist):
    """Puts each label beside its point, in order, clear of the others and of the markers, or hides it.

    `points` are all the markers to keep clear of, `radius` is theirs, and the first `len(names)` are labelled. A label
    may move out by the further distances in `reach`, and then gets a line to its point. Lengths are in points.
    The labels at the positions in `below` try the place under their point before the one above it.
    """

    def __init__(
        self,
        ax: Axes,
        points: np.ndarray,
        names: Sequence[str],
        *,
        radius: float,
        size: float,
        reach: Sequence[float] = (),
        below: Collection[int] = (),
    ) -> None:
        super().__init__()
        self._points, self._radius, self._below = points, radius, below
        #: For each place that a label may take, the offset of its nearest edge or corner.
        self._tips = np.vstack([(radius + 0.9) * _SIDES, *((radius + far) * _DIRECTIONS for far in reach)])
        # A box, because a halo would turn the text into outlines, which cannot be edited in a PDF.
        box = {"boxstyle": "round,pad=0.04,rounding_size=0.3", "facecolor": "white", "linewidth": 0, "alpha": 0.65}
        style: dict[str, Any] = {"ha": "center", "va": "center", "color": INK, "zorder": 5, "in_layout": False}
        self._texts = [
            ax.annotate(name, point, (0, 0), textcoords="offset points", fontsize=size, bbox=box, **style, **LITERAL)
            for name, point in zip(names, points, strict=False)
        ]
        self._lines = LineCollection([], colors="0.45", linewidths=0.4, transform=IdentityTransform(), zorder=2.5)
        self._placed_for: Any = None
        self.set(zorder=0, in_layout=False)
        self._lines.set_in_layout(False)
        ax.add_artist(self)
        ax.add_artist(self._lines)

    def draw(self, renderer: RendererBase) -> None:
        """Place the labels, which are drawn after this."""
        ax: Any = self.axes
        state = (ax.bbox.bounds, ax.viewLim.bounds, ax.figure.dpi, type(renderer))
        if state != self._placed_for:
            self._placed_for = state
            self._place(ax, renderer)

    def _place(self, ax: Axes, renderer: RendererBase) -> None:
        scale = ax.figure.dpi / 72
        centres, (low, high) = ax.transData.transform(self._points) / scale, ax.bbox.get_points() / scale
        # What is taken, as the centres and half sizes of boxes.
        taken, extents, lines = centres, np.full(centres.shape, self._radius), []
        room = _MOST_COVERED * np.prod(high - low)
        for number, (text, centre) in enumerate(zip(self._texts, centres, strict=False)):
            text.set_visible(bool(room > 0 and ((low <= centre) & (centre <= high)).all()))
            if not text.get_visible():
                continue
            half = np.array(text.get_window_extent(renderer).size) / scale / 2 + (0.8, 0.3)
            flip = np.array([1, -1 if number in self._below else 1])
            tips = centre + self._tips * flip
            spots = tips + np.resize(_SIDES, tips.shape) * flip * half
            near = (np.abs(taken - centre) < extents + 2 * half + self._tips.max()).all(axis=1)
            hits = (np.abs(spots[:, None] - taken[near]) < half + extents[near]).all(axis=2).any(axis=1)
            free = np.flatnonzero(~hits & ((spots - half >= low) & (spots + half <= high)).all(axis=1))
            if not len(free):
                text.set_visible(False)
                continue
            room -= 4 * half.prod()
            text.xyann = tuple(spots[free[0]] - centre)
            taken, extents = np.vstack([taken, spots[free[0]]]), np.vstack([extents, half])
            if free[0] >= len(_SIDES):
                lines.append(np.array([centre, tips[free[0]]]) * scale)
                along = np.linspace(centre, tips[free[0]], 12)
                taken, extents = np.vstack([taken, along]), np.vstack([extents, np.full(along.shape, 0.5)])
        self._lines.set_segments(lines)


class RoomyTicks(Locator):
    """Ticks at the rows of a matrix: all of them if their labels have room, or else the first in `order` that do."""

    def __init__(self, order: Sequence[int], size: float) -> None:
        self._order, self._size = order, size

    def __call__(self) -> list[int]:  # type: ignore[override]
        """The rows to label at the present size and zoom."""
        axis: Any = self.axis
        low, high = sorted(axis.get_view_interval())
        pitch = size_of(axis.axes)[int(axis.axis_name == "y")] / (high - low)
        step, blocked, rows = int(np.ceil(1.15 * self._size / pitch)), np.zeros(max(self._order) + 1, bool), []
        for row in self._order:
            if low <= row <= high and not blocked[row]:
                rows.append(row)
                blocked[max(row - step + 1, 0) : row + step] = True
        return sorted(rows[:MOST_TICKS])
