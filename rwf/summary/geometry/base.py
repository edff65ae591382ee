"""What every shape of loss answers about a partition. Rows and centres are in the units that the loss sees."""

import math
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from rwf.engines.model import Model
from rwf.plugin import Array
from rwf.summary.labels import members

Rule: TypeAlias = Callable[[Any, float], Array]
"""From what `prepare` made of new rows, and their weight, to their costs (row, K + 1) in one draw."""


class Geometry:
    """Wherever costs are (row, K + 1), the last is that of a new cluster. They leave out the prior's part."""

    most_rules = 1000
    """The draws that a prediction can afford."""

    def __init__(self, model: Model, labels: Array) -> None:
        self.model, self.labels = model, labels
        self.masses = np.bincount(labels, model.weights)

    @cached_property
    def members(self) -> list[Array]:
        return members(self.labels)

    @cached_property
    def centers(self) -> Array | None:
        """(cluster, column), or None if the rows have no columns."""
        return self.means()

    def remoteness(self) -> Array:
        """How badly each row fits its own cluster."""
        raise NotImplementedError

    def medoids(self) -> Array:
        """The row that fits each cluster best (Rigon, Herring and Dunson 2023, section 3.2)."""
        remoteness = self.remoteness()
        return np.array([rows[np.argmin(remoteness[rows])] for rows in self.members])

    def distances(self, rows: Array, others: Array) -> Array:
        """Between two lists of the model's rows, for silhouettes."""
        raise NotImplementedError

    def loss(self) -> float:
        raise NotImplementedError

    def misfit(self) -> float:
        """The negative log-likelihood of the rows given their clusters, up to a constant; NaN if there is none."""
        loss, shape = self.loss(), self.model.loss.rate_shape()
        if self.model.loss.log_likelihood:
            return loss
        if shape is None or loss <= 0:
            return math.nan
        return float(shape * self.masses.sum() * self.model.x.shape[1] * math.log(loss))  # at the best learning rate

    def icl(self) -> float:
        """Biernacki, Celeux and Govaert (2000): the misfit, the cost of the labels, and ½·log n for each parameter."""
        masses = self.masses[self.masses > 0]
        rows, parameters = masses.sum(), len(self.masses) * (1 + self.center_parameters)
        return float(self.misfit() - masses @ np.log(masses / rows) + parameters * math.log(rows) / 2)

    @property
    def center_parameters(self) -> int:
        return int(self.model.x.shape[1])

    def rise(self, new_x: Array) -> Array:
        """What each new row would add to each cluster's loss."""
        raise NotImplementedError

    def prepare(self, new_x: Array) -> Any:
        """What the rules of all draws need of new rows."""
        return new_x

    def rule(self, draw: Mapping[str, Any]) -> Rule:
        """How an optimiser's draw, given as its stored variables without padding, would cost new rows."""
        raise NotImplementedError

    def means(self, strength: float = 0.0, toward: Array | float = 0.0) -> Array:
        """Weighted means, with an imagined row of weight `strength`. A cluster of no weight gets its plain mean."""
        x, weights = self.model.x, self.model.weights
        weights = np.where((self.masses + strength > 0)[self.labels], weights, 1.0)
        return weighted_means(x, self.labels, weights, strength, toward)


def weighted_means(
    x: Array, labels: Array, weights: Array, strength: float = 0.0, toward: Array | float = 0.0
) -> Array:
    sums = np.column_stack([np.bincount(labels, weights * column) for column in x.T])
    with np.errstate(invalid="ignore"):
        means: Array = (sums + strength * toward) / (np.bincount(labels, weights) + strength)[:, None]
    return means


def squared_distances(rows: Array, others: Array) -> Array:
    origin = others.mean(axis=0)
    rows, others = rows - origin, others - origin
    squares: Array = np.maximum((rows**2).sum(axis=1)[:, None] + (others**2).sum(axis=1) - 2 * rows @ others.T, 0.0)
    return squares
