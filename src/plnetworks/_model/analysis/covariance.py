"""The correlations and variances that a sparse precision matrix implies."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, cg

from ..core.scoring import inverse


def unit_diagonal(precision: sparse.csr_matrix) -> sparse.csr_matrix:
    """Θ: the matrix scaled to ones on the diagonal, with minus the partial correlations off it."""
    root = precision.diagonal() ** -0.5
    # The roots are multiplied first, so that rounding leaves the matrix symmetric.
    values = precision.data * (root[precision.indices] * np.repeat(root, np.diff(precision.indptr)))
    return sparse.csr_matrix((values, precision.indices.copy(), precision.indptr.copy()), precision.shape)


def correlation(precision: sparse.spmatrix) -> np.ndarray:
    """Genes x genes: the inverse, scaled to a unit diagonal. It is made in place, since 10,000 genes take 0.8 GB."""
    factor = linalg.cholesky(precision.toarray(order="F"), overwrite_a=True, check_finite=False)
    matrix = linalg.lapack.dpotri(factor, overwrite_c=True)[0].T
    scale = 1 / np.sqrt(matrix.diagonal())
    for j in range(len(matrix)):
        matrix[j, :j] = matrix[:j, j] = matrix[j, :j] * (scale[j] * scale[:j])
    np.fill_diagonal(matrix, 1)
    return matrix


def some_correlations(precision: sparse.csr_matrix, genes: np.ndarray) -> np.ndarray:
    """The rows and columns `genes` of `correlation`, with no dense matrix of all genes."""
    block = _inverse_block(unit_diagonal(precision), genes, float(np.finfo(np.float32).eps))
    scale = 1 / np.sqrt(block.diagonal())
    block = (block + block.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(block, 1)
    return block


def inflation(precision: sparse.csr_matrix, genes: np.ndarray) -> np.ndarray:
    """Ω_jj (Ω^-1)_jj for some genes: their variances, over those given all other genes."""
    unit = unit_diagonal(precision)
    # Conjugate gradients take some thirty steps, whose every operation takes as long as thirty of LAPACK's.
    if unit.shape[0] ** 3 > 1000 * (unit.nnz + 10 * unit.shape[0]) * len(genes):
        return _inverse_block(unit, genes, 1e-3).diagonal()
    found = inverse(unit.toarray().astype(np.float32)).diagonal()[genes]
    return found.astype(float) if np.isfinite(found).all() else inverse(unit.toarray()).diagonal()[genes]


def _inverse_block(unit: sparse.csr_matrix, genes: np.ndarray, tol: float) -> np.ndarray:
    """Some rows and columns of Θ^-1, by conjugate gradients."""
    right = np.zeros((unit.shape[0], len(genes)))
    right[genes, np.arange(len(genes))] = 1
    operator = LinearOperator((right.size,) * 2, lambda x: (unit @ x.reshape(right.shape)).ravel(), dtype=float)
    return cg(operator, right.ravel(), rtol=tol)[0].reshape(right.shape)[genes]
