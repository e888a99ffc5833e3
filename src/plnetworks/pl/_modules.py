from collections.abc import Hashable, Sequence

import numpy as np
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.patches import Rectangle

from .. import get
from .._docs import documented
from .._store.fit import KEY
from . import _style as style
from . import _triangles
from ._checks import check_count
from ._named_modules import find_modules, read_modules
from ._panels import gene_names


@documented
def modules(
    adata: AnnData,
    group: Hashable | None = None,
    *,
    modules: str | Sequence[str] | None = None,
    n_genes: int = 5,
    gene_symbols: str | None = None,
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
    modules
        The modules to draw, such as `["module_2", "module_5"]`. By default, all.
    n_genes
        How many genes of each module to draw, the most central first.
    gene_symbols
        A column of `adata.var` with the names to show.
    {key}
    {ax}

    Returns
    -------
    The Axes.

    Examples
    --------
    {example}
    >>> pl.tl.modules(adata, min_genes=2)
    >>> pl.pl.modules(adata, "g0").get_title()
    'g0'
    """
    check_count("n_genes", n_genes, 2)
    correlations = get.correlations(adata, group, key=key)
    shown, names = read_modules(adata, key, gene_symbols), gene_names(adata, key, gene_symbols)
    if modules is not None:
        shown = [shown[row] for row in find_modules(modules, [module.name for module in shown])]
    if not shown:
        return style.message(style.one_axes(ax, 4, 3), "tl.modules found no modules")
    genes = [gene for module in shown for gene in module.genes[:n_genes]]
    sizes = np.array([len(module.genes[:n_genes]) for module in shown])
    starts = np.cumsum(sizes) - sizes
    values = correlations.loc[genes, genes].to_numpy() + np.diag(np.full(len(genes), np.nan))

    labels = [names[gene] for gene in genes]
    rows = {
        int(start + (size - 1) // 2): style.wrapped(f"{module.label} ({len(module.genes)})", style.normal(), 190)
        for module, start, size in zip(shown, starts, sizes, strict=True)
    }
    title = "mean of the groups" if group is None else get.graph(adata, group, min_probability=1, key=key).name
    ax = _triangles.heat_map_axes(ax, labels, title, left=style.width_of("\n".join(rows.values()), style.normal()))
    limit = np.nanmax(np.abs(values)) or 1
    image = _triangles.draw(ax, values, labels, title, _triangles.SIGNED, Normalize(-limit, limit))
    _triangles.name_rows(ax.yaxis, rows, style.normal())
    _triangles.strips(ax, [module.colour for module, size in zip(shown, sizes, strict=True) for _ in range(size)])
    for start, size in zip(starts, sizes, strict=True):
        ax.add_patch(Rectangle((start - 0.5, start - 0.5), size, size, fill=False, color=style.INK, linewidth=0.7))
    ax.set_xlabel("each module's most central genes", fontsize=style.normal())
    style.colour_bar(ax, image, "latent correlation", bottom=0.3, height=0.4)
    return ax
