from collections.abc import Hashable, Sequence
from numbers import Number
from typing import Any, Literal

import numpy as np
import pandas as pd
from anndata import AnnData
from matplotlib.axes import Axes

from .. import get
from .._docs import documented
from .._names import unknown
from .._store.fit import KEY
from ..get._differential_modules import module_estimates
from . import _style as style
from . import _tests
from ._checks import check_count, check_fdr
from ._estimates import draw_estimates
from ._labels import PointLabels
from ._named_modules import find_modules, module_label

#: The most rows that are drawn unasked, and the widest line of a set's name, in heights of its type.
_MOST_ROWS, _NAME_WIDTH = 15, 21
_AXES = {"correlation": "mean correlation of its genes", "activity": "activity (log2)"}


@documented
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

    Under each name stand the test's difference and adjusted p-value. Lines join the groups of a pair. A numeric
    condition is on the x axis, with the fitted line. With `contrasts="each"`, a row is one level against the reference.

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
    gene_symbols
        A column of `adata.var` with the names to show.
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
    check_fdr(fdr)
    style.check_legend(legend)
    table = get.differential_modules(adata, measure=measure, level=level, gene_symbols=gene_symbols, key=key)
    attrs, shown = table.attrs, _chosen(table, modules)
    if shown.empty:
        return style.message(style.one_axes(ax, 4, 3), "No modules were tested")
    first = attrs.get("measure", "correlation")
    other = [name for name in _AXES if f"{name}_difference" in table]
    measures = [first, *other] if ax is None and measure is None else [first]
    panels = [_values(adata, key, name, shown, attrs) for name in measures]
    named = _named_groups(label_groups, panels[0]["group"])

    size, condition = style.normal() if ax is None else style.small(), panels[0]["condition"]
    lanes = len(condition.cat.categories) if isinstance(condition.dtype, pd.CategoricalDtype) else 0
    width = _NAME_WIDTH * size if ax is None else style.MOST_BESIDE * style.cell(style.checked(ax))[0]
    labels = [style.wrapped(_label(row, attrs), size, width) for row in shown.to_dict("records")]
    lines = 1 + max(label.count("\n") for label in labels)
    pitch = max(1.3 * size * lines + 7, min((8 if ax is None else 5) * lanes, 90) or 5.5 * size, 7 * size * bool(named))
    if ax is None:
        inches = (7.2 + 2.4 * (len(panels) - 1)) * max(style.large() / 10, 1), max(len(labels) * pitch / 72 + 0.9, 2.2)
        axes = list(style.new_figure(*inches).subplots(1, len(panels), squeeze=False)[0])
    else:
        axes, height = [ax], min(style.size_of(ax)[1], 0.7 * style.cell(ax)[1])
        if modules is None:
            labels = labels[: max(int(height / pitch), 1)]
        # In a low Axes, each label takes one line of smaller type.
        if (size := min(size, height / len(labels) / (1.3 * lines))) < min(style.small(), 6):
            size = min(style.small(), height / len(labels) / 1.3)
            labels = [_shortened(label, size, 1.25 * width) for label in labels]
    shown, narrow = shown.iloc[: len(labels)], ax is not None and style.cell(ax)[0] < 45 * style.normal()

    for own, name, values in zip(axes, measures, panels, strict=True):
        prefix = "" if own is axes[0] else f"{name}_"
        results = shown[[f"{prefix}difference", f"{prefix}pval_adj"]].to_numpy()
        texts = [_result(*row).replace(", ", "\n") for row in results] if prefix else labels
        values = values[values["band"] < len(shown)]
        # Only tests that were saved by release 0.2 hold correlations beyond ±1.
        beyond = (values["estimate"].abs() > 1).sum() * (name == "correlation")
        values = values.assign(estimate=values["estimate"].clip(-1, 1)) if beyond else values
        note = f"\n({beyond:,} beyond ±1, drawn there)" if beyond else ""
        along = _AXES[name] + note if lanes else f"{attrs['condition'].split(':')[-1]}\n(each row: {_AXES[name]})"
        own.set_yticks(range(len(texts)), texts, **style.LITERAL)
        style.frame(own, along, "")
        for text, found in zip(own.get_yticklabels(), results[:, 1] <= fdr, strict=True):
            text.set(fontsize=size, fontweight="bold" if found else "normal", color=style.INK if found else "0.35")
        place = (narrow and legend is True and "below") or (own is axes[-1] and legend)
        points = draw_estimates(own, values, attrs["condition"], rows=True, legend=place, bands=len(shown))
        if named:
            marked, drawn = values["group"].astype(str).isin(named).to_numpy(), np.isfinite(points).all(1)
            points = np.concatenate([points[marked & drawn], points[~marked & drawn]])
            names = values["group"][marked & drawn].astype(str).tolist()
            PointLabels(own, points, names, radius=2.2, size=style.small(), reach=(6, 12, 20, 30))
    ranked = (modules is None or isinstance(modules, Number)) and len(shown) < len(table)
    titles = [f"{len(shown):,} of {len(table):,} tested, by p-value" * ranked, _tests.caveat(attrs)]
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


def _values(adata: AnnData, key: str, measure: str, shown: pd.DataFrame, attrs: _tests.Attrs) -> pd.DataFrame:
    """The table that `draw_estimates` takes, with a band for each row of `shown`."""
    values = module_estimates(adata, list(shown["module"].unique()), measure=measure, key=key)
    bands = shown[[name for name in ("module", "level") if name in shown]].assign(band=np.arange(len(shown)))
    values = bands.merge(values, on="module")
    if attrs.get("contrasts") != "each" or shown["value"].isna().all():
        return values
    reference, own = values["condition"].cat.codes == 0, values["condition"].astype(str) == values["level"].astype(str)
    levels = [
        str(attrs["reference"]),
        str(shown["level"].iloc[0]) if shown["level"].nunique() == 1 else "level of the row",
    ]
    return values.assign(condition=pd.Categorical.from_codes(own.astype(int), levels))[reference | own]


def _named_groups(asked: bool | Sequence[str], groups: pd.Series) -> list[str]:
    known = list(groups.astype(str).unique())
    if isinstance(asked, bool | np.bool_):
        return known if asked else []
    names = [str(name) for name in (asked if pd.api.types.is_list_like(asked) else [asked])]
    for name in names:
        if name not in known:
            raise unknown("group", name, known, where="the plot")
    return names


def _label(row: dict[Hashable, Any], attrs: _tests.Attrs) -> str:
    """A row's name and result."""
    name = row["module"]
    name = module_label(name, attrs["top_genes"][name]) if attrs["gene_sets"] == "modules" else name
    lines = [name, _result(row["difference"], row["pval_adj"])]
    if attrs.get("n_contrasts", 1) > 1:
        lines.insert(1, str(row["contrast"]).removeprefix(f"{attrs['condition']}: ").replace(" - ", " − "))
    return "\n".join(lines)


def _result(difference: float, adjusted: float) -> str:
    return "not tested" if np.isnan(adjusted) else f"{difference:+.2g}".replace("-", "−") + f", adj. p {adjusted:.2g}"


def _shortened(label: str, size: float, width: float) -> str:
    """A label on one line, cut to a width."""
    line = label.replace("\n", " ")
    letters = int(len(line) * width / style.width_of(line, size))
    return line if letters >= len(line) else line[: max(letters - 1, 1)] + "…"
