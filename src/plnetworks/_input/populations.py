"""The populations within the groups, which get means of their own, and the stray cells, which are left out.

Both are found in the first principal components of log(1 + count / size) within groups. The components come from a
sample of the cells, and then each cell is read once for its coordinates. Only those reach the caller.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg

from .design.groups import levels_of
from .kinds import centred, find_kinds
from .matrix.counts import Counts
from .matrix.grouped import sums_by
from .matrix.panel import as_float, assemble, chosen_columns, extract, slots_of
from .matrix.tiles import Tile, TileSums
from .sizes.estimation import gene_moments
from .tables import read_column
from .thresholds import FEW_CELLS

#: The components are learned from up to so many cells and overdispersed genes, so their cost is bounded.
_CELLS, _GENES, _COMPONENTS = 5000, 300, 20
#: Added to each gene's variance before scaling, or a gene with a handful of counts would have a component to itself.
_VARIANCE = 0.02
#: In a group, a kind is stray if it has under this share of the cells of the largest, or too few for a mean.
_RARE, _FOR_A_MEAN = 0.05, 5
#: A kind is of doublets if it has under this share of another's cells, which are smaller by this factor, and keeps at
#: least this share of the counts of each of the other's genes. A true kind lacks some.
_DOUBLETS, _LARGER, _KEPT = 0.2, 1.25, 0.4


def given_populations(adata: AnnData, name: Any, rows: np.ndarray) -> pd.Categorical:
    """Each cell's label in a column of `obs`. The cells at `rows` must have one."""
    if not isinstance(name, str):
        raise TypeError(f'populations takes "auto", None or the name of a column of adata.obs, not {name!r:.60}.')
    labels = pd.Categorical.from_codes(*levels_of(read_column(adata.obs, name, rows=rows)))
    if missing := labels.isna().sum():
        raise ValueError(
            f"adata.obs[{name!r}] is missing for {missing:,} of the cells, and populations needs a label for each. "
            'Fill it in, remove those cells, or pass populations="auto".'
        )
    if len(labels.categories) > max(2, len(rows) // FEW_CELLS):
        raise ValueError(
            f"adata.obs[{name!r}] has {len(labels.categories):,} different values in {len(rows):,} cells, and "
            "populations takes labels, such as cell types. Name another column, or pass this one in covariates."
        )
    return labels.take(slots_of(rows, adata.n_obs), allow_fill=True)


def indicators(labels: Any, levels: Sequence[str]) -> np.ndarray:
    """Cells x (levels - 1): the terms of the design. Categories that were renamed since the fit go by position."""
    labels = pd.Categorical(labels)
    codes = labels.set_categories(levels).codes if labels.categories.isin(levels).all() else labels.codes
    return (codes[:, None] == np.arange(1, len(levels))).astype(float)


def find_populations(
    counts: Counts, rows: np.ndarray, n_cells: np.ndarray, sizes: np.ndarray, design: np.ndarray, seed: int, client: Any
) -> tuple[pd.Categorical, np.ndarray]:
    """For each cell of the matrix, its population ("1" is the largest, and a stray has none), and whether it is stray.

    The cells at `rows` are searched. They lie one group after another, as do their `sizes` and their `design`, whose
    effects in each group make no populations.
    """
    groups, scale = np.repeat(np.arange(len(n_cells)), n_cells), np.zeros(counts.matrix.shape[0])
    scale[rows] = np.median(sizes) / sizes
    # By their names, so that the same cells are taken in any order.
    draws = pd.util.hash_array(counts.adata.obs_names.to_numpy(object)[rows], hash_key=f"{seed:016x}", categorize=False)
    sampled = np.argsort(draws, kind="stable")[:_CELLS]
    slots = slots_of(_overdispersed(counts, scale, client), counts.matrix.shape[1])
    pieces = counts.matrix.total(_sample_tile, slots_of(rows[sampled], len(scale)), slots, client=client)
    sample = assemble(pieces.values(), (len(sampled), slots.max() + 1), float)
    axes, spread = _components(np.log1p(sample * scale[rows[sampled], None]), groups[sampled])

    kinds = np.zeros(len(rows), dtype=np.int64)
    if axes.size:
        z = np.zeros((len(scale), axes.shape[1]))
        found = counts.matrix.total(_coordinates_tile, scale, slots, axes / spread, client=client)
        for place, span in {tile.place[0]: tile.rows for tile in counts.matrix.tiles}.items():
            z[span] = found.get(place, 0)
        z = z[rows]
        for own in np.split(np.arange(len(rows)), np.cumsum(n_cells)[:-1]) if design.shape[1] > 1 else []:
            terms = design[own] - design[own].mean(0)
            z[own] -= terms @ np.linalg.lstsq(terms, z[own])[0]
        kinds = find_kinds(z, groups, axes * spread)
        kinds[_doublets(sample, sizes[sampled], kinds[sampled] + 1, kinds.max() + 2)[kinds + 1]] = -1
        table = sums_by(groups, kinds[:, None] == np.arange(kinds.max() + 1))
        rare = table < np.minimum((_RARE * table.max(1)).clip(_FOR_A_MEAN), table.max(1))[:, None]
        kinds[rare[groups, kinds]] = -1
        # A group with nothing else keeps such cells, as its own kind.
        kinds[(np.bincount(groups, kinds < 0) > n_cells / 2)[groups] & (kinds < 0)] = kinds.max() + 1
    return _labels(kinds, rows, len(scale))


def _labels(kinds: np.ndarray, rows: np.ndarray, n_obs: int) -> tuple[pd.Categorical, np.ndarray]:
    sizes = np.bincount(kinds[kinds >= 0])
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    codes, stray = np.full(n_obs, -1), np.zeros(n_obs, dtype=bool)
    codes[rows], stray[rows] = slots_of(order, len(sizes) + 1)[kinds], kinds < 0
    return pd.Categorical.from_codes(codes, [str(k + 1) for k in range(len(order))]), stray


def _overdispersed(counts: Counts, scale: np.ndarray, client: Any) -> np.ndarray:
    """The columns of the genes with the largest Pearson dispersion about their share of the size."""
    (mean, square), n = gene_moments(counts, scale, client), np.count_nonzero(scale)
    dispersion = ((square - mean**2 / np.mean(1 / scale[scale > 0])) / (mean + FEW_CELLS / n)).astype(np.float32)
    genes = np.flatnonzero(mean)
    return genes if len(genes) <= _GENES else genes[dispersion[genes] > np.sort(dispersion[genes])[-_GENES - 1]]


def _components(logs: np.ndarray, groups: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Genes x d: the axes within groups that stand above the noise, for genes divided by their spread (genes x 1)."""
    within, genes = centred(logs, groups), logs.shape[1]
    covariance = within.T @ within / (freedom := max(len(logs) - len(np.unique(groups)), 1))
    spread = np.sqrt(covariance.diagonal() + _VARIANCE)[:, None]
    if genes < 2:
        return spread[:, :0], spread
    scaled = covariance / (spread * spread.T)
    variances, axes = linalg.eigh(scaled, subset_by_index=[max(genes - _COMPONENTS, 0), genes - 1])
    # The edge of Marchenko and Pastur, for the variance that those components leave.
    noise = (scaled.trace() - variances[genes // -2 :].sum()) / (genes - len(variances[genes // -2 :]))
    return axes[:, variances > noise * (1 + np.sqrt(genes / freedom)) ** 2], spread


def _sample_tile(values: Any, tile: Tile, rows: np.ndarray, slots: np.ndarray) -> TileSums:
    wanted = (rows[tile.rows] >= 0).any() and (slots[tile.columns] >= 0).any()
    return {tile.place: extract(values, tile, rows, slots, np.float32)} if wanted else {}


def _coordinates_tile(values: Any, tile: Tile, scale: np.ndarray, slots: np.ndarray, axes: np.ndarray) -> TileSums:
    genes, chosen = chosen_columns(as_float(values, np.float32), slots[tile.columns])
    return {tile.place[0]: np.log1p(chosen * scale[tile.rows, None]) @ axes[genes]}


def _doublets(counts: np.ndarray, sizes: np.ndarray, kinds: np.ndarray, n_kinds: int) -> np.ndarray:
    """For each kind, whether its cells are those of a commoner one with something added."""
    member = kinds == np.arange(n_kinds)[:, None]
    n, sums = member.sum(1), member @ counts
    size, expected = member @ sizes / n.clip(1), n[:, None, None] * (sums / n.clip(1)[:, None])
    lacking = sums[:, None] + 3 * np.sqrt(expected) < _KEPT * expected  # kinds x other kinds x genes
    return ((n[:, None] < _DOUBLETS * n) & (size[:, None] > _LARGER * size) & ~lacking.any(2)).any(1)


def on_populations(learned: dict[str, Any], found: bool) -> Iterator[str]:
    """Sentences on the populations, if they were `found` and not given, and on the strays."""
    if found and "population" in learned:
        n_cells = learned["population"].value_counts()
        yield (
            f"Found {len(n_cells)} populations within the groups, of {', '.join(f'{n:,}' for n in n_cells)} cells. "
            "Each has its own means, so the networks are those within populations."
        )
    if "stray" in learned:
        yield f"Left out {learned['stray'].sum():,} stray cells or doublets, which are unlike the rest of their group."
