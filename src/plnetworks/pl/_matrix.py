from collections.abc import Hashable, Iterable, Sequence

import networkx as nx
import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Normalize

from .._store.fit import KEY
from ..get._where import Where
from . import _style as style
from . import _triangles
from ._checks import plot
from ._crowd import counted, strongest_genes
from ._panels import find_genes, labels_of, read_panels


@plot
def matrix(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    where: Where | Sequence[Where] | None = None,
    genes: Iterable[str] | None = None,
    cluster: bool = True,
    vmax: float | None = None,
    min_probability: float = 0.5,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str | Sequence[str] = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the partial correlations of the edges as a heat map, or those of two networks in its two triangles.

    Where there is no room to name every gene, those with the strongest edges are named.

    Parameters
    ----------
    {adata}
    group
        A group, or a list of two: the first goes in the lower left. By default, the shared network.
    where
        Draw the network that some groups share, as in `{"cell_type": "B cells"}`, or a list of two.
    genes
        The genes to show. By default, all that the networks have in common, or the 2,000 with the strongest edges.
    cluster
        Bring together genes with the same neighbours. Otherwise the order is that of `genes`, or of the fit.
    vmax
        The partial correlation at the end of the colour scale. By default, it covers 98% of the edges shown.
    min_probability
        The least probability of an edge in a group. Other pairs are white.
    {shown_symbols}
    {legend}
    key
        The `key_added` of the fit, or a list of two: the first goes in the lower left.
    {axes}

    Examples
    --------
    {example}
    >>> print(pl.pl.matrix(adata, ["g0", "g1"]).get_title())
    lower left: g0
    upper right: g1
    """
    if vmax is not None and not 0 < vmax < np.inf:
        raise ValueError(f"vmax must be a positive number, not {vmax}.")
    panels = read_panels(adata, group, where, key, min_probability, gene_symbols)
    if len(panels) > 2:
        raise ValueError(
            f"A matrix has two triangles, not {len(panels)}. Pass two of only one of group, where and key."
        )
    names = {gene: label for gene, label in labels_of(panels).items() if all(gene in p.graph for p in panels)}
    if not names:
        raise ValueError("The two results have no gene in common. Draw them apart, or fit both on the same genes.")
    edges = (edge for panel in panels for edge in panel.graph.edges(data="partial_correlation"))
    shown = strongest_genes(list(names), edges) if genes is None else find_genes(genes, names)
    matrices = [nx.to_numpy_array(panel.graph, shown, weight="partial_correlation") for panel in panels]
    if not np.any(matrices):
        return style.message(style.one_axes(ax, 4, 3), style.no_edges(min_probability, shared=group is None))
    order = _triangles.clustered(matrices) if cluster else np.arange(len(shown))
    labels, largest = [names[shown[row]] for row in order], np.abs(matrices).max()
    values, title = _triangles.triangles(matrices, order), _triangles.heading([panel.title for panel in panels])
    # A few very strong edges would leave all the others pale.
    limit = vmax or np.quantile(np.abs(values[np.abs(values) > 0]), 0.98, method="higher")
    below = counted(len(shown), len(names if genes is None else shown))
    ax, image = _triangles.draw(ax, values, labels, title, below, cmap=_triangles.SIGNED, norm=Normalize(-limit, limit))
    style.colour_bar(ax, image, "partial correlation", legend, bottom=0.3, height=0.4, extend=limit < largest)
    return ax
