"""The kernels of `_kernels.estep`, for the cells of one group."""

import numpy as np
from scipy import optimize, special


def posterior(counts, mean, precision):
    """The r and s at which ADMM should arrive, by Newton's method with each cell's whole Hessian."""
    counts, diagonal = counts.astype(float), precision.diagonal()
    residual, variance = np.log(counts + 0.5) - mean, 1 / (counts + 1.5)
    for _ in range(1000):
        rate = np.exp(mean + residual + variance / 2)
        hessian = precision + rate[:, :, None] * np.eye(len(precision))
        step = np.linalg.solve(hessian, (counts - rate - residual @ precision)[:, :, None])[:, :, 0]
        residual += step.clip(-1, 1)
        widen = 1 / (diagonal + np.exp(mean + residual + variance / 2)) - variance
        variance += widen / (1 + variance**2 * rate / 2)
        if max(abs(step).max(), abs(widen).max()) < 1e-10:
            return residual, variance
    raise AssertionError("The reference did not converge.")


def elbo(counts, mean, precision, residual, variance, correlation, weight=1.0):
    """The bound for posteriors N(mean + r, S R S), with each gene's likelihood raised to its `weight`."""
    (cells, genes), spread = counts.shape, np.sqrt(variance)
    poisson = counts * (mean + residual) - np.exp(mean + residual + variance / 2) - special.gammaln(counts + 1.0)
    second = residual.T @ residual + spread.T @ spread * correlation
    determinants = np.linalg.slogdet(precision)[1] + np.linalg.slogdet(correlation)[1]
    divergence = np.vdot(precision, second) - np.log(variance).sum() - cells * (determinants + genes)
    return np.sum(weight * poisson) - divergence / 2


def mean_field_elbo(counts, mean, precision):
    """The greatest bound with R = I."""
    counts = counts.astype(float)
    return elbo(counts, mean, precision, *posterior(counts, mean, precision), np.eye(len(precision)))


def correlated_cell(counts, mean, precision, correlation, weight):
    """One cell's r and s under a given R, by a general optimiser that knows nothing but the bound."""

    def loss(both):
        residual, logs = both.reshape(2, 1, -1)
        return -elbo(counts[None].astype(float), mean, precision, residual, np.exp(logs), correlation, weight)

    start = np.repeat([0.0, -1.0], len(mean))
    residual, logs = optimize.minimize(loss, start, method="BFGS", jac="3-point", tol=1e-7).x.reshape(2, -1)
    return residual, np.exp(logs)


def correlated_posteriors(groups):
    """The best r, s and R for some groups that share R. A group is (counts, mean, precision, weight).

    Each gets a Newton step in turn. For R that is on the multipliers of its unit diagonal.
    """
    found = [posterior(counts, mean, precision) for counts, mean, precision, _ in groups]
    cells = sum(len(counts) for counts, *_ in groups)
    for _ in range(1000):
        felt = sum(own[2] * (np.sqrt(s).T @ np.sqrt(s)) for own, (_, s) in zip(groups, found, strict=True)) / cells
        multipliers = 1 - felt.diagonal().clip(max=1)
        for _ in range(8):
            correlation = np.linalg.inv(felt + np.diag(multipliers))
            root = np.sqrt(correlation.diagonal())
            multipliers += np.linalg.solve(correlation**2, root**2 * (root**2 - 1))
        moved = 0
        for (counts, mean, precision, weight), (residual, variance) in zip(groups, found, strict=True):
            rate, spread, eye = weight * np.exp(mean + residual + variance / 2), np.sqrt(variance), np.eye(len(felt))
            force = weight * counts - rate - residual @ precision
            step = np.linalg.solve(precision + rate[:, :, None] * eye, force[:, :, None])[:, :, 0]
            residual += step.clip(-1, 1)
            rate = weight * np.exp(mean + residual + variance / 2)
            force = 1 / spread - rate * spread - spread @ (precision * correlation)
            hessian = precision * correlation + (1 / variance + rate * (1 + variance))[:, :, None] * eye
            variance[:] = (spread + np.linalg.solve(hessian, force[:, :, None])[:, :, 0]) ** 2
            moved = max(moved, abs(step).max(), abs(variance - spread**2).max())
        if moved < 1e-8:
            return [(*own, correlation) for own in found]
    raise AssertionError("The reference did not converge.")


def moments(counts, mean, features, diagonal, residual, variance):
    """The means over cells at a solved posterior, each by the name of its row in `admm`."""
    y, r, s = counts.astype(float), residual, variance
    w = np.exp(mean + r + s / 2)
    b = w / (w + diagonal)
    bound = {
        "RATE": w,
        "SLOPE": w * (r + s),
        "CURVATURE": w * ((r + s) ** 2 + s),
        "PULL": y * r,
        "POISSON": y * (mean + r) - w,
        "VARIANCE": s,
        "LOG_VARIANCE": np.log(s),
    }
    scores = {"FORCE": r * (y - w), "INFORMATION": b * (b + diagonal * r**2), "CROSS": b * (2 * r + diagonal * s**2)}
    return {
        "bound": {row: values.mean(0) for row, values in bound.items()},
        "scores": {row: values.mean(0) for row, values in scores.items()},
        "products": {
            row: features.T @ values / len(y)
            for row, values in {"RESIDUAL": r, "DUAL": w - y, "RELIABILITY": b}.items()
        },
    }


def summaries(counts):
    """Each gene's, by the name of its row in `counts`."""
    y = counts.astype(float)
    sums = {"DETECTED": (y > 0).sum(0), "TOTAL": y.sum(0), "LOG_FACTORIAL": special.gammaln(y + 1).sum(0)}
    return {"LOW": y.min(0), "HIGH": y.max(0)} | sums


def guess(counts, log_offsets):
    """The first r and s."""
    y = counts.astype(float)
    return np.log(y + 0.5) - log_offsets, 1 / (y + 1.5)
