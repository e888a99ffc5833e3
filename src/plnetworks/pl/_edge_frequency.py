from collections.abc import Hashable, Iterable, Sequence

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from .. import get
from .._names import listed, unknown
from .._store.fit import KEY
from ..get._catalogue import groups_where, labels_of_genes
from ..get._where import Where
from . import _style as style
from . import _triangles
from ._checks import plot
from ._crowd import counted, strongest_genes
from ._group_values import level_name
from ._panels import find_genes


@plot
def edge_frequency(
    adata: AnnData,
    condition: str | None = None,
    *,
    where: Where | None = None,
    levels: Sequence[Hashable] | None = None,
    genes: Iterable[str] | None = None,
    cluster: bool = True,
    min_probability: float = 0.5,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the number of groups with each edge as a heat map, with one condition in each triangle.

    If the two conditions have unequal numbers of groups, the colour is the share of each. The counts are written in
    the squares where there is room.

    Parameters
    ----------
    {adata}
    condition
        A column of `adata.obs` with one value for each group. By default, all groups are counted together.
    {where}
    levels
        The levels of `condition` for the lower left and the upper right. Needed if it has more than two.
    genes
        The genes to show. By default, all, or the 2,000 with the strongest edges.
    cluster
        Bring together genes with the same neighbours. Otherwise the order is that of `genes`, or of the fit.
    {min_probability}
    {shown_symbols}
    {legend}
    {key}
    {axes}

    Examples
    --------
    {example}
    >>> adata.obs["sex"] = adata.obs["group"].map({"g0": "F", "g1": "F", "g2": "M", "g3": "M"})
    >>> print(pl.pl.edge_frequency(adata, "sex").get_title())
    lower left: F (2 groups)
    upper right: M (2 groups)
    """
    if levels is not None and condition is None:
        raise ValueError("levels picks from the values of condition. Pass condition too.")
    table = get.edge_frequency(adata, condition, where=where, min_probability=min_probability, key=key)
    names = labels_of_genes(adata, key, gene_symbols)
    edges = zip(table["source"], table["target"], table["partial_correlation"].fillna(0), strict=True)
    shown = pd.Index(strongest_genes(list(names), edges) if genes is None else find_genes(genes, names))
    parts = [("all", table)] if condition is None else _split(table, condition, levels)
    counts = [_counts(part, shown) for _, part in parts]
    if not np.any(counts):
        return style.message(style.one_axes(ax, 4, 3), style.no_edges(min_probability))

    totals = [int(part["groups"].iloc[0]) for _, part in parts]
    shares = [count / total for count, total in zip(counts, totals, strict=True)]
    order = _triangles.clustered([share**2 for share in shares]) if cluster else np.arange(len(shown))
    sizes = [f"{total:,} group{'s' * (total > 1)}" for total in totals]
    titles = sizes if condition is None else [f"{name} ({size})" for (name, _), size in zip(parts, sizes, strict=True)]
    labels, equal = [names[gene] for gene in shown[order]], len(set(totals)) == 1
    steps = min(totals[0], 255) if equal else 255
    colours = ListedColormap([(1, 1, 1, 1), *colormaps["YlGnBu"](np.linspace(0.1, 1, steps + 1)[1:])])
    norm = Normalize(-0.5, totals[0] + 0.5) if equal else Normalize(0, 1)
    title = "\n".join(filter(None, [groups_where(adata, key, where).name, _triangles.heading(titles)]))
    values = _triangles.triangles(counts if equal else shares, order)
    below = counted(len(shown), len(names if genes is None else shown))
    ax, image = _triangles.draw(ax, values, labels, title, below, cmap=colours, norm=norm)
    label = "groups with the edge" if equal else "share of groups with the edge"
    ticks = MaxNLocator(8, integer=equal, steps=[1, 2, 5, 10])
    style.colour_bar(ax, image, label, legend, bottom=0.25, height=0.5, ticks=ticks)
    _write_counts(ax, _triangles.triangles(counts, order), _triangles.triangles(shares, order))
    return ax


def _split(table: pd.DataFrame, condition: str, levels: Sequence[Hashable] | None) -> list[tuple[str, pd.DataFrame]]:
    """The name and the rows of the level in each triangle."""
    known = list(table["condition"].cat.categories)
    chosen = known if levels is None else list(levels) if pd.api.types.is_list_like(levels) else [levels]
    if len(chosen) not in (1, 2):
        raise ValueError(f"A matrix has two triangles. Pass levels= with two values of {condition!r}: {listed(known)}.")
    for level in chosen:
        if level not in known:
            raise unknown("level", level, known, where=f"adata.obs[{condition!r}]")
    return [(level_name(condition, level), table[table["condition"] == level]) for level in chosen]


def _counts(table: pd.DataFrame, genes: pd.Index) -> np.ndarray:
    i, j = genes.get_indexer(table["source"]), genes.get_indexer(table["target"])
    inside, counts = (i >= 0) & (j >= 0), np.zeros((len(genes), len(genes)))
    counts[i[inside], j[inside]] = table["count"].to_numpy()[inside]
    return counts + counts.T


def _write_counts(ax: Axes, counts: np.ndarray, shares: np.ndarray) -> None:
    size = style.tiny()
    # The labels and the colour bar may yet take a part of the Axes.
    square = 0.85 * style.size_of(ax).min() / len(counts)
    if square < size * max(1.2, 0.7 * len(f"{np.nanmax(counts):.0f}")):
        return
    for (y, x), count in np.ndenumerate(counts):
        if count > 0:
            text = ax.text(x, y, f"{count:.0f}", ha="center", va="center_baseline", in_layout=False, clip_on=True)
            text.set(fontsize=size, color="white" if shares[y, x] > 0.55 else style.INK)
