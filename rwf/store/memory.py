"""Draws that stay in memory."""

import math
from typing import Any

import numpy as np
import xarray as xr

from rwf.execution.batches import Draws
from rwf.limits import require_memory
from rwf.store.schema import declared, dimensions_of, in_writing_order, padded
from rwf.store.tree import Header, coordinates

_MEND = "Give `out` to write the draws to a store, or ask for fewer."


class MemorySink:
    def __init__(self, header: Header) -> None:
        self._header = header
        self._arrays: Draws = {}
        self._dimensions: dict[str, tuple[str, ...]] = {}
        self.done = [0] * header.shape[0]

    def read(self, chain: int, draw: int) -> dict[str, Any]:
        return {name: array[chain, draw] for name, array in self._arrays.items()}

    def append(self, chain: int, draws: Draws) -> None:
        first = self.done[chain]
        if not self._arrays:
            self._dimensions = {name: dimensions_of(name, self._header.forms, draws[name]) for name in draws}
            size = sum(values.nbytes / len(values) for values in draws.values()) * math.prod(self._header.shape)
            require_memory(size, f"Keeping {math.prod(self._header.shape):,} draws", _MEND)
        for name, values in draws.items():
            array = self._room_for(name, values)
            array[chain, first : first + len(values)] = padded(name, values, array.shape[2:])
        self.done[chain] += len(next(iter(draws.values())))

    def flush(self) -> None:
        """Nothing is buffered."""

    flush_if_due = flush

    def tree(self) -> xr.DataTree:
        header, groups = self._header, {}
        for group in ("posterior", "sample_stats"):
            names = [name for name in reversed(in_writing_order(self._arrays)) if declared(name).group == group]
            variables = {name: xr.Variable(self._dimensions[name], self._arrays[name]) for name in names}
            sizes = {dimension: size for variable in variables.values() for dimension, size in variable.sizes.items()}
            groups[group] = xr.Dataset(variables, coordinates(header.table, sizes))
        root = xr.Dataset(attrs=header.attributes() | {"complete": True, "draws_done": self.done})
        return xr.DataTree.from_dict({"/": root, **groups, **header.groups()})

    def _room_for(self, name: str, values: Any) -> Any:
        old = self._arrays.get(name)
        shape = (*self._header.shape, *values.shape[1:])
        if old is not None and (shape := tuple(map(max, shape, old.shape))) == old.shape:
            return old
        require_memory(math.prod(shape) * values.itemsize, f"Keeping all the draws of {name}", _MEND)
        new = self._arrays[name] = np.empty(shape, values.dtype)
        if old is not None:
            for chain, done in enumerate(self.done):
                new[chain, :done] = padded(name, old[chain, :done], shape[2:])
        return new
