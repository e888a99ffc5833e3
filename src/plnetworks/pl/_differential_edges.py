from collections.abc import Hashable, Mapping, Sequence
from numbers import Number

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .. import get
from .._store.fit import KEY
from ..get._catalogue import labels_of_genes
from ..get._edge_estimates import gene_pairs
from . import _style as style
from . import _tests
from ._checks import check_count, plot
from ._estimates import Measure, draw_rows, in_bands, row_label
from ._group_values import level_name
from ._labels import PointLabels
from ._panels import find_gene

_ENDS = ["source", "target"]


@plot
def differential_edges(
    adata: AnnData,
    edges: int | Sequence[tuple[str, str]] | pd.DataFrame | None = None,
    *,
    level: Hashable | None = None,
    fdr: float = 0.05,
    n_labels: int = 10,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the test between conditions: a volcano plot of all pairs, or each group's values for chosen ones.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.differential_edges` has been run.
    edges
        Pairs of genes, a table with `source` and `target`, or a number of pairs with the smallest p-values. Each has a
        row with its value in each group, beside the difference and its 95% interval. Lines join the groups of a paired
        test. By default, the volcano plot.
    {level}
    fdr
        Pairs whose adjusted p-value is at most this are coloured, or named in bold.
    n_labels
        The volcano plot names this many pairs, those with the smallest p-values.
    {shown_symbols}
    {legend}
    {key_of_test}
    {axes}

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> volcano = pl.pl.differential_edges(adata)
    >>> len(pl.pl.differential_edges(adata, 3).get_yticks())
    3
    """
    table = get.differential_edges(adata, level=level, key=key)
    names = labels_of_genes(adata, table.attrs.get("key", key), gene_symbols)
    if edges is None:
        ax = _volcano(ax, table.dropna(subset=["difference", "pval"]), names, fdr, n_labels, legend)
    else:
        if isinstance(edges, Number):
            check_count("edges", edges, 1)
            pairs = gene_pairs(table.drop_duplicates(["source", "target"]).iloc[:edges])  # type: ignore[misc]
        else:
            pairs = [(find_gene(one, names), find_gene(other, names)) for one, other in gene_pairs(edges)]  # type: ignore[arg-type]
        if not pairs:
            return style.message(style.one_axes(ax, 4, 3), "No pairs to show")
        values = get.edge_estimates(adata, list({frozenset(pair): pair for pair in pairs}.values()), key=key)
        # Each pair has its surest row.
        shown = values[_ENDS].drop_duplicates().merge(table.drop_duplicates(_ENDS), how="left")
        shown.attrs = attrs = table.attrs
        labels = [
            row_label(" – ".join(names[row[end]] for end in _ENDS), row, attrs) for row in shown.to_dict("records")
        ]
        values, found = in_bands(shown, values, _ENDS), shown["pval_adj"].to_numpy() <= fdr
        panel = Measure(f"{_tests.measure(attrs)}, unshrunk", True, values, labels, found)
        [ax] = draw_rows(ax, [panel], _tests.subject(attrs), legend, fit=False)
    style.title(ax, _tests.caveat(table.attrs), 0.8 * style.size_of(ax)[0])
    return ax


def _volcano(
    ax: Axes | None, table: pd.DataFrame, names: Mapping[str, str], fdr: float, n_labels: int, legend: style.Place
) -> Axes:
    ax = style.one_axes(ax, 6.6, 4.4)
    if table.empty:
        return style.message(ax, "No pairs were tested")
    # A p-value that has underflowed to 0 has no logarithm.
    points = np.column_stack([table["difference"], -np.log10(table["pval"].clip(lower=1e-300))])
    # Two correlations cannot differ by more than 2. Estimates for rare genes can, and would squeeze all the others.
    beyond = (np.abs(points[:, 0]) > 2) & (table.attrs.get("reference") is not None)
    points[beyond, 0] = 2 * np.sign(points[beyond, 0])
    found, higher = (table["pval_adj"] <= fdr).to_numpy(), points[:, 0] > 0
    kinds = [
        (found & higher, style.HIGHER, 16, "higher"),
        (found & ~higher, style.LOWER, 16, "lower"),
        (~found, style.GREY, 7, "not significant"),
    ]
    entries: list[style.Entry] = [(None, f"adjusted p ≤ {fdr:g}")]
    for layer, (rows, colour, size, name) in enumerate(kinds):
        x, y = points[rows].T
        ax.scatter(x, y, s=size, color=colour, linewidths=0, zorder=3 - layer, rasterized=rows.sum() > 2000)
        entries.append((style.dot(color=colour), f"{name} ({rows.sum():,})"))
    ax.scatter(
        points[:n_labels, 0], points[:n_labels, 1], s=16, c="none", edgecolors=style.INK, linewidths=0.6, zorder=4
    )
    width, height = 1.35 * np.abs(points[:, 0]).max() or 1, 1.12 * points[:, 1].max() or 1
    ax.set(xlim=(-width, width), ylim=(0, height))
    note = f"\n({beyond.sum():,} beyond ±2, drawn there)" if beyond.any() else ""
    style.frame(ax, _tests.effect(table) + note, "−log10 p")
    if "ci_low" in table and n_labels:
        entries.append((Line2D([], [], color="0.55", linewidth=0.5), "95% interval"))
        ax.set_xlim(np.array([-1, 1]) * max(width, 1.03 * table[["ci_low", "ci_high"]][:n_labels].abs().max(axis=None)))
    style.legend(ax, entries, legend)
    labels = [f"{names[source]} – {names[target]}" for source, target in gene_pairs(table.head(n_labels))]
    if len(_tests.contrasts(table)) > 1:
        condition = _tests.subject(table.attrs)
        labels = [f"{label} ({level_name(condition, x)})" for label, x in zip(labels, table["level"], strict=False)]
    if "ci_low" in table:
        ends = table[["ci_low", "ci_high"]].to_numpy()[:n_labels].T
        ax.hlines(points[:n_labels, 1], *ends, color="0.55", linewidth=0.5, zorder=1.5)
    # Labels keep clear of the points that stand out, and may cover the crowd below them.
    PointLabels(ax, points[: n_labels + 150], labels, radius=2.2, size=style.small(), reach=(8, 16, 26, 40, 60))
    return ax
