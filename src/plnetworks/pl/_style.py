"""The look that all plots share."""

import textwrap
import warnings
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.textpath import text_to_path
from matplotlib.transforms import ScaledTranslation

from ._palette import N_SAFE, colour_of

# Okabe and Ito's vermilion and blue, which stay apart in common colour blindness.
POSITIVE, NEGATIVE, GREY, INK = "#D55E00", "#0072B2", "#BBBBBB", "#222222"
_MARKERS = "osD"

SMALL, NORMAL, LARGE = 7.0, 8.0, 10.0
#: The widest text of a legend, in points, and the fewest letters that a line is broken to.
_LEGEND_TEXT, _SHORTEST_LINE = 150, 12
_OURS = "plnetworks"
#: Keeps matplotlib from reading `$` or `_` in a name as mathematics.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
#: A legend's row: a symbol, or None for a heading, and its text.
Entry = tuple[Artist | None, str]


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
    """The user's Axes, or a new figure of this size in inches."""
    if ax is None:
        return new_figure(width, height).add_subplot()
    return checked(ax)


def checked(ax: object) -> Axes:
    """The user's `ax`, if it is one Axes."""
    if not isinstance(ax, Axes):
        raise TypeError(f"ax must be one matplotlib Axes, not {type(ax).__name__}.")
    return ax


def size_of(ax: Axes) -> np.ndarray:
    """The present width and height of an Axes, in points."""
    return np.array(ax.bbox.size) * 72 / ax.figure.dpi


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
    ax.set_title(wrapped(text, LARGE, width or size_of(ax)[0]), fontsize=LARGE, **LITERAL)
    if "\n" in ax.get_title():
        make_room(ax)


def frame(ax: Axes, x: str, y: str) -> None:
    """Label the axes of a chart, and remove its clutter."""
    width, height = size_of(ax)
    # A legend may yet take a part of the width.
    ax.set_xlabel(wrapped(x, NORMAL + 1, 0.85 * width), fontsize=NORMAL + 1, **LITERAL)
    ax.set_ylabel(wrapped(y, NORMAL + 1, height), fontsize=NORMAL + 1, **LITERAL)
    ax.tick_params(which="both", labelsize=NORMAL)
    ax.yaxis.get_offset_text().set_fontsize(NORMAL)
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(False)


def message(ax: Axes, text: str) -> Axes:
    """Say why there is nothing to draw."""
    ax.set_axis_off()
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center", fontsize=NORMAL + 1, **LITERAL)
    return ax


def no_edges(min_probability: float, *, shared: bool = False) -> str:
    """The message of an empty network."""
    where = "\nin half of the groups or more" if shared else ""
    return f"No edges with a probability of {min_probability:g} or more{where}"


def dot(**style: Any) -> Line2D:
    """A marker for a legend."""
    return Line2D([], [], **{"marker": "o", "linestyle": "", "markersize": 5, **style})


def legend(ax: Axes, entries: Sequence[Entry], *, spare: float = 0) -> None:
    """Put a legend to the right of an Axes, in as many columns as leave `spare` points of its height free."""
    entries = [(handle, wrapped(words, NORMAL, _LEGEND_TEXT)) for handle, words in entries]
    needed = sum(1.5 + 1.2 * words.count("\n") for _, words in entries) * NORMAL
    columns = int(np.ceil(needed / max(size_of(ax)[1] - spare, 100)))
    handles = [Line2D([], [], linestyle="") if handle is None else handle for handle, _ in entries]
    box = ax.legend(
        handles,
        ["-"] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        ncols=columns,
        frameon=False,
        fontsize=NORMAL,
        handlelength=1.6,
        handletextpad=0.6,
        labelspacing=0.4,
        columnspacing=1,
        borderaxespad=0.3,
    )
    # Set afterwards, because matplotlib may drop an entry whose text starts with an underscore.
    for text, (handle, words) in zip(box.get_texts(), entries, strict=True):
        text.set(text=words, **LITERAL)
        if handle is None:
            text.set_fontweight("bold")
            # A heading starts where the symbols do.
            text.set_transform(
                text.get_transform() + ScaledTranslation(-2.2 * NORMAL / 72, 0, ax.figure.dpi_scale_trans)
            )
    if ax.figure.get_gid() == _OURS:
        _widen(ax, box.get_window_extent().width / ax.figure.dpi)
    make_room(ax)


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
    ax: Axes, mappable: ScalarMappable, label: str, *, bottom: float, height: float, extend: bool = False
) -> Colorbar:
    """Put a colour bar to the right of an Axes, along a share of its height, or under its legend if it has one."""
    width, length = size_of(ax) * (1, height)
    if (box := ax.get_legend()) is None:
        place = ax.inset_axes((1 + 10 / width, bottom, 9 / width, height))
    else:
        # In inches from the legend's corner, so that the two stay apart however the Axes shrinks.
        corner = ax.figure.dpi_scale_trans + ScaledTranslation(1, 1, ax.transAxes)  # type: ignore[arg-type]
        drop = box.get_window_extent().height / ax.figure.dpi + (length + 15) / 72
        place = ax.inset_axes((10 / 72, -drop, 9 / 72, length / 72), transform=corner)
    bar = ax.figure.colorbar(mappable, cax=place, extend="both" if extend else "neither")
    bar.set_label(wrapped(label, NORMAL, max(length, 130)), fontsize=NORMAL, **LITERAL)
    bar.ax.tick_params(labelsize=SMALL, length=2)
    bar.ax.grid(False)
    bar.outline.set_linewidth(0.5)  # type: ignore[operator]
    make_room(ax)
    return bar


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
