from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .. import get
from .._store.fit import KEY
from . import _style as style
from ._checks import plot


@plot
def selection(adata: AnnData, *, legend: bool | str = True, key: str = KEY, ax: Axes | None = None) -> Axes:
    """Draw how the model was chosen: the criterion along the grid of `v0`, with a line for each pool.

    A choice at an end of the grid suggests a wider one. The consensus prior has no `v0`: if `prior="auto"` chose it,
    the plot shows why: the figures of :func:`plnetworks.get.prior_choice`.

    Parameters
    ----------
    {adata}
    {legend}
    {key}
    {axes}

    Examples
    --------
    {example}
    >>> pl.pl.selection(adata).get_ylabel()
    'EBIC above its lowest'
    """
    path, choice = get.selection(adata, key=key), get.prior_choice(adata, key=key)
    if path.empty:
        return _choice_of_prior(style.one_axes(ax, 5.6, 2.1), choice)
    ax, criterion = style.one_axes(ax, 5.6, 3.4), path.attrs["criterion"]
    scores = path[criterion].where(~path["failed"] & np.isfinite(path[criterion]))
    path = path.assign(excess=scores - scores.groupby(path["pool"]).transform("min"))
    looks, entries = style.pool_styles(path["pool"])
    for pool, part in path.sort_values("v0").groupby("pool"):
        ax.plot(part["v0"], part["excess"], marker="o", markersize=3.5, **looks[pool])
    marks: dict[str, tuple[pd.Series, dict[str, Any]]] = {
        "selected": (path["selected"], {"marker": "o", "markersize": 10, "markerfacecolor": "none"}),
        "not converged": (~path["converged"] & ~path["failed"], {"marker": "x", "markersize": 7}),
        "failed": (path["failed"], {"marker": "v", "markersize": 6}),
    }
    for name, (rows, mark) in marks.items():
        if rows.any():
            # A fit that failed has no score, so it is marked along the top.
            y = np.full(rows.sum(), 0.97) if name == "failed" else path["excess"][rows]
            where = ax.get_xaxis_transform() if name == "failed" else ax.transData
            ax.plot(path["v0"][rows], y, linestyle="", color=style.INK, transform=where, **mark)
            entries.append((style.dot(color=style.INK, **mark), name))
    ax.set_xscale("log")
    decades = np.log10(path["v0"].max() / path["v0"].min())
    ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if decades < 2.2 else (1,), numticks=10))
    ax.xaxis.set(major_formatter=FormatStrFormatter("%g"), minor_formatter=NullFormatter())
    ax.margins(0.07)
    style.frame(ax, "v0 (larger gives more edges)", f"{criterion.upper()} above its lowest")
    style.title(ax, f"{choice['prior']} prior")
    style.legend(ax, entries, legend)
    return ax


def _choice_of_prior(ax: Axes, choice: pd.Series) -> Axes:
    if not np.isfinite(choice["difference"]):
        return style.message(ax, f"Nothing was selected: the {choice['prior']} prior has no v0")
    error = 2 * np.nan_to_num(choice["standard_error"])
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.errorbar(choice["difference"], 0, xerr=error, marker="o", capsize=4, color=style.NEGATIVE)
    width = 1.2 * (abs(choice["difference"]) + error) or 1
    ax.set(xlim=(-width, width), ylim=(-1, 1), yticks=[])
    for x, side, text in ((0.02, "left", "← favours\njoint"), (0.98, "right", "favours →\nconsensus")):
        ax.text(x, 0.06, text, transform=ax.transAxes, ha=side, fontsize=style.normal(), color="0.35")
    style.frame(ax, f"nats a cell, ± 2 standard errors, from {choice['cells']:,} cells", "")
    ax.spines["left"].set_visible(False)
    style.title(ax, f"{choice['prior']} prior: {choice['reason']}")
    return ax
