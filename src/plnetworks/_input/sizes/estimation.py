"""Each cell's size, from the counts themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..._names import listed
from ..matrix.counts import Counts
from ..matrix.panel import as_float, canonical
from ..matrix.renamed import by_name, by_position
from ..matrix.scan import by_cell, cell_totals
from ..matrix.tiles import Tile, TileSums
from ..tables import read_column
from ..thresholds import FEW_GENES, SHALLOW
from .tmm_rle_css import METHODS, Rows, genes_used, median_count

#: A gene dominates the plain totals if the standard deviation of its counts is this share of the mean total. The most
#: abundant genes of blood cells and tumours stay under it.
_SWAY = 0.3
#: Weights are multiples of this, so that weighted sums of whole counts are exact in any order of summation.
_QUANTUM = 2.0**-32

_FROM_ALL_GENES = (
    "Pass size_factors= a column with each cell's total from before the genes were filtered, or size_factors=None if "
    "the cells are equally deep."
)


@dataclass(frozen=True)
class Sizes:
    """The cells' sizes, on any scale, with what to record and to say about them."""

    values: np.ndarray
    #: What it takes to give the same values for any of the cells.
    params: dict[str, Any] = field(default_factory=dict)
    #: Sentences on why the sizes may be wrong.
    doubts: list[str] = field(default_factory=list)


def weighted_sizes(counts: Counts, used: np.ndarray, client: Any) -> Sizes:
    """Each cell's Σ_j w_j y_j over the RNA features, in float32, with a median of 1 in the cells of the mask `used`.

    With m a gene's mean count in those cells and v the squared coefficient of variation of its rate, w = 1 / (1 + v m)
    would be best if genes were independent. Abundant genes rise and fall in families, however steady each seems beside
    a total that they fill, so w = 1 / (1 + (v + 2) m) = m / (E y² + m²). No gene then adds more than ½ to the mean
    size, and a matrix that lacks a family gives nearly the same sizes.
    """
    mean, square = gene_moments(counts, used, client)
    weights = np.divide(mean, square + mean**2, out=counts.rna.astype(float), where=mean > 0)
    found = counts.matrix.total(_weighted, np.ceil(weights / _QUANTUM) * _QUANTUM, client=client)
    sizes = by_cell(counts.matrix, found, "sizes", float)
    return Sizes((sizes / np.median(sizes[used])).astype(np.float32), doubts=_on_few_genes(weights * mean))


def _weighted(values: Any, tile: Tile, weights: np.ndarray) -> TileSums:
    return {("sizes", tile.place[0]): _exact(values) @ weights[tile.columns]}


def _exact(values: Any) -> Any:
    """A tile as the model holds it, in float32, but ready to be summed in float64."""
    return as_float(as_float(values, np.float32), np.float64)


def gene_moments(counts: Counts, scale: np.ndarray, client: Any) -> np.ndarray:
    """2 x genes: the means of y and of scale y², in the cells whose `scale` is not 0. Zeros for all but RNA."""
    found, moments = counts.matrix.total(_sums, scale, client=client), np.zeros((2, counts.matrix.shape[1]))
    for place, columns in {tile.place[1]: tile.columns for tile in counts.matrix.tiles}.items():
        moments[:, columns] = found[place]
    return moments * counts.rna / np.count_nonzero(scale)


def _sums(values: Any, tile: Tile, scale: np.ndarray) -> TileSums:
    values, scale = _exact(values), scale[tile.rows].astype(float)
    squares = canonical(values).power(2) if sparse.issparse(values) else values**2
    return {tile.place[1]: np.stack([np.sign(scale) @ values, scale @ squares])}


def _on_few_genes(shares: np.ndarray) -> list[str]:
    """A sentence, if few genes have most of these shares in the mean size."""
    cumulative = np.cumsum(np.sort(shares)[::-1])
    if (breadth := int(np.searchsorted(cumulative, 0.9 * cumulative[-1])) + 1) >= FEW_GENES:
        return []
    return [
        f"The cells' totals are poor size factors here: just {breadth} genes hold 90% of them, and dividing by such a "
        f"total links genes that are independent. {_FROM_ALL_GENES}"
    ]


def doubts_of_given(counts: Counts, given: np.ndarray, totals: np.ndarray, used: np.ndarray, client: Any) -> list[str]:
    """The doubts about plain totals, if the user's size factors are just those of this matrix, on any scale."""
    used = used & (totals > 0)
    if not used.any() or np.ptp(given[used]) == 0 or np.ptp(np.log(given[used] / totals[used])) > 1e-3:
        return []
    mean, square = gene_moments(counts, used, client)
    if not (dominant := square - mean**2 > (_SWAY * mean.sum()) ** 2).any():
        return _on_few_genes(mean)
    return [
        f"The given size factors are the cells' totals, which are dominated by {listed(counts.var_names[dominant])}. "
        "That links the other genes. Leave size_factors out: the default gives such genes little weight."
    ]


def unweighted_sizes(counts: Counts, totals: np.ndarray, params: Mapping[str, Any], client: Any) -> Sizes:
    """The sizes of a fit in formats 1 to 3: the totals, without any genes that it lists as dominant."""
    if params.get("dominant_genes") is None:
        return Sizes(totals)
    names, columns = counts.var_names, np.asarray(params["dominant_columns"])
    genes = pd.Index(params["dominant_genes"]).astype(str)
    if len(names) != params["n_vars"] or not names[columns].equals(genes):
        columns = by_position(by_name(genes, names, counts.var), columns, len(names), params)
    return Sizes(np.maximum(cell_totals(counts, client, counts.rna & ~np.isin(np.arange(len(names)), columns)), 1))


def scaled_sizes(counts: Counts, method: str, used: np.ndarray, params: Mapping[str, Any], client: Any) -> Sizes:
    """The sizes of the cells of a mask by TMM, RLE or CSS, against the reference in `params` if there is one."""
    rows, (find_reference, rule), doubts = Rows.of(counts, used, client), METHODS[method], []
    if params.get("size_reference") is not None:
        return Sizes(rows.each(rule, _in_present_order(counts, params)))
    # Rounded, since the order of summation follows the storage.
    reference = find_reference(rows).astype(np.float32)
    if np.median(rows.each(median_count, reference)[used]) <= SHALLOW:
        doubts.append(
            f"{method.upper()} gives poor size factors here: most counts are 0, 1 or 2, so their medians and "
            'ratios hardly follow depth. For droplet data, use size_factors="total".'
        )
    if (genes := int(np.median(rows.each(genes_used, reference)[used]))) < FEW_GENES:
        way_out = _FROM_ALL_GENES if counts.rna.sum() < FEW_GENES else 'Use size_factors="total".'
        doubts.append(
            f"{method.upper()} gives poor size factors here: they rest on just {genes} genes, and dividing by them "
            f"links genes that are independent. {way_out}"
        )
    learned = {"size_reference": reference} | (
        {"size_genes": _name_hashes(counts.var_names)} if len(reference) > 1 else {}
    )
    return Sizes(rows.each(rule, reference.astype(float)), learned, doubts=doubts)


def _name_hashes(names: Any) -> np.ndarray:
    return pd.util.hash_array(np.asarray(names, dtype=object), categorize=False)


def _in_present_order(counts: Counts, params: Mapping[str, Any]) -> np.ndarray:
    """A stored reference, for genes that may have been reordered. Old names may have moved to a column of `var`."""
    reference = np.asarray(params["size_reference"], dtype=float)
    if params.get("size_genes") is None:
        return reference
    then = np.asarray(params["size_genes"], dtype=np.uint64)
    kept = (read_column(counts.var, name).astype(str) for name in counts.var.columns.drop_duplicates(keep=False))
    for names in chain([counts.var_names], kept):
        now = _name_hashes(names)
        if np.array_equal(np.sort(now), np.sort(then)):
            return reference[np.argsort(then, kind="stable")][np.argsort(np.argsort(now, kind="stable"))]
    return reference
