"""The mixture of normalised maximum likelihood experts (Theorem 3)."""

import math
import numbers

import numpy as np
from numpy.typing import ArrayLike

from ..columns.axis import HUGE
from ..runtime.locking import reads, writes
from ..runtime.saving import Saved, expect
from ..runtime.validation import check_finite, check_integer, check_positive
from .nml_integrals import TAIL, log_g, log_sum, minimax_regret

_MAX_DIM = 100  # Bessel functions of much higher order underflow.
_NEGLIGIBLE = 50.0  # An expert this many nats behind another has no effect in float64.


class NMLMixture(Saved):
    """A Bayesian mixture of NML experts, each with its own radius and horizon.

    The experts' joint densities share all factors but g_t(mean) / volume, so the state is the
    mean and one score per expert: the log of its prior weight times that factor.
    """

    def __init__(self, dim: int, sigma: float) -> None:
        self.dim = check_integer("dim", dim, high=_MAX_DIM)
        self.sigma = check_positive("sigma", sigma)
        if not 1 / HUGE <= sigma <= HUGE:
            raise ValueError(f"sigma must be from {1 / HUGE:g} to {HUGE:g}, got {sigma}.")
        self.horizon: int | None = None
        self.n_rows = 0
        self.cumulative_loss = 0.0
        self._mean = np.zeros(dim)

    def _set_experts(self, radii: np.ndarray, horizons: np.ndarray, log_prior: np.ndarray) -> None:
        self._radii = radii
        self._horizons = horizons
        self._scores = log_prior
        log_z = minimax_regret(self.dim, radii / self.sigma * np.sqrt(horizons))
        self._bounds = log_z - log_prior
        # The scores at g = 1; the volume is Z (2 pi sigma^2 / T)^(dim / 2).
        self._offsets = self.dim / 2 * np.log(horizons / (2 * np.pi * self.sigma**2)) - self._bounds

    def _check(self) -> None:
        expect(self._mean, self.dim)
        for array in (self._radii, self._horizons, self._scores, self._bounds, self._offsets):
            expect(array, len(self._radii))

    @reads
    def log_density(self, y: ArrayLike) -> float:
        """Return the log of the density forecast for the next observation. Changes nothing.

        Parameters
        ----------
        y : array-like of shape (dim,)
            The point at which to evaluate the density; a number will do if `dim` is 1.

        Returns
        -------
        float
        """
        return self._step(y)[0]

    @writes
    def update(self, y: ArrayLike) -> None:
        """Add ``-log_density(y)`` to `cumulative_loss`, then learn from `y`.

        Parameters
        ----------
        y : array-like of shape (dim,)
            The next observation; a number will do if `dim` is 1.
        """
        log_density, self._mean, self._scores = self._step(y)
        self.cumulative_loss -= log_density
        self.n_rows += 1

    @reads
    def regret_bound(self, norm: float) -> float:
        """Bound `cumulative_loss` minus the log loss of N(theta, sigma^2 I) on the same rows.

        Parameters
        ----------
        norm : float
            The Euclidean norm of theta.

        Returns
        -------
        float
            The bound, or infinity if no expert's radius and horizon cover theta and the rows.
        """
        if not isinstance(norm, numbers.Real) or not norm >= 0:
            raise ValueError(f"norm must be a non-negative number, got {norm!r}.")
        covers = (self._radii >= float(norm)) & (self._horizons >= self.n_rows)
        return float(self._bounds.min(where=covers, initial=np.inf))

    def _step(self, y: ArrayLike) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log density of y, and the mean and scores that would follow it."""
        if self.n_rows == self.horizon:
            raise ValueError(
                f"The horizon of {self.horizon} observations has been reached. For a stream of "
                "unknown length, use AdaptiveNormalLocation with horizon=None."
            )
        y = np.atleast_1d(check_finite("y", y))
        if y.shape != (self.dim,):
            raise ValueError(f"y must have shape ({self.dim},), got {y.shape}.")
        if np.abs(y).max() > HUGE * self.sigma:
            raise ValueError(f"y is too large: it must be within {HUGE:g} times sigma of 0.")

        t = self.n_rows + 1
        mean = self._mean + (y - self._mean) / t
        scores = self._scores_at(t, float(np.linalg.norm(mean / self.sigma)))
        log_density = log_sum(scores) - log_sum(self._scores)
        if t > 1:
            sd = self.sigma * math.sqrt(t / (t - 1))
            error = (y - self._mean) / sd
            log_density -= (error @ error + self.dim * math.log(2 * math.pi * sd**2)) / 2
        return float(log_density), mean, scores

    def _scores_at(self, t: int, norm: float) -> np.ndarray:
        """Return the scores after t rows whose mean has length `norm` times sigma."""
        radii, horizons = self._radii / self.sigma, self._horizons
        # Upper bounds on the scores, which are exact at the horizon and deep inside the ball.
        # Past its horizon an expert keeps its score.
        ceilings = self._offsets - t * np.maximum(norm - radii, 0) ** 2 / 2
        scores = np.where(horizons < t, self._scores, ceilings)
        v = np.maximum(horizons - t, 0) / t
        sd = np.sqrt(v / horizons)
        inexact = (v > 0) & (radii - norm < (math.sqrt(self.dim) + TAIL) * sd)
        inexact &= scores >= scores.max(where=~inexact, initial=-np.inf) - _NEGLIGIBLE
        if inexact.any():
            sd = sd[inexact]
            log_gs = log_g(self.dim, norm / sd, radii[inexact] / sd, v[inexact])
            scores[inexact] = self._offsets[inexact] + log_gs
        return scores
