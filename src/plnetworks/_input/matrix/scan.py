"""The pass over the counts that checks them and totals them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..thresholds import FEW_GENES
from .counts import Counts
from .fingerprint import hash_rows, hash_sparse_rows
from .normalised import explain
from .panel import BadValuesError, Matrix, Panel, Piece, as_float, assemble, canonical, chosen_columns
from .tiles import Tile, TileSums


class NotCountsError(ValueError):
    """A matrix holds values that counts cannot have."""


@dataclass(frozen=True)
class Scan:
    """What one pass over the counts finds."""

    #: For each cell, its sum over all RNA features, and the hash of its chosen genes.
    totals: np.ndarray
    hashes: np.ndarray
    #: For each cell, the chosen genes that it has counts of. Then, if few are chosen, a hash and that number for all.
    detected: np.ndarray
    whole_hashes: np.ndarray
    whole_detected: np.ndarray
    #: Groups x chosen genes: the sums of the counts, and of their squares.
    sums: np.ndarray
    squares: np.ndarray
    #: The chosen genes of the sampled cells.
    sample: np.ndarray


def scan(counts: Counts, panel: Panel, groups: np.ndarray, sampled: np.ndarray, client: Any) -> Scan:
    """Check every value, summarise the chosen genes, and read the `sampled` rows. `groups` is each cell's, or -1."""
    matrix, n_groups = counts.matrix, int(groups.max()) + 1
    compact = groups.astype(np.min_scalar_type(-n_groups - 1))
    found = checked_total(counts, _scan_tile, counts.rna, panel.slots, compact, n_groups, sampled, client=client)
    moments = np.zeros((2, n_groups, panel.width))
    for place, columns in {tile.place[1]: tile.columns for tile in matrix.tiles}.items():
        if ("moments", place) in found:
            slots = panel.slots[columns]
            moments[:, :, slots[slots >= 0]] = found["moments", place]
    pieces = (found[key] for tile in matrix.tiles if (key := ("sample", *tile.place)) in found)
    return Scan(
        by_cell(matrix, found, "totals", float),
        by_cell(matrix, found, "hashes", np.uint64),
        by_cell(matrix, found, "detected", np.int32),
        by_cell(matrix, found, "whole hashes", np.uint64),
        by_cell(matrix, found, "whole detected", np.int32),
        moments[0],
        moments[1],
        assemble(pieces, (len(sampled), panel.width), np.float32),
    )


def cell_totals(counts: Counts, client: Any, genes: np.ndarray) -> np.ndarray:
    """Check every value, and give each cell's sum over the genes of a mask."""
    return by_cell(counts.matrix, checked_total(counts, _total_tile, genes, client=client), "totals", float)


def by_cell(matrix: Matrix, found: TileSums, name: str, dtype: type) -> np.ndarray:
    """Join the entries `(name, place)` that hold a value for each row of a tile."""
    values: np.ndarray = np.zeros(matrix.shape[0], dtype=dtype)
    for place, rows in {tile.place[0]: tile.rows for tile in matrix.tiles}.items():
        values[rows] = found.get((name, place), 0)
    return values


def checked_total(counts: Counts, task: Callable[..., TileSums], *args: Any, client: Any) -> TileSums:
    """Add up a task that checks its tiles, and explain what it finds wrong."""
    try:
        if counts.matrix.lazy and len(counts.matrix.tiles) > 8:  # normalised values show at once: fail early
            counts.matrix.head().total(_total_tile, counts.check, counts.rna, client=client)
        return counts.matrix.total(task, counts.check, *args, client=client)
    except BadValuesError as error:
        kind, example = error.args
        raise NotCountsError(explain(counts, kind, example, client)) from None


def checked(values: Any, whole: bool) -> Any:
    """A tile as float32, unless it holds what counts cannot."""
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


def row_sums(values: Any, tile: Tile, genes: np.ndarray) -> TileSums:
    """Each row's sum over the genes of a mask."""
    genes = genes[tile.columns]
    if sparse.issparse(values):
        return {("totals", tile.place[0]): values @ genes.astype(float)}
    return {("totals", tile.place[0]): (values if genes.all() else values[:, genes]).sum(axis=1, dtype=float)}


def _total_tile(values: Any, tile: Tile, whole: bool, genes: np.ndarray) -> TileSums:
    return row_sums(checked(values, whole), tile, genes)


def _signatures(values: Any, slots: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's hash, and its number of counts above zero."""
    if not sparse.issparse(values):
        return hash_rows(values, slots), (values > 0).sum(axis=1, dtype=np.int32)
    values = canonical(values)
    seen = type(values)((values.data > 0, values.indices, values.indptr), shape=values.shape)
    return hash_sparse_rows(values, slots), seen @ np.ones(len(slots), dtype=np.int32)


def _scan_tile(
    values: Any,
    tile: Tile,
    whole: bool,
    rna: np.ndarray,
    slots: np.ndarray,
    groups: np.ndarray,
    n_groups: int,
    sampled: np.ndarray,
) -> TileSums:
    values, band = checked(values, whole), tile.place[0]
    found = row_sums(values, tile, rna)
    # A few genes cannot show that two cells are copies. More can, and then this pass over the others is spared.
    if len(sampled) and slots.max() < min(FEW_GENES, len(slots) - 1):
        columns = np.arange(len(slots))[tile.columns]
        found["whole hashes", band], found["whole detected", band] = _signatures(values, columns)
    slots, chosen = chosen_columns(values, slots[tile.columns])
    if not len(slots):
        return found
    found["hashes", band], found["detected", band] = _signatures(chosen, slots)
    rows = np.arange(tile.rows.start, tile.rows.stop) if isinstance(tile.rows, slice) else tile.rows
    position = np.searchsorted(sampled, rows)
    if (here := np.r_[sampled, -1][position] == rows).any():
        found["sample", *tile.place] = Piece(position[here], slots, chosen[here])
    groups = groups[tile.rows]
    member = groups >= 0
    parts = np.ones(member.sum()), groups[member].astype(np.int32), np.r_[0, np.cumsum(member)]
    members = sparse.csc_array(parts, shape=(n_groups, len(groups)))
    wide = chosen.astype(float, order="C")
    found["moments", tile.place[1]] = np.stack([members @ wide, members @ np.square(wide, out=wide)])
    return found
