"""The power of the test of gene sets, for two arms of D donors with n cells each.

A donor's estimate of a set has the variance τ² + σ² / n. The pilot's cells give σ², and its groups a posterior for τ.
No counts are drawn. The test itself is run on estimates whose scatter is at evenly spaced quantiles of its χ² law,
which gives the law of its standard error, moderation and floor included. The difference is normal and independent of
that. One of m sets changes, so Benjamini and Hochberg's rule finds it when p ≤ fdr / m.
"""

from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..._input.design.contrast import Contrast
from .. import tuning
from ..comparison.estimates import Estimates
from ..comparison.testing import compare
from .drawing import MAX_LOG_RATE

#: What is reported, which is convention: the median with a 95% interval, and the change that has 80% power.
QUANTILES, WANTED = (0.5, 0.025, 0.975), 0.8


class Pilot(NamedTuple):
    """Draws x sets, from the posterior: the mean over donors, τ², and σ²."""

    mean: np.ndarray
    between: np.ndarray
    within: np.ndarray


def cell_variances(estimates: Estimates) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Groups x sets: sampling variances at the scale that the cells show. Then each set's σ² and its log's error."""
    known, cells = np.isfinite(estimates.variances), estimates.n_cells[:, None]
    ratios, shares = estimates.observed / estimates.variances, known * cells / (known * cells).sum(0)
    scale, count = (shares * ratios).sum(0), known.sum(0)
    variances = estimates.variances * scale
    error = np.sqrt(np.square(shares * (ratios / scale - 1)).sum(0) * count / (count - 1))
    # The test weighs shallow donors down, so their variances count for less than in a plain mean.
    return variances, np.exp(np.log(variances * cells).mean(0, where=known)), error


def measurable(estimates: Estimates) -> np.ndarray:
    """For each set, whether two groups or more have an estimate."""
    return (np.isfinite(estimates.variances) & (estimates.observed != 0)).sum(0) >= 2


def of_sets(estimates: Estimates, kept: np.ndarray) -> Estimates:
    """The estimates of some sets."""
    return replace(estimates, **{x: getattr(estimates, x)[:, kept] for x in ("values", "variances", "observed")})


def posterior(estimates: Estimates) -> Pilot:
    """Under y_k ~ N(mean, τ² + v_k). The sets' τ are log-normal, with a flat prior on their median."""
    (variances, within, error), values = cell_variances(estimates), estimates.values
    # From a τ that sampling would hide, to the most that a correlation can have or more than the levels show.
    grid = np.geomspace(np.sqrt(variances.min()) / 10, min(estimates.bound, 1 + np.ptp(values)), 200)
    weights = 1 / (variances + grid[:, None, None] ** 2)
    total = weights.sum(1)
    means = (weights * values).sum(1) / total
    deviance = (weights * (values - means[:, None]) ** 2 - np.log(np.where(weights > 0, weights, 1))).sum(1)
    likelihood = special.softmax(-(deviance + np.log(total)) / 2, axis=0)

    apart = np.log(grid[:, None] / grid)
    priors = np.concatenate([special.softmax(-((apart / spread) ** 2) / 2, axis=1) for spread in tuning.SET_SPREADS])
    evidence = priors @ likelihood + 1e-300
    belief = special.softmax(np.log(evidence).sum(1) + np.tile(np.log(grid), len(tuning.SET_SPREADS)))
    cumulative = np.cumsum(likelihood * (priors.T @ (belief[:, None] / evidence)), axis=0)

    # Fixed quasi-random points, so that a call has one answer.
    points = stats.qmc.Sobol(3, scramble=False).random_base2(11) + 2.0**-12
    at = np.column_stack([np.searchsorted(own, points[:, 0] * own[-1]) for own in cumulative.T])
    normal, sets = special.ndtri(points[:, 1:, None]), np.arange(values.shape[1])
    mean = means[at, sets] + normal[:, 0] / np.sqrt(total[at, sets])
    return Pilot(mean, grid[at] ** 2, within * np.exp(error * normal[:, 1]))


def power(
    like: Estimates, pilot: Pilot, donors: int, cells: float, change: float, fdr: float
) -> tuple[np.ndarray, np.ndarray]:
    """`QUANTILES` x sets: the power, and the smallest change of that sign with `WANTED` power, or NaN if none has it.

    `like` holds the pilot's estimates: correlations if they are bounded, and otherwise log2 levels.
    """
    mean, sampling, relative = np.median(pilot.mean, 0), pilot.within / cells, np.isfinite(like.bound)
    # The difference that an effect of 1 makes, in its standard errors. The effect on levels is log(1 + change).
    units = (np.abs(pilot.mean) if relative else 1 / np.log(2)) / np.sqrt(2 * (pilot.between + sampling) / donors)
    sampling, sign, found = np.median(sampling, 0), 1 if change > 0 else -1, []
    most = np.minimum(1 / np.abs(mean) - 1 if sign > 0 else 1, MAX_LOG_RATE) if relative else MAX_LOG_RATE
    for quantile in QUANTILES:
        unit, between = np.quantile(units, quantile, axis=0), np.quantile(pilot.between, 1 - quantile, axis=0)
        limits = _limits(like, mean, between, sampling, donors, fdr / len(unit))
        chance = partial(_chance, limits, unit, relative * between / (between + sampling))
        needed = step = sign * most * np.ones(len(unit))
        for _ in range(np.finfo(np.float32).nmant):  # bisection
            step = step / 2
            needed = needed + step * np.sign(WANTED - chance(needed))
        needed[chance(sign * most) < WANTED] = np.nan
        found.append([chance(change), needed] if relative else [chance(np.log1p(change)), np.expm1(needed)])
    chances, sizes = np.swapaxes(found, 0, 1)
    # Where power is near the error rate, it need not fall as donors differ more.
    chances[1:] = chances.min(0), chances.max(0)
    return chances, sizes


def _chance(limits: np.ndarray, unit: np.ndarray, share: np.ndarray, effect: np.ndarray | float) -> np.ndarray:
    """Each set's P(|difference| > limit). An effect scales each donor's value, and so this `share` of variance."""
    shift = effect * unit / np.sqrt(1 + share * ((1 + effect) ** 2 - 1) / 2)
    return (special.ndtr(shift - limits) + special.ndtr(-shift - limits)).mean(0)


def _limits(
    like: Estimates, mean: np.ndarray, between: np.ndarray, sampling: np.ndarray, donors: int, level: float
) -> np.ndarray:
    """`STUDIES` x sets: the least difference that reaches p ≤ level, in true standard errors."""
    arm, total, freedom = np.repeat([0, 1], donors), between + sampling, 2 * donors - 2
    contrast = Contrast(arm[:, None] - 0.5, 1, np.zeros_like(arm), arm, np.ones((1, 1)), np.array([-0.5]))
    # Each set meets each quantile once, and in an order of its own, since sets lend each other their errors.
    squares = stats.chi2.ppf((np.arange(tuning.STUDIES) + 0.5) / tuning.STUDIES, freedom) / freedom
    squares = np.random.default_rng(0).permuted(np.tile(squares[:, None], len(mean)), axis=0)
    scatter = np.tile(stats.zscore(np.arange(donors), ddof=1), 2)[:, None]
    variances, limits = np.tile(sampling, (2 * donors, 1)), []
    study = replace(like, variances=variances, observed=variances, n_cells=np.ones(2 * donors), bias=np.zeros((1, 1)))
    for own in squares:
        table = compare(contrast, replace(study, values=mean + scatter * np.sqrt(own * total))).table
        limits.append(-special.stdtrit(table["df"].to_numpy(), level / 2) * table["se"].to_numpy())
    return np.array(limits) / np.sqrt(2 * total / donors)
