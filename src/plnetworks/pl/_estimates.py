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


def draw_estimates(ax: Axes, values: pd.DataFrame, name: str, *, rows: bool) -> None:
    """Draw `estimate` by `condition`, which is called `name`, in each `band`: 0, 1, ... Lines join a `pair`.

    The bands are rows, or else columns.
    """
    condition, bands = values["condition"], int(values["band"].max()) + 1
    # "place" is the position across the bands.
    xy = ["estimate", "place"] if rows else ["place", "estimate"]
    (ax.axvline if rows else ax.axhline)(0, color="0.6", linewidth=0.6, zorder=0)
    for odd in range(1, bands, 2):
        (ax.axhspan if rows else ax.axvspan)(odd - 0.5, odd + 0.5, color="0.96", linewidth=0, zorder=-1)
    size = 22 if len(values) <= 50 * bands else 6
    look: dict[str, Any] = {"s": size, "edgecolors": "white", "linewidths": 0.3, "zorder": 3}

    if isinstance(condition.dtype, pd.CategoricalDtype):
        step = _FILLED / len(condition.cat.categories)
        values = values.assign(place=values["band"] - _FILLED / 2 + step * (condition.cat.codes + 0.5))
        replicated = values["place"].duplicated().any()
        entries: list[style.Entry] = [(None, name)]
        for number, (level, part) in enumerate(values.groupby("condition", observed=False)):
            members = part.groupby("place")["estimate"]
            if replicated:
                means = members.mean()
                ends = means.index - 0.4 * step, means.index + 0.4 * step
                (ax.vlines if rows else ax.hlines)(means, *ends, style.INK, linewidth=1.2, zorder=4)
            if "pair" not in part:
                spread = (members.cumcount() + 0.5) / members.transform("size") - 0.5
                part = part.assign(place=part["place"] + 0.5 * step * spread)
            ax.scatter(part[xy[0]], part[xy[1]], **style.style_of(number), **look)
            entries.append((style.dot(**style.style_of(number)), str(level)))
        if replicated:
            entries.append((style.dot(color=style.INK, marker="|" if rows else "_", markersize=9, mew=1.2), "mean"))
        if "pair" in values:
            entries.append((Line2D([], [], color="0.65", linewidth=0.6), "paired"))
        style.legend(ax, entries)
    else:
        share = (condition - condition.min()) / (np.ptp(condition) or 1)
        values = values.assign(place=values["band"] + _FILLED * (share - 0.5))
        look["edgecolors"] = "0.3"
        dots = ax.scatter(values[xy[0]], values[xy[1]], c=condition, cmap="viridis_r", **look)
        style.colour_bar(ax, dots, name, bottom=0.2, height=0.6)
    if "pair" in values:
        known = values.dropna(subset="estimate").sort_values("place")
        lines = [part[xy].to_numpy() for _, part in known.groupby(["band", "pair"], observed=True)]
        ax.add_collection(LineCollection(lines, colors="0.65", linewidths=0.6, zorder=2))
    ax.set(**({"ylim": (bands - 0.5, -0.5)} if rows else {"xlim": (-0.5, bands - 0.5)}))
