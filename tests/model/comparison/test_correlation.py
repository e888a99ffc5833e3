"""Latent correlations from moments, against the simulations' truth and against their spread over repeated samples."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from programmes import correlation, counts
from scipy import optimize

from plnetworks._cells import Cells
from plnetworks._model.comparison.correlation import GeneSet, correlation_estimates
from plnetworks._model.comparison.regression import Contrast
from plnetworks._model.comparison.residuals import residuals, totals_behind
from plnetworks._model.comparison.testing import compare
from plnetworks._parallel.cohort import LocalCohort, Shard

TRUTH = correlation(0.6, 0.3, 0)
UPPER = np.triu_indices(18, 1)
SETS = [GeneSet(genes, np.ones(6)) for genes in np.arange(18).reshape(3, 6)]


def cells_of(groups, covariate=None):
    """`groups` holds each group's counts and size factors."""
    x, size = (np.concatenate([group[i] for group in groups]) for i in (0, 1))
    design = np.column_stack([np.ones(len(x)), *([] if covariate is None else [covariate])])
    sizes = np.array([len(group[0]) for group in groups])
    return Cells(np.arange(len(groups)), [], sizes, x.astype(np.float32), np.log(size)[:, None], design)


def estimated(groups, sets=SETS, covariate=None):
    """Every second group is a case."""
    cells = cells_of(groups, covariate)
    options = {"strata": cells.groups % 2, "sets": sets, "tick": lambda stage: None}
    return correlation_estimates(LocalCohort(Shard(cells)), cells.n_cells, cells.counts.shape[1], **options)


def compared(estimates, **options):
    groups = len(estimates.cells)
    return compare(Contrast(np.arange(groups)[:, None] % 2 - 0.5, 1, np.zeros(groups, int)), estimates, **options)


@pytest.mark.parametrize("depth", [0.3, 100])
def test_each_group_gets_its_own_latent_correlations_at_any_depth(depth):
    rng, other = np.random.default_rng(0), correlation(0.3, 0.5, 0)
    found = estimated([counts(rng, matrix, 30_000, depth=depth) for matrix in (TRUTH, other)])
    np.testing.assert_allclose(found.pairs.values, [TRUTH[UPPER], other[UPPER]], atol=0.1)
    np.testing.assert_allclose(found.sets.values, [[0.6, 0.3, 0], [0.3, 0.5, 0]], atol=0.02)
    np.testing.assert_allclose(found.genes.values[:, :12], np.repeat([[0.6, 0.3], [0.3, 0.5]], 6, 1), atol=0.04)
    assert np.isinf(found.genes.variances[:, 12:]).all()


def test_observed_variances_are_the_spread_over_repeated_samples():
    rng = np.random.default_rng(0)
    found = estimated([counts(rng, TRUTH, 300) for _ in range(300)])
    for estimates, columns in ((found.pairs, slice(None)), (found.genes, slice(12)), (found.sets, slice(None))):
        ratio = estimates.observed.mean(0)[columns] / estimates.values.var(0)[columns]
        assert 0.92 < ratio.mean() < 1.15
        np.testing.assert_allclose(ratio, 1.05, atol=0.35)
    # Pairs of a programme move together, so to add up their variances would be far too little.
    within = (UPPER[1] < 6).nonzero()[0]
    assert found.sets.values[:, 0].var() > 2 * found.pairs.values[:, within].var(0).sum() / 15**2


def test_fewer_cells_and_counts_do_not_lower_a_programme():
    rng = np.random.default_rng(0)
    found = estimated([counts(rng, TRUTH, (300, 60)[k % 2], depth=(1, 0.3)[k % 2]) for k in range(600)])
    np.testing.assert_allclose(compared(found.sets)["difference"], 0, atol=0.03)
    assert compared(found.sets)["pval_adj"].min() > 0.05
    assert compared(found.pairs)["pval_adj"].min() > 0.05


def test_levels_and_spreads_of_genes_are_not_correlations():
    rng, sd = np.random.default_rng(0), np.where(np.arange(18) % 6 == 0, 0.75, 0.25)
    case = {"sd": sd, "level": rng.uniform(2, 4, 18)}
    found = estimated([counts(rng, TRUTH, 2000, **(case if k % 2 else {"sd": 0.25, "level": 3})) for k in range(8)])
    table = compared(found.pairs)
    assert abs(table["difference"][:5].mean()) < 0.04  # the pairs of a gene whose variance grows ninefold
    assert table["pval_adj"].min() > 0.05


def test_slopes_on_size_and_covariates_make_no_correlation():
    rng = np.random.default_rng(0)
    size, batch = rng.lognormal(0, 0.5, (2, 4000)), rng.random((2, 4000)) < 0.3
    level = 1 + 0.6 * np.log(size)[..., None] * (np.arange(18) < 6) + batch[..., None] * (np.arange(18) >= 12)
    x = rng.poisson(size[..., None] * np.exp(level + rng.normal(0, 0.5, level.shape)))
    groups = list(zip(x, size, strict=True))
    np.testing.assert_allclose(estimated(groups, covariate=batch.ravel()).sets.values, 0, atol=0.025)
    assert (estimated(groups).sets.values[:, 2] > 0.3).all()


def test_totals_as_sizes_make_no_difference_between_depths():
    rng = np.random.default_rng(0)
    x = [counts(rng, np.eye(18), 2000, depth=(2, 0.4)[k % 2])[0] for k in range(20)]
    x = [own[own.sum(1) > 0] for own in x]
    difference = compared(estimated([(own, own.sum(1) / 37.5) for own in x]).sets)["difference"]
    assert abs(difference.mean()) < 0.025


@given(st.integers(0, 2**32), st.floats(1e-3, 1e4), st.sampled_from([np.float32, np.float64]))
def test_totals_are_known_in_any_unit_and_other_sizes_are_not(seed, unit, dtype):
    x, size, _ = counts(np.random.default_rng(seed), TRUTH, 80, depth=5)
    totals = x.sum(1) + 100
    found = totals_behind(cells_of([(x, (totals / unit).astype(dtype).astype(float))]), 0)
    np.testing.assert_allclose(found, totals, rtol=1e-3)
    for other in (size * unit, size.round(1) + 0.1, np.ones(80)):
        assert totals_behind(cells_of([(x, other)]), 0) is None


def test_the_means_are_those_of_a_negative_binomial_regression():
    rng = np.random.default_rng(0)
    (x, size, _), covariate = counts(rng, TRUTH, 3000), rng.normal(50, 10, 3000)
    y = rng.poisson(x[:, 0] * np.exp(0.03 * (covariate - 50)))
    design = np.column_stack([np.ones(3000), (covariate - 50) / 10, np.log(size)])

    def loss(beta):
        return np.sum((y + 2) * np.log1p(0.5 * np.exp(design @ beta)) - y * (design @ beta))

    means = np.exp(design @ optimize.minimize(loss, np.zeros(3)).x)
    found = residuals(cells_of([(y[:, None], size)], covariate), 0, np.array([0.5]))
    np.testing.assert_allclose(found.weights[:, 0], means / (1 + 0.5 * means), rtol=5e-3)


def test_a_gene_with_a_negative_sign_counts_against_the_others():
    signs = np.array([1, 1, 1, 1, -1, -1])
    rng, matrix = np.random.default_rng(0), correlation(0.5) * np.outer(signs, signs)
    found = estimated([counts(rng, matrix, 5000) for _ in range(2)], [GeneSet(np.arange(6), signs)])
    np.testing.assert_allclose(found.sets.values, 0.5, atol=0.04)
    np.testing.assert_allclose(found.genes.values, 0.5, atol=0.05)


@given(st.integers(0, 2**32), st.sampled_from([3, 10, 60]), st.sampled_from([0.01, 0.3, 1e5]))
def test_hard_counts_give_finite_estimates_and_constant_genes_none(seed, cells, depth):
    rng = np.random.default_rng(seed)
    groups = [counts(rng, TRUTH, cells, depth=depth) for _ in range(4)]
    groups[0][0][:, 0], groups[1][0][:, 1], groups[2][0][0, 2], groups[3][0][:, 3] = 0, 7, 10**9, groups[3][0][:, 4]
    found = estimated(groups)
    for estimates in found:
        assert np.isfinite([estimates.values, estimates.observed]).all()
        assert (estimates.variances > 0).all()
        assert np.isfinite(compared(estimates).to_numpy(float)).all()
    varies = np.array([np.ptp(group[0], axis=0) > 0 for group in groups])
    np.testing.assert_array_equal(np.isfinite(found.pairs.variances), varies[:, UPPER[0]] & varies[:, UPPER[1]])


def test_cells_as_replicates_give_uniform_p_values():
    rng, tables = np.random.default_rng(0), []
    for _ in range(100):
        found = estimated([counts(rng, TRUTH, 900), counts(rng, TRUTH, 300, depth=0.5)])
        tables.append([compared(estimates, between_groups=False)["pval"] for estimates in found])
    for pvals in zip(*tables, strict=True):
        assert 0.02 < np.mean(np.concatenate(pvals) < 0.05) < 0.065
