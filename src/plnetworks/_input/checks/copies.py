"""Cells that appear more than once, and would count as independent evidence."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from anndata import AnnData

from ..._names import listed
from ..design.groups import Groups
from ..matrix.scan import Scan
from ..tables import read_column
from ..thresholds import FEW_CELLS, GENES_OF_A_COPY

_PRIMARY = "is_primary_data"


def copies(adata: AnnData, groups: Groups, found: Scan) -> np.ndarray:
    """A mask of the cells that repeat another of their group in every chosen gene. One of each set is not marked."""
    cells = _with_a_twin(found.hashes, (groups.codes >= 0) & (found.detected >= GENES_OF_A_COPY))
    mask = np.zeros(adata.n_obs, dtype=bool)
    if len(cells):
        # By name, so that the same cell stays whatever the order of the rows.
        cells = cells[np.argsort(adata.obs_names[cells].to_numpy(dtype=str), kind="stable")]
        mask[cells] = pd.DataFrame({"group": groups.codes[cells], "hash": found.hashes[cells]}).duplicated()
    return mask


def on_copies(adata: AnnData, groups: Groups, found: Scan, left_out: int) -> Iterator[str]:
    """Sentences on the copies that were left out, and on those that remain in `groups`."""
    used = groups.codes >= 0
    primary = read_column(adata.obs, _PRIMARY).astype(str).str.lower() if _PRIMARY in adata.obs.columns else None
    way_out = f'Keep the cells where adata.obs["{_PRIMARY}"] is True.'
    way_out = "Check whether a sample was merged in twice." if primary is None else way_out
    if left_out:
        yield f"Left out {left_out:,} duplicate cells, whose counts repeat those of another of their group. {way_out}"
    twins = np.union1d(
        _with_a_twin(found.hashes, used & (found.detected >= GENES_OF_A_COPY)),
        _with_a_twin(found.whole_hashes, used & (found.whole_detected >= GENES_OF_A_COPY)),
    )
    # A few cells in two groups, as from a barcode that two donors were given, change nothing.
    if len(twins) >= 2 * FEW_CELLS:
        which = listed(groups.names[k] for k in np.unique(groups.codes[twins]))
        yield (
            f"{len(twins):,} cells of {which} have counts identical to another cell's. Such duplicates count as "
            f"independent evidence, which makes edges and tests too sure. {way_out}"
        )
    elif primary is not None and not left_out:
        # Copies that two studies aligned or filtered differently have different counts.
        first = np.bincount(groups.codes[used], primary.isin(["true", "1"])[used], len(groups.names))
        if len(both := np.flatnonzero(np.minimum(first, groups.n_cells - first) >= FEW_CELLS)):
            yield (
                f"{listed(groups.names[k] for k in both)} have cells with {_PRIMARY} both True and False, so some are "
                f"likely to be duplicates, which count as independent evidence. {way_out}"
            )


def _with_a_twin(hashes: np.ndarray, among: np.ndarray) -> np.ndarray:
    cells = np.flatnonzero(among)
    _, kind, counts = np.unique(hashes[cells], return_inverse=True, return_counts=True)
    return cells[counts[kind] > 1]
