"""Each group's own network around the shared one: Ω_k = D_k^-1 (Θ + Δ_k) D_k^-1.

A priori, each pair's Δ is normal with the variance a |Θ_ij| + (b Θ_ij)². So strong edges vary most, and absent ones
stay absent. a follows how much the pool's groups differ. A pair that a group's cells clearly contradict is set free
there, which lets the group have edges of its own, and lose some. A round is an E-step and a Newton step (`scoring`).
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from ..._kernels.estep.admm import BOUND_ROWS, VARIANCE
from ..._kernels.runtime import threads
from ..._parallel.cohort import Cohort, Held, Shard, by_group, holding
from ..._sums import Sums
from .. import tuning
from ..core import em
from ..core.estep import Posterior
from ..core.result import GroupFit, group_fit
from ..core.scoring import Quadratic, inverse, log_determinant, ridge_step, safe_length
from ..core.summaries import Moments, PairEstimates, Parameters
from ..inference.unshrunk import Scores, newton_scores, symmetric, upper
from .shared import Shared, solver


def _scores(
    shard: Shard, held: Held[Posterior], parameters: Parameters, pools: np.ndarray, shared: list[np.ndarray]
) -> Sums:
    """After an E-step at the shared fit: each pool's `Scores`, and under None a list of (position, estimates)."""
    posterior, positions = shard[held], shard.cells.groups
    here, source = np.unique(pools[positions], return_inverse=True)
    own, covariances = parameters.take(positions), [inverse(shared[pool]) for pool in here]
    solvers = np.array([solver(shared[pool]) for pool in here])
    posterior.update(own, posterior.everyone, tuning.SHARED_PASSES, solver=solvers, source=source)

    def score(k: int) -> tuple[Scores, PairEstimates]:
        precision, (residual, reliability) = shared[here[source[k]]], posterior.standardised(k, own.diagonal[k])
        quadratic = Quadratic.at(precision, covariances[source[k]], Moments.of(residual, reliability))
        scores = newton_scores(precision, quadratic, residual, ~posterior.census.isolated[k])
        return scores, scores.estimates(tuning.HEAVY)

    sums: Sums = {None: []}
    for batch in posterior.batches:
        for k, (scores, estimates) in zip(batch, threads.each(score, batch, posterior.cube), strict=True):
            pool = int(here[source[k]])
            sums[pool] = sums[pool] + scores if pool in sums else scores
            sums[None].append((int(positions[k]), estimates))
    return sums


def estimates_at(
    cohort: Cohort, posterior: Held[Posterior], shared: Shared
) -> tuple[list[PairEstimates], list[PairEstimates]]:
    """Each pool's estimates and each group's, as Newton steps from the shared fit with the other pairs held.

    The groups' gradients are shifted to add up to what they would be at the fixed point. The fit ends a little short of
    that, and in a strong programme what is left would move all the pairs' estimates together, by many standard errors.
    """
    problem = shared.margins.problem
    sums = cohort.total(_scores, posterior, shared.margins.parameters, problem.pools, shared.networks)
    pooled, groups = [], dict(sums[None])
    for pool, (network, pull, members) in enumerate(zip(shared.networks, shared.pulls, problem.members, strict=True)):
        pooled.append(found := sums[pool].estimates(1))
        if pull is not None:
            known = np.isfinite(found.variances)
            step = upper(pull) * problem.n_cells[members].sum() / np.where(known, sums[pool].information, 1)
            shift = np.where(known, -upper(network) - step - found.values, 0).astype(np.float32)
            for own in (found, *(groups[k] for k in members.tolist())):
                np.add(own.values, shift, out=own.values, where=np.isfinite(own.variances))
    return pooled, [groups[k] for k in range(len(groups))]


def heterogeneity(precision: np.ndarray, groups: list[PairEstimates]) -> float:
    """The a of the prior, by moments: how far the groups' estimates vary beyond noise, for each unit of |Θ_ij|."""
    size = np.abs(upper(precision))
    weights, squares, values, scatter, count = np.zeros((5, len(size)))
    for group in groups:
        weight = 1 / group.variances
        weights += weight
        squares += weight * weight
        values += weight * group.values
        scatter += weight * group.values**2
        count += weight > 0
    weights = np.maximum(weights, 1e-30)
    excess, unit = scatter - values**2 / weights - (count - 1).clip(0), weights - squares / weights
    return float(np.clip(size @ excess / (size**2 @ unit + 1e-30), 0, tuning.MOST_HETEROGENEITY))


def freed(precision: np.ndarray, estimates: PairEstimates) -> sparse.csr_array:
    """1 x pairs: a group's extra prior variance, which is the squared distance from Θ beyond a few standard errors."""
    excess = (estimates.values + upper(precision)) ** 2 - tuning.OWN_Z**2 * estimates.variances
    return sparse.csr_array(excess.clip(0)[None])


@dataclass(frozen=True)
class OwnPrior:
    """The prior of every group's Θ + Δ."""

    #: Each group's pool, and each pool's Θ and a.
    pools: np.ndarray
    shared: list[np.ndarray]
    heterogeneity: list[float]
    #: For each group: its log d less the pool's level, and what `freed` gives.
    spreads: np.ndarray
    freed: list[sparse.csr_array]
    #: p x p: the pairs that may have an edge at all.
    possible: np.ndarray | np.bool_

    def allowed(self, seen: np.ndarray) -> np.ndarray:
        """The entries (p x p) that may be non-zero in a group that has these genes."""
        return np.outer(seen, seen) & self.possible | np.eye(len(seen), dtype=bool)

    def of_group(self, k: int, seen: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each entry's mean and variance, as p x p."""
        centre = self.shared[self.pools[k]].copy()
        variance = np.square(tuning.OWN_SD * centre) + self.heterogeneity[self.pools[k]] * np.abs(centre)
        if self.freed[k].nnz:
            variance += symmetric(self.freed[k].toarray()[0], len(seen))
        variance *= self.allowed(seen)
        # The diagonal moves as -2 log d, and stands in the matrix once where a pair stands twice.
        np.fill_diagonal(centre, 1 + 2 * self.spreads[k])
        np.fill_diagonal(variance, 2 * tuning.SPREAD_SD**2)
        return centre, variance


class _Groups:
    """A shard's networks on their way, on the scale where the shared one has a unit diagonal."""

    def __init__(
        self, shard: Shard, held: Held[Posterior], parameters: Parameters, prior: OwnPrior, tol: float
    ) -> None:
        self._enough = tuning.STEP_SHARE * tol * shard[held].genes
        self._posterior, self._prior, self._positions = shard[held], prior, shard.cells.groups
        own, self._seen = parameters.take(self._positions), ~self._posterior.census.isolated
        self._parameters = replace(own, shift=np.zeros(own.shift.shape))
        # Without the isolated genes' edges Θ is still positive definite, as any submatrix is.
        self._precision = [
            prior.shared[prior.pools[k]] * prior.allowed(seen)
            for k, seen in zip(self._positions, self._seen, strict=True)
        ]
        self._bound, self._traces = (
            np.zeros((len(self._seen), BOUND_ROWS, self._posterior.genes)),
            np.zeros(len(self._seen)),
        )

    def step(self, running: np.ndarray) -> np.ndarray:
        """A round for the groups of a mask over all groups. Gives each one's gain, in nats for each cell and gene."""
        posterior, own, gains = self._posterior, self._parameters, np.zeros(len(running))
        if len(active := np.flatnonzero(running[self._positions])):
            present = replace(own, diagonal=own.diagonal * np.array([matrix.diagonal() for matrix in self._precision]))
            solvers = np.array(threads.each(lambda k: solver(self._precision[k]), active, posterior.cube))
            source = np.cumsum(running[self._positions]) - 1
            self._bound[active] = posterior.update(
                present, active, tuning.SHARED_PASSES, solver=solvers, source=source, bound=True
            ).bound[active]
            gains[self._positions[active]] = threads.each(self._newton, active, posterior.cube)
        return gains

    def _newton(self, k: int) -> float:
        precision, (centre, variance) = self._precision[k], self._prior.of_group(self._positions[k], self._seen[k])
        moments = Moments.of(*self._posterior.standardised(k, self._parameters.diagonal[k]))
        quadratic = Quadratic.at(precision, inverse(precision), moments)
        step, gain = ridge_step(
            quadratic, precision - centre, variance, damping=tuning.OWN_DAMPING, enough=self._enough
        )
        precision += safe_length(precision, step, tuning.OWN_MARGIN) * step
        self._traces[k] = np.vdot(quadratic.second, precision)
        return gain / len(precision)

    def fits(self) -> dict[int, GroupFit]:
        """Each group by position. Its ELBO is that of the last E-step's posterior under the last network."""
        posterior, own = self._posterior, self._parameters
        diagonal = own.diagonal * np.array([matrix.diagonal() for matrix in self._precision])
        determinants = threads.each(log_determinant, self._precision, posterior.cube) + np.log(own.diagonal).sum(1)
        elbo = posterior.elbo(self._bound, self._traces + (diagonal * self._bound[:, VARIANCE]).sum(1), determinants)

        def fit(k: int) -> GroupFit:
            root = np.sqrt(own.diagonal[k])
            return group_fit(posterior, k, self._precision[k] * np.outer(root, root), own.coefficients[k], elbo[k])

        return dict(zip(self._positions.tolist(), threads.each(fit, posterior.everyone, posterior.cube), strict=True))


def _step(shard: Shard, held: Held[_Groups], running: np.ndarray) -> Sums:
    return {"gains": shard[held].step(running)}


def _fits(shard: Shard, held: Held[_Groups]) -> dict[int, GroupFit]:
    return shard[held].fits()


def fit_own(
    cohort: Cohort, posterior: Held[Posterior], parameters: Parameters, prior: OwnPrior, schedule: em.Schedule
) -> tuple[list[GroupFit], em.Run]:
    """Every group's network. Groups no longer interact, so in the run each is a pool of its own."""
    with holding(cohort, _Groups, posterior, parameters, prior, schedule.tol) as groups:

        def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
            return em.Round(cohort.total(_step, groups, running)["gains"], newton=True)

        run = em.run(step, len(prior.pools), schedule, "groups")
        return by_group(cohort, _fits, groups), run
