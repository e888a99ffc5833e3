"""Sentences about what the fit carries on with. Each function gives none where there is nothing to say."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._names import listed
from .matrix.counts import Counts
from .matrix.not_rna import SPIKE_IN, UNLABELLED
from .matrix.scan import Scan

_EXAMPLES = 5


def _count(n: int, noun: str) -> str:
    return f"{n:,} {noun}{'' if n == 1 else 's'}"


def _in_groups(items: Sequence[str], names: Sequence[str], where: np.ndarray) -> str:
    """Name the first few items that `where`, groups x items, marks in some group."""
    marked = np.flatnonzero(where.any(axis=0))
    parts = []
    for j in marked[:_EXAMPLES].tolist():
        groups = np.flatnonzero(where[:, j]).tolist()
        everywhere = len(groups) == len(names) > 1
        parts.append(f"{items[j]!r} in {'every group' if everywhere else listed([names[k] for k in groups], 3)}")
    return "; ".join(parts) + (f"; and {len(marked) - _EXAMPLES:,} more" if len(marked) > _EXAMPLES else "")


def on_cells(groupby: Sequence[str], unlabelled: int, empty: int, kept_empty: int) -> Iterator[str]:
    """Cells with no label or no counts."""
    if unlabelled:
        yield f"Left out {_count(unlabelled, 'cell')} with no label in {' or '.join(map(repr, groupby))}."
    if empty:
        yield f"Left out {_count(empty, 'cell')} with no counts."
    if kept_empty:
        yield f"Kept {_count(kept_empty, 'cell')} with no counts, taking the given size factors or offsets for true."


def on_small_groups(names: Sequence[str], min_cells: int) -> Iterator[str]:
    """Groups under `min_cells`."""
    if names:
        yield f"Left out {_count(len(names), 'group')} with fewer than min_cells={min_cells} cells: {listed(names)}."


def on_features(counts: Counts, columns: np.ndarray, *, in_sizes: bool) -> Iterator[str]:
    """Features that are not RNA. `columns` are the chosen ones, and `in_sizes` says that sizes come from the counts."""
    if counts.others.empty:
        return
    by_name = counts.others.name is None
    # Every plate has its spike-ins, and nobody takes them for genes: `on_spike_ins` is enough.
    others = counts.others[counts.others != SPIKE_IN] if by_name else counts.others
    chosen = others.index.isin(columns)
    marks = "their names mark" if by_name else f"adata.var[{counts.others.name!r}] marks"
    if (left := others[~chosen]).size:
        which = f": {listed(counts.var_names[left.index], 4)}" if by_name else ""
        yield f"Left out {_count(len(left), 'feature')} that {marks} as {listed(left.unique())}, not as RNA{which}."
        if (left == UNLABELLED).any():
            yield 'A join leaves such gaps. Where they are genes, fill them with "Gene Expression".'
    if chosen.any():
        sizes = ", with the size factors of the RNA" if in_sizes else ""
        names = listed(counts.var_names[others.index[chosen]])
        yield f"The chosen genes include {names}, which {marks} as not RNA. They are fitted as genes{sizes}."


def on_spike_ins(counts: Counts) -> Iterator[str]:
    """Spike-ins that are known by their names."""
    if counts.others.name is None and (n := counts.others.tolist().count(SPIKE_IN)):
        yield f"The totals and the default choice of genes leave out {_count(n, 'ERCC spike-in')}."


def on_genes(genes: pd.Index, names: Sequence[str], n_cells: np.ndarray, found: Scan) -> Iterator[tuple[str, bool]]:
    """Genes that do not vary, and whether that is serious. It is ordinary for some genes to be off in some groups."""
    absent = ~found.sums.any(axis=0)
    flat = (found.squares * n_cells[:, None] <= found.sums**2 * (1 + 1e-12)) & ~absent
    if absent.any():
        which = listed(genes[absent])
        yield f"No edges for {_count(absent.sum(), 'gene')} with zero counts in every group: {which}.", True
    if flat.any():
        sentence = (
            f"Isolated {_count(flat.any(axis=0).sum(), 'gene')} in the groups where the counts are all zero or "
            f"constant: {_in_groups(list(genes), names, flat)}."
        )
        yield sentence, bool((flat & (found.sums > 0)).any() or (flat.mean(axis=1) > 0.5).any())


def on_terms(terms: Sequence[str], names: Sequence[str], dropped: np.ndarray) -> Iterator[str]:
    """Covariates that some group cannot estimate."""
    if dropped.any():
        yield (
            f"Dropped {_count(dropped.any(axis=0).sum(), 'covariate term')} from the groups where the values are "
            f"constant or collinear, or a level is missing: {_in_groups(terms, names, dropped)}."
        )
