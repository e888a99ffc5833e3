"""The size factors of bulk RNA-seq and of microbiome studies: TMM, RLE and CSS.

Each compares a cell's positive counts with a reference, which is kept, so that a cell's size can be had again alone.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, stats

from ..matrix.counts import Counts
from ..matrix.panel import Matrix, as_float, in_whole_rows
from ..matrix.scan import by_cell
from ..matrix.tiles import Tile, TileSums
from ..thresholds import COMMON_GENES

#: The shares that edgeR trims from each end of the log ratios, and of the mean log abundances.
_TRIM_RATIO, _TRIM_ABUNDANCE = 0.3, 0.05

#: Takes a cell's positive counts, the positions of their genes, and a reference with a value for each gene.
Rule = Callable[[np.ndarray, np.ndarray, np.ndarray], float]


@dataclass(frozen=True)
class Rows:
    """The RNA counts of some cells, to be gone through one cell at a time."""

    matrix: Matrix
    genes: np.ndarray
    used: np.ndarray
    client: Any

    @classmethod
    def of(cls, counts: Counts, used: np.ndarray, client: Any) -> "Rows":
        """The cells of a boolean mask, all of which have counts."""
        return cls(in_whole_rows(counts.matrix), counts.rna, used, client)

    def each(self, rule: Rule, reference: np.ndarray) -> np.ndarray:
        """The rule's value for each cell of the matrix, or 0 for one that is not used."""
        found = self.matrix.total(_apply, self.genes, self.used, rule, reference, client=self.client)
        return by_cell(self.matrix, found, "values", float)

    def sums(self, function: Callable[[np.ndarray], np.ndarray], used: np.ndarray) -> np.ndarray:
        """For each gene, the sum of a function of its positive counts over some of the cells."""
        return self.matrix.total(_add, self.genes, used, function, client=self.client)["sums"]


def _cells(values: Any, tile: Tile, genes: np.ndarray, used: np.ndarray) -> Iterator[tuple[int, Any, Any]]:
    rows = sparse.csr_array(as_float(values, np.float32), copy=True)
    rows.sum_duplicates()
    for i in np.flatnonzero(used[tile.rows]).tolist():
        counts, columns = (part[rows.indptr[i] : rows.indptr[i + 1]] for part in (rows.data, rows.indices))
        keep = genes[columns] & (counts > 0)
        yield i, counts[keep].astype(float), columns[keep]


def _apply(values: Any, tile: Tile, genes: np.ndarray, used: np.ndarray, rule: Rule, reference: np.ndarray) -> TileSums:
    results = np.zeros(values.shape[0])
    for i, counts, columns in _cells(values, tile, genes, used):
        results[i] = rule(counts, columns, reference)
    return {("values", tile.place[0]): results}


def _add(values: Any, tile: Tile, genes: np.ndarray, used: np.ndarray, function: Any) -> TileSums:
    sums = np.zeros(len(genes))
    for _, counts, columns in _cells(values, tile, genes, used):
        sums[columns] += function(counts)
    return {"sums": sums}


def tmm_reference(rows: Rows) -> np.ndarray:
    """The counts of the cell whose upper quartile, as a share of its total, is nearest the mean of all (as edgeR).

    Where that quartile is mostly zero, it is the cell with the largest sum of square roots.
    """
    cells, seen = np.flatnonzero(rows.used), rows.sums(np.sign, rows.used) > 0
    quartiles = rows.each(_upper_quartile, seen)[cells]
    if np.median(quartiles) > 0:
        chosen = cells[np.abs(quartiles - quartiles.mean()).argmin()]
    else:
        chosen = cells[rows.each(_sum_of_roots, seen)[cells].argmax()]
    return rows.sums(np.positive, np.arange(len(rows.used)) == chosen)


def _upper_quartile(counts: np.ndarray, columns: np.ndarray, seen: np.ndarray) -> float:
    return np.quantile(np.pad(counts, (0, seen.sum() - len(counts))), 0.75) / counts.sum()


def _sum_of_roots(counts: np.ndarray, columns: np.ndarray, seen: np.ndarray) -> float:
    return np.sqrt(counts).sum()


def tmm(counts: np.ndarray, columns: np.ndarray, reference: np.ndarray) -> float:
    """The total, times the trimmed, precision-weighted geometric mean of the cell's shares over the reference's."""
    total, other_total, both = counts.sum(), reference.sum(), reference[columns] > 0
    own, other = counts[both], reference[columns[both]]
    variance = 1 / own - 1 / total + 1 / other - 1 / other_total
    keep = variance > 0
    # Ranked as plain ratios and products, so that equal ones tie exactly.
    for values, trim in ((own / other, _TRIM_RATIO), (own * other, _TRIM_ABUNDANCE)):
        rank, cut = stats.rankdata(values), np.floor(len(values) * trim)
        keep &= (rank >= cut + 1) & (rank <= len(values) - cut)
    if not keep.any():
        return total
    return other_total * np.exp(np.average(np.log(own / other)[keep], weights=1 / variance[keep]))


def rle_reference(rows: Rows) -> np.ndarray:
    """Each gene's geometric mean, or 0 for a gene that some cell lacks (as DESeq2).

    With too few such genes, all are used, and a zero counts as a one in the mean (DESeq2's "poscounts").
    """
    seen, cells = rows.sums(np.sign, rows.used), rows.used.sum()
    usable = seen == cells if (seen == cells).sum() >= COMMON_GENES else seen > 0
    return np.where(usable, np.exp(rows.sums(np.log, rows.used) / cells), 0)


def rle(counts: np.ndarray, columns: np.ndarray, reference: np.ndarray) -> float:
    """The median, on the log scale, of the cell's positive counts over the reference's."""
    both = reference[columns] > 0
    return np.exp(np.median(np.log(counts[both] / reference[columns[both]]))) if both.any() else 1.0


def no_reference(rows: Rows) -> np.ndarray:
    """For a rule that looks at each cell alone."""
    return np.zeros(1)


def css(counts: np.ndarray, columns: np.ndarray, reference: np.ndarray) -> float:
    """The sum of the counts up to the median of the positive ones (metagenomeSeq's, at p = 0.5)."""
    return counts[counts <= np.median(counts)].sum()


def median_count(counts: np.ndarray, columns: np.ndarray, reference: np.ndarray) -> float:
    """The median of the positive counts."""
    return float(np.median(counts))


def genes_used(counts: np.ndarray, columns: np.ndarray, reference: np.ndarray) -> float:
    """The number of genes that the cell and the reference both have."""
    return len(counts) if len(reference) == 1 else int(np.count_nonzero(reference[columns]))


METHODS: dict[str, tuple[Callable[[Rows], np.ndarray], Rule]] = {
    "tmm": (tmm_reference, tmm),
    "rle": (rle_reference, rle),
    "css": (no_reference, css),
}
