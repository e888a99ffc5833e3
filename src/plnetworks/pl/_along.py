from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from scipy.spatial.distance import squareform

from .. import get
from .._store.fit import KEY
from ..get._catalogue import correlations_of, course, gene_sets_among, groups_where, labels_of_genes
from ..get._edge_estimates import gene_pairs
from ..get._where import Where
from . import _style as style
from ._checks import plot
from ._group_values import group_values, level_name, levels_of
from ._named_modules import Module, find_modules, read_modules
from ._palette import colour_of
from ._panels import find_gene

#: The values at which the networks are read, and the most pairs or modules that are drawn unasked.
_POINTS, _MOST = 21, 4


@plot
def along(
    adata: AnnData,
    what: str | Sequence[str] | Sequence[tuple[str, str]] | pd.DataFrame | Mapping[str, Sequence[str]] | None = None,
    *,
    condition: str | None = None,
    where: Where | None = None,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the correlation of pairs, modules or gene sets against the number that the networks were fitted `along`.

    A thin line is a group's :func:`plnetworks.get.correlations`, as far as it has cells. The thick line is their mean,
    and the band is one standard deviation among them either way. Groups borrow from one another in a fit, so the band
    is no confidence interval. For a test, pass that number to :func:`plnetworks.tl.differential_modules`.

    Parameters
    ----------
    {adata}
    what
        Pairs of genes or a table of them, modules by name, or a dict of gene sets. A set has the mean correlation among
        its genes. By default, the four modules that vary most, or without modules the four edges.
    condition
        A column of `adata.obs` with one value for each group, such as a treatment or a branch. Each level gets a curve.
    {where}
    {shown_symbols}
    {legend}
    {key}
    {axes}

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> adata.obs["time"] = adata.obs.groupby("group", observed=True).cumcount()
    >>> pl.tl.simultaneous_networks(adata, "group", along="time", size_factors="size_factor", progress=False)
    >>> pl.pl.along(adata).get_xlabel()
    'time'
    """
    reached = course(adata, key, _POINTS)
    name = reached.columns.name
    if not isinstance(name, str):
        raise ValueError('These networks were not fitted along a number. Fit them again, as with along="pseudotime".')
    if name in (where or {}):
        raise ValueError(f"The plot shows all of {name!r}. Leave that out of where, and use set_xlim to see a part.")
    some = groups_where(adata, key, where)
    levels = pd.Categorical([""] * len(some.names))
    if condition is not None:
        groups = get.by_group(adata, min_probability=1, key=key).obs.loc[some.names]
        levels = levels_of(group_values(adata, groups, condition))
    reached = reached.loc[some.names]
    points = [{**(where or {}), name: x} for x in reached.columns[reached.any()]]
    sets = _sets(adata, what, where, [points[0], points[len(points) // 2], points[-1]], gene_symbols, key)
    if not sets:
        return style.message(style.one_axes(ax, 4, 3), "No pairs to show")
    genes = pd.Index(dict.fromkeys(gene for own in sets for gene in own.genes))
    blocks = [np.ix_(*[genes.get_indexer(pd.Index(own.genes))] * 2) for own in sets]
    curves = np.ma.masked_all((len(sets), *reached.shape))
    # A branch has cells along only a part of the course, and says nothing beyond it.
    matrices = (matrix for at in points for matrix in correlations_of(adata, key, at, genes))
    for (x, k), matrix in zip(np.argwhere(reached.T), matrices, strict=True):
        curves[:, k, x] = [squareform(matrix[block], checks=False).mean() for block in blocks]
    order = np.argsort(-curves.mean(axis=1).std(axis=1))[:_MOST] if what is None else np.arange(len(sets))

    ax, entries, grid = style.one_axes(ax, 6.6, 3.8), list[style.Entry](), reached.columns.to_numpy()
    for row, level in product(order, levels.categories):
        own, colour = curves[row, levels == level], sets[row].colour if condition is None else colour_of(len(entries))
        [line] = ax.plot(grid, mean := own.mean(axis=0), color=colour, linewidth=2, zorder=3)
        entries.append((line, sets[row].label + f" ({level_name(condition, level)})" * (condition is not None)))
        if len(own) > 1:
            spread = np.ma.masked_where(own.count(axis=0) < 2, own.std(axis=0, ddof=1))
            ax.fill_between(grid, mean - spread, mean + spread, color=colour, alpha=0.18, linewidth=0)
            ax.plot(grid, own.T, color=colour, linewidth=0.5, alpha=0.5)
    if replicated := levels.value_counts().max() > 1:
        entries.append((Line2D([], [], color="0.4", linewidth=0.5), "a group"))
        entries.append((Line2D([], [], color="0.88", linewidth=7, solid_capstyle="butt"), "± SD among groups"))
    ax.axhline(0, color="0.6", linewidth=0.6, zorder=0)
    style.frame(
        ax, name, "correlation" if all(len(own.genes) == 2 for own in sets) else "mean correlation of its genes"
    )
    style.legend(ax, entries, legend)
    style.title(ax, "\n".join(filter(None, [some.name, "" if replicated else "one group to a curve, so no band"])))
    return ax


def _sets(
    adata: AnnData, what: Any, where: Where | None, points: list[Where], gene_symbols: str | None, key: str
) -> list[Module]:
    """The genes of each curve, with a label and a colour. The default edges differ most among `points`."""
    names, modules = labels_of_genes(adata, key, gene_symbols), []
    with suppress(KeyError):
        modules = read_modules(adata, key, gene_symbols, where)
    if isinstance(what, Mapping):
        sets = gene_sets_among(what, names)
        return [Module(x, x, colour_of(k), genes) for k, (x, genes) in enumerate(sets.items())]
    if what is None and not modules:
        tables = [get.edge_frequency(adata, where=at, key=key).set_index(["source", "target"]) for at in points]
        means = pd.concat([table["partial_correlation"] * table["frequency"] for table in tables], axis=1).fillna(0)
        what = means.std(axis=1).nlargest(_MOST).index.tolist()
    if what is None or any(str(one).startswith("module_") for one in ([what] if isinstance(what, str) else what)):
        modules = modules or read_modules(adata, key, gene_symbols, where)  # which says what to run
        rows = range(len(modules)) if what is None else find_modules(what, [module.name for module in modules])
        return [modules[row] for row in rows]
    pairs = [[find_gene(gene, names) for gene in pair] for pair in gene_pairs(what)]
    if any(one == other for one, other in pairs):
        raise ValueError("A pair needs two different genes.")
    return [Module("", " – ".join(names[gene] for gene in pair), colour_of(k), pair) for k, pair in enumerate(pairs)]
