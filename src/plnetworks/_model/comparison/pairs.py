"""The test between conditions: a weighted regression across groups for each gene pair, with a moderated variance."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import stats

from ..._kernels.runtime import threads
from .moderation import variance_components, variance_prior
from .regression import Contrast, Regression, regress

#: Numbers in a chunk of pairs, few enough to stay in the processor's cache.
_CHUNK = 2**17
#: The variational posterior biases an estimate r by up to about hypot(0.03, 0.3 r), times the share of its standard
#: error that is Poisson noise. Measured on simulated cohorts in which one condition has a fifth of the counts.
_BIAS_FLOOR, _BIAS_SLOPE = 0.03, 0.3


def compare(contrast: Contrast, estimates: np.ndarray, variances: np.ndarray, cells: np.ndarray) -> pd.DataFrame:
    """difference, statistic, pval and pval_adj, indexed by the pairs that can be tested.

    `estimates` and `variances` are groups x pairs. An infinite variance marks an estimate as missing.
    `cells` is each group's size: without Poisson noise a variance would be 1 / cells.
    """
    width = max(_CHUNK // (len(estimates) * (contrast.terms.shape[1] + 1)), 32)

    def in_chunks(function: Callable[..., tuple[np.ndarray, ...]], pairs: np.ndarray) -> list[np.ndarray]:
        def run(start: int) -> tuple[np.ndarray, ...]:
            own = pairs[start : start + width]
            return function(own, estimates.take(own, 1).astype(np.float64), variances.take(own, 1).astype(np.float64))

        return [np.concatenate(parts) for parts in zip(*threads.each(run, range(0, len(pairs), width)), strict=True)]

    def describe(pairs: np.ndarray, values: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        weights = 1 / variance
        fit, total = regress(contrast, values, weights), np.maximum(weights.sum(0), 1e-300)
        testable = (fit.freedom > 0) & ~np.isnan(fit.coefficients[:, 0])
        noise, mean = np.count_nonzero(weights, axis=0) / total, (weights * values).sum(0) / total
        return testable, fit.residual / np.maximum(fit.freedom, 1), noise, mean**2

    def refit(pairs: np.ndarray, values: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        weights = 1 / (inflation * variance + floor + slope * squares[pairs])
        poisson = np.maximum(1 - 1 / np.sqrt(variance * cells[:, None]), 0)
        bias = regress(contrast, poisson, weights).explained * (_BIAS_FLOOR**2 + _BIAS_SLOPE**2 * squares[pairs])
        return bias, *regress(contrast, values, weights)

    everything = np.arange(estimates.shape[1])
    testable, mean_square, noise, squares = in_chunks(describe, everything) if len(everything) else [everything] * 4
    pairs = np.flatnonzero(testable)
    if not len(pairs):
        return pd.DataFrame(columns=["difference", "statistic", "pval", "pval_adj"], index=pairs, dtype=float)
    inflation, floor, slope = variance_components(mean_square[pairs], noise[pairs], squares[pairs])
    bias, *fit = in_chunks(refit, pairs)
    table = _moderated(Regression(*fit), bias, (squares / (squares + noise + 1e-300))[pairs]).set_axis(pairs).dropna()
    return table.assign(pval_adj=stats.false_discovery_control(table["pval"]))


def _moderated(fit: Regression, bias: np.ndarray, strength: np.ndarray) -> pd.DataFrame:
    """A t test for one term and an F test for several, with each pair's variance drawn toward its prior.

    `bias` is the sum of squares that unequal depth alone might explain. Unlike noise, it does not average out over
    donors, so a large cohort would otherwise report it as a finding.
    """
    scale, prior_freedom = variance_prior(fit.residual / fit.freedom, fit.freedom, strength)
    freedom, tested = fit.freedom + prior_freedom, fit.coefficients.shape[1]
    ratio = fit.explained / tested / np.maximum((fit.residual + prior_freedom * scale) / freedom + bias / tested, 1e-12)
    difference = fit.coefficients[np.arange(len(ratio)), np.abs(fit.coefficients).argmax(1)]
    statistic = ratio if tested > 1 else np.sign(difference) * np.sqrt(ratio)
    return pd.DataFrame({"difference": difference, "statistic": statistic, "pval": stats.f.sf(ratio, tested, freedom)})
