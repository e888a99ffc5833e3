"""Modules: sets of genes that rise and fall together. Nothing here is random.

Let R = V Λ Vᵀ be the latent correlations. Two genes' similarity is their correlation in V (1 − 1/Λ)₊ Vᵀ: in the part of
R that genes share, with strong components counting little more than weak ones. So a programme of four genes is not
lost beside one of a hundred. Markov clustering (van Dongen 2008) finds the sets of similar genes, and then, among the
rest and by R itself, any programme that is large but too loose for that. Last, each gene goes to the set that it fits.

Unlike a tree or a greedy search, Markov clustering takes no early decision from which later ones follow.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from .. import tuning
from .covariance import correlation

_EPS = np.finfo(np.float32).eps


class Modules(NamedTuple):
    """Each array has an entry for each gene, which is 0 for a gene in no module."""

    #: Counted from 1, the largest first.
    module: np.ndarray
    #: The sum of the gene's positive partial correlations inside its module, over the highest such sum there.
    weight: np.ndarray
    #: The gene's mean correlation with the others in its module.
    correlation: np.ndarray
    #: 1 − (its highest loading on another module, if positive) / (that on its own).
    firmness: np.ndarray


def mean_precision(precisions: Iterable[sparse.csr_matrix], isolated: np.ndarray) -> sparse.csr_matrix:
    """The groups' mean partial correlations as a precision matrix. A group has no say on the genes that it lacks."""

    def scaled(precision: sparse.csr_matrix) -> sparse.csr_matrix:
        roots = sparse.diags(precision.diagonal() ** -0.5)
        return (roots @ precision @ roots).tocsr()

    unheard = isolated.sum(0) * ~isolated.all(0)
    return scaled(sum(map(scaled, precisions)) - sparse.diags(unheard.astype(float)))


def find_modules(
    precision: sparse.csr_matrix,
    edges: np.ndarray,
    n_cells: int,
    *,
    resolution: float,
    min_genes: int,
    min_firmness: float,
    ridge: float = 0.0,
) -> Modules:
    """The modules of a `mean_precision` from `n_cells` cells. `edges` (2 x pairs) lists its probable positive pairs.

    The sets are sought with a `ridge` on the diagonal.
    """
    matrix = correlation(precision + ridge * sparse.identity(precision.shape[0])).astype(np.float32)
    similarity, genes = _similarity(matrix), np.arange(len(matrix))
    least = max(tuning.LEAST_CORRELATION, tuning.CLEAR_Z / np.sqrt(n_cells))
    linked_from = max(tuning.LINKED_FROM ** (1 / resolution), _EPS**0.5)  # below that, it may be rounding
    tight = markov_clusters((similarity - linked_from).clip(0), tuning.INFLATION ** min(resolution, 1))
    matrix[genes, genes] = similarity[genes, genes] = 0
    closest = matrix.argmax(1)

    def supported(sets: np.ndarray) -> np.ndarray:
        # Independent genes can be cut into sets too, so a gene needs evidence: an edge, or a clear correlation.
        sets = _numbered(sets, min_genes)
        own, linked = _own_mean(matrix, sets), np.isin(genes, edges[:, sets[edges[0]] == sets[edges[1]]])
        return _numbered(sets * (own > np.where(linked, 0, least)), min_genes)

    module = supported(tight)
    module = _numbered(np.where(module > 0, module, -_loose_sets(matrix, module == 0, least)), min_genes)
    if not module.any():
        return Modules(module, *np.zeros((3, len(genes))))
    between = _means(_means(matrix, module).T, module, of_others=False)
    spread = np.sqrt(between.diagonal().clip(_EPS))
    alike = between > tuning.ALIKE ** (1 / resolution) * np.outer(spread, spread)
    module = np.r_[0, connected_components(alike)[1] + 1][module]
    for last in np.arange(tuning.SORTING_ROUNDS) == tuning.SORTING_ROUNDS - 1:
        if not module.any():
            break
        # The similarity tells neighbouring programmes apart, and the correlation holds a loose one together.
        loadings, means = _loadings(similarity, module) + _loadings(matrix, module), _means(matrix, module)
        best, ranked = loadings.argmax(0), np.sort(np.vstack([loadings, np.zeros(len(genes))]), axis=0)
        firmness = 1 - ranked[-2] / ranked[-1].clip(_EPS)
        near = (module == best + 1) | (means[best, genes] >= tuning.ALIKE * _within(means, module)[best])
        paired = (closest[closest] == genes) & (module[closest] == best + 1)  # each is the other's closest gene
        module = supported((best + 1) * (near & (paired | (firmness >= min_firmness * last))))

    pairs, highest = (-precision.minimum(0)).tocoo(), np.full(module.max() + 1, np.finfo(float).tiny)
    strength = np.bincount(pairs.row, pairs.data * (module[pairs.row] == module[pairs.col]), len(module)) * (module > 0)
    np.maximum.at(highest, module, strength)
    matrix = correlation(precision) if ridge else matrix
    matrix[genes, genes] = 0
    return Modules(module, strength / highest[module], _own_mean(matrix, module), firmness * (module > 0))


def _similarity(matrix: np.ndarray) -> np.ndarray:
    """V (1 − 1/Λ)₊ Vᵀ, scaled to a unit diagonal. It is 0 for a gene that shares nothing."""
    values, vectors = linalg.eigh(matrix, driver="evd", check_finite=False)
    shared = vectors[:, values > 1] * np.sqrt(1 - 1 / values[values > 1])
    shared /= np.sqrt((shared**2).sum(1, keepdims=True) + np.sqrt(_EPS))
    return shared @ shared.T


def markov_clusters(weights: np.ndarray, power: float = tuning.INFLATION) -> np.ndarray:
    """Labels from 1 for the nodes of a graph with loops, given as a symmetric matrix that is nowhere negative.

    The matrix of a random walk is squared and its entries are raised to the `power`, until each walk ends in a few
    nodes. At a power near 1, the clusters are the graph's connected parts.
    """
    labels = connected_components(sparse.csr_array(weights))[1]
    for part in np.flatnonzero(np.bincount(labels) > 1):
        nodes = np.flatnonzero(labels == part)
        # Only the columns of the nodes in which some walk still ends are kept, and they soon are few.
        walk, ends = weights[np.ix_(nodes, nodes)], np.arange(len(nodes))
        walk /= walk.sum(1, keepdims=True)
        for _ in range(100):  # it converges quadratically, in about 15 rounds
            before, walk = walk, (walk @ walk[ends]) ** power
            walk /= walk.sum(1, keepdims=True)
            walk[walk < _EPS] = 0
            change, reached = np.abs(walk - before).max(), walk.any(0)
            walk, ends = walk[:, reached], ends[reached]
            if change < _EPS:
                break
        # Ends that reach each other are one cluster, and a node goes with its likeliest end.
        found = connected_components(sparse.csr_array(walk[ends]))[1]
        labels[nodes] = labels.max() + 1 + found[walk.argmax(1)]
    return labels + 1


def _loose_sets(matrix: np.ndarray, free: np.ndarray, least: float) -> np.ndarray:
    """Labels for the sets of `free` genes whose common factor explains more than two genes' variance, or else 0."""
    weights, sets = (matrix[np.ix_(free, free)] - least).clip(0), np.zeros(len(free), int)
    np.fill_diagonal(weights, weights.max(1, initial=0))
    sets[free] = markov_clusters(weights)
    sets = _numbered(sets, 2)
    sizes = np.bincount(sets)
    return sets * (np.bincount(sets, _own_mean(matrix, sets)) * (sizes - 1) > sizes)[sets]


def _numbered(labels: np.ndarray, min_genes: int) -> np.ndarray:
    """Labels from 1, by size and then by first gene. Sets that are too small join the label 0."""
    found, first, place, counts = np.unique(labels, return_index=True, return_inverse=True, return_counts=True)
    counts[(found == 0) | (counts < min_genes)] = 0
    return np.where(counts > 0, np.argsort(np.lexsort((first, -counts))) + 1, 0)[place]


def _means(matrix: np.ndarray, sets: np.ndarray, *, of_others: bool = True) -> np.ndarray:
    """Sets x columns: the mean of each set's rows. `of_others` passes over a diagonal, which must be zero."""
    members = sets == np.arange(1, sets.max() + 1)[:, None]
    return (sparse.csr_array(members) @ matrix) / (members.sum(1, keepdims=True) - (members if of_others else 0))


def _own_mean(matrix: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Each gene's mean over the others in its set, or 0 if it is in none."""
    return np.vstack([np.zeros(len(sets)), _means(matrix, sets)])[sets, np.arange(len(sets))]


def _within(means: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Each set's mean over its own pairs, from its `_means`."""
    return _means(means.T, sets, of_others=False).diagonal().clip(_EPS)


def _loadings(matrix: np.ndarray, sets: np.ndarray) -> np.ndarray:
    """Sets x genes: a gene's correlation with the sum of a set's genes."""
    means = _means(matrix, sets)
    within = _within(means, sets)
    return means / np.sqrt(within + (1 - within) / np.bincount(sets)[1:])[:, None]
