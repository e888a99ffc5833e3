"""The kernels of `_kernels.estep`, for the cells of one group."""

import numpy as np
from scipy import special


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


def moments(counts, mean, features, diagonal, residual, variance):
    """The means over cells at a solved posterior, each by the name of its row in `admm`."""
    y, r, s = counts.astype(float), residual, variance
    w = np.exp(mean + r + s / 2)
    b = w / (w + diagonal)
    bound = {
        "RATE": w,
        "SLOPE": w * (r + s),
        "CURVATURE": w * ((r + s) ** 2 + s),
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
