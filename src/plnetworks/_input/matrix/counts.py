"""Find the counts in an AnnData."""

import re
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import listed, not_anndata, unknown
from ..tables import raw_names
from .not_rna import features_by_name, other_features
from .panel import Matrix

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
    #: Whether a feature that has no label is judged by its name, which fits before version 0.3 did not do.
    by_name: bool = True
    #: Whether a gap in a column of labels counts as not RNA, which it did not before format 4.
    gaps: bool = True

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
        """The kind of each feature that is not RNA, by position, under the name of any column that says so."""
        found = other_features(pd.DataFrame() if self.literal else self.var, self.gaps)
        if found.empty and self.use_raw and not self.literal:
            # Converters often leave `raw.var` without columns.
            marked = other_features(self.adata.var, self.gaps)
            kinds = dict(zip(self.adata.var_names[marked.index], marked, strict=True))
            if self.adata.var_names.is_unique and self.var_names.is_unique:
                found = pd.Series(self.var_names.map(kinds), name=marked.name, dtype=object).dropna()
        if self.by_name and not self.literal:
            named = features_by_name(self.var_names, self.var)
            more = named[~named.index.isin(found.index)] if len(named) else named
            if 0 < len(more) < len(self.var_names) - len(found):
                return pd.concat([found.astype(object), more]).sort_index().rename(None)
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
        way_out = add_up_layers(adata, None) or f"To name the counts, {ways or 'load them first'}."
        raise ValueError(f"{label_of(layer, use_raw)} is empty. {way_out}")
    if 0 in matrix.shape:
        raise ValueError(f"adata has {matrix.shape[0]} cells and {matrix.shape[1]} genes. Check how it was subset.")
    return Counts(adata, layer, bool(use_raw), bool(check_counts), matrix)


def open_matrix(adata: AnnData, layer: str | None, use_raw: bool = False) -> Matrix | None:
    """A layer, `raw.X` or `X`, if it is set."""
    if layer is not None:
        if not isinstance(layer, str) or layer not in _layers(adata):
            raise unknown("layer", layer, _layers(adata), where="adata.layers", advice=add_up_layers(adata, str(layer)))
        values = adata.layers[layer]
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


def add_up_layers(adata: AnnData, layer: str | None, *, some_empty: bool = False) -> str:
    """Advice, if the counts seem to be split over layers like `layer`, or over "counts.1", "counts.2" and so on.

    Names such as "counts_a" are taken for parts only once `some_empty` cells have been found.
    """
    stem = re.split("[._-]", layer)[0] if layer and some_empty else "counts"
    pattern = re.escape(stem) + ("[._-].+" if some_empty else r"\..+")
    parts = [name for name in _layers(adata) if re.fullmatch(pattern, name, re.IGNORECASE)]
    if len(parts) < 2:
        return ""
    prefix = parts[0][: len(stem) + 1]
    return (
        f"The layers {listed(parts, 3)} seem to hold one sample's counts each, as Seurat v5 keeps them. Add them up, "
        f'as in adata.layers["joined"] = sum(adata.layers[name] for name in adata.layers if str(name).startswith('
        f'"{prefix}")), and pass layer="joined". Or call JoinLayers in R before converting.'
    )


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
