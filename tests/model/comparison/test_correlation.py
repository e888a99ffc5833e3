"""Latent correlations from moments, against the simulations' truth and against their spread over repeated samples."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from programmes import correlation, counts
from scipy import optimize

from plnetworks._cells import Cells
from plnetworks._input.design.contrast import Contrast
from plnetworks._input.gene_sets import GeneSet
from plnetworks._model.comparison.activity import activity_estimates
from plnetworks._model.comparison.baseline import pooled
from plnetworks._model.comparison.correlation import correlation_estimates
from plnetworks._model.comparison.residuals import residuals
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


def estimated(groups, sets=SETS, covariate=None, *, pairs=True, **options):
    """Every second group is a case."""
    cells = cells_of(groups, covariate)
    given = LocalCohort(Shard(cells)), cells.n_cells, cells.groups % 2
    baseline = pooled(*given, [np.arange(cells.counts.shape[1])] if pairs else [own.genes for own in sets])
    return correlation_estimates(*given, baseline, sets, pairs=pairs, **options)


def compared(estimates, **options):
    case = np.arange(len(estimates.n_cells)) % 2
    contrast = Contrast(case[:, None] - 0.5, 1, 0 * case, case, np.ones((1, 1)), np.array([-0.5]))
    return compare(contrast, estimates, **options).table


@pytest.mark.parametrize("depth", [0.3, 100])
def test_each_group_gets_its_own_latent_correlations_at_any_depth(depth):
    rng, other = np.random.default_rng(0), correlation(0.3, 0.5, 0)
    found = estimated([counts(rng, matrix, 30_000, depth=depth) for matrix in (TRUTH, other)])
    np.testing.assert_allclose(found.pairs.values, [TRUTH[UPPER], other[UPPER]], atol=0.1)
    np.testing.assert_allclose(found.sets.values, [[0.6, 0.3, 0], [0.3, 0.5, 0]], atol=0.02)
    np.testing.assert_allclose(found.genes.values[:, :12], np.repeat([[0.6, 0.3], [0.3, 0.5]], 6, 1), atol=0.04)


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
    found = estimated([counts(rng, TRUTH, (300, 60)[k % 2], depth=(1, 0.3)[k % 2]) for k in range(400)])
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
    difference = compared(estimated([(own, own.sum(1) / 37.5) for own in x], unit_total=37.5).sets)["difference"]
    assert abs(difference.mean()) < 0.025


def test_a_change_keeps_its_size_when_the_spread_triples():
    rng = np.random.default_rng(0)
    groups = [counts(rng, correlation((0.1, 0.8)[k % 2], 0, 0), 1500, sd=(0.3, 0.9)[k % 2], depth=3) for k in range(8)]
    row = compared(estimated(groups).sets).iloc[0]
    np.testing.assert_allclose(row[["reference_value", "value"]], [0.1, 0.8], atol=0.04)


@pytest.mark.parametrize(("odd", "count"), [(1, 300), (3, 500), (1, 10**9)])
def test_odd_cells_do_not_move_a_programme(odd, count):
    rng = np.random.default_rng(0)
    groups = [counts(rng, correlation((0.5, 0.1)[k % 2], 0, 0), 300) for k in range(8)]
    clean = compared(estimated(groups).sets)["difference"][0]
    groups[-1][0][:odd, :6] = count
    assert compared(estimated(groups).sets)["difference"][0] == pytest.approx(clean, abs=0.02)


def test_ambient_counts_have_no_correlation():
    rng = np.random.default_rng(0)
    groups = [counts(rng, TRUTH, 300) for _ in range(8)]
    for x, size, _ in groups[1::2]:
        x[:, :2] = rng.poisson(0.2 * size[:, None], (300, 2))
    found = estimated(groups)
    assert set(range(153)) - set(compared(found.pairs).index) == set(np.flatnonzero(UPPER[0] < 2))
    np.testing.assert_allclose(compared(found.sets).iloc[0][["value", "reference_value"]], 0.6, atol=0.07)


def test_sets_alone_get_the_values_that_they_get_among_all_pairs():
    rng = np.random.default_rng(0)
    groups, sets = [counts(rng, TRUTH, 200) for _ in range(4)], [*SETS, GeneSet(np.array([7, 0, 3]), np.r_[1, -2, 3])]
    whole, alone = estimated(groups, sets).sets, estimated(groups, sets, pairs=False).sets
    for name in ("values", "variances", "observed"):
        np.testing.assert_allclose(getattr(alone, name), getattr(whole, name), rtol=1e-3, atol=1e-6)


def test_a_set_is_the_mean_of_its_pairs_by_their_weights():
    rng, weights = np.random.default_rng(0), np.array([3.0, 1, -2])
    found = estimated([counts(rng, TRUTH, 5000) for _ in range(2)], [GeneSet(np.array([0, 1, 6]), weights)])
    np.testing.assert_allclose(found.sets.values, 0.6 * 3 / (3 + 6 + 2), atol=0.025)


def test_activity_is_a_log2_fold_change_at_any_depth_with_the_variance_of_repeated_samples():
    rng, shift = np.random.default_rng(0), np.log(2) * np.repeat([1, -1, 0], 6)
    cells = cells_of([counts(rng, TRUTH, 60, level=k % 2 * shift, depth=(1, 0.1)[k % 2]) for k in range(300)])
    signed = GeneSet(np.arange(12), np.repeat([1.0, -1], 6))
    found = activity_estimates(LocalCohort(Shard(cells)), cells.n_cells, [*SETS, signed])
    np.testing.assert_allclose(compared(found)["difference"], [1, -1, 0, 1], atol=0.06)
    ratios = [found.observed[side::2].mean(0) / found.values[side::2].var(0) for side in (0, 1)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.15)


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
    assert np.isinf(found.pairs.variances[~(varies[:, UPPER[0]] & varies[:, UPPER[1]])]).all()


def test_cells_as_replicates_give_uniform_p_values():
    rng, tables = np.random.default_rng(0), []
    for _ in range(40):
        found = estimated([counts(rng, TRUTH, 900), counts(rng, TRUTH, 300, depth=0.5)])
        tables.append([compared(estimates, between_groups=False)["pval"] for estimates in found])
    for pvals in zip(*tables, strict=True):
        assert 0.02 < np.mean(np.concatenate(pvals) < 0.05) < 0.065


@pytest.mark.parametrize("between_groups", [True, False])
def test_genes_too_rare_to_show_their_variance_are_tested_at_the_right_level(between_groups):
    rng, level, pvals = np.random.default_rng(0), np.tile(np.log([0.07, 0.1, 0.1, 0.3, 1, 3]), 3), []
    for _ in range(12):
        groups = [counts(rng, TRUTH, (400, 100)[k % 2], level=level, depth=(1, 0.6)[k % 2]) for k in range(8)]
        pvals.append(compared(estimated(groups).pairs, between_groups=between_groups)["pval"])
    assert np.mean([len(own) for own in pvals]) > 100
    assert np.mean(np.concatenate(pvals) < 0.05) < 0.06
    assert np.concatenate(pvals).min() > 1e-4


def test_rare_genes_do_not_differ_in_level_between_large_and_small_groups():
    rng, singles = np.random.default_rng(0), [GeneSet(np.array([j]), np.ones(1)) for j in range(18)]
    cells = cells_of([counts(rng, TRUTH, (200, 20)[k % 2], level=np.linspace(-6, -1, 18)) for k in range(100)])
    found = activity_estimates(LocalCohort(Shard(cells)), cells.n_cells, singles, cells.groups % 2)
    assert compared(found)["pval_adj"].min() > 0.05
    assert compared(replace(found, leak=0))["pval_adj"].min() < 1e-6
