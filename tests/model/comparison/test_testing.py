"""The test across groups, on arrays."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, stats

from plnetworks._input.design.contrast import Contrast
from plnetworks._kernels.runtime import threads
from plnetworks._model import tuning
from plnetworks._model.comparison import testing
from plnetworks._model.comparison.estimates import Estimates
from plnetworks._model.comparison.moderation import variance_prior
from plnetworks._model.comparison.regression import regress


def model(terms, tested=1, blocks=None, strata=None):
    """Each tested term is a change."""
    zeros, changes = np.zeros(len(terms), int), np.eye(terms.shape[1])[-tested:]
    blocks, strata = (zeros if given is None else given for given in (blocks, strata))
    return Contrast(terms - terms.mean(0), tested, blocks, strata, changes, -terms.mean(0))


def two_levels(groups, *, paired=False):
    case = np.arange(groups) % 2
    return model(case[:, None], 1, np.arange(groups) // 2 * paired, case)


def compare(contrast, estimates, variances, bias=0.0):
    variances, n_cells = np.broadcast_to(variances, estimates.shape), np.ones(len(estimates))
    found = Estimates(estimates, variances, None, n_cells, np.atleast_2d(bias), leak=0.1)
    return testing.compare(contrast, found).table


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
    fit = regress(model(terms, tested, blocks), values.T[..., None], weights.T)

    design = np.column_stack([np.eye(n_blocks)[blocks], terms])
    for pair in range(pairs):
        own = values[:, pair], weights[:, pair]
        coefficients, residual, rank = least_squares(design, *own)
        _, without, lower_rank = least_squares(design[:, :-tested], *own)
        assert fit.rank[pair] == rank - lower_rank
        assert fit.explained[pair, 0] == pytest.approx(without - residual, abs=1e-4)
        root = design * np.sqrt(own[1])[:, None]
        rest = np.eye(groups) - root @ linalg.pinv(root, rtol=1e-9)
        if rest.diagonal().min() > 1e-3 and rank > lower_rank:
            a = fit.shares[pair, :, -1] / rest.diagonal()
            expected = a @ (rest @ (own[0] * np.sqrt(own[1]))) ** 2, 1 / (a @ rest**2 @ a)
            np.testing.assert_allclose([fit.error[pair, -1], fit.freedom[pair, -1]], expected, rtol=1e-3)
        estimable = [least_squares(np.delete(design, k, 1), *own)[2] < rank for k in range(-tested, 0)]
        np.testing.assert_allclose(fit.changes[pair, 0], np.where(estimable, coefficients[-tested:], np.nan), atol=1e-4)


def test_one_pair_gets_the_textbook_tests():
    values = np.random.default_rng(0).normal(0, 0.1, 12) * np.tile([1, 3], 6)
    cases, controls = values[1::2], values[::2]
    for paired, expected in ((False, stats.ttest_ind(cases, controls)), (True, stats.ttest_rel(cases, controls))):
        row = compare(two_levels(12, paired=paired), values[:, None], 0.01).iloc[0]
        columns = ["value", "reference_value", "statistic", "pval", "df", "ci_low", "ci_high"]
        wanted = [cases.mean(), controls.mean(), *expected, expected.df, *expected.confidence_interval()]
        np.testing.assert_allclose(row[columns], wanted, rtol=1e-6)

    unequal = (np.arange(12) < 4) * 1
    row = compare(model(unequal[:, None], strata=unequal), values[:, None], 0.01).iloc[0]
    assert row["statistic"] == pytest.approx(stats.ttest_ind(values[:4], values[4:], equal_var=False).statistic)

    row = compare(model(np.eye(3)[np.arange(12) % 3, 1:], 2), values[:, None], 0.01).iloc[0]
    np.testing.assert_allclose(row[["statistic", "pval"]], stats.f_oneway(*values.reshape(4, 3).T), rtol=1e-6)
    assert row["difference"] == pytest.approx(values[int(row["level"]) + 1 :: 3].mean() - values[::3].mean())


def test_the_prior_is_the_maximum_of_scipys_f_likelihood():
    squares = 1.3 * np.random.default_rng(0).f(6, 9, 5000)
    scale, freedom = variance_prior(squares, np.full(5000, 6), np.ones((5000, 1)), np.zeros(5000))
    _, expected_freedom, _, expected_scale = stats.f.fit(squares, 6, 9, f0=6, floc=0)
    np.testing.assert_allclose([scale[0], freedom[0]], [expected_scale, expected_freedom], rtol=0.01)


def test_sources_of_variance_are_recovered():
    rng = np.random.default_rng(0)
    parts = rng.exponential([1, 100, 0.01], (10_000, 3))
    truth = parts @ [1.1, 0.002, 30]
    sizes, _ = variance_prior(truth * rng.chisquare(8, 10_000) / 8, np.full(10_000, 8), parts, np.zeros(10_000))
    np.testing.assert_allclose(sizes, [1.1, 0.002, 30], rtol=0.1)


def test_one_large_donor_a_side_is_no_condition():
    """The small donors are too noisy to show how much donors differ, which is all that sets the large ones apart."""
    rng, variances = np.random.default_rng(0), np.repeat([1e-4, 1e-2], [2, 10])[:, None]
    table = compare(two_levels(12), rng.normal(0, np.sqrt(variances + 1e-3), (12, 3000)), variances)
    assert np.mean(table["pval"] < 0.05) < 0.06
    assert table["pval_adj"].min() > 0.1


def test_values_and_intervals_stay_within_what_a_correlation_can_be():
    values = np.random.default_rng(0).normal(np.tile([-0.9, 0.9], 3)[:, None], 0.5, (6, 200))
    table = compare(two_levels(6), values, 0.25)
    assert table[["value", "reference_value"]].abs().max(axis=None) == 1
    assert table["ci_high"].max() == 2
    np.testing.assert_allclose(table["difference"], table["value"] - table["reference_value"])


def cohort(rng, groups, pairs):
    """Groups of unequal precision, and a tenth of the pairs with an edge that varies from group to group."""
    variances = rng.uniform(0.002, 0.02, (groups, 1)) * rng.uniform(0.5, 2, pairs)
    edge = 0.3 * (np.arange(pairs) % 10 == 0)
    return edge * rng.normal(1, 0.4, (groups, pairs)) + rng.normal(0, np.sqrt(variances)), variances, edge > 0


@pytest.mark.parametrize(("groups", "paired"), [(4, False), (6, True), (16, False)])
def test_null_p_values_are_uniform_with_and_without_an_edge(groups, paired):
    estimates, variances, edge = cohort(np.random.default_rng(groups), groups, 20_000)
    pval = compare(two_levels(groups, paired=paired), estimates, variances)["pval"]
    # With two residual degrees of freedom, the prior is held back on purpose.
    assert (0.04 if groups > 6 else 0.03) < np.mean(pval < 0.05) < 0.06
    assert np.mean(pval < 0.001) < 0.0016
    assert 0.03 < np.mean(pval[edge] < 0.05) < 0.075


@pytest.mark.parametrize("pairs", [10, 45])
def test_few_pairs_do_not_make_the_prior_too_sure(pairs):
    rng = np.random.default_rng(pairs)
    pval = np.concatenate([compare(two_levels(6), *cohort(rng, 6, pairs)[:2])["pval"] for _ in range(450 // pairs)])
    assert np.mean(pval < 0.05) < 0.07


def test_more_is_found_than_by_a_plain_t_test():
    estimates, variances, _ = cohort(np.random.default_rng(0), 8, 5000)
    estimates[1::2, 1:400:2] += 0.3
    ours = compare(two_levels(8), estimates, variances)["pval_adj"]
    plain = stats.false_discovery_control(stats.ttest_ind(estimates[1::2], estimates[::2]).pvalue)
    assert (ours[1:400:2] <= 0.1).sum() >= (plain[1:400:2] <= 0.1).sum() + 60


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
    monkeypatch.setattr(tuning, "CACHED", 640)
    with threads.limit(2):
        shuffled = replace(contrast, **{name: getattr(contrast, name)[order] for name in ("terms", "blocks", "strata")})
        table = compare(shuffled, estimates[order], variances[order])
    pd.testing.assert_frame_equal(table, expected, rtol=1e-4)


def test_a_large_cohort_does_not_report_a_small_bias_that_follows_depth():
    rng = np.random.default_rng(0)
    shallow = (np.arange(2000) % 2)[:, None]
    variances = np.where(shallow, 0.03, 0.005) * np.ones(200)
    # Shallow groups lose a fifth of each edge, and some of that shows in the other pairs.
    truth = np.where(np.arange(200) % 10 == 9, 0.3, 0)
    estimates = rng.normal(truth + np.where(truth, -0.06, 0.005) * shallow, np.sqrt(variances))
    estimates[:, 0] += 0.15 * shallow[:, 0]
    table = compare(two_levels(2000), estimates, variances, 0.15 * shallow)
    assert table.index[table["pval_adj"] <= 0.1].tolist() == [0]
    assert (compare(two_levels(2000), estimates, variances)["pval_adj"] <= 0.1).sum() > 23


def visits(donors, terms):
    """The model of one term, with a random effect for the donors."""
    return replace(model(terms[:, None] * 1.0, strata=terms * 1), nested=(donors,))


def test_with_donors_a_label_gets_the_textbook_test_of_its_stratum():
    rng, donors = np.random.default_rng(0), np.arange(16) // 2
    values = rng.normal(0, 0.2, 8)[donors] + rng.normal(0, 0.05, 16)
    means, between, within = values.reshape(8, 2).mean(1), donors >= 4, np.arange(16) % 2 == 1
    for label, expected in (
        (between, stats.ttest_ind(means[4:], means[:4])),
        (within, stats.ttest_rel(values[1::2], values[::2])),
    ):
        row = compare(visits(donors, label), values[:, None], 1e-4).iloc[0]
        np.testing.assert_allclose(row[["statistic", "pval", "df"]], [*expected, expected.df], rtol=1e-4)


@pytest.mark.parametrize("share", [0, 0.5, 0.95])
def test_a_partly_paired_design_holds_its_level_and_is_as_precise_as_generalised_least_squares(share):
    rng, donors = np.random.default_rng(0), np.r_[np.arange(8) // 2, 4:10]
    label, covariance = np.arange(14) % 2, 0.01 * (share * (donors[:, None] == donors) + (1 - share) * np.eye(14))
    values = rng.multivariate_normal(np.zeros(14), covariance, 3000, method="cholesky").T
    table, design = compare(visits(donors, label), values, 1e-4), np.column_stack([np.ones(14), label])
    assert 0.03 < np.mean(table["pval"] < 0.05) < 0.065
    assert table["difference"].var() < 1.12 * linalg.inv(design.T @ linalg.solve(covariance, design))[1, 1]
