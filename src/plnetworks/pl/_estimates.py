"""Each group's values behind a test, by condition, in a band for each pair of genes or module."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from . import _style as style

#: The share of a band that its points take.
_FILLED = 0.7
#: Lines through more groups of a donor than this would hide the points.
_MOST_JOINED = 4


def draw_estimates(
    ax: Axes, values: pd.DataFrame, name: str, *, rows: bool, legend: style.Place = True, bands: int | None = None
) -> np.ndarray:
    """Draw `estimate` by `condition`, which is called `name`, in each `band`: 0, 1, ... Lines join a `pair`.

    The bands are rows, or else columns. A numeric condition runs along the x axis either way. The test's `fitted`
    values are drawn too, or without them each level's mean. Gives the points' places, as len(values) x 2.
    """
    bands = int(values["band"].max()) + 1 if bands is None else bands
    for odd in range(1, bands, 2):
        (ax.axhspan if rows else ax.axvspan)(odd - 0.5, odd + 0.5, color="0.96", linewidth=0, zorder=-1)
    room = style.size_of(ax)[int(rows)] / bands
    look: dict[str, Any] = {"s": 22 if len(values) <= 50 * bands else 6, "edgecolors": "white", "linewidths": 0.3}
    if isinstance(values["condition"].dtype, pd.CategoricalDtype):
        look["s"] = min(look["s"], max(room * _FILLED / len(values["condition"].cat.categories), 2.5) ** 2)
        values, entries = _by_level(ax, values, name, rows, look)
    else:
        values, entries = _by_number(ax, values, name, rows, look), []
    if "pair" in values and values.groupby(["band", "pair"], observed=True).size().max() <= _MOST_JOINED:
        known = values.dropna(subset="estimate").sort_values("condition")
        lines = [part[["x", "y"]].to_numpy() for _, part in known.groupby(["band", "pair"], observed=True)]
        ax.add_collection(LineCollection(lines, colors="0.65", linewidths=0.6, zorder=2))
        entries.append((Line2D([], [], color="0.65", linewidth=0.6), "paired"))
    ax.set(**({"ylim": (bands - 0.5, -0.5)} if rows else {"xlim": (-0.5, bands - 0.5)}))
    style.legend(ax, entries, legend if len(entries) > 1 else False)
    return values[["x", "y"]].to_numpy()


def _by_level(
    ax: Axes, values: pd.DataFrame, name: str, rows: bool, look: dict[str, Any]
) -> tuple[pd.DataFrame, list[style.Entry]]:
    """Each level has a lane in each band. Gives the values with their x and y, and the legend's rows."""
    (ax.axvline if rows else ax.axhline)(0, color="0.6", linewidth=0.6, zorder=0)
    condition = values["condition"]
    step = _FILLED / len(condition.cat.categories)
    place = values["band"] - _FILLED / 2 + step * (condition.cat.codes + 0.5)
    centre = "fitted" if "fitted" in values else "estimate"
    entries: list[style.Entry] = []
    if place.duplicated().any():
        means = values[centre].groupby(place).mean().dropna()
        ends = means.index - 0.5 * step, means.index + 0.5 * step
        (ax.vlines if rows else ax.hlines)(means, *ends, style.INK, linewidth=1.2, zorder=4)
        mark = style.dot(color=style.INK, marker="|" if rows else "_", markersize=9, mew=1.2)
        entries.append((mark, "fitted" if "fitted" in values else "mean"))
    if "pair" not in values or len(condition.cat.categories) > _MOST_JOINED:
        lanes = values["estimate"].groupby(place)
        place = place + 0.5 * step * ((lanes.cumcount() + 0.5) / lanes.transform("size") - 0.5)
    values = values.assign(x=values["estimate"] if rows else place, y=place if rows else values["estimate"])
    levels: list[style.Entry] = []
    for number, (level, part) in enumerate(values.groupby("condition", observed=False)):
        ax.scatter(part["x"], part["y"], **style.style_of(number), **look, zorder=3)
        levels.append((style.dot(**style.style_of(number)), str(level)))
    return values, [(None, name), *levels, *entries]


def _by_number(ax: Axes, values: pd.DataFrame, name: str, rows: bool, look: dict[str, Any]) -> pd.DataFrame:
    """Each band is a small chart of the estimates against the condition. Gives the values with their x and y."""
    condition, band = values["condition"], values["band"]
    heights = values[[column for column in ("estimate", "fitted") if column in values]]
    if rows:
        # Each row has a scale of its own, whose ends are written on the right.
        low, high = heights.min(axis=1).groupby(band).min(), heights.max(axis=1).groupby(band).max()
        shares = heights.sub(band.map(low), axis=0).div(band.map((high - low).replace(0, 1)), axis=0)
        heights, x = (_FILLED * (0.5 - shares)).add(band, axis=0), condition
        ends = pd.concat([low.rename(lambda k: k + _FILLED / 2), high.rename(lambda k: k - _FILLED / 2)]).dropna()
        ax.set_yticks(ends.index, [f"{end:.2g}".replace("-", "−") for end in ends], minor=True)
        ax.tick_params("y", which="minor", left=False, right=True, labelleft=False, labelright=True)
        ax.tick_params("y", which="minor", labelsize=style.small())
    else:
        ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
        x = band + _FILLED * ((condition - condition.min()) / (np.ptp(condition) or 1) - 0.5)
        ends = pd.concat(
            [condition.groupby(band).agg(end).set_axis(x.groupby(band).agg(end)) for end in ("min", "max")]
        )
        ax.set_xticks(ends.index, [f"{end:.3g}" for end in ends], minor=True)
        ax.tick_params("x", which="minor", labelsize=style.small())
        ax.tick_params("x", which="major", length=0, pad=2 * style.small() + 2)
        ax.set_xlabel(name, fontsize=style.normal(), **style.LITERAL)
    values = values.assign(x=x, y=heights["estimate"])
    ax.scatter(values["x"], values["y"], **style.style_of(0), **look, zorder=3)
    if "fitted" in heights:
        for _, part in heights["fitted"].set_axis(x).groupby(band.to_numpy()):
            ax.plot(part.sort_index(), color=style.INK, linewidth=1.2, zorder=4)
    return values
