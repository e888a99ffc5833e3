"""The kernels of `_kernels.glasso`, for one group."""

import numpy as np

from plnetworks._kernels.estep.admm import CURVATURE, PULL, RATE, SLOPE
from plnetworks._kernels.glasso.lasso import CAP, FLOOR


def descent(covariance, lasso, diagonal=0.0):
    """The Ω that minimises -log det Ω + tr(SΩ) + sum_{i != j} λ_ij |Ω_ij| + e tr Ω, by ADMM with eigenvectors."""
    identity = np.eye(len(covariance))
    lasso, linear = lasso * (1 - identity), covariance + diagonal * identity
    sparse, dual = identity, 0 * identity
    for _ in range(100_000):
        values, vectors = np.linalg.eigh(sparse - dual - linear)
        smooth, last = vectors * (values + np.sqrt(values**2 + 4)) / 2 @ vectors.T, sparse
        sparse = smooth + dual - (smooth + dual).clip(-lasso, lasso)
        dual = dual + smooth - sparse
        if max(abs(smooth - sparse).max(), abs(sparse - last).max()) < 1e-10:
            return sparse
    raise AssertionError("The reference did not converge.")


def violation(precision, covariance, lasso, diagonal=0.0):
    """How far Ω is from the optimality conditions of that problem."""
    gradient = covariance - np.linalg.inv(precision)
    excess = np.where(precision == 0, np.maximum(abs(gradient) - lasso, 0), gradient + lasso * np.sign(precision))
    np.fill_diagonal(excess, gradient.diagonal() + diagonal)
    return abs(excess).max()


def inverse(matrix):
    """The inverse and the log-determinant, from the lower triangle."""
    values, vectors = np.linalg.eigh(matrix.astype(float))
    return vectors / values @ vectors.T, np.log(values).sum()


def _unit(matrix):
    return matrix / np.sqrt(np.outer(matrix.diagonal(), matrix.diagonal()))


def _within(diagonal, start):
    return diagonal.clip(np.minimum(FLOOR, start), np.maximum(CAP, start))


def advance(a, k):
    """What the kernel leaves in the k-th entry of each of the arguments `a` that it writes to, by name."""
    precision, working, covariance, previous = a.precision[k], a.working[k], a.covariance[k], a.previous[k]
    own, rate, slope, age = precision.diagonal(), a.means[k, RATE], a.means[k, SLOPE], a.age[k]
    below, plain = np.tri(len(own), k=-1, dtype=bool), age < 0

    # A Newton step on the log of each gene's scale.
    penalty = a.costs[k] - np.diag(precision @ covariance)
    gradient = (a.means[k, PULL] - a.mean_counts[k] * slope / rate + penalty) * ~a.isolated[k]
    curvature = (a.means[k, CURVATURE] - slope**2 / rate).clip(0) + 2 * penalty.clip(0)
    curvature += 4 * own * a.size_square[k] + 0.01
    curvature = np.where(a.isolated[k], 1, curvature)
    most = np.minimum(0.3, own) * (not plain)
    scale = np.exp((gradient / curvature).clip(-most, most))
    scale = np.sqrt(own / _within(own / scale**2, own))

    # Momentum, on the partial correlations and the log diagonal.
    level, new = np.log(own / scale**2), _unit(precision)[below]
    weight = np.append(np.ones(len(new)), 0.1 * np.minimum(curvature, 1))
    step = np.append(new - _unit(working)[below], level - np.log(working.diagonal()))
    whole = np.append(new - previous[below], level - previous.diagonal())
    goes_on = not plain and weight @ (step * whole) > 0 and (age == 0 or weight @ ((whole - step) * whole) > 0)

    def extrapolated(momentum):
        lower = np.zeros(precision.shape)
        lower[below] = (new + momentum * whole[: len(new)]) * (new != 0)
        root = np.sqrt(_within(np.exp(level + momentum * whole[len(new) :].clip(-0.5, 0.5)), own))
        return (lower + lower.T + np.eye(len(own))) * np.outer(root, root)

    age = (age + 1) * goes_on
    if np.linalg.eigvalsh(extrapolated(age / (age + 2)))[0] <= 0:
        age = 0
    ahead, point = extrapolated(age / (age + 2)), np.diag(level)
    point[below] = new

    # A Newton step on each intercept.
    move = np.log(a.mean_counts[k] / rate).clip(-1, 1) - (scale - 1) * (slope / rate - a.shift[k, 0])
    move, coefficients = move * (~a.isolated[k] & (not plain)), a.coefficients[k].copy()
    coefficients[0] += move
    total = 1 / ahead.diagonal() + 1 / rate
    marginal = ((1 / ahead.diagonal() - 1 / working.diagonal()) / total) ** 2
    marginal += (move**2 + (a.shift[k] ** 2).sum(0)) / total
    intercepts, shift = coefficients[0].copy(), a.shift[k].copy()
    onward = age / (age + 2) * (intercepts - a.intercepts[k]).clip(-0.5, 0.5) * ~a.isolated[k]
    coefficients[0] += onward
    shift[0] += onward / scale
    change = max(np.sum(whole[: len(new)] ** 2), np.sum(step[: len(new)] ** 2))
    return {
        "age": age,
        "scale": scale,
        "previous": point,
        "working": ahead,
        "coefficients": coefficients,
        "intercepts": intercepts,
        "shift": shift,
        "solver": np.linalg.inv(_unit(ahead) + a.step * np.eye(len(own))),
        "report": [np.vdot(precision, covariance), new @ new, change, marginal.mean()],
    }


def sandwich(outer, inner):
    """A M A', in float64."""
    return outer.astype(float) @ inner.astype(float) @ outer.astype(float).T
