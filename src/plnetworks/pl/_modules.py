from collections.abc import Hashable, Sequence

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from .. import get
from .._store.fit import KEY
from ..get._catalogue import labels_of_genes
from ..get._where import Where
from . import _style as style
from . import _triangles
from ._checks import plot
from ._named_modules import find_modules, read_modules

#: More modules than this leave no room for their names.
_MOST = 30


@plot
def modules(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    where: Where | None = None,
    modules: str | Sequence[str] | None = None,
    n_genes: int = 5,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw what the modules hold and how they relate: a heat map of the latent correlations of their central genes.

    Each module is a block, with the name and the colour that it has in :func:`network`.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.modules` has been run.
    group
        The group whose correlations are drawn. By default, the mean over all groups.
    where
        Draw the mean over some groups, as in `{"cell_type": "B cells"}`. The modules are those that were found with
        the same `where`, or else the latest.
    modules
        The modules to draw, such as `["module_2", "module_5"]`. By default, the 30 largest.
    n_genes
        How many genes of each module to draw, the most central first.
    {gene_symbols}
    {legend}
    {key}
    {axes}

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata, min_genes=2)
    >>> pl.pl.modules(adata, "g0").get_title()
    'g0'
    """
    title = get.graph(adata, group, where=where, min_probability=1, key=key).name
    if group is None:
        title = f"{title}: " * bool(where) + "mean of the groups"
    shown, names = read_modules(adata, key, gene_symbols, where), labels_of_genes(adata, key, gene_symbols)
    if modules is not None:
        shown = [shown[row] for row in find_modules(modules, [module.name for module in shown])]
    elif len(shown) > _MOST:
        shown, title = shown[:_MOST], f"{title}: the {_MOST} largest of {len(shown)} modules"
    if not shown:
        return style.message(style.one_axes(ax, 4, 3), "tl.modules found no modules")
    genes = [gene for module in shown for gene in module.genes[:n_genes]]
    sizes = np.array([len(module.genes[:n_genes]) for module in shown])
    starts = np.cumsum(sizes) - sizes
    correlations = get.correlations(adata, group, where=where, genes=genes, key=key)
    values = correlations.to_numpy() + np.diag(np.full(len(genes), np.nan))

    labels = [names[gene] for gene in genes]
    texts = [f"{module.label} ({len(module.genes)})" for module in shown]
    if style.width_of("\n".join(texts), style.normal()) > style.beside(ax):
        texts = [f"{module.label.partition(', ')[0]} ({len(module.genes)})" for module in shown]
    rows = {
        int(start + (size - 1) // 2): style.wrapped(text, style.normal(), min(190, style.beside(ax)))
        for text, start, size in zip(texts, starts, sizes, strict=True)
    }
    limit, left = np.nanmax(np.abs(values)) or 1, style.width_of("\n".join(rows.values()), style.normal())
    below, norm = "each module's most central genes", Normalize(-limit, limit)
    ax, image = _triangles.draw(ax, values, labels, title, below, left, cmap=_triangles.SIGNED, norm=norm)
    _triangles.name_rows(ax.yaxis, rows, style.normal())
    _triangles.strips(ax, [module.colour for module, size in zip(shown, sizes, strict=True) for _ in range(size)])
    for start, size in zip(starts, sizes, strict=True):
        ax.add_patch(Rectangle((start - 0.5, start - 0.5), size, size, fill=False, color=style.INK, linewidth=0.7))
    style.colour_bar(ax, image, "latent correlation", legend, bottom=0.3, height=0.4)
    return ax
