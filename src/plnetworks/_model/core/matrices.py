"""Symmetric matrices, as far as a network on some pairs needs them: whole, or among many genes on those pairs alone.

Both kinds are arrays that add and multiply entry by entry. They give the same objective, and so the same optimum.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from scipy import linalg, sparse

from ..._kernels import dense, sampled
from ..._kernels.elimination import Elimination
from ..._kernels.runtime import threads
from .. import tuning
from .pairs import Pairs
from .scoring import sandwich

#: M -> H M H, where M and the result are vectors of the entries on the pairs and then on the diagonal.
Sandwich = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Iteration:
    """What stands for (Θ + ρ I)^-1 in an E-step: Θ in compressed rows, and the lengths of Richardson's steps."""

    unit: sparse.csr_matrix
    lengths: np.ndarray


@dataclass(frozen=True)
class Dense:
    """A matrix is p x p."""

    pairs: Pairs

    def of(self, values: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
        """The matrix with these entries on the pairs."""
        return self.pairs.dense(values, diagonal)

    def at(self, matrix: np.ndarray) -> np.ndarray:
        """Its entries on the pairs."""
        return self.pairs.at(matrix)

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        """A view that can be written."""
        return np.einsum("ii->i", matrix)

    def outer(self, values: np.ndarray) -> np.ndarray:
        """The matrix v v'."""
        return np.outer(values, values)

    def gram(self, values: np.ndarray) -> np.ndarray:
        """The matrix X'X, from cells x genes."""
        return dense.gram(values)

    def factorise(self, matrix: np.ndarray, *, invert: bool) -> float:
        """See `dense.factorise`."""
        return dense.factorise(matrix, invert=invert)

    def solver(self, unit: np.ndarray, step: float) -> np.ndarray:
        """(Θ + ρ I)^-1."""
        matrix = unit.copy()
        self.diagonal(matrix)[:] += step
        dense.factorise(matrix, invert=True)
        return matrix

    def cross(self, matrix: np.ndarray) -> np.ndarray:
        """A matrix as the E-step takes it beside the `solver`."""
        return matrix

    def whole(self, matrix: np.ndarray, sample: Sequence[np.ndarray], rest: np.ndarray) -> np.ndarray:
        """All entries of a `matrix` of second moments, plus the `rest`. `Sparse` needs a `sample` of the cells."""
        return matrix + rest

    def sandwich(self, matrix: np.ndarray) -> Sandwich:
        """With this `whole` H."""

        def apply(vector: np.ndarray) -> np.ndarray:
            product = sandwich(matrix, self.of(*np.split(vector, [len(self.pairs)])))
            return np.concatenate([self.at(product), product.diagonal()])

        return apply

    def preconditioner(self, matrix: np.ndarray, ridge: float) -> Sandwich:
        """With (H + ridge I)^-1."""
        return self.sandwich(self.solver(matrix, ridge))


@dataclass(frozen=True)
class Sparse:
    """A matrix is a vector of its entries on the pairs, and then on the diagonal. The methods are those of `Dense`."""

    pairs: Pairs

    def __reduce__(self) -> tuple[type, tuple[Pairs]]:
        return Sparse, (self.pairs,)  # without what is cached

    @cached_property
    def _ends(self) -> tuple[np.ndarray, ...]:
        return tuple(np.r_[end, : self.pairs.genes].astype(np.uint32) for end in self.pairs.ends)

    @cached_property
    def _places(self) -> sparse.csr_matrix:
        """The whole matrix of each entry's position."""
        count, numbers = len(self.pairs), np.arange(len(self._ends[0])) + 1.0
        places = self.pairs.sparse(numbers[:count], numbers[count:]).astype(np.int64).sorted_indices()
        places.data -= 1
        return places

    @cached_property
    def _elimination(self) -> Elimination:
        return Elimination(self.pairs.genes, *self.pairs.ends)

    def _compressed(self, matrix: np.ndarray) -> sparse.csr_matrix:
        return sparse.csr_matrix((self.cross(matrix), self._places.indices, self._places.indptr), self._places.shape)

    def of(self, values: np.ndarray, diagonal: np.ndarray | float) -> np.ndarray:
        return np.concatenate([values, np.broadcast_to(diagonal, self.pairs.genes)], dtype=values.dtype)

    def at(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[: len(self.pairs)]

    def diagonal(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[len(self.pairs) :]

    def outer(self, values: np.ndarray) -> np.ndarray:
        return self.of(self.pairs.outer(values), values**2)

    def gram(self, values: np.ndarray) -> np.ndarray:
        return sampled.gram(*self._ends, np.ascontiguousarray(values)).astype(values.dtype)

    def factorise(self, matrix: np.ndarray, *, invert: bool) -> float:
        return self._elimination.factorise(matrix, invert=invert)

    def solver(self, unit: np.ndarray, step: float) -> Iteration:
        """The lengths are one over Chebyshev's nodes between ρ and a bound on the spectrum: Perron's, for |Θ|."""
        matrix = self._compressed(unit)
        size, vector = abs(matrix), np.ones(self.pairs.genes)
        for _ in range(8):
            vector = size @ vector
        top = np.nan_to_num((size @ vector / vector).max(), nan=1)
        count = np.ceil(np.arccosh(1 / tuning.SOLVER_ERROR) / np.arccosh(1 + 2 * step / top))
        return Iteration(matrix, 1 / (step + top * np.cos((np.arange(count) + 0.5) * np.pi / count / 2) ** 2))

    def cross(self, matrix: np.ndarray) -> np.ndarray:
        return matrix[self._places.data]

    def whole(self, matrix: np.ndarray, sample: Sequence[np.ndarray], rest: np.ndarray) -> np.ndarray:
        """With zeros off the pairs, second moments would be indefinite, and Newton's steps would overshoot."""
        cells = np.vstack(sample)
        whole = dense.gram(cells * np.sqrt(self.diagonal(matrix).clip(0) / np.square(cells).sum(0).clip(1e-20)))
        whole[self._ends] = whole[self._ends[::-1]] = whole[self._ends] + rest
        return whole

    def sandwich(self, matrix: np.ndarray) -> Sandwich:
        starts, columns = self._places.indptr.astype(np.int64), self._places.indices.astype(np.uint32)
        wanted = columns >= np.repeat(np.arange(len(matrix)), np.diff(starts))
        order = np.flatnonzero(wanted)[np.argsort(self._places.data[wanted])]

        def apply(vector: np.ndarray) -> np.ndarray:
            values = self.cross(vector)
            fill = partial(sampled.sandwich, starts, columns, values, matrix, out := np.empty_like(values))
            threads.each(fill, range(0, len(matrix), sampled.PANEL))
            return out[order]

        return apply

    def preconditioner(self, matrix: np.ndarray, ridge: float) -> Sandwich:
        """As if H were diagonal but for its strongest programmes, which a few steps of the power method find."""
        total, p = matrix.diagonal()[:, None] + matrix.dtype.type(ridge), len(matrix)
        low = np.random.default_rng(0).standard_normal((p, tuning.RANK)).astype(matrix.dtype)
        for _ in range(3):
            probes = linalg.qr(low, mode="economic", check_finite=False)[0] / np.sqrt(total)
            low = np.vstack(dense.in_bands(partial(_times, matrix, probes), p)) / np.sqrt(total)
        vectors, values, _ = np.linalg.svd(np.nan_to_num(low), full_matrices=False)
        low = vectors * np.sqrt(total * (values - 1).clip(0))
        inverse = 1 / (total - np.square(low).sum(1, keepdims=True))
        values, vectors = np.linalg.eigh(np.nan_to_num(low.T @ (inverse * low)))
        low = inverse * low @ (vectors / np.sqrt(1 + values))

        def apply(vector: np.ndarray) -> np.ndarray:
            moved = self._compressed(vector) @ low
            moved = inverse * moved - low @ (low.T @ moved / 2)
            programmes = sampled.dots(*self._ends, np.hstack([moved, low]), np.hstack([low, moved]))
            return self.outer(inverse[:, 0]) * vector - programmes

        return apply


def _times(matrix: np.ndarray, right: np.ndarray, rows: slice) -> np.ndarray:
    return matrix[rows] @ right


Matrices = Dense | Sparse


def matrices_on(pairs: Pairs) -> Matrices:
    """The kind that is quicker. It goes by the genes alone, so all networks of a fit have the same."""
    return Sparse(pairs) if pairs.genes > tuning.SPARSE_GENES else Dense(pairs)
