"""The numbers that the kernels work in, and the way from their allocations back to the user's draws."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np

from rwf.engines.base import Engine
from rwf.engines.model import Model
from rwf.errors import InputError
from rwf.execution.batches import Draws
from rwf.plugin import Array, BregmanLoss, Loss, Prior

MOST_FEATURES = 512


class FeatureEngine(Engine):
    @classmethod
    def serves(cls, loss: type[Loss], prior: type[Prior]) -> bool:
        return prior.kind == "features" and loss.is_square()


@dataclass(frozen=True)
class FeatureFit:
    has: Array
    """(rows, features)"""
    means: Array
    """(features, columns)"""
    loss: float = math.inf
    sweeps: int = 0
    converged: bool = False

    @property
    def count(self) -> int:
        return len(self.means)

    @property
    def sizes(self) -> Array:
        sizes: Array = self.has.sum(axis=0, dtype=np.int64)
        return sizes


@dataclass(frozen=True)
class FeatureCosts:
    """A prior's tables, in the units of the kernels' loss."""

    count: Array
    size: Array

    @classmethod
    def capped(cls, most: int, size: Array) -> Self:
        """Up to `most` features, at no cost for their number."""
        return cls(np.append(np.zeros(most + 1), np.inf), size)

    @property
    def most(self) -> int:
        return int(np.isfinite(self.count).sum()) - 1

    def objective(self, allocation: FeatureFit) -> float:
        return float(allocation.loss + self.count[allocation.count] + self.size[allocation.sizes].sum())


@dataclass(frozen=True)
class FeatureSpace:
    """The rows and weights over powers of two, so that no square overflows and no digit changes."""

    x: Array
    weights: Array
    loss_unit: float
    """The user's loss for a kernel's loss of 1."""
    value_unit: float
    """The model's value for a kernel's value of 1."""
    weight_unit: float
    column_scales: Array
    """What standardising divided by."""

    @classmethod
    def of(cls, model: Model) -> Self:
        loss = cast(BregmanLoss, model.loss)
        if loss.pseudo_rows(model.x)[0] > 0:
            raise InputError(f"The loss {model.loss.name!r} shrinks centres, and features have none. Use another loss.")
        curvature = loss.curvature()
        largest = float(max(model.x.max(), -model.x.min()))
        unit, weight_unit = _power_of_two(largest), _power_of_two(float(model.weights.max()))
        x, weights = model.x / unit, model.weights / weight_unit
        space = cls(x, weights, curvature * unit * unit * weight_unit, unit, weight_unit, model.scaling.scale)
        if not 1e-280 < space.loss_unit * max(1.0, space.empty().loss) < 1e307:
            raise InputError(
                f"The values reach {largest:.3g}, so their weighted squares are past what a double holds. "
                "Use --standardize, or change the units of the columns or the weights."
            )
        return space

    @property
    def rows(self) -> int:
        return len(self.x)

    def costs(self, prior: Prior) -> FeatureCosts:
        """For an optimiser, which has no use for more features than rows."""
        with np.errstate(over="ignore"):
            count, size = (np.asarray(table, float) / self.loss_unit for table in prior.costs(self.rows))
        return FeatureCosts(np.append(checked_counts(prior, count[: MOST_FEATURES + 2]), np.inf), size)

    def empty(self, weights: Array | None = None) -> FeatureFit:
        loss = (self.weights if weights is None else weights) @ np.einsum("ij,ij->i", self.x, self.x)
        return FeatureFit(np.zeros((self.rows, 0), np.int8), np.zeros((0, self.x.shape[1])), float(loss), 0, True)

    def as_draws(self, allocations: Sequence[FeatureFit], objectives: Sequence[float]) -> Draws:
        widest = max(1, *(allocation.count for allocation in allocations))
        features = np.zeros((len(allocations), self.rows, widest), np.int8)
        means = np.full((len(allocations), widest, self.x.shape[1]), np.nan)
        for place, allocation in enumerate(allocations):
            features[place, :, : allocation.count] = allocation.has
            means[place, : allocation.count] = allocation.means
        return {
            "features": features,
            "n_features": np.array([allocation.count for allocation in allocations], np.int32),
            "feature_means": means * self.value_unit * self.column_scales,
            "objective": np.array(objectives) * self.loss_unit,
            "sweeps": np.array([allocation.sweeps for allocation in allocations], np.int32),
            "converged": np.array([allocation.converged for allocation in allocations]),
        }


def checked_counts(prior: Prior, count_cost: Array) -> Array:
    """Features come and go one at a time, so every number up to the largest must be allowed."""
    allowed = np.isfinite(count_cost)
    if not allowed[: max(1, allowed.sum())].all():
        raise InputError(
            f"The prior {prior.name!r} forbids {np.argmin(allowed)} features. A prior on features must allow every "
            "number from 0 to its cap."
        )
    return count_cost


def loaded(start: FeatureFit, room: int) -> Any:
    """The kernels' form of an allocation."""
    from rwf_kernels.cpu.features.state import COUNT, new_fit

    (count, columns), rows = start.means.shape, len(start.has)
    fit = new_fit(rows, columns, room)
    fit.has[:, :count], fit.means[:count, :columns], fit.sizes[:count] = start.has, start.means, start.sizes
    fit.tally[COUNT] = count
    return fit


def unloaded(fit: Any, columns: int, loss: float) -> FeatureFit:
    count, sweeps, converged, _ = map(int, fit.tally)
    return FeatureFit(fit.has[:, :count].copy(), fit.means[:count, :columns].copy(), loss, sweeps, bool(converged))


def rooms(count: int) -> list[int]:
    """The numbers of features to leave room for, in turn, until a result fits."""
    sizes = [min(count + 8, MOST_FEATURES)]
    while sizes[-1] < MOST_FEATURES:
        sizes.append(min(3 * sizes[-1], MOST_FEATURES))
    return sizes


def _power_of_two(value: float) -> float:
    return math.ldexp(0.5, math.frexp(value)[1]) if value > 0 else 1.0
