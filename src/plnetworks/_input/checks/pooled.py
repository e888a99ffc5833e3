"""Rows that share their counts, as overlapping metacells and smoothed cells do. Their edges are false, and sure.

Two things set them apart from independent cells. Each is measured against a null that is drawn from the same counts.
"""

from collections.abc import Iterator

import numpy as np
from scipy import special

from ..thresholds import DEFAULT_GENES, FEW_CELLS, POOLED_GROUPS, QUIET, SKEWED
from .sample import Sample

#: Beyond this, one count would drown the small eigenvalues in rounding.
_LARGEST = 1e9


def on_pooled_rows(sample: Sample) -> Iterator[str]:
    """A sentence, if the rows of the largest groups do not look like independent cells."""
    rng, codes, noise, skew = np.random.default_rng(0), sample.groups.codes[sample.rows], [], []
    pooled = False
    for k in np.argsort(-np.bincount(codes), kind="stable")[:POOLED_GROUPS]:
        counts, sizes = sample.counts[codes == k], sample.sizes[codes == k]
        if len(counts) < 3 * FEW_CELLS:
            break
        counts = counts[:, np.argsort(-counts.sum(0))[:DEFAULT_GENES]].astype(float).clip(max=_LARGEST)
        counts = counts[:, (counts.mean(0) > 0.5) & (np.ptp(counts, axis=0) > 0)]
        if counts.shape[1] >= 1.5 * FEW_CELLS:
            # The allowances here and below are for chance, which falls with the size of the table.
            drawn = rng.poisson(_expected(counts)).astype(float)
            noise.append(_least_noise(counts) / _least_noise(drawn) + FEW_CELLS / len(counts) + 2 / counts.shape[1])
        # Zeros tie, and skew the cosines by themselves.
        if (dense := (counts > 0).mean(0) > 0.9).sum() >= 1.5 * FEW_CELLS:
            ranks, depth = (counts[:, dense] / sizes[:, None]).argsort(0).argsort(0), np.vander(np.log(sizes), 3)
            normal = special.ndtri((ranks + 0.5) / len(ranks))
            normal -= depth @ np.linalg.lstsq(depth, normal)[0]
            skew.append(_skew(normal) - _skew(rng.permuted(normal, axis=0)) - FEW_CELLS / len(ranks))
        quiet = len(noise) > 0 and bool(np.median(noise) < QUIET)
        # One group clears ordinary data. The others are there to confirm a doubt.
        if not (pooled := quiet or (len(skew) > 0 and bool(np.median(skew) > SKEWED))):
            break
    if pooled:
        sign = "vary less than counting noise allows" if quiet else "each resemble a few others far beyond chance"
        yield (
            f"The rows of adata {sign}, as if they were overlapping metacells or had been smoothed. Rows that are not "
            "independent give false edges that look sure. Pass the raw counts of the single cells: the model needs no "
            "pooling."
        )


def _expected(counts: np.ndarray) -> np.ndarray:
    return np.outer(counts.sum(1).clip(1), counts.sum(0).clip(1)) / counts.sum()


def _least_noise(counts: np.ndarray) -> float:
    """The variance of the Pearson residuals along their weaker axes. Biology only adds to what Poisson noise gives."""
    residuals = (counts - (means := _expected(counts))) / np.sqrt(means)
    squares = np.linalg.eigvalsh(residuals @ residuals.T if len(counts) < counts.shape[1] else residuals.T @ residuals)
    return squares[len(squares) // 8 : len(squares) // 3].sum()


def _skew(values: np.ndarray) -> float:
    """The median row's skewness of its cosines with the others, once the stronger axes are levelled.

    Levelling takes away what programmes and kinds of cell explain. Rows that overlap remain as a tail of near ones.
    """
    squares, axes = np.linalg.eigh(values.T @ values)
    level = squares[-min(values.shape[1], len(values) // 3)]
    rows = values @ axes / np.sqrt(np.maximum(squares, level))
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    cosines = rows @ rows.T - np.eye(len(rows))
    return np.median((cosines**2 * cosines).mean(1) / (cosines**2).mean(1) ** 1.5)
