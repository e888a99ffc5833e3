"""Groups whose cells differ by batch in a way that the fit does not adjust for, which links the genes that differ.

With counts y and sizes s, the spread of a gene in a stratum is Σ (y - s r)² / s about its rate r. The measure is the
share of that which lies between the batches.
"""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from scipy import special

from ..._names import listed
from ..._sums import sums_by
from ..thresholds import DEFAULT_GENES, FEW_CELLS, FEW_LEVELS, MIXED, UNMEASURED
from .columns import crossed
from .sample import Sample, of_each


def on_mixtures(sample: Sample) -> Iterator[str]:
    """A sentence, if groups hold cells of several studies or batches that differ."""
    for name, codes in sample.divisions.items():
        suspect = sample.is_batch(name) or _from_a_join(sample, codes)
        if suspect and (mixed := _groups_that_differ(sample, sample.strata, codes)):
            yield (
                f"The cells of {listed(mixed)} differ in expression by adata.obs[{name!r}], so each of these groups "
                "is a mixture, which makes false edges. That happens when two studies give one label to different "
                f"donors. To split the groups, or to adjust for a batch, {sample.way_out(name)}."
            )
            return


def on_codes(sample: Sample, slopes: Collection[str]) -> Iterator[str]:
    """A sentence for each of the `slopes` that has a few whole numbers, and whose effect is far from a line."""
    for name in slopes:
        numbers = sample.column(name).to_numpy(dtype=float)
        levels, codes = np.unique(numbers, return_inverse=True)
        if 2 < len(levels) <= max(FEW_LEVELS, len(codes) / FEW_CELLS**2) and (levels % 1 == 0).all():
            strata = sample.strata_of(other for other in sample.covariates if other != name)
            if _groups_that_differ(sample, strata, codes, numbers):
                yield (
                    f"The covariate {name!r} has {len(levels)} integer values, {levels[0]:.0f} to {levels[-1]:.0f}, "
                    "and is fitted as a slope, but expression does not follow a line through them, which leaves false "
                    f"edges. If they are the codes of a factor, convert it: adata.obs[{name!r}] = "
                    f'adata.obs[{name!r}].astype("category").'
                )


def _from_a_join(sample: Sample, codes: np.ndarray) -> bool:
    """Whether each level's cells lie together, as a join leaves them, and no cell type or condition explains them."""
    parts = crossed(sample.strata, codes)[np.argsort(sample.strata, kind="stable")]
    return bool(np.count_nonzero(np.diff(parts)) <= 2 * parts.max()) and all(
        2 * _misses(finer, codes) >= _misses(sample.strata, codes) for finer in sample.by_design
    )


def _misses(known: np.ndarray, codes: np.ndarray) -> int:
    """The number of cells whose code is not the commonest one at their level of `known`."""
    both = crossed(known, codes)
    commonest = np.zeros(known.max() + 1, dtype=np.int64)
    np.maximum.at(commonest, of_each(both, known), np.bincount(both))
    return len(known) - int(commonest.sum())


def _groups_that_differ(
    sample: Sample, strata: np.ndarray, codes: np.ndarray, numbers: np.ndarray | None = None
) -> list[str]:
    """The groups in which the levels `codes` differ within strata, beyond any line in the cells' `numbers`."""
    parts = crossed(strata, codes)
    large = np.bincount(parts) >= FEW_CELLS
    n_levels = np.bincount(of_each(parts, strata), large)
    cells = np.flatnonzero(large[parts] & (n_levels[strata] > (1 if numbers is None else 2)))
    if not len(cells):
        return []
    parts, strata, groups = (pd.factorize(x[cells])[0] for x in (parts, strata, sample.groups.codes[sample.rows]))
    counts, sizes = sample.counts[cells], sample.sizes[cells, None].astype(np.float32)
    if counts.shape[1] > DEFAULT_GENES:
        counts = counts[:, np.argsort(-counts.sum(axis=0))[:DEFAULT_GENES]]
    stratum, group = of_each(parts, strata), of_each(parts, groups)
    sums, depth = sums_by(parts, counts).astype(float), sums_by(parts, sizes).astype(float)
    if numbers is None:
        rates = (sums_by(stratum, sums) / sums_by(stratum, depth))[stratum]
    else:
        rates = _line(stratum, of_each(parts, numbers[cells])[:, None], sums, depth)
    between = sums_by(group, (sums - depth * rates) ** 2 / depth)
    spread = between + sums_by(group, sums_by(parts, counts * counts / sizes) - sums**2 / depth)
    df = np.bincount(group) - np.bincount(of_each(stratum, group)) * (1 if numbers is None else 2)
    # Each group, and then all together, which shows what is too weak in each of many small ones.
    between, spread, df, n_cells = (np.r_[x, x.sum(axis=0)[None]] for x in (between, spread, df, np.bincount(groups)))
    shares = np.sort(np.divide(between, spread, out=np.zeros_like(spread), where=spread > 0), axis=1)
    share = shares[:, -max(2, counts.shape[1] // 10) :].mean(axis=1)
    # By chance, cells x share is chi-squared. The mean of the largest tenth is near its 96th percentile.
    usual, rare = (special.chdtri(df, tail) / n_cells for tail in (0.04, np.exp(-UNMEASURED / 2)))
    differ = (share - usual > MIXED) & (share > rare)
    return sample.group_names(cells[differ[groups] if differ[:-1].any() else np.full(len(cells), differ[-1])])


def _line(stratum: np.ndarray, x: np.ndarray, sums: np.ndarray, depth: np.ndarray) -> np.ndarray:
    """Parts x genes: the rates on each stratum's line through the log rates, by weighted least squares."""
    weights, logs = sums + 0.5, np.log((sums + 0.5) / depth)

    def mean(values: np.ndarray) -> np.ndarray:
        return (sums_by(stratum, weights * values) / sums_by(stratum, weights))[stratum]

    x = x - mean(x)
    return np.exp(mean(logs) + x * mean(x * logs) / mean(x * x))
