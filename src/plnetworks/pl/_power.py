from typing import Literal

from anndata import AnnData
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator, PercentFormatter

from .. import get
from .._docs import documented
from .._store.fit import KEY
from . import _style as style
from ._named_modules import find_modules, module_label


@documented
def power(
    adata: AnnData,
    module: str | None = None,
    *,
    y: Literal["power", "smallest_change"] = "power",
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the result of :func:`plnetworks.tl.power` against the donors, with a 95% band for each number of cells.

    Parameters
    ----------
    {adata}
    module
        The module or gene set. By default, the first.
    y
        `"power"`, or the `"smallest_change"` that has a power of 0.8.
    {gene_symbols}
    {legend}
    {key}
    {ax}

    Returns
    -------
    The Axes.

    Examples
    --------
    {example}
    >>> pl.tl.power(adata, donors=[4, 8], cells=200, gene_sets={"first": adata.var_names[:5]}, progress=False)
    >>> pl.pl.power(adata).get_xlabel()
    'donors in each arm'
    """
    style.check_legend(legend)
    if y not in ("power", "smallest_change"):
        raise ValueError(f'y must be "power" or "smallest_change", not {y!r}.')
    table = get.power(adata, gene_symbols=gene_symbols, key=key)
    about, names = table.attrs, list(table.attrs["top_genes"])
    name = names[0 if module is None else find_modules([module], names)[0]]
    table, entries = table[table["module"] == name], list[style.Entry]()
    ax, ends = style.one_axes(ax, 6.2, 3.6), ("low", "high") if y == "power" else ("worst", "best")
    for number, ((cells, depth), own) in enumerate(table.groupby(["cells", "depth"])):
        look = style.style_of(number)
        (line,) = ax.plot(own["donors"], own[y].abs(), markersize=4, clip_on=False, **look)
        # A change that is out of reach lies beyond all others, so its band runs to the top.
        band = [own[f"{y}_{end}"].abs().fillna(max(1, table[f"{y}_{ends[0]}"].max())) for end in ends]
        ax.fill_between(own["donors"], *band, color=look["color"], alpha=0.15, linewidth=0 if len(own) > 1 else 6)
        entries.append((line, f"{cells:,} cells" + f", depth × {depth:g}" * bool((table["depth"] != 1).any())))
    what = "correlation" if about["measure"] == "correlation" else "level"
    what = f"{'rise' if about['change'] > 0 else 'fall'} in {what}"
    if y == "power":
        ax.axhline(0.8, color="0.4", linestyle=":", linewidth=1)
    ax.set_ylim(0, 1 if y == "power" else None)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    label = f"power for a {abs(about['change']):.0%} {what}" if y == "power" else f"least {what} with 80% power"
    style.frame(ax, "donors in each arm", label)
    style.legend(ax, entries, legend)
    basis = f"FDR {about['fdr']:g}, from a pilot of {about['pilot_groups']:,} donors"
    style.title(ax, f"{module_label(name, about['top_genes'][name])}\n{basis}")
    return ax
