"""The look that all plots share. Lengths are in points, and type follows `rcParams["font.size"]`.

So that any plots can share a grid, each keeps to a budget of its `cell`: row labels take at most `MOST_BESIDE` of the
width, and so does a legend on the right. A wider legend goes below.
"""

import textwrap
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.legend import Legend
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.ticker import Locator
from matplotlib.transforms import Bbox, ScaledTranslation, blended_transform_factory

from ._palette import N_SAFE, colour_of

# Okabe and Ito's vermilion and blue, which stay apart in common colour blindness.
POSITIVE, NEGATIVE, GREY, INK = "#D55E00", "#0072B2", "#BBBBBB", "#222222"
_MARKERS = "osD"

#: The share of a cell that labels or a legend may take on one side of its Axes.
MOST_BESIDE = 0.36
#: The widest text of a legend, in heights of its type, and the fewest letters that a line is broken to.
_LEGEND_TEXT, _SHORTEST_LINE = 19, 12
_OURS = "plnetworks"
#: Keeps matplotlib from reading `$` or `_` in a name as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: A legend's row: a symbol, or None for a heading, and its text.
Entry = tuple[Artist | None, str]
#: A plot's `legend=`.
Place = bool | str


def large() -> float:
    """The size of titles."""
    return float(plt.rcParams["font.size"])


def normal() -> float:
    """The size of most text."""
    return _smaller(0.8)


def small() -> float:
    """The size of crowded labels."""
    return _smaller(0.7)


def _smaller(share: float) -> float:
    # Someone who sets a small font for a journal has asked for the least that can be read.
    return max(share * large(), min(large(), 6.0))


def __getattr__(name: str) -> float:
    if name not in ("SMALL", "NORMAL", "LARGE"):
        raise AttributeError(name)
    return globals()[name.lower()]()


def style_of(number: int) -> dict[str, Any]:
    """The colour and marker of the n-th category. The marker helps where colour-blind readers run out of colours."""
    return {"color": colour_of(number), "marker": _MARKERS[number // N_SAFE % len(_MARKERS)]}


def pool_styles(pools: Iterable[Hashable]) -> tuple[dict[Hashable, dict[str, Any]], list[Entry]]:
    """A line style for each pool, and the legend's rows. With too many to tell apart, all look alike."""
    names = list(dict.fromkeys(pools))
    if len(names) > N_SAFE:
        look = {"color": colour_of(0), "linewidth": 0.6, "alpha": 0.4}
        return dict.fromkeys(names, look), [(Line2D([], [], **look), f"each of {len(names):,} pools")]  # type: ignore[arg-type]
    looks = {name: {"color": colour_of(number), "linewidth": 1.3} for number, name in enumerate(names)}
    entries: list[Entry] = [(Line2D([], [], **look), str(name)) for name, look in looks.items()]  # type: ignore[arg-type]
    return looks, entries if len(names) > 1 else []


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


def is_ours(ax: Axes) -> bool:
    """Whether the figure was made for this plot, and so may grow."""
    return ax.figure.get_gid() == _OURS


def width_of(text: str, size: float) -> float:
    """The width in points of the longest line of a text, in type of this size."""
    font = FontProperties(size=size)
    with warnings.catch_warnings():
        # A glyph that the font lacks is reported when the text is drawn.
        warnings.simplefilter("ignore", UserWarning)
        return max(text_to_path.get_text_width_height_descent(line, font, False)[0] for line in text.split("\n"))


def wrapped(text: str, size: float, width: float) -> str:
    """A text broken into lines of at most `width` points: between words if it can be, and else within them."""
    lines = []
    for line in text.split("\n"):
        parts, letters = [line], len(line)
        while letters > _SHORTEST_LINE and (longest := width_of("\n".join(parts), size)) > width:
            letters = max(min(letters - 1, int(max(map(len, parts)) * width / longest) + 2), _SHORTEST_LINE)
            parts = textwrap.wrap(line, letters, break_on_hyphens=False) or [""]
        lines += parts
    return "\n".join(lines)


def title(ax: Axes, text: str, width: float | None = None) -> None:
    """Set the title, in lines no wider than the Axes, or than `width` points."""
    ax.set_title(wrapped(text, large(), min(width or np.inf, _line(ax)[0])), fontsize=large(), **LITERAL)
    if "\n" in ax.get_title():
        make_room(ax)


def _line(ax: Axes) -> np.ndarray:
    """The longest lines of text along an Axes. In a grid, its neighbours' labels may yet take a part of its place."""
    spec = ax.get_subplotspec()
    alone = is_ours(ax) or spec is None or spec.get_geometry()[:2] == (1, 1)
    return size_of(ax) if alone else np.minimum(size_of(ax), 0.62 * cell(ax))


def frame(ax: Axes, x: str, y: str) -> None:
    """Label the axes of a chart, and remove its clutter."""
    width, height = _line(ax)
    # A legend may yet take a part of the width.
    ax.set_xlabel(wrapped(x, _smaller(0.9), 0.85 * width), fontsize=_smaller(0.9), **LITERAL)
    ax.set_ylabel(wrapped(y, _smaller(0.9), height), fontsize=_smaller(0.9), **LITERAL)
    ax.tick_params(which="both", labelsize=normal())
    ax.yaxis.get_offset_text().set_fontsize(normal())
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)


def message(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    text = wrapped(text, _smaller(0.9), np.inf if is_ours(ax) else _line(ax)[0] * 1.2)
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=_smaller(0.9), **LITERAL)
    return ax


def no_edges(min_probability: float, *, shared: bool = False) -> str:
    """The message of an empty network."""
    where = "\nin half of the groups or more" if shared else ""
    return f"No edges with a probability of {min_probability:g} or more{where}"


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

    def get_bbox_to_anchor(self) -> Bbox:
        ax: Any = self.axes
        labels = ax.xaxis.get_tightbbox() if ax.axison else None
        bottom = min(ax.bbox.y0, labels.y0) if labels else ax.bbox.y0
        return Bbox.from_extents(ax.bbox.x0, bottom, ax.bbox.x1, bottom)

    def remove(self) -> None:
        self.parent.legend_ = None  # type: ignore[union-attr]


def legend(ax: Axes, entries: Sequence[Entry], place: Place = True, *, spare: float = 0) -> None:
    """Give an Axes a legend. On the right, it takes as many columns as leave `spare` points of the height free."""
    if not place or not entries:
        return
    size, (width, height) = normal(), cell(ax)
    rows = [(handle, wrapped(words, size, _LEGEND_TEXT * size)) for handle, words in entries]
    columns = int(np.ceil(_height(rows) / max(size_of(ax)[1] - spare, 100)))
    if not isinstance(place, str):
        place = "right" if is_ours(ax) or columns * _width(rows) <= MOST_BESIDE * width else "below"
    look: dict[str, Any] = {"frameon": False, "fontsize": size, "handlelength": 1.6, "handletextpad": 0.6}
    look |= {"labelspacing": 0.4, "columnspacing": 1, "borderaxespad": 0.3, "borderpad": 0.2}
    if place == "below":
        rows, columns = _in_columns(entries, 0.8 * width, np.inf if is_ours(ax) else MOST_BESIDE * height)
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
    if is_ours(ax) and place == "right":
        _widen(ax, box.get_window_extent().width / ax.figure.dpi)
    make_room(ax)


def _width(rows: Sequence[Entry]) -> float:
    """The width of one column of a legend."""
    return max(width_of(words, normal()) for _, words in rows) + 3.2 * normal()


def _height(rows: Sequence[Entry]) -> float:
    """The height of a legend's rows in one column."""
    return sum(1.5 + 1.2 * words.count("\n") for _, words in rows) * normal()


def _in_columns(entries: Sequence[Entry], width: float, height: float) -> tuple[list[Entry], int]:
    """The rows of a legend that fit a box, with a count of the rest, and its number of columns."""
    rows = [(handle, wrapped(words, normal(), width - 3.2 * normal())) for handle, words in entries]
    for kept in range(len(rows), 0, -1):
        shown = rows[:kept] + [(dot(marker=""), f"and {len(rows) - kept:,} more")] * (kept < len(rows))
        for columns in range(min(len(shown), 6), 0, -1):
            parts = [[shown[row] for row in part] for part in np.array_split(range(len(shown)), columns)]
            if columns == 1 or sum(map(_width, parts)) <= width:
                break
        if max(map(_height, parts)) <= height:
            break
    return shown, columns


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
