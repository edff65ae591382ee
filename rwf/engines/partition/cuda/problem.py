"""A sampler's rows and prior on a device, and the arrays that a launch of its kernel needs."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from rwf.engines.partition.samplers import PartitionSampler
from rwf.execution.batches import Draws
from rwf.execution.device import Device
from rwf.plugin import Array, Loss
from rwf_kernels.cpu import metric as cpu_metric
from rwf_kernels.cpu.results import Results
from rwf_kernels.cuda import bregman, covariances, metric, pairwise, quadratic
from rwf_kernels.cuda.compiler import with_constants
from rwf_kernels.cuda.partition import TALLIES, Partition, PriorCosts

SHAPES = {
    "quadratic": (quadratic, False),
    "quadratic_collapsed": (quadratic, True),
    "scaled_collapsed": (quadratic, True),
    "covariances": (covariances, True),
    "bregman": (bregman, False),
    "bregman_collapsed": (bregman, True),
    "pairwise": (pairwise, True),
}
"""For each module of `rwf_kernels.cpu` that sweeps a loss: the device's, and whether centres follow every move."""

Allocate = Callable[..., Any]
"""Takes a shape and a type, as `Device.zeros` does."""


def functions_of(loss: Loss) -> dict[str, Callable[..., Any]]:
    """The plugin's functions, bound to its parameters, for the kernels' slots of the same names."""
    return {
        name: with_constants(getattr(loss, name), leading, tuple(loss.arguments(name).values()))
        for name, leading in loss.compiled.items()
    }


def _never_called(a: Array, b: Array) -> float:
    """Fills the slot of a pairwise loss whose matrix is given."""
    return math.nan


class DeviceProblem:
    """With `tabulate`, the matrix of a pairwise loss is computed on the device, if it takes at most half the room."""

    def __init__(self, device: Device, sampler: PartitionSampler, tabulate: bool) -> None:
        self.device, self.sampler, self.form = device, sampler, sampler.form
        self.shape, self._collapsed = SHAPES[self.form.sweeper]
        functions = functions_of(self.form.loss) if self.form.loss else {}
        self.bindings = {"shape": self.shape, "dissimilarity": _never_called} | functions
        size = sum(value.nbytes for value in self.form.model if isinstance(value, np.ndarray))
        device.how_many(size + 64 * self.form.rows, "The table", "Use a sample of the rows, or --device cpu.")
        self._x, self.weights = device.put(self.form.model.x.T), device.put(sampler.weights)
        costs, tables = sampler.costs, sampler.costs.for_kernel
        join = np.stack([tables.join, costs.without_reward.join])
        count_cost, size_cost, join, opening = map(device.put, (costs.count, costs.size, join, tables.open))
        self.prior = PriorCosts(count_cost, size_cost, join, opening, *costs.allowed)
        self._model = self._pairwise(tabulate) if self.shape is pairwise else self._by_centers()

    def layout(self, new: Allocate, blocks: int, draws: int, room: int) -> tuple[Any, Partition, Results]:
        """The model, partitions and results of so many blocks, which make so many draws in all."""
        rows, columns, cells = self.form.rows, len(self._x), self._cells
        part = Partition(
            labels=new((blocks, rows), np.int32),
            weights=new((blocks, rows)),
            order=new((blocks, rows), np.int32),
            chances=new((blocks, rows)),
            shares=new((blocks, self.device.threads)),
            sizes=new((blocks, room), np.int32),
            spare=new((blocks, room), np.int32),
            tally=new((blocks, TALLIES), np.int64),
            menu=new((blocks, room, self.device.threads)),
            centers=new((blocks, room * (columns + 1))),
        )
        results = Results(
            labels=new((draws, rows), np.int32),
            n_clusters=new((draws,), np.int32),
            centers=new((draws, room, columns)),
            covariances=new((draws, room if self.shape is covariances else 1, cells)),
            objective=new((draws,)),
            sweeps=new((draws,), np.int32),
            converged=new((draws,), np.int32),
            learning_rate=new((draws,)),
            numbers=new((blocks, 2, room), np.int32),
        )
        return self._model(**self._state(new, blocks, room)), part, results

    def blocks_that_fit(self, draws_each: int, room: int, more_bytes: int = 0) -> int:
        sizes = [more_bytes]
        self.layout(
            lambda shape, dtype=float: sizes.append(math.prod(shape) * np.dtype(dtype).itemsize), 1, draws_each, room
        )
        mend = "Raise prior.penalty, give --clusters, or use --device cpu."
        return self.device.how_many(sum(sizes), f"A draw with room for {room:,} clusters", mend)

    def fetch(self, out: Results) -> Results:
        """On the host, less the room that no draw used."""
        most = max(1, int(out.n_clusters.max()))
        used = out._replace(centers=out.centers[:, :most], covariances=out.covariances[:, :most])
        return Results(*map(self.device.get, used))

    def collect(self, fetched: Results, places: Any) -> Draws:
        """Some of the fetched draws, as the CPU's sampler would return them."""
        values = {name: array[places] for name, array in fetched._asdict().items() if name != "numbers"}
        flat = values["covariances"]
        if self.form.covariance:
            values["covariances"] = flat.reshape(*flat.shape[:2], -1, self.form.columns)
        values["converged"] = values["converged"] > 0
        return self.sampler.collect(Results(**values, numbers=fetched.numbers))

    def matrix(self) -> Any:
        """Of a pairwise loss, on the device."""
        rows = self.form.rows
        matrix = self.device.zeros((rows, rows))
        self.device.launch(self.device.kernel(pairwise.fill_matrix, **self.bindings), rows, self._x, matrix)
        return matrix

    @property
    def _cells(self) -> int:
        """In a flat covariance."""
        if self.shape not in (quadratic, covariances):
            return 1
        return self.form.columns ** (2 if self.form.model.structure == cpu_metric.FULL else 1)

    def _pairwise(self, tabulate: bool) -> Callable[..., Any]:
        given = self.form.model.matrix
        computed = tabulate and self.device.fits(2 * 8 * self.form.rows**2)
        matrix = self.matrix() if computed else self.device.put(given)
        return partial(pairwise.Model, x=self._x, matrix=matrix, stored=computed or len(given) > 0)

    def _by_centers(self) -> Callable[..., Any]:
        host = self.form.model
        common = {"x": self._x, "strength": float(host.strength), "collapsed": self._collapsed}
        if self.shape is bregman:
            arrays = {name: self.device.put(getattr(host, name)) for name in ("row_phi", "pseudo_row", "ranges")}
            numbers: dict[str, Any] = {"pseudo_phi": float(host.pseudo_phi), "penalized": bool(host.penalized)}
            return partial(bregman.Model, **common, **arrays, **numbers)
        numbers = {name: float(getattr(host, name)) for name in ("scale", "prior_rows", "log_unit")}
        return partial(metric.Model, **common, **numbers, estimated=host.structure != cpu_metric.FIXED)

    def _state(self, new: Allocate, blocks: int, room: int) -> dict[str, Any]:
        columns, threads = len(self._x), self.device.threads
        places = room + threads if self.shape is covariances else room
        state = {"sums": new((blocks, places, columns + 1))}
        if self.shape is bregman:
            return state | {"excesses": new((blocks, room))}
        if self.shape is pairwise:
            return state | {"pair_sums": new((blocks, room, 1)), "table": new((blocks, room, self.form.rows))}
        matrices = (blocks, places if self.shape is covariances else 1, self._cells)
        return state | {
            "means": new((blocks, places, columns)),
            "scatters": new(matrices),
            "whiteners": new(matrices),
            "log_determinants": new(matrices[:2]),
            "points": new((blocks, columns, threads)),
        }
