from collections.abc import Hashable, Sequence
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from .. import get
from .._store.fit import KEY
from . import _style as style
from ._checks import plot

#: For each statistic, the columns on the two axes, and the axes' labels.
_AXES = {
    "zeros": ("expected_zeros", "zeros", "expected share of zeros", "share of zeros"),
    "low": ("expected_low", "low", "expected share of ones and twos", "share of ones and twos"),
    "spread": ("zeros", "spread", "share of zeros", "variance of log(1 + count), over the model's"),
}
_NAMED_GENES = 6
#: More points than this are drawn as an image, which keeps a PDF small.
_MANY = 5000


@plot
def check_fit(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    y: Literal["low", "zeros", "spread"] = "low",
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw what was seen against what the model expects, with a point for each gene in each group.

    Where the model fits, the points follow the line. Genes that are off in any respect are coloured, and the legend
    names those that are off in most groups. The title gives the verdict on whole groups.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.check_fit` has been run.
    {groups}
    y
        The share of ones and twos (`"low"`), which is the first to show reads, scaling and added zeros; the share of
        `"zeros"`; or the `"spread"`. See :func:`plnetworks.get.check_fit`.
    {gene_symbols}
    {legend}
    {key}
    {axes}

    Examples
    --------
    {example}
    >>> pl.tl.check_fit(adata, progress=False)
    >>> pl.pl.check_fit(adata).get_title()
    'the model fits all 4 groups'
    """
    if not isinstance(y, str) or y not in _AXES:
        raise ValueError(f'y must be "low", "zeros" or "spread", not {y!r}.')
    table = get.check_fit(adata, group, gene_symbols=gene_symbols, key=key).dropna(subset="zeros")
    ax = style.one_axes(ax, 6, 4.2)
    if table.empty:
        return style.message(ax, "No gene varies in these groups")
    across, up, *labels = _AXES[y]
    entries: list[style.Entry] = []
    for number, problem in enumerate(["", *table["problem"][~table["fits"]].value_counts().index]):
        part = table[table["problem"] == problem]
        look = style.style_of(number - 1) if problem else {"color": style.GREY, "marker": "o"}
        ax.scatter(part[across], part[up], s=11, linewidths=0, alpha=0.8, rasterized=len(table) > _MANY, **look)
        entries.append((style.dot(**look), f"{problem or 'not clearly off'} ({len(part):,})"))
    if (off := table["gene"][~table["fits"]].value_counts().head(_NAMED_GENES)).size:
        blank = style.dot(marker="")
        entries.append((None, "most often off"))
        entries += [(blank, f"{gene} ({count:,} group{'s' * (count > 1)})") for gene, count in off.items()]
    _draw_ideal(ax, table[[across, up]].to_numpy(), ratio=y == "spread")
    style.frame(ax, *labels)
    style.legend(ax, entries, legend)
    style.title(ax, _verdict(get.check_fit(adata, group, per="group", key=key)))
    return ax


def _draw_ideal(ax: Axes, points: np.ndarray, *, ratio: bool) -> None:
    """The line on which the points would lie, on axes that show it in the middle."""
    if ratio:
        reach = 1.2 * max(2, points[:, 1].max(), 1 / max(points[:, 1].min(), 1e-3))
        ax.set(yscale="log", ylim=(1 / reach, reach), xlim=(-0.03, 1.03))
        ax.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5) if reach < 30 else (1,)))
        ax.yaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        ax.yaxis.set_minor_formatter(NullFormatter())
        ax.axhline(1, color=style.INK, linewidth=0.8)
    else:
        limits = np.array([-0.03, 1.05]) * max(points.max(), 0.01)
        ax.set(xlim=limits, ylim=limits)
        ax.plot(limits, limits, color=style.INK, linewidth=0.8)


def _verdict(groups: pd.DataFrame) -> str:
    off, one = groups["problem"][~groups["fits"]], f"{groups['group'].iloc[0]}" if len(groups) == 1 else ""
    if off.empty:
        return f"the model fits {one or f'all {len(groups):,} groups'}"
    return f"the model is off in {one or f'{len(off):,} of {len(groups):,} groups'}: {off.value_counts().index[0]}"
