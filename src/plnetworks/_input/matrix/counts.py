"""Find the counts in an AnnData."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import not_anndata, unknown
from ..tables import raw_names
from .features import other_features
from .panel import Matrix
from .tiles import restrict

#: A layer's name or None, and whether it is `.raw`.
Place = tuple[str | None, bool]


@dataclass(frozen=True)
class Counts:
    """The matrix that the user says holds counts, with all its genes."""

    adata: AnnData
    layer: str | None
    use_raw: bool
    check: bool
    matrix: Matrix
    #: For a fit of version 0.1, which took every feature for RNA, and the numbers of a numbered `.raw` for names.
    literal: bool = False

    @property
    def var(self) -> Any:
        """The table that describes the matrix's columns."""
        return (self.adata.raw if self.use_raw else self.adata).var

    @cached_property
    def var_names(self) -> pd.Index:
        """The names of the matrix's columns."""
        if self.use_raw and not self.literal:
            return raw_names(self.adata)
        return (self.adata.raw if self.use_raw else self.adata).var_names.astype(str)

    @cached_property
    def others(self) -> pd.Series:
        """The kind of each feature that is not RNA, indexed by position."""
        found = other_features(pd.DataFrame() if self.literal else self.var)
        if found.empty and self.use_raw and not self.literal:
            # Converters often leave `raw.var` without columns.
            marked = other_features(self.adata.var)
            kinds = dict(zip(self.adata.var_names[marked.index], marked, strict=True))
            if self.adata.var_names.is_unique and self.var_names.is_unique:
                found = pd.Series(self.var_names.map(kinds), name=marked.name, dtype=object).dropna()
        return found

    @cached_property
    def rna(self) -> np.ndarray:
        """For each column, whether it is RNA."""
        return ~np.isin(np.arange(self.matrix.shape[1]), self.others.index)

    @property
    def label(self) -> str:
        """The matrix, as the user would write it."""
        return label_of(self.layer, self.use_raw)


def find_counts(adata: AnnData, *, layer: str | None, use_raw: bool, check_counts: bool) -> Counts:
    """The matrix that the options name. Its values are not read yet."""
    if not isinstance(adata, AnnData):
        raise not_anndata(adata, "adata must be an AnnData of cells x genes")
    for option, value in {"use_raw": use_raw, "check_counts": check_counts}.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{option} must be True or False, not {value!r}.")
    if use_raw and layer is not None:
        raise ValueError(f"Both layer={layer!r} and use_raw=True name the counts. Pass only one of them.")
    if use_raw and adata.raw is None:
        raise ValueError("use_raw=True, but adata.raw is not set. Leave use_raw out, or name a layer of counts.")
    matrix = open_matrix(adata, layer, use_raw)
    if matrix is None:
        ways = " or ".join(how_to_name(*place) for place in places(adata) if place != (layer, use_raw))
        raise ValueError(f"{label_of(layer, use_raw)} is empty. To name the counts, {ways or 'load them first'}.")
    if 0 in matrix.shape:
        raise ValueError(f"adata has {matrix.shape[0]} cells and {matrix.shape[1]} genes. Check how it was subset.")
    return Counts(adata, layer, bool(use_raw), bool(check_counts), matrix)


def open_matrix(adata: AnnData, layer: str | None, use_raw: bool = False) -> Matrix | None:
    """A layer, `raw.X` or `X`, if it is set."""
    if layer is not None:
        if not isinstance(layer, str) or layer not in _layers(adata):
            raise unknown("layer", layer, _layers(adata), where="adata.layers")
        values = adata.layers[layer]
    elif adata.isbacked and adata.is_view:
        return _open_backed_view(adata, use_raw)
    elif adata.isbacked and not use_raw and adata.file.is_open and "X" not in adata.file:
        return None
    else:
        values = adata.raw.X if use_raw else adata.X
    if values is None:
        return None
    if isinstance(values, pd.DataFrame):
        values = values.to_numpy()
    if len(values.shape) != 2:
        raise ValueError(f"{label_of(layer, use_raw)} has the shape {values.shape}. It must be cells x genes.")
    if values.dtype.kind not in "biufO":
        raise TypeError(f"{label_of(layer, use_raw)} has the type {values.dtype}. It must hold integers or floats.")
    return Matrix.of(values)


def _open_backed_view(view: AnnData, use_raw: bool) -> Matrix | None:
    # The view's own `X` would read all of its cells into memory, and anndata has no public way to its parent.
    parent = open_matrix(view._adata_ref, None, use_raw)
    if parent is None:
        return None
    rows, columns = (
        np.atleast_1d(np.arange(length)[index if isinstance(index, slice) else np.asarray(index)]).ravel()
        for length, index in zip(parent.shape, (view._oidx, slice(None) if use_raw else view._vidx), strict=True)
    )
    return Matrix(restrict(parent.tiles, rows, columns), (len(rows), len(columns)), parent.lazy)


def places(adata: AnnData) -> list[Place]:
    """Everywhere that counts may be."""
    return [(None, False), *((name, False) for name in _layers(adata)), *([] if adata.raw is None else [(None, True)])]


def how_to_name(layer: str | None, use_raw: bool) -> str:
    """What the user must do to have a matrix read."""
    return (
        "pass use_raw=True" if use_raw else "leave out layer and use_raw" if layer is None else f'pass layer="{layer}"'
    )


def _layers(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]  # newer anndata lists X as the layer None


def label_of(layer: str | None, use_raw: bool) -> str:
    """A matrix, as the user would write it."""
    return "adata.raw.X" if use_raw else "adata.X" if layer is None else f'adata.layers["{layer}"]'
