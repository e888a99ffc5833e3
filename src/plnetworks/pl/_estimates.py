"""Each group's values for some pairs of genes, by condition."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from . import _style as style

#: The share of a pair's column that its points take.
_BAND = 0.7


def draw_estimates(ax: Axes | None, values: pd.DataFrame, tests: pd.DataFrame, names: Mapping[str, str]) -> Axes:
    """Draw a table of `get.edge_estimates`, with the adjusted p-values in `tests`."""
    values = values.drop_duplicates(["source", "target", "group"])
    pairs = values[["source", "target"]].drop_duplicates().merge(tests)
    texts = [(names[row.source], names[row.target], f"adj. p {row.pval_adj:.2g}") for row in pairs.itertuples()]
    needed = max(style.width_of(text, style.NORMAL) for lines in texts for text in lines) + 3
    ax = style.one_axes(ax, min(len(pairs) * max(1.15 * needed, 60) / 72, 14) + 2.4, 3.6)
    column = np.repeat(np.arange(len(pairs)), len(values) // len(pairs))
    condition, name = values["condition"], str(tests.attrs.get("condition", "condition"))
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    for odd in range(1, len(pairs), 2):
        ax.axvspan(odd - 0.5, odd + 0.5, color="0.96", linewidth=0, zorder=-1)
    style.frame(ax, "", "partial correlation, unshrunk")
    look: dict[str, Any] = {
        "s": 22 if len(values) <= 50 * len(pairs) else 6,
        "edgecolors": "white",
        "linewidths": 0.3,
        "zorder": 3,
    }

    if isinstance(condition.dtype, pd.CategoricalDtype):
        step = _BAND / len(condition.cat.categories)
        values = values.assign(x=column - _BAND / 2 + step * (condition.cat.codes + 0.5))
        entries: list[style.Entry] = [(None, name)]
        for number, (level, part) in enumerate(values.groupby("condition", observed=False)):
            means = part.groupby("x")["estimate"].mean()
            ax.hlines(means, means.index - 0.4 * step, means.index + 0.4 * step, style.INK, linewidth=1.2, zorder=4)
            members = part.groupby("x")["estimate"]
            spread = (
                0 if "pair" in part else 0.5 * step * ((members.cumcount() + 0.5) / members.transform("size") - 0.5)
            )
            ax.scatter(part["x"] + spread, part["estimate"], **style.style_of(number), **look)
            entries.append((style.dot(**style.style_of(number)), str(level)))
        entries.append((Line2D([], [], color=style.INK, linewidth=1.2), "mean"))
        style.legend(
            ax, entries + ([(Line2D([], [], color="0.65", linewidth=0.6), "paired")] if "pair" in values else [])
        )
    else:
        values = values.assign(x=column + _BAND * ((condition - condition.min()) / (np.ptp(condition) or 1) - 0.5))
        look["edgecolors"] = "0.3"
        dots = ax.scatter(values["x"], values["estimate"], c=condition, cmap="viridis_r", **look)
        style.colour_bar(ax, dots, name, bottom=0.2, height=0.6)
    if "pair" in values:
        known = values.dropna(subset="estimate").sort_values("x")
        lines = [part[["x", "estimate"]].to_numpy() for _, part in known.groupby(["source", "target", "pair"])]
        ax.add_collection(LineCollection(lines, colors="0.65", linewidths=0.6, zorder=2))

    room = style.size_of(ax)[0] / len(pairs)
    upright = room >= needed
    # Turned labels stand on three lines where they can, since one long line leaves little height for the points.
    stacked = upright or room >= 4 * style.SMALL
    labels = ["\n".join(lines) if stacked else "{} – {} ({})".format(*lines) for lines in texts]
    size = style.NORMAL if upright else min(style.SMALL, 0.7 * room)
    ax.set_xticks(range(len(pairs)), labels, rotation=0 if upright else 90, fontsize=size, **style.LITERAL)
    ax.set_xlim(-0.5, len(pairs) - 0.5)
    style.make_room(ax)
    return ax
