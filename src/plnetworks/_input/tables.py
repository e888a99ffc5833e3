"""Columns of `obs` and `var`, which may be in memory or on disk."""

from collections.abc import Iterable
from typing import Any

import pandas as pd
from anndata import AnnData

from .._names import unknown
from .matching import texts


def read_column(table: Any, name: object, *, where: str = "adata.obs", rows: Any = None) -> pd.Series:
    """One column, or some `rows` of it, in memory and indexed by position."""
    matches = list(table.columns).count(name) if pd.api.types.is_hashable(name) else 0
    if not matches:
        raise unknown("column", name, table.columns, where=where)
    if matches > 1:
        raise ValueError(f"{where} has {matches} columns named {name!r}. Rename or remove all but one.")
    if not isinstance(table, pd.DataFrame):
        table = table[[name]].to_memory()
    return table[name].reset_index(drop=True) if rows is None else pd.Series(table[name].array.take(rows), name=name)


def text_columns(var: Any, also: str | None = None) -> dict[str, pd.Index]:
    """The columns of a `var` that may name genes: those of text, and the one called `also`."""
    columns = {name: read_column(var, name, where="adata.var") for name in var.columns.drop_duplicates(keep=False)}
    return {name: pd.Index(x.astype(object)) for name, x in columns.items() if x.dtype.kind in "OUT" or name == also}


def raw_names(adata: AnnData) -> pd.Index:
    """The names of the genes of `.raw`. SeuratDisk numbers them, and leaves the names in a column."""
    names = adata.raw.var_names.astype(str)
    columns = [column for column in ("_index", "features") if column in adata.raw.var.columns]
    if not columns or not names.str.isdigit().all() or adata.var_names.isin(names).all():
        return names
    return pd.Index(read_column(adata.raw.var, columns[0], where="adata.raw.var").astype(object).map(str)).rename(None)


def symbols_or_names(symbols: Iterable[Any], names: Iterable[str]) -> list[str]:
    """Each gene's symbol as text, or its name where the symbol is missing or blank."""
    return [name if symbol in {"", "nan"} else symbol for symbol, name in zip(texts(symbols), names, strict=True)]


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
