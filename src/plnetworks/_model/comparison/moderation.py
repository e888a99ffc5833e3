"""How much groups of one condition differ, learned from all gene pairs together."""

import numpy as np
from scipy import optimize, special

#: The most degrees of freedom that the prior gets, so that a pair whose donors disagree is always held back.
_MOST_FREEDOM = 100.0
#: The prior is learned from at most this many weak pairs, and as many strong ones.
_SAMPLE = 20_000


def variance_components(mean_square: np.ndarray, noise: np.ndarray, squares: np.ndarray) -> np.ndarray:
    """The (c, a, b) with which a group's estimate has the variance c v + a + b r².

    v is its sampling variance and r the pair's mean partial correlation. `mean_square` is each pair's residual mean
    square under the weights 1 / v, `noise` its typical v, and `squares` its r².
    """
    parts = np.column_stack([np.ones(len(noise)), 1 / noise, squares / noise])
    # Sampling noise is known to be there, which matters where the pairs are too few or too alike to show it.
    least = np.array([0.8, 0.0, 0.0])
    components = np.array([1.0, 0.0, 0.0])
    for _ in range(8):
        scaled = parts / (parts @ components)[:, None]
        target = (mean_square - least[0]) / (parts @ components)
        norms = np.linalg.norm(scaled, axis=0) + 1e-300
        basis, triangle = np.linalg.qr(scaled / norms)
        components = least + optimize.nnls(triangle, target @ basis)[0] / norms
    return components


def variance_prior(mean_square: np.ndarray, freedom: np.ndarray, strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The scale and the degrees of freedom of each pair's inverse chi-square prior, by maximum likelihood.

    Both move with `strength`, from 0 for a pair with no edge to 1 for a clear one. Edges vary more between donors,
    and are too few to be heard in one prior for all pairs.
    """
    # A prior learned from few pairs must not be trusted more than they are.
    most = min(_MOST_FREEDOM, (freedom.sum() - freedom.max()) / 10)
    if most < 1:
        return np.ones(len(freedom)), np.zeros(len(freedom))
    order = np.argsort(strength, kind="stable")
    step = max(len(order) // _SAMPLE, 1)
    weak, strong = order[:-_SAMPLE:step], order[-_SAMPLE:]
    sample, weights = np.concatenate([weak, strong]), np.repeat([step, 1], [len(weak), len(strong)])
    ends = np.column_stack([1 - strength, strength])
    mix, half, squares = ends[sample], freedom[sample] / 2, (mean_square * freedom)[sample] / 2

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        scale, inverses = np.exp(mix @ logs[:2]), np.exp(-logs[2:])
        shape = 0.5 / (mix @ inverses)
        rate = shape * scale
        shrink, after = np.log1p(squares / rate), (shape + half) / (rate + squares)
        likelihood = special.gammaln(shape + half) - special.gammaln(shape) - (shape + half) * shrink
        by_scale = shape - rate * after
        by_shape = special.digamma(shape + half) - special.digamma(shape) - shrink + by_scale / shape
        gradient = np.concatenate([(weights * by_scale) @ mix, (weights * by_shape * 2 * shape**2) @ mix * inverses])
        # The scale is near 1 by construction, and stays there if few pairs are strong.
        pull = np.array([4.0, 4.0, 0.0, 0.0]) * logs
        return pull @ logs / 2 - weights @ (likelihood - half * np.log(rate)), pull - gradient

    start, bounds = [0, 0, *[np.log(most / 2)] * 2], [(-5, 5)] * 2 + [(np.log(0.5), np.log(most))] * 2
    logs = optimize.minimize(loss, start, jac=True, bounds=bounds, method="L-BFGS-B", options={"ftol": 1e-13}).x
    return np.exp(ends @ logs[:2]), 1 / (ends @ np.exp(-logs[2:]))
