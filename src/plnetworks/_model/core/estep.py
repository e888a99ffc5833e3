"""The variational posterior of a shard's cells: all that grows with them, of which only summaries leave."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from scipy import sparse, special

from ..._cells import Cells
from ..._kernels.estep import admm
from ..._kernels.glasso import covariance
from ..._kernels.runtime import threads
from ..._parallel.cohort import Shard
from .. import tuning
from .basis import TERMS, Design
from .matrices import Iteration, matrices_on
from .pairs import Pairs
from .summaries import Census, Correlated, GeneMoments, Parameters

T = TypeVar("T")
_LOG_FACTORIALS = special.gammaln(np.arange(256) + 1)


def _chunks(cells: Cells, longest: int) -> np.ndarray:
    """Rows of (group, first cell, end, position). They do not depend on the threads, so neither does the result."""
    rows = []
    for k, own in enumerate(cells.slices):
        count = -(-(own.stop - own.start) // longest)
        edges = [own.start + (own.stop - own.start) * i // count for i in range(count + 1)]
        rows += [(k, first, end) for first, end in zip(edges[:-1], edges[1:], strict=True)]
    return np.column_stack([rows, range(len(rows))]).astype(np.int64)


def _averaging(chunks: np.ndarray, n_cells: np.ndarray) -> sparse.csr_array:
    """Groups x chunks: what turns the chunks' sums into the groups' means."""
    return sparse.csr_array((1 / n_cells[chunks[:, 0]], (chunks[:, 0], chunks[:, 3])))


def _means(averaging: sparse.csr_array, sums: np.ndarray) -> np.ndarray:
    if len(sums) == 0:
        return np.empty((averaging.shape[0], 0, sums.shape[-1]))
    return (averaging @ sums.reshape(len(sums), -1)).reshape(-1, *sums.shape[1:])


def _summaries(counts: np.ndarray) -> np.ndarray:
    """5 x genes: the least and the greatest count, the cells that have one, and the sums of y and of log y!."""
    sums = np.zeros((3, counts.shape[1]))
    for part in np.array_split(counts, counts.size // 2**17 + 1):  # the temporary arrays stay in the cache
        whole, ones = np.minimum(part, len(_LOG_FACTORIALS) - 1).astype(np.uint8), np.ones(len(part))
        logs, rest = _LOG_FACTORIALS.take(whole), np.flatnonzero(whole != part)
        logs.put(rest, special.gammaln(part.take(rest).astype(float) + 1))
        sums += [ones @ (part > 0), ones @ part, ones @ logs]
    return np.vstack([counts.min(0), counts.max(0), sums])


def _networks(
    solvers: np.ndarray | Sequence[Any], crosses: np.ndarray | Sequence[np.ndarray], none: np.ndarray
) -> dict[str, np.ndarray]:
    """The kernel's arguments for dense or sparse networks. `none` is an empty stack of real p x p matrices."""
    real, some = none.dtype, [own for own in solvers if isinstance(own, Iteration)]
    starts, lengths = np.empty((len(some), none.shape[1] + 1), np.int64), np.zeros((len(some), 0), real)
    if not some:
        solver, cross = (np.require(own, real, ["C", "A", "W"]) if len(own) else none for own in (solvers, crosses))
        columns, entries = np.empty(0, np.uint32), lengths
    else:
        lengths, solver, cross = np.zeros((len(some), max(len(own.lengths) for own in some)), real), none, none
        for n, own in enumerate(some):
            starts[n], lengths[n, : len(own.lengths)] = own.unit.indptr + (n and starts[n - 1, -1]), own.lengths
        columns = np.concatenate([own.unit.indices for own in some]).astype(np.uint32)
        entries = np.array(
            [np.concatenate(own) for own in ([own.unit.data for own in some], crosses) if len(own)], real
        )
    return {
        "solver": solver,
        "cross": cross,
        "starts": starts,
        "columns": columns,
        "entries": entries,
        "lengths": lengths,
    }


class Posterior:
    """A normal for each cell's log rates: its mean, as a residual r from the prior mean, and its variances σ².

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
        self.design, self._chunks = Design.of(cells), _chunks(cells, max(tuning.CHUNK_CELLS, p))
        #: Without p x p sums, chunks can be short enough for one group to fill several threads.
        self._short = _chunks(cells, tuning.CHUNK_CELLS // 2)
        self._averaging = [_averaging(own, cells.n_cells) for own in (self._chunks, self._short)]
        self._first = np.searchsorted(self._chunks[:, 0], self.everyone)
        self._features = self.design.features.astype(self.real)
        self._offsets = cells.log_offsets[: n if cells.log_offsets.shape[1] > 1 else 0].astype(self.real, copy=False)
        self.residual, self.variance, self._dual = (np.empty((n, p), self.real) for _ in range(3))
        # Memory that is never written to costs nothing.
        self._grams = np.empty((len(self._chunks), p, p), self.real)

        found = np.array(self._by_chunk(lambda rows: _summaries(cells.counts[rows])))
        isolated = np.minimum.reduceat(found[:, 0], self._first) == np.maximum.reduceat(found[:, 1], self._first)
        detected, totals, log_factorials = np.add.reduceat(found[:, 2:], self._first).swapaxes(0, 1)
        self.log_factorials, starts = log_factorials / cells.n_cells[:, None], self._chunks[self._first, 1]
        features = self.design.features
        self.census = Census(
            isolated=isolated,
            detected=detected * ~isolated,
            mean_counts=totals / cells.n_cells[:, None],
            extremes=np.array([own[np.r_[own.argmin(0), own.argmax(0)]] for own in np.split(features, starts[1:])]),
            missing=tuning.MISSING_LOG_RATE - np.maximum.reduceat(cells.log_offsets.max(1), starts),
        )

    def close(self) -> None:
        """Let go of all that has an entry for each cell and gene."""
        del self.residual, self.variance, self._dual, self._offsets, self._grams

    def _by_chunk(self, function: Callable[[slice], T]) -> list[T]:
        rows = [slice(first, end) for first, end in self._chunks[:, 1:3].tolist()]
        return threads.each(function, rows, self.cells.counts.size / len(rows))

    def guess(self) -> None:
        """Set μ to log(counts + 0.5), with r measured from the offsets alone. An isolated gene gets r = 0."""

        def fill(rows: slice) -> None:
            residual, variance = self.residual[rows], self.variance[rows]
            np.log(np.add(self.cells.counts[rows], 0.5, out=residual, dtype=self.real), out=residual)
            residual -= self.cells.log_offsets[rows].astype(self.real)
            np.reciprocal(np.add(self.cells.counts[rows], 1.5, out=variance), out=variance)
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
        solver: np.ndarray | Sequence[np.ndarray | Iteration] | None = None,
        bound: bool = False,
        scores: int = 0,
        grams: bool | np.ndarray = False,
        correlated: Correlated | None = None,
        step: float = tuning.ADMM_STEP,
    ) -> GeneMoments:
        """The E-step of the active groups, by passes of ADMM from the present posterior. The others' rows are zero.

        `solver[k]` is (Θ + ρ I)^-1 for group k's unit-diagonal precision Θ, with ρ = `step`. With none, the
        genes are independent. Unless it is `correlated`, so is the posterior. `bound` asks for those moments, and
        `scores` for those that so many features need. `grams` keeps the sums for `covariances`, or is room for the
        kernel's two kinds: 2 x the active groups' `chunks` x p x p.
        """
        chunks = (self._short if grams is False else self._chunks).copy()
        p, count, features = self.genes, len(chunks), self._features.shape[1]
        passes, none = np.full(len(self.everyone), passes, np.int64), np.empty((0, p, p), self.real)
        tasks = self.chunks(active, short=grams is False)[:, 3]
        if isinstance(grams, np.ndarray):
            chunks[tasks, 3], room = np.arange(len(tasks)), tuple(grams)
        else:
            room = self._grams[: count * grams], none
        correlated = correlated or Correlated(self.everyone, (), np.ones_like(parameters.scale), ~self.census.isolated)
        # For independent genes, this ρ and relaxation make each pass an exact Newton step.
        step, relaxation = (1.0, 2.0) if solver is None else (step, tuning.ADMM_RELAXATION)
        given = vars(parameters) | vars(correlated)
        networks = _networks(() if solver is None else solver, given.pop("cross"), none)
        arguments = admm.Estep(
            counts=self.cells.counts,
            features=self._features,
            offsets=self._offsets,
            residual=self.residual,
            variance=self.variance,
            dual=self._dual,
            network=given.pop("network").astype(np.int64),
            step=step,
            relaxation=relaxation,
            passes=passes,
            chunks=chunks,
            bound=np.zeros((count * bound, admm.BOUND_ROWS, p)),
            scores=np.zeros((count * bool(scores), admm.SCORE_ROWS, p)),
            products=np.zeros((count, admm.RELIABILITY + scores if scores else 1, features, p)),
            gram=room[0],
            spread_gram=room[1],
            **networks,
            **{name: np.require(values, self.real, ["C", "A", "W"]) for name, values in given.items()},
        )
        group, first, end, _ = chunks[tasks].T
        cost = (end - first) * p * (100.0 + p * (solver is not None)) * (passes[group] + 1)
        threads.launch(admm.sparse_work if len(arguments.starts) else admm.work, tasks, cost, arguments)
        averaging = self._averaging[grams is False]
        return GeneMoments(*(_means(averaging, own) for own in (arguments.bound, arguments.scores, arguments.products)))

    def chunks(self, groups: np.ndarray, *, short: bool = False) -> np.ndarray:
        """Those groups' rows of (group, first cell, end, position)."""
        wanted, chunks = np.zeros(len(self.everyone), bool), self._short if short else self._chunks
        wanted[groups] = True
        return chunks[wanted[chunks[:, 0]]]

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

    def standardised(self, k: int, diagonal: np.ndarray) -> np.ndarray:
        """Cells x p, for one group with the given Ω_jj: r √Ω_jj less its regression on the design."""
        rows = self.cells.rows(k)
        terms, residual = self._features[rows, TERMS], self.residual[rows] * np.sqrt(diagonal).astype(self.real)
        residual -= terms.dot(terms.T @ residual / len(terms))  # `@` is slow with one term
        return residual

    def reliability(self, k: int, diagonal: np.ndarray) -> np.ndarray:
        """Cells x p: b = w / (w + Ω_jj) at the rate w, the share of the posterior precision that the count gives."""
        rows = self.cells.rows(k)
        rate = (self.cells.counts[rows] * ~self.census.isolated[k] + self._dual[rows]).clip(0)
        return rate / (rate + diagonal.astype(self.real))

    def elbo(self, bound: np.ndarray, trace: np.ndarray | float, log_determinant: np.ndarray) -> np.ndarray:
        """Each group's whole ELBO, from the `bound` moments, tr(SΩ) and log det Ω."""
        entropy = bound[:, admm.LOG_VARIANCE].sum(1) + self.genes
        poisson = ((bound[:, admm.POISSON] - self.log_factorials) * ~self.census.isolated).sum(1)
        return self.cells.n_cells * (poisson + (log_determinant - trace + entropy) / 2)

    @cached_property
    def rounding(self) -> np.ndarray:
        """How far rounding alone can move each group's ELBO. Huge counts make its terms huge."""
        digits = float(np.finfo(self.real).eps)
        return self.cells.n_cells * (
            (1e-8 + digits) * self.genes + (1e-14 + 10 * digits**2) * self.log_factorials.sum(1)
        )


def posterior_residuals(counts: np.ndarray, means: np.ndarray, precision: sparse.csr_matrix) -> np.ndarray:
    """Cells x genes in float32: r after an E-step from a cold start, given the counts, their prior means and Ω."""
    (n, p), diagonal, (pairs, values) = counts.shape, precision.diagonal(), Pairs.of(precision)
    step = tuning.ADMM_STEP / 4  # from a cold start, the small eigenvalues of strong programmes set the pace
    matrices = matrices_on(pairs)
    solver = matrices.solver(matrices.of((values / pairs.outer(np.sqrt(diagonal))).astype(np.float32), 1), step)
    cells = Cells(np.zeros(1, int), [""], np.array([n]), counts, np.ascontiguousarray(means), np.ones((n, 1)))
    posterior = Posterior(cells, exact=False)
    posterior.census.isolated[:] = False  # each cell is taken alone
    # The start is the posterior mean of the rate under a gamma prior.
    posterior.residual[:] = np.log(counts + diagonal) - np.logaddexp(np.log(diagonal), means)
    posterior.variance[:], posterior._dual[:] = 1 / (counts + diagonal), 0
    posterior.residual -= posterior.variance / 2
    zeros = np.zeros((1, posterior.design.features.shape[1], p))
    parameters = Parameters(zeros, diagonal[None], zeros, np.ones((1, p)))
    posterior.update(parameters, posterior.everyone, tuning.LATENT_PASSES, solver=[solver], step=step)
    return posterior.residual


def real_type(tol: float) -> type:
    """The type whose rounding does not keep a fit from converging to this tolerance."""
    return np.float64 if tol < tuning.EXACT_BELOW else np.float32


def new_posterior(shard: Shard, tol: float) -> Posterior:
    """A posterior for all of a shard's cells, precise enough for this tolerance."""
    return Posterior(shard.cells, exact=real_type(tol) is np.float64)
