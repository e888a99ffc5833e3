from collections.abc import Hashable

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, Normalize

from .. import get
from .._docs import documented
from .._store.fit import KEY
from . import _style as style
from . import _tests
from ._checks import check_count
from ._named_modules import module_label
from ._rows import label_rows

_COLOURS = LinearSegmentedColormap.from_list("change", [style.LOWER, "0.95", style.HIGHER]).with_extremes(bad="0.95")
_MARKS = {"tighter": "^", "looser": "v", "off": "X", "on": "P"}


@documented
def changes(
    adata: AnnData,
    modules: int = 15,
    *,
    fdr: float = 0.05,
    level: Hashable | None = None,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw what changed: a row for each programme and a column for each level, as a screen has many.

    A colour is a sure change in the programme's level, and a triangle one in its wiring. With one level, the genes and
    the numbers of pairs that changed are written beside it.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.changes` has been run.
    modules
        How many programmes to draw, the surest first.
    fdr
        The adjusted p-value up to which a change is drawn.
    {level}
    gene_symbols
        A column of `adata.var` with the names to show.
    {legend}
    {key_of_test}
    {ax}

    Returns
    -------
    The Axes.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> pl.tl.changes(adata, "treated", gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> len(pl.pl.changes(adata).get_yticks())
    2
    """
    check_count("modules", modules, 1)
    style.check_legend(legend)
    table = get.changes(adata, fdr=fdr, level=level, gene_symbols=gene_symbols, key=key)
    attrs, tested = table.attrs, table["activity_pval_adj"].notna()
    if not tested.any():
        return style.message(style.one_axes(ax, 4, 3), "No programmes were tested")
    single = attrs["contrasts"] != "each" or table["level"].nunique() == 1
    table = table[table["module"].isin(table["module"][tested].unique()[:modules]) | (single & ~tested)]
    (y, rows), (x, columns) = pd.factorize(table["module"]), pd.factorize(table["level"].astype(str))
    x, width = (0 * x, 1) if single else (x, len(columns))
    ax = style.one_axes(ax, 9 if single else min(4.5 + 0.22 * width, 30), max(0.36 * len(rows) + 1.4, 3.4))

    levels = np.full((len(rows), width), np.nan)
    levels[y, x] = table["activity_difference"].where(table["activity_pval_adj"] <= fdr)
    most = np.nanmax(np.abs(levels), initial=0) or 1
    edges = np.arange(width + 1) - 0.5, np.arange(len(rows) + 1) - 0.5
    mesh = ax.pcolormesh(*edges, levels, cmap=_COLOURS, norm=Normalize(-most, most), edgecolor="white", linewidth=0.5)
    entries: list[style.Entry] = []
    for word, marker in _MARKS.items():
        if (own := table["change"].str.endswith(word).to_numpy()).any():
            look = {"marker": marker, "color": style.INK, "markeredgecolor": "white", "markeredgewidth": 0.5}
            ax.plot(x[own], y[own], linestyle="", markersize=7, **look)  # type: ignore[arg-type]
            entries.append((style.dot(markersize=7, **look), word))

    top = table.groupby("module", sort=False)["top_genes"].first()
    named = attrs["gene_sets"] == "modules"
    label_rows(ax, [module_label(name, top[name]) if named and top[name] else name for name in rows])
    if single:
        ax.set(xlim=(-0.5, 13), xticks=[])
        for row, found in zip(y, table.to_dict("records"), strict=True):
            lines = style.wrapped(_details(found), style.small(), 0.75 * style.size_of(ax)[0]).split("\n")
            text = "\n".join(lines[:2]) + "…" * (len(lines) > 2)
            ax.text(0.7, row, text, va="center", fontsize=style.small(), clip_on=True, **style.LITERAL)
    else:
        size = min(style.normal(), 0.6 * style.size_of(ax)[0] / width)
        ax.set_xticks(range(width), list(columns), rotation=90, fontsize=size, **style.LITERAL)
    ax.spines[:].set_visible(False)
    ax.tick_params(length=0)
    ax.grid(False)
    words = _tests.together(attrs, _tests.contrasts(table)).replace(" than in ", " against ").removeprefix("in ")
    words = words if single else words.replace("another ", "each ", 1)
    style.title(ax, "\n".join(filter(None, [f"Changes at an FDR of {fdr:g}: {words}", _tests.caveat(attrs)])))
    style.legend(ax, entries, legend)
    style.colour_bar(ax, mesh, "level (log2 fold change)", legend, bottom=0, height=0.45)
    return ax


def _details(row: dict[Hashable, object]) -> str:
    """A programme's first few genes of each kind, and its numbers of pairs."""
    parts = []
    for kind in ("up", "down", "rewired"):
        if genes := [gene for gene in str(row.get(f"genes_{kind}", "")).split(", ") if gene]:
            parts.append(f"{kind}: {', '.join(genes[:3])}" + f" +{len(genes) - 3}" * (len(genes) > 3))
    pairs = [f"{row[f'n_{kind}']:,} {kind}" for kind in ("gained", "lost") if row.get(f"n_{kind}")]
    return "; ".join(parts + [f"pairs: {', '.join(pairs)}"] * bool(pairs))
