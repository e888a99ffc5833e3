"""Each cell's size, from the counts themselves."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd

from ..._names import listed
from ..matrix.counts import Counts
from ..matrix.renamed import by_name, by_position
from ..tables import read_column
from ..thresholds import FEW_GENES, SHALLOW
from .dominant_genes import examine_totals, totals_without
from .tmm_rle_css import METHODS, Rows, genes_used, median_count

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
    #: Sentences on what was done, and on why the sizes may be wrong.
    remarks: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)


def total_sizes(counts: Counts, totals: np.ndarray, groups: np.ndarray, *, robust: bool, client: Any) -> Sizes:
    """The totals, which if `robust` leave out the genes that dominate them. `groups` is each cell's group, or -1."""
    found = examine_totals(counts, totals, groups, client)
    columns = np.flatnonzero(found.dominant)
    names = counts.var_names[columns]
    doubts = []
    if found.breadth < FEW_GENES:
        doubts.append(
            f"The cells' totals are poor size factors here: just {found.breadth} genes hold 90% of them, and dividing "
            f"by such a total links genes that are independent. {_FROM_ALL_GENES}"
        )
    if not len(columns):
        return Sizes(totals, doubts=doubts)
    if robust:
        remark = f"The cells' totals leave out {listed(names)}, which would dominate them."
        return Sizes(found.robust, {"dominant_genes": list(names), "dominant_columns": columns}, [remark], doubts)
    doubts.append(
        f"The cells' totals are poor size factors here: they are dominated by {listed(names)}, which links the other "
        'genes. Pass size_factors= a column of totals without them, or use prior="auto" with size_factors="total", '
        "which leaves them out."
    )
    return Sizes(totals, doubts=doubts)


def doubts_of_given(
    counts: Counts, given: np.ndarray, totals: np.ndarray, groups: np.ndarray, client: Any
) -> list[str]:
    """The doubts about totals, if the user's size factors are just the totals of this matrix, on any scale."""
    used = (groups >= 0) & (totals > 0)
    if not used.any() or np.ptp(given[used]) == 0 or np.ptp(np.log(given[used] / totals[used])) > 1e-3:
        return []
    return total_sizes(counts, totals, np.where(used, groups, -1), robust=False, client=client).doubts


def total_sizes_again(counts: Counts, totals: np.ndarray, params: Mapping[str, Any], client: Any) -> Sizes:
    """The totals as an earlier fit took them."""
    if params.get("dominant_genes") is None:
        return Sizes(totals)
    names, columns = counts.var_names, np.asarray(params["dominant_columns"])
    genes = pd.Index(params["dominant_genes"]).astype(str)
    if len(names) != params["n_vars"] or not names[columns].equals(genes):
        columns = by_position(by_name(genes, names, counts.var), columns, len(names), params)
    return Sizes(totals_without(counts, np.isin(np.arange(len(names)), columns), client))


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
