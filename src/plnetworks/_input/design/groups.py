"""Which cells form which group, and what the groups are called."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import listed, unknown
from ..labels import on_lookalikes, without_placeholders
from ..matrix.panel import slots_of
from ..tables import column_names, read_column
from ..thresholds import FEW_LEVELS

SEPARATOR = " | "


@dataclass(frozen=True)
class Groups:
    """A division of the cells."""

    #: Each cell's group, or -1.
    codes: np.ndarray
    names: list[str]
    #: One row a group, with its value in each `groupby` column.
    labels: pd.DataFrame
    #: Sentences on labels that were taken for none, or that look like spellings of one.
    notes: tuple[str, ...] = ()

    @property
    def n_cells(self) -> np.ndarray:
        """Each group's number of cells."""
        return np.bincount(self.codes + 1, minlength=len(self.names) + 1)[1:]

    def take(self, positions: np.ndarray) -> "Groups":
        """Only the groups at these positions, in that order."""
        codes = slots_of(positions, len(self.names) + 1)[self.codes]
        labels = self.labels.iloc[positions].reset_index(drop=True)
        return Groups(codes, [self.names[k] for k in positions], labels, self.notes)

    def without(self, cells: np.ndarray) -> "Groups":
        """The same groups, less the cells of a boolean mask."""
        return replace(self, codes=np.where(cells, -1, self.codes))

    def named(self, names: Sequence[str]) -> "Groups":
        """The groups of an earlier fit, in its order."""
        wanted = pd.Index([str(name) for name in names], dtype=object)
        positions = pd.Index(self.names, dtype=object).get_indexer(wanted)
        if (positions < 0).any():
            raise ValueError(
                f"adata has no cells of {listed(wanted[positions < 0])}, which the networks were fitted on. "
                f"If the labels in {listed(self.labels.columns)} were changed since, change them back. Otherwise use "
                "the AnnData with the cells of the fit, or fit the networks again."
            )
        return self.take(positions)


def find_groups(adata: AnnData, groupby: Any, *, min_cells: int = 0) -> Groups:
    """Every combination of labels that some cell has, in the order of the categories, or else sorted.

    `min_cells` is given for groups that are yet to be fitted. Their labels are checked, and placeholders are none.
    """
    columns = [read_column(adata.obs, name) for name in column_names("groupby", groupby)]
    if not columns:
        raise ValueError("groupby names no column. For one network of all cells, give a column with a single value.")
    levels, notes = [levels_of(column) for column in columns], []
    for i, column in enumerate(columns if min_cells else []):
        columns[i], said = without_placeholders(column)
        levels[i] = levels_of(columns[i]) if said else levels[i]
        notes += [*said, *on_lookalikes(column.name, levels[i][1])]
        _refuse_continuous(column, levels[i][0], min_cells)
    labelled = np.flatnonzero(np.all([codes >= 0 for codes, _ in levels], axis=0))
    combined = np.zeros(len(labelled), dtype=np.int64)
    for codes, texts in levels:
        combined = pd.factorize(combined * len(texts) + codes[labelled], sort=True)[0]
    examples = np.empty(combined.max(initial=-1) + 1, dtype=np.int64)
    examples[combined] = labelled
    cell_codes = np.full(adata.n_obs, -1, dtype=np.int32)
    cell_codes[labelled] = combined
    names = [combined_name([texts[codes[cell]] for codes, texts in levels]) for cell in examples]
    labels = pd.concat([column.iloc[examples] for column in columns], axis=1, sort=False)
    return Groups(cell_codes, names, labels, tuple(notes))


def members(adata: AnnData, groups: Groups) -> np.ndarray:
    """A hash of the names of each group's cells, by which the group is known under any label."""
    cells = np.flatnonzero(groups.codes >= 0)
    digests = np.zeros(len(groups.names), dtype=np.uint64)
    np.add.at(
        digests, groups.codes[cells], pd.util.hash_array(adata.obs_names.to_numpy(object)[cells], categorize=False)
    )
    return digests


def fitted_groups(adata: AnnData, params: Mapping[str, Any]) -> Groups:
    """The groups of `adata`. One that has just the cells of a group of the fit gets the name that it had then."""
    for name in params["groupby"]:
        if name not in adata.obs.columns:
            advice = "The networks were fitted on its groups: put it back under that name, or fit them again."
            raise unknown("column", name, adata.obs.columns, where="adata.obs", advice=advice)
    groups = find_groups(adata, params["groupby"])
    if "members" not in params:
        return groups
    then, now = pd.Index(np.asarray(params["members"], dtype=np.uint64)), pd.Index(members(adata, groups))
    if not (then.is_unique and now.is_unique):  # groups whose cells all have the same names
        return groups
    earlier = then.get_indexer(now)
    names = [name if k < 0 else str(params["member_of"][k]) for name, k in zip(groups.names, earlier, strict=True)]
    usurped = pd.Index(names).duplicated(keep=False) & (earlier < 0)
    return replace(groups, names=names).take(np.flatnonzero(~usurped))


def regrouped(adata: AnnData, params: Mapping[str, Any], names: Sequence[str]) -> list[str]:
    """Those of a fit's groups whose labels now mark other cells, if `adata` still has just the cells of the fit."""
    groups = fitted_groups(adata, params)
    then = dict(zip(params.get("member_of", []), np.asarray(params.get("members", []), np.uint64), strict=True))
    now = dict(zip(groups.names, members(adata, groups), strict=True))
    # The hashes add up, so their sum tells a new division of the cells from a subset.
    same_cells = sum(map(int, then.values())) % 2**64 == sum(map(int, now.values())) % 2**64
    return [name for name in names if same_cells and name in now and now[name] != then[name]]


def combined_name(labels: Sequence[str]) -> str:
    """A name that no other combination of labels has, whichever others exist."""
    if len(labels) == 1:
        return labels[0]
    return SEPARATOR.join('"' + x.replace('"', '""') + '"' if "|" in x or '"' in x else x for x in labels)


def levels_of(column: pd.Series) -> tuple[np.ndarray, list[str]]:
    """Each row's level, or -1 where it is missing, and the levels that occur, as text."""
    try:
        codes, levels = pd.factorize(column, sort=True)
    except TypeError:
        raise TypeError(
            f"adata.obs[{column.name!r}] holds values that cannot serve as labels. Convert it with .astype(str)."
        ) from None
    if isinstance(levels, pd.CategoricalIndex):
        levels = levels.categories[levels.codes]
    # NumPy's own floats, since Python would print a float32 0.1 as 0.10000000149011612.
    texts = pd.Index(
        [str(level) for level in (levels.to_numpy() if levels.dtype.kind == "f" else levels)], dtype=object
    )
    if not texts.is_unique:
        raise ValueError(
            f"adata.obs[{column.name!r}] has different labels that all read {texts[texts.duplicated()][0]!r}, "
            "such as a number and a string. Convert it with .astype(str) to merge them, or rename one."
        )
    return codes, list(texts)


def _refuse_continuous(column: pd.Series, codes: np.ndarray, min_cells: int) -> None:
    if isinstance(column.dtype, pd.CategoricalDtype) or not pd.api.types.is_numeric_dtype(column):
        return
    n_cells = np.bincount(codes[codes >= 0])
    if len(n_cells) > FEW_LEVELS and (np.median(n_cells) < min_cells or (column.dropna() % 1 != 0).any()):
        raise ValueError(
            f"adata.obs[{column.name!r}] looks continuous: it has {len(n_cells):,} different numbers in "
            f"{len(column):,} cells. groupby takes labels, such as donors. Bin it with pandas.qcut, or pass it in "
            'covariates. If the numbers are labels, convert it with .astype("category").'
        )


def value_of_each(adata: AnnData, groups: Groups, name: str, *, covariate: bool = False) -> pd.Series:
    """The value that each group has in an obs column. Cells where it is missing have no say."""
    column = read_column(adata.obs, name)
    codes, texts = levels_of(column)
    cells = np.flatnonzero((groups.codes >= 0) & (codes >= 0))
    examples = np.full(len(groups.names), -1)
    examples[groups.codes[cells]] = cells
    odd = cells[codes[cells] != codes[examples[groups.codes[cells]]]]
    if len(odd):
        k = groups.codes[odd[0]]
        both = sorted([texts[codes[odd[0]]], texts[codes[examples[k]]]])
        raise ValueError(
            f"adata.obs[{name!r}] varies within the group {groups.names[k]!r}, which has cells with {both[0]!r} and "
            f"with {both[1]!r}. It must have one value for each group. "
            + _ways_to_one_value(column, len(texts), list(groups.labels.columns), covariate)
        )
    return pd.Series(column.array.take(examples, allow_fill=bool((examples < 0).any())), index=groups.names, name=name)


def _ways_to_one_value(column: pd.Series, n_levels: int, groupby: list[str], covariate: bool) -> str:
    name, numeric = column.name, pd.api.types.is_numeric_dtype(column)
    if n_levels <= FEW_LEVELS and not covariate:
        return f"To split the groups by it, fit the networks with groupby={[*groupby, name]!r}."
    adjust = f"To adjust for it cell by cell, pass covariates={[name]!r} to tl.simultaneous_networks instead."
    if not numeric:
        return adjust if covariate else "Name a column that describes the samples."
    mean = f'adata.obs[{f"mean_{name}"!r}] = adata.obs.groupby({groupby!r}, observed=True)[{name!r}].transform("mean")'
    return f"Use each group's mean: {mean}. {adjust}"


def find_pools(adata: AnnData, groups: Groups, share_within: str | None) -> tuple[np.ndarray, list[str]]:
    """Each group's level of `share_within`, and the levels' names."""
    if share_within is None:
        return np.zeros(len(groups.names), dtype=np.int64), ["all"]
    if not isinstance(share_within, str):
        raise TypeError(f"share_within takes the name of one column of adata.obs, not {type(share_within).__name__}.")
    values, said = without_placeholders(value_of_each(adata, groups, share_within))
    if values.isna().any():
        raise ValueError(
            f"adata.obs[{share_within!r}] is missing for {listed(values.index[values.isna()])}. "
            f"share_within needs a value for every group: fill it in, or remove those cells. {''.join(said)}".strip()
        )
    return levels_of(values)


def group_values(
    adata: AnnData, params: Mapping[str, Any], names: Sequence[str], column: str, *, covariate: bool = False
) -> pd.Series:
    """The value of an obs column for each of a fit's groups, indexed by `names`.

    It is missing for a group that has no cell left in `adata`, or no cell with a value. `covariate`
    says that the column is to be adjusted for, which changes the advice if it varies within a group.
    """
    names = [str(name) for name in names]
    groups = fitted_groups(adata, params)
    fitted = pd.Index(groups.names, dtype=object).isin(names)
    if len(fitted) and not fitted.any():
        groups.named(names)  # raises the error that speaks of changed labels
    return value_of_each(adata, groups.take(np.flatnonzero(fitted)), column, covariate=covariate).reindex(names)
