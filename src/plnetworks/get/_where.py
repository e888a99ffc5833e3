"""Which groups of a fit the options `group` and `where` mean."""

from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from anndata import AnnData

from .._input.design.groups import group_values, regrouped
from .._input.tables import read_column
from .._names import listed, unknown
from .._store.fit import Stored

Where: TypeAlias = Mapping[str, Any]


class Chosen(NamedTuple):
    """Some groups of a fit."""

    #: Ascending.
    positions: list[int]
    #: What to call them together: "B cells", or "B cells, ctrl or stim". Empty for all groups.
    name: str


def chosen_groups(adata: AnnData, stored: Stored, where: Where | None, group: Hashable | None = None) -> Chosen:
    """The one `group`, or else the groups that have one of the given levels in every column of `where`.

    If that has a value of the number that the fit is along, `stored` moves there.
    """
    if group is not None:
        stored.position(group)
        [position] = named_groups(stored, group, where)
        return Chosen([position], ", ".join([stored.names[position], *_moved_to(stored)]))
    kept, where = _along(stored, where)
    names = []
    for column, given in where.items():
        levels = group_levels(adata, stored, column)
        wanted = list(given) if pd.api.types.is_list_like(given) else [given]
        if not wanted:
            raise ValueError(f"where lists no level of {column!r}. It has {listed(levels.categories)}.")
        kept &= np.isin(levels.codes, [_code(levels.categories, level, column) for level in wanted])
        names.append(" or ".join(lv if isinstance(lv, str) else f"{column} {lv}" for lv in wanted))
    if not kept.any():
        if stored.value is not None:
            raise ValueError(f"None of the chosen groups has cells near {_moved_to(stored)[0]}. Take another value.")
        known = pd.DataFrame({column: group_levels(adata, stored, column) for column in where}).dropna()
        combinations = listed(" and ".join(map(str, row)) for row in known.drop_duplicates().to_numpy())
        raise ValueError(f"No group of the fit has all of where={where!r}. The groups have {combinations}.")
    return Chosen(np.flatnonzero(kept).tolist(), ", ".join(names + _moved_to(stored)))


def named_groups(stored: Stored, group: Hashable | Sequence[Hashable] | None, where: Where | None) -> list[int]:
    """The positions of one group or of several. `where` may only hold a value of the number that the fit is along."""
    reached, rest = _along(stored, where)
    if rest or (where is not None and stored.value is None):
        raise ValueError("Pass group for a group's own network, or where for the one that some groups share, not both.")
    positions = sorted(set(stored.positions(group)))
    if group is not None and (short := [stored.names[k] for k in positions if not reached[k]]):
        raise ValueError(f"There are no cells of {listed(short)} near {_moved_to(stored)[0]}. Take another value.")
    return [k for k in positions if reached[k]]


def _along(stored: Stored, where: Where | None) -> tuple[np.ndarray, dict[str, Any]]:
    """A mask of the groups that reach any value that `where` has of the fit's number, and the rest of `where`."""
    if not (where is None or isinstance(where, Mapping)):
        raise TypeError(f'where takes a dict, such as {{"cell_type": "B cells"}}, not {type(where).__name__}.')
    rest, column = dict(where or {}), stored.params.get("along")
    return stored.move_to(rest.pop(column)) if column in rest else np.ones(len(stored.names), bool), rest


def _moved_to(stored: Stored) -> list[str]:
    return [] if stored.value is None else [f"{stored.params['along']} {stored.value:g}"]


def _code(levels: pd.Index, level: object, column: str) -> int:
    # By text first, since a file gives labels of unusual kinds back as text.
    found = [k for k, known in enumerate(levels.astype(str)) if known == str(level)]
    found = found or [k for k, known in enumerate(levels) if str(known) == str(level) or (known == level) is True]
    if not found:
        advice = f"Its groups have {listed(levels, 50)}."
        error = unknown("level", level, levels, where=f"the fit's column {column!r}", advice=advice)
        raise type(error)(str(error).replace(f" It has {listed(levels)}.", ""))
    return found[0]


def group_levels(adata: AnnData, stored: Stored, column: str) -> pd.Categorical:
    """Each group's level of an obs column, in the order of the column's categories or else sorted."""
    # What the fit has stored outlasts any subsetting of the cells.
    kept = dict(stored.labels.items())
    if (pooled_by := stored.params.get("share_within")) is not None and stored.prior != "separate":
        kept.setdefault(pooled_by, pd.Series(stored.pools.take(stored.groups["pool"].to_numpy())))
    if column in kept:
        levels = _as_now(adata, stored, column, pd.Categorical(kept[column]))
        now = read_column(adata.obs, column) if column in adata.obs.columns else None
        if now is not None and now.dtype == "category" and levels.categories.isin(now.cat.categories).all():
            levels = levels.set_categories(now.cat.categories)
    elif not adata.n_obs or column not in adata.obs.columns:
        known = [*kept, *(adata.obs.columns if adata.n_obs else [])]
        place = "adata.obs" if adata.n_obs else "this fit, which has no cells"
        raise unknown("column", column, known, where=place, advice=f"The fit itself holds {listed(kept)}.")
    else:
        levels = pd.Categorical(group_values(adata, stored.params, stored.names, column))
        if levels.isna().all():
            raise ValueError(f"adata.obs[{column!r}] has no value for any group of the fit. Name another column.")
    return levels.remove_unused_categories()


def _as_now(adata: AnnData, stored: Stored, column: str, then: pd.Categorical) -> pd.Categorical:
    """The labels of the fit, unless `obs` has since given some of them to other cells."""
    if not adata.n_obs or not {column, *stored.labels.columns} <= set(adata.obs.columns):
        return then
    if column in stored.labels and (changed := regrouped(adata, stored.params, stored.names)):
        raise ValueError(
            f"Cells have changed their labels in {listed(stored.labels.columns)} since the fit, so the networks of "
            f"{listed(changed)} are not those of the cells now called so. Restore the labels, or fit again."
        )
    with suppress(ValueError):  # no group is known again
        now = pd.Categorical(group_values(adata, stored.params, stored.names, column))
        if ((now.astype(str) != then.astype(str)) & np.isin(now.astype(str), then.astype(str))).any():
            return now
    return then
