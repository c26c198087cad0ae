"""FreeGrad for the hinge loss, with the restarts that free it from the first row's size."""

import math

import numpy as np
from numpy.typing import ArrayLike

from ..runtime.locking import reads, writes
from ..runtime.parts import Part, array
from ..runtime.saving import Saved
from ..runtime.validation import check_integer, check_norm
from .labelled_rows import check_labels, check_rows

#: Rows of whole numbers meet the restart's threshold exactly; rounding must not settle the tie.
_TIE = 1e-6


class FreeGradSums(Part):
    """The state of the algorithm. Lengths are in units of the hint, so no square overflows."""

    gradients: np.ndarray = array("n_features")

    def __init__(self, n_features: int) -> None:
        self.hint = 0.0  # h: the largest norm of a row
        self.count = 0.0  # B: the sum of |x| / h, each by the hint of its time
        self.all_squares = 0.0  # the sum of |g|^2 over all epochs
        # The rest belong to the present epoch.
        self.first_hint = 0.0
        self.first_count = 1.0
        self.gradients = np.zeros(n_features)  # G
        self.squares = 1.0  # V

    def seeing(self, x: np.ndarray) -> tuple["FreeGradSums", np.ndarray]:
        """Return a new state that has seen x but not its label, and x in units of its hint."""
        norm = math.hypot(*x)
        if norm == math.inf:
            raise ValueError("A row of X is too large: its norm overflows.")
        new = self.copy()
        if norm == 0:
            return new, x
        new.hint = max(self.hint, norm)
        new.count += norm / new.hint
        shrink = self.hint / new.hint
        new.all_squares *= shrink**2
        new.first_hint *= shrink
        new.gradients *= shrink
        new.squares *= shrink**2
        if new.first_hint * (self.count + 1 + _TIE) < 1:
            new.first_hint, new.first_count, new.squares = 1.0, new.count, 1.0
            new.gradients[:] = 0.0
        return new, x / new.hint

    def score(self, x: np.ndarray) -> float:
        """Return w . x, where w is minus the gradient of the potential in G."""
        size = math.hypot(*self.gradients)
        spread = self.squares + size
        potential = self.first_hint / self.first_count / math.sqrt(self.squares)
        potential *= math.exp(size**2 / (2 * spread))
        return potential * (self.squares + spread) / (2 * spread**2) * float(-self.gradients @ x)

    def add(self, gradient: np.ndarray) -> None:
        square = float(gradient @ gradient)
        self.gradients += gradient
        self.squares += square
        self.all_squares += square


class FreeGrad(Saved):
    """A linear classifier for the hinge loss that needs no learning rate and no scaling.

    This is FreeGrad with the restarts of Algorithm 2 in [1]_, the learner behind the hinge row of
    Table 1 in [2]_. After T rows of norm at most X, its regret against any theta is of order
    ``|theta| X sqrt(T ln(|theta| X T))``. Scaling all rows by one constant, or rotating them,
    changes no forecast. There is no intercept; add a constant column for one.

    Parameters
    ----------
    n_features : int
        The number of columns.

    Attributes
    ----------
    cumulative_loss : float
        The hinge loss of the forecasts so far.

    References
    ----------
    .. [1] Mhammedi and Koolen, "Lipschitz and Comparator-Norm Adaptivity in Online Learning",
       COLT 2020.
    .. [2] Mayo, Hadiji and van Erven, "Scale-free Unconstrained Online Learning for Curved
       Losses", COLT 2022.

    Examples
    --------
    >>> from sf_estimators.core import FreeGrad
    >>> model = FreeGrad(n_features=1)
    >>> model.learn([[200.0], [-100.0], [300.0], [-400.0]] * 50, [1, -1, 1, -1] * 50)
    >>> model.predict([[250.0], [-20.0]]).round(2)
    array([ 2.53, -0.2 ])

    The coefficient 0.01 has no loss on these rows, so all of the model's loss is regret.

    >>> print(f"{model.cumulative_loss:.1f} <= {model.regret_bound(norm=0.01):.1f}")
    14.5 <= 413.3
    """

    def __init__(self, n_features: int) -> None:
        self.n_features = check_integer("n_features", n_features)
        self.cumulative_loss = 0.0
        self._sums = FreeGradSums(self.n_features)

    def _check(self) -> None:
        self._sums.check_sizes(n_features=self.n_features)

    @reads
    def predict(self, X: ArrayLike) -> np.ndarray:
        """Return each row's score, whose sign is the forecast label. Changes nothing.

        A row larger than any before it gets a more cautious score: 0, if it would start an epoch.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        seen = map(self._sums.seeing, check_rows(X, self.n_features))
        return np.array([sums.score(x) for sums, x in seen])

    @writes
    def learn(self, X: ArrayLike, y: ArrayLike) -> None:
        """Score the forecast for each row and then learn from it, in order.

        Parameters
        ----------
        X : array-like of shape (n_rows, n_features)
        y : array-like of shape (n_rows,)
            Each is -1 or 1.
        """
        X = check_rows(X, self.n_features)
        y = check_labels(y, len(X), (-1, 1))
        sums, loss = self._sums, self.cumulative_loss
        for row, label in zip(X, y.tolist(), strict=True):
            sums, x = sums.seeing(row)
            if (margin := label * sums.score(x)) < 1:
                loss += 1 - margin
                sums.add(-label * x)
        self._sums, self.cumulative_loss = sums, loss

    @reads
    def regret_bound(self, norm: float) -> float:
        """Bound `cumulative_loss` minus the hinge loss of the scores theta . x on the same rows.

        Parameters
        ----------
        norm : float
            The Euclidean norm of theta, or anything larger.

        Returns
        -------
        float
        """
        check_norm(norm)
        sums = self._sums
        if not sums.hint:
            return 0.0
        reach = float(norm) * sums.hint
        log = math.log(max(reach * (sums.count + 1) ** 3.5, 1.0))
        root = math.sqrt((2 + sums.all_squares) * log)
        return reach * (2 * root + 4 * log + 1) + 1 + math.log(sums.count)
