"""The test across groups, on arrays."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from plnetworks._kernels.runtime import threads
from plnetworks._model import tuning
from plnetworks._model.comparison import testing
from plnetworks._model.comparison.estimates import Estimates
from plnetworks._model.comparison.moderation import variance_components, variance_prior
from plnetworks._model.comparison.regression import Contrast, regress


def two_levels(groups, *, paired=False):
    blocks = np.arange(groups) // 2 * paired
    return Contrast((np.arange(groups) % 2)[:, None] - 0.5, 1, blocks)


def compare(contrast, estimates, variances):
    """With one cell a group, no variance counts as Poisson noise, and so nothing is allowed for depth."""
    variances = np.broadcast_to(variances, estimates.shape)
    return testing.compare(contrast, Estimates.of_partial_correlations(estimates, variances, np.ones(len(estimates))))


def least_squares(design, values, weights):
    root = np.sqrt(weights)
    coefficients, _, rank, _ = linalg.lstsq(design * root[:, None], values * root, cond=1e-9)
    return coefficients, weights @ (values - design @ coefficients) ** 2, rank


@given(st.integers(0, 2**32), st.integers(1, 3), st.integers(0, 3), st.integers(1, 8), st.sampled_from([0, 0.2, 0.6]))
def test_regression_equals_plain_weighted_least_squares(seed, tested, covariates, n_blocks, missing):
    rng = np.random.default_rng(seed)
    groups, pairs = 20, 8
    blocks = rng.integers(n_blocks, size=groups)
    # Sparse indicators, so that missing groups often take a term with them.
    terms = np.column_stack([rng.random((groups, covariates)) < 0.15, rng.random((groups, tested)) < 0.4]) * 1.0
    values = rng.normal(size=(groups, pairs))
    weights = rng.lognormal(size=(groups, pairs)) * (rng.random((groups, pairs)) >= missing)
    fit = regress(Contrast(terms - terms.mean(0), tested, blocks), values, weights)

    design = np.column_stack([np.eye(n_blocks)[blocks], terms])
    for pair in range(pairs):
        coefficients, residual, rank = least_squares(design, values[:, pair], weights[:, pair])
        _, without, lower_rank = least_squares(design[:, :-tested], values[:, pair], weights[:, pair])
        assert fit.freedom[pair] == np.count_nonzero(weights[:, pair]) - rank
        np.testing.assert_allclose([fit.residual[pair], fit.explained[pair]], [residual, without - residual], atol=1e-8)
        expected = coefficients[-tested:] if rank - lower_rank == tested else np.full(tested, np.nan)
        np.testing.assert_allclose(fit.coefficients[pair], expected, atol=1e-7)


@pytest.mark.parametrize("kind", ["unpaired", "paired", "numeric", "three levels"])
def test_one_pair_with_equal_variances_gets_the_textbook_test(kind):
    rng = np.random.default_rng(0)
    values, dose = rng.normal(0, 0.2, 12), rng.normal(size=12)
    contrast, difference = two_levels(12, paired=kind == "paired"), values[1::2].mean() - values[::2].mean()
    if kind == "numeric":
        line = stats.linregress(dose, values)
        contrast, difference = Contrast(dose[:, None], 1, contrast.blocks), line.slope
        expected = line.slope / line.stderr, line.pvalue
    elif kind == "three levels":
        contrast = Contrast(np.eye(3)[np.arange(12) % 3, 1:], 2, contrast.blocks)
        difference = max((values[i::3].mean() - values[::3].mean() for i in (1, 2)), key=abs)
        expected = stats.f_oneway(values[::3], values[1::3], values[2::3])
    else:
        expected = (stats.ttest_rel if kind == "paired" else stats.ttest_ind)(values[1::2], values[::2])
    row = compare(contrast, values[:, None], 0.01).iloc[0]
    np.testing.assert_allclose(row[["difference", "statistic", "pval"]], [difference, *expected])


def test_the_prior_is_the_maximum_of_scipys_f_likelihood():
    rng = np.random.default_rng(0)
    squares = 1.3 * rng.f(6, 9, 60_000)
    scale, freedom = variance_prior(squares, np.full(len(squares), 6), np.zeros(len(squares)))
    _, expected_freedom, _, expected_scale = stats.f.fit(squares, 6, 9, f0=6, floc=0)
    np.testing.assert_allclose([scale[0], freedom[0]], [expected_scale, expected_freedom], rtol=0.04)


def test_variance_components_are_recovered():
    rng = np.random.default_rng(0)
    noise, squares = rng.uniform(0.001, 0.02, 50_000), rng.normal(0, 0.15, 50_000) ** 2
    mean_square = (1.1 + (0.002 + 0.2 * squares) / noise) * rng.chisquare(8, 50_000) / 8
    np.testing.assert_allclose(variance_components(mean_square, noise, squares), [1.1, 0.002, 0.2], rtol=0.07)


def cohort(rng, groups, pairs):
    """Groups of unequal precision, and a tenth of the pairs with an edge that varies from group to group."""
    variances = rng.uniform(0.002, 0.02, (groups, 1)) * rng.uniform(0.5, 2, pairs)
    edge = 0.3 * (np.arange(pairs) % 10 == 0)
    return edge * rng.normal(1, 0.4, (groups, pairs)) + rng.normal(0, np.sqrt(variances)), variances, edge > 0


@pytest.mark.parametrize(("groups", "paired"), [(4, False), (6, True), (16, False)])
def test_null_p_values_are_uniform_with_and_without_an_edge(groups, paired):
    estimates, variances, edge = cohort(np.random.default_rng(groups), groups, 40_000)
    pval = compare(two_levels(groups, paired=paired), estimates, variances)["pval"]
    assert 0.04 < np.mean(pval < 0.05) < 0.06
    assert np.mean(pval < 0.001) < 0.0016
    assert 0.03 < np.mean(pval[edge] < 0.05) < 0.075


@pytest.mark.parametrize("pairs", [3, 10, 45])
def test_few_pairs_do_not_make_the_prior_too_sure(pairs):
    rng = np.random.default_rng(pairs)
    pval = np.concatenate([compare(two_levels(6), *cohort(rng, 6, pairs)[:2])["pval"] for _ in range(1500 // pairs)])
    assert np.mean(pval < 0.05) < 0.07


def test_more_is_found_than_by_a_plain_t_test():
    estimates, variances, _ = cohort(np.random.default_rng(0), 8, 5000)
    estimates[1::2, 1:100:2] += 0.3
    ours = compare(two_levels(8), estimates, variances)["pval_adj"]
    plain = stats.false_discovery_control(stats.ttest_ind(estimates[1::2], estimates[::2]).pvalue)
    assert (ours[1:100:2] <= 0.1).sum() >= (plain[1:100:2] <= 0.1).sum() + 15


def test_a_missing_estimate_counts_for_nothing():
    estimates, variances, _ = cohort(np.random.default_rng(0), 9, 300)
    variances[8], variances[::2, 5], variances[2:, 6], variances[:, 7] = np.inf, np.inf, np.inf, np.inf
    table = compare(two_levels(9), estimates, variances)
    assert set(range(300)) - set(table.index) == {5, 6, 7}
    pd.testing.assert_frame_equal(table, compare(two_levels(8), estimates[:8], variances[:8]), rtol=1e-4)
    assert compare(two_levels(9), estimates, np.inf).empty


def test_chunks_threads_and_the_order_of_groups_do_not_matter(monkeypatch):
    rng = np.random.default_rng(0)
    (estimates, variances, _), contrast, order = cohort(rng, 10, 500), two_levels(10, paired=True), rng.permutation(10)
    expected = compare(contrast, estimates, variances)
    monkeypatch.setattr(tuning, "FEATURE_CHUNK", 640)
    with threads.limit(2):
        table = compare(Contrast(contrast.terms[order], 1, contrast.blocks[order]), estimates[order], variances[order])
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4)


def test_a_large_cohort_does_not_report_a_small_bias_that_follows_depth():
    rng = np.random.default_rng(0)
    shallow = (np.arange(2000) % 2)[:, None]
    variances = np.where(shallow, 0.03, 0.005) * np.ones(200)
    estimates = rng.normal(0.005 * shallow, np.sqrt(variances))
    estimates[:, 0] += 0.1 * shallow[:, 0]
    table = testing.compare(
        two_levels(2000), Estimates.of_partial_correlations(estimates, variances, np.full(2000, 400))
    )
    assert table.index[table["pval_adj"] <= 0.1].tolist() == [0]
    assert (compare(two_levels(2000), estimates, variances)["pval_adj"] <= 0.1).sum() > 3
