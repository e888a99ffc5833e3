"""Find the counts in an AnnData, check them, and total them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import sparse

from .._model.cohort import Sums
from .._names import unknown
from .fingerprint import hash_rows
from .matrix import BadValuesError, Matrix, Panel, as_float, chosen_columns
from .tiles import Tile, restrict


@dataclass(frozen=True)
class Counts:
    """The matrix that the user says holds counts, with all its genes."""

    adata: AnnData
    layer: str | None
    use_raw: bool
    check: bool
    matrix: Matrix

    @property
    def var_names(self) -> pd.Index:
        """The names of the matrix's columns."""
        return (self.adata.raw if self.use_raw else self.adata).var_names.astype(str)

    @property
    def label(self) -> str:
        """The matrix, as the user would write it."""
        return _label(self.layer, self.use_raw)


@dataclass(frozen=True)
class Scan:
    """What one pass over the counts finds."""

    #: For each cell, its sum over all genes, and the hash of its chosen genes.
    totals: np.ndarray
    hashes: np.ndarray
    #: Groups x chosen genes: the sums of the counts, and of their squares.
    sums: np.ndarray
    squares: np.ndarray


def find_counts(adata: AnnData, *, layer: str | None, use_raw: bool, check_counts: bool) -> Counts:
    """The matrix that the options name. Its values are not read yet."""
    if not isinstance(adata, AnnData):
        raise TypeError(f"adata must be an AnnData of cells x genes, not {type(adata).__name__}.")
    for option, value in {"use_raw": use_raw, "check_counts": check_counts}.items():
        if not isinstance(value, bool | np.bool_):
            raise TypeError(f"{option} must be True or False, not {value!r}.")
    if use_raw and layer is not None:
        raise ValueError(f"Both layer={layer!r} and use_raw=True name the counts. Pass only one of them.")
    if use_raw and adata.raw is None:
        raise ValueError("use_raw=True, but adata.raw is not set. Leave use_raw out, or name a layer of counts.")
    matrix = open_matrix(adata, layer, use_raw)
    if matrix is None:
        raise ValueError(f"{_label(layer, use_raw)} is empty. {_where_counts_are(adata, layer, use_raw, None)}")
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
        raise ValueError(f"{_label(layer, use_raw)} has the shape {values.shape}. It must be cells x genes.")
    if values.dtype.kind not in "biufO":
        raise TypeError(f"{_label(layer, use_raw)} has the type {values.dtype}. It must hold integers or floats.")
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


def scan(counts: Counts, panel: Panel, groups: np.ndarray, client: Any) -> Scan:
    """Check every value, and summarise the chosen genes. `groups` holds each cell's group, or -1."""
    n_groups = int(groups.max()) + 1
    compact = groups.astype(np.min_scalar_type(-n_groups - 1))
    found = checked_total(counts, _scan_tile, panel.slots, compact, n_groups, client=client)
    moments = np.zeros((2, n_groups, panel.width))
    for place, columns in {tile.place[1]: tile.columns for tile in counts.matrix.tiles}.items():
        if ("moments", place) in found:
            slots = panel.slots[columns]
            moments[:, :, slots[slots >= 0]] = found["moments", place]
    totals, hashes = (by_cell(counts.matrix, found, *entry) for entry in [("totals", float), ("hashes", np.uint64)])
    return Scan(totals, hashes, *moments)


def cell_totals(counts: Counts, client: Any) -> np.ndarray:
    """Check every value, and give each cell's sum over all genes."""
    return by_cell(counts.matrix, checked_total(counts, _total_tile, client=client), "totals", float)


def by_cell(matrix: Matrix, found: Sums, name: str, dtype: type) -> np.ndarray:
    """Join the entries `(name, place)` that hold a value for each row of a tile."""
    values: np.ndarray = np.zeros(matrix.shape[0], dtype=dtype)
    for place, rows in {tile.place[0]: tile.rows for tile in matrix.tiles}.items():
        values[rows] = found.get((name, place), 0)
    return values


def checked_total(counts: Counts, task: Callable[..., Sums], *args: Any, client: Any) -> Sums:
    """Add up a task that checks its tiles, and explain what it finds wrong."""
    try:
        if counts.matrix.lazy and len(counts.matrix.tiles) > 8:  # normalised values show at once: fail early
            counts.matrix.head().total(_total_tile, counts.check, client=client)
        return counts.matrix.total(task, counts.check, *args, client=client)
    except BadValuesError as error:
        kind, example = error.args
        raise ValueError(_explain(counts, kind, example, client)) from None


def _checked(values: Any, whole: bool) -> Any:
    # The model holds counts as float32. Rounding them here makes totals and hashes the same for every stored type.
    values = as_float(values, np.float32)
    entries = values.data if sparse.issparse(values) else values
    low, high = entries.min(initial=0), entries.max(initial=0)
    if not np.isfinite(low) or not np.isfinite(high):
        raise BadValuesError("not finite", high if np.isfinite(low) else low)
    if low < 0:
        raise BadValuesError("negative", low)
    if whole and (fractional := entries != np.rint(entries)).any():
        raise BadValuesError("fractional", entries[fractional][0])
    return values


def _row_sums(values: Any, tile: Tile) -> Sums:
    sums = values @ np.ones(values.shape[1]) if sparse.issparse(values) else values.sum(axis=1, dtype=float)
    return {("totals", tile.place[0]): sums}


def _total_tile(values: Any, tile: Tile, whole: bool) -> Sums:
    return _row_sums(_checked(values, whole), tile)


def _scan_tile(values: Any, tile: Tile, whole: bool, slots: np.ndarray, groups: np.ndarray, n_groups: int) -> Sums:
    values = _checked(values, whole)
    found = _row_sums(values, tile)
    slots, chosen = chosen_columns(values, slots[tile.columns])
    if len(slots):
        found["hashes", tile.place[0]] = hash_rows(chosen, slots)
        groups = groups[tile.rows]
        member = groups >= 0
        parts = np.ones(member.sum()), groups[member].astype(np.int32), np.r_[0, np.cumsum(member)]
        members = sparse.csc_array(parts, shape=(n_groups, len(groups)))
        wide = chosen.astype(float, order="C")
        found["moments", tile.place[1]] = np.stack([members @ wide, members @ np.square(wide, out=wide)])
    return found


def _explain(counts: Counts, kind: str, example: float, client: Any) -> str:
    if kind == "not finite":
        what = "NaN" if np.isnan(example) else "infinite values"
        return f"{counts.label} holds {what}. Remove the cells or genes that have them, or replace them with counts."
    elsewhere = _where_counts_are(counts.adata, counts.layer, counts.use_raw, client)
    if kind == "negative":
        return f"{counts.label} holds negative values (such as {example:.3g}), so it looks scaled. {elsewhere}"
    shown = next(text for digits in range(3, 10) if not float(text := f"{example:.{digits}g}").is_integer())
    return (
        f"{counts.label} holds non-integers (such as {shown}), so it looks normalised. {elsewhere} "
        "If these are fractional counts, as from alevin or SoupX, pass check_counts=False."
    )


def _where_counts_are(adata: AnnData, layer: str | None, use_raw: bool, client: Any) -> str:
    places: dict[tuple[str | None, bool], str] = {(None, False): "leave out layer and use_raw"}
    places |= {(name, False): f'pass layer="{name}"' for name in _layers(adata)}
    if adata.raw is not None:
        places[None, True] = "pass use_raw=True"
    found = [
        f"{_label(*place)}: {advice}"
        for place, advice in places.items()
        if place != (layer, use_raw) and _looks_like_counts(adata, *place, client)
    ]
    if found:
        return f"Raw counts are in {'. They are also in '.join(found)}."
    return "The model needs raw counts, and no layer or .raw holds any: load the data as they were before normalising."


def _looks_like_counts(adata: AnnData, layer: str | None, use_raw: bool, client: Any) -> bool:
    try:
        matrix = open_matrix(adata, layer, use_raw)
        found = {} if matrix is None else matrix.head().total(_total_tile, True, client=client)
    except (TypeError, ValueError):
        return False
    return any(totals.any() for totals in found.values())


def _layers(adata: AnnData) -> list[str]:
    return [name for name in adata.layers if name is not None]  # newer anndata lists X as the layer None


def _label(layer: str | None, use_raw: bool) -> str:
    return "adata.raw.X" if use_raw else "adata.X" if layer is None else f'adata.layers["{layer}"]'
