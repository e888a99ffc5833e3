"""The pass over the counts that checks them and totals them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..._sums import Sums
from .counts import Counts
from .fingerprint import hash_rows
from .normalised import explain
from .panel import BadValuesError, Matrix, Panel, as_float, chosen_columns
from .tiles import Tile


class NotCountsError(ValueError):
    """A matrix holds values that counts cannot have."""


@dataclass(frozen=True)
class Scan:
    """What one pass over the counts finds."""

    #: For each cell, its sum over all RNA features, and the hash of its chosen genes.
    totals: np.ndarray
    hashes: np.ndarray
    #: Groups x chosen genes: the sums of the counts, and of their squares.
    sums: np.ndarray
    squares: np.ndarray


def scan(counts: Counts, panel: Panel, groups: np.ndarray, client: Any) -> Scan:
    """Check every value, and summarise the chosen genes. `groups` holds each cell's group, or -1."""
    n_groups = int(groups.max()) + 1
    compact = groups.astype(np.min_scalar_type(-n_groups - 1))
    found = checked_total(counts, _scan_tile, counts.rna, panel.slots, compact, n_groups, client=client)
    moments = np.zeros((2, n_groups, panel.width))
    for place, columns in {tile.place[1]: tile.columns for tile in counts.matrix.tiles}.items():
        if ("moments", place) in found:
            slots = panel.slots[columns]
            moments[:, :, slots[slots >= 0]] = found["moments", place]
    totals, hashes = (by_cell(counts.matrix, found, *entry) for entry in [("totals", float), ("hashes", np.uint64)])
    return Scan(totals, hashes, *moments)


def cell_totals(counts: Counts, client: Any, genes: np.ndarray) -> np.ndarray:
    """Check every value, and give each cell's sum over the genes of a mask."""
    return by_cell(counts.matrix, checked_total(counts, _total_tile, genes, client=client), "totals", float)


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
            counts.matrix.head().total(_total_tile, counts.check, counts.rna, client=client)
        return counts.matrix.total(task, counts.check, *args, client=client)
    except BadValuesError as error:
        kind, example = error.args
        raise NotCountsError(explain(counts, kind, example, client)) from None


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


def _row_sums(values: Any, tile: Tile, genes: np.ndarray) -> Sums:
    genes = genes[tile.columns]
    if sparse.issparse(values):
        return {("totals", tile.place[0]): values @ genes.astype(float)}
    return {("totals", tile.place[0]): (values if genes.all() else values[:, genes]).sum(axis=1, dtype=float)}


def _total_tile(values: Any, tile: Tile, whole: bool, genes: np.ndarray) -> Sums:
    return _row_sums(_checked(values, whole), tile, genes)


def _scan_tile(
    values: Any, tile: Tile, whole: bool, rna: np.ndarray, slots: np.ndarray, groups: np.ndarray, n_groups: int
) -> Sums:
    values = _checked(values, whole)
    found = _row_sums(values, tile, rna)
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
