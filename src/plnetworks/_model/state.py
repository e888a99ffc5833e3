"""The variational state of a shard's groups. It holds all that grows with their cells, and shows only summaries."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from .._kernels import admm, advance, glasso, moments, threads
from .._kernels.glasso import Glasso
from .._kernels.moments import Moments
from .cells import Cells
from .design import orthonormal

#: The intercept of an isolated gene while fitting. Its rate is then zero, which makes it missing data.
MISSING = -150.0


@dataclass(frozen=True)
class Penalty:
    """The M-step's terms for a shard's groups, as `_kernels.glasso.Glasso` describes them."""

    shared: np.ndarray
    source: np.ndarray
    factors: np.ndarray
    diagonal: np.ndarray
    pull: np.ndarray


def _chunks(sizes: np.ndarray, genes: int) -> np.ndarray:
    """Rows of (group, first cell, end). They do not depend on the threads, so neither does the result."""
    rows, start = [], 0
    for k, size in enumerate(sizes):
        edges = start + np.linspace(0, size, min(-(-size // max(512, genes)), 64) + 1).astype(np.int64)
        rows += [(k, first, end) for first, end in zip(edges[:-1], edges[1:], strict=True)]
        start += size
    return np.array(rows, np.int64)


class State:
    """The posterior of every cell (the paper's μ and σ²), and each group's parameters (β and Ω).

    `active` is always an array of positions among the shard's groups. With `exact`, matrix products are in float64.
    """

    def __init__(self, cells: Cells, *, exact: bool, isolate: bool = True) -> None:
        (n, p), groups, terms = cells.counts.shape, len(cells.sizes), cells.design.shape[1]
        self.cells, self.genes, self.everyone = cells, p, np.arange(groups)
        self.sizes = cells.sizes.astype(np.float64)
        self.basis, self.transforms = orthonormal(cells)
        self.chunks = _chunks(cells.sizes, p)
        self._bounds = np.searchsorted(self.chunks[:, 0], np.arange(groups + 1))
        # ADMM starts from the last round's posterior, so three passes do. With few cells, more cost next to nothing.
        self._passes = np.clip(2 * p // cells.sizes + 2, 3, 10).astype(np.int64)
        # The rough cost of a step on one genes x genes matrix.
        self._cube = p**3 + 300.0 * p**2
        self._describe_counts(isolate)
        #: What a rule keeps here from one round to the next.
        self.notes: dict[object, np.ndarray] = {}

        #: μ less its prior mean, σ², and ADMM's multipliers.
        self.residual = np.empty((n, p))
        self.variance, self._dual = np.empty((n, p), np.float32), np.empty((n, p), np.float32)

        #: The last M-step's Ω, the Ω that the last E-step used, and the S that it gave.
        self.precision, self.working, self.covariance = (np.zeros((groups, p, p)) for _ in range(3))
        self.log_determinant, self.elbo = np.full(groups, np.nan), np.full(groups, np.nan)
        #: On the basis, terms x genes.
        self.coefficients, self._shift = np.zeros((groups, terms, p)), np.zeros((groups, terms, p))
        #: The variance of each gene's residuals.
        self.spread = np.zeros((groups, p))
        self._scale, self._age = np.ones((groups, p)), np.full(groups, -1, np.int64)
        self._brake, self._last_scale = np.ones((groups, p)), np.ones((groups, p))
        self._error, self._report = np.zeros(groups), np.zeros((groups, 3))
        self._previous, self._gap = np.zeros((groups, p, p)), np.zeros((groups, p, p), np.float32)

        real = np.float64 if exact else np.float32
        self._solver = np.zeros((groups, p, p), real)
        self._gram, self._variance_gram = (np.zeros((len(self.chunks), p, p), real) for _ in range(2))
        self._chunk_sums = np.zeros((len(self.chunks), admm.TERMS + terms, p))
        self._means = np.zeros((groups, admm.TERMS + terms, p))

    def _describe_counts(self, isolate: bool) -> None:
        table = special.gammaln(np.arange(1024) + 1.0)

        def describe(chunk: np.ndarray) -> tuple[np.ndarray, ...]:
            counts = self.cells.counts[chunk[1] : chunk[2]]
            index = np.minimum(counts, len(table) - 1).astype(np.intp)
            factorials, rare = table[index], index != counts
            factorials[rare] = special.gammaln(counts[rare].astype(np.float64) + 1)
            return counts.min(0), counts.max(0), counts.sum(0, dtype=np.float64), factorials.sum(0)

        low, high, total, factorials = map(np.array, zip(*threads.each(describe, self.chunks), strict=True))
        first = self._bounds[:-1]
        #: Groups x genes: all zero or constant.
        self.isolated = (np.minimum.reduceat(low, first) == np.maximum.reduceat(high, first)) & isolate
        self.mean_counts = np.add.reduceat(total, first) / self.sizes[:, None]
        self._log_factorials = np.add.reduceat(factorials, first) / self.sizes[:, None]
        #: How far rounding alone can move a group's ELBO. Huge counts make its terms huge.
        self.rounding = self.sizes * (1e-8 * self.genes + 1e-14 * self._log_factorials.sum(1))
        self.counts = self.cells.counts
        if self.mean_counts[self.isolated].any():
            self.counts = np.where(np.repeat(self.isolated, self.cells.sizes, axis=0), np.float32(0), self.counts)

    def _guess(self) -> None:
        def fill(chunk: np.ndarray) -> None:
            k, rows = chunk[0], slice(chunk[1], chunk[2])
            shifted, offsets = self.counts[rows] + np.float32(0.5), self.cells.log_offsets[rows]
            np.subtract(np.log(shifted), offsets, out=self.residual[rows])
            self.residual[rows, self.isolated[k]] = 0
            np.reciprocal(shifted + 1, out=self.variance[rows])
            self._dual[rows] = 0

        threads.each(fill, self.chunks)
        self.coefficients[:], self._shift[:], self._scale[:] = 0, 0, 1

    def start(self, *, dense: bool) -> None:
        """Start from log(counts + 0.5): Ω is the inverse of their covariance plus 0.01 I, or of its diagonal."""

        def invert(k: int) -> None:
            covariance, variances = self.covariance[k], self.spread[k] + 0.01 + self.isolated[k]
            np.fill_diagonal(covariance, variances)
            inverse = np.linalg.inv(covariance) if dense else np.diag(1 / variances)
            self.precision[k] = (inverse + inverse.T) / 2

        self._guess()
        # Twice, since the cross-products of uncentred values lose their digits.
        for _ in range(2):
            self.expect(self.everyone, corrected=False, passes=0)
        self.coefficients[:, 0][self.isolated] = MISSING
        threads.each(invert, self.everyone)
        self.adopt(self.everyone)

    def load(self, precision: np.ndarray, coefficients: np.ndarray) -> None:
        """Set the parameters, and start every cell's posterior afresh."""
        self._guess()
        self._shift[:], self.coefficients[:], self.precision[:] = coefficients, coefficients, precision
        self._shift[:, 0][self.isolated], self.covariance[:] = 0, 0
        self.adopt(self.everyone)

    def adopt(self, active: np.ndarray) -> None:
        """Take a `precision` that was set from outside as the Ω of the next E-step, and forget all warm starts."""
        self.working[active], self._previous[active] = self.precision[active], 0
        self.log_determinant[active], self._age[active], self._error[active] = np.nan, -1, 0
        self._brake[active], self._last_scale[active] = 1, 1
        self._launch_advance(active, np.ones_like(self._scale))

    def expect(self, active: np.ndarray, *, corrected: bool, passes: int | None = None) -> None:
        """The E-step, then β and S. With `corrected`, S holds the posterior covariance between genes."""
        p, steps = self.genes, self._passes if passes is None else np.full(len(self.sizes), passes, np.int64)
        chunks = np.flatnonzero(np.isin(self.chunks[:, 0], active))
        variance_gram = self._variance_gram if corrected else self._variance_gram[:0]
        cells = (self.counts, self.cells.log_offsets, self.basis, self.residual, self.variance, self._dual)
        groups = (self.coefficients, self._shift, self._scale, self.working, self._solver, steps)
        group, first, end = self.chunks[chunks].T
        arguments = admm.Estep(*cells, *groups, self.chunks, self._chunk_sums, self._gram, variance_gram)
        threads.launch(admm.work, chunks, (end - first) * p * (p + 100.0) * (steps[group] + 1), arguments)

        self._means = np.add.reduceat(self._chunk_sums, self._bounds[:-1]) / self.sizes[:, None, None]
        self._shift[active], self._scale[active] = self._means[active, admm.TERMS :], 1
        self.coefficients[active] += self._shift[active]
        inputs = (self.sizes, self._shift, self.mean_variance, self.working)
        summed = Moments(self._bounds, self._gram, variance_gram, *inputs, self.covariance, self.spread)
        threads.launch(moments.work, active, self._cube, summed)

    @property
    def mean_variance(self) -> np.ndarray:
        """Groups x genes: the mean of σ² over cells."""
        return np.ascontiguousarray(self._means[:, admm.VARIANCE])

    def maximise(self, active: np.ndarray, penalty: Penalty, tol: float) -> None:
        """The M-step: each group's graphical lasso, from its last solution."""
        terms = (penalty.shared, penalty.source, penalty.factors, penalty.diagonal, penalty.pull, self.isolated)
        warm = (self.precision, self._gap, self.log_determinant)
        arguments = Glasso(self.covariance, *terms, tol, 0.3, *warm, self._error)
        # Larger groups have denser networks, so they go first.
        threads.launch(glasso.work, active, 20 * self._cube + self.sizes[active], arguments)

    def advance(self, active: np.ndarray, plain: np.ndarray) -> np.ndarray:
        """Set up the next E-step, extrapolating but for the groups in `plain`, and bring `elbo` up to date.

        Returns, for each active group, the sums of squares of the partial correlations and of their change,
        and the mean square change of the genes' means and variances. They are NaN where the M-step failed.
        """
        means, seen = self._means, ~self.isolated
        rate = np.maximum(means[:, admm.RATE], 1e-300)
        slope = means[:, admm.SLOPE] / rate
        before = 1 / np.einsum("kjj->kj", self.working)
        self._age[plain] = -1
        # The prior resists a change of scale too, the more so for a gene that the others predict well.
        resistance = 0.1 + 0.15 * np.einsum("kjj->kj", self.covariance) / before
        curvature = np.where(seen, np.maximum(means[:, admm.CURVATURE] - rate * slope**2, 0) + resistance, np.inf)
        self._launch_advance(active, curvature * self._brake)
        # Whatever else resists shows as a scale that swings back and forth.
        swings = (self._scale[active] - 1) * (self._last_scale[active] - 1) < 0
        self._brake[active] = np.clip(self._brake[active] * np.where(swings, 2, 0.8), 1, 16)
        self._last_scale[active] = self._scale[active]
        self.elbo[active] = self._bound(self._report[:, advance.TRACE], self.log_determinant)[active]

        # With the residuals held, the best intercept makes the rates add up to the counts.
        step = np.log(np.where(seen, self.mean_counts / rate, 1)).clip(-1, 1)
        step -= (self._scale - 1) * (slope - self._shift[:, 0])
        step[plain] = 0
        self.coefficients[active, 0] += step[active]

        # Changes count against all of a gene's variance, so one that is drifting to zero cannot hold up the fit.
        after = 1 / np.einsum("kjj->kj", self.working)
        total = after + 1 / rate
        marginal = (((after - before) / total) ** 2 + (step**2 + (self._shift**2).sum(1)) / total).mean(1)
        change = self._report[:, advance.CHANGE] + self._error**2 * self.genes
        return np.column_stack([self._report[:, advance.SIZE], change, marginal])[active]

    def _launch_advance(self, active: np.ndarray, curvature: np.ndarray) -> None:
        history = (self._age, self._previous, self.working)
        output = (self._solver, self._scale, self._report)
        arguments = advance.Advance(self.covariance, self.precision, curvature, *history, *output)
        threads.launch(advance.work, active, self._cube, arguments)

    def settle(self, passes: int) -> None:
        """An E-step at `precision` itself, with no extrapolation, and the ELBO that results."""
        self.adopt(self.everyone)
        self.expect(self.everyone, corrected=False, passes=passes)
        self.elbo = self._bound(np.einsum("kij,kij->k", self.covariance, self.precision), self._log_determinants())

    def _log_determinants(self) -> np.ndarray:
        with np.errstate(invalid="ignore"):
            return np.array(threads.each(lambda precision: np.linalg.slogdet(precision)[1], self.precision))

    def _bound(self, trace: np.ndarray, log_determinant: np.ndarray) -> np.ndarray:
        entropy = self._means[:, admm.LOG_VARIANCE].sum(1) + self.genes
        poisson = ((self._means[:, admm.POISSON] - self._log_factorials) * ~self.isolated).sum(1)
        return self.sizes * (poisson + (log_determinant - trace + entropy) / 2)

    def centred(self, chunk: np.ndarray) -> np.ndarray:
        """A chunk's residuals, around the present β."""
        rows = slice(chunk[1], chunk[2])
        return self.residual[rows] - self.basis[rows] @ self._shift[chunk[0]]

    def residual_covariance(self, k: int) -> np.ndarray:
        """The share of a group's S that comes from the residuals."""
        lower = np.tril(self._gram[self._bounds[k] : self._bounds[k + 1]].sum(0, dtype=np.float64)) / self.sizes[k]
        return lower + np.tril(lower, -1).T - self._shift[k].T @ self._shift[k]
