"""Modules: sets of genes that rise and fall together. Nothing here is random.

The genes are joined into a tree by their latent correlations, with average linkage. Of all ways to cut the tree, the
one is taken in which the positive partial correlations have the highest modularity. Then each module sheds the genes
that hardly belong to it, which are the ones that change sides in other donors.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.cluster import hierarchy
from scipy.spatial.distance import squareform

from .. import tuning
from .covariance import correlation, unit_diagonal


class Modules(NamedTuple):
    """Each array has an entry for each gene, which is 0 for a gene in no module."""

    #: Counted from 1, the largest first.
    module: np.ndarray
    #: The sum of the gene's positive partial correlations inside its module, over the highest such sum there.
    weight: np.ndarray
    #: The gene's mean correlation with the others in its module.
    correlation: np.ndarray
    #: 1 − (its highest mean correlation with another module, if positive) / `correlation`.
    firmness: np.ndarray


def mean_precision(precisions: Iterable[sparse.csr_matrix], isolated: np.ndarray) -> sparse.csr_matrix:
    """The groups' mean partial correlations as a precision matrix. A group has no say on the genes that it lacks."""
    unheard = isolated.sum(0) * ~isolated.all(0)
    total = sum(map(unit_diagonal, precisions)) - sparse.diags(unheard.astype(float))
    return unit_diagonal(total.tocsr())


def find_modules(
    precision: sparse.csr_matrix,
    edges: np.ndarray,
    n_cells: int,
    *,
    resolution: float,
    min_genes: int,
    min_firmness: float,
) -> Modules:
    """The modules of a `mean_precision` from `n_cells` cells. `edges` (2 x pairs) lists its probable positive pairs."""
    matrix = correlation(precision)
    distances = squareform(matrix, checks=False)
    tree = hierarchy.linkage(np.subtract(1, distances, out=distances), "average")
    links = -precision.minimum(0)
    module = _numbered(_best_cut(tree, links, resolution), min_genes)
    np.fill_diagonal(matrix, 0)
    own, firmness = _belonging(matrix, module)
    # Independent genes can be cut into sets too, so a gene needs evidence: an edge, or a clear correlation.
    linked = np.isin(np.arange(len(module)), edges[:, module[edges[0]] == module[edges[1]]])
    kept = (linked | (own * np.sqrt(n_cells) >= tuning.CLEAR_Z)) & (firmness >= min_firmness) & (own > 0)
    module = _numbered(module * kept, min_genes)
    pairs, highest = links.tocoo(), np.full(module.max() + 1, np.finfo(float).tiny)
    strength = np.bincount(pairs.row, pairs.data * (module[pairs.row] == module[pairs.col]), len(module)) * (module > 0)
    np.maximum.at(highest, module, strength)
    return Modules(module, strength / highest[module], _belonging(matrix, module)[0], firmness * (module > 0))


def _best_cut(tree: np.ndarray, weights: sparse.csr_matrix, resolution: float) -> np.ndarray:
    """Each gene's branch. Modularity is a sum over branches, so one walk up the tree finds its maximum."""
    size, order = weights.shape[0], hierarchy.leaves_list(tree)
    children, counts = tree[:, :2].astype(int), np.r_[np.ones(size, int), tree[:, 3].astype(int)]
    # In the order of the leaves, a branch is a run of genes, and each gap between neighbours is closed by one merge.
    starts, closing = np.r_[np.argsort(order), np.zeros(size - 1, int)], np.empty(size - 1, int)
    for node, (left, right) in enumerate(children, size):
        starts[node], closing[starts[right] - 1] = starts[left], node
    inside, upper = np.zeros(len(counts)), sparse.triu(weights[order][:, order], 1, "csr")
    for i in range(size - 1):
        row = slice(*upper.indptr[i : i + 2])
        np.add.at(inside, np.maximum.accumulate(closing[i:])[upper.indices[row] - i - 1], 2 * upper.data[row])
    degree = np.r_[weights @ np.ones(size), np.zeros(size - 1)]
    chance = resolution / (degree.sum() or 1)
    best, branch = -chance * degree**2, np.arange(size)
    for node, (left, right) in enumerate(children, size):
        inside[node] += inside[left] + inside[right]
        degree[node] = degree[left] + degree[right]
        whole, apart = inside[node] - chance * degree[node] ** 2, best[left] + best[right]
        best[node] = max(whole, apart)
        if whole > apart and degree[left] > 0 < degree[right]:
            branch[order[starts[node] : starts[node] + counts[node]]] = node
    return branch + 1


def _numbered(labels: np.ndarray, min_genes: int) -> np.ndarray:
    """Labels from 1, by size and then by first gene. Sets that are too small join the label 0."""
    found, first, place, counts = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    counts[(found == 0) | (counts < min_genes)] = 0
    return np.where(counts > 0, np.argsort(np.lexsort((first, -counts))) + 1, 0)[place]


def _belonging(matrix: np.ndarray, module: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`correlation` and `firmness` of `Modules`, from correlations with a zero diagonal."""
    members = module == np.arange(1, module.max() + 1)[:, None]
    means = (sparse.csr_array(members) @ matrix) / (members.sum(1, keepdims=True) - members)
    own, rival = (means * members).sum(0), (means * ~members).max(0, initial=0)
    return own, 1 - rival / np.where(own > 0, own, 1)
