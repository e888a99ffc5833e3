"""How much groups of one condition differ, learned from all features (pairs, genes or sets) together."""

import numpy as np
from scipy import optimize, special

from .. import tuning


def variance_components(mean_square: np.ndarray, noise: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The (c, a, b) with which a group's estimate has the variance c v + a + b r².

    v is its sampling variance and r the feature's mean estimate. The arguments have one entry a feature: its residual
    mean square under the weights 1 / v, its typical v, and its r². The first is regressed on 1, 1 / v and r² / v by
    non-negative least squares, reweighted as for a gamma response.
    """
    parts = np.column_stack([np.ones(len(noise)), 1 / noise, squares / noise])
    least = np.array([tuning.LEAST_SAMPLING, 0.0, 0.0])
    components = np.array([1.0, 0.0, 0.0])
    for _ in range(tuning.COMPONENT_ROUNDS):
        scaled = parts / (parts @ components)[:, None]
        target = (mean_square - least[0]) / (parts @ components)
        norms = np.linalg.norm(scaled, axis=0) + 1e-300
        basis, triangle = np.linalg.qr(scaled / norms)
        components = least + optimize.nnls(triangle, target @ basis)[0] / norms
    return components


def variance_prior(mean_square: np.ndarray, freedom: np.ndarray, strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the degrees of freedom of each feature's inverse chi-square prior, by maximum likelihood.

    All arrays have one entry a feature. As in limma, mean_square / scale ~ F(freedom, the prior's freedom). The log
    scale and the inverse freedom are linear in `strength`, from 0 for a pair with no edge to 1 for a clear one: edges
    vary more between donors, and are too few to be heard in one prior for all pairs.
    """
    most = min(tuning.MOST_FREEDOM, tuning.LENT_FREEDOM * (freedom.sum() - freedom.max()))
    if most < 1:
        return np.ones(len(freedom)), np.zeros(len(freedom))
    order = np.argsort(strength, kind="stable")
    step = max(len(order) // tuning.PRIOR_SAMPLE, 1)
    weak, strong = order[: -tuning.PRIOR_SAMPLE : step], order[-tuning.PRIOR_SAMPLE :]
    sample, weights = np.concatenate([weak, strong]), np.repeat([step, 1], [len(weak), len(strong)])
    ends = np.column_stack([1 - strength, strength])
    mix, half, squares = ends[sample], freedom[sample] / 2, (mean_square * freedom)[sample] / 2

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log posterior and its gradient, at the logs of both ends' scales and freedoms."""
        scale, inverses = np.exp(mix @ logs[:2]), np.exp(-logs[2:])
        shape = 0.5 / (mix @ inverses)
        rate = shape * scale
        shrink, after = np.log1p(squares / rate), (shape + half) / (rate + squares)
        likelihood = special.gammaln(shape + half) - special.gammaln(shape) - (shape + half) * shrink
        by_scale = shape - rate * after
        by_shape = special.digamma(shape + half) - special.digamma(shape) - shrink + by_scale / shape
        gradient = np.concatenate([(weights * by_scale) @ mix, (weights * by_shape * 2 * shape**2) @ mix * inverses])
        pull = tuning.SCALE_PULL * np.array([1, 1, 0, 0]) * logs
        return pull @ logs / 2 - weights @ (likelihood - half * np.log(rate)), pull - gradient

    start, bounds = [0, 0, *[np.log(most / 2)] * 2], [(-5, 5)] * 2 + [(np.log(0.5), np.log(most))] * 2
    logs = optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-13}).x
    return np.exp(ends @ logs[:2]), 1 / (ends @ np.exp(-logs[2:]))
