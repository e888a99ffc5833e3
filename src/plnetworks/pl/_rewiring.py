from collections.abc import Iterable
from numbers import Number
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.ticker import MaxNLocator

from .. import get
from .._names import listed
from .._store.fit import KEY
from ..get._catalogue import groups_where, labels_of_genes, own_order
from ..get._where import Where
from . import _style as style
from . import _triangles
from ._checks import check_count, plot
from ._panels import find_genes

#: The probability from which plots call a gene rewired.
REWIRED = 0.9
_COUPLING = LinearSegmentedColormap.from_list("coupling", [style.LOWER, "white", style.HIGHER], N=255)


@plot
def rewiring(
    adata: AnnData,
    genes: int | str | Iterable[str] = 40,
    *,
    n_groups: int = 30,
    where: Where | None = None,
    min_probability: float = REWIRED,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw which genes are wired differently in which group, and which groups stand apart.

    A row is a group, and a column a gene. The colour is the coupling of :func:`plnetworks.get.rewiring`, and a dot
    marks a rewired gene. The bars on the right are the groups' :func:`plnetworks.get.deviation`.

    Parameters
    ----------
    {adata}
    genes
        The genes to draw, or the most to pick. The groups pick in turn, each its most changed rewired gene first.
    n_groups
        The most groups to draw: those with the most rewired genes, and the most deviant. A last row has the median of
        the rest. Groups that have an order, as numbers, times or ordered categories, are drawn in it.
    {where}
    min_probability
        The least probability at which a gene counts as rewired.
    fdr
        A group stands apart if its adjusted p-value is at most this.
    {shown_symbols}
    {legend}
    {key}
    {axes}

    Examples
    --------
    >>> import plnetworks as pl
    >>> adata = pl.datasets.simulate(n_groups=4, n_cells=150, n_genes=12)
    >>> pl.tl.simultaneous_networks(adata, "group", size_factors="size_factor", prior="consensus", progress=False)
    >>> pl.pl.rewiring(adata, adata.var_names[:5]).images[0].get_array().shape
    (4, 5)
    """
    if isinstance(genes, Number):
        check_count("genes", genes, 1)
    if not 0 <= min_probability <= 1:
        raise ValueError(f"min_probability must be between 0 and 1, not {min_probability}.")
    some, names = groups_where(adata, key, where), labels_of_genes(adata, key, gene_symbols)
    table = get.rewiring(adata, where=where, key=key).set_index(["group", "gene"])
    coupling, probability = (table[name].unstack().loc[some.shown, list(names)] for name in ("coupling", "probability"))
    groups, found = get.deviation(adata, key=key).loc[some.shown], probability >= min_probability
    groups = groups.assign(apart=groups["pval_adj"] <= fdr, genes=found.sum(axis=1))
    groups = _in_order(groups, n_groups)
    if (order := own_order(adata, key)) is not None:
        groups = groups.loc[[*order[order.isin(groups.index[:n_groups])], *groups.index[n_groups:]]]
    rows, total = groups.index[:n_groups], int(found.any().sum())
    if isinstance(genes, Number):
        shown = _picked(changed(coupling).where(found).loc[groups.index], n_groups, genes)  # type: ignore[arg-type]
    else:
        shown = find_genes(genes, names)  # type: ignore[arg-type]
    if not shown:
        apart = groups.index[groups["apart"]]
        words = f"No gene is rewired in any group, at a probability of {min_probability:g} or more.\n"
        words += f"Apart as a whole: {listed(apart, 5)}" if len(apart) else "No group stands apart."
        return style.message(style.one_axes(ax, 5.5, 2), words)

    values = coupling.loc[rows, shown].to_numpy()
    labels = [f"{name} ({count:,})" if count else str(name) for name, count in groups["genes"][:n_groups].items()]
    if len(rest := groups.index[n_groups:]):
        values = np.vstack([values, coupling.loc[rest, shown].median()])
        labels.append(f"{len(rest):,} other{'s' * (len(rest) > 1)}")
    labels = [style.wrapped(label, style.small(), min(160, style.beside(ax))) for label in labels]
    left, bottom = (style.width_of("\n".join(own), 7) / 72 for own in (labels, [names[gene] for gene in shown]))
    lines = 1 + max(label.count("\n") for label in labels)
    width, height = np.clip(0.14 * len(shown), 2.4, 14), np.clip(0.14 * lines * len(labels), 1.9, 14)
    ax = style.one_axes(ax, left + width + 2.9, bottom + height + 0.8)
    image = ax.imshow(values, _COUPLING.with_extremes(bad="0.75"), Normalize(0, 2), aspect="auto", interpolation="none")
    y, x = np.nonzero(found.loc[rows, shown].to_numpy())
    ax.scatter(x, y, s=11, color=style.INK, edgecolors="white", linewidths=0.5)
    _triangles.name_rows(ax.xaxis, dict(enumerate(names[gene] for gene in shown)), style.small())
    _triangles.name_rows(ax.yaxis, dict(enumerate(labels)), style.small())
    ax.tick_params(axis="x", labelrotation=90)
    ax.spines[:].set_visible(False)
    ax.grid(False)
    _draw_deviation(ax, groups[:n_groups], values.shape)

    verdict = f"{total:,} gene{'s' * (total != 1)} rewired, {groups['apart'].sum():,} of {len(groups):,} groups apart"
    style.title(ax, f"{some.name}: {verdict}" if some.name else verdict)
    if found.loc[:, shown].any().sum() < total:
        ax.set_xlabel(f"{len(shown):,} of the genes", fontsize=style.normal())
    ax.set_ylabel("group (its rewired genes)", fontsize=style.normal())
    entries: list[style.Entry] = [
        (style.dot(color=style.INK, markersize=2.5), f"rewired (prob. ≥ {min_probability:g})"),
        (style.dot(color=style.INK, marker="s"), f"apart (adj. p ≤ {fdr:g})"),
    ]
    style.legend(ax, entries, legend)
    ticks, extend = MaxNLocator(2, integer=True), bool((np.abs(values - 1) > 1).any())
    style.colour_bar(ax, image, "coupling (0: no links)", legend, bottom=0.25, height=0.5, extend=extend, ticks=ticks)
    return ax


def changed(coupling: Any) -> Any:
    """How far couplings are from 1. Doubling counts as halving does, or the loss of all links would rank low."""
    return 1 - coupling.where(coupling <= 1, 1 / coupling)


def _in_order(groups: pd.DataFrame, most: int) -> pd.DataFrame:
    """The groups to draw, those with findings and then the most deviant first, and after them the rest."""
    groups = groups.sort_values("deviation", ascending=False, kind="stable")
    # In turn from two rankings, since in a large cohort either kind of finding alone could fill the picture.
    by_genes = groups["genes"].where(groups["genes"] > 0).rank(method="first", ascending=False) - 0.5
    drawn = np.fmin(by_genes, np.arange(1, len(groups) + 1)).rank(method="first") <= most
    return groups.iloc[np.lexsort((~groups["apart"] & (groups["genes"] == 0), ~drawn))]


def _picked(changes: pd.DataFrame, n_groups: int, most: int) -> list[str]:
    """The genes to draw, group by group. `changes` is groups x genes, and NaN where a gene is not rewired."""
    rows, columns = np.nonzero(changes.notna().to_numpy())
    table = pd.DataFrame({"row": rows, "gene": changes.columns[columns], "change": changes.to_numpy()[rows, columns]})
    # In turn, or a group that differs everywhere would take every column.
    table["turn"] = table.groupby("row")["change"].rank(method="first", ascending=False)
    table = table[table["row"] < n_groups].sort_values(["turn", "row"]).drop_duplicates("gene")
    return table.head(most).sort_values(["row", "turn"])["gene"].tolist()


def _draw_deviation(ax: Axes, groups: pd.DataFrame, shape: tuple[int, ...]) -> None:
    """A bar for each group, in a strip that is taken from the right of a heat map of this shape."""
    rows, columns = shape
    ax.set(xlim=(-0.5, columns / 0.8 - 0.5), ylim=(rows - 0.5, -0.5))
    strip = ax.inset_axes((0.83, 0, 0.17, 1))
    colours = np.where(groups["apart"], style.INK, style.GREY).tolist()
    strip.barh(range(len(groups)), groups["deviation"].fillna(0), height=0.7, color=colours)
    strip.set(ylim=ax.get_ylim(), yticks=[])
    strip.xaxis.set_major_locator(MaxNLocator(2))
    strip.tick_params(labelsize=style.small(), length=2, width=0.5, pad=1.5, labelrotation=90)
    strip.set_xlabel("deviation", fontsize=style.small(), labelpad=1)
    strip.spines[["top", "right"]].set_visible(False)
    strip.spines[:].set_linewidth(0.5)
    strip.grid(False)
