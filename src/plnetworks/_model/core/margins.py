"""The model of independent genes: each gene's coefficients and its spread d = Ω_jj^-½ in each group.

Across a pool, log d is normal around the gene's level m. Its coefficients on the log size and on the square of that
are normal around values that all groups share. Plain EM moves these parameters ever more slowly as counts get lower,
so they take Newton steps on the ELBO itself, in which the posterior follows them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._kernels.estep.admm import CROSS, DUAL, FORCE, INFORMATION, RELIABILITY, RESIDUAL
from ..._kernels.glasso.lasso import CAP, FLOOR
from ..._parallel.cohort import Cohort, Held, Shard
from .. import tuning
from . import em
from .basis import CURVE, INTERCEPT, OFFSET, TERMS
from .estep import Posterior
from .options import Problem, breakdown
from .summaries import Census, GeneMoments, Parameters

_TINY = 1e-6


@dataclass(frozen=True)
class Margins:
    """The genes' parameters in all K groups."""

    problem: Problem
    census: Census
    #: K x F x p, and the part of their last change that the cells' residuals must give up.
    coefficients: np.ndarray
    shift: np.ndarray
    #: Pools x p: the levels m. K x p: log d - m.
    level: np.ndarray
    deviation: np.ndarray
    #: 2 x p: the shared coefficients on the squared log size and on the log size.
    shared: np.ndarray

    @property
    def log_spread(self) -> np.ndarray:
        """K x p: log d, within the limits of Ω_jj."""
        return (self.level[self.problem.pools] + self.deviation).clip(-np.log(CAP) / 2, -np.log(FLOOR) / 2)

    @property
    def parameters(self) -> Parameters:
        """These values, for an E-step."""
        return Parameters(self.coefficients, np.exp(-2 * self.log_spread), self.shift, np.ones(self.deviation.shape))

    @property
    def slopes(self) -> np.ndarray:
        """Each gene's slope on the log size, which all groups share."""
        return self.shared[-1]

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Sums of K x p values within each pool."""
        return np.array([values[members].sum(0) for members in self.problem.members])


def coefficient_equations(
    moments: GeneMoments, diagonal: np.ndarray, coefficients: np.ndarray, cells: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Newton's equations for the first T coefficients of each group's genes: K x p x T x T, and K x p x T.

    With the reliabilities b, the information is Ω_jj Σ b x x'. EM's step, the regression of the residuals on the
    features x, brings in what a network adds. The terms after the intercept have a wide normal prior, without which a
    gene that one kind of cell lacks would have no optimum.
    """
    count, weight = moments.products.shape[1] - RELIABILITY, (cells[:, None] * diagonal)[:, :, None]
    information = moments.products[:, RELIABILITY:, :count].transpose(0, 3, 1, 2) * weight[..., None]
    regression, dual = (moments.products[:, row, :count].swapaxes(1, 2) for row in (RESIDUAL, DUAL))
    prior = np.r_[_TINY, np.full(count - 1, tuning.SIZE_SD**-2)]
    right = np.matmul(information, (regression + dual / diagonal[..., None])[..., None])[..., 0]
    right -= cells[:, None, None] * dual + (prior > _TINY) * prior * coefficients[:, :count].swapaxes(1, 2)
    return information + np.diag(prior), right


def limited(step: np.ndarray, moments: GeneMoments, census: Census) -> tuple[np.ndarray, np.ndarray]:
    """K x F x p, twice, from a K x p x T step: EM's part of it, and all of it as far as the rates stay near."""
    shift, rest = np.zeros((2, *moments.products[:, RESIDUAL].shape))
    shift[:, TERMS], rest[:, : step.shape[2]] = moments.products[:, RESIDUAL, TERMS], step.swapaxes(1, 2)
    rest -= shift
    rest /= np.maximum(np.abs(census.extremes @ rest).max(1, keepdims=True) / tuning.LONGEST_STEP, 1)
    seen = ~census.isolated[:, None]
    return shift * seen, (shift + rest) * seen


def _coefficient_steps(margins: Margins, moments: GeneMoments) -> tuple[np.ndarray, np.ndarray]:
    """The Newton step of all coefficients (K x p x T), with that of the shared ones (2 x p) eliminated first."""
    away, sized, seen = margins.coefficients.copy(), slice(-2, None), ~margins.census.isolated[:, :, None]
    own, away[:, CURVE:OFFSET] = (away[:, CURVE:OFFSET] - margins.shared).swapaxes(1, 2), 0
    information, right = coefficient_equations(moments, margins.parameters.diagonal, away, margins.problem.n_cells)
    pull = tuning.GROUP_SD**-2
    information[..., sized, sized] += (pull - tuning.SIZE_SD**-2) * np.eye(2)
    right[..., sized] -= pull * own
    covariance = np.linalg.inv(information)
    step, follows = np.matmul(covariance, right[..., None])[..., 0], pull * covariance[..., sized]
    left = pull * (seen[..., None] * (np.eye(2) - follows[..., sized, :])).sum(0) + np.eye(2) / tuning.SIZE_SD**2
    force = pull * (seen * (own + step[..., sized])).sum(0) - margins.shared.T / tuning.SIZE_SD**2
    shared = np.linalg.solve(left, force[..., None]).clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP)
    return step + np.matmul(follows, shared)[..., 0], shared[..., 0].T


def spread_steps(margins: Margins, moments: GeneMoments) -> tuple[np.ndarray, np.ndarray]:
    """Newton steps for the levels (pools x p) and the deviations (K x p).

    The score of log d is the sum of r (y - w) - b.
    """
    weight, pools = margins.problem.n_cells[:, None] * ~margins.census.isolated, margins.problem.pools
    reliability = moments.products[:, RELIABILITY, INTERCEPT].clip(_TINY)
    # A wrong intercept shows in this score too, and the intercept's own step will take that part away.
    misplaced = -moments.scores[:, CROSS] / reliability * moments.products[:, DUAL, INTERCEPT]
    score = weight * (moments.scores[:, FORCE] - reliability - misplaced)
    information, pull = weight * moments.scores[:, INFORMATION].clip(_TINY), 1 / tuning.GROUP_SD**2
    # The deviations are eliminated first, which leaves one equation for each level.
    share, curvature = pull / (information + pull), 1 / tuning.LEVEL_SD**2
    gradient = (np.log(tuning.LEVEL_CENTRE) - margins.level) * curvature
    level = (margins.pooled(share * (score + information * margins.deviation)) + gradient) / (
        margins.pooled(share * information) + curvature
    )
    deviation = (score - information * level[pools] - pull * margins.deviation) / (information + pull)
    # The bound is nearly quadratic in the variance d², not in its log.
    return _log_step(2 * level) / 2, _log_step(2 * deviation) / 2


def _log_step(relative: np.ndarray) -> np.ndarray:
    """The log change of a quantity that changes by this share of itself. It falls by the longest step at most."""
    return np.log1p(relative.clip(np.expm1(-tuning.LONGEST_STEP)))


def _moved(margins: Margins, moments: GeneMoments) -> tuple[Margins, np.ndarray]:
    """The margins after these steps, and each pool's change.

    That is a root mean square over its cells and genes, in standard errors of one cell. So a gene that is all noise
    holds nothing up.
    """
    (step, shared), (level, deviation) = _coefficient_steps(margins, moments), spread_steps(margins, moments)
    (shift, whole), problem = limited(step, moments, margins.census), margins.problem
    after = replace(
        margins,
        coefficients=margins.coefficients + whole,
        shift=shift,
        level=np.minimum(margins.level + level, -np.log(FLOOR) / 2),
        deviation=margins.deviation + deviation,
        shared=margins.shared + shared,
    )
    information = np.einsum("kttj->ktj", moments.products[:, RELIABILITY:, :OFFSET]).clip(0)
    means = whole[:, :OFFSET] * np.sqrt(information) * np.exp(-after.log_spread)[:, None]
    spreads = information[:, [INTERCEPT]] * (after.log_spread - margins.log_spread)[:, None]
    change = np.concatenate([means, spreads], axis=1)
    share = problem.n_cells / np.bincount(problem.pools, problem.n_cells)[problem.pools] / problem.genes
    return after, np.sqrt(margins.pooled(share * (change**2).sum((1, 2))))


def _start(shard: Shard, held: Held[Posterior]) -> tuple[np.ndarray, Census, np.ndarray]:
    """The census, and the regression of log(counts + 0.5) on the design, as K x F x p."""
    posterior = shard[held]
    posterior.guess()
    zeros = np.zeros((len(posterior.everyone), posterior.design.features.shape[1], posterior.genes))
    moments = posterior.update(Parameters(zeros, zeros[:, 0] + 1, zeros, zeros[:, 0] + 1), posterior.everyone, 0)
    zeros[:, TERMS] = moments.products[:, RESIDUAL, TERMS]
    # At low counts the half would outweigh the counts.
    exposure = [special.logsumexp(shard.cells.log_offsets[rows], axis=0) for rows in shard.cells.slices]
    rate = np.log(posterior.census.mean_counts * shard.cells.n_cells[:, None] + 0.5) - exposure
    zeros[:, INTERCEPT] = np.minimum(zeros[:, INTERCEPT], rate - tuning.LEVEL_CENTRE**2 / 2)
    return shard.cells.groups, posterior.census, zeros


def _expect(shard: Shard, held: Held[Posterior], parameters: Parameters) -> tuple[np.ndarray, GeneMoments]:
    posterior, groups, moving = shard[held], shard.cells.groups, parameters.shift.shape[1] + OFFSET
    return groups, posterior.update(parameters.take(groups), posterior.everyone, tuning.WARM_PASSES, scores=moving)


def fit_margins(cohort: Cohort, posterior: Held[Posterior], problem: Problem, schedule: em.Schedule) -> Margins:
    """Fit the model in which genes are independent, and leave the cells' posterior at it.

    It gives the slopes, which need no network since all genes are regressed on the same sizes, and a start.
    """
    parts = cohort.each(_start, posterior)
    census = Census.joined([(groups, own) for groups, own, _ in parts])
    shift = np.empty((len(problem.n_cells), *parts[0][2].shape[1:]))
    for groups, _, own in parts:
        shift[groups] = own
    coefficients = shift.copy()
    coefficients[:, OFFSET] = 1
    coefficients[:, INTERCEPT] = np.where(census.isolated, census.missing[:, None], coefficients[:, INTERCEPT])
    level = np.full((len(problem.members), problem.genes), np.log(tuning.LEVEL_CENTRE))
    margins = Margins(problem, census, coefficients, shift, level, np.zeros(census.isolated.shape), 0 * shift[0, :2])

    def step(running: np.ndarray, plain: np.ndarray) -> em.Round:
        nonlocal margins
        moments = GeneMoments.joined(cohort.each(_expect, posterior, margins.parameters))
        for k in np.flatnonzero(~np.isfinite(moments.scores).all((1, 2))).tolist():
            raise breakdown(problem.names[k])
        margins, change = _moved(margins, moments)
        return em.Round(change.max(keepdims=True))

    # The slopes tie the pools together, so they converge as one.
    em.run(step, 1, replace(schedule, tol=tuning.START_TOL), "single genes")
    return margins
