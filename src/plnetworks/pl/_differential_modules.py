from collections.abc import Sequence
from numbers import Number

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._docs import documented
from .._store.fit import KEY
from . import _style as style
from . import _tests
from ._checks import check_count, check_fdr
from ._estimates import draw_estimates
from ._group_values import group_values
from ._named_modules import find_modules, module_label

#: The widest line of a set's name, in points.
_NAME_WIDTH = 170


@documented
def differential_modules(
    adata: AnnData,
    modules: int | str | Sequence[str] = 15,
    *,
    fdr: float = 0.05,
    gene_symbols: str | None = None,
    key: str = KEY,
    ax: Axes | None = None,
) -> Axes:
    """Draw the test of modules or gene sets: a row for each, with its mean correlation in every group, by condition.

    Under each name stand the test's difference and adjusted p-value. Lines join the groups of a pair.

    Parameters
    ----------
    adata
        Data on which :func:`plnetworks.tl.differential_modules` has been run.
    modules
        How many to draw, the smallest p-value first, or their names.
    fdr
        Those whose adjusted p-value is at most this are named in bold.
    gene_symbols
        A column of `adata.var` with the names to show.
    {key_of_test}
    {ax}

    Returns
    -------
    The Axes.

    Examples
    --------
    {example}
    >>> adata.obs["treated"] = adata.obs["group"].isin(["g2", "g3"])
    >>> sets = {"first": adata.var_names[:5], "last": adata.var_names[5:]}
    >>> pl.tl.differential_modules(adata, "treated", gene_sets=sets, progress=False)
    >>> len(pl.pl.differential_modules(adata).get_yticks())
    2
    """
    check_fdr(fdr)
    table = get.differential_modules(adata, gene_symbols=gene_symbols, key=key)
    attrs, titles = table.attrs, [_tests.caveat(table.attrs)]
    if isinstance(modules, Number):
        check_count("modules", modules, 1)
        shown = table.iloc[:modules]  # type: ignore[misc]
        if len(shown) < len(table):
            titles.insert(0, f"{len(shown):,} of {len(table):,} tested, by p-value")
    else:
        shown = table.iloc[find_modules(modules, table["module"].tolist())]  # type: ignore[arg-type]
    if shown.empty:
        return style.message(style.one_axes(ax, 4, 3), "No modules were tested")
    values = _values(adata, key, shown["module"].tolist(), attrs)

    labels = []
    for row in shown.itertuples():
        name = (
            module_label(row.module, attrs["top_genes"][row.module]) if attrs["gene_sets"] == "modules" else row.module
        )
        result = f"{row.difference:+.2g}".replace("-", "−") + f", adj. p {row.pval_adj:.2g}"
        labels.append((style.wrapped(name, style.NORMAL, _NAME_WIDTH), result))
    lines = 2 + max(name.count("\n") for name, _ in labels)
    levels = values["condition"].nunique() if values["condition"].dtype == "category" else 2
    pitch = max(1.3 * style.NORMAL * lines + 7, min(3 * levels, 60))
    ax = style.one_axes(ax, 7.2, max(len(labels) * pitch / 72 + 0.9, 2.2))
    # In a low Axes of the user's, each label takes one line of smaller type.
    room = style.size_of(ax)[1] / len(labels)
    size = min(style.NORMAL, room / (1.35 * lines))
    texts = ["\n".join(label) for label in labels]
    if size < 6:
        size, texts = min(6, room / 1.3), [f"{name.replace(chr(10), ' ')} ({result})" for name, result in labels]
    style.frame(ax, "", "")
    ax.set_yticks(range(len(texts)), texts, fontsize=size, **style.LITERAL)
    for text, found in zip(ax.get_yticklabels(), shown["pval_adj"] <= fdr, strict=True):
        text.set(fontweight="bold" if found else "normal", color=style.INK if found else "0.35")
    # Estimates for a set whose genes are hardly expressed can be far beyond ±1, and would squeeze all the others.
    beyond, within = (values["estimate"].abs() > 1).sum(), values["estimate"].clip(-1, 1)
    note = f"\n({beyond:,} beyond ±1, off the scale)" if beyond else ""
    ax.set_xlabel(f"mean correlation of its genes{note}", fontsize=style.NORMAL + 1)
    draw_estimates(ax, values, attrs["condition"], rows=True)
    if beyond:
        ax.set_xlim(min(within.min(), 0) - 0.01, max(within.max(), 0) + 0.01)
    style.title(ax, "\n".join(filter(None, titles)), 0.6 * style.size_of(ax)[0])
    return ax


def _values(adata: AnnData, key: str, modules: list[str], attrs: _tests.Attrs) -> pd.DataFrame:
    """The table that `draw_estimates` takes."""
    groups = get.by_group(adata, "modules", values="test", key=key)
    condition, reference = group_values(adata, groups.obs, attrs["condition"]), attrs.get("reference")
    if reference is not None:
        levels = pd.Categorical(condition).remove_unused_categories().categories
        order = sorted(levels, key=lambda level: str(level) != str(reference))
        condition = condition.astype(object).astype(pd.CategoricalDtype(order))
    columns = {"condition": condition}
    if attrs.get("paired_by") is not None:
        columns["pair"] = group_values(adata, groups.obs, attrs["paired_by"])
    values = pd.concat([pd.DataFrame(columns)] * len(modules), ignore_index=True)
    estimates = groups.to_df()[modules].to_numpy(float).T.ravel()
    values = values.assign(band=np.repeat(np.arange(len(modules)), groups.n_obs), estimate=estimates)
    return values.dropna(subset="condition")
