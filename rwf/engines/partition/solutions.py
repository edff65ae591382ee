"""Unweighted local optima: finding several, and keeping those that compete. Pilots and starts are made of them."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from rwf.engines.base import PREPARATION
from rwf.engines.partition.forms import KernelForm
from rwf.engines.partition.samplers import Costs, Optimizer, attempts
from rwf.execution.batches import Batch
from rwf.plugin import Array


@dataclass(frozen=True)
class Solution:
    labels: Array
    objective: float
    clusters: int
    centers: Array | None
    covariance: Array | None


@dataclass(frozen=True)
class Solver:
    """Descends from partitions or from seeds, at the fixed weights."""

    form: KernelForm
    weights: Array
    stop: Array
    max_sweeps: int = 100
    seed: int = 0

    def from_labels(self, labels: Array, costs: Costs) -> Solution:
        return self._solve(costs, attempts(starts=1), np.array([labels], dtype=np.int32), Batch(PREPARATION, 0, 1))[0]

    def from_seeds(self, costs: Costs, tries: int, first: int = 0) -> list[Solution]:
        """With the fewest clusters that `costs` allows."""
        plan = attempts(seeded=[costs.allowed[0]])
        return self._solve(costs, plan, np.empty((0, 0), np.int32), Batch(PREPARATION, first, tries))

    def _solve(self, costs: Costs, plan: Array, starts: Array, batch: Batch) -> list[Solution]:
        draws = Optimizer(
            form=self.form,
            costs=costs,
            weights=self.weights,
            seed=self.seed,
            attempts=plan,
            starts=starts,
            max_sweeps=self.max_sweeps,
        ).draw(batch, self.stop)
        return [
            Solution(
                draws["labels"][place].astype(np.int32),
                float(draws["objective"][place]),
                int(draws["n_clusters"][place]),
                *(draws[name][place] if name in draws else None for name in ("centers", "covariance")),
            )
            for place in range(batch.count)
        ]


def distinct(solutions: Iterable[Solution]) -> list[Solution]:
    """Best first. Labels are numbered by first row, so equal partitions have equal bytes."""
    ranked = sorted(solutions, key=lambda solution: solution.objective)
    return list({solution.labels.tobytes(): solution for solution in ranked}.values())


def competing(solutions: Iterable[Solution], row_loss: float, most: int) -> list[Solution]:
    """The best, and those that are of another structure than all better ones and might beat them under other weights.

    Fits that are less than a third of a mean cluster apart differ by a border, which a draw's own sweeps move.
    Weights of variance 1 move the difference of two objectives by about a row's loss for each √(rows that differ).
    """
    best, *others = distinct(solutions)
    kept = [best]
    for other in others:
        differences = [rows_apart(other.labels, better.labels) for better in kept]
        within_reach = other.objective - best.objective <= 3 * row_loss * math.sqrt(differences[0])
        if len(kept) < most and within_reach and 3 * best.clusters * min(differences) > len(best.labels):
            kept.append(other)
    return kept


def rows_apart(labels: Array, others: Array) -> int:
    """The rows outside their cluster's largest overlap with the other partition; the larger count of the two ways."""
    width = int(others.max()) + 1
    cells, counts = np.unique(labels.astype(np.int64) * width + others, return_counts=True)
    agreeing = []
    for owners in (cells // width, cells % width):
        largest = np.zeros(owners.max() + 1, np.int64)
        np.maximum.at(largest, owners, counts)
        agreeing.append(int(largest.sum()))
    return len(labels) - min(agreeing)


def affordable_tries(rows: int, clusters: int, columns: int, work: float, most: int) -> int:
    """How many seeded descents fit in `work`, which counts a column of one row against one centre as 1."""
    return 1 if clusters == 1 else int(min(most, max(1, work // (rows * (clusters + 8) * (columns + 8)))))


def sample_rows(x: Array, weights: Array, most: int) -> Array:
    """The rows of positive weight, or about `most` of them, always with each column's extremes."""
    rows = np.flatnonzero(weights > 0)
    if len(rows) <= most:
        return rows
    present = x if len(rows) == len(x) else x[rows]
    extremes = np.concatenate([present.argmin(axis=0), present.argmax(axis=0)])[: most // 10]
    return rows[np.union1d(np.random.default_rng(0).choice(len(rows), most, replace=False), extremes)]
