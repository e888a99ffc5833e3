"""Each group's values behind a test, by condition, in a row for each pair of genes or module."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D

from . import _style as style
from . import _tests
from ._labels import PointLabels

#: The share of a row that its points take.
_FILLED = 0.7
#: Lines through more groups of a donor than this would hide the points.
_MOST_JOINED = 4
#: The widest line of a row's label, in heights of its type.
_NAME_WIDTH = 22
_HEIGHTS = ["estimate", "fitted"]


class Measure(NamedTuple):
    """One panel."""

    #: What the axis shows, and whether that is a correlation.
    name: str
    bounded: bool
    #: As `get.edge_estimates`, with the `band` of each estimate: its row, from 0.
    values: pd.DataFrame
    #: Each row's label, and whether it is a finding.
    labels: list[str]
    found: np.ndarray


def in_bands(shown: pd.DataFrame, values: pd.DataFrame, on: list[str]) -> pd.DataFrame:
    """The groups' estimates for each row of a test's table. A row of one level keeps that level and the reference."""
    attrs = shown.attrs
    values = shown.filter([*on, "level"]).assign(band=np.arange(len(shown))).merge(values, on=on)
    if attrs.get("contrasts") != "each" or shown["value"].isna().all() or values["condition"].dtype != "category":
        return values
    reference, own = values["condition"].cat.codes == 0, values["condition"].astype(str) == values["level"].astype(str)
    levels = [
        str(attrs["reference"]),
        str(shown["level"].iloc[0]) if shown["level"].nunique() == 1 else "level of the row",
    ]
    return values.assign(condition=pd.Categorical.from_codes(own.astype(int), levels))[reference | own]


def row_label(name: str, row: Mapping[Hashable, Any], attrs: _tests.Attrs) -> str:
    """A row's name, what it compares if rows differ in that, and its result."""
    compared = [str(row["contrast"]).replace(" - ", " − ")] if attrs.get("n_contrasts", 1) > 1 else []
    if compared and attrs.get("reference") is not None and isinstance(row["level"], str):
        compared = [compared[0].removeprefix(f"{attrs['condition']}: ")]
    result = _tests.signed(row["difference"])
    if "ci_low" in row:
        result += f" ({_tests.signed(row['ci_low'])} to {_tests.signed(row['ci_high'])})"
    return "\n".join([name, *compared, f"{result}, adj. p {row['pval_adj']:.2g}"])


def draw_rows(
    ax: Axes | None,
    panels: Sequence[Measure],
    condition: str,
    legend: style.Place,
    *,
    fit: bool,
    named: Sequence[str] = (),
) -> list[Axes]:
    """Draw panels side by side, or one in `ax`. With `fit`, rows for which that has no room are left out.

    The groups in `named` are labelled. Labels are beside the rows, so that no width makes them overprint.
    """
    size, levels = style.normal() if ax is None else style.small(), panels[0].values["condition"]
    lanes = len(levels.cat.categories) if isinstance(levels.dtype, pd.CategoricalDtype) else 0
    width = _NAME_WIDTH * size if ax is None else style.MOST_BESIDE * style.cell(style.checked(ax))[0]
    labels = [_broken(label, size, width) for label in panels[0].labels]
    lines = 1 + max(label.count("\n") for label in labels)
    pitch = max(1.3 * size * lines + 7, min((8 if ax is None else 5) * lanes, 90) or 5.5 * size, 7 * size * bool(named))
    if ax is None:
        inches = (7.2 + 2.4 * (len(panels) - 1)) * max(style.large() / 10, 1), max(len(labels) * pitch / 72 + 0.9, 2.2)
        axes = list(style.new_figure(*inches).subplots(1, len(panels), squeeze=False)[0])
    else:
        axes, height = [ax], min(style.size_of(ax)[1], 0.7 * style.cell(ax)[1])
        labels = labels[: max(int(height / pitch), 1) if fit else None]
        # In a low Axes, each label takes one line of smaller type.
        if (size := min(size, height / len(labels) / (1.3 * lines))) < min(style.small(), 6):
            size = min(style.small(), height / len(labels) / 1.3)
            labels = [style.wrapped(label.replace("\n", " "), size, 1.25 * width, 1) for label in labels]
    entries: list[style.Entry] = []
    for own, panel in zip(axes, panels, strict=True):
        texts = labels if own is axes[0] else panel.labels
        own.set_yticks(range(len(texts)), texts, **style.LITERAL)
        style.frame(own, panel.name if lanes else f"{condition.split(':')[-1]}\n(each row: {panel.name})", "")
        for text, found in zip(own.get_yticklabels(), panel.found, strict=False):
            text.set(fontsize=size, fontweight="bold" if found else "normal", color=style.INK if found else "0.35")
        for odd in range(1, len(texts), 2):
            own.axhspan(odd - 0.5, odd + 0.5, color="0.96", linewidth=0, zorder=-1)
        own.set_ylim(len(texts) - 0.5, -0.5)
        values, more = _draw(own, panel.values[panel.values["band"] < len(texts)], condition, panel.bounded)
        entries += [entry for entry in more if entry[1] not in {words for _, words in entries}]
        if named:
            values = values.dropna(subset=["x", "y"]).assign(other=lambda t: ~t["group"].astype(str).isin(named))
            values = values.sort_values("other", kind="stable")
            names = values["group"][~values["other"]].astype(str).tolist()
            PointLabels(
                own, values[["x", "y"]].to_numpy(), names, radius=2.2, size=style.small(), reach=(6, 12, 20, 30)
            )
    axes[0].set_ylabel("difference (95% interval)", fontsize=style.small(), color="0.35")
    # The right of a chart against a number has its rows' scales.
    below = not lanes or (ax is not None and style.cell(ax)[0] < 45 * style.normal())
    style.legend(axes[-1], entries, "below" if below and legend is True else legend)
    return axes


def _broken(label: str, size: float, width: float) -> str:
    """A label in lines of some width. A result breaks before its p-value."""
    *names, result = label.split("\n")
    result = result if style.width_of(result, size) <= width else result.replace(", ", "\n")
    return style.wrapped("\n".join([*names, result]), size, width)


def _draw(ax: Axes, values: pd.DataFrame, name: str, bounded: bool) -> tuple[pd.DataFrame, list[style.Entry]]:
    """Draw `estimate` by `condition`, which is called `name`. Gives the values with their x and y, and legend rows."""
    bands, by_level = len(ax.get_yticks()), isinstance(values["condition"].dtype, pd.CategoricalDtype)
    # An estimate from few counts can overshoot ±1, and is stored as that. It is no correlation, and sets no scale.
    beyond = np.sign(values["estimate"]).where(bounded & (values["estimate"].abs() >= 1))
    values = values.assign(
        **{name: own.mask(bounded & (own.abs() >= 1)) for name, own in values.filter(_HEIGHTS).items()}
    )
    look: dict[str, Any] = {"s": 22 if len(values) <= 50 * bands else 6, "edgecolors": "white", "linewidths": 0.3}
    values, entries = _by_level(ax, values, name, look) if by_level else _by_number(ax, values, look)
    for sign in beyond.dropna().unique():
        own, marker = values[beyond == sign], ("<>" if by_level else "v^")[int(sign > 0)]
        mark: dict[str, Any] = {"marker": marker, "color": "0.45", "markerfacecolor": "none", "markersize": 4}
        if by_level:
            ax.plot(np.full(len(own), 0.5 + 0.485 * sign), own["y"], ls="", transform=ax.get_yaxis_transform(), **mark)
        else:
            ax.plot(own["x"], own["band"] - 0.44 * sign, ls="", **mark)
        entries.append((style.dot(**mark), f"too noisy to place, {'above' if sign > 0 else 'below'} ({len(own):,})"))
    if "pair" in values and values.groupby(["band", "pair"], observed=True).size().max() <= _MOST_JOINED:
        known = values.dropna(subset="estimate").sort_values("condition")
        lines = [part[["x", "y"]].to_numpy() for _, part in known.groupby(["band", "pair"], observed=True)]
        ax.add_collection(LineCollection(lines, colors="0.65", linewidths=0.6, zorder=2))
        entries.append((Line2D([], [], color="0.65", linewidth=0.6), "paired"))
    return values, entries


def _by_level(
    ax: Axes, values: pd.DataFrame, name: str, look: dict[str, Any]
) -> tuple[pd.DataFrame, list[style.Entry]]:
    """Each level has a lane in each row, with the test's `fitted` value or else the mean."""
    ax.axvline(0, color="0.6", linewidth=0.6, zorder=0)
    condition = values["condition"]
    step = _FILLED / len(condition.cat.categories)
    look["s"] = min(look["s"], max(style.size_of(ax)[1] / len(ax.get_yticks()) * step, 2.5) ** 2)
    place = values["band"] - _FILLED / 2 + step * (condition.cat.codes + 0.5)
    entries: list[style.Entry] = []
    if place.duplicated().any():
        means = values["fitted" if "fitted" in values else "estimate"].groupby(place).mean().dropna()
        ax.vlines(means, means.index - 0.5 * step, means.index + 0.5 * step, style.INK, linewidth=1.2, zorder=4)
        mark = style.dot(color=style.INK, marker="|", markersize=9, mew=1.2)
        entries.append((mark, "fitted" if "fitted" in values else "mean"))
    if "pair" not in values or len(condition.cat.categories) > _MOST_JOINED:
        lanes = values["estimate"].groupby(place)
        place = place + 0.5 * step * ((lanes.cumcount() + 0.5) / lanes.transform("size") - 0.5)
    values = values.assign(x=values["estimate"], y=place)
    levels: list[style.Entry] = []
    for number, (level, part) in enumerate(values.groupby("condition", observed=False)):
        ax.scatter(part["x"], part["y"], **style.style_of(number), **look, zorder=3)
        levels.append((style.dot(**style.style_of(number)), str(level)))
    return values, [(None, name), *levels, *entries]


def _by_number(ax: Axes, values: pd.DataFrame, look: dict[str, Any]) -> tuple[pd.DataFrame, list[style.Entry]]:
    """Each row is a small chart against the condition, on a scale of its own, whose ends are written on the right."""
    band, heights = values["band"], values.filter(_HEIGHTS)
    low, high = heights.min(axis=1).groupby(band).min(), heights.max(axis=1).groupby(band).max()
    shares = heights.sub(band.map(low), axis=0).div(band.map((high - low).replace(0, 1)), axis=0)
    heights = (_FILLED * (0.5 - shares)).add(band, axis=0)
    ends = pd.concat([low.rename(lambda k: k + _FILLED / 2), high.rename(lambda k: k - _FILLED / 2)]).dropna()
    ax.set_yticks(ends.index, [f"{end:.2g}".replace("-", "−") for end in ends], minor=True)
    ax.tick_params(
        "y", which="minor", left=False, right=True, labelleft=False, labelright=True, labelsize=style.small()
    )
    values = values.assign(x=values["condition"], y=heights["estimate"])
    ax.scatter(values["x"], values["y"], **style.style_of(0), **look, zorder=3)
    entries: list[style.Entry] = [(style.dot(**style.style_of(0)), "a group")]
    if "fitted" in heights:
        for _, part in heights["fitted"].set_axis(values["x"]).groupby(band.to_numpy()):
            ax.plot(part.sort_index(), color=style.INK, linewidth=1.2, zorder=4)
        entries.append((Line2D([], [], color=style.INK, linewidth=1.2), "fitted"))
    return values, entries
