"""The paper's scale-free, adaptive, efficient logistic regression (Theorem 10), on raw rows.

There is one expert for each bound U on the comparator's norm. It restarts whenever it has to
double its bound X on the rows' norms, and sleeps once U X is too large. When the rows' norms leave
the range that the grid of U suits, a new *epoch* starts, with a grid to suit them.
"""

import math
from typing import Self

import numpy as np

from ..columns.axis import raw_row
from ..experts.folklore import FolkloreExperts, folklore_step, workspace
from ..learners.bounds import least
from ..learners.interface import Classifier, named_weights
from ..learners.tally import TALLY, count_row, relative_weight
from ..mixtures.bayes import bayes_mean, score_bayes
from ..mixtures.weights import EXPERT_WEIGHT, grid_prior, new_mixture
from ..runtime.compiler import Array, Records, compiled
from ..runtime.parts import array, record
from ..runtime.validation import check_memory

#: The grid of U, times the epoch's unit.
NORMS = 2.0 ** np.arange(-8, 10)
#: An expert sleeps, and forecasts uniformly, once U X passes this.
MOST_REACH = 2.0**11

#: A row is out of range if its norm is over unit * ABOVE, or under the largest / BELOW.
ABOVE, BELOW = 2048.0, 256.0
#: It takes this many small rows in a row to start an epoch. The number is then squared.
PATIENCE = 16.0

#: `charged` is our loss before the epoch.
STATE = record(tally=TALLY, charged=float)
#: An epoch's bound against weights W is the least of constant + penalty |W unit|^2 / 2.
EPOCH = record(unit=float, loss=float, constant=(float, len(NORMS)), penalty=(float, len(NORMS)))


@compiled
def step(
    state: Records,
    experts: Records,
    factors: Array,
    mixture: Records,
    z: Array,
    y: int,
    weight: float,
    p: Array,
) -> None:
    tally = state[0].tally
    w, work = relative_weight(tally, weight), np.empty(workspace(len(p), factors.shape[1]))
    forecasts = np.full((len(experts), len(p)), 1 / len(p))
    for e in range(len(experts)):
        if experts[e].reach <= MOST_REACH:
            rise = folklore_step(factors[e], experts[e].reach, z, y, w, forecasts[e], work)
            if weight > 0:
                experts[e].gap -= rise
    bayes_mean(mixture, forecasts, 0.0, p)
    if weight > 0:
        score_bayes(mixture, forecasts, y, w)
        count_row(tally, weight, -math.log(p[y]))


def _experts(reaches: Array, n_classes: int, n_features: int) -> FolkloreExperts:
    # The penalty is X / U, where the reach is U X.
    return FolkloreExperts(reaches, reaches / NORMS**2, n_classes, n_features)


class PaperClassifier(Classifier):
    state: Records = array(1, dtype=STATE)
    epochs: Records = array("n_epochs", dtype=EPOCH)
    mixture: Records = array(len(NORMS), dtype=EXPERT_WEIGHT)
    #: For each expert, the sum of the penalties of its finished runs.
    spent: Array = array(len(NORMS))

    def __init__(self) -> None:
        self.state = np.zeros(1, STATE)
        #: The norm that the epoch started with, which is the unit of every other.
        self.unit = 0.0
        self.epochs = np.zeros(0, EPOCH)
        #: How many of the latest rows were small, and the largest of their norms.
        self.run, self.run_norm, self.patience = 0, 0.0, PATIENCE
        self._start(2)

    def _start(self, n_classes: int) -> None:
        self._check_size(n_classes, self.n_features)
        self.bank = _experts(np.full(len(NORMS), math.log(n_classes)), n_classes, self.n_features)
        self.mixture = new_mixture(grid_prior(np.arange(len(NORMS))))
        self.spent = np.zeros(len(NORMS))
        self.largest = 0.0

    def _check(self) -> None:
        n_weights = (self.n_classes - 1) * self.n_features
        self.bank.check_sizes(n_certified=len(NORMS), n_classes=self.n_classes, n_weights=n_weights)

    @staticmethod
    def _check_size(n_classes: int, n_features: int) -> None:
        check_memory(
            len(NORMS) * ((n_classes - 1) * n_features) ** 2,
            f'method="paper" with {n_classes} classes and {n_features} features',
            'Use method="auto", or SparseLinearClassifier.',
        )

    def _widened(self, n_features: int) -> Self:
        self._check_size(self.n_classes, n_features)
        return self.replaced(bank=self.bank.widened(n_features))

    def _with_classes(self, n_classes: int) -> Self:
        grown = self.replaced()
        grown._start(n_classes)
        return grown

    def _restart_proof(self) -> None:
        self._start(self.n_classes)
        self.state["charged"], self.epochs = self.cumulative_loss, self.epochs[:0]

    def _all_epochs(self) -> Records:
        experts, loss = self.bank.experts, self.cumulative_loss - self.state["charged"][0]
        awake = experts["reach"] <= MOST_REACH
        constant = np.where(awake, experts["gap"] + self.mixture["prior_cost"], math.inf)
        current = np.array([(self.unit, loss, constant, self.spent + experts["penalty"])], EPOCH)
        return np.append(self.epochs, current)

    def _begin_epoch(self, unit: float) -> None:
        self.epochs, self.unit, self.run, self.run_norm = self._all_epochs(), unit, 0, 0.0
        self.state["charged"] = self.cumulative_loss
        self._start(self.n_classes)

    def _note_norm(self, norm: float) -> None:
        if norm * BELOW >= self.largest * self.unit:
            self.run, self.run_norm = 0, 0.0
        elif norm > 0:
            self.run, self.run_norm = self.run + 1, max(self.run_norm, norm)
        if self.run >= self.patience:
            self.patience *= self.patience
            self._begin_epoch(self.run_norm)

    def _rescale(self, factor: float) -> None:
        self.bank.rescale(factor)
        self.mixture["loss"] *= factor

    def _covering(self, size: float) -> FolkloreExperts:
        """Return the experts, with those restarted whose X is less than `size`."""
        old = self.bank
        reaches = old.experts["reach"].copy()
        going_on = (NORMS * size <= reaches) | (reaches > MOST_REACH)
        if going_on.all():
            return old
        while (short := (NORMS * size > reaches) & (reaches <= MOST_REACH)).any():
            reaches[short] *= 2
        new = _experts(reaches, self.n_classes, self.n_features)
        new.experts["gap"], new.factors[going_on] = old.experts["gap"], old.factors[going_on]
        return new

    def _step(self, x: Array, y: int, weight: float) -> Array:
        x, norm = raw_row(x)
        if norm > ABOVE * self.unit > 0:
            learner = self if weight > 0 else self.replaced(state=self.state.copy())
            learner._begin_epoch(norm)
            return learner._step(x, y, weight)
        unit = self.unit or norm
        size = norm / unit if unit else 0.0
        bank = self._covering(size) if size > self.largest else self.bank
        if weight > 0:
            if bank is not self.bank and self.largest > 0:
                before, after = self.bank.experts["penalty"], bank.experts["penalty"]
                self.spent += before * (after != before)
            self.bank, self.unit, self.largest = bank, unit, max(self.largest, size)
        z, p = x / (norm or 1.0) * size, np.empty(self.n_classes)
        step(self.state, bank.experts, bank.factors, self.mixture, z, y, weight, p)
        if weight > 0:
            self._note_norm(norm)
        return p

    def expert_weights(self) -> dict[str, float]:
        return named_weights((f"FOLKLORE(norm={norm:g})" for norm in NORMS), self.mixture["weight"])

    def coefficients(self) -> Array:
        awake = self.bank.experts["reach"] <= MOST_REACH
        theta = self.bank.mean_coefficients(self.mixture["weight"] * awake)
        return np.pad(theta / (self.unit or 1.0), [(0, 0), (1, 0)])

    @np.errstate(over="ignore", invalid="ignore")
    def regret_bound(self, coef: Array, intercept: Array) -> float:
        self._require_proof()
        if self.n_labels < 2:
            return 0.0
        if np.ptp(self._centred(intercept)):
            return self.cumulative_loss
        epochs, coef = self._all_epochs(), self._centred(coef)
        total = self.cumulative_loss - epochs["loss"].sum()  # from before the latest new label
        for unit, loss, constant, penalty in epochs.tolist():
            squares = np.square(coef * unit).sum(axis=1)
            bounds = (constant + penalty * squares.sum() / 2)[squares.max() <= NORMS**2]
            total += least(loss, bounds)
        return least(self.cumulative_loss, total)
