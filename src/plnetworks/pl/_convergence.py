from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from .. import get
from .._names import listed
from .._store.fit import KEY
from . import _style as style
from ._checks import plot

_DASHES: tuple[Literal["-", "--", "-."], ...] = ("-", "--", "-.")


@plot
def convergence(
    adata: AnnData,
    y: Literal["change", "objective"] = "change",
    *,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the course of the fit, round by round, with a line for each pool and stage.

    Parameters
    ----------
    {adata}
    y
        `"change"` is what the fit compares with `tol`. `"objective"` is the rise of the objective since the first
        round of its stage.
    {legend}
    {key}
    {axes}

    Examples
    --------
    {example}
    >>> pl.pl.convergence(adata).get_title()
    'all 4 groups converged'
    """
    if y not in ("change", "objective"):
        raise ValueError(f'y must be "change" or "objective", not {y!r}.')
    trace, summary = get.convergence(adata, key=key), get.summary(adata, key=key)
    ax, ends = style.one_axes(ax, 5.6, 3.4), trace.groupby(["pool", "stage"], sort=False)["change"].last()
    limit = trace.attrs["tol"] or np.inf
    trace = trace[np.isfinite(trace[y]) & ((trace[y] > 0) | (y == "objective"))]
    if trace.empty:
        return style.message(ax, f"This fit of the {summary['prior'].iloc[0]} prior has no {y} to show")
    looks, entries = style.pool_styles(trace["pool"])
    dashes = {stage: _DASHES[number % len(_DASHES)] for number, stage in enumerate(trace["stage"].unique())}
    for (pool, stage), part in trace.groupby(["pool", "stage"], sort=False):
        values = part[y] - part[y].iloc[0] if y == "objective" else part[y]
        ax.plot(part["round"], values, linestyle=dashes[stage], marker="o", markersize=3, markevery=[-1], **looks[pool])
    colour = next(iter(looks.values()))["color"] if len(looks) == 1 else style.INK
    if len(dashes) > 1 or not entries:
        entries += [
            (None, "stage"),
            *((Line2D([], [], color=colour, linestyle=d), stage) for stage, d in dashes.items()),
        ]
    if y == "change":
        ax.set_yscale("log")
        if limit < np.inf:
            entries.append((ax.axhline(limit, color="0.4", linestyle=":", linewidth=1), f"tol = {limit:g}"))
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]))
    style.frame(ax, "round", "change in a round" if y == "change" else "rise of the objective")
    style.legend(ax, entries, legend)
    style.title(ax, _verdict(ends > limit, summary))
    return ax


def _verdict(unfinished: pd.Series, summary: pd.DataFrame) -> str:
    """The title, given which pools and stages end above the line."""
    done, total = int(summary["converged"].sum()), len(summary)
    if done == total and unfinished.any():
        stages = unfinished.index[unfinished].unique("stage")
        return f"stopped above tol in the stage{'s' * (len(stages) > 1)} {listed(stages)}"
    return f"all {total:,} groups converged" if done == total > 1 else f"{done:,} of {total:,} groups converged"
