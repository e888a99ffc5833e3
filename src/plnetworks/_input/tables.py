"""Columns of `obs` and `var`, which may be in memory or on disk."""

from typing import Any

import pandas as pd

from .._names import unknown


def read_column(table: Any, name: object, *, where: str = "adata.obs") -> pd.Series:
    """One column, in memory and indexed by position."""
    matches = list(table.columns).count(name) if pd.api.types.is_hashable(name) else 0
    if not matches:
        raise unknown("column", name, table.columns, where=where)
    if matches > 1:
        raise ValueError(f"{where} has {matches} columns named {name!r}. Rename or remove all but one.")
    if not isinstance(table, pd.DataFrame):
        table = table[[name]].to_memory()
    return table[name].reset_index(drop=True)


def column_names(option: str, value: object) -> list[str]:
    """The distinct names that an option gives, as one string or several."""
    names = list(value) if pd.api.types.is_list_like(value, allow_sets=False) else [value]  # type: ignore[call-overload]
    if isinstance(value, pd.Series | pd.DataFrame) or not all(isinstance(name, str) for name in names):
        raise TypeError(
            f"{option} takes the name of a column of adata.obs, or a list of names. "
            "To use values of your own, put them in adata.obs first."
        )
    return list(dict.fromkeys(map(str, names)))


def in_order_of(values: Any, index: pd.Index) -> Any:
    """Rearrange a pandas object that has the labels of `index` in another order. Anything else goes by position."""
    if not isinstance(values, pd.Series | pd.DataFrame) or values.index.equals(index):
        return values
    return values.loc[index] if values.index.is_unique and index.isin(values.index).all() else values
