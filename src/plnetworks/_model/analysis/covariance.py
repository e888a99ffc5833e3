"""The correlations and variances that a sparse precision matrix implies."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import LinearOperator, cg

from ..._kernels.dense import factorise
from .. import tuning


def correlation(precision: sparse.spmatrix) -> np.ndarray:
    """Genes x genes: the inverse, scaled to a unit diagonal. It is made in place, since 10,000 genes take 0.8 GB."""
    factorise(matrix := precision.toarray(order="C"), invert=True)
    part = connected_components(precision, directed=False)[1]
    matrix *= part[:, None] == part  # exact zeros between genes that no path joins
    return _scaled(matrix)


def some_correlations(precision: sparse.csr_matrix, genes: np.ndarray) -> np.ndarray:
    """The rows and columns `genes` of `correlation`, with no dense matrix of all genes."""
    block = _inverse_block(precision, genes)
    return _scaled((block + block.T) / 2)


def inflation(precision: sparse.csr_matrix, genes: np.ndarray) -> np.ndarray:
    """Ω_jj (Ω^-1)_jj for some genes: their variances, over those given all other genes."""
    size = precision.shape[0]
    if size**3 > tuning.SPARSE_COST * (precision.nnz + size) * len(genes):
        return _inverse_block(precision, genes).diagonal()
    factorise(matrix := precision.toarray(order="C"), invert=True)
    return (matrix.diagonal() * precision.diagonal())[genes]


def _scaled(covariance: np.ndarray) -> np.ndarray:
    """The correlations, in place."""
    scale = 1 / np.sqrt(covariance.diagonal())
    for j, row in enumerate(covariance):
        row *= scale[j] * scale
    np.fill_diagonal(covariance, 1)
    return covariance


def _inverse_block(precision: sparse.csr_matrix, genes: np.ndarray) -> np.ndarray:
    """Some rows and columns of Θ^-1, by conjugate gradients. Θ is Ω scaled to a unit diagonal."""
    right, root = np.zeros((precision.shape[0], len(genes))), precision.diagonal()[:, None] ** -0.5
    right[genes, np.arange(len(genes))] = 1

    def times(x: np.ndarray) -> np.ndarray:
        return (root * (precision @ (root * x.reshape(right.shape)))).ravel()

    operator = LinearOperator((right.size,) * 2, times, dtype=float)
    return cg(operator, right.ravel(), rtol=np.finfo(np.float32).eps)[0].reshape(right.shape)[genes]
