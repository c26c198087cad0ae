"""Density forecasts for a normal mean: normalised maximum likelihood (NML) and its mixtures.

The formulas are derived in docs/reference-learners.md.
"""

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from ..columns.axis import HUGE
from ..mixtures.weights import grid_log_prior
from ..runtime.locking import reads, writes
from ..runtime.saving import Saved, expect
from ..runtime.validation import check_finite, check_integer, check_norm, check_positive
from .nml_integrals import TAIL, log_g, log_sum, minimax_regret

_MAX_HORIZON = 10**15
_N_RADII = 129
_N_HORIZONS = 25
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
        check_norm(norm)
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


class NormalLocationNML(NMLMixture):
    """The minimax density forecaster for N(theta, sigma^2 I) with theta in a known ball.

    After `horizon` observations, its regret against the best theta in the ball equals
    `minimax_regret`, whatever the observations were (Theorem 2 of [1]_).

    Parameters
    ----------
    dim : int
        The length of an observation, at most 100.
    radius : float
        The radius of the ball, which is centred on 0. Observations may lie outside it.
    sigma : float
        The known standard deviation of each coordinate.
    horizon : int
        The number of observations. Going past it is an error.

    Attributes
    ----------
    cumulative_loss : float
        The log loss of the forecasts so far.
    n_rows : int
        The number of observations so far.

    References
    ----------
    .. [1] Mayo, Hadiji and van Erven, "Scale-free Unconstrained Online Learning for Curved
       Losses", COLT 2022.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from sf_estimators.core import NormalLocationNML
    >>> model = NormalLocationNML(dim=1, radius=2.0, sigma=1.0, horizon=3)
    >>> for y in [0.5, 2.5, 0.0]:
    ...     model.update(y)
    >>> best_loss = -norm.logpdf([0.5, 2.5, 0.0], loc=1.0).sum()
    >>> print(f"{model.cumulative_loss - best_loss:.6f} {model.minimax_regret:.6f}")
    1.325470 1.325470
    """

    def __init__(self, dim: int, radius: float, sigma: float, horizon: int) -> None:
        super().__init__(dim, sigma)
        self.radius = check_positive("radius", radius)
        if not 1 / HUGE <= self.radius / self.sigma <= HUGE:
            raise ValueError(f"radius must be within a factor {HUGE:g} of sigma.")
        self.horizon = check_integer("horizon", horizon, high=_MAX_HORIZON)
        self._set_experts(np.array([self.radius]), np.array([float(horizon)]), np.zeros(1))

    @property
    def minimax_regret(self) -> float:
        """The least regret that any forecaster can guarantee at the horizon."""
        return float(self._bounds[0])


class AdaptiveNormalLocation(NMLMixture):
    """A density forecaster for N(theta, sigma^2 I) that needs no bound on theta.

    It mixes `NormalLocationNML` over 129 radii from sigma / sqrt(horizon) up, whose squares
    double (Theorem 3 of [1]_).

    Parameters
    ----------
    dim : int
        The length of an observation, at most 100.
    sigma : float
        The known standard deviation of each coordinate.
    horizon : int, optional
        The number of observations; going past it is an error. By default the model also mixes
        over the horizons 1, 2, 4, ..., 2^24 and takes any number of observations, though
        `regret_bound` is infinite past the last.

    Attributes
    ----------
    cumulative_loss : float
        The log loss of the forecasts so far.
    n_rows : int
        The number of observations so far.

    References
    ----------
    .. [1] Mayo, Hadiji and van Erven, "Scale-free Unconstrained Online Learning for Curved
       Losses", COLT 2022.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> from sf_estimators.core import AdaptiveNormalLocation
    >>> ys = np.random.default_rng(0).normal(loc=1e6, size=100)
    >>> model = AdaptiveNormalLocation(dim=1, sigma=1.0)
    >>> for y in ys:
    ...     model.update(y)
    >>> regret = model.cumulative_loss + norm.logpdf(ys, loc=1e6).sum()
    >>> print(f"{regret:.1f} <= {model.regret_bound(norm=1e6):.1f}")
    22.0 <= 28.1
    """

    def __init__(self, dim: int, sigma: float, horizon: int | None = None) -> None:
        super().__init__(dim, sigma)
        if horizon is None:
            horizons = 2.0 ** np.arange(_N_HORIZONS)
        else:
            self.horizon = check_integer("horizon", horizon, high=_MAX_HORIZON)
            horizons = np.array([float(horizon)])
        radii = self.sigma * np.sqrt(2.0 ** np.arange(_N_RADII) / horizons[:, None])
        log_prior = grid_log_prior(len(horizons))[:, None] + grid_log_prior(_N_RADII)
        self._set_experts(radii.ravel(), horizons.repeat(_N_RADII), log_prior.ravel())

    @property
    def expert_weights(self) -> dict[str, float]:
        """The weight of each expert in the next forecast, by name."""
        weights = special.softmax(self._scores)
        return {
            f"radius={radius:.3g}, horizon={horizon:.0f}": float(weight)
            for radius, horizon, weight in zip(self._radii, self._horizons, weights, strict=True)
        }
