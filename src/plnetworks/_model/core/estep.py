"""The variational posterior of a shard's cells: all that grows with them, of which only summaries leave."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeVar

import numpy as np
from scipy import special

from ..._cells import Cells
from ..._kernels.estep import admm
from ..._kernels.glasso import covariance
from ..._kernels.runtime import threads
from ..._parallel.cohort import Shard
from .. import tuning
from .basis import TERMS, Design
from .summaries import Census, GeneMoments, Parameters

T = TypeVar("T")
_LOG_FACTORIALS = special.gammaln(np.arange(256) + 1)


def _chunks(cells: Cells) -> np.ndarray:
    """Rows of (group, first cell, end). They do not depend on the threads, so neither does the result."""
    rows, longest = [], max(tuning.CHUNK_CELLS, cells.counts.shape[1])
    for k, own in enumerate(cells.slices):
        count = -(-(own.stop - own.start) // longest)
        edges = [own.start + (own.stop - own.start) * i // count for i in range(count + 1)]
        rows += [(k, first, end) for first, end in zip(edges[:-1], edges[1:], strict=True)]
    return np.array(rows, np.int64)


def _summaries(counts: np.ndarray) -> np.ndarray:
    """5 x genes: the least and the greatest count, the cells that have one, and the sums of y and of log y!."""
    sums = np.zeros((3, counts.shape[1]))
    for part in np.array_split(counts, counts.size // 2**17 + 1):  # the temporary arrays stay in the cache
        whole = np.minimum(part, len(_LOG_FACTORIALS) - 1).astype(np.uint8)
        logs, rest = _LOG_FACTORIALS.take(whole), whole != part
        logs[rest] = special.gammaln(part[rest].astype(float) + 1)
        sums += [(part > 0).sum(0), part.sum(0, dtype=float), logs.sum(0)]
    return np.vstack([counts.min(0), counts.max(0), sums])


class Posterior:
    """Independent normals for each cell's log rates: the paper's μ, as a residual r from the prior mean, and σ².

    Groups go by their position in the shard. The attributes are:

    cells, design, census
        The input, its features, and the summaries of its counts.
    residual, variance
        Cells x genes: r and σ², as the last `update` left them.
    real
        Their type: float32, or float64 where the fit is to be `exact`.
    """

    def __init__(self, cells: Cells, *, exact: bool) -> None:
        (n, p), self.real = cells.counts.shape, np.float64 if exact else np.float32
        self.cells, self.genes, self.everyone = cells, p, np.arange(len(cells.n_cells))
        #: The rough cost of a step on one p x p matrix.
        self.cube = p**3 + 300.0 * p**2
        self.design, self._chunks, self._counts = Design.of(cells), _chunks(cells), cells.counts
        self._first = np.searchsorted(self._chunks[:, 0], self.everyone)
        self._features = self.design.features.astype(self.real)
        self._offsets = cells.log_offsets[: n if cells.log_offsets.shape[1] > 1 else 0].astype(self.real)
        self.residual, self.variance, self._dual = (np.empty((n, p), self.real) for _ in range(3))
        # Memory that is never written to costs nothing.
        self._grams = np.empty((len(self._chunks), p, p), self.real)

        found = np.array(self._by_chunk(lambda rows: _summaries(cells.counts[rows])))
        isolated = np.minimum.reduceat(found[:, 0], self._first) == np.maximum.reduceat(found[:, 1], self._first)
        detected, totals, log_factorials = np.add.reduceat(found[:, 2:], self._first).swapaxes(0, 1)
        self._log_factorials, starts = log_factorials / cells.n_cells[:, None], self._chunks[self._first, 1]
        self.census = Census(
            isolated=isolated,
            detected=detected * ~isolated,
            mean_counts=totals / cells.n_cells[:, None],
            feature_squares=np.add.reduceat(self.design.features**2, starts) / cells.n_cells[:, None],
            missing=tuning.MISSING_LOG_RATE - np.maximum.reduceat(cells.log_offsets.max(1), starts),
        )
        if self.census.mean_counts[isolated].any():
            self._counts = np.where(np.repeat(isolated, cells.n_cells, axis=0), np.float32(0), cells.counts)

    def close(self) -> None:
        """Let go of all that has an entry for each cell and gene."""
        del self.residual, self.variance, self._dual, self._offsets, self._counts, self._grams

    def _by_chunk(self, function: Callable[[slice], T]) -> list[T]:
        rows = [slice(first, end) for _, first, end in self._chunks.tolist()]
        return threads.each(function, rows, 5 * self._counts.size / len(rows))

    def guess(self) -> None:
        """Set μ to log(counts + 0.5), with r measured from the offsets alone. An isolated gene gets r = 0."""

        def fill(rows: slice) -> None:
            residual, variance = self.residual[rows], self.variance[rows]
            np.log(np.add(self._counts[rows], 0.5, out=residual, dtype=self.real), out=residual)
            residual -= self.cells.log_offsets[rows].astype(self.real)
            np.reciprocal(np.add(self._counts[rows], 1.5, out=variance), out=variance)
            self._dual[rows] = 0

        self._by_chunk(fill)
        slices = self.cells.slices
        for k in np.flatnonzero(self.census.isolated.any(1)).tolist():
            self.residual[slices[k], self.census.isolated[k]] = 0

    def update(
        self,
        parameters: Parameters,
        active: np.ndarray,
        passes: int | np.ndarray,
        *,
        solver: np.ndarray | None = None,
        bound: bool = False,
        scores: bool = False,
        grams: bool = False,
    ) -> GeneMoments:
        """The E-step of the active groups, by passes of ADMM from the present posterior. The others' rows are zero.

        `solver[k]` is (Θ + ρ I)^-1 for group k's unit-diagonal precision Θ, with ρ = `tuning.ADMM_STEP`. With none, the
        genes are independent. `bound` and `scores` ask for those moments. `grams` keeps the sums for `covariances`.
        """
        p, count, features = self.genes, len(self._chunks), self._features.shape[1]
        passes = np.broadcast_to(passes, self.everyone.shape).astype(np.int64)
        # For independent genes, this ρ and relaxation make each pass an exact Newton step.
        step, relaxation = (1.0, 2.0) if solver is None else (tuning.ADMM_STEP, tuning.ADMM_RELAXATION)
        arguments = admm.Estep(
            counts=self._counts,
            features=self._features,
            offsets=self._offsets,
            residual=self.residual,
            variance=self.variance,
            dual=self._dual,
            coefficients=parameters.coefficients.astype(self.real, order="C"),
            shift=parameters.shift.astype(self.real, order="C"),
            scale=parameters.scale.astype(self.real, order="C"),
            diagonal=parameters.diagonal.astype(self.real, order="C"),
            solver=np.empty((0, p, p), self.real) if solver is None else np.require(solver, self.real, ["C", "A", "W"]),
            step=step,
            relaxation=relaxation,
            passes=passes,
            chunks=self._chunks,
            bound=np.zeros((count * bound, admm.BOUND_ROWS, p)),
            scores=np.zeros((count * scores, admm.SCORE_ROWS, p)),
            products=np.zeros((count, admm.PRODUCT_ROWS if scores else 1, features, p)),
            gram=self._grams[: count * grams],
        )
        wanted = np.zeros(len(passes), bool)
        wanted[active] = True
        tasks = wanted[self._chunks[:, 0]].nonzero()[0]
        group, first, end = self._chunks[tasks].T
        cost = (end - first) * p * (100.0 + p * (solver is not None)) * (passes[group] + 1)
        threads.launch(admm.work, tasks, cost, arguments)
        return GeneMoments(self._means(arguments.bound), self._means(arguments.scores), self._means(arguments.products))

    def _means(self, sums: np.ndarray) -> np.ndarray:
        if len(sums) == 0:
            return np.empty((len(self.everyone), 0, self.genes))
        total = sums if len(sums) == len(self._first) else np.add.reduceat(sums, self._first)
        return (total.T / self.cells.n_cells).T

    def covariances(self, active: np.ndarray, diagonal: np.ndarray, regression: np.ndarray, out: np.ndarray) -> None:
        """Set `out[active]` to the groups' R'R / n, with R the last E-step's r less its `regression` on the terms.

        `diagonal` (active x p) is that E-step's Ω_jj, and `regression` is active x terms x p.
        """
        arguments = covariance.Covariance(
            triangles=self._grams,
            bounds=np.append(self._first, len(self._chunks)),
            groups=active.astype(np.int64),
            scale=np.ascontiguousarray((diagonal * self.cells.n_cells[active, None]) ** -0.5),
            less=np.ascontiguousarray(regression),
            out=out,
        )
        threads.launch(covariance.work, np.arange(len(active)), 100.0 * self.genes**2, arguments)

    def standardised(self, k: int, diagonal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Cells x p, for one group with the given Ω_jj: r √Ω_jj less its regression on the design, and b.

        The reliability b = w / (w + Ω_jj), at the rate w, is the share of the posterior precision that the count gives.
        """
        rows = self.cells.rows(k)
        terms, residual = self._features[rows, TERMS], self.residual[rows] * np.sqrt(diagonal).astype(self.real)
        residual -= terms @ (terms.T @ residual / len(terms))
        rate = (self._counts[rows] + self._dual[rows]).clip(0)
        return residual, rate / (rate + diagonal.astype(self.real))

    def elbo(self, bound: np.ndarray, trace: np.ndarray, log_determinant: np.ndarray) -> np.ndarray:
        """Each group's whole ELBO, from the `bound` moments, tr(SΩ) and log det Ω."""
        entropy = bound[:, admm.LOG_VARIANCE].sum(1) + self.genes
        poisson = ((bound[:, admm.POISSON] - self._log_factorials) * ~self.census.isolated).sum(1)
        return self.cells.n_cells * (poisson + (log_determinant - trace + entropy) / 2)

    @cached_property
    def rounding(self) -> np.ndarray:
        """How far rounding alone can move each group's ELBO. Huge counts make its terms huge."""
        digits = float(np.finfo(self.real).eps)
        return self.cells.n_cells * (
            (1e-8 + digits) * self.genes + (1e-14 + 10 * digits**2) * self._log_factorials.sum(1)
        )


def new_posterior(shard: Shard, tol: float) -> Posterior:
    """A posterior for all of a shard's cells, precise enough for this tolerance."""
    return Posterior(shard.cells, exact=tol < tuning.EXACT_BELOW)
