"""The M-step under a normal prior: a quasi-Newton step on some precision matrices, which serves centres and groups.

Each cell's posterior is N(μ_c, S_c R S_c), with S_c diagonal and one correlation matrix R for the cells that share a
precision matrix. On the scale where that matrix Θ has a unit diagonal, let T be the mean of μ μ', M the mean of s s',
and C = M∘R. Then n cells add to the objective

    n [log det Θ + log det R - tr Θ(T + C)] / 2,

besides terms of single counts, and its gradient is n (Θ^-1 - T - C) / 2. EM would take the curvature H ⊗ H with
H = T + C, and crawl where counts are low. Fisher scoring would take H = T, and leap out of the positive definite cone.
The step is taken with an H between the two, and L-BFGS learns the rest from the gradients.

A vector holds a matrix's entries on some pairs, and then its diagonal. Arrays have a row for each network.
"""

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..._kernels.runtime import threads
from .. import tuning
from ..core.matrices import Iteration, Matrices, Sandwich
from ..core.pairs import Pairs


class Trial(NamedTuple):
    """A network as the E-step takes it."""

    #: p: Ω_jj over that of independent genes, and the factor by which the new R changes the posterior variances.
    diagonal: np.ndarray
    stretch: np.ndarray
    #: (Θ + ρ I)^-1, and Θ∘R - I unless R = I.
    solver: np.ndarray | Iteration
    cross: np.ndarray | None
    #: The kind of matrix in which it wants its `Moments`, and how many cells each one of their `sample` stands for.
    matrices: Matrices
    stride: int


@dataclass(frozen=True)
class Moments:
    """Sums over the cells that share a network, after an E-step."""

    cells: int
    #: The matrices n T and n M, and where those are sparse, some cells' μ.
    means: np.ndarray
    spreads: np.ndarray
    sample: tuple[np.ndarray, ...]
    #: p: of the reliabilities b = rate x posterior variance, and of the gradient in log Ω_jj with Θ held.
    reliability: np.ndarray
    force: np.ndarray
    #: The rest of the objective, and how far rounding can move all of it.
    rest: float
    rounding: float

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(**{name: value + getattr(other, name) for name, value in vars(self).items()})


@dataclass(frozen=True)
class NormalPrior:
    """Θ_ij is normal with this mean and variance, and a pair with no variance stays where it starts.

    Ω_jj is gamma, and its log has about this mean and variance. A normal's tail would let two genes whose counts
    cannot tell them apart drift toward no variance of their own.
    """

    pairs: Pairs
    mean: np.ndarray
    variance: np.ndarray
    #: Networks x networks: the prior correlation between a pair's values.
    correlation: np.ndarray

    def at(self, coordinates: np.ndarray) -> tuple[float, np.ndarray]:
        """The log density at some Θ_ij and log Ω_jj, less that at its mode, and minus its gradient."""
        away, count = coordinates - self.mean, len(self.pairs)
        logs = away[:, count:].astype(float)
        away[:, count:] = np.expm1(logs)
        pull = self.precision_times(away)
        gamma = ((np.expm1(logs) - logs) / self.variance[:, count:]).sum()
        return -float(np.vdot(away[:, :count].astype(float), pull[:, :count]) / 2 + gamma), pull

    def precision_times(self, vectors: np.ndarray) -> np.ndarray:
        """The inverse of the prior's covariance, times some vectors."""
        root = np.divide(1, np.sqrt(self.variance), out=np.zeros_like(self.variance), where=self.variance > 0)
        scaled, count = vectors * root, len(self.pairs)
        if len(scaled) > 1:
            scaled[:, :count] = np.linalg.inv(self.correlation).astype(scaled.dtype) @ scaled[:, :count]
        return scaled * root


class _Point:
    """Precision matrices Ω, with the linear maps between their entries and the prior's Θ_ij and log Ω_jj."""

    def __init__(self, pairs: Pairs, values: np.ndarray) -> None:
        self.pairs, self.values, self.count = pairs, values, len(pairs)
        self.diagonal = values[:, self.count :]
        #: What divides each entry on the way to a unit diagonal, and Θ on the pairs.
        self.scale = np.hstack([pairs.outer(np.sqrt(self.diagonal)), self.diagonal])
        self.unit = values[:, : self.count] / self.scale[:, : self.count]

    @property
    def coordinates(self) -> np.ndarray:
        return np.hstack([self.unit, np.log(self.diagonal)])

    def forward(self, change: np.ndarray) -> np.ndarray:
        """The change in the `coordinates`, from one in the entries on the scale of Θ."""
        (i, j), diagonal = self.pairs.ends, change[:, self.count :]
        both = diagonal.take(i, axis=1) + diagonal.take(j, axis=1)
        return np.hstack([change[:, : self.count] - self.unit * both / 2, diagonal])

    def backward(self, gradient: np.ndarray) -> np.ndarray:
        """The transpose of `forward`."""
        gradient = gradient.copy()
        for row, unit in zip(gradient, self.unit, strict=True):
            row[self.count :] -= self.pairs.by_gene(unit * row[: self.count]) / 2
        return gradient


class Ascent:
    """Climbs from positive definite `start` values. `reliability` (networks x p) and `cells` are first guesses.

    `trials` are the networks for the next E-step, and `advance` takes its result.
    """

    def __init__(
        self, matrices: Matrices, prior: NormalPrior, start: np.ndarray, reliability: np.ndarray, cells: np.ndarray
    ) -> None:
        self.matrices, self.prior, self.pairs, self._free = matrices, prior, prior.pairs, prior.variance > 0
        self._history: deque[tuple[np.ndarray, np.ndarray, float]] = deque(maxlen=tuning.MEMORY)
        self._best, self._gradient, self._step = -np.inf, np.zeros_like(start), np.zeros_like(start)
        self.point, self._damping, self._reach = _Point(self.pairs, start), 2 * tuning.DAMPING, 1.0
        self._sandwiches: list[tuple[Sandwich, Sandwich]] = []
        self._measured = np.zeros_like(start)
        #: How far the objective has fallen through no step of its own.
        self.given_up = 0.0
        self._strides = (cells // tuning.CURVATURE_CELLS + 1).astype(int).tolist()
        roots = np.sqrt(1 - reliability.clip(max=1 - tuning.NEGLIGIBLE)).astype(start.dtype)
        self.propose([Moments(1, root, matrices.outer(root), (), 1 - root**2, root, 0, 0) for root in roots])

    def _each(self, function: Callable[[int], Any]) -> list[Any]:
        return threads.each(function, range(len(self._free)), self.pairs.genes**3)

    def propose(self, moments: Sequence[Moments]) -> None:
        """Set up the E-step at the end of the step. R^-1 is Θ∘M + diag b, rescaled, as it is at the optimum."""
        self._tried = point = _Point(self.pairs, self.point.values + self._step)
        matrices = self.matrices

        def prepare(n: int) -> tuple[Trial, np.ndarray, np.ndarray, tuple[float, float]]:
            own, unit = moments[n], matrices.of(point.unit[n], 1)
            covariance, correlation = unit.copy(), unit * (own.spreads / own.cells)
            matrices.diagonal(correlation)[:] += own.reliability / own.cells
            jobs: list[Callable[[], Any]] = [
                *(partial(matrices.factorise, matrix, invert=True) for matrix in (covariance, correlation)),
                partial(matrices.solver, unit, tuning.ADMM_STEP),
            ]
            *logs, solver = threads.each(lambda job: job(), jobs, self.pairs.genes**3 / 30)
            stretch = matrices.diagonal(correlation).copy()
            correlation *= matrices.outer(stretch**-0.5)
            unit *= correlation
            matrices.diagonal(unit)[:] = 0
            trial = Trial(point.diagonal[n], stretch, solver, matrices.cross(unit), matrices, self._strides[n])
            return trial, covariance, correlation, (logs[0], -logs[1] - np.log(stretch, dtype=float).sum())

        self.trials, self._covariances, self._correlations, self._logs = zip(*self._each(prepare), strict=True)

    def advance(self, moments: Sequence[Moments]) -> tuple[float, float]:
        """Keep the step if the objective rose, and plan the next. Otherwise shorten it. `propose` comes next.

        Returns the objective, and the root of what the planned step should gain for each parameter, beyond rounding.
        """
        point, pairs, at, diagonal = self._tried, self.pairs, self.matrices.at, self.matrices.diagonal
        (log_prior, pull), cells = self.prior.at(point.coordinates), [own.cells for own in moments]

        def expand(n: int) -> tuple[float, np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
            own, covariance = moments[n], self._covariances[n]
            posterior = own.spreads * self._correlations[n]
            total, variances = at(posterior) + (means := at(own.means)), [diagonal(posterior), diagonal(own.means)]
            trace = 2 * total.astype(float) @ point.unit[n] + np.sum(variances, dtype=float)
            gradient = np.concatenate([own.cells * at(covariance) - total, own.force], dtype=total.dtype)
            expected = diagonal(covariance) - variances[0] / own.cells
            observed = np.concatenate([means, variances[1]]) / own.cells
            return own.rest + (own.cells * sum(self._logs[n]) - trace) / 2, gradient, posterior, expected, observed

        bounds, gradients, posteriors, expected, observed = zip(*self._each(expand), strict=True)
        self.trials = self._covariances = self._correlations = ()
        objective = sum(bounds) + log_prior
        rounding = sum(own.rounding for own in moments)
        slope = _dot(self._step, self._gradient)
        if slope < tuning.NEGLIGIBLE * rounding and objective < self._best - rounding:
            # No step is left to take back. The terms settle a hair from their optimum, and may have passed it.
            self.given_up, self._best = self.given_up + self._best - objective, objective
        if not objective >= self._best - rounding:
            # With the fall, the slope gives a parabola along the step.
            self._step *= min(max(slope / (slope + self._best - objective) / 2, 0.1), 0.5)
            self._history.clear()
            self._measured[:] = 0
            return objective, np.inf

        gradient = point.backward(np.array(gradients) - pull) * self._free / point.scale
        curved = _dot(self._step, self._gradient - gradient)
        if bent := curved > tuning.NEGLIGIBLE * abs(slope):  # less is the E-step's noise
            self._history.append((self._step, self._gradient - gradient, curved))
        # H overrates the curvature of a programme that Θ still lacks, so steps double while the slope holds.
        reach = 1 if bent or slope <= 0 else 2 * self._reach
        self.point, self._gradient, self._best = point, gradient, max(objective, self._best)
        self._likelihood = np.array(gradients)[:, : len(pairs)]
        #: Each log det Θ.
        self.determinants = [own for own, _ in self._logs]
        #: The mean b; and on the diagonal, the expectation of T, which is all of Θ^-1 that the counts reveal; and T.
        self.reliability = np.array([own.reliability / own.cells for own in moments])
        self.expected, self.observed, self.cells = np.array(expected), np.array(observed), np.array(cells)

        self._measure(moments, posteriors)
        weights, remaining = [], gradient
        for step, change, curved in reversed(self._history):
            weights.append(_dot(step, remaining) / curved)
            remaining = remaining - weights[-1] * change
        planned = self._solve(remaining * point.scale) * point.scale
        for (step, change, curved), weight in zip(self._history, reversed(weights), strict=True):
            planned += (weight - _dot(change, planned) / curved) * step
        length = reach * safe_length(self.matrices, point.values, reach * planned)
        self._step, self._reach = planned * length, max(length, 1)
        self._damping = min(max(self._damping / 2 / min(length, 1), tuning.DAMPING), 1)
        return objective, (max(abs(_dot(planned, gradient)) / 2 - rounding, 0) / gradient.size) ** 0.5

    def _measure(self, moments: Sequence[Moments], posteriors: Sequence[np.ndarray]) -> None:
        """Set up the products with H, and a preconditioner that holds a typical prior, unless H has hardly moved."""
        state, between = self.observed.copy(), np.linalg.inv(self.prior.correlation).diagonal()
        state[:, len(self.pairs) :] += self._damping
        moved = np.linalg.norm(state - self._measured, axis=1) / np.linalg.norm(state, axis=1)
        if moments[0].sample and moved.max() < tuning.STALE:  # without a sample, H costs next to nothing
            return

        def prepare(n: int) -> tuple[Sandwich, Sandwich]:
            own, variance, matrices = moments[n], self.prior.variance[n], self.matrices
            matrix = matrices.whole(own.means / own.cells, own.sample, posteriors[n] * (self._damping / own.cells))
            ridge = tuning.RIDGE_SHARE * (between[n] / (np.median(variance[variance > 0]) * own.cells)) ** 0.5
            return matrices.sandwich(matrix), matrices.preconditioner(matrix, ridge)

        self._sandwiches.clear()
        self._sandwiches, self._measured = self._each(prepare), state

    def _solve(self, right: np.ndarray) -> np.ndarray:
        """The Newton step, by conjugate gradients."""
        pairs, count, point, cells = self.pairs, len(self.pairs), self.point, self.cells.astype(right.dtype)[:, None]
        halves = np.ones(right.shape[1], right.dtype)
        halves[count:] = 0.5  # a pair stands in the matrix twice, and a diagonal entry once

        def sandwiched(sandwiches: Sequence[Sandwich], vectors: np.ndarray) -> np.ndarray:
            return np.array(self._each(lambda n: sandwiches[n](vectors[n])))

        (products, roots), (step, direction) = zip(*self._sandwiches, strict=True), np.zeros_like([right, right])
        first, last, stiffer = 0.0, 1.0, np.ones_like(right)
        stiffer[:, count:] = point.diagonal / np.exp(self.prior.mean[:, count:])
        forcing = min(pairs.genes / self.cells.mean(), tuning.FORCING)  # about a pass's cost over an E-step's
        for _ in range(tuning.STEP_PASSES):
            scaled = sandwiched(roots, right / halves) / cells * self._free
            left = _dot(right, scaled)
            if not left > forcing * (first := first or left):
                break
            direction, last = scaled + left / last * direction, left
            product = sandwiched(products, direction) * cells * halves
            product += point.backward(self.prior.precision_times(point.forward(direction)) * stiffer)
            length = left / abs(_dot(direction, product))  # C on the pairs alone may be indefinite
            step, right = step + length * direction, right - length * product * self._free
        return step

    def scores(self, information: np.ndarray) -> np.ndarray:
        """On the pairs: the gradient of the likelihood at the optimum, where it balances the prior's.

        Read from the likelihood, it would swing by many standard errors with the last digits of a strong programme.
        Read from a prior that far outweighs the pair's `information`, it would swing with the pair's own last digits.
        """
        ahead = self.point.coordinates + self.point.forward(self._step / self.point.scale)
        pull, variance = (own[:, : len(self.pairs)] for own in (self.prior.at(ahead)[1], self.prior.variance))
        stiff = (variance > 0) / (1 + np.square(variance * information / tuning.NEGLIGIBLE))
        return pull + stiff * (self._likelihood - pull)


def _dot(left: np.ndarray, right: np.ndarray) -> float:
    return float(np.vdot(left, right))


def is_definite(matrices: Matrices, vector: np.ndarray) -> bool:
    """Whether the matrix with these entries is positive definite."""
    return bool(np.isfinite(matrices.factorise(matrices.of(*np.split(vector, [len(matrices.pairs)])), invert=False)))


def safe_length(matrices: Matrices, values: np.ndarray, step: np.ndarray) -> float:
    """The longest of 1, 1/2, 1/4, ... times a step that keeps all matrices well inside the positive definite cone."""
    length = 1.0
    for start, own in zip(values, step, strict=True):
        while length > 0 and not is_definite(matrices, start + tuning.STEP_MARGIN * length * own):
            length /= 2
    return length
