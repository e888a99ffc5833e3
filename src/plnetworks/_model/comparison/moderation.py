"""How much groups of one condition differ, learned from all features (pairs, genes or sets) together."""

import numpy as np
from scipy import optimize, special

from .. import tuning


def variance_prior(
    errors: np.ndarray, freedom: np.ndarray, parts: np.ndarray, strength: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """An inverse chi-square prior for the tests' errors, by maximum likelihood: the parts' sizes, and two freedoms.

    As in limma, errors / scale ~ F(freedom, the prior's freedom), with one entry a test. The scale is `parts` @ sizes,
    where the columns are sources of variance. The inverse of the prior's freedom is linear
    in `strength`, from 0 for a pair with no edge to 1 for a clear one: edges vary more between donors, and are too few
    to be heard in one prior for all pairs.
    """
    # The prior cannot be surer than what it is learned from: the other tests.
    most = (freedom.sum() - freedom.max(initial=0)) / tuning.MOST_LENT
    if most < 1:
        return np.zeros(parts.shape[1]), np.full(2, 1e-100)
    order, count = np.argsort(strength, kind="stable"), tuning.PRIOR_SAMPLE
    step = max(len(order) // count, 1)
    weak, strong = order[:-count:step], order[-count:]
    sample, weights = np.concatenate([weak, strong]), np.repeat([step, 1], [len(weak), len(strong)]) / len(order)
    units, mix = errors.mean() / (parts.mean(0) + 1e-100), np.column_stack([1 - strength, strength])[sample]
    sources, half, squares = parts[sample] * units, freedom[sample] / 2, (errors * freedom)[sample] / 2

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The negative log likelihood and its gradient, at the logs of both ends' freedoms and of the parts' sizes."""
        inverses, sizes = np.exp(-logs[:2]), np.exp(logs[2:])
        shape, scale = 0.5 / (mix @ inverses), sources @ sizes + 1e-100
        rate = shape * scale
        shrink = np.log1p(squares / rate)
        likelihood = special.gammaln(shape + half) - special.gammaln(shape) - (shape + half) * shrink
        by_scale = shape - rate * (shape + half) / (rate + squares)
        by_shape = special.digamma(shape + half) - special.digamma(shape) - shrink + by_scale / shape
        gradient = (weights * by_shape * 2 * shape**2) @ mix * inverses, (weights * by_scale / scale) @ sources * sizes
        return -weights @ (likelihood - half * np.log(rate)), -np.concatenate(gradient)

    start = [np.log(min(most, tuning.MOST_LENT))] * 2 + [-1.0] * parts.shape[1]
    bounds = [(np.log(0.5), np.log(most))] * 2 + [(-25, 5)] * parts.shape[1]
    options = {"ftol": 1e-12, "gtol": 1e-7}
    logs = optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options=options).x
    return units * np.exp(logs[2:]) * parts.any(0), np.exp(logs[:2])
