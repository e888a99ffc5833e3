"""The expectations behind `check_fit`, against direct integration and against counts drawn from the model."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats

from plnetworks._cells import Cells
from plnetworks._model.analysis import covariance, diagnostics
from plnetworks._model.core.result import Network
from plnetworks._parallel.cohort import LocalCohort, Shard


@settings(max_examples=12)
@given(st.floats(-8, 6), st.floats(0, 5))
def test_expectations_agree_with_draws(mean, sd):
    size = 200_000
    rates = np.exp(mean + sd * stats.norm.ppf((np.arange(size) + 0.5) / size))
    counts = np.random.default_rng(0).poisson(rates)
    zero, low, first, variance = diagnostics.expectations(np.array([[mean]]), np.array([sd**2])).ravel()
    assert zero == pytest.approx(stats.poisson.pmf(0, rates).mean(), abs=1e-3)
    assert low == pytest.approx(stats.poisson.pmf([[1], [2]], rates).sum(axis=0).mean(), abs=1e-3)
    assert first == pytest.approx(np.log1p(counts).mean(), abs=6e-3)
    assert variance == pytest.approx(np.log1p(counts).var(), rel=0.02, abs=5e-4)


def drawn(seed, *, cells=400, genes=300, offset_columns=1):
    """Counts from a model with a covariate, an unused term and slopes, and that model."""
    rng = np.random.default_rng(seed)
    precision = np.diag(rng.uniform(1.5, 4, genes)) + 0.5 * (np.eye(genes, k=1) + np.eye(genes, k=-1))
    design = np.column_stack([np.ones(cells), rng.normal(size=cells), np.zeros(cells)])
    coefficients = np.column_stack([rng.normal(0, 0.7, genes), rng.normal(0, 0.5, genes)])
    offsets, slopes = rng.normal(0.5, 0.5, (cells, offset_columns)), rng.normal(0, 0.5, genes)
    latent = rng.multivariate_normal(np.zeros(genes), np.linalg.inv(precision), cells, method="cholesky")
    counts = rng.poisson(
        np.exp(latent + offsets + np.outer(offsets.mean(1) - offsets.mean(), slopes) + design[:, :2] @ coefficients.T)
    )
    coefficients = np.column_stack([coefficients, np.full(genes, np.nan)])
    law = Network(sparse.csr_matrix(precision), coefficients, np.zeros(genes, bool), 0, 0, True)
    return Cells(np.array([3]), ["a"], np.array([cells]), counts.astype(np.float32), offsets, design), law, slopes


def statistics(cells, law, slopes):
    return diagnostics.compare(LocalCohort(Shard(cells)), {3: law}, slopes, np.arange(len(slopes)))


@pytest.mark.parametrize("offset_columns", [1, 300])
def test_under_the_true_model_every_z_is_standard_normal(offset_columns):
    found = statistics(*drawn(0, offset_columns=offset_columns))
    named = dict(zip(diagnostics.STATISTICS, found[:, 0], strict=True))
    for name in (name for name in named if name.endswith("_z")):
        assert abs(named[name].mean()) < 0.25
        assert 0.8 < named[name].std() < 1.2
    assert named["spread"].mean() == pytest.approx(1, abs=0.02)
    assert (diagnostics.problems(found, diagnostics.FOR_A_GENE) != "").mean() < 0.01
    assert diagnostics.problems(diagnostics.pooled(found), diagnostics.FOR_A_GROUP).tolist() == [""]


def test_each_fault_is_named_in_the_gene_that_has_it():
    cells, law, slopes = drawn(1, cells=1500, genes=6)
    rng, counts = np.random.default_rng(0), cells.counts
    law.coefficients[3:, :2], slopes[3:] = [5, 0], 0
    rates = np.exp(5 + cells.log_offsets[:, 0])
    counts[:, 0] *= 10
    counts[::3, 1] = 0
    counts[:, 3] = rng.poisson(rates)
    counts[:, 4] = rng.poisson(rates * np.exp(rng.normal(0, 1.5, 1500)))
    counts[:, 5] = rng.poisson(np.exp(5.5), 1500)
    assert diagnostics.problems(statistics(cells, law, slopes), diagnostics.FOR_A_GENE)[0].tolist() == [
        "too few ones and twos",
        "too many zeros",
        "",
        "too little spread",
        "too much spread",
        "does not follow the size factors",
    ]


@pytest.mark.parametrize("genes", [60, 10_000])
def test_variances_are_those_of_a_chain_and_many_genes_need_no_dense_matrix(genes, monkeypatch):
    if genes > 60:
        monkeypatch.setattr(covariance, "factorise", None)
    # Each gene is 0.8 times the one before, plus noise, so that before scaling all have the variance 1.
    diagonal, spread = np.r_[1, np.full(genes - 2, 1.64), 1], np.random.default_rng(0).uniform(0.5, 2, genes)
    chain = sparse.diags([-0.8, diagonal, -0.8], [-1, 0, 1], (genes, genes)) / 0.36
    precision, some = sparse.diags(1 / spread) @ chain @ sparse.diags(1 / spread), np.arange(0, genes, genes // 40)
    np.testing.assert_allclose(covariance.inflation(precision.tocsr(), some), diagonal[some] / 0.36, rtol=1e-4)
