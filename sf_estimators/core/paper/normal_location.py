"""Density forecasts for a normal mean: normalised maximum likelihood (NML) and its mixtures.

The formulas are derived in docs/reference-learners.md.
"""

import numpy as np
from scipy import special

from ..columns.axis import HUGE
from ..mixtures.weights import grid_log_prior
from ..runtime.validation import check_integer, check_positive
from .nml_mixture import NMLMixture

_MAX_HORIZON = 10**15
_N_RADII = 129
_N_HORIZONS = 25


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
