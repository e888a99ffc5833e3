"""The variational state of a shard's groups. It holds all that grows with their cells, and shows only summaries."""

from dataclasses import dataclass

import numpy as np

from .._kernels import admm, advance, counts, estimates, fourth, glasso, moments
from .._kernels.glasso import Glasso
from .._kernels.moments import Moments
from .._kernels.runtime import threads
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
        self._passes = np.clip(p // cells.sizes + 2, 3, 10).astype(np.int64)
        # The rough cost of a step on one genes x genes matrix.
        self._cube = p**3 + 300.0 * p**2
        #: What a rule keeps here from one round to the next.
        self.notes: dict[object, np.ndarray] = {}

        #: μ less its prior mean, σ², and ADMM's multipliers.
        self.residual = np.empty((n, p))
        self.variance, self._dual = np.empty((n, p), np.float32), np.empty((n, p), np.float32)
        self.counts = cells.counts
        self._describe_counts(isolate)

        #: The last M-step's Ω, the Ω that the last E-step used, and the S that it gave.
        self.precision, self.working, self.covariance = (np.zeros((groups, p, p)) for _ in range(3))
        self.log_determinant, self.elbo = np.full(groups, np.nan), np.full(groups, np.nan)
        #: On the basis, terms x genes.
        self.coefficients, self._shift = np.zeros((groups, terms, p)), np.zeros((groups, terms, p))
        #: The variance of each gene's residuals.
        self.spread = np.zeros((groups, p))
        self._scale, self._age = np.ones((groups, p)), np.full(groups, -1, np.int64)
        self._brake, self._last_scale = np.ones((groups, p)), np.ones((groups, p))
        self._error, self._report = np.zeros(groups), np.zeros((groups, 4))
        self._previous, self._gap = np.zeros((groups, p, p)), np.zeros((groups, p, p), np.float32)

        real = np.float64 if exact else np.float32
        self._solver = np.zeros((groups, p, p), real)
        self._gram, self._variance_gram = (np.zeros((len(self.chunks), p, p), real) for _ in range(2))
        self._chunk_sums = np.zeros((len(self.chunks), admm.TERMS + terms, p))
        self._means = np.zeros((groups, admm.TERMS + terms, p))

    def _launch_counts(self, summaries: np.ndarray) -> None:
        posterior, sizes = (self.residual, self.variance, self._dual), self.chunks[:, 2] - self.chunks[:, 1]
        arguments = counts.Counts(self.chunks, self.counts, self.cells.log_offsets, summaries, *posterior)
        threads.launch(counts.work, np.arange(len(sizes)), 100.0 * self.genes * sizes, arguments)

    def _describe_counts(self, isolate: bool) -> None:
        summaries = np.empty((len(self.chunks), 4, self.genes))
        self._launch_counts(summaries)
        low, high, total, factorials = summaries.swapaxes(0, 1)
        first = self._bounds[:-1]
        #: Groups x genes: all zero or constant.
        self.isolated = (np.minimum.reduceat(low, first) == np.maximum.reduceat(high, first)) & isolate
        self.mean_counts = np.add.reduceat(total, first) / self.sizes[:, None]
        self._log_factorials = np.add.reduceat(factorials, first) / self.sizes[:, None]
        #: How far rounding alone can move a group's ELBO. Huge counts make its terms huge.
        self.rounding = self.sizes * (1e-8 * self.genes + 1e-14 * self._log_factorials.sum(1))
        if self.mean_counts[self.isolated].any():
            self.counts = np.where(np.repeat(self.isolated, self.cells.sizes, axis=0), np.float32(0), self.counts)

    def _guess(self) -> None:
        self._launch_counts(np.empty((0, 4, self.genes)))
        for k in np.flatnonzero(self.isolated.any(1)).tolist():
            self.residual[self.cells.rows(k), self.isolated[k]] = 0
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
        threads.each(invert, self.everyone, self.genes**2)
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
        self._launch_advance(active, steps=False)

    def expect(self, active: np.ndarray, *, corrected: bool, passes: int | None = None) -> None:
        """The E-step, then β and S. With `corrected`, S holds the posterior covariance between genes."""
        p, steps = self.genes, self._passes if passes is None else np.full(len(self.sizes), passes, np.int64)
        wanted = np.zeros(len(steps), bool)
        wanted[active] = True
        chunks = wanted[self.chunks[:, 0]].nonzero()[0]
        variance_gram = self._variance_gram if corrected else self._variance_gram[:0]
        cells = (self.counts, self.cells.log_offsets, self.basis, self.residual, self.variance, self._dual)
        groups = (self.coefficients, self._shift, self._scale, self.working, self._solver, steps)
        group, first, end = self.chunks[chunks].T
        arguments = admm.Estep(*cells, *groups, self.chunks, self._chunk_sums, self._gram, variance_gram)
        threads.launch(admm.work, chunks, (end - first) * p * (p + 100.0) * (steps[group] + 1), arguments)

        self._scale[active] = 1
        inputs = (self._bounds, self._chunk_sums, self._gram, variance_gram, self.sizes, self.working)
        summed = Moments(*inputs, self._means, self._shift, self.coefficients, self.covariance, self.spread)
        threads.launch(moments.work, active, self._cube, summed)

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
        self._age[plain] = -1
        self._launch_advance(active, steps=True)
        self.elbo[active] = self._bound(self._report[:, advance.TRACE], self.log_determinant)[active]
        self._report[:, advance.CHANGE] += self._error**2 * self.genes
        return self._report[active, advance.SIZE :]

    def _launch_advance(self, active: np.ndarray, *, steps: bool) -> None:
        genes = (self._means if steps else self._means[:0], self._shift, self.mean_counts, self.isolated)
        history = (self._age, self._brake, self._last_scale, self._previous, self.working, self.coefficients)
        output = (self._solver, self._scale, self._report)
        arguments = advance.Advance(self.covariance, self.precision, *genes, *history, *output)
        threads.launch(advance.work, active, self._cube, arguments)

    def settle(self, passes: int) -> None:
        """An E-step at `precision` itself, with no extrapolation, and the ELBO that results."""
        self.adopt(self.everyone)
        self.expect(self.everyone, corrected=False, passes=passes)
        self.elbo = self._bound(np.einsum("kij,kij->k", self.covariance, self.precision), self.log_determinants())

    def log_determinants(self) -> np.ndarray:
        """Of each group's `precision`, worked out anew."""
        with np.errstate(invalid="ignore"):
            return np.array(
                threads.each(lambda precision: np.linalg.slogdet(precision)[1], self.precision, self.genes**2)
            )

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
        lower = self._gram[self._bounds[k] : self._bounds[k + 1]].sum(0, dtype=np.float64) / self.sizes[k]
        return lower + np.tril(lower, -1).T - self._shift[k].T @ self._shift[k]

    def unshrunk(self, sized: np.ndarray) -> np.ndarray:
        """The estimates of `estimates` and their variances, after an E-step at `precision` with S corrected."""
        p, cells, sums = self.genes, self.chunks[:, 2] - self.chunks[:, 1], np.empty(self._gram.shape, np.float32)
        posterior = (self.chunks, self.residual, self.basis, self._shift)
        summed = fourth.Fourth(*posterior, self.precision.astype(np.float32), sums)
        threads.launch(fourth.work, np.arange(len(cells)), cells * p * (p + 100.0), summed)
        both = np.empty((2, len(self.sizes), p * (p - 1) // 2), np.float32)
        groups = (self.sizes, self._shift, self.precision, self.covariance, self.isolated, sized)
        arguments = estimates.Estimates(self._bounds, self._gram, sums, *groups, *both)
        threads.launch(estimates.work, self.everyone, 8 * self._cube, arguments)
        return both
