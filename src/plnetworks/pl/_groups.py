from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes

from .. import get
from .._store.fit import KEY
from ..get._catalogue import course, fit_and_tests, groups_where
from ..get._where import Where
from . import _style as style
from . import _triangles
from ._checks import plot
from ._group_values import group_values, levels_of
from ._palette import colour_of


@plot
def groups(
    adata: AnnData,
    color: str | None = None,
    *,
    where: Where | None = None,
    values: Literal["fit", "test"] = "fit",
    cluster: bool = True,
    min_probability: float | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw how alike the groups' networks are: a heat map of the correlation between their edges' values.

    Use it to spot an outlying donor, or groups that gather by batch or by condition. The colour scale spans the
    values that occur, so read it: groups that borrowed from one another in the fit are all much alike.

    Parameters
    ----------
    {adata}
    color
        A column of `adata.obs` with one value for each group, or `"cells"`, to mark the groups by. Numbers with many
        values are cut into thirds.
    {where}
    values
        `"fit"` compares the fitted partial correlations. `"test"` compares the unshrunk values behind
        :func:`plnetworks.tl.differential_edges`. See :func:`plnetworks.get.by_group`.
    cluster
        Bring together groups that are alike. Otherwise the order is that of the fit.
    min_probability
        For fitted values: the pairs compared are those that have this probability in some group. By default 0.5.
    {legend}
    key
        The `key_added` of the fit, or of a test.
    {ax}

    Returns
    -------
    The Axes. A group with no edges is grey.

    Examples
    --------
    {example}
    >>> pl.pl.groups(adata).images[0].get_array().shape
    (4, 4)
    """
    table = get.by_group(adata, values=values, min_probability=min_probability, key=key)
    some, along = groups_where(adata, key, where), course(adata, key, 0).columns.name
    table = table if where is None else table[table.obs_names.isin(some.names)]
    matrix = table.to_df()
    if at := {name: value for name, value in (where or {}).items() if name == along}:
        if values == "test":
            raise ValueError(f'A test has no values at one {along!r}. Leave that out of where, or pass values="fit".')
        edges = get.edges(adata, some.shown.tolist(), where=at, min_probability=0, key=fit_and_tests(adata, key)[0])
        matrix = edges.pivot(index="group", columns=["source", "target"], values="partial_correlation")
        matrix = matrix.reindex(some.shown, columns=pd.MultiIndex.from_frame(table.var[["source", "target"]])).fillna(0)
    levels = None if color is None else levels_of(group_values(adata, table.obs, color))
    alike = _correlations(matrix)
    if np.isnan(alike).all():
        empty = table.n_vars == 0 and values == "fit"
        few = "It takes two groups with three edges to compare"
        words = style.no_edges(0.5 if min_probability is None else min_probability) if empty else few
        return style.message(style.one_axes(ax, 4, 3), words)
    order = _triangles.by_likeness(alike) if cluster else np.arange(len(alike))

    widest = min(100 if len(order) <= 16 else 220, style.beside(ax))
    labels = [style.wrapped(name, style.small(), widest) for name in table.obs_names[order]]
    title = (
        f"{some.name}: " * bool(where)
        + f"likeness in {table.n_vars:,} {'fitted edges' if values == 'fit' else 'unshrunk pairs'}"
    )
    alike, below = alike[np.ix_(order, order)], f"{len(order):,} groups"
    ax, image = _triangles.draw(ax, alike, labels, title, below, cmap=colormaps["YlGnBu"])
    if levels is not None:
        _triangles.strips(ax, [style.GREY if code < 0 else colour_of(code) for code in levels.codes[order]])
        entries: list[style.Entry] = [(None, str(color))]
        entries += [(style.dot(color=colour_of(n), marker="s"), str(name)) for n, name in enumerate(levels.categories)]
        entries += [(style.dot(color=style.GREY, marker="s"), "none")] * bool(levels.isna().any())
        style.legend(ax, entries, legend, spare=0.45 * style.size_of(ax)[1])
    style.colour_bar(ax, image, "correlation", legend, bottom=0.3, height=0.4)
    return ax


def _correlations(values: pd.DataFrame) -> np.ndarray:
    """Groups x groups: Pearson's correlation over the pairs that both have a value for. The diagonal is NaN."""
    if values.shape[1] < 3 or len(values) < 2 or values.isna().any(axis=None):
        alike = values.T.corr(min_periods=3).to_numpy()
    else:
        # Far quicker for a cohort. A group with no edges has no spread.
        with np.errstate(invalid="ignore", divide="ignore"):
            alike = np.corrcoef(values)
    return alike + np.diag(np.full(len(values), np.nan))
