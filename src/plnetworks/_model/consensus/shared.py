"""One network for each pool: Ω_k = D_k^-1 Θ D_k^-1, where only the genes' spreads D_k are the group's own.

Θ has a unit diagonal. Each of its partial correlations has a normal prior around 0, which spreads weight over a
programme of correlated genes, and a light lasso, which makes Θ sparse. A round is an E-step and a Newton step on the
quadratic of `scoring`. While groups share Θ, it takes no work on p x p matrices for each of them.
"""

from dataclasses import dataclass

import numpy as np

from ..._kernels.estep.admm import RELIABILITY, RESIDUAL
from ..._parallel.cohort import Cohort, Held, Shard
from ..._sums import Sums
from .. import tuning
from ..core import em
from ..core.anderson import Anderson
from ..core.basis import INTERCEPT, TERMS
from ..core.estep import Posterior
from ..core.margins import Margins, broken, level_prior, moved, spread_steps
from ..core.options import breakdown
from ..core.scoring import Quadratic, inverse, log_determinant, safe_length, solver, unit_diagonal
from ..core.summaries import GeneMoments, Moments, Parameters
from ..inference.unshrunk import upper
from .elastic_net import elastic_net_step


@dataclass(frozen=True)
class Shared:
    """A fit of every pool's network. The cells' posterior is that of the last round, one small step before it."""

    margins: Margins
    #: Each pool's Θ, and how hard the prior pulls each entry in, which is -G at the fixed point.
    networks: list[np.ndarray]
    pulls: list[np.ndarray | None]
    run: em.Run


def _expect(
    shard: Shard,
    held: Held[Posterior],
    parameters: Parameters,
    pools: np.ndarray,
    solvers: dict[int, np.ndarray | None],
) -> Sums:
    """An E-step for the pools that have a solver. Gives their `Moments` by pool, and under None the genes' moments."""
    posterior, groups = shard[held], shard.cells.groups
    here = [pool for pool in solvers if pool in pools[groups]]
    sets = np.array([here.index(pool) if pool in here else -1 for pool in pools[groups].tolist()])
    own = parameters.take(groups)
    matrices = [solvers[pool] for pool in here if solvers[pool] is not None]
    solver = np.array(matrices) if matrices else None
    genes = posterior.update(
        own, np.flatnonzero(sets >= 0), tuning.SHARED_PASSES, solver=solver, source=sets, scores=True, grams=2
    )
    sums: Sums = {None: [(groups, genes)]}
    if here:
        second, reliability = posterior.cross_products(0, sets), posterior.cross_products(1, sets)
        explained = genes.products[:, RESIDUAL, TERMS] * np.sqrt(own.diagonal * shard.cells.n_cells[:, None])[:, None]
        for i, pool in enumerate(here):
            cells, part = shard.cells.n_cells[sets == i], explained[sets == i].reshape(-1, posterior.genes)
            second[i] -= part.T @ part
            means = genes.products[sets == i, RELIABILITY, INTERCEPT]
            sums[pool] = Moments(float(cells.sum()), second[i], cells @ means, reliability[i])
    return sums


@dataclass(frozen=True)
class _Step:
    """Where a round takes a pool."""

    #: Θ, and the change in the genes' levels.
    network: np.ndarray
    level: np.ndarray
    #: As in `Quadratic` and `Solution`. The first step has no prior, and so no pull.
    widening: np.ndarray | float = 1.0
    zeros: np.ndarray | bool = False
    pull: np.ndarray | None = None

    def sparse(self) -> np.ndarray:
        """Θ with those zeros set. In a fit that was cut short they may not be near, and are left if it is not safe."""
        result = np.where(self.zeros, 0, self.network)
        np.fill_diagonal(result, self.network.diagonal())
        return result if np.isfinite(log_determinant(result - self.network / 2)) else self.network


def _rescaled(precision: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The matrix with a unit diagonal, and the change in the genes' levels that makes up for that."""
    return unit_diagonal(precision), -np.log(precision.diagonal()) / 2


def _first(moments: Moments, real: type) -> _Step:
    """From independent genes: the inverse of their correlation, shrunk about as far as the prior would."""
    covariance = (moments.second / moments.cells).astype(real)
    root = np.sqrt(np.maximum(covariance.diagonal(), 1))
    covariance /= np.outer(root, root) * real(1 + 1 / (tuning.FIRST_SD * np.sqrt(moments.cells)))
    np.fill_diagonal(covariance, 1)
    return _Step(*_rescaled(inverse(covariance)))


@dataclass(frozen=True)
class Shrinkage:
    """The prior of a pool's partial correlations r, as its present network suggests it."""

    #: sum r² / sum c² over pairs, with the correlations c. It is about a half where edges stand alone, and falls toward
    #: 0 in programmes, whose many weak edges add up to large correlations.
    isolation: float
    #: The standard deviation of the normal prior, and the lasso in standard errors.
    spread: float
    lasso: float

    @classmethod
    def of(cls, precision: np.ndarray, covariance: np.ndarray) -> "Shrinkage":
        """From Θ and Σ.

        Programmes get a narrow normal prior, so that their pairs share the weight and other cells would share it alike.
        Edges that stand alone, or are strong, get a wide one, and the lasso takes over the work of keeping noise out.
        """
        variance, edges = covariance.diagonal(), np.square(upper(precision))
        total = float(edges.sum()) + 1e-30
        isolation = total / max(float(upper(np.square(covariance) / np.outer(variance, variance)).sum()), total)
        # A gene's partial correlations share a bounded sum of squares, so each gets less where genes are many.
        shared_out = (tuning.PROGRAMME_NORM**2 + (tuning.ISOLATED_NORM * isolation) ** 2) / len(variance)
        spread = np.sqrt(shared_out + tuning.STRONG_SHARE**2 * float(edges @ edges) / total)
        lasso = np.clip(tuning.ISOLATED_LASSO * isolation, *tuning.LASSO_RANGE)
        return cls(isolation, float(spread), float(lasso))


def _next(precision: np.ndarray, moments: Moments, level: np.ndarray, weights: np.ndarray | float) -> _Step:
    """One Newton step from Θ, given the moments of an E-step there and the genes' levels."""
    cells, real, covariance = moments.cells, precision.dtype.type, inverse(precision)
    quadratic, prior = Quadratic.at(precision, covariance, moments), Shrinkage.of(precision, covariance)
    gradient, damping, ridge = quadratic.gradient.copy(), quadratic.unevenness.clip(0), 1 / (cells * prior.spread**2)
    # A gene's level is minus half the log of its diagonal entry.
    slope, curvature = level_prior(level)
    np.fill_diagonal(gradient, gradient.diagonal() + slope / cells)
    np.fill_diagonal(damping, damping.diagonal() + curvature / (2 * cells))
    curvature = quadratic.curvature + real(tuning.SHARED_DAMPING) * quadratic.posterior
    lasso = np.sqrt(quadratic.information.clip(1e-20) / real(cells)) * np.asarray(prior.lasso * weights, real)
    solution = elastic_net_step(
        precision, gradient, curvature, lasso=lasso, ridge=ridge, damping=damping, passes=tuning.NETWORK_PASSES
    )
    target = solution.precision
    # At low counts the bound is quadratic in a gene's variance, which a fall of its diagonal entry would overshoot.
    np.fill_diagonal(target, np.maximum(target.diagonal(), 1 / (2 - target.diagonal().clip(max=1))))
    length = safe_length(precision, target - precision, tuning.SHARED_MARGIN)
    target = target if length == 1 else precision + length * (target - precision)
    return _Step(*_rescaled(target), quadratic.widening, solution.zeros, solution.pull)


def fit_shared(
    cohort: Cohort, posterior: Held[Posterior], start: Margins, schedule: em.Schedule, weights: np.ndarray | float = 1.0
) -> Shared:
    """Fit every pool's Θ, from the model of independent genes. `weights` (p x p) multiplies each pair's lasso."""
    problem, members = start.problem, start.problem.members
    count, real = len(members), np.float64 if schedule.tol < tuning.EXACT_BELOW else np.float32
    histories = [Anderson(tuning.ANDERSON_MEMORY) for _ in members]
    # Where the next round starts, and each pool's last step.
    margins, ahead, steps = start, dict[int, np.ndarray](), dict[int, _Step]()

    def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
        nonlocal margins
        active = np.flatnonzero(running).tolist()
        solvers = {pool: solver(ahead[pool]) if pool in ahead else None for pool in active}
        sums = cohort.total(_expect, posterior, margins.parameters, problem.pools, solvers)
        genes = GeneMoments.joined(sums[None])
        for group in broken(margins, genes, running).values():
            raise breakdown(group)
        level, widening = np.zeros((count, problem.genes)), np.ones((count, problem.genes))
        for pool in active:
            if pool in ahead:
                steps[pool] = _next(ahead[pool], sums[pool], margins.level[pool], weights)
            else:
                steps[pool] = _first(sums[pool], real)
            level[pool], widening[pool] = steps[pool].level, steps[pool].widening
        deviation = spread_steps(margins, genes, widening[problem.pools])[1] * running[problem.pools, None]
        margins, moves = moved(margins, genes, level=level, deviation=deviation, slopes=False)
        change = np.ones(count)
        for pool in active:
            own, last = members[pool], ahead.get(pool)
            ahead[pool] = found = steps[pool].network
            if last is None:
                continue
            size = np.square(upper(found)).sum() + tuning.EMPTY_SIZE
            residual = np.concatenate([upper(found - last) / np.sqrt(size), moves[own].ravel()], dtype=real)
            change[pool] = np.linalg.norm(residual)
            image = [found, margins.level[pool].copy(), margins.deviation[own], margins.coefficients[own]]
            mixed = histories[pool].mix(image, residual)
            if np.isfinite(log_determinant(mixed[0] - found / 2)):
                ahead[pool], margins.level[pool], margins.deviation[own], margins.coefficients[own] = mixed
            else:
                histories[pool].restart()
        return em.Round(change)

    run = em.run(step, count, schedule, "consensus")
    last = [steps[pool] for pool in range(count)]
    return Shared(margins, [own.sparse() for own in last], [own.pull for own in last], run)
