"""The test between conditions: a weighted regression across groups for each feature, and a t or F test of it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ..._kernels.runtime import threads
from .. import tuning
from .estimates import Estimates
from .moderation import variance_components, variance_prior
from .regression import Contrast, regress


class _Chunk(NamedTuple):
    """Some features' positions, and their columns of `Estimates` in float64."""

    features: np.ndarray
    values: np.ndarray
    #: Scaled for each feature, so that on average over all cells they are the observed ones.
    variances: np.ndarray
    observed: np.ndarray
    exposure: np.ndarray


def compare(contrast: Contrast, estimates: Estimates, *, between_groups: bool = True) -> pd.DataFrame:
    """difference, statistic, pval and pval_adj, indexed by the positions of the features that can be tested.

    The statistic is F = (the weighted sum of squares that the q tested terms explain) / q / (error + bias), or for one
    term its signed root. With `between_groups`, the error is the residual mean square, drawn toward a prior that all
    features share. Without, it is the sampling variance of the cells alone. The bias is what unequal depth or cell
    numbers might explain: unlike noise it does not average out, so a large cohort would report it as a finding.
    """
    testable, mean_square, noise, squares = _in_chunks(
        lambda chunk: _describe(contrast, chunk, between_groups), contrast, estimates, None
    )
    features = np.flatnonzero(testable)
    if not len(features):
        return pd.DataFrame(columns=["difference", "statistic", "pval", "pval_adj"], index=features, dtype=float)
    inflation, floor, slope = 1.0, 0.0, 0.0
    if between_groups:
        inflation, floor, slope = variance_components(mean_square[features], noise[features], squares[features])

    def refit(chunk: _Chunk) -> tuple[np.ndarray, ...]:
        weights = 1 / (inflation * chunk.variances + floor + slope * squares[chunk.features])
        fit, bias = regress(contrast, chunk.values, weights), regress(contrast, chunk.exposure, weights).explained
        bias *= estimates.bias.floor**2 + estimates.bias.slope**2 * squares[chunk.features]
        difference = fit.coefficients[np.arange(len(bias)), np.abs(fit.coefficients).argmax(1)]
        sampling = (fit.shares * weights * chunk.observed).sum(0)
        return difference, fit.explained, fit.residual, fit.freedom, bias, sampling

    difference, explained, residual, freedom, bias, sampling = _in_chunks(refit, contrast, estimates, features)
    if between_groups:
        scale, lent = variance_prior(residual / freedom, freedom, (squares / (squares + noise + 1e-300))[features])
        freedom = freedom + lent
        error = np.maximum((residual + lent * scale) / freedom, tuning.LEAST_OBSERVED * sampling)
    else:
        # Counts are skewed. A small group's own variance is too low if it has missed the rare large cells, and the
        # pooled one, which is 1 here, is too low if it has caught one.
        error, freedom = np.maximum(sampling, 1), (estimates.cells - 1).sum()
    ratio = explained / np.maximum(contrast.tested * error + bias, 1e-12)
    statistic = ratio if contrast.tested > 1 else np.sign(difference) * np.sqrt(ratio)
    columns = {"difference": difference, "statistic": statistic, "pval": stats.f.sf(ratio, contrast.tested, freedom)}
    return adjusted(pd.DataFrame(columns, index=features).dropna())


def adjusted(table: pd.DataFrame) -> pd.DataFrame:
    """The table with pval_adj, by Benjamini-Hochberg."""
    return table.assign(pval_adj=stats.false_discovery_control(table["pval"].to_numpy(float)))


def _describe(contrast: Contrast, chunk: _Chunk, between_groups: bool) -> tuple[np.ndarray, ...]:
    """For each feature, under the weights 1 / v: whether it can be tested, and the input of `variance_components`."""
    weights = 1 / chunk.variances
    fit, total = regress(contrast, chunk.values, weights), np.maximum(weights.sum(0), 1e-300)
    testable = (fit.freedom >= int(between_groups)) & ~np.isnan(fit.coefficients[:, 0])
    noise, mean = np.count_nonzero(weights, axis=0) / total, (weights * chunk.values).sum(0) / total
    return testable, fit.residual / np.maximum(fit.freedom, 1), noise, mean**2


def _in_chunks(
    function: Callable[[_Chunk], tuple[np.ndarray, ...]],
    contrast: Contrast,
    estimates: Estimates,
    features: np.ndarray | None,
) -> list[np.ndarray]:
    """The function's arrays, each with an entry a feature, for some features or for all."""
    (groups, count), cells = estimates.values.shape, estimates.cells
    chosen = np.arange(count) if features is None else features
    width = max(tuning.FEATURE_CHUNK // (groups * (contrast.terms.shape[1] + 1)), 1)
    exposure = np.broadcast_to(estimates.bias.exposure, (groups, count))

    def run(start: int) -> tuple[np.ndarray, ...]:
        own = chosen[start : start + width]
        values, variances = (array.take(own, 1).astype(float) for array in (estimates.values, estimates.variances))
        observed = np.zeros_like(values)
        if estimates.observed is not None:
            observed += estimates.observed.take(own, 1)
            ratio = cells @ (observed / variances) / np.maximum(cells @ np.isfinite(variances), 1)
            variances *= np.where(ratio > 0, ratio, np.inf)
        return function(_Chunk(own, values, variances, observed, exposure[:, own]))

    starts = range(0, max(len(chosen), 1), width)
    return [np.concatenate(parts) for parts in zip(*threads.each(run, starts), strict=True)]
