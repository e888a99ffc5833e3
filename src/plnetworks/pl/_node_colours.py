"""The colours of a network's genes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.ticker import MaxNLocator

from .. import get
from .._store.findings import HUB_SCORES
from ..get._annotation import gene_values
from . import _style as style
from ._named_modules import read_modules
from ._panels import Panel

_MOST_LISTED = 27


class NodeColours:
    """One scale for all panels: none, categories or numbers."""

    def __init__(
        self, adata: AnnData, color: str | None, panels: Sequence[Panel], genes: Sequence[str], gene_symbols: str | None
    ) -> None:
        self._name, self._levels = color, []
        self._scale: ScalarMappable | None = None
        if color is None:
            self._values = [pd.Series(np.nan, index=genes)] * len(panels)
            return
        self._values = [values.reindex(genes) for values in _read(adata, color, panels, genes, gene_symbols)]
        values = pd.concat(self._values)
        if pd.api.types.is_numeric_dtype(values) and not pd.api.types.is_bool_dtype(values):
            self._values = [part.astype(float).replace([np.inf, -np.inf], np.nan) for part in self._values]
            known = pd.concat(self._values).dropna()
            low, high = (known.min(), known.max()) if len(known) else (0, 1)
            self._scale = ScalarMappable(
                Normalize(low, high if high > low else low + 1), colormaps["viridis_r"].with_extremes(bad=style.GREY)
            )
            self._whole = bool((known % 1 == 0).all())
        else:
            # Unused levels keep their colour, so that a module looks the same in every plot.
            levels = pd.Categorical(values)
            keep = color == "module" or len(levels.categories) <= _MOST_LISTED
            self._levels = list((levels if keep else levels.remove_unused_categories()).categories)

    def draw(self, ax: Axes, panel: int, points: pd.DataFrame, radius: float) -> None:
        """Draw the genes in the index of `points`."""
        values, (x, y) = self._values[panel][points.index], points.to_numpy().T
        look: dict[str, Any] = {"s": (2 * radius) ** 2, "edgecolors": "white", "linewidths": 0.4, "zorder": 3}
        if self._scale is not None:
            look["edgecolors"] = "0.3"
            ax.scatter(x, y, c=self._scale.to_rgba(values.to_numpy()), **look)
            return
        codes = pd.Index(self._levels, dtype=object).get_indexer(values.astype(object))
        for code in np.unique(codes):
            plain: dict[str, Any] = {"color": "0.3" if self._name is None else style.GREY}
            ax.scatter(x[codes == code], y[codes == code], **(plain if code < 0 else style.style_of(code)), **look)

    def entries(self) -> list[style.Entry]:
        """The rows that the categories add to the legend."""
        if self._name is None or self._scale is not None:
            return []
        used = set(pd.concat(self._values).dropna())
        rows: list[style.Entry] = [
            (style.dot(**style.style_of(n)), str(level)) for n, level in enumerate(self._levels) if level in used
        ]
        if len(rows) > _MOST_LISTED:
            rows[_MOST_LISTED - 1 :] = [(style.dot(marker=""), f"and {len(rows) - _MOST_LISTED + 1:,} more")]
        if any(values.isna().any() for values in self._values):
            rows.append((style.dot(color=style.GREY), "none"))
        return [(None, str(self._name)), *rows]

    def add_colour_bar(self, ax: Axes, legend: style.Place) -> None:
        """Explain a scale of numbers."""
        if self._scale is not None:
            height = min(0.35, 110 / style.size_of(ax)[1])
            ticks = MaxNLocator(4, integer=self._whole)
            style.colour_bar(ax, self._scale, str(self._name), legend, bottom=0.04, height=height, ticks=ticks)


def _read(
    adata: AnnData, color: str, panels: Sequence[Panel], genes: Sequence[str], gene_symbols: str | None
) -> list[pd.Series]:
    """Each panel's values. A column of `var` that is named like a finding serves until that tool has been run."""
    try:
        if color == "module":
            modules = read_modules(adata, panels[0].key, gene_symbols, panels[0].where)
            labels = {gene: module.label for module in modules for gene in module.genes}
            return [pd.Series(labels, dtype=pd.CategoricalDtype([module.label for module in modules]))] * len(panels)
        if color in HUB_SCORES:
            # A graph only lacks the scores, where the reader says what to run.
            for panel in panels:
                get.hubs(adata, panel.group, where=panel.where or ({} if panel.group is None else None), key=panel.key)
            return [pd.Series(dict(panel.graph.nodes(data=color)), dtype=float) for panel in panels]
    except KeyError:
        if color not in adata.var:
            raise
    advice = "color also takes 'module', 'degree', 'strength' and 'betweenness'."
    return [gene_values(adata, genes, color, advice=advice)] * len(panels)
