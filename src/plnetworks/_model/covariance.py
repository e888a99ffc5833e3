"""The correlations that a sparse precision matrix implies."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import cg


def unit_diagonal(precision: sparse.spmatrix) -> sparse.csr_matrix:
    """The matrix scaled to ones on the diagonal, with minus the partial correlations off it."""
    scale = sparse.diags(1 / np.sqrt(precision.diagonal()))
    return sparse.csr_matrix(scale @ precision @ scale)


def correlation(precision: sparse.spmatrix) -> np.ndarray:
    """Genes x genes: the inverse, scaled to a unit diagonal. It is made in place, since 10,000 genes take 0.8 GB."""
    factor = linalg.cholesky(precision.toarray(order="F"), overwrite_a=True, check_finite=False)
    matrix = linalg.lapack.dpotri(factor, overwrite_c=True)[0].T
    scale = 1 / np.sqrt(matrix.diagonal())
    for j in range(len(matrix)):
        matrix[j, :j] = matrix[:j, j] = matrix[j, :j] * (scale[j] * scale[:j])
    np.fill_diagonal(matrix, 1)
    return matrix


def some_correlations(precision: sparse.spmatrix, genes: np.ndarray) -> np.ndarray:
    """The rows and columns `genes` of `correlation`, by conjugate gradients: each costs a few sparse products."""
    unit, columns = unit_diagonal(precision), []
    for gene in genes:
        target = np.zeros(unit.shape[0])
        target[gene] = 1
        columns.append(cg(unit, target, rtol=np.finfo(np.float32).eps)[0][genes])
    block = np.reshape(columns, (len(genes), len(genes)))
    scale = 1 / np.sqrt(block.diagonal())
    block = (block + block.T) / 2 * np.outer(scale, scale)
    np.fill_diagonal(block, 1)
    return block
