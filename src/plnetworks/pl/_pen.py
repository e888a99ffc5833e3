"""How the edges of a network are drawn."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgba_array
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from . import _style as style
from ._layout import Edge

#: In a crowded network, a weak edge that is longer than this, in the layout's units, is fainter the longer it is.
_SHORT = 2.5


def thickest(sizes: np.ndarray) -> float:
    """The absolute value that gets the widest line. A few far stronger edges would leave hundreds as hairs."""
    return float(np.quantile(sizes, 0.99 if len(sizes) > 200 else 1, method="higher")) if len(sizes) else 1.0


class Pen:
    """One scale of widths and shades for the edges of all panels, which have this many genes together."""

    def __init__(self, panels: Sequence[Sequence[Edge]], genes: int) -> None:
        self._n_cells = np.abs([value for edges in panels for *_, value in edges])
        self.thickest = thickest(self._n_cells)
        # The denser the network, the fainter its weak edges, which would otherwise hide the strong ones.
        self._most = max(*map(len, panels), 1)
        self._faintest = float(np.clip(1.3 * genes / self._most, 0.3, 0.65))
        self._widest = float(np.interp(self._most, [100, 600], [4, 2.4]))

    def _lines(self, values: np.ndarray, lengths: np.ndarray | float = _SHORT) -> tuple[np.ndarray, np.ndarray]:
        """The colours and widths of edges."""
        share = np.minimum(np.abs(values) / self.thickest, 1)
        colours = to_rgba_array([style.POSITIVE if value > 0 else style.NEGATIVE for value in values])
        fading = np.clip((_SHORT / lengths) ** 1.5, min(100 / self._most, 1), 1) ** (1 - 0.7 * share**3)
        colours[:, 3] = np.minimum(self._faintest + 1.5 * share**1.5, 0.9) * fading
        return colours, np.maximum(self._widest * share, 0.3)

    def draw(self, ax: Axes, edges: Sequence[Edge], points: pd.DataFrame) -> None:
        """Draw edges between the genes in the index of `points`."""
        sources, targets, values = map(list, zip(*edges, strict=True))
        segments = np.stack([points.loc[sources], points.loc[targets]], axis=1)
        colours, widths = self._lines(np.array(values), np.linalg.norm(segments[:, 1] - segments[:, 0], axis=1))
        ax.add_collection(LineCollection(list(segments), colors=colours, linewidths=widths, zorder=1), autolim=False)

    def entries(self) -> list[style.Entry]:
        """The legend's rows."""
        ticks = MaxNLocator(4, steps=[1, 2, 5, 10]).tick_values(0, self.thickest)
        sizes = [size for size in ticks if 0 < size <= self.thickest]
        capped = self._n_cells.max() > self.thickest
        sizes = sorted({self.thickest if capped else sizes[-1], sizes[0]})
        values = np.array([*sizes[::-1], *(-size for size in sizes)])
        texts = [f"{value:+.2g}".replace("-", "−") for value in values]
        if capped:
            texts[0], texts[-1] = f"{texts[0]} or more", f"{texts[-1]} or less"
        rows: list[style.Entry] = [
            (Line2D([], [], color=colour, linewidth=width, solid_capstyle="butt"), text)
            for text, colour, width in zip(texts, *self._lines(values), strict=True)
        ]
        return [(None, "partial correlation"), *rows]
