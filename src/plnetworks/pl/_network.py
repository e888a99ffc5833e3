from collections.abc import Hashable, Iterable, Sequence
from itertools import chain
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .._store.fit import KEY
from ..get._where import Where
from . import _style as style
from ._checks import plot
from ._crowd import leading
from ._labels import PointLabels
from ._layout import Edge, layout
from ._node_colours import NodeColours
from ._panels import Panel, find_genes, labels_of, read_panels
from ._pen import Pen


@plot
def network(
    adata: AnnData,
    group: Hashable | Sequence[Hashable] | None = None,
    *,
    where: Where | Sequence[Where] | None = None,
    genes: Iterable[str] | None = None,
    around: str | Iterable[str] | None = None,
    color: str | None = None,
    labels: bool | Iterable[str] = True,
    max_edges: int | None = None,
    min_probability: float = 0.5,
    gene_symbols: str | None = None,
    rng: int | np.random.Generator | None = 0,
    legend: bool | str = True,
    key: str | Sequence[str] = KEY,
    ax: Axes | Sequence[Axes] | np.ndarray | None = None,
) -> Any:
    """Draw a network, or several on one layout.

    An edge's colour is the sign of its partial correlation, and its width is the size. Genes without an edge are left
    out. A crowded network is drawn as islands, one for each module or community, and its weak edges fade with their
    length. Where labels would overlap, those of the best-connected genes are kept.

    Parameters
    ----------
    {adata}
    group
        A group, or a list of groups for a panel each. By default, the shared network: the edges that half of the
        groups or more have, at their mean partial correlation there.
    where
        Draw the network that some groups share, as in `{"cell_type": "B cells"}`. A list gives a panel for each.
    genes
        Draw only the edges among these genes.
    around
        Draw only this gene, or these genes, and their neighbours.
    color
        Colour the genes by `"module"` (after :func:`plnetworks.tl.modules`, from the first `key`), by `"degree"`,
        `"strength"` or `"betweenness"` (after :func:`plnetworks.tl.hubs`), or by a column of `adata.var`.
    labels
        Whether to name the genes, or which genes to name.
    max_edges
        Draw only this many edges in each panel, the strongest. By default all, or in a very large network those
        that join its first 2,000 genes.
    {min_probability}
    {shown_symbols}
    rng
        A seed or a generator for the layout.
    {legend}
    key
        The `key_added` of the fit, or a list of them for results side by side.
    ax
        The Axes to draw in, one for each panel. By default, a new figure sized to the network.

    Returns
    -------
    The Axes, or for several panels a flat array of them, group by group.

    Examples
    --------
    {example}
    >>> [ax.get_title() for ax in pl.pl.network(adata, ["g0", "g1"])]
    ['g0', 'g1']
    """
    keys = [key] if isinstance(key, str) else list(key)
    panels = read_panels(adata, group, where, keys, min_probability, gene_symbols)
    names = labels_of(panels)
    centres = [] if around is None else find_genes(around, names)
    named = set(names if labels else ()) if isinstance(labels, bool | np.bool_) else set(find_genes(labels, names))
    chosen = set(names if genes is None else [*find_genes(genes, names), *centres])
    if centres:
        chosen &= {*centres, *(gene for p in panels for edge in p.graph.edges(centres) for gene in edge)}
    drawn = _strongest_edges(panels, chosen, max_edges)

    union = nx.MultiGraph(
        (source, target, {"weight": abs(value)}) for edges in drawn for source, target, value in edges
    )
    order = sorted(union, key=lambda gene: (gene not in centres, -union.degree(gene, "weight"), gene))
    colours = NodeColours(adata, color, panels, order, gene_symbols)
    places = layout(chain(*drawn), nx.get_node_attributes(panels[0].graph, "module"), rng)
    points = pd.DataFrame.from_dict(places, orient="index", columns=["x", "y"]).loc[order]
    font = style.normal() if len(order) <= 60 else style.small() if len(order) <= 150 else style.tiny()
    # The least distance between two genes, in points, that lets their labels fit.
    pitch = font * max(4.4, 0.7 * np.mean([len(names[gene]) for gene in order if gene in named] or [0]))
    extent = np.ptp(points.to_numpy(), axis=0) + 2 if order else np.zeros(2)
    axes, columns = _axes(ax, len(panels), len(keys), extent * pitch / 72)

    pen = Pen(drawn, len(order))
    for number, (panel, edges, own) in enumerate(zip(panels, drawn, axes, strict=True)):
        style.title(own, panel.title, 0.9 * style.size_of(own)[0])
        if not edges:
            among = "" if chosen == set(names) else "\namong these genes"
            style.message(own, style.no_edges(min_probability, shared=panel.group is None) + among)
            continue
        own.set_axis_off()
        low, high = points.min() - 1, points.max() + 1
        own.set(xlim=(low["x"], high["x"]), ylim=(low["y"], high["y"]))
        pen.draw(own, edges, points)
        linked = points[points.index.isin([gene for *ends, _ in edges for gene in ends])]
        radius = float(np.clip((style.size_of(own) / extent).min() / 8, 1.5, 3 if color is None else 4))
        colours.draw(own, number, linked, radius)
        first = linked.index.isin(named)
        spots = np.vstack([linked[first], linked[~first]])
        below = set(np.flatnonzero(_rising(edges, points, pen.thickest)[linked.index[first]] > 0.1).tolist())
        PointLabels(own, spots, [names[gene] for gene in linked.index[first]], radius=radius, size=font, below=below)
    if order:
        style.legend(axes[columns - 1], pen.entries() + colours.entries(), legend)
        colours.add_colour_bar(axes[columns - 1], legend)
    return axes[0] if len(panels) == 1 else axes


def _strongest_edges(panels: Sequence[Panel], genes: set[str], most: int | None) -> list[list[Edge]]:
    """The edges to draw in each panel, the weakest first. A panel's title is made to say if some are left out."""

    def ranked(edges: Iterable[Edge]) -> list[Edge]:
        return sorted((edge for edge in edges if edge[0] in genes and edge[1] in genes), key=lambda edge: abs(edge[2]))

    every = [ranked(panel.graph.edges(data="partial_correlation")) for panel in panels]
    if most is None:
        together = ranked(chain(*every))[::-1]
        kept = set(together[: leading(together)])
        drawn = [[edge for edge in edges if edge in kept] for edges in every]
    else:
        drawn = [edges[-most:] for edges in every]
    for panel, edges, shown in zip(panels, every, drawn, strict=True):
        if len(shown) < len(edges):
            panel.title += f"\nthe strongest {len(shown):,} of {len(edges):,} edges"
    return drawn


def _axes(given: Any, panels: int, results: int, inches: np.ndarray) -> tuple[np.ndarray, int]:
    """A flat array of Axes, and how many of them the first row has."""
    if given is not None:
        axes = np.ravel(np.array(given, dtype=object))
        if len(axes) != panels or not all(isinstance(ax, Axes) for ax in axes):
            raise ValueError(f"ax must hold one matplotlib Axes for each panel: {panels} here.")
        return axes, sum(bool(np.isclose(ax.bbox.y1, axes[0].bbox.y1)) for ax in axes)
    columns = results if results > 1 else panels if panels <= 3 else int(np.ceil(np.sqrt(panels)))
    rows = -(-panels // columns)
    width, height = np.maximum(inches * min(1, max(min(11, 20 / columns), 4) / max(*inches, 1)), 3.2)
    figure = style.new_figure(columns * width + 1.5, rows * (height + 0.3))
    grid = figure.add_gridspec(rows, columns)
    return np.array([figure.add_subplot(grid[number]) for number in range(panels)], dtype=object), columns


def _rising(edges: list[Edge], points: pd.DataFrame, largest: float) -> pd.Series:
    """For each gene, how much more of its thick edges a label would hide above it than below it."""
    sources, targets, values = map(list, zip(*edges, strict=True))
    step = points.loc[targets].to_numpy() - points.loc[sources].to_numpy()
    rise = step[:, 1] / np.linalg.norm(step, axis=1) * (np.array(values) / largest) ** 2
    return pd.Series([*rise, *-rise], sources + targets).groupby(level=0).sum()
