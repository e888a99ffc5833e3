import numpy as np
import pytest
from fitting import pairs as upper
from fitting import random_cells, random_precision
from hypothesis import given
from hypothesis import strategies as st
from scipy import special, stats

from plnetworks._kernels.mixture import SHARES, SIZES
from plnetworks._model import mixture
from plnetworks._model.cells import Cells
from plnetworks._model.cohort import LocalCohort, Shard
from plnetworks._model.estimates import estimate
from plnetworks._model.state import State
from plnetworks._model.structure import pair_prior


def shard_of(estimates, variances):
    cells = random_cells(0, (2,) * len(estimates))
    memory = {"estimates": estimates.astype(np.float32), "variances": variances.astype(np.float32)}
    return Shard(cells, memory | {"given_present": np.zeros(estimates.shape, np.float32)})


def plain_terms(shard):
    """Components x groups x pairs: the log density with the edge and without it, over that of an absent pair."""
    estimates, variances = (shard.memory[name].astype(float) for name in ("estimates", "variances"))
    absent, sizes = stats.norm.logpdf(estimates, 0, np.sqrt(variances)), SIZES[:, None, None]
    plus, minus = (
        stats.norm.logpdf(estimates, m, np.sqrt(variances + (0.3 * m) ** 2)) - absent for m in (sizes, -sizes)
    )
    shapes = np.concatenate([plus, minus, np.logaddexp(plus, minus) - np.log(2)])
    shares = np.repeat(SHARES, len(shapes))[:, None, None]
    return np.log(shares) + np.tile(shapes, (len(SHARES), 1, 1)), np.log1p(-shares)


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 200))
def test_the_mixture_kernel_matches_a_plain_version(seed, groups, pairs):
    rng = np.random.default_rng(seed)
    shard = shard_of(rng.normal(0, 0.15, (groups, pairs)), rng.uniform(0.01, 0.1, (groups, pairs)))
    with_edge, without = plain_terms(shard)
    either, everyone = np.logaddexp(with_edge, without), np.arange(groups)
    ours = mixture._log_likelihood(shard, everyone, np.arange(pairs))["log_likelihood"]
    np.testing.assert_allclose(ours, either.sum(1), atol=1e-8)
    posterior = special.softmax(ours, axis=0).astype(np.float32)
    mixture._record(shard, everyone, np.arange(pairs), posterior)
    expected = np.einsum("cp,cgp->gp", posterior, np.exp(with_edge - either))
    np.testing.assert_allclose(shard.memory["given_present"], expected, atol=1e-6)


def test_a_thousand_sure_groups_do_not_overflow_and_missing_ones_do_not_count():
    estimates, variances = np.tile([0.3, 0.0, 0.3], (1000, 1)), np.tile([1e-6, 1e-6, np.inf], (1000, 1))
    shard = shard_of(estimates, variances)
    logs = mixture._log_likelihood(shard, np.arange(1000), np.arange(3))["log_likelihood"]
    assert np.isfinite(logs).all()
    np.testing.assert_allclose(logs[:, 2], 0, atol=1e-9)
    present = mixture.weigh(LocalCohort(shard), np.arange(1000), 3).present
    np.testing.assert_allclose(present[:2], [1, 0], atol=1e-9)


def test_the_weights_and_the_posterior_match_a_plain_em():
    rng = np.random.default_rng(0)
    true = (rng.random(2500) < 0.1) * rng.choice([0.1, -0.3], 2500)
    shard = shard_of(true + rng.normal(0, 0.1, (5, 2500)), np.full((5, 2500), 0.01))
    logs, counts = np.logaddexp(*plain_terms(shard)).sum(1), rng.choice([1.0, 3.0], 2500)
    weights, share = np.full(len(logs), 1 / len(logs)), 0.1
    for _ in range(150):
        joint = share * weights[:, None] * np.exp(logs)
        found = joint @ (counts / (joint.sum(0) + 1 - share)) + 1e-3 / len(logs)
        weights, total = found / found.sum(), found.sum()
        share = (total**2 / (total + 3) + 0.1) / (1.05 * counts.sum() + 10)
    ours = mixture._learn([(part, logs[:, part].copy()) for part in (slice(0, 900), slice(900, None))], counts)
    np.testing.assert_allclose(ours[0], weights, atol=2e-3)
    assert ours[1] == pytest.approx(share, rel=1e-3)

    result, weighted = mixture._posterior(logs, weights), logs + np.log(weights)[:, None]
    np.testing.assert_allclose(result.log_factor, special.logsumexp(weighted, axis=0), atol=1e-9)
    np.testing.assert_allclose(result.posterior, special.softmax(weighted, axis=0), atol=1e-7)
    np.testing.assert_allclose(result.means, result.values @ special.softmax(weighted, axis=0), atol=1e-9)


@pytest.mark.parametrize("genes", [200, 400])  # the weights are learned from all pairs, or from a sample
def test_probabilities_are_calibrated_where_the_mixture_is_true(genes):
    rng = np.random.default_rng(0)
    shape = (8, genes * (genes - 1) // 2)
    true = (rng.random(shape[1]) < 0.04) & (rng.random(shape) < 0.6)
    estimates = true * rng.normal(0.17, 0.05, shape) + rng.normal(0, 0.08, shape)
    shard = shard_of(estimates, np.full(shape, 0.08**2))
    present = mixture.weigh(LocalCohort(shard), np.arange(8), genes, np.ones(shape[1], bool)).present
    probability = present * shard.memory["given_present"]
    for low, high in [(0, 0.1), (0.3, 0.6), (0.6, 0.9), (0.9, 1.1)]:
        among = (probability >= low) & (probability < high)
        assert true[among].mean() == pytest.approx(probability[among].mean(), abs=0.05)


def test_the_prior_favours_the_pairs_of_a_hub_only_where_there_are_hubs():
    rng, (rows, _) = np.random.default_rng(0), np.triu_indices(60, 1)
    hubs = (rows < 3) & (rng.random(len(rows)) < 0.7)
    prior = special.expit(pair_prior(np.where(hubs, 6.0, -4.0), hubs.mean(), 60))
    assert prior[rows < 3].min() > 5 * np.median(prior[rows >= 3])
    even = special.expit(pair_prior(np.where(rng.permutation(hubs), 6.0, -4.0), hubs.mean(), 60))
    assert even.max() < 3 * even.min()


@given(st.integers(0, 2**32), st.sampled_from([3, 12, 21, 30]), st.integers(1, 3))
def test_estimates_match_their_formulas(seed, genes, terms):
    cells, rng = random_cells(seed, (900, 60), genes, terms=terms), np.random.default_rng(seed)
    cells.counts[cells.rows(1), 1] = 0
    state = State(cells, exact=False)
    state.start(dense=False)
    state.precision[0] = random_precision(rng, genes)
    shard = Shard(cells, {"state": state})
    estimate(shard)
    for k, (omega, seen) in enumerate(zip(state.precision, ~state.isolated, strict=True)):
        residual = np.vstack([state.centred(chunk) for chunk in state.chunks if chunk[0] == k])
        n, a, project = len(residual), residual @ omega, np.eye(genes)
        b = np.eye(genes) - omega @ (state.covariance[k] - residual.T @ residual / n)
        if seen.sum() >= 20:
            project -= np.outer(b @ omega @ seen, seen) / (seen @ b @ omega @ seen)
        observed, expected, b = project @ a.T @ a @ project.T / n, project @ b @ omega @ project.T, project @ b
        information = np.outer(b.diagonal(), b.diagonal()) + b * b.T
        normal = np.outer(observed.diagonal(), observed.diagonal()) + expected**2
        noise = np.maximum(normal, (a.T**2 @ a**2 / n - observed**2) / 1.25)
        scale, known = np.sqrt(np.outer(omega.diagonal(), omega.diagonal())), upper(np.outer(seen, seen))
        information, scale = upper(information)[known], upper(scale)[known]
        estimates, variances = shard.memory["estimates"][k], shard.memory["variances"][k]
        plain = (upper(observed - expected)[known] / information - upper(omega)[known]) / scale
        np.testing.assert_allclose(estimates[known], plain, atol=1e-4, rtol=1e-3)
        np.testing.assert_allclose(variances[known], upper(noise)[known] / n / (information * scale) ** 2, rtol=1e-3)
        assert not estimates[~known].any()
        assert np.isinf(variances[~known]).all()


def test_estimates_undo_the_shrinkage_and_are_standard_normal_on_absent_edges():
    rng, genes, n = np.random.default_rng(0), 40, 3000
    truth = 2 * (np.eye(genes) + np.kron(np.eye(genes // 2), [[0, -0.3], [-0.3, 0]]))
    latent = rng.multivariate_normal(np.ones(genes), np.linalg.inv(truth), n)
    cells = Cells(
        np.arange(1),
        ["g"],
        np.array([n]),
        rng.poisson(np.exp(latent)).astype(np.float32),
        np.zeros((n, 1)),
        np.ones((n, 1)),
    )
    state = State(cells, exact=False)
    state.load((0.5 * truth + np.eye(genes) * 0.94)[None], np.ones((1, 1, genes)))
    state.expect(state.everyone, corrected=False, passes=20)
    shard = Shard(cells, {"state": state})
    estimate(shard)
    edges, estimates = truth[np.triu_indices(genes, 1)] != 0, shard.memory["estimates"][0]
    assert estimates[edges].mean() == pytest.approx(0.3, abs=0.03)
    assert (estimates / np.sqrt(shard.memory["variances"][0]))[~edges].std() == pytest.approx(1, abs=0.08)
