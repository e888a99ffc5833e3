"""The populations within the groups, which get means of their own, and the stray cells, which are left out.

Both are found in the first principal components, within groups, of log(1 + count / size) in two panels of genes. The
most variable tell the kinds apart. Those that are nearly silent show a cell with a share of another kind's counts. The
components come from a sample of the cells. Then each cell is read for its coordinates, and only those reach the caller.
"""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
from anndata import AnnData
from scipy import linalg

from .._sums import sums_by
from .checks.columns import crossed
from .design.groups import levels_of
from .kinds import DOUBLETS, LARGER, centred, find_kinds
from .matrix.counts import Counts
from .matrix.panel import as_float, assemble, chosen_columns, extract, slots_of
from .matrix.tiles import Tile, TileSums
from .sizes.estimation import gene_moments
from .tables import read_column
from .thresholds import FEW_CELLS

#: The components are learned from up to so many cells and overdispersed genes, so their cost is bounded.
_CELLS, _GENES, _COMPONENTS = 5000, (300, 150), 20
#: The mean count under which a gene is nearly silent. A tenth of doublets leave their partner's markers under it.
_NEARLY_SILENT = 0.3
#: Added to each gene's mean and variance before dividing, or genes with a handful of counts would rule.
_SILENT = 0.03
#: In a group, a kind is stray if it has under this share of the cells of the largest, or too few for a mean.
_RARE, _FOR_A_MEAN = 0.05, 5
#: A rare kind of large cells is of doublets if it keeps this share of a commoner kind's counts in every gene.
_KEPT = 0.4
#: A cell is stray by itself if, for its size, it has so many times the counts that 99 cells in 100 stay under.
_ABSURD = 100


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
    panels = _panels(counts, scale, client)
    slots = slots_of(np.union1d(*panels), counts.matrix.shape[1])
    pieces = counts.matrix.total(_sample_tile, slots_of(rows[sampled], len(scale)), slots, client=client)
    sample = assemble(pieces.values(), (len(sampled), slots.max() + 1), float)
    within = centred(np.log1p(sample * scale[rows[sampled], None]), groups[sampled])
    spread = np.sqrt(np.square(within).mean(0) + _SILENT)
    within /= spread
    variable, silent = (_axes(within, slots[own], len(np.unique(groups[sampled]))) for own in panels)

    axes = np.hstack([variable, silent]) / spread[:, None]
    z, found = (
        np.zeros((len(scale), axes.shape[1] + 1)),
        counts.matrix.total(_place_tile, scale, slots, axes, client=client),
    )
    for place, span in {tile.place[0]: tile.rows for tile in counts.matrix.tiles}.items():
        z[span] = found[place]
    z, load, d = z.take(rows, 0)[:, :-1], z[rows, -1], variable.shape[1]
    usual, high = 1 + np.quantile(load, [0.5, 0.99], method="lower")
    absurd = load > _ABSURD * high * (high / usual) ** 2  # a log-normal's own tail stays under that
    for own in np.split(np.arange(len(rows)), np.cumsum(n_cells)[:-1]) if design.shape[1] > 1 else []:
        terms = design[own] - design[own].mean(0)
        z[own] -= terms @ np.linalg.lstsq(terms, z[own])[0]
    # A programme in well-expressed genes, such as the cell cycle, enlarges cells too, and must not pass for doublets.
    kinds = find_kinds(z[:, :d], groups, 0 * sizes, variable * spread[:, None])
    kinds = crossed(kinds, find_kinds(z[:, d:], crossed(groups, kinds), np.log(sizes), silent * spread[:, None]))

    table = sums_by(groups, kinds[:, None] == np.arange(kinds.max() + 1))
    largest = table.max(1)[:, None]
    rare = table < (_RARE * largest).clip(_FOR_A_MEAN)
    stray = (rare | _doublets(sample, sizes[sampled], kinds[sampled], table.shape[1])) & (table < largest)
    return _labels(np.where(stray[groups, kinds] | absurd, -1, kinds), rows, len(scale))


def _labels(kinds: np.ndarray, rows: np.ndarray, n_obs: int) -> tuple[pd.Categorical, np.ndarray]:
    sizes = np.bincount(kinds[kinds >= 0])
    order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes)]
    codes, stray = np.full(n_obs, -1), np.zeros(n_obs, dtype=bool)
    codes[rows], stray[rows] = slots_of(order, len(sizes) + 1)[kinds], kinds < 0
    return pd.Categorical.from_codes(codes, [str(k + 1) for k in range(len(order))]), stray


def _panels(counts: Counts, scale: np.ndarray, client: Any) -> list[np.ndarray]:
    """The columns of the genes with the largest Pearson dispersion, among all and among the nearly silent."""
    (mean, square), size = gene_moments(counts, scale, client), np.mean(1 / scale[scale > 0])
    # Rounded, so that the order of summation breaks no tie. Genes that tie at the end of a panel are all left out.
    dispersion = ((square - mean * (mean + 1) / size) / (mean + _SILENT)).clip(-1e38, 1e38).astype(np.float32)
    panels = np.flatnonzero(mean), np.flatnonzero((mean > 0) & (mean < _NEARLY_SILENT))
    return [
        own if len(own) <= most else own[dispersion[own] > np.sort(dispersion[own])[-most - 1]]
        for own, most in zip(panels, _GENES, strict=True)
    ]


def _axes(scaled: np.ndarray, panel: np.ndarray, n_groups: int) -> np.ndarray:
    """Genes x d: the principal axes of a panel's columns that stand above the noise, with zeros for other genes."""
    values, genes, freedom = scaled[:, panel], len(panel), max(len(scaled) - n_groups, 1)
    if not (d := min(_COMPONENTS, genes // 2)):
        return np.zeros((scaled.shape[1], 0))
    covariance, axes = values.T @ values / freedom, np.zeros((scaled.shape[1], d))
    variances, axes[panel] = linalg.eigh(covariance, subset_by_index=[genes - d, genes - 1])
    # The edge of Marchenko and Pastur, for the variance that those axes leave.
    noise = (covariance.trace() - variances.sum()) / (genes - d)
    return axes[:, variances > noise * (1 + np.sqrt(genes / freedom)) ** 2]


def _sample_tile(values: Any, tile: Tile, rows: np.ndarray, slots: np.ndarray) -> TileSums:
    wanted = (rows[tile.rows] >= 0).any() and (slots[tile.columns] >= 0).any()
    return {tile.place: extract(values, tile, rows, slots, np.float32)} if wanted else {}


def _place_tile(values: Any, tile: Tile, scale: np.ndarray, slots: np.ndarray, axes: np.ndarray) -> TileSums:
    """Each cell's coordinates and, last, the sum of its scaled counts."""
    genes, chosen = chosen_columns(as_float(values, np.float32), slots[tile.columns])
    scaled = chosen * scale[tile.rows, None]
    load = scaled @ np.ones(scaled.shape[1])
    return {tile.place[0]: np.column_stack([np.log1p(scaled, out=scaled) @ axes[genes], load])}


def _doublets(counts: np.ndarray, sizes: np.ndarray, kinds: np.ndarray, n_kinds: int) -> np.ndarray:
    """For each kind, whether its cells are those of a commoner one with something added."""
    member = kinds == np.arange(n_kinds)[:, None]
    n, sums = member.sum(1), member @ counts
    size, expected = member @ sizes / n.clip(1), n[:, None, None] * (sums / n.clip(1)[:, None])
    lacking = sums[:, None] + 3 * np.sqrt(expected) < _KEPT * expected  # kinds x other kinds x genes
    return ((n[:, None] < DOUBLETS * n) & (size[:, None] > LARGER * size) & ~lacking.any(2)).any(1)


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
