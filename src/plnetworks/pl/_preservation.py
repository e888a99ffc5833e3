from typing import Any

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._store.preservation import PRESERVATION
from . import _style as style
from ._checks import plot
from ._named_modules import module_label
from ._rows import label_rows


@plot
def preservation(
    adata: AnnData,
    *,
    n_modules: int = 25,
    fdr: float = 0.05,
    legend: bool | str = True,
    key: str = PRESERVATION,
    ax: Axes | None = None,
) -> Axes:
    """Draw each module's mean correlation in the new data, beside that in the reference and that of random sets.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.preservation` has been run.
    n_modules
        How many to draw, the largest first.
    fdr
        A module whose adjusted p-value is at most this is drawn as preserved.
    {legend}
    key
        The `key_added` of :func:`plnetworks.tl.preservation`.
    {axes}

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> new = pl.datasets.simulate(n_groups=2, n_cells=150, n_genes=12)
    >>> pl.tl.preservation(new, adata, "group", size_factors="size_factor", progress=False)
    >>> ax = pl.pl.preservation(new)
    """
    every = get.preservation(adata, key=key)
    table = every.iloc[:n_modules]
    ax = style.one_axes(ax, 6.5, max(0.3 * len(table) + 1, 2.2))
    rows, kept = np.arange(len(table)), table["pval_adj"].to_numpy() <= fdr
    ax.hlines(rows, table["expected"], table["correlation"], color=style.GREY, linewidth=1.5)
    marks: list[tuple[str, str, Any, dict[str, Any]]] = [
        (f"preserved (adj. p ≤ {fdr:g})", "correlation", kept, {"color": style.POSITIVE, "markersize": 7}),
        ("not preserved", "correlation", ~kept, {"color": style.NEGATIVE, "marker": "X", "markersize": 7}),
        ("random sets", "expected", slice(None), {"color": "0.4", "marker": "|", "markersize": 9}),
        ("in the reference", "reference_correlation", slice(None), {"color": style.INK, "marker": "D", "mfc": "none"}),
    ]
    entries: list[style.Entry] = []
    for words, column, which, look in marks:
        if np.isfinite(values := table[column].to_numpy()[which]).any():
            ax.plot(values, rows[which], **{"marker": "o", "markersize": 5, "linestyle": "", **look})
            entries.append((style.dot(**look), words))
    ax.axvline(0, color=style.GREY, linewidth=0.6, zorder=0)
    ax.update_datalim([(0, 0)])
    style.frame(ax, "mean correlation of its genes", "")
    labels = [module_label(name, genes) for name, genes in zip(table["module"], table["top_genes"], strict=True)]
    label_rows(ax, np.char.add(labels, np.where(table["correlation"].isna(), " (none varies)", "")).tolist())
    title = f"{(every['pval_adj'] <= fdr).sum():,} of {len(every):,} modules"
    if every.attrs["edges"]:
        title += f" and {every.attrs['edges_held']:.0%} of {every.attrs['edges']:,} sure edges"
    style.title(ax, f"{title} hold" + (f"\nthe largest {len(table):,} are shown" if len(table) < len(every) else ""))
    style.legend(ax, entries, legend)
    return ax
