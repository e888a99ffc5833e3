"""The published prior: each gene pair is in a narrow or a wide Laplace distribution, in all of a pool's groups.

With K groups, v1 = v0 x slab_ratio, and a pair's sum A of |Ω| over the groups, the probability of the slab is

    q = expit(logit p0 - K log(v1 / v0) + (1 / v0 - 1 / v1) A),

and the M-step's lasso has the rate q / v1 + (1 - q) / v0.
"""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..._parallel.cohort import Held, holding
from .. import tuning
from ..core.job import Job
from ..core.options import Options, Problem
from ..model import FittedModel
from .apart import Likely, first_look, with_evidence
from .mstep import Networks, fit_networks, new_networks
from .selection import Selected, select, settled


@dataclass(frozen=True)
class SpikeSlab:
    """The prior at one v0 for each pool, as a `mstep.Lasso`."""

    options: Options
    v0: np.ndarray
    #: The v0 that sorts the pairs in the first rounds: see `_prior`.
    first_v0: np.ndarray
    #: Pools x p x p: pairs that are in the slab whatever p0 is.
    known: np.ndarray | None = None

    @property
    def diagonal(self) -> float:
        """Ω_jj is exponential with the mean τ."""
        return 2 / self.options.tau

    @property
    def sorts(self) -> bool:
        """With a slab as narrow as the spike, it is a plain lasso."""
        return self.options.slab_ratio != 1

    def rates(
        self, pools: np.ndarray, absolute: np.ndarray, groups: np.ndarray, step: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """The E-step for the indicators."""
        v0, first = self.v0[pools, None, None], self.first_v0[pools, None, None]
        if not self.sorts:
            p, scale = absolute.shape[1], self.v0[pools]
            entries = _over_pairs(groups) if groups.shape[1] > 1 else groups[:, 0, 0] * p * (p - 1) / 2
            return np.ones(p) / v0, -_over_pairs(absolute) / scale - entries * np.log(2 * scale)
        rates, log_prior = self._at(v0, pools, absolute, groups)
        if step < tuning.OPENING_ROUNDS and (first != v0).any():
            rates = self._at(first, pools, absolute, groups)[0] * (first / v0)
        return rates, log_prior

    def _at(
        self, v0: np.ndarray, pools: np.ndarray, absolute: np.ndarray, groups: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        v1, p0 = v0 * self.options.slab_ratio, self.options.p0
        # In logs: (v1 / v0) ** K overflows past 308 groups.
        with np.errstate(divide="ignore"):
            slab = absolute / -v1 + (np.log(p0) - groups * np.log(2 * v1))
            spike = absolute / -v0 + (np.log1p(-p0) - groups * np.log(2 * v0))
        if self.known is not None:
            spike[self.known[pools]] = -np.inf
        odds = np.exp(np.maximum(-np.abs(slab - spike), -200))
        in_spike = np.where(slab > spike, odds, 1) / (1 + odds)
        return 1 / v1 + in_spike * (1 / v0 - 1 / v1), _over_pairs(np.maximum(slab, spike) + np.log1p(odds))


def _over_pairs(matrices: np.ndarray) -> np.ndarray:
    """The sum above the diagonal of each symmetric matrix."""
    return (matrices.sum((1, 2)) - matrices.trace(axis1=1, axis2=2)) / 2


def _unit(problem: Problem) -> np.ndarray:
    """Each pool's unit of the paper's grid."""
    return np.sqrt(np.bincount(problem.pools) * np.log(problem.genes) / np.bincount(problem.pools, problem.n_cells))


def _prior(job: Job, v0: np.ndarray) -> SpikeSlab:
    """The prior at each pool's v0, with the v0 that sorts pairs into spike and slab while the start is still noisy.

    With many groups the indicators are all or nothing, and a pair that falls into the spike stays there. So the first
    rounds decide the local optimum, and they use a threshold nearer the noise of the start: the geometric mean of the
    two. With few groups the indicators are soft, and this is close to v0 itself.
    """
    pull = np.minimum((np.bincount(job.problem.pools) - 1) / (tuning.OPENING_GROUPS - 1), 1)
    return SpikeSlab(job.options, v0, v0 * np.sqrt(tuning.OPENING_V0 * _unit(job.problem) / v0) ** pull)


class Joint:
    """A fit for each v0 of a grid, of which each pool keeps the one with the best criterion."""

    name = "joint"
    options = frozenset({"v0", "slab_ratio", "p0", "tau", "criterion"})
    borrows = True

    def fit(self, job: Job) -> FittedModel:
        """The published estimator."""
        with holding(job.cohort, new_networks, job.posterior, np.zeros(job.problem.genes)) as networks:
            selected = self._select(job.part(0, 0.9), networks, short=False)
            return with_evidence(job.part(0.9, 1), self.name, networks, selected, _prior(job, selected.v0))

    def fit_completed(self, job: Job, slopes: np.ndarray) -> FittedModel:
        """As the default call fits it: with slopes on the size, a latent size, a short grid, and `_complete`."""
        with holding(job.cohort, new_networks, job.posterior, slopes, True) as networks:
            selected = self._select(job.part(0, 0.7), networks, short=job.options.v0 is None)
            likely = first_look(job, networks)
            selected = _complete(job.part(0.7, 0.9), networks, selected, likely)
            model = with_evidence(job.part(0.9, 1), self.name, networks, selected, _prior(job, selected.v0), likely)
            return replace(model, size_slopes=slopes)

    def _select(self, job: Job, networks: Held[Networks], *, short: bool) -> Selected:
        given, unit = job.options.v0, _unit(job.problem)
        grid = np.outer(tuning.GRID, unit) if given is None else np.outer(given, np.ones(len(unit)))
        candidates = [(v0, _prior(job, v0)) for v0 in grid]
        return select(job, self.name, networks, candidates, short=short)


def _complete(job: Job, networks: Held[Networks], selected: Selected, likely: list[Likely]) -> Selected:
    """Go on from the selected fits, with the pairs that the evidence supports held in the slab.

    EM never takes a pair out of the spike, so it loses weak edges that many groups have, as around hubs.
    """
    # Where the user has spoken against a pair, that stands.
    known = np.array([own.mask for own in likely]) & (np.asarray(job.options.p0) >= 0.5)
    prior = SpikeSlab(job.options, selected.v0, selected.v0, known)
    run = fit_networks(job.cohort, networks, job.problem, prior, job.schedule, "completion")
    elbo, trace = settled(job, networks, run), pd.concat([selected.trace, run.trace])
    return replace(selected, elbo=elbo, converged=selected.converged & run.converged, trace=trace)
