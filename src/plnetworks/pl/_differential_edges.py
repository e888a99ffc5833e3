from collections.abc import Hashable, Mapping, Sequence
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from .. import get
from .._docs import documented
from .._store.fit import KEY
from ..get._edge_estimates import gene_pairs
from . import _style as style
from . import _tests
from ._checks import check_count, check_fdr
from ._estimates import draw_estimates
from ._labels import PointLabels
from ._panels import find_gene, gene_names


@documented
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
        Pairs of genes, a table with `source` and `target`, or a number of pairs with the smallest p-values. Their
        values in each group are drawn, joined by lines if the test was paired, over the difference and its 95%
        interval. By default, the volcano plot.
    {level}
    fdr
        The volcano plot colours the pairs whose adjusted p-value is at most this.
    n_labels
        The volcano plot names this many pairs, those with the smallest p-values.
    {shown_symbols}
    {legend}
    {key_of_test}
    {ax}

    Returns
    -------
    The Axes.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.differential_edges(adata, "treated", reference=False, progress=False)
    >>> volcano = pl.pl.differential_edges(adata)
    >>> len(pl.pl.differential_edges(adata, 3).get_xticks())
    3
    """
    style.check_legend(legend)
    check_fdr(fdr)
    check_count("n_labels", n_labels, 0)
    table = get.differential_edges(adata, level=level, key=key)
    names = gene_names(adata, table.attrs.get("key", key), gene_symbols)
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
        values = get.edge_estimates(adata, pairs, key=key)
        if level is not None:
            values = _compared(values, [table["level"].iloc[0], table.attrs["reference"]])
        ax = _values(ax, values, table, names, legend)
    style.title(ax, _tests.caveat(table.attrs), 0.8 * style.size_of(ax)[0])
    return ax


def _compared(values: pd.DataFrame, levels: list[Any]) -> pd.DataFrame:
    """The estimates in two levels. All stay if those are no levels of the condition, as for an interaction."""
    own = values[values["condition"].isin(levels)]
    if values["condition"].dtype != "category" or own["condition"].nunique() < 2:
        return values
    return own.assign(condition=own["condition"].cat.remove_unused_categories())


def _values(
    ax: Axes | None, values: pd.DataFrame, tests: pd.DataFrame, names: Mapping[str, str], legend: style.Place
) -> Axes:
    """Draw a table of `get.edge_estimates`, with each pair's surest row of `tests`."""
    values = values.drop_duplicates(["source", "target", "group"])
    pairs = values[["source", "target"]].drop_duplicates()
    pairs = pairs.merge(tests.drop_duplicates(["source", "target"]), how="left")
    several = len(_tests.contrasts(tests)) > 1
    texts = [(names[row["source"]], names[row["target"]], *_result(row, several)) for row in pairs.to_dict("records")]
    needed = max(style.width_of(text, style.normal()) for lines in texts for text in lines) + 3
    ax = style.one_axes(ax, min(len(pairs) * max(1.15 * needed, 60) / 72, 14) + 2.4, 3.6)
    below = "difference, and its 95% interval" if "ci_low" in tests else ""
    style.frame(ax, below, f"{_tests.measure(tests.attrs)}, unshrunk")
    values = values.assign(band=np.repeat(np.arange(len(pairs)), len(values) // len(pairs)))
    draw_estimates(ax, values, _tests.subject(tests.attrs), rows=False, legend=legend)

    room = style.size_of(ax)[0] / len(pairs)
    upright = room >= needed * style.small() / style.normal()
    # Turned labels stand on several lines where they can, since one long line leaves little height for the points.
    stacked = upright or room >= 1.3 * len(texts[0]) * style.small()
    labels = ["\n".join(lines) if stacked else f"{lines[0]} – {lines[1]} ({lines[-1]})" for lines in texts]
    size = style.normal() if room >= needed else min(style.small(), 0.7 * room)
    ax.set_xticks(range(len(pairs)), labels, rotation=0 if upright else 90, fontsize=size, **style.LITERAL)
    style.make_room(ax)
    return ax


def _result(row: Mapping[Hashable, Any], with_level: bool) -> list[str]:
    """The lines that tell a pair's result."""
    lines = [str(row["level"])] if with_level else []
    if "ci_low" in row:
        lines += [
            _tests.signed(row["difference"]),
            f"{_tests.signed(row['ci_low'])} to {_tests.signed(row['ci_high'])}",
        ]
    return [*lines, f"adj. p {row['pval_adj']:.2g}"]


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
        labels = [f"{label} ({level})" for label, level in zip(labels, table["level"], strict=False)]
    if "ci_low" in table:
        ends = table[["ci_low", "ci_high"]].to_numpy()[:n_labels].T
        ax.hlines(points[:n_labels, 1], *ends, color="0.55", linewidth=0.5, zorder=1.5)
    # Labels keep clear of the points that stand out, and may cover the crowd below them.
    PointLabels(ax, points[: n_labels + 150], labels, radius=2.2, size=style.small(), reach=(8, 16, 26, 40, 60))
    return ax
