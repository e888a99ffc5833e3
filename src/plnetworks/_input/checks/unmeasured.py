"""Genes that some of a group's cells were not measured for, and that an outer join has filled with zeros.

Such genes are zero together, which makes strong edges between them. If a gene is seen in k cells of a stratum, a part
that has the share f of its cells and of its depth gets none of them with a chance of at most (1 - f)^k.
"""

from collections.abc import Iterator

import numpy as np

from ..._names import listed
from ..._sums import sums_by
from ..thresholds import FEW_CELLS, UNMEASURED
from .columns import crossed
from .sample import Sample, of_each

_CAUSE = "These genes look unmeasured there, as after an outer join, and their shared zeros make false edges."
_INNER = 'Leave them out, as with anndata.concat(..., join="inner")'


def on_unmeasured(sample: Sample) -> Iterator[str]:
    """A sentence, if genes are missing at some level of a column of `obs`, or in a stretch of cells."""
    seen = sample.counts > 0
    for name, codes in sample.divisions.items():
        missing = _missing_at_levels(sample, sample.strata, seen, codes)
        # Markers of a cell type, and genes that a treatment turns on, are zero elsewhere too.
        for finer in [] if sample.is_batch(name) else sample.by_design:
            missing &= missing.any() and _missing_at_levels(sample, finer, seen, codes)
        if missing.any():
            levels = sample.column(name).iloc[of_each(codes, np.arange(len(codes)))[missing.any(axis=1)]]
            yield (
                f"{_genes(sample, missing.any(axis=0))} where adata.obs[{name!r}] is {listed(levels, 3)}, but common "
                f"in other cells of the same group. {_CAUSE} {_INNER}, or {sample.way_out(name)}."
            )
            return
    genes, cells = _missing_in_stretches(sample, seen)
    if genes.sum() > 1:  # an edge takes two
        yield (
            f"{_genes(sample, genes)} in a long stretch of the cells of {listed(sample.group_names(cells), 3)}, but "
            f"common in the others. {_CAUSE} {_INNER}, or add each cell's study, run or type to groupby."
        )


def _genes(sample: Sample, mask: np.ndarray | np.bool_) -> str:
    return f"Counts of {listed(sample.genes[mask])} are zero"


def _missing_at_levels(sample: Sample, strata: np.ndarray, seen: np.ndarray, codes: np.ndarray) -> np.ndarray:
    """Levels x genes."""
    in_level, surprise = _at_levels(strata, sample.sizes, seen, codes)
    return (in_level == 0) & (surprise > UNMEASURED)


def _at_levels(strata: np.ndarray, sizes: np.ndarray, seen: np.ndarray, codes: np.ndarray) -> list[np.ndarray]:
    """Levels x genes: the cells that a gene is seen in, and minus the log of the chance that there would be none."""
    parts = crossed(strata, codes)
    stratum, level = of_each(parts, strata), of_each(parts, codes)
    share = np.minimum(*(x / np.bincount(stratum, x)[stratum] for x in (np.bincount(parts), np.bincount(parts, sizes))))
    in_part = sums_by(parts, seen.view(np.uint8))
    surprise = -np.log1p(-np.where(share < 1, share, 0))[:, None] * sums_by(stratum, in_part)[stratum]
    return [sums_by(level, in_part), sums_by(level, surprise)]


def _missing_in_stretches(sample: Sample, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The genes' mask, and a cell of each stratum that lacks them. A join keeps a study's cells together."""
    surprise, odd = np.zeros(seen.shape[1]), []
    for stratum in np.flatnonzero(np.bincount(sample.strata) >= 2 * FEW_CELLS):
        cells = np.flatnonzero(sample.strata == stratum)
        here, position = seen[cells], np.arange(1, len(cells) + 1, dtype=np.int16)[:, None]
        zeros = position - np.maximum.accumulate(here * position)
        length, k = zeros.max(axis=0), here.sum(axis=0, dtype=np.int16)
        # The longest of k + 1 gaps is long by chance. So is the longest in one of many strata, which `luck` allows for.
        luck = np.log1p(k) + UNMEASURED / 6
        excess = -np.log1p(-length / len(cells) * (k > 0)) * k - luck
        for j in np.flatnonzero(excess > UNMEASURED / 6):
            end = zeros[:, j].argmax() + 1
            inside = (position[:, 0] > end - length[j]) & (position[:, 0] <= end)
            if (least := _unexplained(sample, cells, here[:, j], inside)) > luck[j]:
                surprise[j] += least - luck[j]
                odd.append((j, cells[0]))
    genes = surprise > UNMEASURED
    return genes, np.array([cell for j, cell in odd if genes[j]], dtype=np.int64)


def _unexplained(sample: Sample, cells: np.ndarray, seen: np.ndarray, inside: np.ndarray) -> float:
    """The surprise that the `cells` marked `inside` lack a gene, whatever their types and conditions explain."""
    return min(
        _at_levels(strata[cells], sample.sizes[cells], seen[:, None], inside.astype(np.int64))[1][1, 0]
        for strata in [sample.strata, *sample.by_design]
    )
