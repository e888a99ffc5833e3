"""Legends and colour bars. In a narrow cell a legend goes below: a layout engine takes its width from every Axes."""

import textwrap
from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.ticker import Locator
from matplotlib.transforms import Bbox, ScaledTranslation, blended_transform_factory

from .room import cell, is_ours, make_room, size_of
from .text import LITERAL, SHORTEST_LINE, normal, small, width_of, wrapped

#: The widest text of a legend, in heights of its type.
_LEGEND_TEXT = 19
#: An Axes with its labels needs this width beside a legend.
_NARROW = 240
#: A legend's row: a symbol, or None for a heading, and its text.
Entry = tuple[Artist | None, str]
#: A plot's `legend=`.
Place = bool | str


def dot(**style: Any) -> Line2D:
    """A marker for a legend."""
    return Line2D([], [], **{"marker": "o", "linestyle": "", "markersize": 5, **style})


def check_legend(legend: object) -> None:
    """Refuse what is no `legend=`."""
    if not (isinstance(legend, bool | np.bool_) or (isinstance(legend, str) and legend in ("below", *Legend.codes))):
        raise ValueError(
            f'legend must be True, False, "right", "below" or a place inside, such as "upper left", not {legend!r}.'
        )


class _Below(Legend):
    """A legend under the tick labels, wherever a layout engine puts those."""

    #: Its width in inches, once that is known.
    inches = 0.0

    def get_bbox_to_anchor(self) -> Bbox:
        ax: Any = self.axes
        labels = ax.xaxis.get_tightbbox() if ax.axison else None
        bottom = min(ax.bbox.y0, labels.y0) if labels else ax.bbox.y0
        # One that is wider than its Axes first takes the room under the row labels.
        rows = ax.yaxis.get_tightbbox() if ax.axison else None
        left = min(ax.bbox.x0, max((rows or ax.bbox).x0, ax.bbox.x1 - self.inches * ax.figure.dpi))
        return Bbox.from_extents(left, bottom, ax.bbox.x1, bottom)

    def remove(self) -> None:
        self.parent.legend_ = None  # type: ignore[union-attr]


def legend(ax: Axes, entries: Sequence[Entry], place: Place = True, *, spare: float = 0) -> None:
    """Give an Axes a legend. On the right, it takes as many columns as leave `spare` points of the height free."""
    if not place or not entries:
        make_room(ax)
        return
    size, (width, height) = normal(), cell(ax)
    rows = [(handle, wrapped(words, size, _LEGEND_TEXT * size)) for handle, words in entries]
    columns = int(np.ceil(_height(rows) / max(size_of(ax)[1] - spare, 100)))
    if not isinstance(place, str):
        left = width - columns * _width(rows)
        place = "right" if is_ours(ax) or left >= max(_NARROW, width / 2) else "below"
    look: dict[str, Any] = {"frameon": False, "fontsize": size, "handlelength": 1.6, "handletextpad": 0.6}
    look |= {"labelspacing": 0.4, "columnspacing": 1, "borderaxespad": 0.3, "borderpad": 0.2}
    if place == "below":
        rows, columns = _in_columns(
            entries, (0.85 if ax.axison else 1) * width, np.inf if is_ours(ax) else 0.4 * height
        )
    handles = [Line2D([], [], linestyle="") if handle is None else handle for handle, _ in rows]
    blanks = ["-"] * len(rows)
    if place == "below":
        box: Legend = _Below(ax, handles, blanks, loc="upper center", ncols=columns, **look)
    elif place == "right":
        box = ax.legend(handles, blanks, loc="upper left", bbox_to_anchor=(1, 1), ncols=columns, **look)
    else:
        box = ax.legend(handles, blanks, loc=place, **look | {"frameon": True, "edgecolor": "none"})  # type: ignore[call-overload]
    ax.legend_ = box
    # Set afterwards, because matplotlib may drop an entry whose text starts with an underscore.
    for text, (handle, words) in zip(box.get_texts(), rows, strict=True):
        text.set(text=words, **LITERAL)
        if handle is None:
            text.set_fontweight("bold")
            # A heading starts where the symbols do.
            text.set_transform(text.get_transform() + ScaledTranslation(-2.2 * size / 72, 0, ax.figure.dpi_scale_trans))
    if isinstance(box, _Below):
        box.inches = box.get_window_extent().width / ax.figure.dpi
    elif is_ours(ax) and place == "right":
        _widen(ax, box.get_window_extent().width / ax.figure.dpi)
    make_room(ax)


def _width(rows: Sequence[Entry]) -> float:
    """The width of one column of a legend."""
    return max(width_of(words, normal()) for _, words in rows) + 3.2 * normal()


def _height(rows: Sequence[Entry]) -> float:
    """The height of a legend's rows in one column."""
    return sum(1.45 + 1.2 * words.count("\n") for _, words in rows) * normal()


def _in_columns(entries: Sequence[Entry], width: float, height: float) -> tuple[list[Entry], int]:
    """A legend for a box: its rows, column by column, and the number of columns. What has no room is counted."""
    whole = [(handle, wrapped(words, normal(), width - 3.2 * normal())) for handle, words in entries]
    # Such as a module by its first gene alone.
    short = [
        (handle, words.partition(", ")[0] if handle else textwrap.fill(words, SHORTEST_LINE)) for handle, words in whole
    ]
    rows = short if len({words for _, words in short}) == len(short) else whole
    cut = (
        [*rows[:kept], (dot(marker=""), f"and {len(rows) - kept:,} more")]
        for kept in range(min(len(rows) - 2, 60), 0, -1)
    )
    for shown in chain([whole, rows], cut):
        for length in range(1, len(shown) + 1):
            columns = _columns(shown, length)
            if max(map(_height, columns)) > height:
                break
            if sum(map(_width, columns)) <= width:
                return [row for column in columns for row in column], len(columns)
    return whole, 1


def _columns(rows: Sequence[Entry], length: int) -> list[list[Entry]]:
    """Rows in columns of one length. Each heading starts a column, and keeps the top row to itself."""
    blank: Entry = (dot(marker=""), "")
    columns: list[list[Entry]] = []
    for row in rows:
        if not columns or len(columns[-1]) == length or (row[0] is None and length < len(rows)):
            columns.append([blank] * (row[0] is not None and rows[0][0] is None and length > 1))
        columns[-1].append(row)
    return [column + [blank] * (length - len(column)) for column in columns]


def _widen(ax: Axes, legend: float) -> None:
    """Make room in a figure of ours, which allows for a small legend, for one that is this many inches wide."""
    figure: Any = ax.figure
    width, place = figure.get_figwidth(), ax.get_position()
    if figure.get_constrained_layout():
        figure.set_figwidth(width + max(legend - 1.4, 0))
        return
    figure.set_figwidth(max(width, place.x1 * width + legend + 0.15))
    shrink = width / figure.get_figwidth()
    ax.set_position((place.x0 * shrink, place.y0, place.width * shrink, place.height))
    ax.set_in_layout(True)


def colour_bar(
    ax: Axes,
    mappable: ScalarMappable,
    label: str,
    legend: Place = True,
    *,
    bottom: float,
    height: float,
    extend: bool = False,
    ticks: Locator | None = None,
) -> None:
    """Put a colour bar to the right of an Axes, along a share of its height, or under a legend that is there."""
    if not legend:
        make_room(ax)
        return
    length = size_of(ax)[1] * height
    if (box := ax.get_legend()) is None or box.get_window_extent().x0 < ax.bbox.x1:
        side = blended_transform_factory(
            ax.figure.dpi_scale_trans + ScaledTranslation(1, 0, ax.transAxes),  # type: ignore[arg-type]
            ax.transAxes,
        )
        place = ax.inset_axes((7 / 72, bottom, 8 / 72, height), transform=side)
    else:
        # In inches from the legend's corner, so that the two stay apart however the Axes shrinks.
        corner = ax.figure.dpi_scale_trans + ScaledTranslation(1, 1, ax.transAxes)  # type: ignore[arg-type]
        drop = box.get_window_extent().height / ax.figure.dpi + (length + 15) / 72
        place = ax.inset_axes((10 / 72, -drop, 9 / 72, length / 72), transform=corner)
    bar = ax.figure.colorbar(mappable, cax=place, ticks=ticks, extend="both" if extend else "neither")
    bar.set_label(wrapped(label, normal(), max(length, 130)), fontsize=normal(), **LITERAL)
    bar.ax.tick_params(labelsize=small(), length=2)
    bar.ax.grid(False)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    make_room(ax)
