from collections.abc import Hashable, Sequence
from numbers import Number
from typing import Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._names import unknown
from .._store.fit import KEY
from ..get._differential_modules import module_estimates
from . import _style as style
from . import _tests
from ._checks import check_count, plot
from ._estimates import Measure, draw_rows, in_bands, row_label
from ._named_modules import find_modules, module_label

#: The most rows that are drawn unasked.
_MOST_ROWS = 15
_AXES = {"correlation": "mean correlation of its genes", "activity": "activity (log2)"}


@plot
def differential_modules(
    adata: AnnData,
    modules: int | str | Sequence[str] | None = None,
    *,
    fdr: float = 0.05,
    measure: Literal["correlation", "activity"] | None = None,
    level: Hashable | None = None,
    label_groups: bool | Sequence[str] = False,
    gene_symbols: str | None = None,
    legend: bool | str = True,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the test of modules or gene sets: a row for each, with every group's tightness and activity, by condition.

    Under each name stand the test's difference, its 95% interval and the adjusted p-value. Lines join the groups of a
    pair. A numeric condition is on the x axis, with the fitted line. With `contrasts="each"`, a row is one level
    against the reference.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.differential_modules` has been run.
    modules
        How many to draw, the smallest p-value first, or their names. By default 15, or as many as fit `ax`.
    fdr
        Those whose adjusted p-value is at most this are named in bold.
    measure
        Draw only this one, `"correlation"` or `"activity"`, and rank by it. By default the two stand side by side, with
        the tested one first. An `ax` gets only that.
    {level}
    label_groups
        `True` to write each group's name beside its points, or the names of some groups.
    {gene_symbols}
    {legend}
    {key_of_test}
    {ax}

    Returns
    -------
    The Axes, or the first of the two.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> sets = {"first": adata.var_names[:5], "last": adata.var_names[5:]}
    >>> pl.tl.differential_modules(adata, "treated", gene_sets=sets, progress=False)
    >>> len(pl.pl.differential_modules(adata).get_yticks())
    2
    """
    table = get.differential_modules(adata, measure=measure, level=level, gene_symbols=gene_symbols, key=key)
    attrs, shown = table.attrs, _chosen(table, modules)
    if shown.empty:
        return style.message(style.one_axes(ax, 4, 3), "No modules were tested")
    first, panels = attrs.get("measure", "correlation"), []
    other = [name for name in _AXES if f"{name}_difference" in table and ax is None and measure is None]
    for name in [first, *other]:
        values = module_estimates(adata, list(shown["module"].unique()), measure=name, key=key)
        adjusted = shown["pval_adj" if name == first else f"{name}_pval_adj"].to_numpy()
        if name == first:
            labels = [row_label(_name(row["module"], attrs), row, attrs) for row in shown.to_dict("records")]
        else:
            results = zip(shown[f"{name}_difference"], adjusted, strict=True)
            labels = ["not tested" if np.isnan(p) else f"{_tests.signed(x)}\nadj. p {p:.2g}" for x, p in results]
        values = in_bands(shown, values, ["module"])
        panels.append(Measure(_AXES[name], name == "correlation", values, labels, adjusted <= fdr))
    named = _named_groups(label_groups, panels[0].values["group"])
    axes = draw_rows(ax, panels, attrs["condition"], legend, fit=modules is None, named=named)
    count = len(axes[0].get_yticks())
    ranked = (modules is None or isinstance(modules, Number)) and count < len(table)
    titles = [f"{count:,} of {len(table):,} tested, by p-value" * ranked, _tests.caveat(attrs)]
    text = style.wrapped("\n".join(filter(None, titles)), style.normal(), 0.55 * style.cell(axes[0])[0])
    axes[0].set_title(text, fontsize=style.normal(), **style.LITERAL)
    style.make_room(axes[0])
    return axes[0]


def _chosen(table: pd.DataFrame, modules: int | str | Sequence[str] | None) -> pd.DataFrame:
    """The first rows, or all rows of the named modules."""
    if modules is None or isinstance(modules, Number):
        check_count("modules", count := _MOST_ROWS if modules is None else modules, 1)
        return table.iloc[:count]  # type: ignore[misc]
    names = list(table["module"].unique())
    return pd.concat([table[table["module"] == names[k]] for k in find_modules(modules, names)])  # type: ignore[arg-type]


def _named_groups(asked: bool | Sequence[str], groups: pd.Series) -> list[str]:
    known = list(groups.astype(str).unique())
    if isinstance(asked, bool | np.bool_):
        return known if asked else []
    names = [str(name) for name in (asked if pd.api.types.is_list_like(asked) else [asked])]
    for name in names:
        if name not in known:
            raise unknown("group", name, known, where="the plot")
    return names


def _name(module: str, attrs: _tests.Attrs) -> str:
    return module_label(module, attrs["top_genes"][module]) if attrs["gene_sets"] == "modules" else module
