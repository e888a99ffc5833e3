"""The genes that are most clearly correlated with another, as a small stand-in for all of them."""

import numpy as np

from .._kernels.runtime import threads
from .cells import Cells


def correlation_evidence(cells: Cells) -> np.ndarray:
    """Genes x genes: the sum over groups of z² - 1 for the correlation of log counts, so that signs do not matter.

    Depth and covariates are regressed out. The standard errors are the sandwich kind, under which two rare genes that
    meet in one cell get a z of 1.
    """
    genes = cells.counts.shape[1]

    def evidence(k: int) -> np.ndarray:
        rows = cells.rows(k)
        counts, offsets = cells.counts[rows], cells.log_offsets[rows]
        values = np.log(counts + np.float32(0.5))
        values -= offsets
        terms = np.column_stack([cells.design[rows], offsets.mean(1)])
        values -= terms.astype(np.float32) @ (np.linalg.pinv(terms, 1e-10).astype(np.float32) @ values)
        values[:, counts.min(0) == counts.max(0)] = 0
        cross = values.T @ values
        noise = np.square(values, out=values).T @ values
        return np.divide(cross**2 - noise, noise, out=np.zeros_like(cross), where=noise > 0)

    total, groups = np.zeros((genes, genes)), np.arange(len(cells.sizes))
    for batch in np.split(groups, groups[8::8]):
        for part in threads.each(evidence, batch):
            total += part
    return total


def most_correlated(evidence: np.ndarray, count: int) -> np.ndarray:
    """The genes of the strongest pairs, ascending. Genes drawn at random would leave nearly every edge behind."""
    others = ~np.eye(len(evidence), dtype=bool)
    strongest, total = evidence.max(1, where=others, initial=-np.inf), evidence.sum(1, where=others)
    return np.sort(np.lexsort((-total, -strongest))[:count])  # the two genes of a pair often tie
