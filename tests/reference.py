"""Slow, plain NumPy versions of the formulas, written apart from the kernels."""

import numpy as np
from scipy import optimize, special


def kaar(K, y, penalty):
    """KAAR's closed form on a kernel matrix: equation (12) with a 0 for the coming target."""
    forecasts = np.zeros(len(y))
    for t in range(len(y)):
        gram = K[: t + 1, : t + 1]
        forecasts[t] = np.append(y[:t], 0) @ np.linalg.solve(
            gram + penalty * np.eye(t + 1), gram[t]
        )
    return forecasts


def vaw(X, y, penalty):
    eye = penalty * np.eye(X.shape[1])
    return np.array(
        [
            X[t] @ np.linalg.solve(eye + X[: t + 1].T @ X[: t + 1], X[:t].T @ y[:t])
            for t in range(len(y))
        ]
    )


def project(points, radius):
    sizes = np.linalg.norm(points, axis=-1, keepdims=True)
    return points * np.minimum(1, radius / np.maximum(sizes, 1e-300))


def clipped_mixture(forecasts, y, prior):
    """Lemma 11, for forecasts shaped (rows, experts, dim) and targets shaped (rows, dim)."""
    losses, radius, played = np.zeros(len(prior)), 0.0, np.zeros_like(y)
    for t in range(len(y)):
        if radius > 0:
            clipped = project(forecasts[t], radius)
            played[t] = special.softmax(np.log(prior) - losses / (4 * radius**2)) @ clipped
            losses += ((clipped - project(y[t], radius)) ** 2).sum(axis=1) / 2
        radius = max(radius, np.linalg.norm(y[t]))
    return played


def gradient_descent(y, offset):
    forecasts = np.zeros_like(y)
    for t in range(1, len(y)):
        forecasts[t] = forecasts[t - 1] + (y[t - 1] - forecasts[t - 1]) / (offset + t)
    return forecasts


def matern(A, B, smoothness, width):
    """The Matérn kernel from its definition by a Bessel function, or its limit."""
    distance = np.linalg.norm(A[:, None] - B, axis=-1) / width
    if smoothness == np.inf:
        return np.exp(-(distance**2) / 2)
    r = np.sqrt(2 * smoothness) * np.maximum(distance, 1e-100)
    values = r**smoothness * special.kv(smoothness, r)
    return values * 2 ** (1 - smoothness) / special.gamma(smoothness)


def gaussian_filter(Z, y, n_classes, prior, drift, diagonal=False):
    """A practical logistic expert, with one Gaussian for every class."""
    W = np.zeros((n_classes, Z.shape[1]))
    P = np.tile(prior * np.eye(Z.shape[1]), (n_classes, 1, 1))
    forecasts = []
    for z, label in zip(Z, y, strict=True):
        V = P @ z
        scores, S, p = W @ z, V @ z, special.softmax(W @ z)
        for _ in range(2):
            kappa = (1 + np.pi / 4 * np.average(S, weights=np.maximum(p * (1 - p), 1e-9))) ** -0.5
            p = special.softmax(kappa * scores)
        forecasts.append(p)
        W += kappa * (np.eye(n_classes)[label] - p)[:, None] * V
        h = np.minimum(kappa**2 * p * (1 - p), 0.9 / S)
        P += drift * prior * np.eye(len(z)) - np.einsum("k,ki,kj->kij", h, V, V)
        P *= np.eye(len(z)) if diagonal else 1
    return np.array(forecasts)


def folklore(Z, y, n_classes, reach, penalties):
    """A certified expert over all K x n weights, with column penalties for each row.

    Returns its forecasts, its gap, and the sum of tr(H S) / 2.
    """
    size, curvature = n_classes * Z.shape[1], 1 / (1 + reach + np.log(n_classes) / 2)
    A, b, constant, ceiling, forecasts = np.zeros((size, size)), np.zeros(size), 0.0, 0.0, []
    for z, label, penalty in zip(Z, y, penalties, strict=True):
        lift, ridge = np.kron(np.eye(n_classes), z), np.diag(np.tile(penalty, n_classes))
        inverse = np.linalg.inv(A + ridge)
        mean, S = lift @ inverse @ b, lift @ inverse @ lift.T

        def equation(a, mean=mean, S=S):
            return a - mean - np.diag(S) / 2 + S @ special.softmax(a)

        a = optimize.least_squares(equation, mean, xtol=1e-15, ftol=1e-15, gtol=1e-15).x
        p = special.softmax(a)
        forecasts.append(p)
        g, H = p - np.eye(n_classes)[label], np.diag(p) - np.outer(p, p)
        A += curvature * lift.T @ H @ lift
        b += lift.T @ (curvature * H @ a - g)
        constant += curvature * a @ H @ a / 2 - g @ a
        ceiling += np.trace(H @ S) / 2
    return np.array(forecasts), b @ np.linalg.solve(A + ridge, b) / 2 - constant, ceiling


def scinol2(X, signs, hinge):
    """Binary ScInOL2 in raw units; returns the score of each row."""
    G, S2, M = np.zeros((3, X.shape[1]))
    wealth, scores = np.ones(X.shape[1]), []
    for x, sign in zip(X, signs, strict=True):
        M = np.maximum(M, np.abs(x))
        root = np.sqrt(S2 + M**2) + (M == 0)
        w = np.clip(G / root, -1, 1) * wealth / (2 * root)
        scores.append(w @ x)
        g = -sign * (float(sign * w @ x < 1) if hinge else special.expit(-sign * w @ x))
        G, S2, wealth = G - g * x, S2 + (g * x) ** 2, wealth - g * x * w
    return np.array(scores)


def least_squares(X, y):
    """Return the best coefficients and intercept, found in well-scaled columns."""
    centre = np.median(X, axis=0)
    scale = np.maximum(np.abs(X - centre).max(axis=0), 1e-300)
    theta = np.linalg.lstsq(np.c_[np.ones(len(y)), (X - centre) / scale], y)[0]
    return theta[1:] / scale, theta[0] - theta[1:] / scale @ centre


def log_loss(X, y, coef, intercept):
    return -special.log_softmax(X @ coef.T + intercept, axis=1)[np.arange(len(y)), y].sum()
