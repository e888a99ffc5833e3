"""Each gene's own parameters in each group: its coefficients, its slope on the log size, and its spread.

The spread d is the standard deviation of the gene's log rate, so that Ω_jj = 1 / d². Across a
pool, log d is normal around the gene's level m. Plain EM moves these parameters ever more slowly as counts get lower,
so they take Newton steps on the bound itself, in which the posterior follows them.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from ..._kernels.estep.admm import CROSS, DUAL, FORCE, INFORMATION, RELIABILITY, RESIDUAL
from ..._kernels.glasso.lasso import CAP, FLOOR
from ..._parallel.cohort import Cohort, Held, Shard
from .. import tuning
from . import em
from .basis import INTERCEPT, OFFSET, SIZE, TERMS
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
        return self.coefficients[0, SIZE]

    def pooled(self, values: np.ndarray) -> np.ndarray:
        """Sums of K x p values within each pool."""
        return np.array([values[members].sum(0) for members in self.problem.members])


def coefficient_steps(margins: Margins, moments: GeneMoments) -> tuple[np.ndarray, np.ndarray]:
    """K x F x p, twice: the regression of the residuals on the features, and the rest of a Newton step.

    The first is EM's step. With b̄ the mean reliability, the second is (1 - b̄) / b̄ times the mean of feature x (y - w)
    over Ω_jj. Together they are exact where all cells are equally deep. One slope moves for all groups.
    """
    census, cells = margins.census, margins.problem.n_cells[:, None]
    regression, dual, weighted = (moments.products[:, row] for row in (RESIDUAL, DUAL, RELIABILITY))
    reliability, seen = weighted[:, INTERCEPT].clip(_TINY, 1), ~census.isolated
    gradient, gain = -dual * np.exp(2 * margins.log_spread)[:, None], (1 - reliability) / reliability
    # Deep cells weigh more, so the other features are centred on their weighted means.
    centre = weighted / reliability[:, None]
    centred = gradient - centre * gradient[:, [INTERCEPT]]
    shift, step = np.zeros(regression.shape), np.zeros(regression.shape)
    shift[:, TERMS] = regression[:, TERMS]
    # Where the same few cells carry every term, their steps add up.
    terms = np.count_nonzero(census.feature_squares[:, TERMS], axis=1) - 1
    step[:, TERMS] = centred[:, TERMS] * gain[:, None] / terms.clip(1)[:, None, None]
    size = census.feature_squares[:, [SIZE]]
    weight = cells * seen * reliability * np.exp(-2 * margins.log_spread)
    information = (weight * size).sum(0) + 1 / tuning.SIZE_SD**2
    shift[:, SIZE] = (weight * regression[:, SIZE]).sum(0) / information
    step[:, SIZE] = ((weight * gain * centred[:, SIZE]).sum(0) - margins.slopes / tuning.SIZE_SD**2) / information
    step = step.clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP)
    step[:, INTERCEPT] = _log_step(gradient[:, INTERCEPT] * gain) - (centre * step)[:, 1:OFFSET].sum(1)
    shift[:, TERMS] *= seen[:, None]
    step[:, TERMS] *= seen[:, None]
    return shift, step


def spread_steps(margins: Margins, moments: GeneMoments) -> tuple[np.ndarray, np.ndarray]:
    """Newton steps for the levels (pools x p) and the deviations (K x p).

    The score of log d is the sum of r (y - w) - b.
    """
    weight, pools = margins.problem.n_cells[:, None] * ~margins.census.isolated, margins.problem.pools
    reliability = moments.products[:, RELIABILITY, INTERCEPT].clip(_TINY, 1)
    # A wrong intercept shows in this score too, and the intercept's own step will take that part away.
    misplaced = -moments.scores[:, CROSS] / reliability * moments.products[:, DUAL, INTERCEPT]
    score = weight * (moments.scores[:, FORCE] - reliability - misplaced)
    information, pull = weight * moments.scores[:, INFORMATION].clip(_TINY), 1 / tuning.SPREAD_SD**2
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
    (shift, step), (level, deviation) = coefficient_steps(margins, moments), spread_steps(margins, moments)
    coefficients, problem = margins.coefficients + shift + step, margins.problem
    after = replace(
        margins,
        coefficients=coefficients,
        shift=shift,
        level=np.minimum(margins.level + level, -np.log(FLOOR) / 2),
        deviation=margins.deviation + deviation,
    )
    root = np.sqrt(moments.products[:, [RELIABILITY], INTERCEPT].clip(0, 1)) * ~margins.census.isolated[:, None]
    means = (shift + step) * np.sqrt(margins.census.feature_squares)[:, :, None] * np.exp(-after.log_spread)[:, None]
    change = root * np.concatenate([means, root * (after.log_spread - margins.log_spread)[:, None]], axis=1)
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
    posterior, groups = shard[held], shard.cells.groups
    return groups, posterior.update(parameters.take(groups), posterior.everyone, tuning.WARM_PASSES, scores=True)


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
    margins = Margins(problem, census, coefficients, shift, level, np.zeros(census.isolated.shape))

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
