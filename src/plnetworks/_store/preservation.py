"""The result of `tl.preservation`. It has a key of its own in `uns`, since the data need no fit."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from anndata import AnnData

from .._names import UnknownNameError, listed, not_anndata
from . import values
from .findings import note_source
from .fit import assign, check_key

PRESERVATION = "preservation"


def _is_preservation(value: object) -> bool:
    return isinstance(value, Mapping) and set(value) == {"preserved", "params"}


def check_preservation_key(adata: AnnData, name: str) -> None:
    """Refuse a `key_added` that cannot be saved, or that holds something else."""
    check_key(name)
    if name in adata.uns and not _is_preservation(adata.uns[name]):
        raise ValueError(f"adata.uns[{name!r}] holds another kind of result. Choose another key_added.")


def write_preservation(
    adata: AnnData, name: str, columns: Mapping[str, Any], params: Mapping[str, Any], *, key: str | None
) -> None:
    """Store a row for each module. `key` is the fit of `adata` that the modules are from, if they are."""
    columns = {**columns, **{column: values.texts(columns[column]) for column in ("module", "top_genes")}}
    assign(adata, name, {"preserved": values.table(columns), "params": values.pack_params(params)})
    note_source(adata, "uns", name, key, "modules")


def read_preservation(adata: AnnData, name: str) -> tuple[pd.DataFrame, dict[str, Any]]:
    """The table and the `params` that `write_preservation` took."""
    if not isinstance(adata, AnnData):
        raise not_anndata(adata, "Expected the AnnData that holds the result")
    if not _is_preservation(adata.uns.get(name)):
        others = [other for other, value in adata.uns.items() if _is_preservation(value)]
        way_out = f"Pass key= one of {listed(others)}." if others else "Run it, and pass the new data here."
        raise UnknownNameError(f"There is no result of tl.preservation in adata.uns[{name!r}]. {way_out}")
    found = values.in_memory(adata.uns[name])
    return values.untable(found["preserved"]), values.unpack_params(found["params"])
