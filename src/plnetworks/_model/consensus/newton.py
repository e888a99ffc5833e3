"""A Newton step on a network, under a normal prior for each pair. The shared networks and the groups' take the same.

The log rates are x = s ∘ u, where u has the precision Θ with a unit diagonal, so that -Θ_ij is a partial correlation.
The scores are then normal with the covariance M = diag(q s) Σ diag(q s) + diag(1 - q²), where Σ = Θ^-1. With the
scores' correlations S, one cell's log det M + tr(M^-1 S) changes under Θ + Δ by about

    <G, Δ> + tr(Δ H Δ H) / 2,        G = T - E,   H = (T + E) / 2.

T is the second moment of the posterior means of u, and E = Σ - C its expectation, for the posterior covariance C. EM
would take H = Σ, and creep where counts are low. With T or E alone, steps would overshoot. They still would along a
programme of poorly measured genes, so H also gets a share of the part of C that is beyond first order in Θ.
"""

from dataclasses import dataclass

import numpy as np
from scipy import special

from ..._kernels.dense import factorise
from ..._kernels.runtime import threads
from .. import tuning
from ..core.pairs import Pairs
from ..core.scoring import sandwich
from ..core.summaries import PairEstimates


@dataclass(frozen=True)
class Graph:
    """Θ on some pairs, and s."""

    pairs: Pairs
    values: np.ndarray
    scale: np.ndarray

    def on(self, pairs: Pairs) -> "Graph":
        """The same network, on pairs that include its non-zero ones."""
        return Graph(pairs, pairs.taken(self.pairs, self.values), self.scale)

    def gains(self, reliability: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each gene: the precision d that its score adds to u, and the a in the posterior mean C (a z)."""
        share = reliability.clip(tuning.LEAST_RELIABILITY)
        return share / (1 - share) * self.scale**2, np.sqrt(share) / (1 - share) * self.scale

    def covariances(self, reliability: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """Σ, C = (Θ + diag d)^-1, and log det M."""
        matrices = [self.pairs.dense(self.values, 1), self.pairs.dense(self.values, 1 + self.gains(reliability)[0])]
        prior, posterior = threads.each(lambda own: factorise(own, invert=True), matrices, len(self.scale) ** 3 / 300)
        return matrices[0], matrices[1], posterior - prior + np.log1p(-reliability.clip(tuning.LEAST_RELIABILITY)).sum()


@dataclass(frozen=True)
class Observed:
    """The scores that a network is fitted to."""

    #: For each gene: q², and the cells that it counts as. A pair counts as the geometric mean of its genes' cells.
    reliability: np.ndarray
    cells: np.ndarray
    #: S. Or, with fewer rows than columns, an F with F'F = S, which makes T cheaper.
    moments: np.ndarray


@dataclass(frozen=True)
class Expansion:
    """The likelihood near a network."""

    #: G and H, each p x p.
    gradient: np.ndarray
    curvature: np.ndarray
    #: H_jj without the damping.
    information: np.ndarray
    #: Σ_jj, and the sum of the squared correlations over pairs.
    variances: np.ndarray
    correlated: float
    #: One cell's log-likelihood, less that of independent genes.
    gain: float

    @classmethod
    def at(cls, graph: Graph, observed: Observed) -> "Expansion":
        """It holds five p x p matrices at most."""
        covariance, posterior, determinant = graph.covariances(observed.reliability)
        (added, gain), share, pairs = graph.gains(observed.reliability), observed.reliability, graph.pairs
        variances = covariance.diagonal().copy()
        correlated = (float(np.square(covariance) @ (1 / variances) @ (1 / variances)) - len(gain)) / 2
        covariance -= posterior
        posterior *= gain
        if len(observed.moments) < len(gain):
            means = observed.moments @ posterior.T
            second, explained = means.T @ means, np.vdot(means * gain, observed.moments)
        else:
            second = sandwich(posterior, observed.moments)
            explained = gain @ np.einsum("ij,ij->i", posterior, observed.moments)
        trace = float((share / (1 - share)).sum(dtype=float) - explained)
        second -= covariance
        own = covariance.diagonal() + second.diagonal() / 2
        posterior /= gain
        posterior += pairs.dense(graph.values / pairs.outer(1 + added), -1 / (1 + added))
        posterior *= tuning.DAMPING
        covariance += posterior
        covariance += np.multiply(second, 0.5, out=posterior)
        return cls(second, covariance, own.clip(1e-6), variances, correlated, -(determinant + trace) / 2)

    def estimates(self, graph: Graph, cells: np.ndarray, gradient: np.ndarray | None = None) -> PairEstimates:
        """The partial correlations of the graph's pairs, each after a step of its own with no prior."""
        pairs = graph.pairs
        information = pairs.outer(self.information) + np.square(pairs.at(self.curvature))
        gradient = pairs.at(self.gradient) if gradient is None else gradient
        return PairEstimates(gradient / information - graph.values, 1 / (information * pairs.outer(np.sqrt(cells))))

    def candidates(self, cells: np.ndarray, favour: np.ndarray | float = 1.0) -> Pairs:
        """The pairs that are worth a step: all, or among many genes those with the largest `favour` x z.

        There are no more than `budget`, and none whose z is below `least_z`.
        """
        genes = len(cells)
        if (least := least_z(genes)) == 0:
            return Pairs.every(genes)
        root, keys, found = cells**0.25 / np.sqrt(self.information), [], []
        for first in range(0, genes, 256):
            rows = slice(first, first + 256)
            z = np.abs(self.gradient[rows]) * np.outer(root[rows], root) * (favour[rows] if np.ndim(favour) else favour)  # type: ignore[index]
            own = np.flatnonzero(z > least)
            own = own[own % genes > own // genes + first]
            keys.append(own + first * genes)
            found.append(z.take(own))
        best = np.argsort(-np.concatenate(found), kind="stable")[: budget(genes)]
        return Pairs(genes, np.concatenate(keys)[np.sort(best)])


def budget(genes: int) -> int:
    """How many pairs may enter a network on noise alone. It keeps the result from growing as genes²."""
    return tuning.FREE_PAIRS + tuning.PAIRS_A_GENE * genes


def least_z(genes: int, pairs: int | None = None) -> float:
    """The |z| that `budget` pairs of noise exceed."""
    return max(-float(special.ndtri(min((pairs or budget(genes)) / max(genes * (genes - 1), 1), 0.5))), 0.0)


@dataclass(frozen=True)
class NormalPrior:
    """Θ_ij ~ N(centre, variance) on a graph's pairs, where a variance of 0 holds the pair. log s ~ N(level, sd²)."""

    centre: np.ndarray
    variance: np.ndarray
    level: np.ndarray | float
    level_sd: float


@dataclass(frozen=True)
class Step:
    """Where a step has led."""

    graph: Graph
    #: On its pairs: the change in Θ.
    moved: np.ndarray
    #: At the end of the step, as the expansion has it there. So what the fit lacks of convergence, which in a strong
    #: programme would move all pairs' estimates by many standard errors, is left out.
    estimates: PairEstimates
    #: For one cell: what the step was expected to gain in log posterior, and `Expansion.gain` after it.
    progress: float
    gain: float


def newton(
    graph: Graph, expansion: Expansion, prior: NormalPrior, cells: np.ndarray, tol: float, most: float = 1.0
) -> Step:
    """Solve for Δ by conjugate gradients, until each pair has about `tol` squared standard errors left to go.

    No more than the share `most` of Δ is taken. A vector has the pairs, which stand in Δ twice, and then the diagonal.
    """
    pairs, count, real = graph.pairs, len(graph.pairs), graph.values.dtype
    weight = np.r_[np.full(count, 2, real), np.ones(pairs.genes, real)]

    def multiply(vector: np.ndarray) -> np.ndarray:
        return np.concatenate(pairs.sandwich(expansion.curvature, vector[:count], vector[count:]))

    gradient = np.r_[pairs.at(expansion.gradient), expansion.gradient.diagonal()]
    free = np.r_[prior.variance > 0, np.ones(pairs.genes, bool)]
    n, own = pairs.outer(np.sqrt(cells)), expansion.curvature.diagonal().clip(1e-6)
    # The diagonal moves as -2 log s.
    stiffness = np.r_[1 / (n * prior.variance.clip(1e-12)), 1 / (2 * cells * prior.level_sd**2)].astype(real) * free
    away = np.r_[graph.values - prior.centre, 2 * (prior.level - np.log(graph.scale))].astype(real)
    scaling = free / (np.r_[pairs.outer(own) + np.square(pairs.at(expansion.curvature)), own**2] + stiffness)

    step = -away * ~free
    response = multiply(step) if step.any() else np.zeros_like(step)
    direction, last = np.zeros_like(step), 1.0
    for _ in range(tuning.STEP_PASSES):
        residual = -(gradient + response + stiffness * (away + step))
        left = float((weight * residual) @ (scaling * residual))
        if not left > tol * count / cells.mean() / 2:
            break
        direction, last = scaling * residual + left / last * direction, left
        product = multiply(direction)
        if not (curved := float((weight * direction) @ (product + stiffness * direction))) > 0:
            break
        step += left / curved * direction
        response += left / curved * product

    # What the passes left unsolved is no evidence, as far as the data and not the prior decide the pair.
    left_over = free * (gradient + response + stiffness * (away + step)) * (1 - stiffness * scaling)
    ended = Graph(pairs, graph.values + step[:count], graph.scale)
    after = expansion.estimates(ended, cells, (gradient + response - left_over)[:count])
    length = most * safe_length(graph, most * step[:count], most * step[count:])
    root = (1 + length * step[count:]) ** -0.5
    moved = Graph(
        pairs,
        (graph.values + length * step[:count]) * pairs.outer(root),
        graph.scale * root,
    )
    progress = float((weight * step) @ response) * length / 4
    gain = expansion.gain - length * float((weight * step) @ (gradient + length * response / 2)) / 2
    return Step(moved, moved.values - graph.values, after, abs(progress), gain)


@dataclass(frozen=True)
class Brake:
    """The share of the next step to take. It falls when a step undoes much of the last, as when pairs come and go."""

    most: float = 1.0
    last: Step | None = None

    def after(self, step: Step) -> "Brake":
        """With one more step taken."""
        earlier = step.graph.pairs.taken(self.last.graph.pairs, self.last.moved) if self.last else 0 * step.moved
        return Brake(self.most * (0.6 if step.moved @ earlier < -0.25 * (earlier @ earlier) else 1), step)


def safe_length(graph: Graph, step: np.ndarray, diagonal: np.ndarray | float = 0.0) -> float:
    """The longest of 1, 1/2, 1/4, ... times a step that stays clear of the singular matrices, or else 0.

    The margin keeps a programme's variance from growing many times over in one step.
    """
    for length in (0.75 ** (cuts * (cuts + 1) // 2) for cuts in range(8)):
        reach = length * tuning.STEP_MARGIN
        if np.isfinite(factorise(graph.pairs.dense(graph.values + reach * step, 1 + reach * diagonal), invert=False)):
            return length
    return 0.0
