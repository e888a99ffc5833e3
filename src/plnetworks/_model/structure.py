"""Each pair's prior odds of being present, from its genes' other edges. Hubs gain where the data show hubs."""

import numpy as np
from scipy import optimize, special

#: The precision of the normal prior on each slope.
_RIDGE = 4.0


def pair_prior(log_factor: np.ndarray, share: float, genes: int) -> np.ndarray:
    """Log prior odds that are linear in the log degrees of the two genes, fitted by marginal likelihood.

    Degrees come from the posterior under equal odds, and leave the pair itself out, so no pair vouches for itself.
    """
    flat = special.logit(share)
    present = special.expit(log_factor + flat)
    rows, columns = np.triu_indices(genes, 1)
    degree = np.bincount(rows, present, genes) + np.bincount(columns, present, genes)
    first, second = (np.log1p(np.maximum(degree[end] - present, 0)) for end in (rows, columns))
    features = np.array([np.maximum(first, second), np.minimum(first, second)])
    features = np.vstack([np.ones(len(present)), features - features.mean(1, keepdims=True)])
    factor = np.exp(log_factor.clip(-50, 50))

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        prior = 1 / (1 + np.exp(-(flat + slopes @ features).clip(-30, 30)))
        evidence = 1 + prior * (factor - 1)
        gradient = features @ (prior * factor / evidence - prior)
        return _RIDGE * slopes @ slopes / 2 - np.log(evidence).sum(), _RIDGE * slopes - gradient

    # The intercept may not rise, which would undo the cap on the share.
    slopes = optimize.minimize(
        loss,
        np.zeros(len(features)),
        jac=True,
        method="L-BFGS-B",
        bounds=[(None, 0)] + [(None, None)] * (len(features) - 1),
        tol=1e-9,
    ).x
    return flat + slopes @ features
