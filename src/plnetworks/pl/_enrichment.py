from typing import Literal

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._store.fit import KEY
from . import _style as style
from ._checks import plot
from ._named_modules import module_label
from ._rows import label_rows


@plot
def enrichment(
    adata: AnnData,
    of: Literal["modules", "rewiring", "test", "table"] | None = None,
    *,
    n_sets: int = 3,
    n_lists: int = 10,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the gene sets that each list is richest in. Beside each bar is how many of the set's genes the list has.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.enrich` has been run.
    of
        Which of its results to draw. By default, the latest.
    n_sets
        The most sets for each list, the smallest p-value first.
    n_lists
        The most lists, the smallest p-value first.
    fdr
        The largest adjusted p-value that is drawn.
    gene_symbols
        A column of `adata.var` with the names to show. By default, the one that :func:`plnetworks.tl.enrich` took.
    {legend}
    {key_of_test}
    {axes}

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata)
    >>> pl.tl.enrich(adata, {"first": adata.var_names[:6], "last": adata.var_names[6:]})
    >>> ax = pl.pl.enrichment(adata, fdr=1)
    """
    table = get.enrichment(adata, of, gene_symbols=gene_symbols, key=key)
    attrs, found = table.attrs, table[table["pval_adj"] <= fdr]
    if found.empty:
        return style.message(style.one_axes(ax, 4, 3), f"No gene set has an adjusted p-value of {fdr:g} or less")
    lists = sorted(found["query"].unique()[:n_lists], key=attrs["queries"].index)
    parts, names = [found[found["query"] == name].iloc[:n_sets] for name in lists], lists
    if attrs["of"] == "modules":
        symbols = gene_symbols or (attrs["gene_symbols"] if attrs.get("gene_symbols") in adata.var.columns else None)
        top_genes = get.modules(adata, gene_symbols=symbols, key=key).attrs["top_genes"]
        names = [module_label(name, top_genes[name]) for name in lists]
    ax, start = style.one_axes(ax, 7.5, max(0.3 * sum(map(len, parts)) + 1, 2.2)), 0
    entries: list[style.Entry] = []
    for name, label, part in zip(lists, names, parts, strict=True):
        # By its place among all lists, so that a module has the colour that it has in other plots.
        colour = style.style_of(attrs["queries"].index(name))["color"]
        lengths = -np.log10(part["pval_adj"].clip(lower=np.finfo(float).tiny))
        bars = ax.barh(start + np.arange(len(part)), lengths, 0.7, color=colour)
        counts = [f"{row.overlap}/{row.set_genes}" for row in part.itertuples()]
        ax.bar_label(bars, counts, padding=2, fontsize=style.small())
        entries.append((style.dot(color=colour, marker="s"), label))
        start += len(part)
    ax.margins(x=0.18)
    style.frame(ax, "−log10 adjusted p-value", "")
    label_rows(ax, [name for part in parts for name in part["gene_set"]])
    enriched = found["query"].nunique()
    kinds = {"modules": "modules", "rewiring": "lists of rewired genes", "test": "lists of a test's genes"}
    more = f"\nthe {len(lists):,} strongest are shown" if len(lists) < enriched else ""
    style.title(ax, f"{enriched:,} of {len(attrs['queries']):,} {kinds.get(attrs['of'], 'lists')} enriched{more}")
    style.legend(ax, entries, legend)
    return ax
