"""The test between conditions, for pairs, genes and sets alike: one linear model, and one step of moderation.

Group k has an estimate y_k with the sampling variance v_k. Its weight is 1 / (v_k + the median v of its condition):
donors differ by more than sampling, and one that outweighed the rest could not be checked against them. Since weights
are then no inverse variances, a test's error is read from the residuals e and leverages h of the groups that carry it,

    error = Σ_k share_k w_k e_k² / (1 − h_k), with degrees of freedom by Satterthwaite's rule.

For equal groups that is the usual mean square, and for conditions of unequal spread it is Welch's. It is then drawn
toward a prior, whose scale is c v + a + b r² for a feature of mean r, with c, a and b learned from all features.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special, stats

from ..._input.design.contrast import Contrast
from ..._kernels.runtime import threads
from .. import tuning
from .donors import with_means
from .estimates import Estimates
from .moderation import variance_prior
from .regression import regress


class Compared(NamedTuple):
    """Tables indexed by the positions of the features that can be tested. `level` is a position among the changes."""

    #: A row a feature: the test of any change, beside the size of the surest change.
    table: pd.DataFrame
    #: A row for each feature and change. It has no pval_adj.
    each: pd.DataFrame


class _Fits(NamedTuple):
    """Features, features x changes, or features x tests: each change, and then all together."""

    reference: np.ndarray
    changes: np.ndarray
    units: np.ndarray
    explained: np.ndarray
    rank: np.ndarray
    #: For each test, in the units of the weights: the error, and what the cells show and lead one to expect of it.
    error: np.ndarray
    observed: np.ndarray
    expected: np.ndarray
    #: What a variance of 1 between groups would add to the error, and what the bias of a value of 1 might.
    between: np.ndarray
    bias: np.ndarray
    freedom: np.ndarray
    #: For each feature, its squared mean r², and r² / (r² + a typical v).
    squares: np.ndarray
    strength: np.ndarray


def compare(
    contrast: Contrast,
    estimates: Estimates,
    *,
    between_groups: bool = True,
    tick: Callable[[float], None] | None = None,
) -> Compared:
    """Test every feature. Without `between_groups`, the error is the sampling variance of the cells alone.

    Either way it gains what unequal depth or cell numbers might explain: unlike noise, that does not average out, so a
    large cohort would report it as a finding. `tick` is told the share of the features that is done.
    """
    groups, count = estimates.values.shape
    width, parts = max(tuning.CACHED // (groups * contrast.terms.shape[1]), 1), []
    starts, scales = range(0, max(count, 1), width), np.ones(len(contrast.nested))
    for _ in range(tuning.MEAN_STEPS * len(scales)):
        # Toward equal errors in all strata, which is REML for shares of the variance that all features have in common.
        errors = _fit(contrast, estimates, slice(None, None, len(starts)), scales, between_groups)[1]
        scales *= np.divide(errors[:-1], errors[1:], out=np.ones(len(scales)), where=errors[:-1] * errors[1:] > 0)

    def fit(start: int) -> _Fits:
        return _fit(contrast, estimates, slice(start, start + width), scales, between_groups)[0]

    for first in range(0, len(starts), threads.count()):
        if tick is not None:
            tick(first / len(starts))
        parts += threads.each(fit, starts[first : first + threads.count()])
    fits = _Fits(*map(np.concatenate, zip(*parts, strict=True)))

    usable = np.isfinite(fits.changes) & ((fits.freedom[:, :-1] > 0) | (not between_groups))
    if between_groups:
        error, freedom = _moderated(fits, usable)
    else:
        error, freedom = fits.expected, np.full(fits.error.shape, float((estimates.n_cells - 1).sum()))
    error = error + fits.bias * (fits.squares + estimates.leak**2)[:, None]

    rows, level = np.nonzero(usable)
    reference = np.clip(fits.reference, -estimates.bound, estimates.bound)[rows]
    span, change = contrast.span or 1, fits.changes[rows, level]
    value = np.clip(fits.reference[rows] + span * change, -estimates.bound, estimates.bound)
    change = change if contrast.reference is None else (value - reference) / span
    se, df = np.sqrt(fits.units[rows, level] * np.maximum(error[rows, level], 1e-12)), freedom[rows, level]
    # No change of a correlation exceeds 2, nor does a difference of two such changes exceed 4.
    most, half = (4 if contrast.reference is None else 2) * estimates.bound / span, special.stdtrit(df, 0.975) * se
    each = {"difference": change, "statistic": change / se, "pval": 2 * special.stdtr(df, -np.abs(change / se))}
    each |= {"se": se, "ci_low": np.maximum(change - half, -most), "ci_high": np.minimum(change + half, most)}
    table = pd.DataFrame(each | {"df": df, "value": value, "reference_value": reference, "level": level}, rows)
    if len(contrast.changes) == 1 == contrast.tested:
        return Compared(adjusted(table), table)

    # A curve with one term changes as surely at every point, and is then read at the last.
    order = np.lexsort((-np.abs(each["statistic"]) if contrast.tested > 1 else -level, rows))
    surest = table.iloc[order[np.unique(rows[order], return_index=True)[1]]]
    if contrast.tested > 1:
        own = surest.index.to_numpy()
        ratio = fits.explained[own] / fits.rank[own] / np.maximum(error[own, -1], 1e-12)
        surest = surest.assign(statistic=ratio, pval=special.fdtrc(fits.rank[own], freedom[own, -1], ratio))
    return Compared(adjusted(surest), table)


def adjusted(table: pd.DataFrame) -> pd.DataFrame:
    """The table with pval_adj, by Benjamini-Hochberg."""
    return table.assign(pval_adj=stats.false_discovery_control(table["pval"].to_numpy(float)))


def _moderated(fits: _Fits, usable: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Features x tests: the errors after moderation, and their degrees of freedom."""
    parts = np.stack([fits.expected, fits.between, fits.between * fits.squares[:, None]], axis=2)
    # Learned from the tests of all terms together, which are the same whichever level is the reference.
    rows = usable.any(1)
    sizes, ends = variance_prior(fits.error[rows, -1], fits.freedom[rows, -1], parts[rows, -1], fits.strength[rows])
    lent = np.minimum(1 / np.interp(fits.strength, [0, 1], 1 / ends)[:, None], tuning.MOST_LENT * fits.freedom)
    freedom = fits.freedom + lent
    error = (fits.freedom * fits.error + lent * (parts @ sizes)) / (freedom + 1e-300)
    # Donors may agree by chance, but their mean is no surer than their cells make it.
    return np.maximum(error, fits.observed), freedom


def _fit(
    contrast: Contrast, estimates: Estimates, chunk: slice, scales: np.ndarray, between_groups: bool
) -> tuple[_Fits, np.ndarray]:
    """The fits of some features, and the mean square in each stratum of `with_means`, relative to a feature's own."""
    values, variances = (array[:, chunk].T.astype(float) for array in (estimates.values, estimates.variances))
    known, observed = np.isfinite(variances), np.zeros_like(values)
    if estimates.observed is not None:
        # Each feature's variances are scaled to be the observed ones, on average over all cells.
        observed += estimates.observed[:, chunk].T
        ratio = (observed / variances) @ estimates.n_cells / np.maximum(known @ estimates.n_cells, 1)
        variances *= np.where(ratio > 0, ratio, np.inf)[:, None]
        known = np.isfinite(variances)
    typical = np.zeros_like(variances)
    for stratum in np.unique(contrast.strata) if between_groups else ():
        own = contrast.strata == stratum
        ranked, last = np.sort(variances[:, own]), np.maximum(known[:, own].sum(1, keepdims=True) - 1, 0)
        typical[:, own] = np.take_along_axis(ranked, (last + np.arange(2)) // 2, 1).mean(1, keepdims=True)
    weights = 1 / (variances + typical)
    exposure = np.broadcast_to(estimates.bias, estimates.values.shape)[:, chunk].T
    # In the units of the weights: what the cells show, what they lead one to expect, and a variance of 1.
    sources = weights * observed, weights * np.where(known, variances, 0), weights
    model, rows, row_weights, kept = with_means(contrast, np.stack([values, exposure, *sources], 2), weights, scales)
    fit = regress(model, rows[..., :2], row_weights, errors=between_groups)
    observed = ((kept * rows[..., 2])[:, None] @ fit.shares)[:, 0]
    expected, between = (rows[..., 3:].mT @ fit.shares).swapaxes(0, 1)

    total = weights.sum(1) + 1e-300
    squares = np.square((weights * values).sum(1) / total) * np.isfinite(estimates.bound)
    bias = np.column_stack(
        [fit.changes[:, 1] ** 2 / (fit.units + 1e-300), fit.explained[:, 1] / np.maximum(fit.rank, 1)]
    )
    relative = fit.spare.sum(1) / (fit.squares.sum(1) + 1e-100) @ fit.squares
    sums, freedom = (np.bincount(model.blocks // len(contrast.blocks), own) for own in (relative, fit.spare.sum(0)))
    # Counts are skewed. A small group's own variance is too low if it has missed the rare large cells, and the pooled
    # one is too low if it has caught one.
    return _Fits(
        fit.reference,
        fit.changes[:, 0],
        fit.units,
        fit.explained[:, 0],
        fit.rank,
        fit.error,
        observed,
        np.maximum(observed, expected),
        between,
        bias,
        fit.freedom,
        squares,
        squares / (squares + known.sum(1) / total / 2 + 1e-300),
    ), sums / np.where(freedom > 1, freedom, np.inf)
