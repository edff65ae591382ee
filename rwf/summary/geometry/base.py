"""What every shape of loss answers about a partition. Rows and centres are in the units that the loss sees."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np
import xarray as xr

from rwf.data import Table
from rwf.engines.model import Model
from rwf.errors import InputError
from rwf.numerics.partitions import cluster_means
from rwf.numerics.scores import icl
from rwf.plugin import Array, Prior
from rwf.summary.alignment import align
from rwf.summary.geometry.draws import affordable, stored
from rwf.summary.labels import Labels, members

Rule: TypeAlias = Callable[[Any, float], Array]
"""From what `prepare` made of new rows, and their weight, to their costs (row, K + 1) in one draw."""
Allocation: TypeAlias = Callable[[Array], tuple[Array, Array]]
"""From new rows to their probabilities of the clusters, given one of them, and their chance of none."""

BLOCK_CELLS = 2**22
_GOLDEN = (math.sqrt(5) - 1) / 2


class Geometry:
    """Wherever costs are (row, K + 1), the last is that of a new cluster. They leave out the prior's part."""

    most_rules = 1000
    """The draws that a prediction can afford."""
    density_from_labels: ClassVar[bool] = False
    """`held_out_density` needs only a fit's labels, so it can score those of any method."""
    searches_counts: ClassVar[bool] = False
    """A fit weighs every number of clusters itself, and keeps their support in the group `search`."""
    membership: Array | None = None
    """(row, cluster), summing to 1, where the shape has its own. Otherwise it is counted from the draws."""
    elsewhere: Array | None = None
    """With `membership`: each row's chance of belonging to none of the clusters."""
    class_names: Sequence[str] = ()
    """Where some rows' classes were known: each cluster's, or ""."""

    def __init__(self, model: Model, labels: Array) -> None:
        self.model, self.labels = model, labels
        self.masses = np.bincount(labels, model.weights)

    @classmethod
    def own_estimate(cls, model: Model, fit: xr.DataTree) -> Self | None:
        """The shape's own best partition, numbered by falling size or as stored. None leaves it to a search."""
        return None

    @classmethod
    def is_error_rate(cls, fit: xr.DataTree) -> bool:
        """Whether labels are sampled from a model of the rows, so that uncertainty is a chance of being wrong."""
        return False

    @classmethod
    def held_out_density(cls, model: Model, fit: xr.DataTree, new_rows: Table) -> Array:
        """Of each row, in the user's units, averaged over the draws."""
        raise InputError(f"The loss {model.loss.name!r} gives no density. Use a method such as dp-mixture or sdp-rich.")

    @cached_property
    def members(self) -> list[Array]:
        return members(self.labels)

    @cached_property
    def centers(self) -> Array | None:
        """(cluster, column), or None if the rows have no columns. `model.scaling.backward` gives the user's."""
        return self.means()

    def coordinates(self, rows: Array) -> Array | None:
        """Some of the model's rows as points in a plane, if the table's own columns would not do for a picture."""
        return None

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

    def icl(self) -> float:
        """NaN if the loss stands for no likelihood."""
        columns = self.model.x.shape[1]
        return icl(self.model.loss.misfit(self.loss(), self.masses.sum() * columns), self.masses, columns)

    def allocation(self, fit: xr.DataTree) -> Callable[[Table], tuple[Array, Array]]:
        """As `Allocation`, from a table."""
        allocate, size = self._allocation(Labels(fit)), max(16, BLOCK_CELLS // 2 // self._cells_of_a_new_row)

        def in_blocks(table: Table) -> tuple[Array, Array]:
            x = self.model.see(table)
            shares, elsewhere = zip(*(allocate(x[at : at + size]) for at in range(0, len(x), size)), strict=True)
            return np.concatenate(shares), np.concatenate(elsewhere)

        return in_blocks

    def rise(self, new_x: Array) -> Array:
        """What each new row would add to each cluster's loss."""
        raise NotImplementedError

    def prepare(self, new_x: Array) -> Any:
        """What the rules of all draws need of new rows."""
        return new_x

    def rule(self, draw: Mapping[str, Any]) -> Rule:
        """How an optimiser's draw, given as its stored variables without padding, would cost new rows."""
        raise NotImplementedError

    def means(self, strength: float | Array = 0.0, toward: Array | float = 0.0) -> Array:
        """Weighted means, with an imagined row of weight `strength`. A cluster of no weight gets its plain mean."""
        x, weights = self.model.x, self.model.weights
        weights = np.where((self.masses + np.min(strength) > 0)[self.labels], weights, 1.0)
        return cluster_means(x, self.labels, weights, strength, toward)

    @property
    def _cells_of_a_new_row(self) -> int:
        return len(self.masses) + int(self.model.x.shape[1])

    def _allocation(self, draws: Labels) -> Allocation:
        """A posterior allocates against the fixed estimate; an optimiser's draws each cast a vote."""
        if "learning_rate" not in draws.posterior:
            return self._by_vote(draws)
        return self._against_estimate(self.model.prior, float(draws.posterior["learning_rate"].mean()))

    def _against_estimate(self, prior: Prior, rate: float = 1.0) -> Allocation:
        """Rigon, Herring and Dunson (2023), equation 11, with the prior's part."""
        costs = _prior_costs(prior.costs(len(self.labels) + 1), np.bincount(self.labels))

        def allocate(x: Array) -> tuple[Array, Array]:
            logits = -rate * self.rise(x) - costs
            old = np.logaddexp.reduce(logits[:, :-1], axis=1)
            shares = np.exp(logits[:, :-1] - logits[:, :-1].max(axis=1, keepdims=True))
            return shares / shares.sum(axis=1, keepdims=True), np.exp(logits[:, -1] - np.logaddexp(old, logits[:, -1]))

        return allocate

    def _by_vote(self, draws: Labels) -> Allocation:
        """In each draw a new row has a random weight like the old ones, and takes its cheapest matched cluster.

        The weights are evenly spread quantiles of Exp(1), so a row's answer is the same whatever rows come with it.
        """
        tables, picked = self.model.prior.costs(draws.rows + 1), affordable(draws, self.most_rules)
        quantiles = (np.argsort(np.argsort(np.arange(len(picked)) * _GOLDEN % 1)) + 0.5) / len(picked)
        weights = -np.log1p(-quantiles) if len(picked) > 1 else np.ones(1)
        matches = align(draws, self.labels, picked).matches
        voters = [
            (self.rule(draw), _prior_costs(tables, np.bincount(draw["labels"].values)), match, weight)
            for draw, match, weight in zip(stored(draws, picked), matches, weights, strict=True)
        ]

        def allocate(x: Array) -> tuple[Array, Array]:
            prepared, everyone = self.prepare(x), np.arange(len(x))
            votes, elsewhere = np.zeros((len(x), matches.shape[1])), np.zeros(len(x))
            for rule, prior_costs, match, weight in voters:
                costs, matched = rule(prepared, weight) + prior_costs, np.flatnonzero(match >= 0)
                choice = matched[np.argmin(costs[:, match[matched]], axis=1)]
                votes[everyone, choice] += 1
                elsewhere += costs[everyone, np.argmin(costs, axis=1)] < costs[everyone, match[choice]]
            return votes / len(voters), elsewhere / len(voters)

        return allocate


def _prior_costs(tables: tuple[Array, Array], sizes: Array) -> Array:
    """Of joining each cluster, and last of opening one. An estimate may have a K that the prior forbids."""
    count_cost, size_cost = tables
    now, then = count_cost[len(sizes)], count_cost[len(sizes) + 1]
    opening = then - now + size_cost[1] if math.isfinite(now) else math.inf
    return np.append(size_cost[sizes + 1] - size_cost[sizes], opening)
