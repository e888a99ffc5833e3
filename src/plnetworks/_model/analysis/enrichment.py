"""Over-representation: whether lists of genes hold more of a gene set than random lists would."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse, stats


def over_representation(queries: Sequence[np.ndarray], sets: Sequence[np.ndarray], n_genes: int) -> np.ndarray:
    """4 x the (query, set)s that share a gene: both positions, the hypergeometric p-value, and that adjusted.

    Genes are positions among `n_genes`. Benjamini and Hochberg's adjustment is over all sets, for each query.
    """
    counts = np.array([len(own) for own in sets])
    members = sparse.csr_array(
        (np.ones(counts.sum()), np.concatenate(sets), np.r_[0, counts.cumsum()]), (len(sets), n_genes)
    )
    parts = [np.empty((4, 0))]
    for number, query in enumerate(queries):
        overlap, pval = members @ np.isin(np.arange(n_genes), query), np.ones(len(sets))
        hit = np.flatnonzero(overlap)
        # Thousands of sets have a few hundred distinct tables, and each tail is a slow sum.
        tables, which = np.unique([overlap[hit], counts[hit]], axis=1, return_inverse=True)
        pval[hit] = stats.hypergeom.sf(tables[0] - 1, n_genes, tables[1], len(query))[which.ravel()].clip(0, 1)
        parts.append(np.array([np.full(len(hit), number), hit, pval[hit], stats.false_discovery_control(pval)[hit]]))
    return np.hstack(parts)
