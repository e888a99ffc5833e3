"""The mixture of `_model.inference.mixture`. Estimates and variances are groups x pairs."""

import numpy as np
from scipy import stats


def _terms(estimates, variances, shares, sizes, spread):
    """Components x groups x pairs: the log density, over an absent pair's, with a positive, a negative and no edge."""
    estimates, variances = estimates.astype(float), variances.astype(float)
    absent, terms = stats.norm.logpdf(estimates, 0, np.sqrt(variances)), []
    for share in shares:
        for positive in (1.0, 0.0, 0.5):
            for size in sizes:
                sd = np.sqrt(variances + (spread * size) ** 2)
                with np.errstate(divide="ignore"):
                    up = np.log(share * positive) + stats.norm.logpdf(estimates, size, sd) - absent
                    down = np.log(share * (1 - positive)) + stats.norm.logpdf(estimates, -size, sd) - absent
                    rest = np.log1p(-share)
                terms.append([up, down, np.full(up.shape, rest)])
    return np.array(terms).transpose(1, 0, 2, 3)


def log_likelihoods(estimates, variances, shares, sizes, spread):
    """Components x pairs, over that of an absent pair."""
    return np.logaddexp.reduce(_terms(estimates, variances, shares, sizes, spread)).sum(1)


def signed(estimates, variances, shares, sizes, spread, posterior):
    """2 x groups x pairs: the probability of a positive and of a negative edge, given components x pairs weights."""
    terms = _terms(estimates, variances, shares, sizes, spread)
    return np.einsum("cp,scgp->sgp", posterior, np.exp(terms[:2] - np.logaddexp.reduce(terms)))
