import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from reference import evidence as reference
from scipy import special

from plnetworks._kernels.evidence import mixture
from plnetworks._kernels.runtime import threads

MODEL = {"shares": np.array([0.2, 0.9]), "sizes": np.array([0.06, 0.15, 0.4]), "spread": 0.25}


def run(estimates, variances, posterior=None):
    groups, pairs = estimates.shape
    arguments = mixture.Mixture(
        estimates=estimates,
        variances=variances,
        posterior=np.empty((0, 0), np.float32) if posterior is None else posterior,
        out=np.full((18, pairs), np.nan) if posterior is None else np.zeros((2 * groups, pairs)),
        **MODEL,
    )
    threads.launch(mixture.work, np.arange(0, pairs, mixture.TILE), 1.0, arguments)
    return arguments.out


@given(st.integers(0, 2**32), st.integers(1, 40), st.integers(1, 200))
def test_likelihoods_and_probabilities_match_a_plain_version(seed, groups, pairs):
    rng, shape = np.random.default_rng(seed), (groups, pairs)
    estimates, variances = np.array([rng.normal(0, 0.15, shape), rng.uniform(0.01, 0.1, shape)], np.float32)
    logs = run(estimates, variances)
    np.testing.assert_allclose(logs, reference.log_likelihoods(estimates, variances, **MODEL), atol=1e-8)
    posterior = special.softmax(logs, axis=0).astype(np.float32)
    expected = reference.signed(estimates, variances, posterior=posterior, **MODEL)
    np.testing.assert_allclose(run(estimates, variances, posterior).reshape(2, *shape), expected, atol=1e-6)


def test_a_thousand_sure_groups_do_not_overflow_and_missing_ones_do_not_count():
    estimates, variances = (np.tile(np.float32(row), (1000, 1)) for row in ([0.3, 0, 0.3], [1e-6, 1e-6, np.inf]))
    logs, plain = run(estimates, variances), reference.log_likelihoods(estimates[:, :2], variances[:, :2], **MODEL)
    assert np.isfinite(logs).all()
    np.testing.assert_allclose(logs[:, :2].max(0), plain.max(0))
    np.testing.assert_allclose(logs[:, 2], 0, atol=1e-9)
